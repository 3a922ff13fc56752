from typing import Annotated

import typer

from wattleft_tools.interface.commands._output import Json


def command(
    on: Annotated[
        str, typer.Option(metavar="RUNTIME|PORT", help="cpython, micropython, wasm32, or a board's port.")
    ] = "micropython",
    json: Json = False,
) -> None:
    """Measure the gauge's speed and size beside a floating-point Kalman filter."""
    from json import dumps

    from wattleft_tools.boards import bench
    from wattleft_tools.terminal import print_rows

    found = bench.measure(on)
    if json:
        print(dumps(found, indent=2))
    else:
        sizes = f"{found['gauge_mpy_bytes']} bytes for armv7emsp, {found['gauge_bytecode_mpy_bytes']} as bytecode"
        print_rows(bench.table(found), f"{found['on']}. The gauge's .mpy: {sizes}.")

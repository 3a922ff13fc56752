from typing import Annotated

import typer


def command(
    on: Annotated[
        str, typer.Option(metavar="RUNTIME|PORT", help="cpython, micropython, wasm32, or a board's serial port.")
    ] = "micropython",
    json: Annotated[bool, typer.Option("--json", help="Print JSON in place of the table.")] = False,
) -> None:
    """Measure the gauge's speed and size beside a plain float Kalman filter."""
    from json import dumps

    from wattleft_tools.boards import bench
    from wattleft_tools.terminal import print_rows

    found = bench.measure(on)
    if json:
        print(dumps(found, indent=2))
    else:
        sizes = f"{found['gauge_mpy_bytes']} bytes for armv7emsp, {found['gauge_bytecode_mpy_bytes']} as bytecode"
        print_rows(bench.table(found), f"{found['on']}. The gauge's .mpy: {sizes}.")

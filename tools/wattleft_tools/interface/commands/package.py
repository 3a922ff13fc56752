from pathlib import Path
from typing import Annotated

import typer


def command(
    arch: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="xtensawin (ESP32), rv32imc (ESP32-C3), armv6m (Pico), armv7emsp (STM32F4), armv7m, armv7em, "
            "armv7emdp, x64 or portable.",
        ),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write.")],
    gauge_only: Annotated[bool, typer.Option("--gauge-only", help="Leave out the BMS, drivers and links.")] = False,
) -> None:
    """Compile the library as a mip package for your firmware."""
    from wattleft_tools.boards.building.packaging import INDEX, write_package

    size_kb = write_package(output, arch, gauge_only) / 1024
    print(f"Wrote {size_kb:.0f} KB for {arch}. Install it with: mpremote mip install {(output / INDEX).as_posix()}")

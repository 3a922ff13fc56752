"""The options of every command that reads recordings."""

from typing import Annotated

import typer

Columns = Annotated[
    str | None,
    typer.Option(
        "--columns",
        metavar="ROLE=NAME:UNIT,...",
        help="Name the columns, with unit and sign: 'time=1:min, voltage=U:mV, current=-I:mA'.",
        show_default=False,
    ),
]
Temperature = Annotated[
    float | None,
    typer.Option(
        "--temperature",
        metavar="DEGC",
        help="One temperature for all the files that log none, or only 0.",
        show_default=False,
    ),
]

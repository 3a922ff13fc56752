"""The options of every command that reads recordings."""

from typing import Annotated

import typer

Columns = Annotated[
    str | None,
    typer.Option(
        "--columns",
        metavar="ROLE=NAME:UNIT,...",
        help="Say which column is which, with unit and sign, e.g. 'time=1:min, voltage=U:mV, current=-I:mA'.",
        show_default=False,
    ),
]
Temperature = Annotated[
    float | None,
    typer.Option(
        "--temperature",
        metavar="DEGC",
        help="The cell's temperature in degC, for files that log none.",
        show_default=False,
    ),
]

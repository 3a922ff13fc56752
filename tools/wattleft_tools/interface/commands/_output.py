"""The options that several commands have for what they write."""

from pathlib import Path
from typing import Annotated

import typer

Json = Annotated[bool, typer.Option("--json", help="Print JSON in place of the table.")]
Report = Annotated[Path | None, typer.Option(metavar="OUT.html", help="Also write a page of plots.")]

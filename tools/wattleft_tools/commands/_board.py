"""The options of every command that deals with a cell or a board."""

from pathlib import Path
from typing import Annotated

import typer

Board = Annotated[str, typer.Option(metavar="NAME|FILE", help="A shipped board, or your own board file.")]
Cell = Annotated[str, typer.Option(metavar="FILE|NAME", help="A profile from `fit`, or a built-in one.")]
Port = Annotated[str | None, typer.Option("--port", metavar="PORT", help="Without it, the one USB serial port.")]
Portable = Annotated[bool, typer.Option("--portable", help="Bytecode for any MicroPython: slower, and smaller.")]
LogFile = Annotated[Path | None, typer.Option("--log", metavar="OUT.csv", help="Add each pass to a file for `replay`.")]

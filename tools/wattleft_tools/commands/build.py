from pathlib import Path
from typing import Annotated

import typer

from wattleft_tools.commands._board import Board, Cell, Portable


def command(
    board: Board,
    cell: Cell,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write.")],
    portable: Portable = False,
) -> None:
    """Compile the BMS for a board and a cell."""
    from wattleft_tools.deployment import bundle
    from wattleft_tools.deployment.building import build

    built = build(board, cell, portable)
    bundle.save(built, output)
    print(f"Built {built} in {output}.", *built.summary, sep="\n")

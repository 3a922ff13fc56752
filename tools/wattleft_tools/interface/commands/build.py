from pathlib import Path
from typing import Annotated

import typer

from wattleft_tools.interface.commands._board import Board, BoardsCell, Folder, Lines, Portable, board_and_cell


def command(
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write.")],
    folder: Folder = None,
    board: Board = None,
    cell: BoardsCell = None,
    portable: Portable = False,
    lines: Lines = False,
) -> None:
    """Compile the BMS for a board and a cell."""
    from wattleft_tools.boards.building import bundle
    from wattleft_tools.boards.building.firmware import build
    from wattleft_tools.boards.building.heap_advice import heap_report

    built = build(*board_and_cell(folder, board, cell), portable, lines)
    bundle.save(built, output)
    print(f"Built {built} in {output}.", *built.summary, *heap_report(built), sep="\n")

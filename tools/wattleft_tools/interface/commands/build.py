from pathlib import Path
from typing import Annotated

import typer

from wattleft_tools.interface.commands._board import Board, BoardsCell, Folder, Lines, Portable, board_and_cell


def command(
    folder: Folder = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="DIR", help="Keep the build in this folder.")
    ] = None,
    board: Board = None,
    cell: BoardsCell = None,
    portable: Portable = False,
    lines: Lines = False,
) -> None:
    """Check and compile the BMS, and print its limits."""
    from wattleft_tools.boards.building import bundle
    from wattleft_tools.boards.building.firmware import build
    from wattleft_tools.boards.building.heap_advice import heap_report

    built = build(*board_and_cell(folder, board, cell), portable, lines)
    if output:
        bundle.save(built, output)
    print(
        f"Built {built} in {output}." if output else f"Checked {built}.", *built.summary, *heap_report(built), sep="\n"
    )

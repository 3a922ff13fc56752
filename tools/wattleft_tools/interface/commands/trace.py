import sys
from pathlib import Path
from typing import Annotated

import typer

from wattleft_tools.errors import UserError
from wattleft_tools.interface.commands._board import Board, BoardsCell, Portable, board_and_cell


def command(
    folder: Annotated[
        Path | None,
        typer.Argument(metavar="DIR", help="A folder from `init`, `build` or `package`."),
    ] = None,
    file: Annotated[Path | None, typer.Argument(metavar="FILE", help="The traceback. Default: standard input.")] = None,
    board: Board = None,
    cell: BoardsCell = None,
    portable: Portable = False,
) -> None:
    """Map a board's traceback to the source. Give what you gave to `deploy`."""
    from wattleft_tools.boards.building import source_map
    from wattleft_tools.boards.building.bundle import is_build
    from wattleft_tools.boards.building.firmware import build
    from wattleft_tools.boards.tracing import traced
    from wattleft_tools.kinds import decoded
    from wattleft_tools.simulation.host import BOARD_FILE

    found: source_map.SourceMap | None
    if board and not file:  # then the one argument is the traceback
        folder, file = None, folder
    if folder and (is_build(folder) or not (folder / BOARD_FILE).is_file()):
        if not folder.is_dir():
            raise UserError(f"{folder} is not a folder. Name the one that you deployed, and then the traceback's file.")
        if board or cell or portable:
            raise UserError(f"{folder} is already built, so it takes no --board, --cell or --portable.")
        found = source_map.load(folder)
    else:  # the same input always gives the same build
        found = build(*board_and_cell(folder, board, cell), portable).source_map
    assert found
    if not file and sys.stdin.isatty():
        print("Paste the traceback, then press Ctrl-D (on Windows, Ctrl-Z and Enter).", file=sys.stderr)
    print(traced(decoded(file.read_bytes() if file else sys.stdin.buffer.read()), found))

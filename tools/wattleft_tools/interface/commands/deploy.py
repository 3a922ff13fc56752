from pathlib import Path
from typing import Annotated

import typer

from wattleft_tools.errors import UserError
from wattleft_tools.interface.commands._board import Board, BoardsCell, Lines, Port, Portable, board_and_cell


def command(
    folder: Annotated[Path | None, typer.Argument(metavar="DIR", help="A folder from `init` or `build`.")] = None,
    board: Board = None,
    cell: BoardsCell = None,
    portable: Portable = False,
    port: Port = None,
    lines: Lines = False,
) -> None:
    """Put the BMS on a board, and restart it. Its switches are open meanwhile. Its saved state stays."""
    from wattleft_tools.boards.building import bundle
    from wattleft_tools.boards.building.firmware import build
    from wattleft_tools.boards.deployment.deploying import deploy
    from wattleft_tools.boards.ports import choose_port
    from wattleft_tools.simulation.host import BOARD_FILE

    if folder and bundle.is_build(folder):
        if board or cell or portable or lines:
            raise UserError(f"{folder} is already built, so it takes no --board, --cell, --portable or --lines.")
        built = bundle.load(folder)
    elif folder and not (folder / BOARD_FILE).is_file():
        raise UserError(f"{folder} is not a build, and has no {BOARD_FILE}. Make it with wattleft init or build.")
    else:
        built = build(*board_and_cell(folder, board, cell), portable, lines)
    port = choose_port(port)
    print(*built.summary or ["An earlier wattleft made this build. Build again to see its limits."], sep="\n")
    copied = deploy(built, port)
    watcher = "mpremote repl" if "wattleft/sleeper.mpy" in built.files else "wattleft monitor"
    print(f"Deployed {built} to {port}: {copied} files changed, all verified. Watch it with: {watcher}")

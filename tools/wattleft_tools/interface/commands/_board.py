"""The options of every command that deals with a cell or a board."""

from pathlib import Path
from typing import Annotated

import typer

from wattleft_tools.errors import UserError

Folder = Annotated[
    Path | None, typer.Argument(metavar="DIR", help="A folder from `init`, in place of --board and --cell.")
]
Board = Annotated[str | None, typer.Option(metavar="NAME|FILE", help="A shipped board, or your own.")]
Cell = Annotated[
    str, typer.Option(metavar="FILE|NAME", help="A profile; or a folder from `init`, which gives the pack too.")
]
BoardsCell = Annotated[
    str | None,
    typer.Option(metavar="FILE|NAME", help="A profile's file or built-in name. Default: cell.json beside board.py."),
]
Port = Annotated[str | None, typer.Option("--port", metavar="PORT", help="Default: the only USB serial port.")]
Portable = Annotated[bool, typer.Option("--portable", help="Use bytecode, which is slower but suits any processor.")]
Lines = Annotated[bool, typer.Option("--lines", help="Keep line numbers for `trace`, which costs RAM.")]
LogFile = Annotated[
    Path | None,
    typer.Option(
        "--log",
        metavar="OUT.csv",
        help="Append the board's readings, for `replay`.\n\nFor 16 cells, it grows by about 60 MB a day.",
    ),
]
Mqtt = Annotated[
    str | None,
    typer.Option(
        metavar="URL",
        help="Home Assistant's broker: mqtt://USER@HOST:PORT (1883), or mqtts:// for TLS (8883). "
        "The password is asked for, or read from WATTLEFT_MQTT_PASSWORD.\n\nThe user and the port are optional.",
    ),
]
USUAL_NAME = "Battery"
PackName = Annotated[
    str | None,
    typer.Option(
        "--name",
        metavar="NAME",
        help=f"The pack's name in Home Assistant. Default: {USUAL_NAME}.\n\nUp to 40 characters.",
    ),
]
Authority = Annotated[
    Path | None,
    typer.Option(
        "--ca",
        metavar="FILE",
        help="For TLS, the certificate that signed the broker's.\n\n"
        "A board needs it. A computer otherwise trusts its own list.",
    ),
]
Seconds = Annotated[float | None, typer.Option(min=0.1, metavar="S", help="Stop after this long.")]


def board_and_cell(
    folder: Path | None, board: str | None, cell: str | None, usual: tuple[str, str] | None = None
) -> tuple[str, str]:
    """A folder names both. `usual` stands in for either, where a command has defaults."""
    from wattleft_tools.profile import CELL_FILE
    from wattleft_tools.simulation.host import BOARD_FILE, find_board

    if folder and board:
        raise UserError(f"Give either the folder {folder} or --board, not both.")
    if folder and not (folder / BOARD_FILE).is_file():
        raise UserError(f"{folder} is not a folder with a {BOARD_FILE}. Make one with wattleft init, or give --board.")
    if folder:
        board = str(folder / BOARD_FILE)
    if board and not cell:
        path = find_board(board)
        if path.name == BOARD_FILE and path.with_name(CELL_FILE).exists():
            cell = str(path.with_name(CELL_FILE))
    if usual and not folder:
        board, cell = board or usual[0], cell or usual[1]
    if not board:
        raise UserError("Give a folder from `wattleft init`, or --board and --cell.")
    if not cell:
        raise UserError(f"Give --cell: {folder or board} is not a folder with a {CELL_FILE}.")
    return board, cell

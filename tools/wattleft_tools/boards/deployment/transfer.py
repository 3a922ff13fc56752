"""Move bytes to and from a board that runs agent.py, in pieces that its heap has room for."""

from wattleft_tools.boards.building.bundle import digest
from wattleft_tools.errors import UserError
from wattleft_tools.toolchain.runtimes.port import Port

DRAFT = "wattleft_main.new"
_PIECE_BYTES = 768


def feed(board: Port, function: str, content: bytes) -> None:
    """Call the board's `function` with each piece of `content`."""
    for at in range(0, len(content), _PIECE_BYTES):
        board.run(f"{function}(bytes.fromhex('{content[at : at + _PIECE_BYTES].hex()}'))")


def holds(board: Port, name: str, content: bytes) -> bool:
    return bool(board.evaluate(f"digest({name!r})") == digest(content))


def write_file(board: Port, name: str, content: bytes) -> None:
    board.run(f"file = create({name!r})")
    feed(board, "file.write", content)
    board.run("file.close()")
    if not holds(board, name, content):
        raise UserError(f"{name} does not read back from {board.name} as it was written. Try again.")


def replace_file(board: Port, name: str, content: bytes) -> None:
    """On littlefs, a cut leaves the old file or the new."""
    write_file(board, DRAFT, content)
    board.run(f"os.rename({DRAFT!r}, {name!r})\nsync()")


def read_file(board: Port, name: str) -> bytes:
    content = b""
    board.run(f"file = open({name!r}, 'rb')")
    while piece := board.evaluate(f"file.read({_PIECE_BYTES}).hex()"):
        content += bytes.fromhex(piece)
    board.run("file.close()")
    return content

"""A folder with a shipped board's file, to which a user has added code and modules."""

from textwrap import dedent

from wattleft_tools.simulation.host import find_board

_EXTENDED = """
connect_shipped = connect

def connect():
    monitor, links = connect_shipped()
    return monitor, links + tuple(extras() or ())
"""


def own_folder(folder, added="", files=None, shipped="esp32_bq76952"):
    """Returns the board file. If `added` defines `extras`, connect calls it for more links."""
    added = dedent(added)
    board = find_board(shipped).read_text() + added + _EXTENDED * ("def extras" in added)
    for name, content in {"board.py": board, **(files or {})}.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else dedent(content).encode())
    return folder / "board.py"

"""Change the firmware in one step, on a filesystem whose rename survives a power cut.

The new files are staged beside the old. One rename then makes swap_agent.py the board's main.py: before it the board
starts the old firmware, and after it the new.
"""

from collections.abc import Collection, Mapping
from pathlib import Path

from wattleft_tools.boards.building.bundle import MAIN
from wattleft_tools.boards.deployment.transfer import read_file, replace_file, write_file
from wattleft_tools.terminal import new_progress
from wattleft_tools.toolchain.runtimes.port import Port

_STAGE = "wattleft_staged"
_MARK = b'"""wattleft is changing its firmware.'  # how every release's swap_agent.py begins
_RESTART = 'if __name__ == "__main__":\n    __import__("machine").reset()\n'
_LINK_BYTES = 16  # littlefs chains a file's blocks with 8 bytes in each, on average
_SPARE_BLOCKS = 20  # littlefs takes two for each folder, and more as a folder fills


def settle(board: Port) -> None:
    """Finish a swap that was begun, and drop what was staged for one that was not."""
    if board.evaluate(f"head({MAIN!r})").startswith(_MARK):
        _finish(board)
    board.run(f"if {_STAGE!r} in os.listdir(): remove_tree({_STAGE!r})")


def has_room(board: Port, files: Mapping[str, bytes]) -> bool:
    block_bytes, free = board.evaluate("room()")
    needed = sum(len(content) // (block_bytes - _LINK_BYTES) + 1 for content in files.values())
    return bool(needed + _SPARE_BLOCKS <= free)


def swap(board: Port, files: Mapping[str, bytes], stale: Collection[str]) -> None:
    """Put `files`, which include main.py, in their places, and remove the `stale`."""
    names = [*sorted(files.keys() - {MAIN}), MAIN]
    with new_progress() as progress:
        for index, name in enumerate(progress.track(names, description="Copying")):
            write_file(board, f"{_STAGE}/{index}", files[name])
    if board.evaluate(f"is_foreign({MAIN!r})"):  # copied, since a board with no main.py starts nothing
        kept = board.evaluate(f"spare_name({MAIN!r})")
        replace_file(board, kept, read_file(board, MAIN))
        print(f"The board's own {MAIN} is kept as {kept}.")
    agent = Path(__file__).with_name("swap_agent.py").read_text(encoding="utf-8")
    replace_file(board, MAIN, f"{agent}\n\nswap({_STAGE!r}, {names!r}, {sorted(stale)!r})\n{_RESTART}".encode())
    _finish(board)


def _finish(board: Port) -> None:
    board.run(f"with open({MAIN!r}) as file:\n    code = file.read()\nexec(code, {{'__name__': 'deploy'}})\nsync()")

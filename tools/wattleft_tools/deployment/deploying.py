"""Copy a build to a board. main.py goes first and returns last, so a board cut off midway starts nothing."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from wattleft_tools.deployment import state_sectors
from wattleft_tools.deployment.bundle import MAIN, Bundle, digest
from wattleft_tools.deployment.compatibility import check_compatible
from wattleft_tools.errors import UserError
from wattleft_tools.runtimes.port import Port
from wattleft_tools.runtimes.runtime import ScriptError
from wattleft_tools.terminal import new_progress

_OURS = ("wattleft", "wattleft_board.py", "wattleft_board.mpy", "wattleft_cell.py", "wattleft_cell.mpy")
_DRAFT = "wattleft_main.new"
_BLOCK_BYTES = 768
_SPARE_BLOCKS = 5  # for the folders: on FAT each of the library's five takes a block


@contextmanager
def _with_agent(port: str, failure: str) -> Iterator[Port]:
    """`failure` has a {reason}."""
    with tempfile.TemporaryDirectory() as unused:
        board = Port(port, Path(unused))
        try:
            board.identify()
            board.run(Path(__file__).with_name("agent.py").read_text(encoding="utf-8"))
            yield board
        except ScriptError as error:
            raise UserError(failure.replace("{reason}", error.reason)) from error
        finally:
            board.close()


def _ours(board: Port) -> dict[str, int]:
    return {name: size for root in _OURS for name, size in board.evaluate(f"sizes({root!r})").items()}


def deploy(bundle: Bundle, port: str) -> int:
    """Returns how many files had to be copied."""
    with _with_agent(port, f"The deployment stopped on {port}: {{reason}}. Deploy again.") as board:
        return _deploy(bundle, board)


def put_beside(port: str, name: str, content: bytes | None) -> list[str]:
    """Write a file that deployments leave alone, or with None remove it. Returns the deployed files."""
    with _with_agent(port, f"Cannot change {name} on {port}: {{reason}}.") as board:
        if content is not None:  # a cut leaves the old one
            _copy(board, _DRAFT, content)
            board.run(f"os.rename({_DRAFT!r}, {name!r})")
        else:
            for path in (name, _DRAFT):
                board.run(f"if sizes({path!r}): os.remove({path!r})")
        board.run("sync()")
        deployed = list(_ours(board))
        board.restart()
        return deployed


def _deploy(bundle: Bundle, board: Port) -> int:
    present = _ours(board)
    check_compatible(bundle, board)
    spare_bytes = _spare_bytes(bundle, board, present)
    missing = state_sectors.missing_sectors(board)
    sectors = missing[: spare_bytes // state_sectors.SECTOR_BYTES]
    board.hold_watchdog()
    if board.evaluate(f"sizes({MAIN!r})"):
        kept = board.evaluate(f"retire({MAIN!r})")
        if kept:
            print(f"The board's own {MAIN} is kept as {kept}.")
    if sectors:
        for root in {name.partition("/")[0] for name in present}:  # they, and their folders, may lie in those sectors
            board.run(f"remove_tree({root!r})")
        present = {}
        state_sectors.set_aside(board, sectors)
    if missing and state_sectors.missing_sectors(board):
        print(
            f"{board.name} has no free 16 KB sector for a copy of the saved state. "
            "Remove your own files and folders from it, or use --portable, and deploy again."
        )
    for name in present.keys() - bundle.files.keys():  # an old .py would hide the new .mpy
        board.run(f"os.remove({name!r})")
    copied = 0
    with new_progress() as progress:
        for name in progress.track(sorted(bundle.files.keys() - {MAIN}), description="Copying"):
            if name not in present or board.evaluate(f"digest({name!r})") != digest(bundle.files[name]):
                _copy(board, name, bundle.files[name])
                copied += 1
    _copy(board, _DRAFT, bundle.files[MAIN])
    board.run(f"os.rename({_DRAFT!r}, {MAIN!r})\nsync()")
    board.restart()
    return copied


def _spare_bytes(bundle: Bundle, board: Port, present: dict[str, int]) -> int:
    """The room that the build would leave. One that does not fit is refused."""
    block, free = board.evaluate("room()")
    needed, freed = (
        sum(-(-size // block) for size in sizes) for sizes in (map(len, bundle.files.values()), present.values())
    )
    if needed + _SPARE_BLOCKS > free + freed:
        raise UserError(f"{board.name} has room for {(free + freed) * block // 1024} KB; the build needs more.")
    return (free + freed - needed - _SPARE_BLOCKS) * block


def _copy(board: Port, name: str, content: bytes) -> None:
    board.run(f"file = create({name!r})")
    for at in range(0, len(content), _BLOCK_BYTES):
        board.run(f"file.write(bytes.fromhex('{content[at : at + _BLOCK_BYTES].hex()}'))")
    board.run("file.close()")
    if board.evaluate(f"digest({name!r})") != digest(content):
        raise UserError(f"{name} does not read back from {board.name} as it was written. Try again.")

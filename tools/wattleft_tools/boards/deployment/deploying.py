"""Copy a build to a board, so that a power cut at any point leaves a board that works or that `deploy` can mend."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from wattleft_tools.boards.building.bundle import MAIN, Bundle
from wattleft_tools.boards.deployment import network, own_files, state_sectors, swapping
from wattleft_tools.boards.deployment.compatibility import check_compatible
from wattleft_tools.boards.deployment.heap_check import Heap, HeapCheck, measure
from wattleft_tools.boards.deployment.state_rescue import Rescue
from wattleft_tools.boards.deployment.transfer import DRAFT, holds, replace_file, write_file
from wattleft_tools.errors import UserError
from wattleft_tools.terminal import new_progress
from wattleft_tools.toolchain.runtimes.port import Port
from wattleft_tools.toolchain.runtimes.runtime import ScriptError

_OURS = ("wattleft", "wattleft_board.py", "wattleft_board.mpy", "wattleft_cell.py", "wattleft_cell.mpy")
_SPARE_BLOCKS = 5  # for the folders: on FAT each of the library's five takes a block


@contextmanager
def _with_agent(port: str, failure: str) -> Iterator[tuple[Port, Heap]]:
    """Also gives the heap as it was without the agent. `failure` has a {reason}."""
    with tempfile.TemporaryDirectory() as unused:
        board = Port(port, Path(unused))
        try:
            board.identify()
            heap = measure(board)
            board.run(Path(__file__).with_name("agent.py").read_text(encoding="utf-8"))
            yield board, heap
        except ScriptError as error:
            raise UserError(failure.replace("{reason}", error.reason)) from error
        finally:
            board.close()


def _ours(board: Port) -> dict[str, int]:
    roots = (*_OURS, *own_files.deployed(board))
    return {name: size for root in roots for name, size in board.evaluate(f"sizes({root!r})").items()}


def deploy(bundle: Bundle, port: str) -> int:
    """Returns how many files had to be copied."""
    check = HeapCheck(bundle)
    with _with_agent(port, f"The deployment stopped on {port}: {{reason}}. Deploy again.") as (board, heap):
        check_compatible(bundle, board)
        copied = _deploy(own_files.with_list(bundle), board) if check.allows(heap) else 0
    check.report(heap, port)
    return copied


def put_beside(port: str, name: str, content: bytes | None) -> list[str]:
    """Write a file that deployments leave alone, or with None remove it. Returns the deployed files."""
    with _with_agent(port, f"Cannot change {name} on {port}: {{reason}}.") as (board, _):
        rescue = Rescue(board)
        if rescue.was_cut_off:
            raise UserError(f"The last change to {port} was cut off. Run `wattleft deploy` first, which mends it.")
        rescue.take_copy()
        if content is not None:
            replace_file(board, name, content)
        else:
            for path in (name, DRAFT):
                board.run(f"if sizes({path!r}): os.remove({path!r})")
            board.run("sync()")
        rescue.drop_copy()
        deployed = list(_ours(board))
        board.restart()
        return deployed


def _deploy(bundle: Bundle, board: Port) -> int:
    rescue = Rescue(board)
    if rescue.was_cut_off:  # its drive must be mended before its room can be judged
        board.hold_watchdog()
        rescue.take_copy()
    if not rescue.is_needed:
        swapping.settle(board)
    present = _ours(board)
    foreign = own_files.in_the_way(bundle, board, present)
    spare_bytes = _spare_bytes(bundle, board, present)
    board.hold_watchdog()
    if not rescue.was_cut_off:  # only now, so that a build that is refused leaves no copy
        rescue.take_copy()
    for name in foreign:
        own_files.keep(bundle, board, name)
    present |= foreign
    copied = None if rescue.is_needed else _swap(bundle, board, present)
    if copied is None:
        present = _make_way(board, present, spare_bytes)
        rescue.put_back()
        copied = _overwrite(bundle, board, present)
    rescue.drop_copy()
    if board.evaluate(f"uses_tls({network.FILE!r})"):
        network.warn_of_tls(bundle.files)
    board.restart()
    return copied


def _changed(bundle: Bundle, board: Port, present: dict[str, int]) -> dict[str, bytes]:
    """The files that the board lacks, apart from main.py. The list of the user's own comes before them."""
    return {
        name: content
        for name, content in sorted(bundle.files.items(), key=lambda file: (file[0] != own_files.LIST, file[0]))
        if name != MAIN and not (name in present and holds(board, name, content))
    }


def _swap(bundle: Bundle, board: Port, present: dict[str, int]) -> int | None:
    """Returns how many files changed; or None if the board has no room for both the old and the new."""
    changed = _changed(bundle, board, present)
    files = changed | {MAIN: bundle.files[MAIN]}
    if swapping.has_room(board, files):
        swapping.swap(board, files, present.keys() - bundle.files.keys())
        return len(changed)
    print(
        f"{board.name} has no room for the new firmware beside the old, so the old goes first. "
        "If the power fails now, the board starts nothing until you deploy again."
    )
    return None


def _make_way(board: Port, present: dict[str, int], spare_bytes: int) -> dict[str, int]:
    """Returns our files that are left. main.py goes first, so a board that is cut off starts no mix of two builds."""
    missing = state_sectors.missing_sectors(board)
    sectors = missing[: spare_bytes // state_sectors.SECTOR_BYTES]
    if board.evaluate(f"sizes({MAIN!r})"):
        kept = board.evaluate(f"retire({MAIN!r})")
        if kept:
            print(f"The board's own {MAIN} is kept as {kept}.")
    if sectors:
        for root in {name.partition("/")[0] for name in present}.intersection(_OURS):  # they may lie in those sectors
            board.run(f"remove_tree({root!r})")
        for name in present:  # the user's own, whose folders may hold other files
            board.run(f"if sizes({name!r}): remove_file({name!r})")
        present = {}
        state_sectors.set_aside(board, sectors)
    if missing and state_sectors.missing_sectors(board):
        print(
            f"{board.name} has no free 16 KB sector for a copy of the saved state. Remove your own files and folders "
            "from it, and its README.txt and pybcdc.inf, or use --portable. Then deploy again."
        )
    return present


def _overwrite(bundle: Bundle, board: Port, present: dict[str, int]) -> int:
    for name in present.keys() - bundle.files.keys():  # an old .py would hide the new .mpy
        board.run(f"remove_file({name!r})")
    changed = _changed(bundle, board, present)
    with new_progress() as progress:
        for name in progress.track(changed, description="Copying"):
            write_file(board, name, changed[name])
    replace_file(board, MAIN, bundle.files[MAIN])
    return len(changed)


def _spare_bytes(bundle: Bundle, board: Port, present: dict[str, int]) -> int:
    """The room that the build would leave. One that does not fit is refused."""
    block, free = board.evaluate("room()")
    needed, freed = (
        sum(-(-size // block) for size in sizes) for sizes in (map(len, bundle.files.values()), present.values())
    )
    if needed + _SPARE_BLOCKS > free + freed:
        raise UserError(f"{board.name} has room for {(free + freed) * block // 1024} KB; the build needs more.")
    return (free + freed - needed - _SPARE_BLOCKS) * block

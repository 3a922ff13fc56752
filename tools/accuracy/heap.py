"""The table of docs/speed.md: the heap that `build` estimates for each shipped board."""

from pathlib import Path

from accuracy.cells import NCA
from accuracy.pages import Rows
from wattleft_tools.boards.building.firmware import build
from wattleft_tools.boards.building.heap_advice import need_of
from wattleft_tools.simulation.host import board_names


def table(_: Path) -> Rows:
    yield "Board", "Kept, KB", "While loading, KB"
    for name in board_names():
        need = need_of(build(name, NCA.folder, False))
        yield f"`{name}`", *(f"{size / 1024:.0f}" for size in (need.kept, need.to_load))

"""The table of docs/speed.md: the heap that `build` estimates for each shipped board."""

from pathlib import Path

from accuracy.cells import NCA
from accuracy.pages import Rows
from wattleft_tools.boards.building.firmware import build
from wattleft_tools.boards.building.heap import heap_need
from wattleft_tools.simulation.host import board_names

_STM32_FLASH = "wattleft/drivers/stm32_flash.mpy"  # no other board loads it


def table(_: Path) -> Rows:
    yield "Board", "Kept, KB", "While loading, KB"
    for name in board_names():
        built = build(name, NCA.folder, False)
        files = {path: code for path, code in built.files.items() if path != _STM32_FLASH or "stm32" in name}
        need = heap_need(files, built.series)
        yield f"`{name}`", *(f"{size / 1024:.0f}" for size in (need.kept, need.to_load))

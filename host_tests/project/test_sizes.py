"""What the firmware may take of a board. deployment/test_heap.py holds the estimate to a measurement."""

import pytest

from support.rig import NCA
from wattleft_tools.boards.building.firmware import build, compile_with_library
from wattleft_tools.boards.building.heap import heap_need
from wattleft_tools.simulation.host import board_names

STM32_FLASH = "wattleft/drivers/stm32_flash.mpy"
# The aim is 84,000 for these boards, 90,000 for an Xtensa, and 100,000 with MQTT. Until then they must not grow.
MOST_BYTES = {"stm32_bq76952": 95_600, "pico_ina226": 90_900, "esp32c3_ina219": 89_600}
MOST_BYTES |= {"esp32_aircraft": 100_700, "esp32_ebike": 101_200}


def test_the_gauges_files_for_a_cortex_m3_are_within_37_kb():
    files = compile_with_library({"uses.py": "import wattleft.gauge"}, "armv7m").files
    assert 30_000 < sum(len(code) for name, code in files.items() if name.startswith("wattleft/")) <= 36_700


@pytest.mark.parametrize("name", board_names())
def test_a_shipped_board_is_within_its_heap(name):
    built = build(name, NCA, False)
    files = {path: code for path, code in built.files.items() if path != STM32_FLASH or "stm32" in name}
    assert heap_need(files, built.series).kept <= MOST_BYTES.get(name, 108_700)
    if name not in MOST_BYTES:  # an Xtensa, before MQTT is set up
        assert heap_need(files, built.series, is_certain=True).kept <= 96_400

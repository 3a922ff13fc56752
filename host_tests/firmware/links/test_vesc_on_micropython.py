from pathlib import Path

import pytest

from support import links
from wattleft_tools.simulation import can_chips
from wattleft_tools.toolchain.runtimes import run_script

FILES = {"known.py": Path(links.__file__), "can_chips.py": Path(can_chips.__file__)}
SCRIPT = """
import can_chips, known
from struct import pack_into
from wattleft.links.vesc import Vesc
from wattleft.links.vesc_tachometer import Tachometer
from known import heap_lock, heap_unlock

def run(driver):
    bus, status, frame, total_mm = can_chips.CanBus(), known.captured_status(), bytearray(8), 0
    link = Vesc(driver(can_chips, bus)[0], (1, 2), tachometer=Tachometer(1, 2208, 46))
    link.report(status)
    status.gauge.energy_max_mwh, status.gauge.capacity_mah = 1_000_000_000, 2_000_000
    heap_lock()
    try:  # the wasm32 build hangs on an error that leaves the heap locked
        for turn in range(60):
            bus.acknowledged = not 20 < turn < 30
            status.dt_ms = 600_000 if turn == 10 else 250
            status.current_ma, status.hottest_dc = (turn - 30) * 2_000_001, 100 * turn - 3000
            status.regen_limit_ma = status.discharge_limit_ma = 60_000_000 >> turn % 7
            pack_into(">H", frame, 0, 0x7FE0 + turn)  # through the wrap of 32 bits
            bus.put(0x1B01, frame)
            link.report(status)
            total_mm += link.read_mm()
    finally:
        heap_unlock()
    print(total_mm, bus.count, [list(bus.frames[can_id]) for can_id in sorted(bus.frames)])

run(known.mcp2515_receiver)
run(known.machine_can_receiver)
"""


@pytest.mark.parametrize(("runtime", "compiled"), [("micropython", True), ("wasm32", True), ("wasm32", False)])
def test_it_sends_and_counts_the_same_with_the_heap_locked(runtime, compiled):
    expected = run_script(SCRIPT, "cpython", FILES).splitlines()
    assert [int(line.split()[0]) for line in expected] == [59 * 65_536 * 16] * 2
    assert run_script(SCRIPT, runtime, FILES, compiled=compiled).splitlines() == expected

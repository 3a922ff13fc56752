from pathlib import Path

import pytest

from support import links
from wattleft_tools.simulation import can_chips
from wattleft_tools.toolchain.runtimes import run_script

FILES = {"known.py": Path(links.__file__), "can_chips.py": Path(can_chips.__file__)}
SCRIPT = """
import can_chips, known
from wattleft.links.brands import inverter_link
from wattleft.links.inverter import Pylontech, Sma, Victron
from wattleft.links.telemetry import Telemetry
from known import Last, heap_lock, heap_unlock

def run(dialect, driver):
    bus, last, status = can_chips.CanBus(), Last(), known.captured_status()
    inverter, telemetry = dialect(driver(can_chips, bus)[0]), Telemetry(last)
    inverter.report(status)
    telemetry.report(status)
    status.gauge.energy_max_mwh = 500_000_000
    heap_lock()
    try:  # the wasm32 build hangs on an error that leaves the heap locked
        for turn in range(60):
            bus.acknowledged = not 20 < turn < 40
            status.dt_ms = 1_800_000 if turn == 10 else 250
            status.current_ma = (turn - 60) * 1_000_000
            status.trips = status.warnings = turn * 34
            inverter.report(status)
            telemetry.report(status)
    finally:
        heap_unlock()
    print(bus.count, [list(bus.frames[can_id]) for can_id in sorted(bus.frames)], list(last.line))

for dialect in (Pylontech, Victron, Sma):
    run(dialect, known.mcp2515)
    run(dialect, known.machine_can)
for brand in ("Deye", "Sol-Ark", "GoodWe", "Solis", "Sofar", "Luxpower"):
    run(lambda can: inverter_link(can, brand, False), known.machine_can)
"""


@pytest.mark.parametrize(("runtime", "compiled"), [("micropython", True), ("wasm32", True), ("wasm32", False)])
def test_links_send_the_same_bytes_with_the_heap_locked(runtime, compiled):
    expected = run_script(SCRIPT, "cpython", FILES).splitlines()
    assert len(expected) == 12
    assert run_script(SCRIPT, runtime, FILES, compiled=compiled).splitlines() == expected

"""The recipes of docs/sleeping.md, as they stand there, on MicroPython with a board of stand-ins."""

import re
from pathlib import Path

import pytest

from support.rig import LFP
from wattleft_tools.export import module_source
from wattleft_tools.profile import load_profile
from wattleft_tools.toolchain.runtimes import open_runtime

DEEP_SLEEP, ASYNCIO = re.findall(
    r"(?ms)^```py\n(.*?)^```", (Path(__file__).parents[2] / "docs/sleeping.md").read_text()
)

MACHINE = """
class RTC:
    kept = b""
    def memory(self, data=None):
        RTC.kept = RTC.kept if data is None else data
        return RTC.kept

def deepsleep(ms):
    pass
"""
SENSORS = """
import time
from array import array
reads = []
def read():
    reads.append(time.ticks_ms())
    time.sleep_ms(%d if len(reads) == 3 else 0)
    return array("i", [%d]), %d, 250
"""


def board(sensors):
    """On a plateau, so that only the count can move the SOC."""
    files = {"my_cell.py": module_source(load_profile(LFP)), "stand_in.py": MACHINE, "sensors.py": SENSORS % sensors}
    return open_runtime("micropython", files, compiled=True)


def test_a_device_in_deep_sleep_counts_its_wakes_and_its_sleeps():
    wakes, capacity_mah = 144, 1000 * load_profile(LFP).capacity_ah
    with board((0, 3305, -300)) as runtime:
        runtime.run("import sys, stand_in\nsys.modules['machine'] = stand_in")
        printed = runtime.run(f"for _ in range({wakes}):\n    exec({DEEP_SLEEP!r}, {{}})")
    (first_bp, _), *_, (last_bp, left_s) = (map(int, line.split()) for line in printed.splitlines())
    mean_ma = (300 * 2 + 0.05 * 600) / 602
    assert first_bp - last_bp == pytest.approx(1e4 * mean_ma * wakes * 602 / 3600 / capacity_mah, abs=50)
    assert left_s == pytest.approx(0.36 * last_bp * capacity_mah / mean_ma, rel=0.15)


def test_an_asyncio_task_that_is_held_up_loses_no_time():
    with board((700, 3000, -20_000)) as runtime:
        runtime.run("import sensors, time\nfrom wattleft import Gauge\nstep, steps_ms = Gauge.step, []")
        runtime.run("Gauge.step = lambda self, *readings: steps_ms.append(readings[3]) or step(self, *readings)")
        assert len(runtime.run(ASYNCIO).splitlines()) == 3
        steps_ms, elapsed_ms = runtime.evaluate("(steps_ms, time.ticks_diff(sensors.reads[-1], sensors.reads[0]))")
        assert runtime.evaluate("(gauge.ready, gauge.faults)") == (True, 0)
    assert max(steps_ms) > 900 and sum(steps_ms[1:]) == pytest.approx(elapsed_ms, abs=30)

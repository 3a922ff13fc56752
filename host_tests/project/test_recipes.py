"""The recipes of docs/sleeping.md, as they stand there, on MicroPython with stand-ins and a simulated cell."""

import re
from pathlib import Path

import pytest

from support.rig import LFP, NCA
from wattleft_tools.export import module_source
from wattleft_tools.profile import load_profile
from wattleft_tools.simulation.pack import VirtualPack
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
    cell_mv, current_ma = READINGS[len(reads) - 1]
    return array("i", [cell_mv]), current_ma, 250
READINGS = %r
"""


def board(readings, held_up_ms=0, name=LFP):
    sensors = SENSORS % (held_up_ms, readings)
    files = {"my_cell.py": module_source(load_profile(name)), "stand_in.py": MACHINE, "sensors.py": sensors}
    return open_runtime("micropython", files, compiled=True)


@pytest.mark.parametrize(("name", "awake_ma"), [(LFP, 300), (NCA, 300), (NCA, 3000)])
def test_a_device_in_deep_sleep_counts_its_wakes_and_its_sleeps(name, awake_ma):
    wakes, pack, readings = 144, VirtualPack(load_profile(name), soc=1), []
    for current_ma, seconds in [(-0.05, 600), (-awake_ma, 2)] * wakes:
        pack.step(current_ma / 1000, seconds)
        readings.append((round(1000 * pack.cell_v[0]), round(current_ma)))
    with board(readings, name=name) as runtime:
        runtime.run("import sys, stand_in\nsys.modules['machine'] = stand_in")
        printed = runtime.run(f"for _ in range({wakes}):\n    exec({DEEP_SLEEP!r}, {{}})")
    (first_bp, _), *_, (last_bp, left_s) = (map(int, line.split()) for line in printed.splitlines())
    mean_ma, capacity_mah = (awake_ma * 2 + 0.05 * 600) / 602, 1000 * pack.capacity_ah
    assert first_bp - last_bp == pytest.approx(1e4 * mean_ma * wakes * 602 / 3600 / capacity_mah, abs=50)
    assert left_s == pytest.approx(0.36 * last_bp * capacity_mah / mean_ma, rel=0.15)


def test_an_asyncio_task_that_is_held_up_loses_no_time():
    with board([(3000, -20_000)] * 20, held_up_ms=700) as runtime:
        runtime.run("import sensors, time\nfrom wattleft import Gauge\nstep, steps_ms = Gauge.step, []")
        runtime.run("Gauge.step = lambda self, *readings: steps_ms.append(readings[3]) or step(self, *readings)")
        assert len(runtime.run(ASYNCIO).splitlines()) == 3
        steps_ms, elapsed_ms = runtime.evaluate("(steps_ms, time.ticks_diff(sensors.reads[-1], sensors.reads[0]))")
        assert runtime.evaluate("(gauge.ready, gauge.faults)") == (True, 0)
    assert max(steps_ms) > 900 and sum(steps_ms[1:]) == pytest.approx(elapsed_ms, abs=30)

"""The manual's programs for a board, as they stand, on MicroPython with stand-ins and a simulated cell."""

import runpy
from array import array
from types import SimpleNamespace

import pytest

from manual.examples import ROOT, blocks
from support.command import run
from support.recipes import board_for_recipes, run_recipe
from support.rig import LFP, NCA
from wattleft.estimators import load
from wattleft_tools.demo import RECORDING
from wattleft_tools.export import module_source
from wattleft_tools.profile import load_profile
from wattleft_tools.simulation.pack import VirtualPack

(DEEP_SLEEP,) = (block.code for block in blocks(ROOT / "docs/guides/small-device.md", "py"))
ASYNCIO = (ROOT / "examples/asyncio_gauge.py").read_text()


def board(readings, held_up_ms=0, name=LFP):
    return board_for_recipes(readings, module_source(load_profile(name)), held_up_ms)


@pytest.mark.parametrize(("name", "awake_ma"), [(LFP, 300), (NCA, 300), (NCA, 3000)])
def test_a_device_in_deep_sleep_counts_its_wakes_and_its_sleeps(name, awake_ma):
    wakes, pack, readings = 144, VirtualPack(load_profile(name), soc=1), []
    for current_ma, seconds in [(-0.05, 600), (-awake_ma, 2)] * wakes:
        pack.step(current_ma / 1000, seconds)
        readings.append((round(1000 * pack.cell_v[0]), round(current_ma)))
    with board(readings, name=name) as runtime:
        printed = run_recipe(runtime, DEEP_SLEEP, wakes)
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


def test_another_estimator_goes_from_its_fit_to_a_module_that_a_subclass_of_it_runs_on(tmp_path):
    cell, module, chosen = tmp_path / "cell.json", tmp_path / "my_cell.py", ("--estimator", "fractional-ekf")
    run("fit", RECORDING, "--capacity-ah", 5, "--v-min", 2.5, "--v-max", 4.2, *chosen, "-o", cell)
    run("replay", RECORDING, "--cell", cell, *chosen, "--max-error", "soc_rmse=5")
    run("export", cell, *chosen, "-o", module)

    class FixedEnergy(load("fractional-ekf")):
        tracks_energy = False

    estimator = FixedEnergy(SimpleNamespace(**runpy.run_path(str(module))))
    estimator.step(array("i", [3800]), -2000, 250, 1000)
    assert 3000 < estimator.soe_bp < 8000

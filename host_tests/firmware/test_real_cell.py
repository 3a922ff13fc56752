"""The firmware on a real cell, which every clone downloads. No profile here was fitted to a scored file."""

import json

import pytest

from accuracy.cases import LEAF_RATES
from accuracy.trials import field_run, wrong_start
from support.command import run
from wattleft_tools.demo.leaf import CELL, DISCHARGES, ROOM_C

# For each whole file, with all its charges and rests, in points
LIMITS = "soc_rmse=1.2,soc_max=5,soe_rmse=1,soe_max=3.5,usable_rmse=4,usable_max=5"


def replayed(leaf, on, folder):
    (folder := folder / on).mkdir()
    files = [leaf / name for name in DISCHARGES.values()]
    options = ["--temperature", ROOM_C, "--initial-soc", 50, "--max-error", LIMITS, "--csv", folder, "--json"]
    document = json.loads(run("replay", *files, "--cell", CELL, "--on", on, *options).out)
    assert document["ok"] and len(document["files"]) == 3
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def on_cpython(leaf, tmp_path_factory):
    return replayed(leaf, "cpython", tmp_path_factory.mktemp("leaf"))


@pytest.mark.parametrize("on", ["micropython", "wasm32", "native"])
def test_every_runtime_holds_the_limits_from_a_wrong_start_with_the_results_of_cpython(leaf, on_cpython, on, tmp_path):
    assert replayed(leaf, on, tmp_path) == on_cpython


def test_a_profile_fitted_to_the_pulse_tests_gauges_each_discharge(leaf):
    found = LEAF_RATES.score(leaf, wrong_start)
    assert found.soc_rmse < 0.5 and found.soe_rmse < 1 and found.usable_rmse < 1.5 and found.maximum_energy < 2
    assert found.outside_pct == found.overpromised_pct == found.doubted_pct == 0 and found.held_back < 6


def test_after_a_boot_under_load_with_biased_sensors_the_bound_holds_and_a_counter_is_beaten(leaf):
    found, counter = LEAF_RATES.score(leaf, field_run), LEAF_RATES.counter(leaf, field_run)
    assert found.soc_rmse < 3.5 < 15 < counter.soc_rmse and found.usable_rmse < 3
    assert found.outside_pct < 5 and found.median_bound < 8 and found.overpromised_pct == 0

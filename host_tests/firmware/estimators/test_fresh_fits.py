"""Each estimator, fitted here and now, from a wrong start on discharges that its fit did not see.

A built-in profile cannot show that fitting has got worse. Each limit is a fifth to a third above what is measured.
"""

import numpy as np
import pytest

from accuracy.cells import LFP, NCA, NMC, at
from accuracy.runs import Runs
from accuracy.scores import results_of, score, together
from accuracy.trials import wrong_start
from support.sweeps import quick_only
from wattleft.estimators import NAMES
from wattleft_tools.fitting import Ratings, fit_cell
from wattleft_tools.fitting.estimators import wavelet_pf, with_estimators
from wattleft_tools.profile import load_profile
from wattleft_tools.recordings import Recording
from wattleft_tools.replaying import Setup
from wattleft_tools.simulation.pack import VirtualPack

SOURCE = load_profile("panasonic_18650pf")  # gives the simulated cell its size and OCV; the physics are its own
PULSES = [(0, 600, 20), (-1, 10, 1), (0, 300, 10), (-3, 10, 1), (0, 300, 10), (-1, 240, 10)]


def drive(seed, mean_c, first_c):
    """Loads that last up to 20 s, some of them charging, after two minutes at `first_c`."""
    chance = np.random.default_rng(seed)
    rates_c, seconds = mean_c * (chance.gamma(2, 0.65, 200) - 0.3), chance.integers(2, 20, 200)
    return [(first_c, 120, 1), *zip(-rates_c.clip(max=3), seconds, [1] * 200, strict=True)]


def simulated(celsius, plan):
    """From full to the cut-off, under `plan` again and again: (C-rate, seconds, step)."""
    pack = VirtualPack(SOURCE, soc=1.0, ambient_c=celsius)
    steps = [(rate_c, dt_s) for rate_c, seconds, dt_s in plan for _ in range(seconds // dt_s)]
    rows = []
    while pack.cell_v[0] > SOURCE.v_min:
        rate_c, dt_s = steps[len(rows) % len(steps)]
        pack.step(rate_c * SOURCE.capacity_ah, dt_s)
        rows.append((dt_s, pack.cell_v[0], pack.current_a, pack.temperature_c))
    steps_s, volts, amps, cell_c = np.array(rows).T
    return Recording(f"simulated at {celsius} degC", np.cumsum(steps_s), volts[:, None], amps, cell_c)


@pytest.fixture(scope="module")
def simulated_fit():
    tests = [simulated(celsius, plan) for celsius in (25, 5) for plan in (PULSES, drive(celsius, 0.8, 0))]
    return fit_cell(tests, Ratings(2.9, 2.5, 4.2))


@pytest.fixture(scope="module")
def unseen():
    """Other loads and temperatures. Three start under load, which no fitted recording did."""
    cases = (25, 1.2, 0), (20, 0.7, -1), (10, 1, -2), (5, 0.9, -0.5)
    runs = (simulated(celsius, drive(seed, *loads_c)) for seed, (celsius, *loads_c) in enumerate(cases, 1))
    return [wrong_start(run, SOURCE.capacity_ah) for run in runs]


def scored(trials, profile, name):
    said = (results_of(one.sensed, profile, Setup(estimator=name, initial_soc_pct=one.told_pct)) for one in trials)
    return together(score(one, results, SOURCE.capacity_ah) for one, results in zip(trials, said, strict=True))


def over(found, limits):
    """A figure that is missing is NaN, and counts as over."""
    return {name: getattr(found, name) for name, limit in limits.items() if not getattr(found, name) <= limit}


SIMULATED_LIMITS = {
    "dual-ekf": {"soc_rmse": 2.6, "soc_worst": 7},
    "wavelet-pf": {"soe_rmse": 1.15, "soe_worst": 3, "usable_rmse": 1.9},
    "fractional-ekf": {"soc_rmse": 1.55, "soc_worst": 3.8, "soe_rmse": 3.3, "soe_worst": 8.5},
}


@pytest.mark.parametrize("name", NAMES)
def test_on_a_simulated_cell(simulated_fit, unseen, name):
    assert not over(scored(unseen, with_estimators(simulated_fit, [name]), name), SIMULATED_LIMITS[name])


@pytest.mark.parametrize("seed", quick_only([1], range(1, 6)))
def test_the_wavelet_network_does_not_owe_that_to_a_lucky_training(simulated_fit, unseen, seed):
    trained = {"wavelet-pf": wavelet_pf.fit(simulated_fit, seed)}
    profile = simulated_fit.profile.model_copy(update={"estimators": trained})
    assert not over(scored(unseen, profile, "wavelet-pf"), SIMULATED_LIMITS["wavelet-pf"])


DRIVES = "us06", "hwfet", "mixed2", "mixed3", "mixed4"
REAL = {
    "nca": Runs(NCA, at((25, 10), *DRIVES)),
    "cold nca": Runs(NCA, at((-10, -20), *DRIVES)),
    "lfp": Runs(LFP, at((35, -5), "dynamic")),
    "nmc": Runs(NMC, at((0, 25, 45), "dst_from50", "us06_from80")),
}
REAL_LIMITS = {
    ("dual-ekf", "nca"): {"soc_rmse": 1.85, "soc_worst": 5.3},
    ("wavelet-pf", "nca"): {"soe_rmse": 3.1, "soe_worst": 11},
    ("wavelet-pf", "cold nca"): {"soe_rmse": 3.5, "soe_worst": 15},
    ("wavelet-pf", "lfp"): {"soe_rmse": 1.7, "soe_worst": 3.2, "voltage_rmse_mv": 15},
    ("fractional-ekf", "nca"): {"soc_rmse": 1.5, "soc_worst": 3.7, "soe_rmse": 3.7, "soe_worst": 14.5},
    ("fractional-ekf", "nmc"): {"soc_rmse": 1.15, "soc_worst": 2.4, "soe_rmse": 1.7, "soe_worst": 4.9},
}


@pytest.mark.parametrize(("name", "runs"), REAL_LIMITS)
@pytest.mark.long
def test_on_real_drives(data, name, runs):
    assert not over(REAL[runs].score(data, wrong_start, name), REAL_LIMITS[name, runs])


@pytest.mark.parametrize("runs", ["nca", "cold nca", "lfp"])
@pytest.mark.long
def test_a_built_in_wavelet_network_is_as_good_as_a_fresh_one(data, runs):
    found = REAL[runs].score(data, wrong_start, "wavelet-pf", load_profile(REAL[runs].cell.folder))
    assert not over(found, REAL_LIMITS["wavelet-pf", runs])

"""`dual-ekf` on a simulated lithium-sulfur cell: fitted on one load, and scored on another.

`pytest -s` prints the errors. Its paper reports mean SOC errors of 1.1 points fresh and 3.0 aged, and 6.7 % in power.
"""

from array import array

import numpy as np
import pytest
from scipy import optimize

from support import sulfur
from support.sweeps import long
from wattleft.estimators import load
from wattleft_tools.export import cell_module
from wattleft_tools.fitting import Ratings, fit_cell
from wattleft_tools.fitting.estimators import with_estimators

_chance = np.random.default_rng(5)
DRIVE = list(
    zip(_chance.choice([0, 0.4, 0.8, 1.5, 2.5], 60).tolist(), _chance.integers(4, 30, 60).tolist(), strict=True)
)


@pytest.fixture(scope="module")
def cell():
    tests = [sulfur.discharge(sulfur.SulfurCell(), pattern, 1)[0] for pattern in (sulfur.PULSES, [(0.3, 60)])]
    fit = fit_cell(tests, Ratings(sulfur.CAPACITY_AH, sulfur.V_MIN, sulfur.V_MAX, sulfur.RATED_A, 1.7))
    return cell_module(with_estimators(fit, ["dual-ekf"]), ["dual-ekf"])


def run(cell, told, **state):
    recording, soc, states = sulfur.discharge(sulfur.SulfurCell(**state), DRIVE, 2)
    estimator, said = load("dual-ekf")(cell, soc_bp=told), []
    for volts, amps in zip(recording.cell_v[:, 0], recording.current_a, strict=True):
        estimator.step(array("i", [round(1000 * volts)]), round(1000 * amps), 200, 1000)
        said.append((estimator.soc_bp / 100, estimator.discharge_limit_cw / 100))
    soc_pct, limit_w = np.array(said).T
    return np.abs(soc_pct - 100 * soc)[500:].mean(), limit_w, states


AGED = {"capacity": 0.69, "resistance": 1.3}
TOO_FLAT = pytest.mark.xfail(reason="the low plateau says too little of SOC: 3.8 points", strict=True)


@pytest.mark.parametrize(
    ("soc", "told", "state", "most"),
    [
        (1, 5000, {}, 1.2),
        (0.66, 10_000, AGED, 3),
        *long((1, 7800, {}, 1.2), (1, None, {}, 1.2), (1, 5000, AGED, 3), (0.66, None, AGED, 3)),
        pytest.param(0.66, None, {}, 1.2, marks=[TOO_FLAT, pytest.mark.long]),
    ],
)
def test_soc_is_found_from_either_plateau(cell, soc, told, state, most):
    error = run(cell, told, soc=soc, **state)[0]
    print(f"mean error {error:.2f}")
    assert error <= most


@pytest.mark.long
def test_a_start_on_the_wrong_plateau_ends_up_as_good_as_one_on_the_right(cell):
    assert run(cell, 10_000, soc=0.66)[0] == pytest.approx(run(cell, None, soc=0.66)[0], abs=0.3)


def true_limit_w(state):
    def end_v(drawn_a):
        cell = sulfur.SulfurCell()
        vars(cell).update(state)
        return [cell.step(drawn_a) for _ in range(10)][-1]

    if end_v(sulfur.RATED_A) > sulfur.V_MIN:
        return sulfur.RATED_A * end_v(sulfur.RATED_A)
    return sulfur.V_MIN * optimize.brentq(lambda amps: end_v(amps) - sulfur.V_MIN, 0, sulfur.RATED_A)


def test_the_10_s_power_limit_is_within_7_percent_on_average(cell):
    _, limit_w, states = run(cell, None)
    rows = np.arange(500, len(states) - 50, 50)
    error = np.mean([abs(limit_w[row] / true_limit_w(states[row]) - 1) for row in rows])
    print(f"mean error {100 * error:.2f} %")
    assert error < 0.07

from pathlib import Path

import pytest
from my_estimator import Counter

import wattleft_tools

DEMO = Path(wattleft_tools.__file__).with_name("demo")
RECORDINGS = [DEMO / "simulated_dst.csv.gz"]
CELL = DEMO / "simulated_cell.json"
# The truth comes from the recording, so that a wrong profile cannot move it along.
TRUTH = "True SOC / %"
WRONG_START_PCT = 50

LIMITS = {
    "soc_rmse": 1,
    "soc_max": 2,
    "usable_rmse": 1,
    "maximum_max": 1,
    "outside_bound_pct": 1,
    "bound_median": 3,  # or a wider bound would pass for a better one
    "overpromised_pct": 1,
    "held_back": 5,
    "discharge_unsafe_pct": 0,
    "charge_unsafe_pct": 0,
    "discharge_timid_pct": 1,
}


@pytest.fixture(scope="module")
def cell(pytestconfig: pytest.Config) -> str | Path:
    return pytestconfig.getoption("cell") or CELL


@pytest.fixture(scope="module", params=RECORDINGS, ids=lambda path: path.name)
def errors(request: pytest.FixtureRequest, cell: str | Path) -> dict[str, float]:
    return wattleft_tools.replay(request.param, cell, initial_soc_pct=WRONG_START_PCT, reference_soc_pct=TRUTH).errors


@pytest.mark.parametrize("figure", LIMITS)
def test_the_limit_holds(errors: dict[str, float], figure: str) -> None:
    assert figure in errors, "The recording cannot show this figure."
    assert errors[figure] <= LIMITS[figure]


def test_the_gauge_tells_the_energy_better_than_our_own_method(cell: str | Path) -> None:
    found = wattleft_tools.compare(RECORDINGS, cell, estimators=Counter, reference_soc_pct=TRUTH, on=None)
    usable_rmse = dict(found.frame.select("method", "usable_rmse").rows())
    assert usable_rmse["gauge"] < usable_rmse["Counter"] / 2

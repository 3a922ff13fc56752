from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import pytest
from my_estimator import Counter

import wattleft_tools


class Recording(NamedTuple):
    path: str | Path
    limits: dict[str, float]
    temperature_c: float | None = None  # for a file that logs none
    # A column of the true SOC, which a wrong profile cannot move along. Without one, charge is counted from full.
    true_soc: str | None = None


DEMO = Path(wattleft_tools.__file__).with_name("demo")
CELL = DEMO / "simulated_cell.json"
WRONG_START_PCT = 50
RECORDINGS = [
    Recording(
        DEMO / "simulated_dst.csv.gz",
        true_soc="True SOC / %",
        limits={
            "soc_rmse": 1,
            "soc_max": 2,
            "usable_rmse": 1,
            "maximum_max": 1,
            "outside_bound_pct": 1,
            "bound_median": 3,  # or a wider bound would pass for a better one
            "overpromised_pct": 1,
            "held_back": 5,
            "discharge_unsafe_pct": 0,  # these two need pulses that reach a voltage limit
            "charge_unsafe_pct": 0,
            "discharge_timid_pct": 1,
        },
    ),
]


@pytest.fixture(scope="module")
def cell(pytestconfig: pytest.Config) -> str | Path:
    return pytestconfig.getoption("cell") or CELL


def options(recording: Recording) -> dict[str, Any]:
    return {"temperature_c": recording.temperature_c, "reference_soc_pct": recording.true_soc}


@cache
def errors(path: str | Path, cell: str | Path, **given: Any) -> dict[str, float]:
    return wattleft_tools.replay(path, cell, initial_soc_pct=WRONG_START_PCT, reference=True, **given).errors


def named(value: Recording | str) -> str:
    return value if isinstance(value, str) else Path(value.path).name


@pytest.mark.parametrize(("recording", "figure"), [(one, name) for one in RECORDINGS for name in one.limits], ids=named)
def test_the_limit_holds(recording: Recording, figure: str, cell: str | Path) -> None:
    found = errors(recording.path, cell, **options(recording))
    assert figure in found, "The recording cannot show this figure."
    assert found[figure] <= recording.limits[figure]


@pytest.mark.parametrize("recording", [one for one in RECORDINGS if "usable_rmse" in one.limits], ids=named)
def test_the_gauge_tells_the_energy_better_than_our_own_method(recording: Recording, cell: str | Path) -> None:
    found = wattleft_tools.compare(recording.path, cell, estimators=Counter, on=None, **options(recording))
    usable_rmse = dict(found.frame.select("method", "usable_rmse").rows())
    assert usable_rmse["gauge"] < usable_rmse["Counter"] / 2

"""Replay a trial, and compare the results with the truth. Every error is in percentage points."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from accuracy.cutting import drawn_ah, drawn_wh, loaded_rows, rows_of
from accuracy.trials import Trial
from wattleft_tools.profile import Profile
from wattleft_tools.recordings import Recording
from wattleft_tools.replaying import Setup, replay
from wattleft_tools.replaying.columns import in_units
from wattleft_tools.replaying.scoring import PROMISE_SLACK_PCT
from wattleft_tools.replaying.truth import SETTLE_S

COUNTER = "charge-counter"
SCORED = (
    "soc_pct",
    "soc_bound_pct",
    "soe_pct",
    "energy_usable_wh",
    "energy_sure_wh",
    "energy_max_wh",
    "model_v",
    "doubts",
)
_MAXIMUM_AT_SHARE = 0.8  # of the energy drawn

Results = Mapping[str, np.ndarray]


class Score(NamedTuple):
    """NaN where the method does not estimate it."""

    soc_rmse: float
    soc_mean: float
    soc_worst: float
    outside_pct: float  # of the samples, in which the SOC is further off than its bound
    median_bound: float
    soe_rmse: float
    soe_worst: float
    usable_rmse: float
    usable_worst: float
    maximum_energy: float
    overpromised_pct: float  # of the samples, in which the sure energy is more than was left
    held_back: float  # the sure energy's mean margin under what was left
    voltage_rmse_mv: float
    doubted_pct: float  # of the samples


def results_of(
    sensed: Recording, profile: Profile, setup: Setup | None = None, names: Iterable[str] = SCORED
) -> Results:
    """Columns of `wattleft replay --csv`. The cycler's counter is taken out first, since it is the truth."""
    counts = replay(replace(sensed, charge_ah=None, extra={}), profile, setup or Setup(), keep=names).counts
    return {name: in_units(name, column) for name, column in counts.items()}


def true_soc_pct(run: Recording, capacity_ah: float) -> np.ndarray:
    return 100 * (1 - drawn_ah(run) / capacity_ah)


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _share_pct(excess: np.ndarray) -> float:
    """Of the samples, those above 0. A missing result must not pass for one that held."""
    return np.nan if np.isnan(excess).any() else 100 * float(np.mean(excess > 0))


def maximum_error_pct(maximum_pct: np.ndarray, left_pct: np.ndarray) -> float:
    """Late in the run. Both are shares of all that it gave."""
    return abs(maximum_pct[np.argmax(left_pct < 100 * (1 - _MAXIMUM_AT_SHARE))] - 100)


def score(trial: Trial, results: Results, capacity_ah: float) -> Score:
    """The true SOC is the counted charge over `capacity_ah`. Energies are shares of all that the run gave."""
    seen, spent_wh = rows_of(trial.run, slice(trial.first_row, None)), drawn_wh(trial.run)
    said = {name: column[-len(seen.time_s) :] for name, column in results.items()}
    pct_per_wh = 100 / spent_wh[-1]
    left_pct = 100 - pct_per_wh * spent_wh[trial.first_row :]
    settled = seen.time_s > seen.time_s[loaded_rows(seen, capacity_ah)[0]] + SETTLE_S

    soc = np.abs(said["soc_pct"] - true_soc_pct(trial.run, capacity_ah)[trial.first_row :])[settled]
    soe = np.abs(said["soe_pct"] - left_pct)[settled]
    usable = np.abs(pct_per_wh * said["energy_usable_wh"] - left_pct)[settled]
    promised_over = (pct_per_wh * said["energy_sure_wh"] - left_pct)[settled]
    bound = said["soc_bound_pct"][settled]
    return Score(
        soc_rmse=rms(soc),
        soc_mean=soc.mean(),
        soc_worst=soc.max(),
        outside_pct=_share_pct(soc - bound),
        median_bound=float(np.median(bound)),
        soe_rmse=rms(soe),
        soe_worst=soe.max(),
        usable_rmse=rms(usable),
        usable_worst=usable.max(),
        maximum_energy=maximum_error_pct(pct_per_wh * said["energy_max_wh"], left_pct),
        overpromised_pct=_share_pct(promised_over - PROMISE_SLACK_PCT),
        held_back=np.maximum(-promised_over, 0).mean(),
        voltage_rmse_mv=1000 * rms((said["model_v"] - seen.cell_v[:, 0])[settled]),
        doubted_pct=_share_pct(said["doubts"]),
    )


def together(scores: Iterable[Score]) -> Score:
    """Of several runs: the worst of their worst errors, and the mean of every other figure."""
    columns = zip(Score._fields, np.array(list(scores)).T, strict=True)
    return Score(*(float(np.max(values) if name.endswith("_worst") else np.mean(values)) for name, values in columns))

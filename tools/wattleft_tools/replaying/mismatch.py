"""Replays whose results mean nothing, since the recording cannot be of the cell that it was replayed on.

It is judged by physics and not by an estimator's errors, so that a hard replay still gets its result.

There are three signs: the gauge refuses nearly every row; the cells often read well above the profile's top voltage; or
most of the charge flows between voltages where even twice the capacity could not hold it. The last needs a current.
A wrong start, an aged cell or a poor joint shows none of them. Nor does a like chemistry, or a short stretch of LFP's
plateau on another profile.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wattleft_tools.profile import Profile, steady_ohm
from wattleft_tools.replaying.run import Replay
from wattleft_tools.replaying.truth import discharges

FAULTS = {1: "voltage", 2: "current", 4: "temperature", 8: "time step"}  # the gauge's BAD_ bits

_MOST_REFUSED = 0.9  # of the rows
_MOST_ROWS, _MOST_LEGS = 20_000, 100  # that are looked at
_OVER_FULL_V = 0.15
_OFTEN = 0.02
_GAP_S = 1800  # over a longer step the current is unknown
_OFFSET_C = 0.012  # a current this small may be the sensor's own
_MARGIN_V = 0.04  # for a sensor's error and a curve that was guessed
_AGED = 2  # times the profile's resistance
_TRIALS = np.linspace(0, 1, 6)[:, None]  # so close that their wanders overlap
_WANDER_V, _WANDER_SHARE = 0.015, 0.12
_STEP_PCT, _MOST_STEPS = 2.5, 100
_SLACK_PCT = 10
_MOST_MISFIT = 0.5  # of the charge
_LARGEST = 2  # times the profile's capacity; up to there, a doubt of the gauge says enough


def find_mismatch(result: Replay) -> str | None:
    """What is wrong, and what to check."""
    faults = result.counts["faults"]
    if np.mean(faults != 0) > _MOST_REFUSED:
        return _refusal(result)
    rows = np.flatnonzero(faults == 0)
    rows = rows[:: -(-len(rows) // _MOST_ROWS)]
    return _over_the_top(result, rows) or (None if result.setup.voltage_only else _off_the_curve(result, rows))


def refusal_notes(result: Replay) -> list[str]:
    notes = []
    for bit, reading in FAULTS.items():
        rows = np.flatnonzero(result.counts["faults"] & bit)
        if len(rows):
            first = result.recording.moment(result.recording.time_s[rows[0]])
            notes.append(f"The gauge refused the {reading} of {len(rows):,} row(s), the first at {first}.")
    return notes


def _refusal(result: Replay) -> str:
    recording, profile, faults = result.recording, result.profile, result.counts["faults"]
    bit = max(FAULTS, key=lambda bit: np.count_nonzero(faults & bit))
    rows = np.flatnonzero(faults & bit)
    volts = recording.cell_v[rows] / result.pack.cells_per_column
    odd = np.argmax(np.abs(np.median(volts, axis=0) - (profile.v_min + profile.v_max) / 2))
    why = {
        1: f"cell {odd + 1} reads about {np.median(volts[:, odd]):.4g} V, and {profile.name} works from "
        f"{profile.v_min:g} to {profile.v_max:g} V. Check --cell, --series and --columns",
        2: f"about {np.median(np.abs(recording.current_a[rows])):.4g} A is impossible for "
        f"{profile.capacity_ah * result.setup.parallel:.4g} Ah. Check --cell, --parallel and its unit (--columns)",
        4: f"about {np.median(recording.require_temperature()[rows]):.4g} degC is outside -40 to 85. "
        "Check its unit (--columns), or give --temperature",
        8: "rows must be at least 1 ms apart. Check the unit of time (--columns)",
    }[bit]
    return f"{recording.name}: the gauge refused the {FAULTS[bit]} of {len(rows):,} of {len(faults):,} rows: {why}."


def _mean_v(result: Replay, rows: np.ndarray) -> np.ndarray:
    return result.recording.cell_v[rows].mean(axis=1) / result.pack.cells_per_column


def _over_the_top(result: Replay, rows: np.ndarray) -> str | None:
    """A cell of a higher voltage passes through the top of the range; a sensor's fault jumps past it."""
    profile, volts = result.profile, _mean_v(result, rows)
    top_v = max(profile.v_max, np.interp(100, profile.soc_pct, profile.ocv_v))
    over = volts > top_v + _OVER_FULL_V
    passing = ~over & (volts > top_v + _MARGIN_V)
    amps = result.recording.current_a[rows]
    # By the rows that do not charge, and by the charge that is drawn: long rests must not hide a short discharge.
    is_often = any(
        min(weights[over].sum(), weights[passing].sum()) > _OFTEN * weights.sum()
        for weights in (amps <= 0, -amps.clip(max=0))
    )
    if over.mean() <= 0.5 and not is_often:
        return None
    return (
        f"{result.recording.name} is of another chemistry: its cells read up to {np.quantile(volts, 0.99):.2f} V, and "
        f"{profile.name} is full at {profile.v_max:g} V. Check --cell and --series."
    )


class _Stretch(NamedTuple):
    """Of a charge or a discharge. Percent are of the profile's capacity."""

    moved_pct: float
    room_pct: float  # the most that the curve holds between its voltages
    lowest_v: float
    highest_v: float


def _off_the_curve(result: Replay, rows: np.ndarray) -> str | None:
    """Most of the charge moved at voltages between which the curve holds far less."""
    recording, profile = result.recording, result.profile
    capacity_ah = profile.capacity_ah * result.setup.parallel
    steps_s = np.diff(recording.time_s, prepend=recording.time_s[0])
    rate = np.where(result.counts["faults"] == 0, recording.current_a / capacity_ah, 0)
    sure_rate = np.where(steps_s > _GAP_S, 0, rate - rate.clip(-_OFFSET_C, _OFFSET_C))
    counted_pct = np.cumsum(sure_rate * steps_s / 36)[rows]
    volts, drop_v = _mean_v(result, rows), _AGED * rate[rows] * _drop_at_1c_v(result, rows)

    total_pct, stretches = 0.0, []
    legs = list(_legs(counted_pct, np.cumsum(steps_s > _GAP_S)[rows]))
    for leg in legs[:: len(legs) // _MOST_LEGS + 1]:
        moved_pct = np.maximum.accumulate(np.abs(counted_pct[leg] - counted_pct[leg[0]]))
        total_pct += moved_pct[-1]
        stretches.append(_longest_misfit(profile, moved_pct, volts[leg], drop_v[leg]))
    if sum(stretch.moved_pct for stretch in stretches) <= _MOST_MISFIT * total_pct:
        return None
    worst = max(stretches)
    return (
        f"{recording.name} does not fit the chemistry or the size of {profile.name}: "
        f"{worst.moved_pct * capacity_ah / 100:.3g} Ah flowed between {worst.lowest_v:.2f} and {worst.highest_v:.2f} V "
        f"a cell, where the profile holds {worst.room_pct * capacity_ah / 100:.2g} Ah at most. "
        "Check --cell, --series, --parallel and the current's unit (--columns)."
    )


def _drop_at_1c_v(result: Replay, rows: np.ndarray) -> np.ndarray:
    profile = result.profile
    ohms = np.median(steady_ohm(profile), axis=1)
    return np.interp(result.recording.require_temperature()[rows], profile.temperatures_c, ohms) * profile.capacity_ah


def _legs(counted_pct: np.ndarray, gaps_so_far: np.ndarray) -> Iterator[np.ndarray]:
    """The rows of each discharge and of each charge. None spans a gap."""
    for spell in np.split(np.arange(len(counted_pct)), np.flatnonzero(np.diff(gaps_so_far)) + 1):
        for sign in (1, -1):
            yield from (spell[first : last + 1] for first, last in discharges(sign * counted_pct[spell]))


def _longest_misfit(profile: Profile, moved_pct: np.ndarray, volts: np.ndarray, drop_v: np.ndarray) -> _Stretch:
    """Of one leg: what a pack of _LARGEST times the capacity could not have moved either. It may be empty."""
    starts = np.unique(moved_pct // max(_STEP_PCT, moved_pct[-1] / _MOST_STEPS), return_index=True)[1]
    volts, drop_v = (
        np.add.reduceat(values, starts) / np.diff(starts, append=len(values)) for values in (volts, drop_v)
    )
    margin_v = _MARGIN_V + np.median(profile.hysteresis_v)
    # How far the rested voltage lies from the measured one is unknown, but it changes little within a leg.
    rested_v = volts - drop_v.clip(0) - margin_v + _TRIALS * (2 * margin_v + np.abs(drop_v))
    wander_v = _WANDER_V + _WANDER_SHARE * np.abs(drop_v)
    low_pct, high_pct = (
        np.interp(rested_v + sign * wander_v, profile.ocv_v, profile.soc_pct).clip(0, 100) for sign in (-1, 1)
    )
    low_pct[:, (drop_v > 0) & (np.abs(volts - profile.v_max) < _MARGIN_V)] = 0  # through a poor joint, CV lasts long

    # For each trial: a row for each first step, and a column for each last one
    later = np.triu(np.ones((len(starts), len(starts)), bool))
    highest_pct = np.maximum.accumulate(np.where(later, high_pct[:, None], 0), axis=2)
    room_pct = (highest_pct - np.minimum.accumulate(np.where(later, low_pct[:, None], 100), axis=2)).max(axis=0)
    stretch_pct = moved_pct[starts] - moved_pct[starts, None]
    # Several whole discharges in a row, whose charges were not logged, are no contradiction.
    misfits = later & (np.minimum(stretch_pct, 90 * _LARGEST) > _LARGEST * room_pct + _SLACK_PCT)
    first, last = np.unravel_index(np.argmax(stretch_pct * misfits), later.shape)
    seen_v = volts[first : last + 1]
    return _Stretch(stretch_pct[first, last], room_pct[first, last], seen_v.min(), seen_v.max())

"""The distance that a vehicle has gone, from its speed or from an odometer.

With no unit, that is taken in which the two agree; or else the likeliest that fits, with a note.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from wattleft_tools.recordings.common import physics
from wattleft_tools.recordings.common.habits import TRAVEL, UNITS, squash
from wattleft_tools.recordings.common.refusals import ColumnError, counted
from wattleft_tools.recordings.layout.labels import Column
from wattleft_tools.recordings.rows import TIME_S, Table
from wattleft_tools.recordings.rows.streams import Stream, usual_step_s

_FASTEST_M_S = 140  # a faster reading is a filler, and a faster step of an odometer is a jump
_FASTEST_GUESS_M_S = 70  # a unit that is only assumed must not make the vehicle faster than this
_FULL_BYTE = 255
_LEAST_GAP_S, _GAP_STEPS = 60, 5  # a step that is longer than both, the second in usual steps, is a gap
_AGREEMENT = 0.15  # of a speed's distance with an odometer's; a mile and a kilometre differ by more
_MOST_FALLS = 0.1  # of its rises. A column that falls more is the distance to something
_FINE_M = 50  # an odometer with larger steps is worse than a speed
_GUESSES = {"speed": ("km/h", "mph", "m/s"), "distance": ("km", "m", "mi")}  # the likeliest first


class _Reading(NamedTuple):
    """A column, taken in one unit."""

    column: Column
    assumed: str  # that unit, unless it was stated
    steps_m: np.ndarray  # since the row before
    unknown: np.ndarray  # the rows of which it says nothing


def logging_gaps(time_s: np.ndarray) -> np.ndarray:
    """Which rows end a step so long that they do not show what a vehicle did in it."""
    return np.diff(time_s, prepend=time_s[0]) > _longest_step_s(time_s)


def _longest_step_s(time_s: np.ndarray) -> float:
    return max(_LEAST_GAP_S, _GAP_STEPS * usual_step_s(time_s))


def travelled_m(table: Table) -> np.ndarray | None:
    """A running total, or None if no column shows any travel."""
    said: list[str] = []
    speeds, odometers = (_readings(table, role, said) for role in TRAVEL)
    if not speeds and not odometers:
        table.notes += said[:1]
        return None
    # Where two columns agree, each bears out the other's unit.
    pairs = (pair for pair in product(speeds, odometers) if _agree(*pair))
    if pair := next(pairs, None):
        is_fine = np.median(pair[1].steps_m[pair[1].steps_m > 0]) <= max(_FINE_M, 2 * pair[0].steps_m.max())
        best, is_sure = pair[1] if is_fine else pair[0], not all(one.assumed for one in pair)
    else:
        best, is_sure = min(speeds + odometers, key=lambda one: bool(one.assumed)), False
    column = best.column
    if best.assumed and not is_sure:
        table.notes.append(f"{column.assumed(best.assumed)} (--columns '{column.role}={column.label}:UNIT')")
    elif speeds and odometers and not pair:
        other = (odometers if column.role == "speed" else speeds)[0].column
        table.notes.append(f"took the distance from {column}; {other} disagrees (--columns {other.role}=NAME)")
    if column.role == "speed" and (blank := int((best.unknown & ~logging_gaps(table.values[TIME_S])).sum())):
        table.notes.append(f"counted no distance in {counted(blank)}: no recent value of {column}")
    return np.cumsum(best.steps_m).round(6)


def _readings(table: Table, role: str, said: list[str]) -> list[_Reading]:
    """Of the first column in this role that moves, in each unit that it may have. `said` gains why others fail."""
    time_s, read = table.values[TIME_S], _from_speed if role == "speed" else _from_odometer
    for column in table.plan[role]:
        values = table.values.pop(column)
        if role == "speed":
            values = _without_fillers(values, column.scale or 1)
        if not np.nan_to_num(values).any():
            continue
        units = {"": 1.0} if column.scale else {unit: UNITS[role][squash(unit)] for unit in _GUESSES[role]}
        fastest_m_s = _FASTEST_M_S if column.scale else _FASTEST_GUESS_M_S
        found = {unit: read(time_s, values * size, fastest_m_s) for unit, size in units.items()}
        if readings := [_Reading(column, unit, *one) for unit, one in found.items() if one and one[0].any()]:
            return readings
        if not any(found.values()):
            cause = f"it is no vehicle's {role}" if role == "speed" else "it does not count up as an odometer does"
            advice = f"--columns '{role}={column.label}:UNIT' gives its unit"
            if column.chosen:
                raise ColumnError(f"{column} gives no distance: {cause}. Name another column; {advice}.")
            said.append(f"left out {column}: {cause} ({advice})")
    return []


def _without_fillers(speeds: np.ndarray, scale: float) -> np.ndarray:
    """A bus's full byte, far above all else; and the -1 of a receiver with no fix, where nothing else is negative."""
    logged = (speeds / scale).round(6)
    is_full, has_no_fix = logged == _FULL_BYTE, logged == -1
    is_full &= not (logged[~is_full] > 0.9 * _FULL_BYTE).any()
    has_no_fix &= not (logged[~has_no_fix] < 0).any()
    return np.where(is_full | has_no_fix, np.nan, speeds)


def _from_speed(time_s: np.ndarray, m_s: np.ndarray, fastest_m_s: float) -> tuple[np.ndarray, np.ndarray] | None:
    """The steps, and the rows that are unknown. None if it is too fast to be a vehicle's speed."""
    m_s = np.abs(m_s)  # reversing takes energy too
    is_too_fast = m_s > fastest_m_s
    if len(np.unique(m_s[is_too_fast])) > 2 and is_too_fast.sum() > 0.1 * (m_s > 0).sum():  # a filler has one value
        return None
    if not (m_s[sound := m_s <= fastest_m_s]).any():
        return None
    m_s = Stream(time_s[sound], m_s[sound]).at(time_s, _longest_step_s(time_s[sound]))
    steps_m = np.append(0, (m_s[1:] + m_s[:-1]) / 2 * np.diff(time_s))
    unknown = np.isnan(m_s) | logging_gaps(time_s)
    return np.where(unknown, 0, np.nan_to_num(steps_m)), unknown


def _from_odometer(time_s: np.ndarray, total_m: np.ndarray, fastest_m_s: float) -> tuple[np.ndarray, np.ndarray] | None:
    """As `_from_speed`. It may be reset, and may read 0 while it is not heard."""
    rows = np.flatnonzero(np.isfinite(total_m))
    rows = rows[np.diff(total_m[rows], prepend=np.nan) != 0]  # where it changes
    before_m, now_m, after_m = (np.abs(total_m[part]) for part in (rows[:-2], rows[1:-1], rows[2:]))
    is_stray = (after_m >= before_m) & ((now_m == 0) | (now_m > 2 * after_m)) & (after_m < 2 * before_m)
    rows = np.delete(rows, 1 + np.flatnonzero(is_stray))
    if len(rows) < 2:
        return np.zeros(len(time_s)), np.ones(len(time_s), bool)
    sizes_m = np.abs(total_m[rows])
    rises_m, falls_m = physics.rises(sizes_m)[1:], -np.diff(sizes_m)
    is_jump = rises_m > fastest_m_s * np.maximum(np.diff(time_s[rows]), 1)
    is_jump[0] &= is_jump[1:].any() or rises_m[0] > 2 * rises_m[1:].max(initial=0)  # it may have been about to tick
    falls_m = falls_m[(falls_m > 0) & (falls_m <= 0.5 * sizes_m[1:])]
    rises_m[is_jump] = 0
    if is_jump.sum() > 1 + 0.1 * len(is_jump) or falls_m.sum() > _MOST_FALLS * rises_m.sum():
        return None
    steps_m = np.zeros(len(time_s))
    steps_m[rows[1:]] = rises_m
    return steps_m, np.zeros(len(time_s), bool)


def _agree(speed: _Reading, odometer: _Reading) -> bool:
    by_speed_m, by_odometer_m = speed.steps_m.sum(), odometer.steps_m[~speed.unknown].sum()
    return bool(abs(by_speed_m - by_odometer_m) <= _AGREEMENT * by_speed_m)

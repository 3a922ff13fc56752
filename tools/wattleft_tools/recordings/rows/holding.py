"""Rows from quantities that were sampled at different times: each value holds until the next, within a limit."""

from collections.abc import Sequence

import numpy as np

from wattleft_tools.recordings.common.habits import TIME_ROLES
from wattleft_tools.recordings.common.refusals import counted
from wattleft_tools.recordings.layout.labels import Column, Plan
from wattleft_tools.recordings.rows.clocks import rough_time
from wattleft_tools.recordings.rows.streams import Stream, poll_starts, usual_step_s, whole_rows

_HELD_STEPS = 5  # a value holds for so many of its own usual steps
_LEAST_HOLD_S = 60
_FEWEST_READINGS = 3
_SPARSE = 0.25  # of a column's readings: where more are followed by a blank, the blanks are a habit and no fault


def held(
    streams: dict[Column, Stream], row_s: np.ndarray, needed: Sequence[Column], notes: list[str], *, in_seconds: bool
) -> tuple[np.ndarray, dict[Column, np.ndarray]]:
    """Which of the rows have all that is needed, and the values in those."""
    limits_s = {column: limit_s(stream, in_seconds=in_seconds) for column, stream in streams.items()}
    values = {column: stream.at(row_s, limits_s[column]) for column, stream in streams.items()}
    kept, absent = whole_rows({column: values[column] for column in needed})
    slowest = max(needed, key=lambda column: (limits_s[column], -len(streams[column].time_s)))
    limit = f"for up to {limits_s[slowest]:g}{' s' * in_seconds}" if limits_s[slowest] < np.inf else "until it changes"
    if any(len(streams[column].time_s) < kept.sum() for column in needed):
        notes.append(f"its quantities come at different times; held each until its next value, {slowest} {limit}")
    if dropped := int((~kept).sum()):
        notes.append(f"dropped {counted(dropped)}: no recent value of {absent}")
    return kept, {column: values.pop(column)[kept] for column in streams}


def limit_s(stream: Stream, *, in_seconds: bool) -> float:
    """A logger of changes comes back to old values, but never repeats the last. Its values hold for any time."""
    steps_s = np.diff(stream.time_s)
    usual_s = usual_step_s(stream.time_s)
    is_irregular = (steps_s > 1.5 * usual_s).sum() > 0.02 * len(steps_s)
    if is_irregular and np.diff(stream.values).all() and len(np.unique(stream.values)) < 0.9 * len(stream.values):
        return np.inf
    return float(f"{max(_HELD_STEPS * usual_s, _LEAST_HOLD_S * in_seconds):.2g}")


def carried(values: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Each blank takes the latest value since the last kept row, so that one on a row of its own is not lost."""
    rows = np.arange(len(values))
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, rows))
    rows_before = np.cumsum(kept) - kept
    return np.where(rows_before[latest] == rows_before, values[latest], np.nan)


def is_sparse(blank: np.ndarray) -> bool:
    """Whether a column is blank by habit, between its readings."""
    resumed, readings = int((blank[:-1] & ~blank[1:]).sum()), int((~blank).sum())
    return resumed >= _FEWEST_READINGS - 1 and resumed > _SPARSE * readings


def hold_blanks(
    plan: Plan, values: dict[Column, np.ndarray], battery: Sequence[Column], notes: list[str]
) -> dict[Column, np.ndarray]:
    """A wide table's values with one row for each poll, and no blank in the columns of `battery`."""
    time_s = rough_time(plan, values)
    # The time is not straightened yet. Only its steps matter here, and which way most of them go.
    steps_s = np.diff(time_s, prepend=time_s[0])
    order = np.arange(len(time_s))[:: -1 if (steps_s < 0).sum() > (steps_s > 0).sum() else 1]
    time_s = np.cumsum(np.abs(np.diff(time_s[order], prepend=time_s[order[0]])))
    fastest = min((np.isnan(values[column]) for column in battery), key=np.count_nonzero)
    ends = np.flatnonzero(np.roll(poll_starts(time_s, ~fastest[order]), -1))
    # Rows may share a time, so each gets a slightly later one than the last.
    time_s += 1e-7 * np.arange(len(time_s))
    streams = {}
    for column, logged in values.items():
        if column.place >= 0 and column.role not in (*TIME_ROLES, "extra"):
            read = ~np.isnan(logged := logged[order])
            streams[column] = Stream(time_s[read], logged[read])
    in_seconds = all(timer.scale for timer in plan["time"] + plan["step_time"])
    kept, filled = held(streams, time_s[ends], battery, notes, in_seconds=in_seconds)
    return {
        column: filled[column] if column in filled else logged[order[ends[kept]]] for column, logged in values.items()
    }

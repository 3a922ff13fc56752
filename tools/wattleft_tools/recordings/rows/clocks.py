"""Seconds from the columns of a clock, and the date from which they count."""

from datetime import UTC, timezone
from typing import NamedTuple

import numpy as np
import polars as pl

from wattleft_tools.recordings.common.habits import DAY_S
from wattleft_tools.recordings.common.refusals import ColumnError
from wattleft_tools.recordings.decoding.fields import clock_readings, zone
from wattleft_tools.recordings.layout.labels import Column, Plan

_UNIX_SHEET_DAY = 25_569  # 1 January 1970


class Clock(NamedTuple):
    seconds: np.ndarray
    zero_s: float  # in Unix time, as if a clock that states no zone were in UTC. NaN if the date is in doubt


def zone_of(plan: Plan, sample: dict[int, pl.Series]) -> timezone | None:
    """None if there is no clock, or it does not say."""
    if not (clocks := plan["clock"] or plan["date"]):
        return None
    if clocks[0].spelling == "number":
        return None if clocks[0].scale == DAY_S else UTC
    return zone(sample[clocks[0].place])


def read_clock(plan: Plan, values: dict[Column, np.ndarray], notes: list[str]) -> Clock | None:
    """Takes the clock's columns out of `values`. None if there is no clock, or a useless one beside a timer."""
    if not (columns := plan["clock"] or plan["date"]):
        return None
    written, is_alone = values.pop(column := columns[0]), not (plan["time"] or plan["step_time"])
    in_day_s = [values.pop(face) for face in plan["time_of_day"]]
    if column.spelling == "number":
        written = written + in_day_s[0] if in_day_s else written  # beside a spreadsheet's number of the day
        first_s, is_sheet = written[np.argmax(~np.isnan(written))], column.scale == DAY_S
        return Clock(np.round(written - first_s, 3 if is_sheet else 6), first_s - is_sheet * _UNIX_SHEET_DAY * DAY_S)
    readings = clock_readings(np.column_stack([written[:, 0], in_day_s[0]]) if in_day_s else written)
    order, (midnight_s, seconds) = next(iter(readings.items()), ("", (0, np.array([np.nan]))))
    if is_alone and np.isnan(seconds).any():
        advice = "Write them as 2024-01-31, or name another column with --columns time=NAME."
        raise ColumnError(f"{column} holds dates that do not exist, or mixes their spellings. {advice}")
    if is_alone and any(not np.array_equal(other, seconds) for _, other in readings.values()):
        notes.append(f"read its dates {order}, which makes the test shortest")
    # Within one day, 01/02/2024 does not show its month. Six digits alone are seldom year first.
    is_sure = len({start_s for name, (start_s, _) in readings.items() if name != "year first"}) < 2
    return Clock(seconds, midnight_s if is_sure or np.ptp(seconds // DAY_S) else np.nan) if readings else None


def rough_time(plan: Plan, values: dict[Column, np.ndarray]) -> np.ndarray:
    """The time as it is logged: it may still wrap, start again, or be in another unit."""
    timers = plan["time"] or plan["step_time"]
    clock = None if timers else read_clock(plan, dict(values), [])
    return clock.seconds if clock else values[timers[0]]

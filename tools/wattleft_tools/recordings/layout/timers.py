"""Which columns tell the time, and in what way: by what they hold, since their labels mislead."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from wattleft_tools.recordings.common.habits import DAY_S, SECONDS, TIME_ROLES, squash, words_of
from wattleft_tools.recordings.common.refusals import ColumnError
from wattleft_tools.recordings.decoding.fields import numbers, spelling
from wattleft_tools.recordings.layout.labels import BARE, Column, Plan

EPOCH_S = (6e8, 5e9)  # 1989 to 2128
SHEET_DAYS = (32_000, 84_000)


def choose_timers(columns: Sequence[Column], sample: Mapping[int, pl.Series], mark: str) -> Plan:
    """At most one column for each way of telling the time, and only those that are needed."""
    found: Plan = {role: [] for role in (*TIME_ROLES, "date", "time_of_day")}
    rounded = [column for column in columns if _lost_digits(sample[column.place], mark)]
    for role, column in filter(
        None, (_as_timer(one, sample[one.place], mark) for one in columns if one not in rounded)
    ):
        found[role].append(column)
    faces = [column for column in found["time"] if column.spelling == "duration" and column.rank >= 2]
    if found["date"] and faces and not found["time_of_day"]:
        found["time"].remove(faces[0])
        found["time_of_day"] = faces
    if found["clock"]:
        found["date"] = found["time_of_day"] = []
    elif not found["time_of_day"]:
        found["clock"], found["date"] = [column for column in found["date"] if column.spelling == "number"], []
    elif not found["date"]:
        timers = [column for column in found["time"] if not column.is_doubtful()]
        found["time"], found["time_of_day"] = timers or found["time_of_day"], []
    if any(column.chosen for column in found["clock"]):
        found["time"] = found["step_time"] = []
    if found["clock"] or found["date"]:
        found["time"] = [column for column in found["time"] if not column.is_doubtful()]
    if found["time"]:
        found["step_time"] = []
    elif len(found["clock"]) > 1 and not any(column.chosen for column in found["clock"]):
        ticks = [sample[column.place].n_unique() for column in found["clock"]]
        if max(ticks) > 1.25 * ticks[0]:  # a date to the minute, beside one to the second
            found["clock"] = [found["clock"][int(np.argmax(ticks))]]
    if rounded and (rounded[0].chosen or all(one.is_doubtful() for timers in found.values() for one in timers)):
        example = sample[rounded[0].place].drop_nulls()[0]
        cause = f"{rounded[0]} has lost its digits, as when a spreadsheet rounds a Unix time to {example}"
        raise ColumnError(f"{cause}. Use the file as it was before that, or export it again.")
    # Beside a date, 14:05 is in hours and minutes.
    found["time_of_day"] = [face._replace(scale=face.scale or 60) for face in found["time_of_day"]]
    return {role: timers[:1] for role, timers in found.items()}


def _as_timer(column: Column, fields: pl.Series, mark: str) -> tuple[str, Column] | None:
    """Its role by what it holds: `Time` can be a clock, and `Timestamp` a count of seconds."""
    role = column.role
    if (written := spelling(fields, mark)) is None:
        return None
    column = column._replace(spelling=written)
    if written in ("stamp", "date"):
        return "clock" if written == "stamp" else "date", column
    if written == "duration":
        return "time_of_day" if role == "clock" else role, _as_face(column, fields)
    if column.scale is None and words_of(column.label)[:1] == ["ms"]:  # the unit comes first, as in `ms_today`
        column = column._replace(unit="ms", scale=SECONDS["ms"])
    counts = numbers(fields, mark, SECONDS)
    # Time runs one way. A label such as `T`, `Thr` or `Tmin` may well head a temperature or a throttle.
    steps = np.diff(counts)
    fewer, more = sorted((int((steps > 0).sum()), int((steps < 0).sum())))
    advances = len(steps) < 3 or (more > 3 * fewer and (not column.is_doubtful() or more > 0.3 * len(steps)))
    if column.rank >= BARE and not advances:
        return None
    early, size = np.nanquantile(counts, (0.1, 0.5))
    if role == "step_time" or (role == "time" and column.scale is not None):
        return role, column
    is_named_date = role == "clock" and "date" in squash(column.label)
    if SHEET_DAYS[0] < size < SHEET_DAYS[1] and (is_named_date or (not column.scale and _steps_as_days(counts))):
        return "clock" if (counts % 1 > 0).any() else "date", column._replace(scale=DAY_S)
    scales = [scale for scale in (1, 1e-3, 1e-6, 1e-9) if EPOCH_S[0] < size * scale < EPOCH_S[1]]
    from_the_start = early < 0.9 * size  # it counts from the start of the log, in some small unit
    return ("clock", column._replace(scale=scales[0])) if scales and not from_the_start else ("time", column)


def _as_face(column: Column, fields: pl.Series) -> Column:
    """Two numbers are parsed as m:ss, so h:mm has a scale of 60. It has none while nothing says which."""
    is_whole = fields.str.contains(r"(?i):.*(?::|[ap]\.?m?\.?$)").any()
    if column.settled and not is_whole:
        return column._replace(scale=60 if column.scale == 3600 else 1)
    if is_whole or fields.str.contains(r":.*[.,]").any():
        return column._replace(scale=1, settled=False)
    stated = re.search(r"(?i)\b(?:(h+:m+)|m+:s+)\b(?!:)", column.label)
    return column._replace(scale=(60 if stated[1] else 1) if stated else None, settled=False)


def _steps_as_days(counts: np.ndarray) -> bool:
    """Whether 45355.9965 is a spreadsheet's day. As seconds, the rows would be too close, or at no round pace."""
    steps = np.abs(np.diff(counts[~np.isnan(counts)]))
    if not steps.any():
        return False
    usual = steps[steps <= 3 * np.median(steps[steps > 0])].mean()
    in_ms, in_minutes = (abs(step / max(round(step), 1) - 1) < 0.005 for step in (1000 * usual, DAY_S / 60 * usual))
    return bool(not in_ms and usual < (0.05 if in_minutes else 0.002))


def _lost_digits(fields: pl.Series, mark: str) -> bool:
    """Whether these are Unix times of which only the first digits are left, so that most rows repeat the last."""
    counts = numbers(fields.drop_nulls(), mark)
    if not len(counts := counts[counts > EPOCH_S[0]]) or not any(
        EPOCH_S[0] < counts[0] * scale < EPOCH_S[1] for scale in (1, 1e-3, 1e-6, 1e-9)
    ):
        return False
    is_round = all(float(f"{count:.6e}") == count for count in counts)
    return is_round and 2 * len(np.unique(counts)) <= len(counts)

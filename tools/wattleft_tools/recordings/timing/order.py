"""A time that goes back or leaps: parts in the wrong order, wraps, restarts, glitches and clock changes."""

import numpy as np

from wattleft_tools.recordings.common import fillers
from wattleft_tools.recordings.common.habits import DAY_S
from wattleft_tools.recordings.common.refusals import FileError, counted
from wattleft_tools.recordings.rows import UNIX_S, Table
from wattleft_tools.recordings.rows.streams import usual_step_s

# A counter that wraps, or a clock that is put back, falls by just this much.
_WRAPS_S = {DAY_S: "at midnight", 3600: "by an hour", 2**32 / 1000: "as a 32-bit counter", 2**30 / 1000: "as ticks do"}
_GLITCH_ROWS = 3
_HOUR_S, _BOOT_S = 3600, 600
_UNSET_BEFORE = np.datetime64("2001-01-01")
_SPRING_MONTHS = (3, 4, 9, 10)  # of either hemisphere
_LATEST_CHANGE_H = 3


def date_order(table: Table, clock_s: np.ndarray, timer: np.ndarray | None) -> np.ndarray | None:
    """The rows in order of their dates, if parts of the log were joined in another. None if they stay as they are."""
    if UNIX_S not in table.values or np.isnan(clock_s).any() or not (np.diff(clock_s) < 0).any():
        return None
    key_s = fillers.held(np.where(_glitches(clock_s), np.nan, clock_s))  # a glitch stays beside its neighbour
    steps_s, usual_s = np.diff(key_s), usual_step_s(key_s)
    falls = np.flatnonzero(steps_s < 0)
    if not len(falls) or (timer is not None and (np.diff(timer)[falls] > 0).any()):  # the clock was put back
        return None
    order = np.argsort(key_s, kind="stable")
    seams = np.flatnonzero(np.diff(order) != 1)
    overlap = len(seams) > 2 * len(falls)
    if not overlap and (np.diff(key_s[order])[seams] <= 3 * usual_s).all():
        return order
    wraps = [_is_ordinary(steps_s[falls] + wrap_s, usual_s, wrap_s) for wrap_s in _WRAPS_S]
    if np.any([*wraps, _is_unset(table.values[UNIX_S][falls + 1])]):
        return None
    if overlap:  # each part then stays whole, and the stretch that it repeats is dropped later
        starts = np.append(0, falls + 1)
        order = np.argsort(np.repeat(key_s[starts], np.diff(starts, append=len(key_s))), kind="stable")
    return order if (np.diff(order) != 1).any() else None


def without_spring_hour(table: Table, time_s: np.ndarray, local_s: np.ndarray) -> np.ndarray:
    """Close the hour that a local clock skips in spring. `local_s` counts from some midnight, or is Unix time."""
    steps_s = np.diff(time_s)
    leaps = np.flatnonzero(steps_s > _HOUR_S)
    if not len(leaps := leaps[_is_ordinary(steps_s[leaps] - _HOUR_S, usual_step_s(time_s), _HOUR_S)]):
        return time_s
    hours = local_s[leaps + 1] // _HOUR_S  # in which the clock lands
    is_change = (hours - local_s[leaps] // _HOUR_S == 2) & (hours % 24 <= _LATEST_CHANGE_H + 1)
    days = np.nan_to_num(hours // 24).astype("datetime64[D]")
    is_change &= np.isin(days.astype("datetime64[M]").astype(int) % 12 + 1, _SPRING_MONTHS)
    is_change &= np.is_busday(days, weekmask="Sun")
    if is_change.any():
        table.notes.append(
            f"its clock goes forward by an hour on {days[is_change][0]}, for summer time; closed the gap"
        )
    if not is_change.all():
        leap = f"its clock leaps by an hour after {time_s[leaps[~is_change][0]]:.10g} s"
        table.notes.append(f"{leap}; took it for a gap in the log, not for a change to summer time")
    return np.round(time_s - _HOUR_S * np.searchsorted(leaps[is_change], np.arange(len(time_s))), 6)


def straightened(table: Table, time_s: np.ndarray, clock_s: np.ndarray | None, *, by_dates: bool) -> np.ndarray:
    """Count on where the time wraps or starts again, and drop the rows in which it still goes back.

    `clock_s` is the clock beside a timer. `by_dates` says that the time is itself a clock's with dates.
    """
    notes, per_step = table.notes, bool(table.plan["step_time"])
    if not per_step and not (np.diff(time_s) < 0).any():
        return time_s
    rows = np.arange(len(time_s))
    if not (per_step := per_step or (not by_dates and _restarts_often(time_s))):
        rows = rows[~_glitches(time_s)]
    kept_s = time_s[rows]
    steps_s = np.diff(kept_s)
    falls = np.flatnonzero(steps_s < 0)
    usual_s = usual_step_s(kept_s)
    added_s = np.zeros(len(steps_s))
    for wrap_s, how in _WRAPS_S.items():
        wrapped = _is_ordinary(steps_s[falls] + wrap_s, usual_s, wrap_s)
        if wrapped.any() and (wrapped.all() or not per_step):
            added_s[falls[wrapped]] = wrap_s
            notes.append(f"its time goes back {how}; counted on")
            falls, per_step = falls[~wrapped], False
    restarts = falls if per_step else falls[kept_s[falls + 1] < 0.5 * kept_s[falls]]
    if by_dates:  # these cannot start again, unless the clock lost its setting
        restarts = falls[_is_unset(table.values[UNIX_S][rows[falls + 1]])]
    added_s[restarts] = np.clip(kept_s[restarts + 1], 0, None if per_step else usual_s) - steps_s[restarts]
    if clock_s is not None:
        ticks_s = np.diff(clock_s[rows])
        grain_s = 60 if (np.nan_to_num(ticks_s) % 60 == 0).all() else 1
        # Step time is blind to pauses, and to a step that ends before the next one's first row is due.
        doubted = np.arange(len(steps_s)) if per_step else restarts
        late = doubted[ticks_s[doubted] > steps_s[doubted] + added_s[doubted] + grain_s + 1]
        added_s[late] = ticks_s[late] - steps_s[late]
    if len(restarts):
        how = "by the clock" if clock_s is not None else "end to end"
        notes.append(f"its time starts again {counted(len(restarts), 'time')}; joined the parts {how}")
    kept_s = np.round(kept_s + np.concatenate([[0], np.cumsum(added_s)]), 6)
    reached_s = np.maximum.accumulate(kept_s)
    onward = kept_s >= reached_s - 1e-5  # what is left repeats a stretch that was logged already
    rows, kept_s = rows[onward], reached_s[onward]
    if lost := len(time_s) - len(rows):
        first_s = time_s[np.argmax(np.diff(time_s) < 0)]
        if lost > max(0.2 * len(time_s), _GLITCH_ROWS):
            advice = "Sort it, keep one cell's rows (--columns rows=COLUMN:VALUE), or name another column as the time."
            raise FileError(f"is not in time order: {counted(lost)} go back, first after {first_s:.10g} s. {advice}")
        notes.append(f"dropped {counted(lost)}: time steps back ({'first ' * (lost > 1)}after {first_s:.10g} s)")
    table.keep(rows)
    return kept_s


def _is_ordinary(steps_s: np.ndarray, usual_s: float, leap_s: float) -> np.ndarray:
    """Whether what is left of these steps, once a leap is taken out, is like any other."""
    return (steps_s > 0) & (steps_s <= min(3 * usual_s, leap_s / 4))


def _is_unset(unix_s: np.ndarray) -> np.ndarray:
    """A clock that has lost its power starts at a New Year, or long ago."""
    moments = np.nan_to_num(unix_s).astype("datetime64[s]")
    is_new_year = (moments - moments.astype("datetime64[Y]")).astype(int) < _BOOT_S
    return ~np.isnan(unix_s) & (is_new_year | (moments < _UNSET_BEFORE))


def _restarts_often(time_s: np.ndarray) -> bool:
    """Step time can go by the plain name `Time`: it falls to near nothing again and again, and climbs from there."""
    falls = np.flatnonzero(np.diff(time_s[:-1]) < 0)
    lasting = (time_s[falls + 1] < 0.5 * time_s[falls]) & (time_s[falls + 2] < time_s[falls])
    lasting &= time_s[falls + 1] < time_s[np.maximum(falls - 1, 0)]
    return bool(lasting.sum() >= max(3, len(falls) / 2))


def _glitches(time_s: np.ndarray) -> np.ndarray:
    """Short runs of rows whose time leaps away, after which it goes on from where it was."""
    bad = np.zeros(len(time_s), bool)
    last = len(time_s) - 1
    falls = np.flatnonzero(np.diff(time_s) < 0)  # the row before each fall
    for rows in range(1, _GLITCH_ROWS + 1):
        after, before = np.minimum(falls + rows + 1, last), np.maximum(falls - rows, 0)
        depth_s = time_s[falls] - time_s[falls + 1]
        dip = (time_s[after] >= time_s[falls]) & (time_s[after] - time_s[after - 1] > depth_s / 2)
        dip |= falls + 1 == last
        spike = ~dip & (time_s[falls + 1] >= time_s[before]) & (time_s[before + 1] - time_s[before] > depth_s / 2)
        for offset in range(rows):
            bad[np.minimum(falls[dip] + 1 + offset, last)] = True
            bad[np.maximum(falls[spike] - offset, 0)] = True
        falls = falls[~dip & ~spike]
    return bad

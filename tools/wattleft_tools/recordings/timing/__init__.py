"""Stage 4: seconds that never run backwards, and the units of time and current, which the charge ties together.

The unit of time is checked against a clock, or else against the Ah counter. With neither, the charge must be one that a
battery can move: a column with no unit is in seconds if that fits, and in ms if only that fits. An absurd duration is
refused even if the label states its unit, unless --columns states it too. With no current, only the pace is checked.

A current with no unit is in A. It is in mA if the counter shows that, or if it is whole numbers beside a voltage in mV.
"""

from datetime import UTC, datetime, timedelta

import numpy as np

from wattleft_tools.recordings.common import fillers, physics
from wattleft_tools.recordings.common.habits import DAY_S
from wattleft_tools.recordings.common.refusals import ColumnError
from wattleft_tools.recordings.layout.labels import Column
from wattleft_tools.recordings.layout.timers import EPOCH_S
from wattleft_tools.recordings.rows import TIME_S, UNIX_S, Table
from wattleft_tools.recordings.rows.clocks import read_clock
from wattleft_tools.recordings.rows.streams import lasting
from wattleft_tools.recordings.timing import order

_TIME_UNITS = {"s": 1, "min": 60, "h": 3600, "d": 86400, "ms": 1e-3, "us": 1e-6, "s/60": 1 / 60, "s/3600": 1 / 3600}
_MAX_UNLABELLED_A = 300
_TRACTION_V, _MAX_TRACTION_A = 150, 2000  # no pack of such a voltage is logged in tenths of a mA
_MAX_USUAL_STEP_S = 3 * 3600
_MAX_USUAL_STEP_MS = 65_000  # more may as well be microseconds
_FEW_ROWS = 20  # which show no habit
_SLOW_STEP_S = 90  # a logger that is slower than this is set to whole minutes
_FAST_STEP_S = 0.1  # a log of the voltage alone is seldom faster
_FEWEST_CLOCK_ROWS = 12
_DIAL_MIN = 24 * 60
_OFFERED = ("us", "ms", "s", "min", "h", "d")
_NO_UNIT_FITS = "No usual unit of time mends that: check the current's unit too, or name other columns with --columns."


def settle_time(table: Table) -> None:
    """Add the column `TIME_S`. Rows that do not fit are taken out."""
    timeline = _Timeline(table)
    timeline.check_units()
    by_dates = not timeline.timers and UNIX_S in table.values
    time_s = order.straightened(table, timeline.time, timeline.clock_s, by_dates=by_dates)
    if (by_dates and not table.zone) or (timeline.is_face and 0 < time_s[0] < DAY_S):
        time_s = order.without_spring_hour(table, time_s, table.values[UNIX_S] if by_dates else time_s)
    table.values[TIME_S] = np.ascontiguousarray(time_s)


def started(table: Table) -> datetime | None:
    """The date of the first row that is left, if the log has dates."""
    unix_s = table.values.get(UNIX_S, np.empty(0))
    if not len(dated := np.flatnonzero((unix_s > EPOCH_S[0]) & (unix_s < EPOCH_S[1]))):
        return None
    since_s = table.values[TIME_S][dated[0]] - table.values[TIME_S][0]
    if since_s > EPOCH_S[0]:
        return None
    moment = datetime.fromtimestamp(0, UTC) + timedelta(seconds=round(unix_s[dated[0]] - since_s, 3))
    return moment.astimezone(table.zone) if table.zone else moment.replace(tzinfo=None)


class _Timeline:
    """`time` is the timer's, with any clock beside it as a witness; or the clock's, if there is no timer."""

    def __init__(self, table: Table) -> None:
        self.table, self.values, self.notes = table, table.values, table.notes
        self.timers = table.plan["time"] or table.plan["step_time"]
        clock_s = self._clock()
        time = table.values.pop(self.timers[0]) if self.timers else clock_s
        assert time is not None
        if self.timers and (digits_s := self._digit_clock(self.timers[0], time)) is not None:
            self.timers, time = [], digits_s
        rows: slice | np.ndarray = slice(None)
        if (time[1:] < time[:-1]).sum() > max(10 * (time[1:] > time[:-1]).sum(), 1):
            self.notes.append("its rows are newest first; reversed them")
            table.keep(rows := slice(None, None, -1))
        time, clock_s = time[rows], clock_s[rows] if self.timers and clock_s is not None else None
        dates_s, timer = (clock_s, time) if self.timers else (time, None)
        if dates_s is not None and (dated := order.date_order(table, dates_s, timer)) is not None:
            self.notes.append("its parts are not in the order of their dates; sorted them")
            table.keep(dated)
            time, clock_s = time[dated], None if clock_s is None else clock_s[dated]
        self.time = time if self.timers else self._spread(np.round(time - time[0], 6))
        self.clock_s = clock_s
        self.is_face = bool(table.plan["time"]) and table.plan["time"][0].spelling == "duration"

    def _clock(self) -> np.ndarray | None:
        table = self.table
        for column in table.plan["clock"] or table.plan["date"]:
            if (digits_s := self._digit_clock(column, table.values[column])) is not None:
                del table.values[column]
                return digits_s
        if not (clock := read_clock(table.plan, table.values, self.notes)):
            return None
        table.values[UNIX_S] = clock.zero_s + clock.seconds
        return clock.seconds

    def _digit_clock(self, column: Column, numbers: np.ndarray) -> np.ndarray | None:
        """Seconds from numbers such as 20240131235959, if they end in hhmmss and leap where such a clock carries."""
        if column.spelling != "number" or column.unit or column.settled or column.scale not in (None, 1):
            return None
        if len(numbers) < _FEWEST_CLOCK_ROWS or not ((numbers >= 0) & (numbers < 1e14) & (numbers % 100 < 60)).all():
            return None
        dates, hours, minutes = (numbers // 10**6).astype(np.int64), numbers // 10**4 % 100, numbers // 100 % 100
        if hours.max() > 23 or minutes.max() > 59 or (days := _days(dates)) is None:
            return None
        clock_s = (days - days[0]) * DAY_S + hours * 3600 + minutes * 60 + numbers % 100
        steps, steps_s = np.abs(np.diff(numbers)), np.abs(np.diff(clock_s))
        ordinary = (steps_s > 0) & (steps_s < 1.5 * fillers.median_of_known(steps_s[steps_s > 0]))
        stretch = steps[ordinary] / steps_s[ordinary]
        if not len(stretch) or stretch.max() <= 2 * stretch.min():
            return None
        self.notes.append(f"took {column} to be the digits of a clock, ending in hhmmss, as it leaps so")
        if dates.min() >= 10**4:  # they have a year
            self.table.values[UNIX_S], self.table.zone = clock_s + (days[0] - 1) * DAY_S, None
        return clock_s

    def _spread(self, clock_s: np.ndarray) -> np.ndarray:
        spread_s, grain_s = _between_ticks(clock_s)
        if grain_s:
            self.notes.append(f"its clock ticks only every {grain_s:g} s; spread the rows evenly between ticks")
        return spread_s

    def check_units(self) -> None:
        """Check the unit of time against the clock, or else against the Ah counter, or else by the charge."""
        is_doubtful = self.timers and not self.timers[0].settled and not self._is_witnessed(self.timers[0])
        self._check_current_unit()
        if is_doubtful and self.is_face and self.timers[0].scale is None and self._is_in_hours(self.timers[0]):
            self.notes.append(self.timers[0].assumed("h:mm (--columns time=NAME:min for m:ss)"))
            self.time, is_doubtful = self.time * 60, False
        if self.is_face and self.clock_s is None:
            self.time = self._spread(self.time)
        if is_doubtful and not self.table.own_log:
            (self._check_duration if self.table.plan["current"] else self._check_pace)(self.timers[0])
        for clock in () if self.timers else self.table.plan["clock"]:
            # A count since power-on can be as large as a Unix time.
            if clock.spelling == "number" and not clock.settled and (run := self._longest_run()).too_long():
                raise self._wrong_duration(clock, run, "if that column is a Unix time")

    def _is_witnessed(self, timer: Column) -> bool:
        """Whether the clock or the counter shows the timer's unit. If so, the time is left in seconds."""
        witness, ratio = "the clock", np.nan if self.clock_s is None else self._clock_ratio(self.clock_s)
        if np.isnan(ratio):
            witness, ratio = "the Ah counter", self._counter_ratio()
            if _near(ratio, 1e-3) and self.table.current.scale is None and timer.scale is not None:
                return False  # it is the current that is in thousandths
        unit = next((unit for unit, seconds in _TIME_UNITS.items() if _near(ratio * (timer.scale or 1), seconds)), None)
        if timer.scale is None and unit:
            self.time = np.round(self.time * _TIME_UNITS[unit], 6)
            if unit != "s":
                how = "h:mm" if timer.spelling == "duration" and unit == "min" else unit
                self.notes.append(timer.assumed(f"{how}, as {witness} shows"))
        elif unit and not _near(ratio, 1):
            advice = f"Say which is right, as in --columns 'time={timer.label}:{unit}'."
            raise ColumnError(f"by {witness}, {timer} is not in the unit that it states but in {unit}. {advice}")
        elif witness == "the clock" and not _near(ratio, 1) and len(self.time) > 100:
            self.notes.append(f"the clock runs {ratio:.3g} times as fast as {timer}; went by the latter")
        return bool(unit)

    def _clock_ratio(self, clock_s: np.ndarray) -> float:
        """Seconds on the clock for each unit of `time`, or NaN if the clock cannot tell. Pauses do not sway it."""
        steps, ticks_s = np.diff(self.time), np.diff(clock_s)
        running = (steps >= 0) & (ticks_s >= 0)
        steps, ticks_s = np.cumsum(steps[running]), np.cumsum(ticks_s[running])
        moved = np.flatnonzero(np.diff(ticks_s, prepend=0) > 0)  # from tick to tick, a coarse clock is exact too
        if len(moved) < 3:
            return np.nan
        marks = moved[np.unique(np.linspace(0, len(moved) - 1, 16).astype(int))]
        spans, spans_s = np.diff(steps[marks]), np.diff(ticks_s[marks])
        return fillers.median_of_known(spans_s[spans > 0] / spans[spans > 0])

    def _counter_ratio(self, stated_only: bool = False) -> float:
        """What the counters count for each ampere-hour of the current, or NaN if they cannot tell."""
        columns, counters = self.table.counters()
        if not columns or (columns[0].scale is None and (stated_only or self.table.current.scale not in (None, 1))):
            return np.nan
        current = self.values[self.table.current]
        steps = np.diff(_between_ticks(self.time)[0] if self.is_face else self.time)
        steady = (steps > 0) & (np.abs(np.diff(current)) < 0.1 * np.abs(current[1:]))
        steady &= np.abs(current[1:]) > 0.05 * np.abs(current).max()
        if not steady.any():
            return np.nan
        steady &= steps <= 2 * np.quantile(steps[steady], 0.9)
        counts = np.zeros(len(steps))
        for counter in counters:
            moves = np.abs(np.diff(counter))
            steady &= moves <= np.maximum(np.abs(counter[1:]), np.abs(counter[:-1]) / 2)  # not a reset
            counts += moves
        flowed_ah = np.abs(current[1:][steady]) @ steps[steady] / 3600
        return float(counts[steady].sum() / flowed_ah) if np.count_nonzero(counts[steady]) >= 3 else np.nan

    def _check_current_unit(self) -> None:
        table, column, current = self.table, self.table.current, self.values[self.table.current]
        if column.scale is not None or not current.any() or _near(ratio := self._counter_ratio(stated_only=True), 1):
            return
        is_whole, unit = (current == np.round(current)).all(), "A"
        if _near(ratio, 1e-3) or (table.cells[0].scale == 1e-3 and is_whole):
            table.values[column] = current / 1000
            unit = "mA, as the Ah counter shows" if _near(ratio, 1e-3) else "mA, like the voltage"
        elif (peak := np.abs(current).max()) > _MAX_UNLABELLED_A:
            pack_v = sum(np.nanmedian(table.values[cell]) for cell in table.cells)
            if peak > _MAX_TRACTION_A or is_whole or not pack_v > _TRACTION_V:
                advice = f"Say which: --columns 'current={column.label}:UNIT'."
                raise ColumnError(f"{column} has no unit and reaches {peak:g}, which could be A or mA. {advice}")
        self.notes.append(column.assumed(f"{unit} (--columns current=NAME:UNIT)"))

    def _longest_run(self, times: float = 1) -> physics.Run:
        """As if the time were so many times longer."""
        volts = fillers.held(self.values[self.table.cells[0]])
        return physics.Run(self.time * times, volts, self.values[self.table.current])

    def _is_in_hours(self, timer: Column) -> bool:
        """Whether 14:05 is a time of day, and not minutes and seconds. It was parsed as the latter."""
        time, steps = self.time, np.diff(self.time)
        on_dial = time.max() < _DIAL_MIN
        if on_dial and ((steps < 60 - _DIAL_MIN).any() or np.ptp(time) >= _DIAL_MIN - 10):  # all the way round
            return True
        in_minutes, in_hours = self._longest_run(), self._longest_run(60)
        if _is_usual(in_minutes) != _is_usual(in_hours):
            return _is_usual(in_hours) and (on_dial or in_minutes.too_short())
        if on_dial and time[0] < 60 and 2 * np.count_nonzero(steps) <= len(steps):
            advice = self._unit_advice(timer, {"h": 60, "min": 1})
            raise ColumnError(f"{timer} could be hours and minutes, or minutes and seconds. {advice}")
        return bool(on_dial and time[0] >= 60)  # a stopwatch starts at 0

    def _unit_advice(self, timer: Column, longer: dict[str, float]) -> str:
        """By unit, how many times longer it makes the log. Of several, none is ready to be copied."""
        lasts = {unit: lasting(np.ptp(self.time) * times) for unit, times in longer.items()}
        if len(lasts) == 1:
            unit, duration = lasts.popitem()
            return f"If it lasts {duration}, say --columns 'time={timer.label}:{unit}'."
        ways = ", ".join(f"{unit} if it lasts {duration}" for unit, duration in lasts.items())
        return f"State the unit with --columns 'time={timer.label}:UNIT': {ways}."

    def _wrong_duration(self, timer: Column, run: physics.Run, doubt: str) -> ColumnError:
        """It offers only the units in which the log can be a battery's."""
        sizes = {unit: _TIME_UNITS[unit] for unit in _OFFERED}
        if timer.spelling == "duration":  # only m:ss has another reading
            sizes = {} if timer.scale else {"min": 1, "h": 60}
        longer = {unit: size / (timer.scale or 1) for unit, size in sizes.items()}
        runs = {unit: self._longest_run(times) for unit, times in longer.items()}
        possible = {
            unit: longer[unit] for unit, other in runs.items() if not other.too_long() and not other.too_short()
        }
        advice = self._unit_advice(timer, possible) if possible else _NO_UNIT_FITS
        charge = f"{run.charge_ah:,.0f}" if run.charge_ah >= 100 else f"{run.charge_ah:.2g}"
        return ColumnError(
            f"by {timer}, it moves {charge} Ah at a stretch in {lasting(run.hours * 3600)}, {doubt}. {advice}"
        )

    def _check_pace(self, timer: Column) -> None:
        """With no current either, a time with no unit is in seconds only if loggers keep such a pace."""
        steps, is_count = np.diff(self.time), timer.spelling == "number"
        if timer.scale is not None:
            return
        usual = fillers.median_of_known(steps[steps > 0])
        may_be_ms = usual >= _SLOW_STEP_S and (round(usual) % 60 or usual > _MAX_USUAL_STEP_S or not round(usual) % 500)
        if is_count and (may_be_ms or usual < _FAST_STEP_S or _is_in_sixtieths(steps, usual)):
            units = ["ms"] if may_be_ms else ["s", "min", "h", "d"]
            advice = self._unit_advice(timer, {unit: _TIME_UNITS[unit] for unit in units})
            advice += " If they are seconds, say ':s'." * bool(may_be_ms)
            raise ColumnError(f"{timer} has no unit, and its steps of {usual:g} may not be seconds. {advice}")
        self.notes.append(timer.assumed(f"{'seconds' if is_count else 'm:ss'} (--columns time=NAME:UNIT)"))

    def _check_duration(self, timer: Column) -> None:
        """With no clock and no counter, only the charge that a battery can hold tells seconds from milliseconds."""
        run, steps = self._longest_run(), np.diff(self.time)
        if timer.scale is None:
            usual, has_habit = fillers.median_of_known(steps[steps > 0]), len(self.time) > _FEW_ROWS
            is_count = timer.spelling == "number"
            may_be_ms = is_count and usual >= 1 and not run.too_short(1e-3)
            if run.too_long() and may_be_ms and not run.unusually_long(1e-3) and usual < _MAX_USUAL_STEP_MS:
                why = f"in seconds it would move {run.charge_ah:,.0f} Ah"
                self.notes.append(timer.assumed(f"ms: {why} (--columns time=NAME:UNIT)"))
                self.time = np.round(self.time / 1000, 6)
                return
            if run.too_long() or run.too_short():
                raise self._wrong_duration(timer, run, "which no battery does")
            if may_be_ms and (run.unusually_long() or (has_habit and usual >= _SLOW_STEP_S and round(usual) % 60)):
                raise self._wrong_duration(timer, run, "if that column is in seconds, but it may well be in ms")
            if is_count and has_habit and (run.unusually_short() or _is_in_sixtieths(steps, usual)):
                raise self._wrong_duration(timer, run, "if that column is in seconds, but it may be in min or h")
            self.notes.append(timer.assumed(f"{'seconds' if is_count else 'm:ss'} (--columns time=NAME:UNIT)"))
        loaded_s = steps[self.values[self.table.current][1:] != 0]
        if len(loaded_s) > 100 and (usual_s := np.median(loaded_s)) > _MAX_USUAL_STEP_S:
            raise ColumnError(
                f"by {timer}, rows under load are {usual_s / 3600:.3g} hours apart and the test "
                f"lasts {np.ptp(self.time) / DAY_S:,.0f} days, so its unit looks wrong. State it, as in "
                f"--columns 'time={timer.label}:s/3600' for values 3600 times too large, or ':s' if they are right."
            )
        if run.too_long():
            raise self._wrong_duration(timer, run, "so a unit looks wrong")


def _between_ticks(clock_s: np.ndarray) -> tuple[np.ndarray, float]:
    """Rows that share a tick of a coarse clock each get their part of it, or their current would not count.

    With the times comes the length of a tick, or 0 if the clock is fine enough.
    """
    steps_s = np.diff(clock_s)
    ticks = np.flatnonzero(np.concatenate([[True], steps_s != 0]))
    if len(ticks) > 0.8 * len(clock_s) or len(ticks) < 2:
        return clock_s, 0
    grain_s = np.abs(steps_s[steps_s != 0]).min()
    sharing = np.diff(ticks, append=len(clock_s))
    within = np.arange(len(clock_s)) - np.repeat(ticks, sharing)
    return clock_s + grain_s * within / np.repeat(sharing, sharing), grain_s


def _is_usual(run: physics.Run) -> bool:
    return not (run.too_long() or run.too_short() or run.unusually_long() or run.unusually_short())


def _near(ratio: float, size: float) -> bool:
    return 0.75 < ratio / size < 1.33


def _is_in_sixtieths(steps: np.ndarray, usual: float) -> bool:
    """Whether rows come at whole seconds only if these are minutes or hours, as with steps of 0.0833."""
    regular = steps[np.abs(steps - usual) <= 0.3 * usual]
    if not 0 < usual < 1 or len(regular) < _FEW_ROWS:
        return False
    step = regular.mean()
    is_whole = [abs(size / max(round(size), 1) - 1) < 0.002 for size in step * np.array([60, 3600, 100, 1000])]
    return (is_whole[0] and not is_whole[2]) or (step < 0.01 and is_whole[1] and not is_whole[3])


def _days(dates: np.ndarray) -> np.ndarray | None:
    """From nothing, DD, MMDD, YYMMDD or YYYYMMDD."""
    if dates.max() <= 31:
        return dates
    years, months, days = dates // 10**4, dates // 100 % 100, dates % 100
    if not ((months >= 1) & (months <= 12) & (days >= 1) & (days <= 31)).all():
        return None
    if not years.any():
        years = np.cumsum(np.trunc(np.diff(months, prepend=months[0]) / -7)).astype(np.int64)
        leap_days = np.flatnonzero(dates == 229)
        years += 2004 - years[leap_days[0]] if len(leap_days) else 2002
    years = np.where(years < 100, years + 2000, years)
    firsts = ((years - 1970) * 12 + months - 1).astype("datetime64[M]").astype("datetime64[D]")
    return firsts.astype(np.int64) + days

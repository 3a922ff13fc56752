"""Rows from a history of states, as Home Assistant keeps it. A state holds from its stamp until the next.

A recording's current holds over the interval that ends at its row. So each row has the states just before its time.

Each entity is a column, and the entities of one poll make one row. Time in which one that is needed is `unavailable` or
`unknown` is left out. An export has no units, so a temperature is taken to be in degC unless it is mostly above 55.

For what is older than the recorder keeps, usually ten days, there are hourly means, which keep only the net charge.
Home Assistant has stamped them at the hour's end since October 2025. Those of an older one are read an hour early.
"""

from collections.abc import Sequence

import numpy as np

from wattleft_tools.recordings.common import fillers
from wattleft_tools.recordings.common.refusals import counted
from wattleft_tools.recordings.layout.labels import Column
from wattleft_tools.recordings.rows import TIME_S, Table
from wattleft_tools.recordings.rows.streams import FLOWS, Stream, lasting, polls, usual_step_s, whole_rows

_HOURLY = Column(-1, "", "hourly")  # whether a row is made of hourly means
_HOUR_S = 3600
_POLL_S = 1  # the longest pause within a poll
_STEADY_STEP_S = (60, 900)  # the least and the most, between the rows that show a steady state
_LAST_STEP_S = 0.01  # for which the last states hold: the shortest step that the gauge supports
_MOST_ROWS, _MOST_VALUES = 2_000_000, 20_000_000  # to bound the memory, whatever the stamps
_SILENT_S = 1800  # under load, some reading changes sooner than this
_LOADED = 0.1  # of the highest usual current
_MOST_USUAL_C = 55  # a battery that is mostly warmer is read in degF


def rows_of_states(
    streams: dict[Column, Stream], needed: Sequence[Column], notes: list[str]
) -> tuple[np.ndarray, dict[Column, np.ndarray]]:
    """Each row's time, and its values. NaN in a stream ends the state before it."""
    means = {column: _hourly_means(stream) for column, stream in streams.items()}
    streams = {column: _means_as_states(stream, means[column]) for column, stream in streams.items()}
    means_end_s = max((means[column].time_s.max(initial=-np.inf) for column in needed), default=-np.inf)
    poll_s = np.union1d(polls(streams.values(), _POLL_S)[0], [means_end_s] if means_end_s > -np.inf else [])
    # Each state counts from the start of its poll, so that no row mixes two polls.
    for column, stream in streams.items():
        streams[column] = stream._replace(time_s=poll_s[np.searchsorted(poll_s, stream.time_s, "right") - 1])
    flows = [stream for column, stream in streams.items() if column.role in FLOWS]
    if means_end_s > -np.inf and flows and not (flows[0].values < 0).any():  # a word has no mean to give its sign
        signs = [one for one in streams if one.role == "state" and np.isin((-1, 1), streams[one].values).all()]
        needed = [*needed, *signs[:1]]
    row_s = _row_times(poll_s, flows, means_end_s, min(_MOST_ROWS, _MOST_VALUES // len(streams)), notes)
    known, absent = whole_rows({column: _before(streams[column], row_s) for column in needed})
    if (away_s := np.diff(row_s)[~known[1:]].sum()) > 2 * _POLL_S:
        notes.append(f"left out {lasting(away_s)} in which an entity had no value, most often {absent}")
    row_s = row_s[known & ~_is_silent(row_s, poll_s[poll_s > means_end_s], flows, notes)]
    if (hours := (means_end_s - row_s[0]) / _HOUR_S) > 0:
        notes.append(f"its first {hours:,.0f} h are hourly means, which hide peaks, rests and the cut-off")
    values = {_HOURLY: row_s <= means_end_s}
    for column, stream in streams.items():
        values[column] = (
            _mean_flow(stream, row_s) if column.role in FLOWS else _levels(column, stream, means[column], row_s)
        )
        is_unitless = column.role == "temperature" and not column.unit
        if is_unitless and fillers.median_of_known(values[column]) > _MOST_USUAL_C:
            notes.append(column.assumed("degF (--columns temperature=NAME:C)"))
            values[column] = ((values[column] - 32) / 1.8).round(3)
    return row_s, values


def means_until_s(table: Table) -> float:
    """The time of the last row that is made of hourly means."""
    return (
        float(table.values[TIME_S][table.values[_HOURLY]].max(initial=-np.inf)) if _HOURLY in table.values else -np.inf
    )


def _hourly_means(stream: Stream) -> Stream:
    """The statistics at its start. Nothing marks them but their stamps, each at the very end of an hour."""
    is_mean = (np.round(stream.time_s, 3) % _HOUR_S == 0) & (np.diff(stream.time_s, prepend=-np.inf) > 0)
    count = int(np.argmin(np.append(is_mean & ~np.isnan(stream.values), False)))
    count *= bool((np.round(np.diff(stream.time_s[:count])) == _HOUR_S).any())  # an export often starts on the hour
    return Stream(stream.time_s[:count], stream.values[:count])


def _means_as_states(stream: Stream, means: Stream) -> Stream:
    """A mean holds from the start of its hour. Where the next hour is missing, nothing is known."""
    if not (count := len(means.time_s)):
        return stream
    time_s = np.concatenate([means.time_s - _HOUR_S, stream.time_s[count:]])
    following_s = np.append(time_s, np.inf)[1 : count + 1]
    ends = np.flatnonzero(following_s >= means.time_s + _HOUR_S - _POLL_S)
    return Stream(np.insert(time_s, ends + 1, means.time_s[ends]), np.insert(stream.values, ends + 1, np.nan))


def _row_times(poll_s: np.ndarray, flows: list[Stream], means_end_s: float, most: int, notes: list[str]) -> np.ndarray:
    """A row at each poll, and more while nothing changes, since the gauge takes a long step for a gap."""
    row_s = np.append(poll_s, poll_s[-1] + _LAST_STEP_S)
    step_s = max(float(np.clip(2 * usual_step_s(poll_s), *_STEADY_STEP_S)), 2 * np.ptp(row_s) / most)
    if len(row_s) > most:
        step_s = max(_STEADY_STEP_S[0], 2 * np.ptp(row_s) / most)
        changes_s = np.unique(np.concatenate([row_s[:1], *(flow.time_s for flow in flows)]))
        row_s = np.union1d(changes_s[:: len(changes_s) // most + 1], row_s[-1:])
        notes.append(f"its entities change at {counted(len(poll_s), 'time')}; took fewer rows, with the same charge")
    # The gauge would take more rows of one mean for more evidence.
    steps_s = np.where(row_s[:-1] < means_end_s, max(_HOUR_S / 2, step_s), step_s)
    parts = np.ceil(np.diff(row_s) / steps_s).astype(np.int64)
    places = np.concatenate([[0], np.cumsum(parts)])
    return np.interp(np.arange(places[-1] + 1), places, row_s)


def _before(stream: Stream, row_s: np.ndarray) -> np.ndarray:
    """The state just before each time; in the first row, the state that begins there."""
    return stream.at(np.maximum(np.nextafter(row_s, -np.inf), row_s[0] if row_s[0] <= stream.time_s[0] else -np.inf))


def _levels(column: Column, stream: Stream, means: Stream, row_s: np.ndarray) -> np.ndarray:
    values = _before(stream, row_s)
    if len(means.time_s) and column.role != "state":  # a voltage moves within the hour, and has its mean half way
        middles_s = np.append(means.time_s[0] - _HOUR_S, means.time_s) - _HOUR_S / 2
        levels = np.append(2 * means.values[0] - means.values[1], means.values)  # the first hour follows the second
        within = (row_s <= middles_s[-1]) & ~np.isnan(values)
        values[within] = np.interp(row_s[within], middles_s, levels).round(6)
    return values


def _mean_flow(stream: Stream, row_s: np.ndarray) -> np.ndarray:
    """The state itself, or where rows between were left out, its mean over the time in which it was known."""
    values = _before(stream, row_s)
    mixed = np.searchsorted(stream.time_s, row_s[1:]) > np.searchsorted(stream.time_s, row_s[:-1], "right")
    time_s = np.append(stream.time_s, row_s[-1] + _HOUR_S if row_s[-1] >= stream.time_s[-1] else stream.time_s[-1])
    moved, known_s = (
        np.diff(np.interp(row_s, time_s, np.append(0, np.cumsum(rate * np.diff(time_s)))))
        for rate in (np.nan_to_num(stream.values), ~np.isnan(stream.values))
    )
    mixed &= (known_s > 0) & (np.diff(row_s) <= _SILENT_S)  # after a gap, the gauge needs the load of that moment
    values[1:][mixed] = (moved[mixed] / known_s[mixed]).round(6)
    return values


def _is_silent(row_s: np.ndarray, poll_s: np.ndarray, flows: list[Stream], notes: list[str]) -> np.ndarray:
    """The rows in which a load seems to last only because nothing was recorded, as when the recorder was off."""
    steps_s = np.diff(poll_s)
    if not flows or not len(steps_s):
        return np.zeros(len(row_s), bool)
    sizes = np.abs(np.nan_to_num(flows[0].at(poll_s[:-1])))
    loaded = sizes > _LOADED * np.quantile(sizes, 0.99)
    if not loaded.any():
        return np.zeros(len(row_s), bool)
    silent = loaded & (steps_s > max(_SILENT_S, 10 * np.quantile(steps_s[loaded], 0.9, method="lower")))
    if silent.any():
        notes.append(f"left out {lasting(steps_s[silent].sum())} under load in which nothing at all was recorded")
    return np.concatenate([[False], silent, [False]])[np.searchsorted(poll_s, row_s)]

"""Read a long table as a wide one, whose labels are its names."""

import unicodedata
from collections.abc import Sequence

import numpy as np
import polars as pl

from wattleft_tools.recordings.common.habits import TRAVEL
from wattleft_tools.recordings.common.refusals import FileError, check_memory, check_size, counted
from wattleft_tools.recordings.decoding.frames import NamedFrame
from wattleft_tools.recordings.decoding.text import split_block, split_line
from wattleft_tools.recordings.layout import find_table
from wattleft_tools.recordings.layout.columns import Layout
from wattleft_tools.recordings.layout.labels import Choices, Column, parse_choices
from wattleft_tools.recordings.layout.long import LongLayout
from wattleft_tools.recordings.rows import Table, blocks_shown, groups, history, holding, is_unread
from wattleft_tools.recordings.rows.clocks import read_clock, zone_of
from wattleft_tools.recordings.rows.streams import Stream, polls

_MOST_NAMES = 1999  # with the time, as many columns as a wide table may have
_ROW_BYTES = 150
_SPREAD_ROWS, _RUN_ROWS, _HEAD_VALUES = 200, 3000, 300_000  # of the wide table's head
_NO_VALUE = ["unavailable", "unknown"]
_ONE_DEVICE = "Keep one device's rows with --columns rows=COLUMN:VALUE"
_BETWEEN = "\x1f"  # the parts of a name

_Readings = dict[str, tuple[np.ndarray, pl.Series]]  # by label: times in order, and the values as they are written


def read_long(name: str, long: LongLayout, choices: Choices, extra: Sequence[str]) -> Table:
    """`name` is for the progress bar."""
    notes: list[str] = []
    timer, readings = _readings(name, long, choices, notes)
    layout = find_table([_head(timer, readings).source()], choices | parse_choices("time=1:s"), extra)[0]
    plan, layout.notes = layout.plan, notes + layout.notes
    plan |= {role: [] for role in long.timers}
    streams, needed = _streams(layout, readings), [*(plan["cells"] or plan["voltage"]), *plan["current"]]
    del readings
    travel = {column: streams.pop(column) for column in layout.in_roles(*TRAVEL)}
    if long.holds_states and timer.scale:
        row_s, values = history.rows_of_states(streams, needed, layout.notes)
    else:
        row_s, values = _sampled_rows(streams, needed, layout.notes, in_seconds=bool(timer.scale))
    for column, stream in travel.items():
        limit_s = np.inf if long.holds_states else holding.limit_s(stream, in_seconds=bool(timer.scale))
        values[column] = stream.at(row_s, limit_s)
    table = Table(layout, values | {timer: row_s})
    plan[timer.role], table.zone = [timer], zone_of(long.timers, long.sample)
    table.blank_fillers()
    return table


def _sampled_rows(
    streams: dict[Column, Stream], needed: list[Column], notes: list[str], *, in_seconds: bool
) -> tuple[np.ndarray, dict[Column, np.ndarray]]:
    for column in needed:
        time_s, values = streams[column]
        if ((np.diff(time_s) == 0) & (np.diff(values) != 0)).sum() > 0.05 * len(values):
            advice = f"{_ONE_DEVICE}, or export finer times."
            raise FileError(f"has several values of {column} for the same time. {advice}")
    _, row_s = polls(streams.values())
    if len(row_s) > 2 * max(len(stream.time_s) for stream in streams.values()):  # they come in turn, not in polls
        row_s = np.unique(streams[needed[-1]].time_s)
    check_size(rows=len(row_s), columns=len(streams))
    check_memory(len(row_s) * (_ROW_BYTES + 16 * len(streams)), f"its {counted(len(row_s), 'time')}")
    kept, filled = holding.held(streams, row_s, needed, notes, in_seconds=in_seconds)
    return row_s[kept], filled


def _streams(layout: Layout, readings: _Readings) -> dict[Column, Stream]:
    """Only the names that have a role are parsed, so the others add no rows."""
    by_place = dict(enumerate(readings.values(), 1))
    return {
        column: Stream(by_place[column.place][0], column.parse({column.place: by_place[column.place][1]}, layout.mark))
        for columns in layout.plan.values()
        for column in columns
    }


def _head(timer: Column, readings: _Readings) -> NamedFrame:
    """Rows to choose the columns by: first some from all over the log, then a run of them, which shows its steps."""
    time_s = max((time_s for time_s, _ in readings.values()), key=len)
    run = min(_RUN_ROWS, _HEAD_VALUES // len(readings))
    first = max(len(time_s) - run, 0) // 2
    row_s = np.append(time_s[:: len(time_s) // _SPREAD_ROWS + 1], time_s[first : first + run])
    columns = {timer.label: pl.Series(np.arange(len(row_s)))}
    for label, (times_s, written) in readings.items():
        if (is_value := written.is_not_null()).any():
            times_s, written = times_s[is_value.to_numpy()], written.filter(is_value)
        columns[label] = written.gather(np.maximum(np.searchsorted(times_s, row_s, "right") - 1, 0))
    return NamedFrame(pl.DataFrame(columns), "")


def _readings(name: str, long: LongLayout, choices: Choices, notes: list[str]) -> tuple[Column, _Readings]:
    """The column that their times stand for, and the readings."""
    table, times = _read(name, long, choices, notes)
    timer = (long.timers["time"] or long.timers["step_time"] or long.timers["clock"] or long.timers["date"])[0]
    if long.timers["time"] or long.timers["step_time"]:
        timer, time_s, is_dated = timer._replace(role="time"), times[timer], False
    else:
        clock = read_clock(long.timers, times, notes)
        assert clock
        role = "time" if np.isnan(clock.zero_s) else "clock"
        timer = timer._replace(role=role, spelling="number", scale=1, settled=True)
        time_s, is_dated = clock.seconds + np.nan_to_num(clock.zero_s), True
    written = table["name"].unique(maintain_order=True).to_list()
    labels = pl.col("name").replace_strict(written, _labels(long, timer, written), return_dtype=pl.Categorical)
    parts = table.with_columns(labels, time_s=time_s).partition_by("name", as_dict=True, include_key=False)
    readings = {}
    for (label,), part in parts.items():
        steps_s = np.diff(part["time_s"].to_numpy())
        if (steps_s < 0).any() and (steps_s > 0).any() and not is_dated:
            cause = f"{timer} goes back among the rows of '{label}'"
            raise FileError(f"is not in time order: {cause}. {_ONE_DEVICE}, or sort it.")
        if (steps_s < 0).any():
            part = (part.reverse() if (steps_s <= 0).all() else part).sort("time_s", maintain_order=True)
        readings[label] = part["time_s"].to_numpy(), part["value"]
    return timer, readings


def _read(
    name: str, long: LongLayout, choices: Choices, notes: list[str]
) -> tuple[pl.DataFrame, dict[Column, np.ndarray]]:
    """Each row's name and value, and its timers."""
    timers = [column for columns in long.timers.values() for column in columns]
    needed = long.timers["time"] or long.timers["step_time"] or timers
    choice = groups.Choice(long.header, choices) if "rows" in choices else None
    places = [long.value, *long.naming, *(timer.place for timer in needed), *([choice.place] if choice else [])]
    parts, times, names = [], [], set()
    above, count, undated = long.first_line, 0, 0
    for text, share in blocks_shown(name, long.source, long.encoding):
        text, above = text.split("\n", above)[-1], 0
        if share >= 1 and _is_cut(text, long.separator):
            text = text[: text.rfind("\n") + 1]
            notes.append("dropped 1 row: cut short")
        if not text:
            continue
        fields = split_block(text, long.separator, places)
        parsed = {timer: timer.parse(fields, long.mark) for timer in needed}
        named = pl.select(pl.concat_str([fields[place].fill_null("") for place in long.naming], separator=_BETWEEN))
        part = pl.DataFrame({"name": named.to_series(), "value": fields[long.value]})
        timed = np.all([~is_unread(time) for time in parsed.values()], axis=0)
        is_row = (part["value"] != long.header[long.value]).fill_null(False).to_numpy()  # no blank line or header
        undated += int((is_row & ~timed).sum())
        timed &= choice.rows(fields) if choice else True
        part = part.filter(timed)
        times.append({timer: time[timed] for timer, time in parsed.items()})
        names |= set(part["name"].unique())
        if len(names) > _MOST_NAMES:
            raise FileError(f"has over {_MOST_NAMES:,} names in '{long.header[long.naming[-1]]}'. Export fewer.")
        parts.append(part.with_columns(pl.col("name").cast(pl.Categorical), pl.col("value").replace(_NO_VALUE, None)))
        check_size(rows=(count := count + len(part)))
        check_memory(count * _ROW_BYTES, f"its {'first ' * (share < 1)}{counted(count)}")
    if choice:
        choice.check_found()
    if not count:
        raise FileError("has a header but no rows with a time.")
    if undated:
        notes.append(f"dropped {counted(undated)}: no value in {needed[0]}")
    return pl.concat(parts), {timer: np.concatenate([time.pop(timer) for time in times]) for timer in needed}


def _is_cut(text: str, separator: str) -> bool:
    """Whether the last line has no end, and its fields stop short of those above."""
    *above, last = (split_line(line, separator) for line in text.rsplit("\n", 20)[1:] or [""])
    if text.endswith("\n") or not above or not last:
        return False
    return (len(last), len(last[-1])) < min((len(row), len(row[-1]) if row else 0) for row in above)


def _labels(long: LongLayout, timer: Column, names: list[str]) -> list[str]:
    """A label for each name, of the parts that tell them apart. A tag that is a bare number needs its heading."""
    split = [dict(zip(long.naming, name.split(_BETWEEN), strict=False)) for name in names]
    groups.check_tags(long.header, split)
    telling = [place for place in long.naming if len({parts[place] for parts in split}) > 1 or long.is_unit(place)]
    if not any(map(long.is_name, telling)):
        telling = [place for place in long.naming if place in telling or long.is_name(place)]

    def worded(place: int, part: str) -> str:
        return f"({part})" if long.is_unit(place) else f"{long.header[place]} {part}" if part.isdecimal() else part

    labels = (" ".join(worded(at, parts[at]) for at in telling if parts[at] not in ("", "value")) for parts in split)
    # A name that was typed in two ways is one.
    spelt = {"": "unnamed", timer.label.casefold(): f"{timer.label} (a name)"}
    return [spelt.setdefault(unicodedata.normalize("NFKC", label).casefold().strip(" .*"), label) for label in labels]

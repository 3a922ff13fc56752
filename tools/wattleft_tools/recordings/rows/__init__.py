"""Stage 3: read a table's rows into arrays, a block at a time, and account for every line left out.

A row with no time, voltage or current is dropped, unless such blanks are the table's habit: see `holding`.
"""

import threading
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import nullcontext

import numpy as np
import polars as pl

from wattleft_tools.recordings.common import fillers, habits
from wattleft_tools.recordings.common.refusals import ColumnError, FileError, check_memory, check_size, counted
from wattleft_tools.recordings.decoding.text import Source, split_block, split_line
from wattleft_tools.recordings.layout.columns import Layout
from wattleft_tools.recordings.layout.labels import NO_CURRENT, Choices, Column
from wattleft_tools.recordings.rows import groups, holding
from wattleft_tools.recordings.rows.clocks import rough_time, zone_of
from wattleft_tools.terminal import new_progress

FRAME_ROW = Column(-1, "", "row")  # each row's place in the frame that it came from
TIME_S = Column(-1, "", "seconds")  # what the next stage makes of the timers and clocks
UNIX_S = Column(-1, "", "date")  # of a log with dates. A clock that states no zone counts as if in UTC
_NO_READING = "no reading"
_BAR_FROM_BYTES = 20_000_000
_WORKING_BYTES = 120  # for each row, while time and sign are checked


class Table:
    """A stage takes a column out of `values` when it is done with it, so that a long file is not held twice."""

    def __init__(self, layout: Layout, values: dict[Column, np.ndarray]) -> None:
        self.plan, self.notes, self.own_log, self.values = layout.plan, layout.notes, layout.own_log, values
        self.zone = zone_of(self.plan, layout.sample)
        self.cells = self.plan["cells"] or self.plan["voltage"]
        self.current = next(iter(self.plan["current"]), NO_CURRENT)
        if not self.plan["current"]:
            values[NO_CURRENT] = np.zeros(len(values[self.cells[0]]))

    def filled(self, role: str) -> np.ndarray | None:
        """A column that may have blanks."""
        values = self.values[self.plan[role][0]] if self.plan[role] else None
        return None if values is None or np.isnan(values).all() else fillers.held(values)

    def keep(self, rows: np.ndarray | slice) -> None:
        """Keep these rows of every column."""
        for column in self.values:
            self.values[column] = self.values[column][rows]

    def counters(self) -> tuple[list[Column], list[np.ndarray]]:
        """A net counter if there is one; else charge and discharge counters; else a counter of any habit."""
        net = self.plan["counter"] and self.plan["counter"][0].rank == 0
        for roles in (("counter",),) if net else (("charged", "discharged"), ("counter",)):
            counters = [counter for role in roles if (counter := self.filled(role)) is not None]
            if len(counters) == len(roles):
                return [self.plan[role][0] for role in roles], counters
        return [], []

    def blank_fillers(self) -> None:
        """Make NaN of each voltage that stands for no reading, and drop the rows whose current does."""
        flagged = False
        for column in (column for role in ("voltage", "cells", *habits.EXTREMES) for column in self.plan[role]):
            volts = fillers.unflagged(self.values[column])
            flagged |= volts is not self.values[column] and bool((volts > self.values[column]).any())
            volts[fillers.in_voltage(volts, column.scale or 1)] = np.nan
            self.values[column] = volts
        if flagged:
            self.notes.append("some voltages carry a minus sign, as a flag or from swapped leads; left it off")
        unread = fillers.in_current(self.values[self.current], self.current.scale or 1)
        for column in (*self.cells, self.current):
            if (unread if column is self.current else np.isnan(self.values[column])).all():
                advice = f"Name another column with --columns {column.role}=NAME."
                raise ColumnError(f"{column} holds only the mark for no reading. {advice}")
        if unread.any():
            self.notes.append(f"dropped {counted(unread.sum())}: {self.current} was not read")
            self.keep(~unread)


def read_rows(name: str, parts: list[Layout], choices: Choices) -> Table:
    """The values of every column of the plan. `name` is for the progress bar."""
    rows, seams = _Rows(parts[0], choices), {}
    for part in parts:
        seams[part.source.sheet] = rows.count
        rows.read(name, part)
    table = Table(parts[0], rows.finish())
    if len(seams) > 1:
        sheets = ", ".join(seams)
        for time in (table.values[timer] for timer in table.plan["time"]):
            if any(0 < seam < len(time) and time[seam] < time[seam - 1] for seam in seams.values()):
                raise FileError(f"holds several tests, on the sheets {sheets}. Pick one with --columns sheet=NAME.")
        table.notes.append(f"joined the sheets {sheets}")
    if not table.own_log:  # there a cell at 0 V is what the board saw
        table.blank_fillers()
    return table


def blocks_shown(name: str, source: Source, encoding: str) -> Iterator[tuple[str, float]]:
    """Its blocks, with a progress bar if there are many."""
    # Threads share one terminal, so only the main one draws.
    shown = source.size_bytes >= _BAR_FROM_BYTES and threading.current_thread() is threading.main_thread()
    with new_progress() if shown else nullcontext(new_progress()) as bar:
        task = bar.add_task(f"Reading {name}", total=1)
        for text, share in source.blocks(encoding):
            yield text, share
            bar.update(task, completed=share)


def is_unread(values: np.ndarray) -> np.ndarray:
    """A date takes two columns."""
    return np.isnan(values) if values.ndim == 1 else np.isnan(values).any(axis=1)


class _Rows:
    """Gathers the rows of one table, which may go on over several sheets."""

    def __init__(self, layout: Layout, choices: Choices) -> None:
        self._layout, self._header_lines, plan = layout, layout.source.header_lines, layout.plan
        timers = plan["time"] or plan["step_time"] or plan["clock"] or plan["date"] + plan["time_of_day"]
        self._battery = [*(plan["cells"] or plan["voltage"]), *plan["current"]]
        self._needed = [*timers, *self._battery]
        timed, *read = (~is_unread(values) for values in layout.many([timers[0], *self._battery]))
        self._is_sparse = not layout.own_log and any(holding.is_sparse(~rows[timed]) for rows in read)
        self._columns = [column for role in plan if role not in habits.TRAVEL for column in plan[role]]
        self._travel = layout.in_roles(*habits.TRAVEL)
        self._choice = groups.Choice(layout.header, choices) if "rows" in choices else None
        used = {column.place for column in self._columns}
        self._groups = groups.Groups([] if self._choice else layout.header, used)
        self._parts: dict[Column, list[np.ndarray]] = defaultdict(list)
        self._dropped: Counter[str] = Counter()
        self._first_dropped: dict[str, str] = {}
        self.count = self._lines_read = self._rows_seen = self._abandoned = 0

    def read(self, name: str, part: Layout) -> None:
        line = above = part.first_line
        for text, share in blocks_shown(name, part.source, self._layout.encoding):
            text, above = text.split("\n", above)[-1], 0  # the header is within the first block
            if share >= 1:
                text = self._without_tail(text, line)
            self._lines_read += (lines := text.count("\n"))
            check_size(rows=self._lines_read, columns=len(self._columns))
            if text:
                self._add(text, line)
            line += lines
            needed_bytes = self.count * (_WORKING_BYTES + 8 * len(self._columns))
            check_memory(needed_bytes, f"its {'first ' * (share < 1)}{counted(self.count)}")

    def finish(self) -> dict[Column, np.ndarray]:
        if self._choice:
            self._choice.check_found()
        is_few = self._dropped.total() - self._dropped[_NO_READING] > 3 * self.count + 1000
        if not self.count or (is_few and not self._layout.own_log):
            cause = "".join(f": {why} ({self._first_dropped[why]})" for why, _ in self._dropped.most_common(1))
            advice = "Mend the file, or name other columns with --columns."
            raise FileError(f"has {'few' if self.count else 'no'} rows that can be read{cause}. {advice}")
        notes = self._layout.notes
        if self._abandoned:
            notes.append(f"the test was started anew; kept its last attempt and dropped {counted(self._abandoned)}")
        for reason, rows in self._dropped.items():
            notes.append(f"dropped {counted(rows)}: {reason} ({'first ' * (rows > 1)}{self._first_dropped[reason]})")
        values = {column: np.concatenate(self._parts.pop(column)) for column in list(self._parts)}
        if numbered := {column: values.pop(column) for column in self._groups.codes}:
            self._groups.check(numbered, rough_time(self._layout.plan, values))
        return holding.hold_blanks(self._layout.plan, values, self._battery, notes) if self._is_sparse else values

    def _drop(self, reason: str, rows: int, line: int, value: str | None = None) -> None:
        where = f"on line {line + 1}" if self._header_lines is None else f"in row {line - self._header_lines}"
        if reason not in self._dropped:
            self._first_dropped[reason] = f"{where}: {value[:30]!r}" if value else where
        self._dropped[reason] += rows

    def _without_tail(self, text: str, line: int) -> str:
        """Take off a last line that is cut short, or that holds totals."""
        *before, last = text.rstrip("\n").rsplit("\n", 20)
        is_totals = habits.TOTALS.match(last)
        if is_totals or (last.strip() and not text.endswith("\n") and self._is_cut(before[1:], last)):
            text = text.rstrip("\n").removesuffix(last)
            self._drop("totals" if is_totals else "cut short", 1, line + text.count("\n"))
        return text

    def _is_cut(self, before: list[str], last: str) -> bool:
        rows = [split_line(line, self._layout.separator) for line in before]
        fields = split_line(last, self._layout.separator)
        rows = [row for row in rows if len(row) > max(column.place for column in self._needed)]
        if len(fields) < min(map(len, rows), default=len(self._layout.header)):
            return True
        rows = [row for row in rows if len(row) >= len(fields)]
        if all(column.place != len(fields) - 1 for column in self._columns) or not rows:
            return False
        # Cut within its last number, which shows only where the others all have more decimals.
        decimals = [len(row[len(fields) - 1].partition(self._layout.mark)[2]) for row in (*rows, fields)]
        return decimals[-1] < min(decimals[:-1]) and (decimals[-1] == 0 or len(set(decimals[:-1])) == 1)

    def _add(self, text: str, line: int) -> None:
        layout = self._layout
        places = [*range(layout.indent), *(column.place for column in self._columns + self._travel), layout.width]
        places += [self._choice.place] if self._choice else [column.place for column in self._groups.codes]
        fields = split_block(text, layout.separator, places)
        values = {column: column.parse(fields, layout.mark) for column in self._columns}
        filled = {place: series.is_not_null().to_numpy() for place, series in fields.items()}
        kept = np.any([filled[column.place] for column in self._columns], axis=0)
        if self._header_lines is not None:  # a blank line means nothing in a file, but a frame has lost a row
            kept[:] = True
            values[FRAME_ROW] = np.arange(len(kept)) + line - self._header_lines
        for place in range(layout.indent):
            kept &= ~filled[place]
        unread = {column: is_unread(values[column]) for column in self._needed}
        headers = self._headers(fields, np.flatnonzero(unread[self._needed[-1]] & kept), line)
        kept[headers] = False
        chosen = self._choice.rows(fields) if self._choice else True
        kept &= chosen
        for timer in (timer for timer in layout.plan["time"] if timer.spelling == "rows"):
            values[timer] = ((self._rows_seen + np.cumsum(kept) - 1) * (timer.scale or 1)).round(6)
        self._rows_seen += int(kept.sum())
        if len(headers) and layout.attempts:
            good = kept & ~np.any(list(unread.values()), axis=0)
            self._abandoned += self.count + int(good[: headers[-1]].sum())
            kept[: headers[-1]] = False
            self._parts, self._dropped, self.count = defaultdict(list), Counter(), 0
        faults = [(f"no value in {column}", bad, column.place) for column, bad in unread.items()]
        if self._is_sparse:
            others = [column for column in self._columns if column.role not in habits.TIME_ROLES]
            blank = np.all([np.isnan(values[column]) for column in others], axis=0)
            faults[-len(self._battery) :] = [(_NO_READING, blank, self._battery[0].place)]
        for reason, bad, place in (*faults, ("more fields than the header", filled[layout.width], layout.width)):
            if len(rows := np.flatnonzero(bad & kept)):
                self._drop(reason, len(rows), line + int(rows[0]), fields[place][int(rows[0])])
                kept[rows] = False
        for column in self._travel:
            logged = np.where(chosen, column.parse(fields, layout.mark), np.nan)
            values[column] = holding.carried(logged, kept) if self._is_sparse else logged
        values |= self._groups.numbered(fields, kept)
        for column in values:
            self._parts[column].append(values[column][kept])
        self.count += int(kept.sum())

    def _headers(self, fields: dict[int, pl.Series], unread: np.ndarray, line: int) -> np.ndarray:
        """The rows that repeat the header, as where files were joined or a test was restarted."""
        names = {column.place: self._layout.header[column.place] for column in self._needed}
        suspects = {place: fields[place].gather(unread) for place in names}
        named = np.sum([suspects[place].is_in(list(names.values())).fill_null(False) for place in names], axis=0)
        same = np.all([(suspects[place] == name).fill_null(False) for place, name in names.items()], axis=0)
        if len(changed := unread[(named >= 2) & ~same]):
            number = line + changed[0] + 1
            raise FileError(f"has another header on line {number}, with other columns or units. Split the file there.")
        return unread[same]

"""Read a table's rows into arrays, a block at a time, and account for every line left out."""

import re
import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import polars as pl

from wattleft_tools.errors import UserError
from wattleft_tools.recordings import _habits, _text
from wattleft_tools.recordings._columns import FRAME_ROW, Column
from wattleft_tools.recordings._layout import Layout
from wattleft_tools.recordings._memory import check_memory
from wattleft_tools.recordings._sources import Source, check_size
from wattleft_tools.terminal import new_progress

_BAR_FROM_BYTES = 20_000_000
_WORKING_BYTES = 120  # for each row, while time and sign are checked


def counted(rows: int) -> str:
    """`1 row`, `1,200 rows`."""
    return f"{rows:,} row{'s' * (rows != 1)}"


class Rows:
    """Gathers the rows of one table, which may go on over several sheets."""

    def __init__(self, path: Path, layout: Layout, header_lines: int | None = None) -> None:
        self._path = path
        self._header_lines = header_lines
        self._layout = layout
        self._parts: dict[Column, list[np.ndarray]] = defaultdict(list)
        self._dropped: Counter[str] = Counter()
        self._first_dropped: dict[str, str] = {}
        self._lines_read = 0
        self._abandoned = 0
        self.count = 0
        plan = layout.plan
        timers = plan["time"] or plan["step_time"] or plan["clock"] or plan["date"] + plan["time_of_day"]
        self._needed = [*timers, *(plan["cells"] or plan["voltage"]), *plan["current"]]
        self._columns = [column for columns in plan.values() for column in columns]

    def read(self, source: Source, first_line: int) -> None:
        """Add the rows of `source` from `first_line` on."""
        line, skipped = first_line, 0
        with _progress(self._path.name, source.size_bytes) as advance:
            for text, share in _text.blocks(self._path, source, self._layout.encoding):
                if skipped < first_line:
                    *head, text = text.split("\n", first_line - skipped)
                    skipped += len(head)
                if share >= 1:
                    text = self._without_tail(text, line)
                lines = text.count("\n")
                self._lines_read += lines
                check_size(self._path, rows=self._lines_read, columns=len(self._columns))
                if text:
                    self._add(text, line)
                line += lines
                self._check_memory(share)
                advance(share)

    def finish(self, notes: list[str]) -> dict[Column, np.ndarray]:
        """The values of every column of the plan."""
        if not self.count or (self._dropped.total() > 3 * self.count + 1000 and not self._layout.own_log):
            cause = ""
            for reason, _ in self._dropped.most_common(1):
                cause = f": {reason} ({self._first_dropped[reason]})"
            raise UserError(
                f"{self._path} has {'few' if self.count else 'no'} rows that can be read{cause}. "
                "Mend the file, or name other columns with --columns."
            )
        if self._abandoned:
            notes.append(f"the test was started anew; kept its last attempt and dropped {counted(self._abandoned)}")
        for reason, rows in self._dropped.items():
            notes.append(f"dropped {counted(rows)}: {reason} ({'first ' * (rows > 1)}{self._first_dropped[reason]})")
        return {column: np.concatenate(self._parts.pop(column)) for column in list(self._parts)}

    def _check_memory(self, share: float) -> None:
        row_bytes = _WORKING_BYTES + 8 * len(self._columns)
        check_memory(self._path, self.count * row_bytes, f"its {'first ' * (share < 1)}{counted(self.count)}")

    def _drop(self, reason: str, rows: int, line: int, value: str | None = None) -> None:
        self._dropped[reason] += rows
        shown = f": {value[:30]!r}" if value else ""
        where = f"on line {line + 1}" if self._header_lines is None else f"in row {line - self._header_lines}"
        self._first_dropped.setdefault(reason, where + shown)

    def _without_tail(self, text: str, line: int) -> str:
        """Take off a last line that is cut short, or that holds totals."""
        *before, last = text.rstrip("\n").rsplit("\n", 20)
        if re.match(_habits.TOTALS, last):
            reason = "totals"
        elif last.strip() and not text.endswith("\n") and self._is_cut(before[1:], last):
            reason = "cut short"
        else:
            return text
        text = text.rstrip("\n").removesuffix(last)
        self._drop(reason, 1, line + text.count("\n"))
        return text

    def _is_cut(self, before: list[str], last: str) -> bool:
        rows = [_text.split_line(line, self._layout.separator) for line in before]
        fields = _text.split_line(last, self._layout.separator)
        rows = [row for row in rows if len(row) > max(column.place for column in self._needed)]
        if len(fields) < min(map(len, rows), default=len(self._layout.header)):
            return True
        if all(column.place != len(fields) - 1 for column in self._columns) or not rows:
            return False
        # Cut within its last number, which shows only where the others all have more decimals.
        decimals = [len(row[len(fields) - 1].partition(self._layout.mark)[2]) for row in (*rows, fields)]
        return decimals[-1] < min(decimals[:-1]) and (decimals[-1] == 0 or len(set(decimals[:-1])) == 1)

    def _add(self, text: str, line: int) -> None:
        layout = self._layout
        places = [*range(layout.indent), *(column.place for column in self._columns), layout.width]
        fields = _text.split_block(text, layout.separator, places)
        values = {column: column.parse(fields[column.place], layout.mark) for column in self._columns}
        filled = {place: series.is_not_null().to_numpy() for place, series in fields.items()}
        kept = np.any([filled[column.place] for column in self._columns], axis=0)
        if self._header_lines is not None:  # a blank line means nothing in a file, but a frame has lost a row
            kept[:] = True
        for place in range(layout.indent):
            kept &= ~filled[place]
        unread = {column: np.isnan(values[column].reshape(len(kept), -1)).any(axis=1) for column in self._needed}
        headers = self._headers(fields, np.flatnonzero(unread[self._needed[-1]] & kept), line)
        kept[headers] = False
        if len(headers) and layout.attempts:
            good = kept & ~np.any(list(unread.values()), axis=0)
            self._abandoned += self.count + int(good[: headers[-1]].sum())
            kept[: headers[-1]] = False
            self._parts.clear()
            self._dropped.clear()
            self._first_dropped.clear()
            self.count = 0
        faults = [(f"no value in '{column.label}'", bad, column.place) for column, bad in unread.items()]
        for reason, bad, place in (*faults, ("more fields than the header", filled[layout.width], layout.width)):
            if len(rows := np.flatnonzero(bad & kept)):
                self._drop(reason, len(rows), line + int(rows[0]), fields[place][int(rows[0])])
                kept[rows] = False
        for column in self._columns:
            self._parts[column].append(values[column][kept])
        if self._header_lines is not None:
            self._parts[FRAME_ROW].append(np.flatnonzero(kept) + line - self._header_lines)
        self.count += int(kept.sum())

    def _headers(self, fields: dict[int, pl.Series], unread: np.ndarray, line: int) -> np.ndarray:
        """The rows that repeat the header, as where files were joined or a test was restarted."""
        names = {column.place: self._layout.header[column.place] for column in self._needed}
        suspects = {place: fields[place].gather(unread) for place in names}
        named = np.sum([suspects[place].is_in(list(names.values())).fill_null(False) for place in names], axis=0)
        same = np.all([(suspects[place] == name).fill_null(False) for place, name in names.items()], axis=0)
        if len(changed := unread[(named >= 2) & ~same]):
            raise UserError(
                f"{self._path} has another header on line {line + changed[0] + 1}, with other columns or units. "
                "Split the file there."
            )
        return unread[same]


@contextmanager
def _progress(name: str, size_bytes: int) -> Iterator[Callable[[float], None]]:
    # Threads share one terminal, so only the main one draws.
    if size_bytes < _BAR_FROM_BYTES or threading.current_thread() is not threading.main_thread():
        yield lambda share: None
        return
    with new_progress() as bar:
        task = bar.add_task(f"Reading {name}", total=1)
        yield lambda share: bar.update(task, completed=share)

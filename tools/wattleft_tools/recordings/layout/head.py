"""The head of a table: the line that is its header, its labels with their units, and a sample of its rows."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from statistics import median_low

import numpy as np
import polars as pl

from wattleft_tools.recordings.common import fillers, habits, names
from wattleft_tools.recordings.common.refusals import VOLTAGE_ONLY_HINT, FileError, listed
from wattleft_tools.recordings.decoding import text
from wattleft_tools.recordings.decoding.fields import decimal_mark
from wattleft_tools.recordings.layout.labels import Choices, Column, candidates, missing_role, wants_current

LOG_VERSION = "1"
_MAX_COLUMNS = 2000
_MOST_HEADERS = 21
_SAMPLE_ROWS = 200
_MOST_ABOVE = 10_000  # lines above the header
HEAD_LINES = _MOST_ABOVE + 5 * _SAMPLE_ROWS
_FIGURE = re.compile(r"[-+(\u2212]?[.,]?\d")
_OWN_LOG = re.compile(r'"?# wattleft log (\w+)')
_ALL_UNITS = {unit for role, units in habits.UNITS.items() if role not in habits.TRAVEL for unit in units}

Header = tuple[int, str, list[str], list[str]]  # the number of the line below, the separator, the labels, any notes


def headers(lines: list[str], choices: Choices) -> Iterator[Header]:
    """The lines that may be the header, the likeliest first."""
    if not any(line.strip() for line in lines):
        raise FileError("is empty.")
    if (log := _OWN_LOG.match(lines[0])) and log[1] != LOG_VERSION:
        raise FileError(f"is a log of version {log[1]}, from a newer wattleft. Upgrade to read it.")
    named = islice(_headers_by_labels(lines, choices), _MOST_HEADERS)
    if (header := next(named, None) or _header_by_rows(lines, choices))[0] > _MOST_ABOVE + 1:
        raise _too_far_down()
    yield header
    yield from named


def check_below(lines: list[str], rest: str, choices: Choices) -> None:
    """For when `lines` hold no table. Raise FileError if that is because the header is in the `rest`."""
    worded = islice((line for line in rest.split("\n") if re.search(r"(?i)volt|spann|[\W_]m?v\b", line)), _MOST_HEADERS)
    if any(_headers_by_labels(list(worded), choices)) and not any(_headers_by_labels(lines, choices)):
        raise _too_far_down()


def _too_far_down() -> FileError:
    return FileError(f"is over the limit of {_MOST_ABOVE:,} lines above the header. Take those lines out.")


def _headers_by_labels(lines: list[str], choices: Choices) -> Iterator[Header]:
    """The lines that name a time, a voltage and, if one is wanted, a current."""
    chosen = [choice.label for choice in choices.values() if choice.label and choice.spelling != "rows"]
    by_place = bool(chosen) and all(label.replace(".", "").isdecimal() for label in chosen)
    rows_seen, fewest = 0, max(2 + wants_current(choices) - ("rate" in choices), 2)
    for below, line in enumerate(lines, 1):
        splits = {mark: text.split_line(line, mark) for mark in text.SEPARATORS if mark in line}
        splits = {mark: fields for mark, fields in splits.items() if fewest <= len(fields) <= _MAX_COLUMNS}
        marks = [mark for mark in splits if mark != text.SPACES]
        rows_seen += any(_is_row(splits[mark]) for mark in marks)
        if rows_seen > 2000:
            return
        for separator, fields in splits.items():
            if separator == text.SPACES:
                if any(row.count(mark) >= len(splits[mark]) - 1 for mark in marks for row in lines[below : below + 3]):
                    continue  # another separator splits the rows, so the blanks are within its labels
                fields = fields[fields[0] in ("#", "~", "%") :]
            words = [field for field in fields if field and not _FIGURE.match(field)]
            is_worded = len(words) >= fewest and 2 * len(words) >= sum(map(bool, fields))
            if is_worded and not (by_place and _is_row(fields)) and _names_all(fields, choices):
                yield below, separator, fields, []


def _names_all(fields: list[str], choices: Choices) -> bool:
    return not missing_role(candidates(fields, choices), choices)


def _header_by_rows(lines: list[str], choices: Choices) -> Header:
    """Find the rows first. Then either the line above lacks a name, or there is no header."""
    filled = [(number, line) for number, line in enumerate(lines) if line.strip()]
    _, whole_line = filled[-2:][0]  # the last may be cut short
    if (width := max(len(text.split_line(whole_line, mark)) for mark in text.SEPARATORS[:-1])) > _MAX_COLUMNS:
        raise FileError(f"has {width:,} columns, over the limit of {_MAX_COLUMNS:,}. Export fewer columns.")
    for separator in text.SEPARATORS:
        split = {number: text.split_line(line, separator) for number, line in filled[:3000]}
        rows = {number: fields for number, fields in split.items() if _is_row(fields) and len(fields) <= _MAX_COLUMNS}
        if not any(number in rows for number in list(split)[-5:]):
            continue
        width = median_low(map(len, rows.values()))
        usual = median_low(map(_figures, islice(rows.values(), _SAMPLE_ROWS)))  # a label too can start with a figure
        whole = [number for number, fields in rows.items() if len(fields) == width]
        first = next((number for number in whole if 2 * _figures(rows[number]) >= usual), whole[0])
        for vendor, (pattern, labels) in habits.HEADLESS.items():
            if re.match(pattern, ",".join(rows[first])):
                note = f"has no header; took its columns to be in {vendor}'s order"
                return first, separator, labels.split(","), [note]
        if above := [number for number, fields in split.items() if number < first and len(fields) >= width - 1]:
            number = max(above[-2:], key=lambda number: len(habits.squash("".join(split[number]))))
            return number + 1, separator, split[number], []
        if {"time", "rate"} & set(choices) and len(choices) > 1:
            return first, separator, [f"column {place + 1}" for place in range(width)], []
        current = ",current=N:UNIT" if wants_current(choices) and width > 2 else ""
        advice = f"Give each column's number, from 1, and its unit: --columns time=N:UNIT,voltage=N:UNIT{current}."
        advice += f" {VOLTAGE_ONLY_HINT}" if wants_current(choices) else ""
        raise FileError(f"has no header (its first row: {listed(rows[first])}). {advice}")
    needed = "time, voltage and current" if wants_current(choices) else "time and voltage"
    within = f" within the limit of {_MOST_ABOVE:,} lines above the header" * (len(lines) == HEAD_LINES)
    raise FileError(f"holds no table of {needed}{within}. Export the test as CSV or xlsx.")


def _figures(fields: Sequence[str]) -> int:
    return sum(bool(_FIGURE.match(field)) for field in fields)


def _is_row(fields: Sequence[str]) -> bool:
    return _figures(fields) >= 2


class Head:
    """The shape of the table below one header."""

    def __init__(self, source: text.Source, encoding: str, lines: list[str], header: Header) -> None:
        self.source, self.encoding, self._lines = source, encoding, lines
        self.first_line, self.separator, self.header, self.notes = header
        self.labels = self._with_devices()  # these gain the units that stand elsewhere too
        rows = self._first_rows()
        indent = next((place for place, label in enumerate(self.header) if label), 0)
        records = [fields for fields in rows if not any(fields[:indent])]
        # Empty fields at the start tell a record from the cycle and step lines between.
        rows, self.indent = (records, indent) if 2 * len(records) >= len(rows) else (rows, 0)
        self.width = self._width(rows)  # a row with more fields is out of step
        rows = [text.padded(fields, self.width) for fields in rows]
        for place in range(len(self.labels)):
            beside = place + 1 < len(self.labels) and habits.squash(self.labels[place + 1]) in ("unit", "units")
            within = re.fullmatch(r"[-+]?[\d.,]+ ?(°?[^\W\d]+|k?m/[hs])", rows[0][place])
            self._add_unit(place, rows[0][place + 1] if beside else within[1] if within else "")
        self.sample = {at: pl.Series([row[at] or None for row in rows], dtype=pl.String) for at in range(self.width)}
        self.mark = decimal_mark(field for row in rows for field in row)
        self.own_log = bool(_OWN_LOG.match(lines[0]))
        # Under this mark, a repeated header starts the test anew.
        self.attempts = any(habits.ATTEMPT_MARK in line.lower() for line in lines[: self.first_line][-3:])

    def _with_devices(self) -> list[str]:
        """The labels, each after its device if the line above names those, as a merged cell or over every column."""
        above = text.split_line(self._lines[self.first_line - 2], self.separator) if self.first_line > 1 else []
        standings = {names.standing_of(field) for field in above} - {names.UNKNOWN}
        spans = above and len(above) <= len(self.header) + 1 and self.separator != text.SPACES
        if not spans or not standings or len({*above} - {""}) < 2 or len(set(self.header)) == len(self.header):
            return list(self.header)
        devices = text.padded(above, len(self.header))
        for place in range(1, len(devices)):
            devices[place] = devices[place] or devices[place - 1]
        return [f"{device} {label}".strip() for device, label in zip(devices, self.header, strict=True)]

    def _first_rows(self) -> list[list[str]]:
        """A row of units above them goes into the labels."""
        rows: list[list[str]] = []
        for number, line in enumerate(self._lines[self.first_line :][: 5 * _SAMPLE_ROWS], self.first_line):
            if _is_row(fields := text.split_line(line, self.separator)):
                rows.append(fields)
                if len(rows) == _SAMPLE_ROWS:
                    break
            elif not rows and sum(habits.squash(field) in _ALL_UNITS for field in fields) >= 2:
                for place, unit in enumerate(fields[: len(self.labels)]):
                    self._add_unit(place, unit)
                self.first_line = number + 1
        if not rows:
            raise FileError("has a header but no rows of numbers.")
        return rows

    def _add_unit(self, place: int, unit: str) -> None:
        """Digatron numbers its units, as in `[C1]`, and fills the row with other words too."""
        label, key = self.labels[place], habits.squash(unit).rstrip("0123456789")
        said = re.search(r"[(\[/]", label) or (len(key) > 1 and habits.squash(label).endswith(key))
        repeated = bool(key) and re.search(rf"(?i)[\W_]{re.escape(key)}$", label)  # as in `time_s`
        # Under a speed any word counts, so that rpm does not pass for no unit.
        is_unit = key in _ALL_UNITS or "/" in unit or (key and any(map(candidates([label], {}).get, habits.TRAVEL)))
        if not said and not repeated and is_unit:
            self.labels[place] = f"{label} [{unit.strip('[]()').rstrip('0123456789')}]"

    def _width(self, rows: list[list[str]]) -> int:
        named, width = len(self.header), median_low(map(text.filled_width, rows))
        if width <= named:
            return named
        if self.separator == text.SPACES or (self.separator == "," and not any("." in "".join(row) for row in rows)):
            cause = "as when the separator also stands inside numbers or names"
            advice = "Export it with tabs or semicolons."
            raise FileError(f"has {named} names in its header but {width} fields in its rows, {cause}. {advice}")
        self.notes.append(f"its rows have {width} fields and its header {named}; took the last ones to be the unnamed")
        return width

    def many(self, columns: Sequence[Column]) -> list[np.ndarray]:
        """Their values in some thousands of rows, for when the sample cannot tell."""
        places = [column.place for column in columns]
        fields = text.split_block("\n".join(self._lines[self.first_line :]), self.separator, places) if places else {}
        return [column.parse(fields, self.mark) for column in columns]

    def typical(self, column: Column) -> float:
        """NaN if the column is blank."""
        return fillers.median_of_known(column.parse(self.sample, self.mark))

    def levels(self, columns: Sequence[Column]) -> dict[Column, float]:
        """The usual size of each voltage, without fillers. NaN if there is nothing else."""

        def level(column: Column, volts: np.ndarray) -> float:
            volts = fillers.unflagged(volts)
            return fillers.median_of_known(volts[~fillers.in_voltage(volts, column.scale or 1) & (volts > 0)])

        found = {column: level(column, column.parse(self.sample, self.mark)) for column in columns}
        late = [column for column in columns if np.isnan(found[column])]
        return found | {column: level(column, volts) for column, volts in zip(late, self.many(late), strict=True)}

"""A small table as a person types it: rows of numbers, under words that may state the test's conditions."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np
import polars as pl

from wattleft_tools.recordings.common.habits import VOLTS
from wattleft_tools.recordings.decoding import text
from wattleft_tools.recordings.decoding.fields import decimal_mark, numbers

MAX_LINES = 5000
_TASTE_LINES = 400  # of a longer table: enough to tell what it is
_MAX_COLUMNS = 100
_DIGITS = r"\d(?:[\d.,']|[ \xa0\u202f](?=\d{3}))*?"
_QUANTITY = re.compile(rf"[~\u2248]?([-+\u2212]?[.,]?{_DIGITS}(?:e[-+]?\d+)?) ?(%|°?[^\W\d]{{0,4}})", re.I)
_UNIT_APART = re.compile(r"(?i)(?<=\d) (?=(?:%|m?v|m?ah|m?a|°?c)(?!\w))")
_JOINERS = re.compile(r"[:=,;]? +(?:(?:[-:=\u2013\u2192]|->|=>) +)?|(?<=[\d%])[:=]")


@dataclass
class Typed:
    """One column of a typed table."""

    place: int
    heading: str  # empty where there is none
    label: str  # the heading, and any unit that is written behind the numbers
    values: np.ndarray  # NaN where blank
    unread: list[str]  # what stands among its numbers and is none
    kind: str = ""
    scale: float | None = None  # to V or Ah, if the user said

    def __str__(self) -> str:
        return f"'{self.heading}'" if self.heading else f"column {self.place + 1}"


def typed_table(source: text.Source) -> tuple[list[Typed], list[str], bool]:
    """The columns, the lines around them, and whether it has too many lines: then only its first are read.

    There are no columns if it has fewer than two.
    """
    start, _ = next(source.chunks(), (b"", 1))
    block, share = next(source.blocks(next(text.encodings(start))), ("", 1))
    lines = block.rstrip().split("\n", MAX_LINES)
    is_long = share < 1 or len(lines) > MAX_LINES
    lines = [unicodedata.normalize("NFKC", line) for line in lines[: _TASTE_LINES if is_long else MAX_LINES]]
    return *_table([line for line in lines if re.search(r"\w|%", line)]), is_long


def _table(lines: list[str]) -> tuple[list[Typed], list[str]]:
    rows = max(([_fields(line, separator) for line in lines] for separator in text.SEPARATORS), key=_tidiness)
    width = max(map(len, numbered := list(filter(_is_row, rows))), default=0)
    if 2 <= len(numbered) < 4 < width:  # typed across the page
        across = zip(*(text.padded(row, width) for row in numbered), strict=True)
        return _columns([[" ".join(row)] for row in rows if not _is_row(row)] + [list(row) for row in across])
    return _columns(rows) if width <= _MAX_COLUMNS else ([], [])


def _fields(line: str, separator: str) -> list[str]:
    if separator != text.SPACES:
        return text.split_line(line, separator)
    line = _UNIT_APART.sub("", line.strip())
    fields = _JOINERS.split(line)
    return fields if _is_row(fields) else text.split_line(line, separator)


def _tidiness(rows: list[list[str]]) -> tuple[int, int]:
    """The right separator gives the most rows, and among equals leaves the fewest scraps in them."""
    found = list(filter(_is_row, rows))
    return len(found), -sum(not _QUANTITY.fullmatch(field) for row in found for field in row if field)


def _is_row(fields: list[str]) -> bool:
    """Labels such as `0.5C` look like numbers too, but a row has something besides its conditions."""
    found = [match[2].casefold() for field in fields if (match := _QUANTITY.fullmatch(field))]
    words = sum(bool(re.search(r"\w", field)) for field in fields) - len(found)
    measures = sum(unit in ("", "%", *VOLTS, "ah", "mah") for unit in found)
    return measures >= 2 and words <= len(found)


def _columns(rows: list[list[str]]) -> tuple[list[Typed], list[str]]:
    numbered = {number: row for number, row in enumerate(rows) if _is_row(row)}
    width = max(map(len, numbered.values()), default=0)
    filled = [place for place in range(width) if _is_numeric(list(numbered.values()), place)]
    if len(numbered) < 2 or len(filled) < 2:
        return [], []
    first, last = min(numbered), max(numbered)
    # A first or last point with a slip in it is still a row, so that it is not lost in silence.
    points = [at for at, row in enumerate(rows) if len(row) == width and re.fullmatch(r"[\d.,]+ ?%?", row[filled[0]])]
    first, last = first - (first - 1 in points), last + (last + 1 in points)
    if not _QUANTITY.fullmatch(text.padded(rows[first], width)[filled[0]]) and rows[first][filled[0] :][:1] != [""]:
        first += 1  # a header whose labels are mostly numbers, as in `SOC, 12V, 24V`
    body = [text.padded(row, width) for row in rows[first : last + 1]]
    top = first
    while top > max(first - 2, 0) and _is_header(rows[top - 1], filled, upper=top < first):
        top -= 1
    mark = decimal_mark(match[1] for row in body for field in row if (match := _QUANTITY.fullmatch(field)))
    # A label of the top line stands for the blank ones to its right too, as a merged cell does.
    above = [text.padded(row, width) for row in rows[top:first]]
    for place in range(1, width) if above else ():
        above[0][place] = above[0][place] or above[0][place - 1]
    columns: list[Typed] = []
    for place in filled:
        heading = " ".join(filter(None, (row[place] for row in above)))
        found = [_QUANTITY.fullmatch(row[place]) for row in body]
        unit = next((match[2] for match in found if match and match[2]), "")
        values = numbers(pl.Series([match and match[1] for match in found], dtype=pl.String), mark)
        unread = [row[place] for row, match in zip(body, found, strict=True) if not match and row[place].strip("-")]
        columns.append(Typed(len(columns), heading, f"{heading} {unit}".strip(), values, unread))
    return columns, [" ".join(filter(None, row)) for row in (*rows[:top], *rows[last + 1 :])]


def _is_numeric(rows: list[list[str]], place: int) -> bool:
    fields = [row[place] for row in rows if place < len(row) and re.search(r"\w", row[place])]
    timed = any(re.search(r"\d:\d", field) for field in fields)  # kept, so that it is seen to be no curve
    return timed or 2 * sum(bool(_QUANTITY.fullmatch(field)) for field in fields) > len(fields)


def _is_header(row: list[str], filled: list[int], upper: bool) -> bool:
    named = sum(bool(row[place]) for place in filled if place < len(row))
    fits = text.filled_width(row) <= filled[-1] + 2
    return fits and named >= (2 if upper else max(len(filled) // 2, 1 + (len(row) <= filled[-1] or row[0] != "")))

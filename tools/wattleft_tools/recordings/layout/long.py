"""Know a long table: one whose rows each give a name, a value and a time.

Its header needs a label such as `name`, `sensor` or `_field`, and one such as `value`. Tags such as `cell` or `host`
join the name, and so does a `unit`. With an `entity_id` it is a history of states, and otherwise its rows are samples.
"""

import re
from dataclasses import dataclass

import polars as pl

from wattleft_tools.recordings.common.habits import TIME_ROLES, squash
from wattleft_tools.recordings.common.refusals import FileError
from wattleft_tools.recordings.decoding import text
from wattleft_tools.recordings.decoding.fields import decimal_mark
from wattleft_tools.recordings.layout.labels import Choices, Column, Plan, candidates
from wattleft_tools.recordings.layout.timers import choose_timers

_HEAD_LINES, _SAMPLE_ROWS, _MOST_COLUMNS = 50, 200, 40
# These are patterns for squashed labels.
_VALUES = ("(?:field|sensor|metric|double|float|numeric)?val(?:ue)?|wert", "state|reading|mean|data|payload")
_NAMES = re.compile(
    "(?:entity|field|metric|sensor|variable|parameter|param|signal|measurement|quantity|series|tag|topic|key|item"
    "|register|channel)(?:id|name)?|name|var|label|type|statisticid"
)
_TAGS = re.compile("(?:device|host|battery|pack|module|cell|bms|serial)(?:id|name|no|nr|number)?|tags")
_UNITS = re.compile("units?(?:ofmeasurement)?")
_INFLUX_OWN = ("", "result", "table", "_start", "_stop")


@dataclass(frozen=True)
class LongLayout:
    source: text.Source
    encoding: str
    separator: str
    first_line: int
    header: list[str]
    mark: str
    sample: dict[int, pl.Series]
    timers: Plan
    value: int  # a place, like those that follow
    naming: list[int]  # together these say what was read: tags, then names, then any unit
    holds_states: bool  # as Home Assistant keeps them: a row only for each change

    def is_unit(self, place: int) -> bool:
        return bool(_UNITS.fullmatch(squash(self.header[place])))

    def is_name(self, place: int) -> bool:
        return bool(_NAMES.fullmatch(squash(self.header[place])))


def find_long(sources: list[text.Source], choices: Choices) -> LongLayout | None:
    """The largest of the sheets, if it is a long table."""
    if not sources:
        return None
    source = max(sources, key=lambda source: source.size_bytes)
    encoding = next(text.encodings(next(source.chunks(), (b"", 1))[0][: 1 << 20]))
    most = _HEAD_LINES + _SAMPLE_ROWS
    lines = next(source.blocks(encoding), ("", 1))[0].split("\n", most)[:most]
    for below, line in enumerate(lines[:_HEAD_LINES], 1):
        for separator in text.SEPARATORS:
            header = text.split_line(line, separator)
            if not 3 <= len(header) <= _MOST_COLUMNS or not (places := _places(header, choices)):
                continue
            rows = [text.split_line(line, separator) for line in lines[below:][:_SAMPLE_ROWS]]
            sample = {
                place: pl.Series([text.padded(row, len(header))[place] or None for row in rows], dtype=pl.String)
                for place in range(len(header))
            }
            mark = decimal_mark(field for row in rows for field in row)
            timers = choose_timers(_timers(header, choices), sample, mark)
            states = "entityid" in map(squash, header)
            if timed := {column.place for columns in timers.values() for column in columns}:
                naming = [place for place in places[1] if place not in timed]
                return LongLayout(
                    source, encoding, separator, below, header, mark, sample, timers, places[0], naming, states
                )
            if states:
                raise FileError("is a history with no rows that have a time. Export it again, over a longer period.")
    return None


def _places(header: list[str], choices: Choices) -> tuple[int, list[int]] | None:
    """Of the value, and of what names it. A table with a column for the voltage is not long."""
    keys = [squash(label) for label in header]
    values = [place for pattern in _VALUES for place, key in enumerate(keys) if re.fullmatch(pattern, key)]
    names, tags, units = (
        [at for at, key in enumerate(keys) if kind.fullmatch(key)] for kind in (_NAMES, _TAGS, _UNITS)
    )
    if not values or not names:
        return None
    wide = candidates(header, {role: choice for role, choice in choices.items() if role == "voltage"}, guessing=True)
    if any(column.place not in (*names, *tags) for column in wide["voltage"]) or len(wide["cells"]) > 1:
        return None
    if "_field" in header:  # InfluxDB's, in which any other column is a tag
        tags = [at for at, label in enumerate(header) if at not in (*names, *units) and not label.startswith("_")]
        tags = [at for at in tags if header[at] not in (*_INFLUX_OWN, "domain", "friendly_name")]
    # The wider name comes first, as a device does before its reading.
    names.sort(key=lambda at: (keys[at] != "entityid", keys[at] not in ("measurement", "name")))
    return values[0], [*tags, *names, *units]


def _timers(header: list[str], choices: Choices) -> list[Column]:
    plan = candidates(header, {role: choice for role, choice in choices.items() if role == "time"}, guessing=True)
    return [column for role in TIME_ROLES for column in plan[role]]

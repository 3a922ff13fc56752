"""A table with the rows of several cells, which a column tells apart. One of them must be chosen."""

import re
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase

import numpy as np
import polars as pl

from wattleft_tools.errors import UserError
from wattleft_tools.recordings.common.habits import squash
from wattleft_tools.recordings.common.refusals import FileError, listed
from wattleft_tools.recordings.layout.labels import Choices, Column, candidates, places_named

_WHICH = "(?:id|no|nr|num|number|name|index|idx|label|serial)"
_CELL = re.compile(f"(?:cell|zelle){_WHICH}?")
_OF_A_CELL = re.compile(f"{_CELL.pattern}|(?:batt|battery|pack|module|sample){_WHICH}|barcode")
# These may as well number the parts of one test, so their rows must share some time too.
_OF_ANYTHING = re.compile(f"(?:batt|battery|pack|module|bms|device|channel|chan|ch|slot|node|serial|dut){_WHICH}?|name")
_MOST_GROUPS = 2000
_FEWEST_ROWS = 3  # in a group, on average
_MOST_BATTERIES = 32  # a higher number under `Battery` is its percentage


class Choice:
    """`--columns rows=COLUMN:VALUE`. The value may be a pattern."""

    def __init__(self, header: Sequence[str], choices: Choices) -> None:
        label, colon, self._wanted = (part.strip() for part in choices["rows"].label.partition(":"))
        if not colon:
            raise UserError(f"--columns: 'rows={label}' lacks a value. Give it as in rows=cell:A.")
        if not (places := places_named(header, label)):
            raise FileError(f"has no column '{label}' (found: {listed(header)}). Correct --columns rows=.")
        self.place, self._label = places[0], header[places[0]]
        self._fitting: dict[str, bool] = {}

    def rows(self, fields: Mapping[int, pl.Series]) -> np.ndarray:
        """Which of a block's rows are wanted."""
        wanted, values = self._wanted.casefold(), fields[self.place].fill_null("")
        for value in values.unique(maintain_order=True):
            plain = value.casefold()
            self._fitting[value] = wanted in (plain, plain.removesuffix(".0")) or fnmatchcase(plain, wanted)
        return values.is_in([value for value, fits in self._fitting.items() if fits]).to_numpy()

    def check_found(self) -> None:
        if not any(self._fitting.values()):
            found = listed(list(self._fitting))
            raise FileError(
                f"has no row whose '{self._label}' is {self._wanted} (found: {found}). Correct --columns rows=."
            )


class Groups:
    """Numbers the values of each unused column that may say whose row it is."""

    def __init__(self, header: Sequence[str], used: set[int]) -> None:
        keys = {place: squash(label) for place, label in enumerate(header) if place not in used}
        self.codes: dict[Column, dict[str, int]] = {
            Column(place, header[place], "group"): {}
            for place, key in keys.items()
            if _OF_A_CELL.fullmatch(key) or _OF_ANYTHING.fullmatch(key)
        }

    def numbered(self, fields: Mapping[int, pl.Series], kept: np.ndarray) -> dict[Column, np.ndarray]:
        """-1 where a row does not say."""
        found = {}
        for column, codes in self.codes.items():
            values = fields[column.place]
            for value in values.filter(kept).drop_nulls().unique(maintain_order=True)[: _MOST_GROUPS - len(codes)]:
                codes.setdefault(value, len(codes))
            known = values.cast(pl.Enum(list(codes)), strict=False)
            found[column] = known.to_physical().cast(pl.Int16).fill_null(-1).to_numpy()
        return found

    def check(self, numbered: Mapping[Column, np.ndarray], time_s: np.ndarray) -> None:
        """Refuse the rows of several cells."""
        for column, groups in numbered.items():
            names, key = list(self.codes[column]), squash(column.label)
            numbers = pl.Series(names, dtype=pl.String).str.replace(",", ".").cast(pl.Float64, strict=False).to_numpy()
            is_reading = (numbers % 1 > 0).any() or (key in ("batt", "battery") and (numbers > _MOST_BATTERIES).any())
            if is_reading or not 2 <= len(names) < min(_MOST_GROUPS, len(groups) / _FEWEST_ROWS + 1):
                continue
            if _OF_A_CELL.fullmatch(key) or _share_time(groups, time_s):
                raise _several(column.label, names)


def check_tags(header: Sequence[str], names: Sequence[Mapping[int, str]]) -> None:
    """Refuse a long table in which several cells each have a current. `names` has the parts of each name, by place."""
    currents = [parts for parts in names if any(candidates([part], {})["current"] for part in parts.values())]
    for place in (place for place in names[0] if _CELL.fullmatch(squash(header[place]))):
        if len(cells := list(dict.fromkeys(parts[place] for parts in currents))) > 1:
            raise _several(header[place], cells)


def _several(label: str, names: Sequence[str]) -> FileError:
    advice = f"Choose one, as in --columns 'rows={label}:{names[0]}'."
    return FileError(f"holds the rows of {len(names)} batteries, told apart by '{label}' ({listed(names)}). {advice}")


def _share_time(groups: np.ndarray, time_s: np.ndarray) -> bool:
    """Whether the two largest groups overlap for half of the shorter one."""
    largest = np.argsort(np.bincount(groups[groups >= 0], minlength=2))[-2:]
    if not all(len(times_s) for times_s in [time_s[groups == group] for group in largest]):
        return False
    starts_s, ends_s = np.array([np.quantile(time_s[groups == group], (0, 1)) for group in largest]).T
    return bool(ends_s.min() - starts_s.max() > 0.5 * (ends_s - starts_s).min())

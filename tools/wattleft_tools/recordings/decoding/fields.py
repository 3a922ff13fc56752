"""Fields to numbers: quantities, durations, dates and states, in their many spellings."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import date, timedelta, timezone

import numpy as np
import polars as pl

from wattleft_tools.recordings.common.habits import CHARGING, DAY_S, DISCHARGING, MONTHS, RESTING, SECONDS, squash

_NUMBER = r"^(?P<before>[-+(]?) ?(?P<digits>[0-9.,]+(?:e[-+]?[0-9]+)?)(?P<after>[-)]?) ?°?(?P<unit>\p{L}*)$"
_DURATION = (
    r"^(?:(?P<d>[0-9]+)(?: ?d(?:ays?)?,? *|[-. ]))?(?P<a>[0-9]+): ?(?P<b>[0-9]+(?:[.,][0-9]+)?)"
    r"(?:: ?(?P<c>[0-9]+(?:[.,][0-9]*)?(?:e-[0-9]+)?))?(?::(?P<e>[0-9]+(?:[.,][0-9]+)?))?[ _]?(?P<half>[ap])?\.?m?\.?$"
)
_STAMP = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?P<a>[0-9]{1,4}|[a-z]{3,9})[-/. 年]+(?P<b>[0-9]{1,2}|[a-z]{3,9})[-/., 月]+(?P<c>[0-9]{1,4})日?"
    r"(?:[t ,_]+(?P<face>[0-9]{1,2}:[0-9:.,]+(?:[ _]?[ap]\.?m\.?)?)"
    r" ?(?P<utc>z|utc|gmt)?(?:(?P<east>[+-][0-9]{2}):?(?P<east_min>[0-9]{2})?)?(?: \(.*\))?)?$"
)
_YEAR_LAST = r"^([a-z]+,? [a-z]+ [0-9]{1,2}) ([0-9:.]+) (?:[a-z]{2,5} )?([0-9]{4})$"  # as C's ctime and `date` write
_UTC_STAMP = "%Y-%m-%dT%H:%M:%S%.fZ"
_GROUPED = r"[1-9][0-9]{{0,2}}(?:\{0}[0-9]{{3}})+"
_MONTH_NUMBERS = {name: number for number, name in enumerate(MONTHS, 1)}
_UNIX_DAY = date(1970, 1, 1).toordinal()
_SHEET_DAYS = (date(1899, 12, 31).toordinal(), date(1905, 1, 1).toordinal())


def decimal_mark(fields: Iterable[str]) -> str:
    """The file's decimal mark. It matters only for numbers like 1,234 and 1.234, which the others decide."""
    seen: dict[tuple[str, bool], int] = Counter()
    for field in fields:
        if found := re.fullmatch(r"[-+]?([\d., \xa0\u202f]*([.,])\d+)([eE][-+]?\d+)?", field):
            doubtful = not found[3] and bool(re.fullmatch(_GROUPED.format(found[2]), found[1]))
            seen[found[2], doubtful] += doubtful or found[1].count(found[2]) == 1
    return max(".,", key=lambda mark: (seen[mark, False], seen[mark, True]))


def _floats(fields: pl.Series, mark: str = ".") -> np.ndarray:
    """A point is always a decimal mark here, and so is `mark`."""
    fields = fields if mark == "." else fields.str.replace(mark, ".", literal=True)
    values = fields.cast(pl.Float64, strict=False).to_numpy(writable=True)
    values[~(np.abs(values) < 1e20)] = np.nan  # instruments write 9.9e37 for an overload
    return values


def _plain(fields: pl.Series) -> pl.Series:
    """In lower case, with one ordinary space for any blank, such as the no-break space before AM."""
    return fields.str.to_lowercase().str.replace_all(r"\s{2,}|[^\S ]", " ")


def _looked_up(words: pl.Series, meanings: Mapping[str, float | None]) -> np.ndarray:
    return _floats(words.replace_strict(meanings, default=None, return_dtype=pl.Float64))


def numbers(fields: pl.Series, mark: str, units: Mapping[str, float] | None = None) -> np.ndarray:
    """NaN where a field is no number. One that carries a unit of its own is multiplied by its entry in `units`."""
    other = "," if mark == "." else "."
    values = _floats(fields if mark == "." else fields.str.replace(".", "?", literal=True), mark)
    odd = np.flatnonzero(np.isnan(values) & fields.is_not_null().to_numpy())
    if len(odd):
        text = fields.gather(odd).str.normalize("NFKC").str.to_lowercase().str.replace_all("[\u2212\u2013]", "-")
        text = text.str.replace_all(r"\b[ '\u2019]([0-9]{3})", "${1}").str.replace("μ", "u")
        text = text.str.replace("m/([hs])$", "m${1}")  # a speed's unit, as it is squashed
        parts = text.str.extract_groups(_NUMBER).struct.unnest()
        digits = parts["digits"]
        in_groups = digits.str.contains(f"^{_GROUPED.format(other)}(?:\\{mark}[0-9]*)?$")
        bare = digits.str.replace_all(other, "", literal=True).zip_with(in_groups, digits)
        negative = (parts["before"].is_in(["-", "("]) | (parts["after"] == "-")).fill_null(False).to_numpy()
        values[odd] = _floats(bare, ",") * _looked_up(parts["unit"], {"": 1.0, **(units or {})}) * (1 - 2 * negative)
    return values


def durations(fields: pl.Series) -> np.ndarray:
    """Seconds from a clock face: `1d 02:03:04.5`, `26:03:04`, `03:04.5`, `2:03:04:500`, `2:03:04 PM`."""
    parts = _plain(fields).str.extract_groups(_DURATION).struct.unnest()
    days, a, b, c, e = (_floats(parts[name], ",") for name in "dabce")
    half = _looked_up(parts["half"], {"a": 0.0, "p": 12.0})
    on_dial = ~np.isnan(half)
    seconds = np.where(on_dial, a % 12 + half, a) * 3600 + b * 60 + np.nan_to_num(c)
    seconds = np.where(np.isnan(c) & np.isnan(days) & ~on_dial, a * 60 + b, seconds)
    in_ms = parts["e"].str.contains("^[0-9]{3}$").fill_null(False).to_numpy()
    seconds = np.where(np.isnan(e), seconds, np.where(in_ms, seconds + e / 1000, a * DAY_S + b * 3600 + c * 60 + e))
    seconds += np.nan_to_num(days) * DAY_S
    odd = np.flatnonzero(np.isnan(seconds) & fields.is_not_null().to_numpy())
    if len(odd):  # a spreadsheet holds a duration as a date just after the start of its calendar
        code, in_day_s = stamps(fields.gather(odd)).T
        days = _day_numbers(code, (0, 1, 2))
        days = np.where(days < _SHEET_DAYS[1], days - _SHEET_DAYS[0], np.nan)
        seconds[odd] = (np.maximum(days, 0) + (days >= 60)) * DAY_S + in_day_s  # that calendar has a 29 February 1900
    return seconds


def _stamp_parts(fields: pl.Series) -> pl.Series:
    return _plain(fields).str.replace(_YEAR_LAST, "${1} ${3} ${2}").str.extract_groups(_STAMP)


def stamps(fields: pl.Series) -> np.ndarray:
    """Two columns: the date's three numbers, packed in the order written, and the seconds into that day.

    Which number is the day can only be told from the whole file: see `clock_readings`.
    """
    if str(fields.first()).endswith("Z"):  # long histories are written so, and this way is many times faster
        moments = fields.str.to_datetime(_UTC_STAMP, time_unit="us", strict=False, cache=False)
        if moments.null_count() == fields.null_count():
            year, month, day = (_floats(part) for part in (moments.dt.year(), moments.dt.month(), moments.dt.day()))
            return np.column_stack([year * 1e8 + month * 1e4 + day, _floats(moments.dt.time().to_physical()) / 1e9])
    parts = _stamp_parts(fields).struct.unnest()
    a, b, c = (_floats(parts[name]) for name in "abc")
    for name, day in (("a", b), ("b", a)):
        month = _looked_up(parts[name].str.slice(0, 3), _MONTH_NUMBERS)
        if (named := ~np.isnan(month)).any():
            year, day = np.where(day > 31, (day, c), (np.where(c < 100, c + 2000, c), day))
            a, b, c = np.where(named, (year, month, day), (a, b, c))
    face = parts["face"].fill_null("0:0:0").str.replace(r"^([0-9]+:[0-9]+)$", "${1}:0")
    east_h, east_min = (np.nan_to_num(_floats(parts[name])) for name in ("east", "east_min"))
    seconds = durations(face) - east_h * 3600 - np.copysign(east_min, east_h) * 60
    code = a * 1e8 + b * 1e4 + c
    return np.column_stack([code, np.where(np.isnan(code), np.nan, seconds)])


def zone(fields: pl.Series) -> timezone | None:
    """The time zone of the first stamp that states one."""
    for parts in _stamp_parts(fields).drop_nulls():
        if parts["utc"] or (parts["east"] and abs(int(parts["east"])) < 23):
            east = parts["east"] or "+0"
            return timezone(timedelta(hours=int(east), minutes=int(east[0] + (parts["east_min"] or "0"))))
    return None


def _day_numbers(code: np.ndarray, order: tuple[int, int, int]) -> np.ndarray:
    """`order` says where the year, the month and the day stand."""
    codes, places = np.unique(code, return_inverse=True)
    days = np.full(len(codes), np.nan)
    for index, packed in enumerate(codes[~np.isnan(codes)].astype(np.int64).tolist()):
        written = (packed // 10**8, packed // 10**4 % 10**4, packed % 10**4)
        year, month, day = (written[place] for place in order)
        with suppress(ValueError):
            days[index] = date(year + 2000 if year < 100 else year, month, day).toordinal()
    return days[places]


def clock_readings(stamped: np.ndarray) -> dict[str, tuple[float, np.ndarray]]:
    """For each order of day, month and year that fits most dates, the likeliest first: a midnight in Unix time, and
    the seconds since then.
    """
    code, seconds = stamped.T
    orders = {"day first": (2, 1, 0), "month first": (2, 0, 1), "year first": (0, 1, 2)}
    days = {name: _day_numbers(code, order) for name, order in orders.items()}
    misses = {name: int(np.isnan(numbers).sum()) for name, numbers in days.items()}
    fitting = [name for name in days if misses[name] == min(misses.values()) < len(code)]
    fitting.sort(key=lambda name: np.nansum(np.abs(np.diff(days[name]))))
    firsts = {name: np.nanmin(days[name]) for name in fitting}
    return {name: ((day - _UNIX_DAY) * DAY_S, (days[name] - day) * DAY_S + seconds) for name, day in firsts.items()}


def directions(fields: pl.Series) -> np.ndarray:
    """1 where a state says charge, -1 discharge, 0 rest; NaN where it says none of them."""
    meanings = ((DISCHARGING, -1.0), (CHARGING, 1.0), (RESTING, 0.0))
    known = {
        word: next((sign for pattern, sign in meanings if re.search(pattern, squash(word))), None)
        for word in fields.drop_nulls().unique()
    }
    return _looked_up(fields, known) if known else np.full(len(fields), np.nan)


def spelling(fields: pl.Series, mark: str) -> str | None:
    """How most of a time column is written: as a "number", a "duration", a "date" or a "stamp" (date and time)."""
    fields = fields.drop_nulls()
    half = max(len(fields), 1) / 2
    if np.isfinite(numbers(fields, mark, SECONDS)).sum() >= half:
        return "number"
    if np.isfinite(durations(fields)).sum() >= half:
        return "duration"
    seconds = stamps(fields)[:, 1]
    return None if np.isfinite(seconds).sum() < half else "stamp" if np.nan_to_num(seconds).any() else "date"

"""In place of stages 3 to 5 for a table with no time: which column is the charge, its unit, and which way it runs.

A file may hold several curves. The temperature and the current or C-rate of each come from its labels, from the title,
or from columns of their own.
"""

import re
from collections.abc import Iterator
from typing import Literal

import numpy as np

from wattleft_tools.recordings.common.refusals import RATE_HINT, FileError
from wattleft_tools.recordings.curves.conditions import are_temperatures, stated
from wattleft_tools.recordings.curves.typed import MAX_LINES, Typed, typed_table
from wattleft_tools.recordings.decoding.text import Source
from wattleft_tools.recordings.layout.labels import Choices, places_named
from wattleft_tools.recordings.recording import Curve

_FEWEST_POINTS = 4
_MOST_UNLABELLED_ROWS = 300  # more than anyone types: a logger's table with no header
_LOWEST_SHARE = 0.25  # of a curve's top voltage; sodium-ion, the widest, ends at 0.36
_MAH_FROM = 1000  # a bare number this large is in mAh, and a voltage in mV
_OF_A_CHARGE = re.compile(r"(?i)(?<!dis)(?<!of )charg(?:e|ing)\b")
_KINDS = {
    "time": r"\b(?:time|zeit|date|timestamp|seconds?|secs?|minutes|millis|cycles?|index)\b"
    r"|(?<!amp.)(?<!ampere.)\bhours?\b|[(\[/] ?(?:m?s|min|h)\b",
    "other": r"\b(?:[mk]?wh|energy|power|resistance|m?ohms?)\b",
    "volts": r"volt|spannung|tension|potential|电压|\b(?:m?v|u|ocv)\b",
    "charge": r"%|amp(?:ere)?.?hour|capac|kapaz|容量|percent"
    r"|\b(?:m?ah|soc|dod|q|cap|state of charge|depth|remaining|drawn|share)\b",
    "temperature_c": r"temp|温度|°|\bdeg|^t$",
    "current_a": r"current|strom|\b(?:m?a|i|amps?)\b",
    "rate_c": r"rate|\bc\b",
}
_CONDITIONS = ("temperature_c", "current_a", "rate_c")


def find_curves(name: str, sources: list[Source], choices: Choices, given_c: float | None) -> Iterator[Curve]:
    """There are none in any other table. Raise FileError for a curve that cannot be read."""
    for source in sources:
        columns, head, is_long = typed_table(source)
        _label_kinds(columns, choices)
        kinds, labels = [column.kind for column in columns], [column.label for column in columns]
        if not columns or "time" in kinds or (not any(labels) and len(columns[0].values) > _MOST_UNLABELLED_ROWS):
            continue
        is_meant = "charge" in kinds and ("volts" in kinds or any(map(stated, labels)))  # for a curve
        is_measured = any(len(np.unique(one.values)) > _FEWEST_POINTS for one in columns if one.kind == "current_a")
        if is_long and (is_measured or not is_meant):  # a log, whose own refusal says more
            continue
        # The columns that no label explains get the kind that their values suggest.
        unnamed = {"volts", "charge"} - set(kinds)
        for column in (column for column in columns if not column.kind):
            shape = min(unnamed) if len(kinds) == 2 and len(unnamed) == 1 else _shape(column.values)
            column.kind = "other" if shape == "charge" and "charge" in kinds else shape
        given = ({} if given_c is None else {"temperature_c": given_c}) | stated("\n".join([*head, source.sheet]))
        try:
            if is_long:
                raise _refusal(f"it is over the limit of {MAX_LINES:,} lines. Keep fewer points")
            yield from list(_curves(name, f" [{source.sheet}]" * (len(sources) > 1), columns, given))  # all or none
        except FileError as error:
            if len(kinds) == 2 or is_meant:
                raise FileError(f"{error} {RATE_HINT}" if "current_a" in kinds else str(error)) from None


def _label_kinds(columns: list[Typed], choices: Choices) -> None:
    """From the labels, and then from the user's choices."""
    for column in columns:
        label, values = column.label, column.values
        words = re.sub(r"(?<=\d)(?=m?(?:v|ah)\b)|_", " ", label.casefold())
        column.kind = next((kind for kind, pattern in _KINDS.items() if re.search(pattern, words)), "")
        if np.isnan(values).all():
            column.kind = "time"
        elif column.kind == "volts" and re.search(r"%|\bm?ah\b", words):
            column.kind = _shape(values)  # a charge, if as in "Ah down to 2.5 V"
        elif column.kind in _CONDITIONS or (column.kind == "charge" and "%" not in label and _shape(values) == "volts"):
            column.kind = "" if stated(label) else column.kind  # if named after its conditions alone, as in "0.5C"
    if not {"time", "current"} & set(choices):  # else the option is meant for the recordings beside this file
        for role, kind in (("voltage", "volts"), ("counter", "charge")):
            if role in choices and (places := places_named([one.heading for one in columns], choices[role].label)):
                for column in columns:
                    column.kind = "other" if column.kind == kind else column.kind
                columns[places[0]].kind, columns[places[0]].scale = kind, choices[role].scale


def _shape(values: np.ndarray) -> str:
    """Voltage stays within a band, while charge runs from next to nothing."""
    return "volts" if np.nanmin(values) > _LOWEST_SHARE * np.nanmax(values) > 0 else "charge"


def _refusal(cause: str) -> FileError:
    return FileError(f"has no time column, so it was taken for a discharge curve, but {cause}.")


def _curves(name: str, sheet: str, columns: list[Typed], given: dict[str, float]) -> Iterator[Curve]:
    pairs = _pairs(columns)
    if pairs and (unread := [field for column in columns for field in column.unread]):
        raise _refusal(f"'{unread[0][:30]}' stands among its numbers. Correct it or take it out")
    cold = are_temperatures([column.heading for column in columns])
    for charge, level in pairs:
        title = (level if pairs[0][1] is not pairs[-1][1] else charge).label or f"column {level.place + 1}"
        for conditions, rows in _groups(columns):
            parts = [title] * (len(pairs) > 1) + [f"{size:g}" for size in conditions.values() if not rows.all()]
            own = stated(charge.label, cold) | stated(level.label, cold) | conditions
            # A column's own load replaces the head's, in whichever way that is given.
            replaced = ("rate_c", "current_a") if {"rate_c", "current_a"} & set(own) else ()
            own = {key: size for key, size in given.items() if key not in replaced} | own
            yield _curve(name + (f" ({', '.join(parts)})" if parts else "") + sheet, charge, level, rows, own)


def _pairs(columns: list[Typed]) -> list[tuple[Typed, Typed]]:
    """Each voltage column with its charge column; or each charge column with the one voltage column."""
    charges, levels = ([column for column in columns if column.kind == kind] for kind in ("charge", "volts"))
    levels = [level for level in levels if not _OF_A_CHARGE.search(level.label)] or levels
    pairs = list(zip(charges, levels, strict=False))
    if len(charges) == len(levels) > 1 and all(abs(charge.place - level.place) == 1 for charge, level in pairs):
        return pairs
    if not pairs or (len(charges) > 1 and not all(charge.label for charge in charges)):
        return []
    if len(levels) > 1 or not all(stated(charge.label) for charge in charges):
        charges = [max(charges, key=lambda charge: "ah" in charge.label.casefold())]
    return [(charge, level) for charge in charges for level in levels]


def _groups(columns: list[Typed]) -> list[tuple[dict[str, float], np.ndarray]]:
    """The rows of each test, where columns give the conditions. One that wanders is a measurement."""
    settings, usual = {}, {}
    for kind, label, values in ((one.kind, one.label, one.values) for one in columns if one.kind in _CONDITIONS):
        values = values[np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))]
        if kind == "temperature_c":
            values = (values - 32) / 1.8 if re.search(r"(?i)(?:\b|deg|_)f\b", label) else values
        else:
            values = np.abs(values) / (1000 if re.search(r"(?i)(?:\b|_)ma\b", label) else 1)
        sizes, counts = np.unique(values, return_counts=True)
        apart = np.diff(sizes) >= (4 if kind == "temperature_c" else 0.1 * sizes[1:])
        if counts.min() >= _FEWEST_POINTS and apart.all() and not np.isnan(values).any():
            settings[kind] = values
        else:
            usual[kind] = float(np.nanmedian(values))
    rows = np.reshape(list(settings.values()), (len(settings), len(columns[0].values))).T
    tests = dict.fromkeys(map(tuple, rows.tolist()))
    return [(usual | dict(zip(settings, test, strict=True)), (rows == test).all(axis=1)) for test in tests]


def _curve(name: str, charge: Typed, level: Typed, rows: np.ndarray, own: dict[str, float]) -> Curve:
    rows = rows & ~np.isnan(charge.values + level.values)
    amounts, volts, notes = np.abs(charge.values[rows]), level.values[rows] * (level.scale or 1), []
    if len(np.unique(amounts)) < _FEWEST_POINTS:
        raise _refusal(f"it has only {len(np.unique(amounts))} points. Give at least {_FEWEST_POINTS}")
    if not level.scale and np.median(volts) >= _MAH_FROM:
        volts = volts / 1000
        if "mv" not in level.label.casefold():
            notes.append(f"took {level} to be in mV")
    if _shape(volts) != "volts" or volts.max() < 0.5:
        raise _refusal(f"{level} runs from {volts.min():g} to {volts.max():g} V, as no battery does. Correct it")
    order = np.argsort(amounts, kind="stable")
    remaining = bool(volts[order[-1]] > volts[order[0]])
    if remaining and re.search(r"(?i)dod|depth|drawn|used|discharged|(?<!of )\bcharg(?:ed|ing|e cap)", charge.label):
        raise _refusal(f"its voltage rises with '{charge.label}', as in a charge. Give the discharge curve")
    drawn, unit = _in_unit(charge, amounts, notes)
    # A cold cell's voltage recovers a little as it warms. More than that is a slip, or several curves in one.
    course_v = volts[np.lexsort((-volts, -drawn if remaining else drawn))]
    fall_v, rises_v = course_v[0] - course_v[-1], course_v - np.minimum.accumulate(course_v)
    if fall_v < 0.01 * course_v[0] or rises_v.max() > 0.25 * fall_v or np.abs(np.diff(course_v)).sum() > 2.5 * fall_v:
        cause = f"its voltage does not fall steadily as charge is drawn (see {course_v[np.argmax(rises_v)]:g} V)"
        raise _refusal(f"{cause}. Correct it, and give each curve a column of its own")
    if remaining:
        drawn = (max(drawn.max(), 100) if unit == "%" else drawn.max()) - drawn
        notes.append(f"the voltage rises with {charge}, so took that to be the charge that is left")
    order = np.lexsort((volts, drawn))
    drawn, kept = np.unique(drawn[order].round(9), return_index=True)
    if len(kept) < len(order):
        notes.append("kept the lowest voltage where one amount of charge has several")
    return Curve(name, drawn, unit, volts[order][kept], notes=tuple(notes), **own)


def _in_unit(charge: Typed, amounts: np.ndarray, notes: list[str]) -> tuple[np.ndarray, Literal["Ah", "%"]]:
    label, top = charge.label.casefold().replace("_", " "), float(amounts.max())
    if charge.scale:
        return amounts * charge.scale, "Ah"
    if re.search(r"ah ?(?:/|per) ?(?:k?g|cm)", label):
        raise _refusal(f"{charge} is per mass or area. Give the cell's Ah, or percent")
    if found := re.search(r"(?<![a-z])(?:(m)(?:illi)?[ -]?)?(?:a[ .·-]?h(?:rs?)?|amp(?:ere)?[ -]?hours?)\b", label):
        return amounts * (1e-3 if found[1] else 1), "Ah"
    if re.search(r"%|percent|\b(?:soc|dod|state of|depth|share|fraction)\b", label):
        if top > 150:
            raise _refusal(f"{charge} reaches {top:g} %. Correct it, or label it Ah or mAh")
        return amounts * (100 if top <= 1.5 else 1), "%"
    unit = "%" if top in (1, 100) else "mAh" if top >= _MAH_FROM else "Ah"
    how = "a share of 1" if top == 1 else f"in {unit}"
    notes.append(f"took {charge}, which has no unit, to be {how} (else head it with Ah, mAh or %)")
    return (amounts * 100 / top, "%") if unit == "%" else (amounts / (1000 if unit == "mAh" else 1), "Ah")

"""What each column may be, from its label and the user's choices."""

import fnmatch
import re
import unicodedata
import zlib
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from wattleft_tools.errors import UserError
from wattleft_tools.recordings.common.habits import (
    COUNTERS,
    EXTREMES,
    FAHRENHEIT,
    KELVIN,
    LABELS,
    SECONDS,
    TIME_ROLES,
    TRAVEL,
    UNITS,
    WORD,
    squash,
    words_of,
)
from wattleft_tools.recordings.common.names import reading_named
from wattleft_tools.recordings.decoding.fields import directions, durations, numbers, stamps

BARE = 3  # the rank of time labels such as `t`, which other quantities have too
GUESSED = 9  # the rank of a label that only hints at its role
NO_COLUMNS = ("rate", "rows", "sheet")  # choices that name no column of a role
_REFUSABLE = ("temperature", "counter", "state", "soc", "cells", *TRAVEL)  # with ROLE=none
_CHOOSABLE = ("time", "voltage", "current", "power", *_REFUSABLE, *EXTREMES)
_EXAMPLES = {
    "time": "s, ms, min, h",
    "current": "A, mA",
    "temperature": "C, K, F",
    "counter": "Ah, mAh",
    "soc": "%",
    "power": "W, kW",
    "speed": "km/h, mph, m/s, kn",
    "distance": "m, km, mi",
}
_FACTOR = r"\d+\.?\d*(?:e-?\d+)?"
_UNIT = r"°?[^\W\d]+|(?i:[kcm]?m|mi|ft)/(?i:h|s)"
_FILLED_BY = {"time": (*TIME_ROLES, "date"), "voltage": ("voltage", "cells"), "current": ("current",)}
_RULED_OUT_BY = {"cells": ("voltage", *EXTREMES), "charged": ("counter",), "discharged": ("counter",)}  # if chosen
_ANY_UNIT = {role: "|".join(sorted(units, key=len, reverse=True)) for role, units in UNITS.items()}
# Settings, statistics, and other parts of the system. Short words count only whole or first: "ac" is in "pack".
_OTHER = (
    r"limit|target|setpoint|request|demand|nominal|rated|cutoff|thresh|alarm|error|fault|status|offset|delta|diff"
    r"|supply|input|mains|grid|solar|panel|heater|coolant|motor|phase|inverter|starter|balanc|ripple|remain|number"
    r"|index|axis|^(?:set|aux|ref|pv)|\b(?:set|aux|ref|pv|ac|lv|id|no|nr|num|ocv|control|12 v)\b"
)
_ENDS = {"highest": r"max|high|\bhi\b", "lowest": r"(?<!ter)(?<!no)min|(?<![fs])low|\blo\b"}
_QUANTITIES = {
    "time": r"time|date|stamp|zeit",
    "voltage": r"volt|spannung|tension|vbat|vpack|电压",
    "current": r"curr|amps|ampere(?! ?h)|amperage|strom|ibat|ipack|ibus|电流",
    "power": r"power(?! ?(?:tube|factor))|watt(?! ?h)|leistung",
    "temperature": r"temp|温度",
}
_OF_THE_BATTERY = r"bat|cell|pack|akku|zell|电池|单体"


class Column(NamedTuple):
    """A column in one role."""

    place: int
    label: str
    role: str
    rank: int = 0  # how well the label fits the role; less is better
    unit: str = ""
    scale: float | None = None  # to s, V, A, Ah or degrees; None if nothing says
    chosen: bool = False  # the user named the column
    settled: bool = False  # and its unit
    spelling: str = "number"
    guessed_family: str = ""  # what its label shares with others that may be the cells
    sign: int = 0  # of a charging current, if the user said
    module: int = 0  # which of a bank's, from 0

    def __str__(self) -> str:
        return f"'{self.label}'"

    def is_doubtful(self) -> bool:
        """As the time: a bare `T`, or one that only seems to have a unit behind it."""
        glued = self.label.isalpha() and squash(self.label) == f"t{self.unit}"
        return self.rank == GUESSED or (self.rank == BARE and (self.scale is None or glued))

    def is_refused(self) -> bool:
        """As a choice: the user wants no column in this role."""
        return self.role in _REFUSABLE and self.label.lower() == "none"

    def assumed(self, unit: str) -> str:
        return f"took {self}, which has no unit, to be in {unit}"

    def parse(self, by_place: dict[int, pl.Series], mark: str) -> np.ndarray:
        """The column's values, scaled. NaN where a field cannot be read."""
        fields, scale = by_place[self.place], self.scale or 1
        if self.role == "state":
            return _states(fields)
        if self.spelling == "rows":
            return np.zeros(len(fields))  # the next stage counts them
        if self.spelling != "number":
            return durations(fields) * scale if self.spelling == "duration" else stamps(fields)
        values = numbers(fields, mark, {unit: size / scale for unit, size in UNITS.get(self.role, {}).items()})
        values = values * scale if scale >= 1 else values / (1 / scale)  # so 3700 mV is exactly 3.7 V
        if self.unit in KELVIN:
            return values - 273.15
        return (values - 32) / 1.8 if self.unit in FAHRENHEIT else values


def _states(fields: pl.Series) -> np.ndarray:
    """As `directions`, with a code above 1 for each other word, which is the same in every block of the file."""
    known = directions(fields)
    codes = {word: 2.0 + zlib.crc32(word.encode()) for word in fields.drop_nulls().unique()}
    if not codes:
        return known
    return np.where(np.isnan(known), fields.replace_strict(codes, return_dtype=pl.Float64).to_numpy(), known)


Plan = dict[str, list[Column]]  # by role
Choices = dict[str, Column]  # by role; each has no place yet, and its label is the user's name for it
NO_CURRENT = Column(-1, "", "current", scale=1, sign=1)  # as a choice: none is read, and it is 0 in every row


def wants_current(choices: Choices) -> bool:
    return choices.get("current") != NO_CURRENT


def parse_choices(option: str | None) -> Choices:
    """Read `--columns ROLE=NAME:UNIT,...`. A name may hold commas and colons, as some labels do."""
    choices: Choices = {}
    for item in re.split(r",(?=\s*\w+\s*=)", option.strip(" ,")) if option else ():
        role, _, name = (part.strip() for part in item.partition("="))
        if (role := role.lower()) not in (roles := _CHOOSABLE + NO_COLUMNS) or not name:
            raise UserError(f"--columns: '{item.strip()}' is not ROLE=NAME. The roles are {', '.join(roles)}.")
        if (key := "current" if role == "power" else role) in choices:  # watts stand in for the current
            raise UserError(f"--columns names {key} twice.")
        choices[key] = _rate(name) if role == "rate" else _choice(role, name)
    if "rate" in choices and "time" in choices:
        raise UserError("--columns has both a time and a rate. Give one of them.")
    return choices


def _choice(role: str, name: str) -> Column:
    sign = {"+": 1, "-": -1}.get(name[0], 0) if role in ("current", "power") else 0
    choice = Column(-1, name := name[abs(sign) :], role, chosen=True, sign=sign)
    found = re.fullmatch(rf"(.+):\s*({_FACTOR})?\s*({_UNIT})(?:/({_FACTOR}))?", re.sub("%$", "pct", name))
    if not found or role not in UNITS:
        return choice
    unit, times, over = squash(found[3]), float(found[2] or 1), float(found[4] or 1)
    role = "power" if role == "current" and unit in UNITS["power"] else role
    if unit not in UNITS[role] or not (1e-12 < times < 1e12 and 1e-12 < over < 1e12):
        advice = f"Use {_EXAMPLES.get(role, 'V, mV')}, with a factor before it if need be."
        raise UserError(f"--columns: '{name.rpartition(':')[2]}' is no unit of {role}. {advice}")
    scale = UNITS[role][unit] * times / over
    return choice._replace(label=found[1].strip(), role=role, unit=unit, scale=scale, settled=True)


def _rate(given: str) -> Column:
    """A timer that counts the rows. Its scale is the seconds from one to the next."""
    found = re.fullmatch(rf"({_FACTOR}) *([^\W\d]+)", given.casefold())
    size, unit = (float(found[1]), found[2]) if found else (0, "")
    if not 1e-6 <= size <= 1e6 or unit not in ("hz", "khz", *SECONDS):
        raise UserError(f"--columns: '{given}' is no rate. Give it as in rate=10Hz, or rate=30s from row to row.")
    step_s = size * SECONDS[unit] if unit in SECONDS else (1e-3 if unit == "khz" else 1) / size
    return Column(-1, f"rate={given}", "time", unit="s", scale=step_s, chosen=True, settled=True, spelling="rows")


def candidates(labels: Sequence[str], choices: Choices, guessing: bool = False) -> Plan:
    """For each role, the columns whose labels fit it, the best first. Guesses fill only the roles that are empty."""
    chosen = {role: list(_chosen(labels, role, choices[role])) for role in choices if role not in NO_COLUMNS}
    closed: Plan = {role: [] for role, rivals in _RULED_OUT_BY.items() if set(rivals) & set(choices)} | chosen
    if not wants_current(choices):  # nor then what only checks it
        closed |= {role: [] for role in ("current", "power", "state", *COUNTERS)}
    plan = {role: sorted(_fitting(labels, chosen, role, _recognise), key=lambda one: one.rank) for role in LABELS}
    plan |= {role: _fitting(labels, chosen, role, _guess) for role in EXTREMES} | closed
    if not guessing:
        return plan
    empty = [role for role in _QUANTITIES if not any(map(plan.get, _FILLED_BY.get(role, [role])))]
    # Sorted by label, they are the same in any order of columns.
    guesses = {role: sorted(_fitting(labels, plan, role, _guess), key=lambda one: squash(one.label)) for role in empty}
    if any("motor" in label.casefold() for label in labels):  # what feeds a motor's controller is the battery
        for role in {"voltage", "current"} & set(guesses):
            guesses[role] = _fitting(labels, plan, role, _fed) or guesses[role]
    return plan | guesses | {"cells": plan["cells"] or _fitting(labels, plan, "cells", _numbered)} | closed


def missing_role(plan: Plan, choices: Choices) -> str | None:
    """The first of the three roles that a recording needs, and this plan lacks."""
    spared = {"time": "rate" in choices, "current": not wants_current(choices) or plan["power"]}
    return next(
        (need for need in _FILLED_BY if not spared.get(need) and not any(map(plan.get, _FILLED_BY[need]))), None
    )


def places_named(labels: Sequence[str], name: str) -> list[int]:
    """The columns that `name` means: a label, with or without its unit; a place from 1; `A..B`; or a `*` pattern."""
    if name in labels:
        return [labels.index(name)]
    if name.isdecimal():
        return [int(name) - 1] if len(name) < 6 and 0 < int(name) <= len(labels) else []
    if ".." in name:
        first, last = (places_named(labels, end.strip()) for end in name.split("..", 1))
        return list(range(first[0], last[0] + 1)) if first and last else []
    if "*" in name:
        pattern = name.casefold().replace("[", "[[]")
        return [labels.index(one) for one in dict.fromkeys(labels) if fnmatch.fnmatchcase(one.casefold(), pattern)]
    bare = [re.split(r"[(\[/,]", label)[0].removeprefix("sensor.") for label in labels]
    for keys in (labels, bare):
        if places := [place for place, key in enumerate(keys) if squash(key) == squash(name) != ""]:
            return places[:1]
    return []


def _fitting(labels: Sequence[str], plan: Plan, role: str, match: Callable[..., Column | None]) -> list[Column]:
    """What `match` makes of the columns that have no role in `plan` yet."""
    taken = {column.place for columns in plan.values() for column in columns}
    free = [(place, label) for place, label in enumerate(labels) if place not in taken and len(label) < 80]
    return [column for place, label in free if (column := match(place, label, role))]


def _chosen(labels: Sequence[str], role: str, choice: Column) -> Iterator[Column]:
    for place in () if choice.is_refused() else places_named(labels, choice.label)[: None if role == "cells" else 1]:
        label = labels[place]
        named = reading_named(label)
        says_watts = (
            _unit_apart(label, UNITS["power"]) or _recognise(place, label, "power") or (named and named.role == "power")
        )
        if role == "current" and not choice.settled and says_watts and not _unit_apart(label, UNITS[role]):
            choice = choice._replace(role="power")
        units = UNITS.get(choice.role, {})
        known = (_guess if role in EXTREMES else _recognise)(place, label, choice.role)
        unit = choice.unit or (known.unit if known else squash(re.split(r"[(\[/,_ ](?=.)", label)[-1]))
        unit = unit if unit in units else ""
        if role in TRAVEL and not (choice.unit or known):  # such a unit may be several words, as km/h is
            endings = ("".join(words_of(label)[-size:]) for size in (3, 2, 1))
            unit = next((ending for ending in endings if ending in units), "")
        yield choice._replace(place=place, label=label, unit=unit, scale=choice.scale or units.get(unit))


def _recognise(place: int, label: str, role: str) -> Column | None:
    # Re-saving garbles a degree sign into any letters at all.
    garbled = "|[^0-9a-z]{1,3}(?:c|(?P<garbled>f))?" if role == "temperature" else ""
    ending = f"(?:(?:in)?(?P<unit>{_ANY_UNIT.get(role, '(?!)')}){garbled})?"
    for rank, name in enumerate(LABELS[role]):
        if (key := squash(label)) and (found := re.fullmatch(f"(?:{name}){ending}", key)):
            unit = found["unit"] or found.groupdict().get("garbled") or ""
            rank = int(found[1]) if role == "cells" else rank
            return Column(place, label, role, rank, unit, UNITS.get(role, {}).get(unit))
    return None


def _guess(place: int, label: str, role: str) -> Column | None:
    """A candidate, if the label's words or its unit alone suit the role. Its values must still bear it out."""
    spellings = " ".join(words_of(label)) + "\n" + squash(label)
    says = partial(re.findall, string=spellings, flags=re.MULTILINE)
    unit = _unit_apart(label, UNITS[role])
    if role in _ENDS:
        of_volts = unit or says(_QUANTITIES["voltage"]) or says(r"cell|^[uv]m(?:ax|in)$")
        suits = says(_ENDS[role]) and of_volts and not says(_QUANTITIES["temperature"])
    elif role in ("time", "temperature"):
        suits = says(_QUANTITIES[role]) and (role == "time" or says(_OF_THE_BATTERY))
    else:
        suits = (unit or says(_QUANTITIES[role])) and not any(map(says, _ENDS.values()))
    return Column(place, label, role, GUESSED, unit, UNITS[role].get(unit)) if suits and not says(_OTHER) else None


def _fed(place: int, label: str, role: str) -> Column | None:
    """A guess that is marked as an input, or as the battery's."""
    rest, marks = re.subn(rf"\b(?:input|in|supply|dc|v?bus|{_OF_THE_BATTERY}\w*)\b", "", " ".join(words_of(label)))
    found = _guess(place, rest, role) if marks else None
    unit = _unit_apart(label, UNITS[role])
    return found and found._replace(label=label, unit=unit, scale=UNITS[role].get(unit))


def _numbered(place: int, label: str, role: str) -> Column | None:
    """Any label with a number in it may be a cell's, in a family with those that differ only by that number."""
    if not (found := re.fullmatch(r"(.*\D)(\d{1,3})(\D*)", squash(label))):
        return None
    unit, family = _unit_apart(label, UNITS[role]), f"{found[1]}#{found[3]}"
    return Column(place, label, role, int(found[2]), unit, UNITS[role].get(unit), guessed_family=family)


def foreign_unit(label: str) -> str:
    """The unit of voltage, charge or energy that a label states in brackets, if any."""
    return found[1] if (found := re.search(r"[(\[/] ?([mk]?(?:V|Ah|Wh))[)\] ]*$", label)) else ""


def _unit_apart(label: str, units: dict[str, float]) -> str:
    """The unit in a label's brackets or at its end, where something sets it apart from the name."""
    label = unicodedata.normalize("NFKC", label)
    words = [*re.findall(r"[(\[](.*?)[)\]]", label), re.split(r"[\W_]+(?=\w)", label)[-1], *WORD.findall(label)[-1:]]
    return next((key for word in words if (key := squash(word)) in units), "")

"""Which column is which: from the labels and the user's choices."""

import fnmatch
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import polars as pl

from wattleft_tools.recordings import _guesses, _habits, _values
from wattleft_tools.recordings._choices import Choice
from wattleft_tools.recordings._habits import ROLES, squash

MAX_CELLS = 192
TIME_ROLES = ("time", "clock", "step_time")
EXTREMES = ("highest", "lowest")
GUESSED = 9  # the rank of a label that only hints at its role


@dataclass(frozen=True)
class Column:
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

    def parse(self, fields: pl.Series, mark: str) -> np.ndarray:
        """The column's values, scaled. NaN where a field cannot be read."""
        if self.role == "state":
            return _values.directions(fields)
        if self.spelling in ("stamp", "date"):
            return _values.stamps(fields)
        if self.spelling == "duration":
            return _values.durations(fields) * (self.scale or 1)
        scale = self.scale or 1
        units = {unit: size / scale for unit, size in _units(self.role).items()}
        values = _values.numbers(fields, mark, units)
        values = values * scale if scale >= 1 else values / (1 / scale)  # so 3700 mV is exactly 3.7 V
        if self.unit in _habits.KELVIN:
            return values - 273.15
        return (values - 32) / 1.8 if self.unit in _habits.FAHRENHEIT else values


Plan = dict[str, list[Column]]
FRAME_ROW = Column(-1, "", "row")  # each row's place in the frame that it came from


def _units(role: str) -> dict[str, float]:
    return _habits.VOLTS if role in ("cells", *EXTREMES) else ROLES[role].units if role in ROLES else {}


@cache
def _patterns(role: str) -> list[re.Pattern[str]]:
    units = "|".join(sorted(_units(role), key=len, reverse=True)) or "(?!)"
    # Re-saving garbles a degree sign into any letters at all.
    garbled = "|[^0-9a-z]{1,3}(?:c|(?P<garbled>f))?" if role == "temperature" else ""
    names = (_habits.CELL,) if role == "cells" else ROLES[role].names
    return [re.compile(f"(?:{name})(?:(?:in)?(?P<unit>{units}){garbled})?") for name in names]


def _recognise(place: int, label: str, role: str) -> Column | None:
    key = squash(label)
    if role in EXTREMES:
        return _guess(place, label, role)
    for rank, pattern in enumerate(_patterns(role)):
        if key and (found := pattern.fullmatch(key)):
            unit = found["unit"] or found.groupdict().get("garbled") or ""
            return Column(place, label, role, int(found[1]) if role == "cells" else rank, unit, _units(role).get(unit))
    return None


def _guess(place: int, label: str, role: str) -> Column | None:
    unit = _guesses.unit_apart(label, _units(role))
    if not _guesses.may_be(label, role, bool(unit)):
        return None
    return Column(place, label, role, GUESSED, unit, _units(role).get(unit))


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
        return [
            labels.index(label) for label in dict.fromkeys(labels) if fnmatch.fnmatchcase(label.casefold(), pattern)
        ]
    for keys in (labels, [re.split(r"[(\[/,]", label)[0] for label in labels]):
        if places := [place for place, key in enumerate(keys) if squash(key) == squash(name) != ""]:
            return places[:1]
    return []


def _chosen(labels: Sequence[str], role: str, choice: Choice) -> list[Column]:
    columns = []
    for place in places_named(labels, choice.name)[: None if role == "cells" else 1]:
        label = labels[place]
        known = _recognise(place, label, role)
        unit = choice.unit or (known.unit if known else squash(re.split(r"[(\[/,_ ](?=.)", label)[-1]))
        unit = unit if unit in _units(role) else ""
        scale = choice.scale or _units(role).get(unit)
        columns.append(Column(place, label, role, 0, unit, scale, chosen=True, settled=choice.scale is not None))
    return columns


def candidates(labels: Sequence[str], choices: dict[str, Choice]) -> Plan:
    """For each role, the columns whose labels fit it, the best first."""
    chosen = {role: _chosen(labels, role, choice) for role, choice in choices.items() if role != "sheet"}
    free = _free(labels, chosen)
    plan: Plan = {}
    for role in (*ROLES, "cells", *EXTREMES):
        found = [column for place, label in free if (column := _recognise(place, label, role))]
        plan[role] = sorted(found, key=lambda column: column.rank)
    if _rules_out_cells(choices):
        plan["cells"] = []
    if "counter" in choices:
        plan["charged"] = plan["discharged"] = []
    return plan | chosen


def _free(labels: Sequence[str], plan: Plan) -> list[tuple[int, str]]:
    """The places and labels that have no role yet."""
    taken = {column.place for columns in plan.values() for column in columns}
    return [(place, label) for place, label in enumerate(labels) if place not in taken and len(label) < 80]


def _rules_out_cells(choices: dict[str, Choice]) -> bool:
    return bool({"voltage", *EXTREMES} & set(choices))


def with_guesses(plan: Plan, labels: Sequence[str], choices: dict[str, Choice]) -> Plan:
    """Add the labels that hint at a role which no known label fills."""
    plan = dict(plan)
    filled = {
        "time": any(plan[role] for role in TIME_ROLES),
        "voltage": plan["voltage"] or plan["cells"],
        "current": plan["current"],
        "temperature": plan["temperature"],
    }
    free = _free(labels, plan)
    for role in (role for role, columns in filled.items() if not columns):
        guesses = [column for place, label in free if (column := _guess(place, label, role))]
        plan[role] = sorted(guesses, key=lambda column: squash(column.label))  # the same in any order of columns
    if not plan["cells"] and not _rules_out_cells(choices):
        for place, label in free:
            if numbered := _guesses.family(label):
                unit = _guesses.unit_apart(label, _habits.VOLTS)
                cell = Column(place, label, "cells", numbered[1], unit, _habits.VOLTS.get(unit))
                plan["cells"] = [*plan["cells"], replace(cell, guessed_family=numbered[0])]
    return plan


def missing_role(plan: Plan) -> str | None:
    """The first of the three roles that every recording needs, and this plan lacks."""
    needs = {"time": (*TIME_ROLES, "date"), "voltage": ("voltage", "cells"), "current": ("current",)}
    return next((need for need, roles in needs.items() if not any(plan.get(role) for role in roles)), None)

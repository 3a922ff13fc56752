"""What stands in for a signed current: a column of watts, one for each direction, or a state beside it."""

import re

import numpy as np

from wattleft_tools.recordings.common import names
from wattleft_tools.recordings.common.habits import UNITS, words_of
from wattleft_tools.recordings.decoding.fields import numbers
from wattleft_tools.recordings.layout.head import Head
from wattleft_tools.recordings.layout.labels import GUESSED, Column, Plan

_WAY = re.compile(r"(?i)(dis-?)?charg(?:e|ing)(?![a-z]*r\b)|(d)?chg|(d)sg")
_OF_A_STATE = re.compile(r"\b(?:status|state|mode|direction|dir|sign|flag|(?:dis)?charging|chg|dsg)\b")
_MOST_STATES = 8
_MOST_GUIDES = 3


def stand_ins(head: Head, plan: Plan) -> Plan:
    """The column to read as the current, and under "outflow" any that is to be taken from it."""
    current, power = plan["current"], plan["power"]
    is_weak = not current or (current[0].rank == GUESSED or names.standing_of(current[0].label) == names.OTHER)
    if is_weak and not any(column.chosen for column in current) and (pair := _one_each_way(head)):
        return {"current": pair[:1], "outflow": pair[1:], "power": []}
    if not current and power and (power[0].rank < GUESSED or len(power) == 1):
        current = power[:1]
    return {"current": current, "outflow": [], "power": []}


def _one_each_way(head: Head) -> list[Column]:
    """Such as `Charge Current` and `Discharge Current`, if they take turns: limits go by those names too."""
    pairs: dict[tuple[str, str], dict[bool, Column]] = {}
    for place, label in enumerate(head.labels):
        named = (way := _WAY.search(label)) and names.reading_named(_WAY.sub(" ", label))
        if way and named and named.role in ("current", "power") and named.standing < names.OTHER:
            column = Column(place, label, named.role, 0, named.unit, UNITS[named.role].get(named.unit))
            pairs.setdefault((named.role, named.device), {})[any(way.groups())] = column
    for _, pair in sorted(pairs.items()):
        if len(pair) == 2 and pair[False].unit == pair[True].unit:
            sizes = np.abs(np.nan_to_num(head.many([pair[False], pair[True]])))
            if sizes.min(axis=0).sum() <= 0.2 * sizes.max(axis=0).sum():
                return [pair[False], pair[True]]
    return []


def states(head: Head, plan: Plan) -> list[Column]:
    """The columns that may say which way the current flows, by their words or their labels. The likeliest first."""
    if any(column.chosen for column in plan["state"]) or not plan["current"]:
        return plan["state"]
    if plan["modules"]:  # each has its own
        return plan["state"][:1]
    taken = {column.place for role, columns in plan.items() if role != "state" for column in columns}
    known, own = {column.place: column for column in plan["state"]}, names.reading_named(plan["current"][0].label)
    labelled, found = set(known), []
    for place, label in enumerate(head.labels):
        named = names.reading_named(label)
        if place in taken or (named and own and named.device not in ("", own.device) and named.device.isdecimal()):
            continue
        if _OF_A_STATE.search(" ".join(words_of(label))):
            labelled.add(place)
        if place in labelled or (place in head.sample and _is_worded(head, place)):
            found.append(known.get(place, Column(place, label, "state", GUESSED)))
    merits = {}
    for column, values in zip(found, head.many(found), strict=True):
        kinds = np.unique(values[~np.isnan(values)])
        said = int(np.isin((-1, 1), kinds).sum())
        is_known = column.place in known and _is_worded(head, column.place)
        if is_known or (
            len(kinds) <= _MOST_STATES and (column.place in labelled or 2 * (kinds <= 1).sum() >= len(kinds))
        ):
            merits[column] = (
                -(said == 2),
                names.standing_of(column.label) == names.OTHER,
                not is_known,
                -said,
                len(kinds) < 2,
            )
    return sorted(merits, key=merits.__getitem__)[:_MOST_GUIDES]


def _is_worded(head: Head, place: int) -> bool:
    fields = head.sample[place].drop_nulls()
    return len(fields) > 0 and bool(np.isfinite(numbers(fields, head.mark)).mean() <= 0.5)

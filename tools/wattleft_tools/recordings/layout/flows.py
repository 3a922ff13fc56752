"""What stands in for a signed current: a column of watts, one for each direction, or a state beside it."""

import re

import numpy as np

from wattleft_tools.recordings.common import names
from wattleft_tools.recordings.common.habits import MOST_STATES, UNITS, words_of
from wattleft_tools.recordings.decoding.fields import numbers
from wattleft_tools.recordings.layout.head import Head
from wattleft_tools.recordings.layout.labels import GUESSED, Column, Plan

_WAY = re.compile(r"(?i)(dis-?)?charg(?:e|ing)(?![a-z]*r\b)|(d)?chg|(d)sg")
_OF_A_STATE = re.compile(r"\b(?:status|state|mode|direction|dir|sign|flag|(?:dis)?charging|chg|dsg)\b")
_MOST_GUIDES = 3


def stand_ins(head: Head, plan: Plan) -> Plan:
    """The column to read as the current, and under "outflow" any that is to be taken from it."""
    current, power = plan["current"], plan["power"]
    is_guess = not current or current[0].rank == GUESSED
    is_others = all(names.standing_of(column.label) == names.OTHER for column in current)
    if (is_guess or is_others) and not any(column.chosen for column in current) and (pair := _one_each_way(head)):
        return {"current": pair[:1], "outflow": pair[1:], "power": []}
    if is_guess and is_others and power and (power[0].rank < GUESSED or (len(power) == 1 and not current)):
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
    # A solar controller logs what it gives and what its load takes, both at once.
    given = [pair[False] for (role, _), pair in pairs.items() if role == "current" and False in pair]
    loads = [
        place for place, label in enumerate(head.labels) if re.search(r"(?i)\bload current", " ".join(words_of(label)))
    ]
    if len(given) == len(loads) == 1 and (named := names.reading_named(label := head.labels[loads[0]])):
        return [given[0], Column(loads[0], label, "current", 0, named.unit, UNITS["current"].get(named.unit))]
    return []


def states(head: Head, plan: Plan) -> list[Column]:
    """The columns that may say which way the current flows, by their words or their labels. The likeliest first."""
    if any(column.chosen or plan["modules"] for column in plan["state"]) or not plan["current"]:
        return plan["state"][:1]
    known = [column for column in plan["state"] if _is_worded(head, column.place)]
    current = plan["current"][0].parse(head.sample, head.mark)
    is_signed = (current < -0.05 * np.nanmax(np.abs(current), initial=0)).any()
    found, merits = known + ([] if is_signed else _guessed_states(head, plan, known)), {}
    for column, values in zip(found, head.many(found), strict=True):
        kinds = np.unique(values[~np.isnan(values)])
        ways = int(np.isin((-1, 1), kinds).sum())
        is_likely = _is_labelled(column.label) or 2 * (kinds <= 1).sum() >= len(kinds) > 0
        if column in known or (is_likely and len(kinds) <= MOST_STATES):
            is_own = re.findall(r"\d+", column.label) == re.findall(r"\d+", plan["current"][0].label)  # module's
            is_others = names.standing_of(column.label) == names.OTHER
            merits[column] = (ways == 2, is_own, not is_others, column in known, ways, len(kinds) > 1)
    return sorted(merits, key=merits.__getitem__, reverse=True)[:_MOST_GUIDES]


def _guessed_states(head: Head, plan: Plan, known: list[Column]) -> list[Column]:
    """The free columns of a few words, or with a state's label. Another module's is not this one's."""
    taken = {column.place for role in plan for column in (known if role == "state" else plan[role])}
    own, found = names.reading_named(plan["current"][0].label), []
    for place, label in enumerate(head.labels):
        named = names.reading_named(label)
        is_foreign = named and own and named.device != own.device and named.device[-1:].isdecimal()
        is_free = place not in taken and not is_foreign and head.sample[place].n_unique() <= MOST_STATES
        if is_free and (_is_labelled(label) or _is_worded(head, place)):
            found.append(Column(place, label, "state", GUESSED))
    return found


def _is_labelled(label: str) -> bool:
    return bool(_OF_A_STATE.search(" ".join(words_of(label))))


def _is_worded(head: Head, place: int) -> bool:
    return bool(np.isfinite(numbers(head.sample[place], head.mark)).mean() <= 0.5)

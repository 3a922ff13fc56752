"""A log of several devices: which of them is the battery, or its modules, and which columns are their own."""

import re
from collections import defaultdict
from dataclasses import dataclass, field

from wattleft_tools.recordings.common import names
from wattleft_tools.recordings.common.habits import EXTREMES, UNITS
from wattleft_tools.recordings.common.refusals import FileError, listed
from wattleft_tools.recordings.layout import parallel
from wattleft_tools.recordings.layout.head import Head
from wattleft_tools.recordings.layout.labels import (
    GUESSED,
    Choices,
    Column,
    Plan,
    candidates,
    places_named,
    wants_current,
)

_ROLES = ("voltage", "cells", "current", "power", "temperature", "soc", "state", *EXTREMES)
_FLOWS, _LEVELS = ("current", "power"), ("voltage", "cells")
_MOST_CELL_V = 5
_NUMBERED = re.compile(r"(?!.*\b(?:ch|chan|channel|port|slot|sensor|ina|adc)\b).*\d")  # and no instrument's input


@dataclass
class _Device:
    name: str
    standing: int
    plan: Plan = field(default_factory=lambda: {role: [] for role in _ROLES})

    def columns(self, *roles: str) -> list[Column]:
        return [column for role in roles for column in self.plan[role]]

    def places(self, *roles: str) -> set[int]:
        return {column.place for column in self.columns(*roles)}

    def is_measured(self) -> bool:
        return not self.name or self.standing <= names.METER or bool(self.columns(*_FLOWS))

    def is_module(self) -> bool:
        """Whether it surely is a battery, so that its current may be added to those of its like."""
        is_likely = bool(self.plan["soc"] or (_NUMBERED.fullmatch(self.name) and self.columns(*_LEVELS, "state")))
        is_battery = self.standing in (names.BMS, names.BATTERY)
        return bool(self.columns(*_FLOWS)) and (is_battery or (self.standing == names.UNKNOWN and is_likely))


def battery_columns(head: Head, plan: Plan, choices: Choices) -> Plan:
    """The roles of `plan` that the battery's own columns fill better than the usual labels and the guesses do.

    Of modules in parallel, that is the first one's. The others' columns are all under "modules".
    """
    devices, usual = _devices(head), candidates(head.labels, choices)
    modules = _named_by_user(head, devices, plan, choices) or _likeliest(head, devices, usual, choices)
    # No other battery's columns may stand in for those that this one lacks.
    rivals = [device for device in devices if modules and device is not modules[0] and _is_like(device, modules[0])]
    foreign = {place for device in rivals for place in device.places(*_ROLES)}
    helpers = [device for device in devices if device.standing <= names.BATTERY and device not in rivals]
    found: Plan = {"modules": []}
    for role in (role for role in _ROLES if role not in choices and (role not in _FLOWS or wants_current(choices))):
        if role in ("cells", *EXTREMES) and not modules and {"voltage", *EXTREMES} & set(choices):
            continue
        # A door sensor has a battery level and a temperature too.
        others = [one.plan[role] for one in helpers if one.plan[role] and (role in _LEVELS or one.is_measured())]
        if role == "voltage" and not (others or any(one.plan["cells"] for one in devices)):  # as an inverter has it
            others = [one.plan[role] for one in devices if one.plan[role] and one.standing == names.BYSTANDER]
        if modules and (modules[0].plan[role] or role in _FLOWS):
            found[role] = modules[0].plan[role]
        elif not usual[role] and len(others) == 1:
            found[role] = others[0]
        else:
            own = modules[0].places(*_ROLES) if modules else set()
            found[role] = [column for column in plan[role] if column.place not in foreign | own]
    if any(not cell.guessed_family for cell in found.get("cells", ())) and "voltage" in found:
        found["voltage"] = [column for column in found["voltage"] if column.rank != GUESSED]  # such as their average
    if len(modules) > 1:
        return found | parallel.as_bank([module.plan for module in modules], choices)
    if modules and modules[0].standing == names.BYSTANDER and "current" in found:
        head.notes.append(f"took {modules[0].columns(*_FLOWS)[0]} to be all that flows in and out of the battery")
    if "voltage" not in choices and "cells" not in choices and not found["voltage"]:
        found |= _beside_a_total(head, devices)
    return found


def _beside_a_total(head: Head, devices: list[_Device]) -> Plan:
    """Modules in parallel are no cells in series, also where the current that is read is their total."""
    modules = [device.plan for device in devices if device.plan["voltage"] and device.is_module()]
    if (
        len(modules) > 1
        and parallel.usual_v(head, modules[0]) > _MOST_CELL_V
        and parallel.are_in_parallel(head, modules)
    ):
        head.notes.append(f"took its modules to be in parallel, and the voltage from {modules[0]['voltage'][0]}")
        return {"voltage": modules[0]["voltage"], "cells": []}
    return {}


def _devices(head: Head) -> list[_Device]:
    """The likeliest to be the battery first."""
    readings = [(place, named) for place, label in enumerate(head.labels) if (named := names.reading_named(label))]
    flowing = {named.device for _, named in readings if named.role in _FLOWS}
    packs = {named.device for _, named in readings if named.role == "cells"}  # whatever else their names say
    members = defaultdict(list)
    for place, named in sorted(readings, key=lambda pair: (pair[1].standing, pair[1].number)):
        module = f"{named.device} {named.number}".strip()
        # `Temperature_2` is a second sensor, and `Cell 2 Voltage` one in series, unless each has its own current.
        is_modules = named.role == "temperature" or (named.role == "cells" and named.device not in flowing)
        if is_modules := is_modules and module in flowing and f"{named.device} 1".strip() in flowing:
            named = named._replace(role=named.role.replace("cells", "voltage"), standing=names.UNKNOWN)
        if named.standing < names.OTHER or (named.device in packs and "wattleft" not in named.device):
            members[module if is_modules else named.device].append((place, named))
    devices = []
    for name, found in members.items():
        devices.append(device := _Device(name, found[0][1].standing))
        for place, (_, role, number, unit, _) in found:
            scale = UNITS.get(role, {}).get(unit)
            device.plan[role].append(Column(place, head.labels[place], role, number * (role == "cells"), unit, scale))
    return devices


def _is_like(device: _Device, module: _Device) -> bool:
    return device.standing == module.standing and bool(device.columns(*_FLOWS)) and device.name != ""


def _named_by_user(head: Head, devices: list[_Device], plan: Plan, choices: Choices) -> list[_Device]:
    """The device of the column that --columns names; or all those whose currents its pattern fits."""
    modules = [device for device in devices if device.is_module()]
    for role, roles in (("current", _FLOWS), ("voltage", ("voltage",)), ("cells", ("cells",))):
        if role not in choices or not plan[role] or (role == "voltage" and "*" in choices[role].label):
            continue
        places = set(places_named(head.labels, choices[role].label))
        found = [device for device in devices if device.name and device.places(*roles) & places]
        if found and role == "current":
            return [device for device in found if device.standing == found[0].standing]
        if len(found) == 1 and "current" not in choices and found[0] in modules and len(modules) > 1:
            return found
    return []


def _likeliest(head: Head, devices: list[_Device], usual: Plan, choices: Choices) -> list[_Device]:
    """None where the usual labels are the battery's, or where only the values can tell."""
    roles = _FLOWS if wants_current(choices) else _LEVELS
    found = [device for device in devices if device.columns(*roles)]
    if sum(device.is_module() for device in found if device.name) > 1:  # what has no device's name is their total
        found = [device for device in found if device.name]
    found = [device for device in found if device.standing == found[0].standing]
    if not found or (wants_current(choices) and "current" in choices) or _usual_will_do(head, found, usual, roles):
        return []
    if len(found) == 1:
        # An inverter's "battery power" is the battery's. Another device's power is not.
        is_named = found[0].standing == names.BYSTANDER
        is_whole = found[0].columns(*_LEVELS) and found[0].columns(*roles[: 1 + is_named])
        return found if found[0].standing < names.UNKNOWN or is_whole else []
    is_sure, labels = all(device.is_module() for device in found), [one.columns(*roles)[0].label for one in found]
    if found[0].standing == names.BYSTANDER and wants_current(choices):
        advice = "Only if one of them carries all of it, name that with --columns current=NAME."
        raise FileError(f"has no current of the battery itself, but only its neighbours' ({listed(labels)}). {advice}")
    is_alike = found[0].standing == names.METER or all(_NUMBERED.fullmatch(device.name) for device in found)
    if not is_sure and not (is_alike and wants_current(choices)):
        return []
    heard = [device for device in found if parallel.is_heard(head, device.plan)] or found[:1]
    if len(heard) == 1 and not is_sure:
        return heard
    if usual["voltage"] and parallel.usual_v(head, usual) > 1.5 * parallel.usual_v(head, heard[0].plan):
        usual["current"] = heard[0].columns(*_FLOWS)[:1]  # they are in series, so any one's will do
        return [_Device("", names.UNKNOWN, usual)]
    if is_sure and parallel.are_in_parallel(head, [device.plan for device in heard]):
        heard.sort(key=lambda device: parallel.blanks(head, device.plan))  # a row needs the first one's readings
        return heard + [device for device in found if device not in heard]  # these may wake later
    columns, role = [device.columns(*roles)[0] for device in heard], roles[0]
    advice = f"Name one with --columns {role}=NAME"
    if wants_current(choices) and not is_sure:
        advice += f", or if they are in parallel, add them up with --columns 'current={parallel.pattern(columns)}'"
    doubt = "nothing shows that they are in parallel" if not is_sure else "their voltages differ"
    raise FileError(f"has several {role}s ({listed([column.label for column in columns])}), and {doubt}. {advice}.")


def _usual_will_do(head: Head, found: list[_Device], usual: Plan, roles: tuple[str, ...]) -> bool:
    if not (columns := usual["current"] if roles == _FLOWS else usual["voltage"]):
        return False
    standing = names.standing_of(columns[0].label)
    is_among_others = any(names.standing_of(label) == names.OTHER for label in head.labels)
    has_own = bool(found[0].columns(*roles[: 1 + (standing == names.OTHER)])) and found[0].standing <= names.BATTERY
    return not (has_own and standing > names.BATTERY and is_among_others)

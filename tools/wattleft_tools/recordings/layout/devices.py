"""A log of several devices: which of them is the battery, and which columns are its own."""

from collections import defaultdict
from dataclasses import dataclass, field

from wattleft_tools.recordings.common import names
from wattleft_tools.recordings.common.habits import EXTREMES, UNITS
from wattleft_tools.recordings.layout.head import Head
from wattleft_tools.recordings.layout.labels import Choices, Column, Plan, candidates, wants_current

_ROLES = ("voltage", "cells", "current", "power", "temperature", "soc", "state", *EXTREMES)


@dataclass
class _Device:
    name: str
    standing: int = names.OTHER
    plan: Plan = field(default_factory=lambda: {role: [] for role in _ROLES})

    def has(self, *roles: str) -> bool:
        return any(self.plan[role] for role in roles)

    def holds(self, column: Column) -> bool:
        return any(own.place == column.place for own in self.plan[column.role])


def battery_columns(head: Head, plan: Plan, choices: Choices) -> Plan:
    """The roles of `plan` that the battery's own columns fill better than the usual labels and the guesses do."""
    devices, usual = _devices(head), candidates(head.labels, choices)
    needs = [("voltage", "cells"), ("current",)][: 1 + wants_current(choices)]
    named = [column for role in ("current", "voltage", "cells") if role in choices for column in plan[role][:1]]
    leads = [device for column in named for device in devices if device.name and device.holds(column)][:1]
    if not leads and not all(any(map(usual.get, roles)) for roles in needs):
        whole = [device for device in devices if all(device.has(*roles) for roles in needs)]
        leads = [device for device in whole if device.standing == whole[0].standing < names.UNKNOWN]
        leads = leads or (whole if len(whole) == 1 else [])
    lead = leads[0] if len(leads) == 1 else None
    found: Plan = {}
    for role in (role for role in _ROLES if role not in choices and (role != "current" or wants_current(choices))):
        others = [device for device in devices if device.has(role) and device.standing <= names.BATTERY]
        if lead and lead.has(role):
            found[role] = lead.plan[role]
        elif not usual[role] and len(others) == 1:
            found[role] = others[0].plan[role]
    return found


def _devices(head: Head) -> list[_Device]:
    """The likeliest to be the battery first."""
    readings = defaultdict(list)
    for place, label in enumerate(head.labels):
        if named := names.reading_named(label):
            scale = UNITS.get(named.role, {}).get(named.unit)
            readings[named.device].append((named, Column(place, label, named.role, named.number, named.unit, scale)))
    devices = []
    for name, found in readings.items():
        devices.append(device := _Device(name, min(named.standing for named, _ in found)))
        for named, column in sorted(found, key=lambda pair: (pair[0].standing, pair[0].number)):
            if named.standing < names.OTHER:
                device.plan[column.role].append(column if column.role == "cells" else column._replace(rank=0))
    return sorted(devices, key=lambda device: device.standing)

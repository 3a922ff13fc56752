"""Which of a node's sensors make up a BMS, and what each is. Labels are read as a log's columns are."""

import re
from collections import defaultdict
from collections.abc import Iterable

from wattleft_tools.bridging.sensors import STATUS, Description, Sensor, is_plain_topic
from wattleft_tools.bridging.source import Probe, Source
from wattleft_tools.errors import UserError
from wattleft_tools.recordings import reading_named
from wattleft_tools.recordings.common.habits import FAHRENHEIT, KELVIN, UNITS, squash, words_of
from wattleft_tools.recordings.common.names import OTHER, Named
from wattleft_tools.recordings.layout.labels import Choices, Column, parse_choices, places_named

_MOST = {"cells": 48, "current": 1, "voltage": 1, "temperature": 8, "soc": 1}  # the roles that may be chosen
_POWER = re.compile(r"(.*?) ?\b((?:dis)?charging) power")
_SWITCH = re.compile(r"(.*?) ?\b((?:dis)?charg)(?:e|ing)(?: mos| mosfet| switch| enabled)*")


def checked_choices(option: str | None) -> Choices:
    choices = parse_choices(option)
    for role, choice in choices.items():
        if role not in _MOST:
            raise UserError(f"--columns: a bridge has no {role}. Its roles are {', '.join(_MOST)}.")
        if "/" in choice.label and not is_plain_topic(choice.label):
            raise UserError(f"--columns: the {role} must be one topic, with no + or #, and not wattleft's own.")
    return choices


def named_topics(choices: Choices) -> list[str]:
    """Those choices that may be whole topics, which need not be the BMS's own."""
    return [one.label for one in choices.values() if "/" in one.label and one.role != "cells"]


def _named(description: Description) -> Named | None:
    """Besides the readings, the roles `charging` and `discharging` (powers), and `charge_on` and `discharge_on`."""
    words = " ".join(words_of(description.label))
    if found := (_SWITCH if description.is_switch else _POWER).fullmatch(words):
        owner = reading_named(f"{found[1]} current")
        return owner and owner._replace(role=found[2] + "e_on" * description.is_switch)
    named = None if description.is_switch else reading_named(description.label)
    return named if named and named.role in _MOST else None


def matters(description: Description) -> bool:
    return description.label == STATUS or _named(description) is not None


def _probe(sensor: Sensor, role: str, labelled_unit: str, choice: Column | None = None) -> Probe | None:
    """None if its unit is another quantity's."""
    units = UNITS.get("power" if role.endswith("charging") else role, {})
    unit = (choice and choice.unit) or squash(sensor.description.unit) or labelled_unit
    if unit and unit not in units:
        return None
    if unit in FAHRENHEIT:
        return Probe(sensor, 1 / 1.8, -32 / 1.8)
    return Probe(sensor, (choice and choice.scale) or units.get(unit, 1), -273.15 * (unit in KELVIN))


def _chosen(choice: Column, sensors: list[Sensor], elsewhere: dict[str, Sensor]) -> list[Probe]:
    if choice.is_refused():
        return []
    if choice.label in elsewhere and elsewhere[choice.label].is_heard:
        found = [elsewhere[choice.label]]
    else:
        sensors = sorted(sensors, key=lambda one: [word.zfill(4) for word in words_of(one.description.label)])
        places = places_named([one.description.label for one in sensors], choice.label)
        places = places or places_named([one.description.topic for one in sensors], choice.label)
        found = [sensors[place] for place in places]
    return [probe for sensor in found if (probe := _probe(sensor, choice.role, "", choice))]


def _by_device(sensors: list[Sensor]) -> dict[str, dict[str, list[Probe]]]:
    """Cells in their order, up to the first that is missing. Of rivals, the likeliest to be the BMS's is first."""
    found = [(named, one) for one in sensors if (named := _named(one.description))]
    with_cells = {named.device for named, _ in found if named.role == "cells"}  # `House` is then no load
    found = [(named, one) for named, one in found if named.standing < OTHER or named.device in with_cells]
    found.sort(key=lambda pair: (pair[0].number, pair[0].standing, pair[1].description.topic))
    devices: dict[str, dict[str, list[Probe]]] = defaultdict(lambda: defaultdict(list))
    next_cell: dict[str, int] = {}
    for named, sensor in found:
        if not (probe := _probe(sensor, named.role, named.unit)):
            continue
        if named.role == "cells":
            if named.number != next_cell.get(named.device, min(named.number, 1)):
                continue
            next_cell[named.device] = named.number + 1
        devices[named.device][named.role].append(probe)
    return devices


def sources_in(
    node: str, sensors: Iterable[Sensor], choices: Choices, elsewhere: dict[str, Sensor], timeout_s: float | None
) -> list[Source]:
    """One for each set of cells; or, where there is none, one for a voltage and a current."""
    sensors = list(sensors)
    devices = _by_device(sensors)
    with_cells = [name for name, roles in devices.items() if roles["cells"]]
    leads = with_cells or [name for name, roles in devices.items() if roles["voltage"] and roles["current"]] or [""]
    sources, has_status = [], any(one.description.topic == f"{node}/{STATUS}" for one in sensors)
    for lead in leads:
        roles = defaultdict(list, devices[lead])
        if len(leads) == 1:  # labels need not all begin alike, as `Cell 1 Voltage` beside `Daly Current`
            rivals = [others for others in devices.values() if others["current"]]
            for others in (*(rivals if len(rivals) == 1 else ()), devices[""]):
                roles |= {role: probes for role, probes in others.items() if not roles[role]}
        for role, choice in choices.items():
            own = [one for one in sensors if len(leads) == 1 or set(lead.split()) <= set(_words(one))]
            roles[role] = _chosen(choice, own, elsewhere)
        if roles["cells"] or (roles["voltage"] and roles["current"]):
            name = " ".join([node, *(word for word in lead.split() if word not in words_of(node))])
            kept = {role: roles[role][: _MOST.get(role, 1)] for role in {*roles, *_MOST}}
            is_vouched = has_status or all(probe.sensor.description.is_vouched for probe in kept["cells"][:1])
            sources.append(Source(name, kept, timeout_s, is_vouched))
    return sources


def _words(sensor: Sensor) -> list[str]:
    return words_of(sensor.description.label)

"""Names that put a device before a quantity, as in `sensor.shed_bms_total_voltage` or `Battery 2 Current (A)`."""

import re
from functools import lru_cache
from typing import NamedTuple

from wattleft_tools.recordings.common.habits import UNITS, words_of

_BATTERY = r"batt?|batter(?:y|ie)|akku|pack|module|mod|bank|stack|string|bms"
_VOLTS = "(?:voltages?|volts?|v)"
_END = "(?:{0})(?: cell {1}| {1} of cells)|cells? (?:{1} (?:{0})|(?:{0}) {1})|(?:{0}) (?:voltage|cell v)"
# How a name ends, in words. The first that fits counts.
_ENDINGS = {
    "cells": rf"cells? (?:{_VOLTS} )?(?P<number>\d+)(?: {_VOLTS})?|{_VOLTS} cell (?P<later>\d+)",
    "highest": _END.format("max|maximum|highest", _VOLTS),
    "lowest": _END.format("min|minimum|lowest", _VOLTS),
    "voltage": r"voltage(?: voltmeter)?|volts?|spannung|vbatt?|vpack|[uv](?= \d)|(?<=\d )u",
    "current": r"current|curr|amps?|amperage|strom|ibatt?|ipack|[ia](?= \d)|(?<=\d )i",
    "power": "power|watts|leistung",
    "temperature": r"(?:temperatures?|temperatur|temp|t(?= \d))(?: sensor| probe| t)?(?: (?P<number>\d+))?",
    "soc": "so ?c(?: percent)?|state of charge|batt(?:ery)? (?:level|percent|percentage)|ladezustand",
    "state": "(?:(?:b|base|charge|charging|charge discharge|operating|work|working) )?(?:status|state|mode|direction)",
}
_PATTERNS = {
    role: re.compile(rf"(?P<device>(?:\w+ )*?)(?:{ending})(?:(?: (?:{_BATTERY}))? (?P<module>\d{{1,2}}))?")
    for role, ending in _ENDINGS.items()
}
_FILLER = re.compile(rf"(?:(?:^| )(?:{_BATTERY}|total|terminal|actual|measured|dc|soc|cell))+$")
# Just before the quantity, these make a setting, a statistic, or a reading of something other than the cells.
_QUALIFIER = re.compile(
    r"(?:^| )(?:min|max|minimum|maximum|lowest|highest|low|high|peak|average|avg|mean|median|delta|diff\w*|balanc\w*"
    r"|(?:dis)?charg(?:e|ing)|chg|dsg|over|under|limit|target|set|setpoint|request\w*|nominal|rated|design|float|bulk"
    r"|absorption|cutoff|start\w*|sleep|off|alarm|warning|protection|error|fault|mos|mosfet|fet|tube|pcb|board|chip"
    r"|cpu|heat\w*|ambient|aux\w*|mid|midpoint|wire|resistances?|true|ref|reference|estimated|daily|today|apparent"
    r"|reactive|switch|online)$"
)
_ELSEWHERE = re.compile(
    r"\b(?:solar|pv|mppt|panel|charger|inverter|multi(?:plus)?|quattro|grid|mains|ac|load|output|input|supply|house"
    r"|motor|axis|esc|phase|ve bus|generator|alternator|outdoor|outside|room|weather|phone|plug|wattleft)\b"
)
_METER = re.compile(r"shunt|\bbmv\b|monitor")
BMS, METER, BATTERY, UNKNOWN, BYSTANDER, OTHER = range(6)  # whose readings are the battery's, the likeliest first


class Named(NamedTuple):
    device: str  # the words that its other readings share; empty if there are none
    role: str  # cells, highest, lowest, voltage, current, power, temperature, soc or state
    number: int  # of the cell or the temperature sensor, else 0
    unit: str  # empty unless the name ends in one
    standing: int  # from BMS to OTHER. A BYSTANDER, such as an inverter, measures the battery from outside


@lru_cache(4096)
def reading_named(name: str) -> Named | None:
    """What a column, a Home Assistant entity or an MQTT topic holds. None for a setting, a statistic or the like."""
    if len(name) > 255 or re.match(r"(?:number|switch|select|button|binary_sensor|input_\w+)\.", name):
        return None
    words = words_of(re.sub(r"^sensor\.", "", name).replace("%", " pct").replace("SoC", "Soc"))
    if len(words) > 2 and words[-1].isdecimal() and words[-2] in ("mv", "ma", "v", "a", "w", "kw", "pct"):
        words[-2:] = words[-2:] if re.fullmatch(r"cells?|\d+", words[-3]) else words[:-3:-1]  # as in `Current (A) 2`
    for role, pattern in _PATTERNS.items():
        unit = next((unit for size in (2, 1) if (unit := "".join(words[-size:])) in UNITS.get(role, ())), "")
        without_unit = " ".join(words[: -1 if unit == words[-1] else -2]) if unit else ""
        if role in ("voltage", "current") and re.search(
            rf"^(?!.*\b(?:volt|curr|amp|[uvi]\b)).*(?:\b(?:{_BATTERY})| \d+)$", without_unit
        ):
            without_unit += f" {role}"  # the unit alone says it, as in `pack2_mV`
        if found := pattern.fullmatch(without_unit):
            return _named(found, role, unit)
        if found := pattern.fullmatch(" ".join(words)):
            return _named(found, role, "")
    return None


def _named(found: re.Match[str], role: str, unit: str) -> Named | None:
    before, parts = found["device"].strip(), found.groupdict()
    device = _FILLER.sub("", before)
    if _QUALIFIER.search(device) or (role == "state" and device in ("v", "c", "t")):  # as in `V_Status`, an alarm
        return None
    # `Battery 2 Current` and `Current_2` are of one device.
    device = re.sub(rf"^(?:(?:{_BATTERY}|cell) )*0*(?=\d+$)", "", f"{device} {parts['module'] or ''}".strip())
    number = int(parts.get("number") or parts.get("later") or 0)
    return Named(
        device, role, number, unit, BMS if role == "cells" and "wattleft" not in before else _standing(before, role)
    )


def standing_of(label: str) -> int:
    """Whose reading a label is, whatever its quantity."""
    return _standing(" ".join(words_of(label)), "")


def _standing(before: str, role: str) -> int:
    """The last word that says what the device is counts: `solar shed bms` is a BMS, and `bms load` is not."""
    others = [found.end() for found in _ELSEWHERE.finditer(before)]
    since = before[max(others, default=0) :]
    if "wattleft" in before:  # its estimates must not pass for the BMS's
        return OTHER if role == "soc" else BYSTANDER
    if "bms" in since:
        return BMS
    if _METER.search(since):
        return METER
    if re.search(rf"\b(?:{_BATTERY})\b", since) or (role == "voltage" and since.endswith("total")):
        return BYSTANDER if others else BATTERY
    return OTHER if others else UNKNOWN

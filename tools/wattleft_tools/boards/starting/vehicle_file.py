"""What a vehicle changes in a board file: its link, its switches, its wheel and its key."""

import re

from wattleft_tools.boards.starting import editing
from wattleft_tools.boards.starting.editing import replaced, rows_of, shipped, with_import, without_import
from wattleft_tools.boards.starting.hardware import AIRCRAFT, E_BIKE, Hardware

_INVERTER = r"(?m)inverter = \w+\((.*)\)$"
_CHIP_TABLE = r"(?m)^\| BQ76952 .*\n(?:\|.*\n)+"


def _in_place_of_inverter(source: str, module: str, name: str, arguments: str = "") -> str:
    source = with_import(without_import(source, "(Pylontech|Victron)"), f"links.{module}", name)
    source = replaced(source, _INVERTER, r"can = \1")
    return replaced(source, " inverter,", f" {name}(can{arguments}),")


def with_vesc(source: str, vesc_ids: tuple[int, ...]) -> str:
    source = _in_place_of_inverter(source, "vesc", "Vesc", ", limit_ids=LIMIT_IDS")
    (line,) = re.findall(r"(?m)^LIMIT_IDS = .*", shipped(E_BIKE))
    line = line.replace("()", repr(vesc_ids), 1)
    return replaced(source, r"(?m)^PACK\b.*\n(?!PACK)", rf"\g<0>{line}\n")


def with_dronecan(source: str) -> str:
    """Its driver must receive, at twice an inverter's rate."""
    if "MachineCan" in source:
        source = with_import(without_import(source, "MachineCan"), "drivers.machine_can_receiver", "MachineCanReceiver")
        source = replaced(source, r"MachineCan(\(.*)500_000", r"MachineCanReceiver\g<1>1_000_000")
    else:
        source = with_import(without_import(source, "MCP2515"), "drivers.mcp2515_receiver", "MCP2515Receiver")
        source = replaced(
            source, r"MCP2515(\(.*\))\)\)", r"MCP2515Receiver\1, crystal_hz=16_000_000, bitrate=1_000_000))"
        )
        source = editing.with_rows(source, [(pin, to.replace("8 MHz", "16 MHz")) for pin, to in rows_of(source)])
        source = replaced(source, r"(?m)^The MCP2515 needs.*", re.findall(r"The MCP2515 needs.*", shipped(AIRCRAFT))[0])
    return _in_place_of_inverter(source, "dronecan", "DroneCan")


def without_switches(source: str) -> str:
    """Nothing latches then, so the button goes too. It never sleeps, so it must not be fed from the cells."""
    rows = []
    for pin, to in rows_of(source):
        to = re.sub(
            r"(5 V from a regulator|a regulator of at most \S+ V) on the cells' side of the \w+",
            "the CAN cable's 5 V",
            to,
        )
        to = re.sub(r"the cells' side of the \w+", "the CAN cable's 5 V", to)
        rows += [] if re.search("switch|latch", to) else [(pin, to[0].upper() + to[1:])]
    source = with_import(editing.with_rows(source, rows), "drivers.unswitched", "Unswitched")
    source = replaced(without_import(source, "ClearButton"), r"(?m), ClearButton\(.*\)(?=\)$)", "")
    if "BQ76952" in source:
        source = replaced(source, _CHIP_TABLE, re.findall(_CHIP_TABLE, shipped(AIRCRAFT))[0])
        source = replaced(source, r"(BQ76952\(.*), fet_thermistor=.*", r"Unswitched(\1))")
        return source if "Pin(" in source else replaced(source, r", Pin\n", "\n")
    source = replaced(without_import(source, "ShuntMonitor"), r"ShuntMonitor(\(.*), charge, .*", r"Unswitched\1)")
    source = replaced(source, r'(?m)^(    charge, discharge|PACK\["precharge_ms"\]|FET_PIN).*\n', "")
    source = re.sub(r"cells, fets = (.*), None if .*", r"cells = \1", source)
    return re.sub(r"  # or the board would go on draining.*", "", source)


def with_wheel(source: str, hardware: Hardware) -> str:
    pins = hardware.board.pins
    row = pins.name(pins.wheel), "A wheel's reed switch or Hall sensor to ground, for the range"
    source = editing.with_machine(editing.with_pins(source, [row]), "Pin")
    source = with_import(with_import(source, "drivers.wheel", "WheelSensor"), "links.range", "Range")
    pin = f'"{pins.wheel}"' if isinstance(pins.wheel, str) else pins.wheel
    line = (
        f"wheel = WheelSensor(Pin({pin}, Pin.IN, Pin.PULL_UP), circumference_mm={hardware.vehicle.wheel_mm}, magnets=1)"
    )
    return editing.with_link(source, "Range(wheel)", line)


def with_key(source: str) -> str:
    """The shipped e-bike's."""
    e_bike = shipped(E_BIKE)
    source = editing.with_pins(source, [row for row in rows_of(e_bike) if "key" in row[1]])
    return editing.with_link(with_import(source, "links.key", "KeySwitch"), "key", *re.findall(r"key = .*", e_bike))

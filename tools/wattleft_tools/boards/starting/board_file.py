"""A pack's board file. It is a shipped one, edited, so that each wiring table and pin is written down once."""

import re

from wattleft_tools.boards.starting import editing, vehicle_file
from wattleft_tools.boards.starting import hardware as parts
from wattleft_tools.boards.starting.editing import replaced, shipped
from wattleft_tools.boards.starting.hardware import ASKED_FOR_CHARGE, BRANDS, CLASSES, NO_INVERTER, Hardware, Pins

ORIGIN = "`wattleft init` wrote this file, and it is yours to edit. The cell's limits are in cell.json."
_FULLEST = "esp32_bq76952"  # the other files refer to it, or lack its MCP2515
_PUBLISHING = "esp32_jbd"
_OF_CAN = r"(?m)^.*(?:MCP2515|MachineCan|transceiver|links\.inverter|spi = ).*\n"


def _without_inverter(source: str) -> str:
    source = replaced(replaced(source, _OF_CAN, ""), r" inverter,", "")
    source = re.sub(r"\n\n\n(?=[|A-Z])", "\n\n", source)  # in its heading
    source = replaced(source, r"(?m)(^from machine import.*?) (CAN|SPI),", r"\1")
    return source if "Pin(" in source else replaced(source, r", Pin\n", "\n")


def _with_mcp2515(source: str, pins: Pins) -> str:
    """The fullest board's, on the pins that are free on this one."""
    fullest = shipped(_FULLEST)
    moved = dict(zip(map(str, parts.BOARDS[_FULLEST].pins.spi[1:]), pins.spi[1:], strict=True))
    rows = [(pins.name(moved[pin.split()[1]]), to) for pin, to in editing.rows_of(fullest) if "MCP2515" in to]
    code = "".join(re.findall(r"(?m)^    (?:spi|inverter) = .*\n", fullest))
    code = replaced(code, r"(?<=Pin\()\d+", lambda found: str(moved[found[0]]))
    code = replaced(code, r"(?<=SPI\()\d", str(pins.spi[0]))
    source = editing.with_machine(editing.with_pins(source, rows), "SPI")
    source = editing.with_import(
        editing.with_import(source, "drivers.mcp2515", "MCP2515"), "links.inverter", "Pylontech"
    )
    source = replaced(source, r'(?m)^(?="""$)', re.findall(r"(?m)^The MCP2515 .*\n", fullest)[0])
    return replaced(source, r"    return monitor, \(Telemetry\(\),", code + r"\g<0> inverter,")


def _with_brand(source: str, hardware: Hardware) -> str:
    if hardware.link in CLASSES:
        return replaced(source, r"\b(Pylontech|Victron)\b", CLASSES[hardware.link])
    source = replaced(source, r"links.inverter import \w+", "links.brands import inverter_link")
    options = f'"{BRANDS[hardware.link]}"'
    if hardware.link in ASKED_FOR_CHARGE:
        options += f", grid_charge={hardware.grid_charge}"
    return replaced(source, r"(?m)inverter = \w+\((.*)\)$", rf"inverter = inverter_link(\1, {options})")


def _with_mqtt(source: str) -> str:
    """As bytecode, like the shipped boards that publish."""
    (arch,) = re.findall(r"(?m)^ARCH = .*", shipped(_PUBLISHING))
    source = replaced(source, r"(?m)^ARCH = .*", arch)
    return editing.with_link(editing.with_import(source, "links.mqtt", "Mqtt"), "Mqtt()")


def _with_pack(source: str, hardware: Hardware) -> str:
    def written(value: int) -> str:
        return f"{value:_}" if value > 9999 else str(value)

    pack = {
        "series": hardware.series,
        "parallel": hardware.parallel,
        "charge_ma": round(1000 * hardware.charge_a),
        "discharge_ma": round(1000 * hardware.discharge_a),
    }
    for name, value in pack.items():
        source = replaced(source, rf'(?<="{name}": )[\d_]+', written(value))
    peak_a, regen_a, peak_s = hardware.vehicle[:3]
    if peak_s:
        peaks = {"peak_ma": 1000 * (peak_a or 0), "regen_ma": 1000 * (regen_a or 0), "peak_s": peak_s}
        items = ", ".join(f"{name}={written(round(value))}" for name, value in peaks.items() if value)
        source = replaced(source, r"(?m)^PACK = .*\n", rf"\g<0>PACK.update({items})\n")
    comment = f"# The currents are the most that the {parts.wiring(hardware.link)} bear.\n"
    return replaced(source, r"(?m)^(?=PACK = )", comment)


def board_file(hardware: Hardware) -> str:
    board, link = hardware.board, hardware.link != NO_INVERTER
    title, source = shipped(board.shipped).split("\n", 1)
    title = re.sub(r", and .*", ".", title)  # that clause is about its CAN
    if hardware.link == parts.DRONECAN:  # a protection board would cut the aircraft off
        title = title.partition(".")[0] + ", and no switches: it only warns, over DroneCAN."
    if board.name != board.shipped:  # another sensor, which is wired the same way
        chip = board.shipped.partition("_")[2].upper()
        title = title.replace(chip, board.chip)
        source = source.replace(chip, board.chip).replace(chip.lower(), board.chip.lower())
        if board.chip == "INA219":  # it has no such pin, and reads the voltage at IN-
            source = replaced(source, r"(?m)^Join that chip's VBUS.*\n", "")
    if f"as for {_FULLEST}" in source:  # whoever installed a wheel has no such file to look at
        wiring = re.findall(r'(?ms)^\| BQ76952 .*?(?=""")', shipped(_FULLEST))[0]
        source = replaced(source, rf"(?m)^.* as for {_FULLEST}.*\n", wiring)
    if "links.inverter" not in source and link:
        source = _with_mcp2515(source, board.pins)
    elif "links.inverter" in source and not link:
        source = _without_inverter(source)
    if hardware.link == parts.VESC:
        source = vehicle_file.with_vesc(source, hardware.vehicle.vesc_ids or ())
    elif hardware.link == parts.DRONECAN:
        source = vehicle_file.without_switches(vehicle_file.with_dronecan(source))
    elif link:
        source = _with_brand(source, hardware)
    if hardware.vehicle.wheel_mm:
        source = vehicle_file.with_wheel(source, hardware)
    if board.name == parts.E_BIKE:
        source = vehicle_file.with_key(source)
    if hardware.bms_limits:
        given = "".join(f", {name}={value}" for name, value in hardware.bms_limits.items())
        source = replaced(source, r"(?m)^(    monitor = JBD\()(.*)\)$", rf"\1\n        \2{given}\n    )")
    if "precharge_ohm" in source:
        source = replaced(source, r"(?<=precharge_ohm=)\d+|\d+(?= Ohm precharge)", str(hardware.precharge_ohm))
    if not board.rides:
        source = replaced(source, r"(?<=shunt_uohm=)[\d_]+", str(hardware.shunt_uohm))
    if hardware.publishes and "links.mqtt" not in source:
        source = _with_mqtt(source)
    return f"{title}\n\n{ORIGIN}\n{_with_pack(source, hardware)}"

"""A pack's board file. It is a shipped one, edited, so that each wiring table and pin is written down once."""

import re

from wattleft_tools.boards.starting.hardware import ASKED_FOR_CHARGE, BRANDS, CLASSES, NO_INVERTER, Hardware
from wattleft_tools.shipped import BOARDS

ORIGIN = "`wattleft init` wrote this file, and it is yours to edit. The cell's limits are in cell.json."
_FULLEST = "esp32_bq76952"  # the other files refer to it, or lack its MCP2515
_PUBLISHING = "esp32_jbd"
_OF_CAN = r"(?m)^.*(?:MCP2515|MachineCan|transceiver|links\.inverter|spi = ).*\n"


def shipped(name: str) -> str:
    return (BOARDS / name / "board.py").read_text(encoding="utf-8")


def replaced(source: str, pattern: str, text: str) -> str:
    edited, count = re.subn(pattern, text, source)
    assert count, f"the shipped board file has no {pattern}"
    return edited


def _without_inverter(source: str) -> str:
    source = replaced(replaced(source, _OF_CAN, ""), r" inverter,", "")
    source = re.sub(r"\n\n\n(?=[|A-Z])", "\n\n", source)  # in its heading
    source = replaced(source, r"(?m)(^from machine import.*?) (CAN|SPI),", r"\1")
    return source if "Pin(" in source else replaced(source, r", Pin\n", "\n")


def _with_mcp2515(source: str) -> str:
    """The other ESP32 board's, whose pins are free on this one."""
    lines = re.findall(_OF_CAN, shipped(_FULLEST).split("\n", 1)[1])

    def those(start: str) -> str:
        return "".join(line for line in lines if line.startswith(start))

    width = source.index("\n", source.index("| ESP32")) - source.index("| ESP32")
    rows = "".join(f"{row[:-1].rstrip():<{width - 1}}|\n" for row in those("|").splitlines())
    for pattern, text in (
        (r"(?m)^(?=\| GPIO 4 )", rows),
        (r'(?m)^(?="""$)', those("The")),
        (r"I2C, Pin\n", "I2C, SPI, Pin\n"),
        (r"(?m)^(?=from wattleft.drivers.shunt_monitor)", those("from wattleft.drivers")),
        (r"(?m)^(?=from wattleft.links.telemetry)", those("from wattleft.links")),
        (r"    return monitor, \(Telemetry\(\),", those(" ") + r"\g<0> inverter,"),
    ):
        source = replaced(source, pattern, text)
    return source


def _with_brand(source: str, hardware: Hardware) -> str:
    if hardware.inverter in CLASSES:
        return replaced(source, r"\b(Pylontech|Victron)\b", CLASSES[hardware.inverter])
    source = replaced(source, r"links.inverter import \w+", "links.brands import inverter_link")
    options = f'"{BRANDS[hardware.inverter]}"'
    if hardware.inverter in ASKED_FOR_CHARGE:
        options += f", grid_charge={hardware.grid_charge}"
    return replaced(source, r"(?m)inverter = \w+\((.*)\)$", rf"inverter = inverter_link(\1, {options})")


def _with_mqtt(source: str) -> str:
    """As bytecode, like the shipped boards that publish."""
    (arch,) = re.findall(r"(?m)^ARCH = .*", shipped(_PUBLISHING))
    source = replaced(source, r"(?m)^ARCH = .*", arch)
    source = replaced(source, r"(?m)^(?=from wattleft.links.telemetry)", "from wattleft.links.mqtt import Mqtt\n")
    return replaced(source, r"(?m)^(    return monitor, .*)\)$", r"\1, Mqtt())")


def board_file(hardware: Hardware) -> str:
    board, link = hardware.board, hardware.inverter != NO_INVERTER
    title, source = shipped(board.shipped).split("\n", 1)
    title = re.sub(r", and .*", ".", title)  # that clause is about its CAN
    if board.name != board.shipped:  # another sensor, which is wired the same way
        chip = board.shipped.partition("_")[2].upper()
        title = title.replace(chip, board.chip)
        source = source.replace(chip, board.chip).replace(chip.lower(), board.chip.lower())
        if board.chip == "INA219":  # it has no such pin, and reads the voltage at IN-
            source = replaced(source, r"(?m)^Join that chip's VBUS.*\n", "")
    if "links.inverter" not in source and link:
        source = _with_mcp2515(source)
    elif "links.inverter" in source and not link:
        source = _without_inverter(source)
    if link:
        source = _with_brand(source, hardware)
    if hardware.bms_limits:
        given = "".join(f", {name}={value}" for name, value in hardware.bms_limits.items())
        source = replaced(source, r"(?m)^(    monitor = JBD\()(.*)\)$", rf"\1\n        \2{given}\n    )")
    if f"as for {_FULLEST}" in source:  # whoever installed a wheel has no such file to look at
        wiring = re.findall(r'(?ms)^\| BQ76952 .*?(?=""")', shipped(_FULLEST))[0]
        source = replaced(source, rf"(?m)^.* as for {_FULLEST}.*\n", wiring)
    if "precharge_ohm" in source:
        source = replaced(source, r"(?<=precharge_ohm=)\d+|\d+(?= Ohm precharge)", str(hardware.precharge_ohm))
    pack = {
        "series": hardware.series,
        "parallel": hardware.parallel,
        "charge_ma": round(1000 * hardware.charge_a),
        "discharge_ma": round(1000 * hardware.discharge_a),
    }
    for name, value in pack.items():
        source = replaced(source, rf'(?<="{name}": )[\d_]+', f"{value:_}" if value > 9999 else str(value))
    if not board.rides:
        source = replaced(source, r"(?<=shunt_uohm=)[\d_]+", str(hardware.shunt_uohm))
    if hardware.publishes and "links.mqtt" not in source:
        source = _with_mqtt(source)
    source = replaced(source, r"(?m)^(?=PACK = )", "# The currents are the most that the cables, fuse and FETs bear.\n")
    return f"{title}\n\n{ORIGIN}\n{source}"

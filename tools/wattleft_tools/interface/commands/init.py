from pathlib import Path
from typing import Annotated, Any

import typer

from wattleft_tools.interface.commands import _ratings

_PACK, _JBD = "Pack", "A JBD BMS's own limits, from its app"
_VEHICLE = "A vehicle"


def _option(panel: str, metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Gets cell.json and board.py.")],
    cell: Annotated[str | None, _option(_ratings.PANEL, "FILE|NAME", "A profile, in place of the ratings.")] = None,
    chemistry: _ratings.Chemistry = None,
    capacity_ah: _ratings.Capacity = None,
    v_min: _ratings.CutOff = None,
    v_max: _ratings.ChargeVoltage = None,
    i_discharge_max: _ratings.DischargeRating = None,
    i_charge_max: _ratings.ChargeRating = None,
    resistance_mohm: _ratings.Resistance = None,
    series: Annotated[int | None, _option(_PACK, "N", "Cells in series.")] = None,
    parallel: Annotated[int | None, _option(_PACK, "N", "Cells in parallel. Default: 1.")] = None,
    parallel_of: Annotated[
        str | None,
        _option(_PACK, "cells|packs", "On a JBD or JK: cells behind one BMS (the default), or packs with one each."),
    ] = None,
    board: Annotated[
        str | None,
        _option(
            _PACK,
            "NAME",
            "esp32_bq76952 (the default for 3 to 16 cells), esp32_ina228 (otherwise), stm32_bq76952, esp32_ina226, "
            "esp32c3_ina219, pico_ina226, pico_ina219, esp32_ebike or esp32_aircraft. On your BMS: esp32_jbd, "
            "esp32_jk or esp32_jk_pb.",
        ),
    ] = None,
    inverter: Annotated[
        str | None,
        _option(
            _PACK,
            "BRAND",
            "victron, deye, sunsynk, sol-ark, growatt, goodwe, solis, sofar, luxpower, sma, or pylontech for "
            "another. Default: none.",
        ),
    ] = None,
    grid_charge: Annotated[
        str | None,
        _option(
            _PACK,
            "yes|no",
            "Whether an empty pack asks for a charge, even from the grid. Default: yes.\n\n"
            "It is only for brands that take such a request.",
        ),
    ] = None,
    pack_charge_a: Annotated[
        float | None, _option(_PACK, "A", "What the wiring bears. Default: the cells' rating, up to 100 A.")
    ] = None,
    pack_discharge_a: Annotated[
        float | None, _option(_PACK, "A", "What the wiring bears. Default: the cells' rating, up to 100 A.")
    ] = None,
    shunt_uohm: Annotated[
        int | None, _option(_PACK, "R", "Default: the largest shunt that measures three times the highest limit.")
    ] = None,
    link: Annotated[
        str | None,
        _option(_VEHICLE, "vesc|dronecan", "Replaces the inverter's link. With dronecan, the board has no switches."),
    ] = None,
    vesc_id: Annotated[
        list[str] | None,
        _option(_VEHICLE, "N,...", "Override these VESCs' battery currents. State the pack's limits too."),
    ] = None,
    pack_peak_a: Annotated[
        float | None, _option(_VEHICLE, "A", "The discharge current that the wiring bears briefly.")
    ] = None,
    pack_regen_a: Annotated[float | None, _option(_VEHICLE, "A", "The same for braking.")] = None,
    pack_peak_s: Annotated[int | None, _option(_VEHICLE, "S", "For how long. Default: 10.")] = None,
    wheel_mm: Annotated[
        int | None, _option(_VEHICLE, "MM", "The wheel's circumference. It adds a one-magnet sensor, and the range.")
    ] = None,
    bms_over_v: Annotated[float | None, _option(_JBD, "V", "A JBD's own trip levels for a cell, from its app.")] = None,
    bms_under_v: Annotated[
        float | None, _option(_JBD, "V", "A JBD's own trip levels for a cell, from its app.")
    ] = None,
    bms_charge_a: Annotated[float | None, _option(_JBD, "A", "Its over-current levels.")] = None,
    bms_discharge_a: Annotated[float | None, _option(_JBD, "A", "Its over-current levels.")] = None,
    home_assistant: Annotated[
        bool,
        typer.Option(
            "--home-assistant",
            help="Publish over an ESP32's Wi-Fi, which is standard on a JBD or JK. It builds bytecode, to save RAM.",
            rich_help_panel=_PACK,
        ),
    ] = False,
    voltage_only: Annotated[
        bool,
        typer.Option(
            "--voltage-only",
            help="Use esp32_divider, which has no current sensor and protects nothing.\n\n"
            "--series then defaults to 1, and the options for a BMS do not apply.",
            rich_help_panel=_PACK,
        ),
    ] = False,
) -> None:
    """Start a pack from its datasheet. It replaces no file.

    It asks questions unless you give --series, and either --cell or --chemistry and --capacity-ah.
    The voltages default to the chemistry's.
    """
    options = {f"--{name.replace('_', '-')}": value for name, value in locals().items() if name != "folder"}
    from wattleft_tools.boards.starting.folder import start

    start(folder, options)

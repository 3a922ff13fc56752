from pathlib import Path
from typing import Annotated, Any

import typer

_CELL, _PACK, _JBD = "One cell, from its datasheet", "Pack", "A JBD BMS's own limits, from its app"
_VEHICLE = "A vehicle"


def _option(panel: str, metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Gets cell.json and board.py.")],
    cell: Annotated[
        str | None, _option(_CELL, "FILE|NAME", "In place of these: a profile from `fit`, or a built-in one.")
    ] = None,
    chemistry: Annotated[
        str | None, _option(_CELL, "NAME", "lfp, nmc, nca, lco, lmo, sodium-ion, lipo or li-ion.")
    ] = None,
    capacity_ah: Annotated[float | None, _option(_CELL, "AH", "The rated capacity.")] = None,
    v_min: Annotated[float | None, _option(_CELL, "V", "The cut-off voltage; without it, the usual one.")] = None,
    v_max: Annotated[float | None, _option(_CELL, "V", "The charge voltage; without it, the usual one.")] = None,
    i_discharge_max: Annotated[float | None, _option(_CELL, "A", "The rated discharge current; else 1C.")] = None,
    i_charge_max: Annotated[float | None, _option(_CELL, "A", "The rated charge current; else 0.5C.")] = None,
    resistance_mohm: Annotated[float | None, _option(_CELL, "R", "The resistance, if it is stated.")] = None,
    series: Annotated[int | None, _option(_PACK, "N", "Cells in series.")] = None,
    parallel: Annotated[int | None, _option(_PACK, "N", "Cells in parallel; without it, 1.")] = None,
    parallel_of: Annotated[
        str | None, _option(_PACK, "cells|packs", "On another BMS: cells behind that one, or packs with a BMS each.")
    ] = None,
    board: Annotated[
        str | None,
        _option(
            _PACK,
            "NAME",
            "esp32_jbd, esp32_jk or esp32_jk_pb, on a BMS that you have. Or esp32_bq76952 (the default for 3 to 16 "
            "cells), stm32_bq76952, esp32_ina228, esp32_ina226, esp32c3_ina219, pico_ina226 or pico_ina219. "
            "esp32_ebike has a VESC's link and a key switch, and esp32_aircraft has DroneCAN.",
        ),
    ] = None,
    inverter: Annotated[
        str | None,
        _option(
            _PACK,
            "BRAND",
            "victron, deye, sunsynk, sol-ark, growatt, goodwe, solis, sofar, luxpower or sma; pylontech for another "
            "that takes such a battery; or none (the default).",
        ),
    ] = None,
    grid_charge: Annotated[
        str | None, _option(_PACK, "yes|no", "Whether an empty pack asks for a charge, even from the grid; else yes.")
    ] = None,
    pack_charge_a: Annotated[
        float | None, _option(_PACK, "A", "The charge limit; without it, the cells' rating up to 100 A.")
    ] = None,
    pack_discharge_a: Annotated[float | None, _option(_PACK, "A", "The same, for discharge.")] = None,
    shunt_uohm: Annotated[int | None, _option(_PACK, "R", "The shunt; without it, one that suits is named.")] = None,
    link: Annotated[
        str | None,
        _option(_VEHICLE, "vesc|dronecan", "In place of an inverter's. With dronecan, the board has no switches."),
    ] = None,
    vesc_id: Annotated[
        int | None, _option(_VEHICLE, "N", "Set this VESC's battery currents, in place of its own; else none are sent.")
    ] = None,
    pack_peak_a: Annotated[
        float | None, _option(_VEHICLE, "A", "The discharge current that the wiring bears for --pack-peak-s.")
    ] = None,
    pack_regen_a: Annotated[float | None, _option(_VEHICLE, "A", "The same, for braking.")] = None,
    pack_peak_s: Annotated[int | None, _option(_VEHICLE, "S", "How long those may last; without it, 10.")] = None,
    wheel_mm: Annotated[
        int | None, _option(_VEHICLE, "MM", "The wheel's circumference: adds a wheel sensor, and the range.")
    ] = None,
    bms_over_v: Annotated[float | None, _option(_JBD, "V", "Cell over-voltage.")] = None,
    bms_under_v: Annotated[float | None, _option(_JBD, "V", "Cell under-voltage.")] = None,
    bms_charge_a: Annotated[float | None, _option(_JBD, "A", "Charge over-current.")] = None,
    bms_discharge_a: Annotated[float | None, _option(_JBD, "A", "Discharge over-current.")] = None,
    home_assistant: Annotated[
        bool,
        typer.Option(
            "--home-assistant", help="Publish over Wi-Fi, as a board on another BMS always can.", rich_help_panel=_PACK
        ),
    ] = False,
    voltage_only: Annotated[
        bool,
        typer.Option(
            "--voltage-only",
            help="No current sensor and no BMS: an ESP32 and a divider, esp32_divider.",
            rich_help_panel=_PACK,
        ),
    ] = False,
) -> None:
    """Start from a datasheet: write a cell profile and a board file.

    It asks its questions, unless it has --series, and either --cell or --chemistry and --capacity-ah.
    With --voltage-only it needs no --series.
    """
    options = {f"--{name.replace('_', '-')}": value for name, value in locals().items() if name != "folder"}
    from wattleft_tools.boards.starting.folder import start

    start(folder, options)

"""The boards and links that `init` offers, and the parts that suit a pack."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wattleft.drivers.ina219 import INA219
from wattleft.drivers.ina226 import INA226
from wattleft.drivers.ina228 import INA228
from wattleft.links.brands import _BRANDS
from wattleft.links.inverter import Pylontech
from wattleft_tools.errors import UserError
from wattleft_tools.profile import Profile

NO_INVERTER = "none"
CLASSES = {"victron": "Victron", "sma": "Sma", "pylontech": "Pylontech"}  # these need no more than their dialect
BRANDS = {brand.lower(): brand for brand in _BRANDS}
INVERTERS = (*BRANDS, "pylontech", NO_INVERTER)
VESC, DRONECAN = LINKS = "vesc", "dronecan"  # a vehicle's, in place of an inverter's
E_BIKE, AIRCRAFT = "esp32_ebike", "esp32_aircraft"
ASKED_FOR_CHARGE = {brand.lower() for brand, row in _BRANDS.items() if row[0] is Pylontech}
USUAL_WIRING_A = 100  # cells may be rated for far more than cables and FETs are

_SHUNTS_UOHM = (100_000, 50_000, 20_000, 10_000, 5000, 2000, 1000, 500, 250, 100, 50, 25, 10)
_PRECHARGES_OHM = (22, 47, 100, 220, 470, 1000, 2200, 4700, 10_000)
_SHORT_TIMES = 3  # a short circuit is this many times the discharge limit, and the sensor should see it
_LEAST_FULL_UV, _MOST_OF_RANGE = 100, 0.8  # across the shunt, at the larger limit
_ROUNDED = 1.002  # a profile keeps four digits of a rating
_MOST_AH = 2000
_FRAME_A = 0.1
SUNNY_ISLAND_V = 41, 63


class Pins(NamedTuple):
    """Those that every board of one processor leaves free."""

    prefix: str
    wheel: int | str
    spi: tuple[int, ...] = ()  # for an MCP2515: the bus, SCK, SI, SO and CS

    def name(self, pin: int | str) -> str:
        return f"{self.prefix}{pin}"


_PINS = {
    "esp32": Pins("GPIO ", 33, (2, 18, 23, 19, 5)),
    "esp32c3": Pins("GPIO ", 8, (1, 0, 2, 1, 10)),  # a low GPIO 8 hinders only flashing, and nothing drives GPIO 2
    "pico": Pins("GP", 9, (0, 18, 19, 16, 17)),
    "stm32": Pins("P", "E9"),
}


@dataclass(frozen=True)
class Board:
    name: str
    shipped: str  # the board whose file it starts from
    chip: str
    series: range
    most_v: float
    most_a: float
    range_uv: int  # across the shunt
    link: str | None = None  # a vehicle's board always has it

    @property
    def pins(self) -> Pins:
        return _PINS[self.name.partition("_")[0]]

    @property
    def rides(self) -> bool:
        """On another maker's BMS, which has the shunt and the switches."""
        return not self.range_uv


def _whole_pack(name: str, shipped: str, sensor: type[INA219 | INA226 | INA228]) -> Board:
    return Board(name, shipped, sensor.__name__, range(1, 193), sensor.MOST_MV / 1000, math.inf, sensor.MOST_SHUNT_UV)


_BQ76952 = "BQ76952", range(3, 17), math.inf, 250, 200_000
BOARDS = {
    board.name: board
    for board in (
        Board("esp32_bq76952", "esp32_bq76952", *_BQ76952),
        Board("stm32_bq76952", "stm32_bq76952", *_BQ76952),
        _whole_pack("esp32_ina228", "esp32_ina228", INA228),
        _whole_pack("esp32_ina226", "esp32_ina228", INA226),
        _whole_pack("esp32c3_ina219", "esp32c3_ina219", INA219),
        _whole_pack("pico_ina226", "pico_ina226", INA226),
        _whole_pack("pico_ina219", "pico_ina226", INA219),
        Board("esp32_jbd", "esp32_jbd", "JBD BMS", range(2, 33), math.inf, math.inf, 0),
        Board("esp32_jk", "esp32_jk", "JK BMS", range(3, 33), math.inf, math.inf, 0),
        Board("esp32_jk_pb", "esp32_jk_pb", "JK PB BMS", range(4, 33), math.inf, math.inf, 0),
        Board(E_BIKE, "esp32_bq76952", *_BQ76952, VESC),
        Board(AIRCRAFT, "esp32_bq76952", *_BQ76952, DRONECAN),
    )
}


class Vehicle(NamedTuple):
    """None where the user gave none."""

    peak_a: float | None
    regen_a: float | None
    peak_s: int | None
    vesc_ids: tuple[int, ...] | None  # of the controllers that are sent current limits
    wheel_mm: int | None

    def most_a(self, charge_a: float, discharge_a: float) -> float:
        """Either way, given the lasting limits."""
        return max(self.regen_a or charge_a, self.peak_a or discharge_a)


@dataclass(frozen=True)
class Hardware:
    board: Board
    link: str  # of INVERTERS or of LINKS
    series: int
    parallel: int
    charge_a: float
    discharge_a: float
    shunt_uohm: int
    precharge_ohm: int
    publishes: bool  # to Home Assistant
    grid_charge: bool
    bms_limits: dict[str, int]  # a JBD's, as its driver's arguments
    vehicle: Vehicle


def wiring(link: str) -> str:
    return "cables and plugs" if link == DRONECAN else "cables, fuse and FETs"


def usual_board(series: int) -> str:
    """One that watches each cell, where one can."""
    return "esp32_bq76952" if series in BOARDS["esp32_bq76952"].series else "esp32_ina228"


def usual_current_a(rated_a: float, parallel: int) -> float:
    return min(round(rated_a * parallel, 3), USUAL_WIRING_A)


def usual_shunt_uohm(board: Board, most_a: float) -> int:
    """The largest that leaves the range: a sensor's offset is a voltage, so a larger shunt counts better."""
    return next((uohm for uohm in _SHUNTS_UOHM if _SHORT_TIMES * most_a * uohm <= board.range_uv), _SHUNTS_UOHM[-1])


def usual_precharge_ohm(pack_v: float, discharge_a: float) -> int:
    """Its first current must not look like a short circuit."""
    return next((ohms for ohms in _PRECHARGES_OHM if pack_v / ohms <= 2 * discharge_a), _PRECHARGES_OHM[-1])


def _serving(series: int, profile: Profile) -> list[str]:
    plain = {name: one for name, one in BOARDS.items() if not one.link}
    return [name for name, one in plain.items() if series in one.series and series * profile.v_max < one.most_v]


def check_series(series: int, profile: Profile) -> None:
    if not _serving(series, profile):
        raise UserError(
            f"--series {series} reaches {series * profile.v_max:.4g} V. The boards here measure up to 32 single cells, "
            f"or a pack of {INA228.MOST_MV // 1000} V; any more needs a driver and a board file of your own."
        )


def check_parallel(parallel: int, profile: Profile) -> None:
    if parallel * profile.capacity_ah > _MOST_AH:
        raise UserError(
            f"--parallel {parallel} makes {parallel * profile.capacity_ah:.5g} Ah, and the gauge takes {_MOST_AH}. "
            "--capacity-ah is one cell's."
        )


def check_board(name: str, series: int, profile: Profile) -> None:
    board, serving = BOARDS[name], _serving(series, profile)
    if (board.shipped if board.link else name) not in serving:
        takes = f"{board.series[0]} to {board.series[-1]} cells" if board.most_v == math.inf else f"{board.most_v:g} V"
        raise UserError(
            f"The {board.chip} takes {takes}, and {series} in series reach {series * profile.v_max:.4g} V. "
            f"Use --board {' or '.join(serving)}."
        )


def check_link(link: str, board: Board, series: int, parallel: int, profile: Profile) -> None:
    if link == DRONECAN and board.rides:
        raise UserError(
            f"A {board.chip} has switches of its own, and would cut an aircraft off. "
            f"For --link {DRONECAN}, use --board {usual_board(series)}."
        )
    if link not in LINKS:
        _check_inverter(link, board, series, parallel, profile)


def _check_inverter(inverter: str, board: Board, series: int, parallel: int, profile: Profile) -> None:
    if inverter != NO_INVERTER and board.name.startswith(("esp32c3", "pico")):
        raise UserError(f"{board.name} has no pins laid out for an inverter. Use --board esp32_ina226.")
    least_v, most_v = SUNNY_ISLAND_V
    nominal_v = series * profile.energy_wh / profile.capacity_ah
    if inverter != NO_INVERTER and profile.charge_max_a * parallel < _FRAME_A:
        raise UserError(f"An inverter is told its limits in steps of {_FRAME_A} A, so it would never charge this pack.")
    if inverter == "sma" and not least_v < nominal_v < most_v:
        raise UserError(
            f"A Sunny Island works from {least_v} to {most_v} V, and {series} of these cells make {nominal_v:.3g} V. "
            "Check --series and --inverter."
        )


def check_bms_volts(volts: float | None, option: str, profile: Profile) -> None:
    """It must leave the cell most of its range."""
    middle_v = float(np.interp(50, profile.soc_pct, profile.ocv_v))
    least_v, most_v = (middle_v + 0.1, 5) if "over" in option else (1, middle_v - 0.15)
    if volts is not None and not least_v <= volts <= most_v:
        raise UserError(f"{option} is one cell's, and must be from {least_v:.3g} to {most_v:.3g} V, not {volts:g}.")


def check_bms_amps(amps: float | None, option: str) -> None:
    if amps is not None and not 1 <= amps <= 1000:
        raise UserError(f"{option} must be from 1 to 1000 A, not {amps:g}.")


def check_current(amps: float, way: str, rated_a: float, parallel: int, board: Board, option: str) -> None:
    if amps < 0.001:
        raise UserError(f"{option} must be a current of at least 0.001 A, not {amps:g}.")
    if amps > _ROUNDED * rated_a * parallel + 0.001:
        raise UserError(
            f"{option} is {amps:g} A, but the cells are rated {parallel} x {rated_a:g} A. "
            f"Lower it, or check --parallel and --i-{way}-max against the datasheet."
        )
    if amps > board.most_a:
        raise UserError(f"{option} is {amps:g} A, and the {board.chip} measures up to {board.most_a:g} A. Lower it.")


def check_shunt(shunt_uohm: int, board: Board, most_a: float) -> None:
    """The driver has the last word; this catches a slip of the unit while it can still be asked again."""
    full_uv = shunt_uohm * most_a
    if not _LEAST_FULL_UV <= full_uv <= board.range_uv * _MOST_OF_RANGE:
        raise UserError(
            f"--shunt-uohm {shunt_uohm} drops {full_uv / 1000:.3g} mV at {most_a:g} A, which the {board.chip} cannot "
            f"measure well. Check its unit and the pack's limits: {usual_shunt_uohm(board, most_a)} would suit."
        )

"""What the gauge, and every other estimator, accepts: a pack, and its readings."""

from wattleft._shim import TYPE_CHECKING, Int32s, const, part
from wattleft.gauge._tables import COLDEST_DC, TABLE_WORDS
from wattleft.gauge._units import Volts

if TYPE_CHECKING:
    from typing import Any

BAD_VOLTAGE = const(1)
BAD_CURRENT = const(2)
BAD_TEMPERATURE = const(4)
BAD_TIME = const(8)

GAP_MS = const(1_800_000)  # over a longer step the current is unknown
MOST_C = const(30)
_OVER_RANGE_MV = const(1000)
_HOTTEST_DC = const(850)
_CELL_FORMAT = const(2)


def check_whole(name: str, value: "Any", least: int, most: int) -> None:
    if not isinstance(value, int) or not least <= value <= most:
        raise ValueError("%s must be a whole number from %d to %d, not %r." % (name, least, most, value))


def check_pack(cell: "Any", series: int, parallel: int, soc_bp: "int | None") -> None:
    if getattr(cell, "FORMAT", None) not in (1, _CELL_FORMAT) or len(getattr(cell, "_MODEL", "")) != TABLE_WORDS:
        raise ValueError("cell must be a module of format 1 to %d, written by `wattleft export`." % _CELL_FORMAT)
    check_whole("series", series, 1, 192)
    check_whole("parallel", parallel, 1, 2_000_000 // cell.CAPACITY_MAH)
    if cell._ENERGY_MWH * parallel > 500_000_000 // series:
        raise ValueError("The pack holds more than 500 kWh, the most that the gauge supports.")
    if soc_bp is not None:
        check_whole("soc_bp", soc_bp, 0, 10_000)


def check_series(cell_mv: "Any", series: int) -> None:
    if len(cell_mv) != series:
        raise ValueError("cell_mv must hold one voltage for each series cell.")


@part
class Ratings:
    """Of the new pack. Voltages are one cell's."""

    def __init__(self, cell: "Any", series: int, parallel: int) -> None:
        self.series, self.parallel = series, parallel
        self.capacity_mah: int = cell.CAPACITY_MAH * parallel
        self.energy_mwh: int = cell._ENERGY_MWH * parallel * series
        self.v_min_mv: int = cell.V_MIN_MV
        self.v_max_mv: int = cell.V_MAX_MV
        self.nominal_mv: int = cell._NOMINAL_MV
        self.rated_loss_mv: int = cell._RATED_LOSS_MV  # at C/3 and 25 degC


@part
class Readings:
    """The last good ones."""

    def __init__(self, ratings: Ratings) -> None:
        self._ratings = ratings
        self.lowest_mv = self.highest_mv = self.total_mv = 0
        self.mean_volts: Volts = 0
        self.temperature_dc = 250

    def take(self, cell_mv: Int32s, current_ma: int, temperature_dc: int, dt_ms: int) -> int:
        """Returns the BAD_ bits of those that are impossible. Only if there are none does it note any."""
        ratings = self._ratings
        faults = 0 if dt_ms > 0 else BAD_TIME
        if not abs(current_ma) <= MOST_C * ratings.capacity_mah:
            faults |= BAD_CURRENT
        if not COLDEST_DC <= temperature_dc <= _HOTTEST_DC:
            faults |= BAD_TEMPERATURE
        lowest_mv, highest_mv, total_mv = 1 << 15, 0, 0
        for cell in range(ratings.series):
            mv = cell_mv[cell]
            lowest_mv = min(lowest_mv, mv)
            highest_mv = max(highest_mv, mv)
            total_mv += mv & 0xFFFF  # an impossible one must not overflow it
        if lowest_mv < ratings.v_min_mv >> 1 or highest_mv > ratings.v_max_mv + _OVER_RANGE_MV:
            faults |= BAD_VOLTAGE
        if not faults:
            self.lowest_mv, self.highest_mv, self.total_mv = lowest_mv, highest_mv, total_mv
            self.mean_volts, self.temperature_dc = (total_mv << 4) // ratings.series, temperature_dc
        return faults

    @property
    def mean_mv(self) -> int:
        return self.mean_volts >> 4

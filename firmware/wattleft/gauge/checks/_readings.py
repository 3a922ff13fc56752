"""What the gauge, and every other estimator, accepts: a pack, and its readings."""

from wattleft._shim import Anything, Int32s, const, part
from wattleft.gauge._units import MV
from wattleft.gauge.model._model import Model
from wattleft.gauge.model._tables import COLDEST_DC, TABLE_WORDS

BAD_VOLTAGE = const(1)
BAD_CURRENT = const(2)
BAD_TEMPERATURE = const(4)
BAD_TIME = const(8)

GAP_MS = const(1_800_000)  # over a longer step the current is unknown
MOST_C = const(30)
HUGE = const((1 << 30) - 1)
_OVER_RANGE_MV = const(1000)
_HOTTEST_DC = const(850)
_CELL_FORMAT = const(2)


def check_whole(name: str, value: Anything, least: int, most: int) -> None:
    if not isinstance(value, int) or not least <= value <= most:
        raise ValueError("%s must be a whole number from %d to %d, not %r." % (name, least, most, value))


def check_pack(cell: Anything, series: int, parallel: int, soc_bp: "int | None") -> None:
    if getattr(cell, "FORMAT", None) not in (1, _CELL_FORMAT) or len(getattr(cell, "_MODEL", "")) != TABLE_WORDS:
        raise ValueError("cell must be a module of format 1 to %d, written by `wattleft export`." % _CELL_FORMAT)
    check_whole("series", series, 1, 192)
    check_whole("parallel", parallel, 1, 2_000_000 // cell.CAPACITY_MAH)
    if cell._ENERGY_MWH * parallel > 500_000_000 // series:
        raise ValueError("The pack holds more than 500 kWh, the most that the gauge supports.")
    if soc_bp is not None:
        check_whole("soc_bp", soc_bp, 0, 10_000)


def check_series(cell_mv: Anything, series: int) -> None:
    if len(cell_mv) != series:
        raise ValueError("cell_mv must hold one voltage for each series cell.")


def as_whole(name: str, value: Anything) -> int:
    """Machine code would wrap a huge reading, perhaps into a possible one."""
    if type(value) is not int:
        try:
            value = int(value | 0)
        except TypeError:
            raise TypeError("%s must be a whole number, not %r." % (name, value))
    return value if -HUGE < value < HUGE else HUGE if value > 0 else -HUGE


def copy_voltages(cell_mv: Anything, into: Int32s) -> None:
    check_series(cell_mv, len(into))
    try:
        for cell in range(len(into)):
            mv = cell_mv[cell]
            into[cell] = mv if 0 < mv < HUGE else as_whole("Each of cell_mv", mv)
    except TypeError:
        as_whole("Each of cell_mv", cell_mv[cell])
        raise


@part
class Readings:
    def __init__(self, model: Model) -> None:
        self._model = model

    def take(self, cell_mv: Int32s, current_ma: int, temperature_dc: int, dt_ms: int) -> int:
        """Returns the BAD_ bits of those that are impossible. The model gets voltages that come with a good current."""
        model, faults = self._model, 0 if dt_ms > 0 else BAD_TIME
        if not abs(current_ma) <= MOST_C * model.capacity_mah:
            faults |= BAD_CURRENT
        if not COLDEST_DC <= temperature_dc <= _HOTTEST_DC:
            faults |= BAD_TEMPERATURE
        lowest_mv, highest_mv, total_mv = 1 << 15, 0, 0
        for cell in range(model.series):
            mv = cell_mv[cell]
            lowest_mv, highest_mv = min(lowest_mv, mv), max(highest_mv, mv)
            total_mv += mv & 0xFFFF  # an impossible one must not overflow it
        if lowest_mv < model.v_min // (2 * MV) or highest_mv > model.v_max // MV + _OVER_RANGE_MV:
            faults |= BAD_VOLTAGE
        if not faults & ~BAD_TEMPERATURE:
            temperature_dc = model.temperature_dc if faults else temperature_dc
            model.note_readings(lowest_mv * MV, highest_mv * MV, total_mv * MV // model.series, temperature_dc)
        return faults

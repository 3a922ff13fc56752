"""What the gauge, and every other estimator, accepts."""

from array import array

from wattleft._shim import TYPE_CHECKING, const, micropython, ptr32

if TYPE_CHECKING:
    from typing import Any

# Constants of other modules. `make format` writes this block.
_MODEL_WORDS = const(2018)
_READINGS_BLOCK = const(103)

BAD_VOLTAGE = const(1)
BAD_CURRENT = const(2)
BAD_TEMPERATURE = const(4)
BAD_TIME = const(8)

# State: the pack, then its last good readings
_SERIES = const(_READINGS_BLOCK)
_CAPACITY_MAH = const(_SERIES + 1)
_V_MIN_MV = const(_CAPACITY_MAH + 1)
_V_MAX_MV = const(_V_MIN_MV + 1)
_LOWEST_MV = const(_V_MAX_MV + 1)
_HIGHEST_MV = const(_LOWEST_MV + 1)
_TOTAL_MV = const(_HIGHEST_MV + 1)
_TEMPERATURE_DC = const(_TOTAL_MV + 1)  # plus _AT_REST
_READINGS_END = const(_TEMPERATURE_DC + 1)

_GAP_MS = const(1_800_000)  # over a longer step the current is unknown
_CELL_FORMAT = const(1)


def whole(name: str, value: "Any", least: int, most: int) -> None:
    if not isinstance(value, int) or not least <= value <= most:
        raise ValueError("%s must be a whole number from %d to %d, not %r." % (name, least, most, value))


def check_pack(cell: "Any", series: int, parallel: int, soc_bp: "int | None") -> None:
    if getattr(cell, "FORMAT", None) != _CELL_FORMAT or len(getattr(cell, "_MODEL", "")) != _MODEL_WORDS:
        raise ValueError("cell must be a module of format %d, written by `wattleft export`." % _CELL_FORMAT)
    whole("series", series, 1, 192)
    whole("parallel", parallel, 1, 2_000_000 // cell.CAPACITY_MAH)
    if cell._ENERGY_MWH * parallel > 500_000_000 // series:
        raise ValueError("The pack holds more than 500 kWh, the most that the gauge supports.")
    if soc_bp is not None:
        whole("soc_bp", soc_bp, 0, 10_000)


@micropython.viper
def _scan(s: ptr32, cell_mv: ptr32, faults: int) -> int:
    """Add BAD_VOLTAGE to `faults` if need be. Voltages are noted only if there are none."""
    lowest = 1 << 15
    highest = total = 0
    cell = s[_SERIES]
    while cell:
        cell -= 1
        mv = cell_mv[cell]
        if mv < lowest:
            lowest = mv
            if mv < s[_V_MIN_MV] >> 1:
                return faults | BAD_VOLTAGE
        if mv > highest:
            highest = mv
            if mv > s[_V_MAX_MV] + 1000:
                return faults | BAD_VOLTAGE
        total += mv
    if faults == 0:
        s[_LOWEST_MV] = lowest
        s[_HIGHEST_MV] = highest
        s[_TOTAL_MV] = total
    return faults


def faults_of(s: array, cell_mv: array, current_ma: int, temperature_dc: int, dt_ms: int) -> int:
    """The BAD_ bits of the readings that are impossible. This is bytecode, since viper would wrap a huge number."""
    if len(cell_mv) != s[_SERIES]:
        raise ValueError("cell_mv must hold one voltage for each series cell.")
    faults = 0 if dt_ms > 0 else BAD_TIME
    if not -30 * s[_CAPACITY_MAH] <= current_ma <= 30 * s[_CAPACITY_MAH]:
        faults |= BAD_CURRENT
    if not -400 <= temperature_dc <= 850:
        faults |= BAD_TEMPERATURE
    return _scan(s, cell_mv, faults)

"""The tables in an exported cell's array, and how each is read. `wattleft export` writes them in this order."""

from wattleft._shim import Uint16s, const, part
from wattleft.gauge._fixed import clamp
from wattleft.gauge._units import WHOLE, Energy, Soc, Volts

_ASINH_BITS = const(0)  # the table of A asinh(V / A) has a node every 2^bits volts
_ASINH_DOUBLING = const(1)  # A ln 2: what it gains past its end, for each doubling
_ASINH = const(2)
_ASINH_NODES = const(65)
_OCV = const(_ASINH + _ASINH_NODES)  # 1/8 mV, at every 1/128 of SOC from -1/16 to 17/16
_NODES = const(145)
_STORED = const(_OCV + _NODES)  # the OCV's integral at the same nodes, Q15 of the cell's energy
_FULL_SOCS = const(_STORED + _NODES)  # Q15 SOC at which a charge ends, at every 12.8 degC from -40
TEMPERATURES = const(11)
_DIFFUSIONS = const(_FULL_SOCS + TEMPERATURES)  # [temperature][Dk], as 2048 (log2(value) + 4), which is nearly straight
_SLOW_BRANCHES = const(3)
ELEMENTS = const(_DIFFUSIONS + _SLOW_BRANCHES * TEMPERATURES)  # [temperature][SOC][M, Rct, R0, Rk], likewise
COLUMNS = const(7)
ROW = const(21 * COLUMNS)
TABLE_WORDS = const(ELEMENTS + TEMPERATURES * ROW)

_FIRST_NODE = const(-4096)  # the SOC of the OCV's first node
LOWEST_SOC = const(-3277)  # -5 %: the range of an estimate
HIGHEST_SOC = const(66_816)  # 102 %
NODE_SOC = const(512)  # from one node to the next
_STEEPEST = const(1 << 20)
COLDEST_DC = const(-400)  # the first node of temperature


def ocv(table: Uint16s, soc: Soc) -> Volts:
    """The open-circuit voltage."""
    place = soc - _FIRST_NODE
    node = place >> 9
    if not 0 <= node < _NODES - 1:  # past its table it goes on straight, for a quarter of the capacity
        node, place = clamp(node, 0, _NODES - 2), clamp(soc, -WHOLE // 4, 5 * WHOLE // 4) - _FIRST_NODE
    low = table[_OCV + node]
    return ((table[_OCV + node + 1] - low) * (place - (node << 9)) >> 8) + low * 2


def _power_of_two(log: int) -> int:
    """Undoes 2048 (log2(value) + 4). Between whole powers it is a parabola, which the export allows for."""
    fraction = log & 2047
    power = (((fraction * 11256 >> 11) + 21512) * fraction >> 11) + (1 << 15)
    return (power >> 18 - (log >> 11)) + 1 >> 1


def _between(low: int, high: int, weight: int) -> int:
    """`weight` is in 1/128 of the way from one node to the next, and the result is 128 times too large."""
    return (low << 7) + (high - low) * weight


@part
class Tables:
    def __init__(self, table: Uint16s) -> None:
        self._table = table

    def ocv(self, soc: Soc) -> Volts:
        return ocv(self._table, soc)

    def soc_at(self, volts: Volts) -> Soc:
        """The SOC that has this OCV. Its node is found by bisection."""
        table, at, step = self._table, _OCV, 128
        while step:
            at += step if at + step < _OCV + _NODES - 1 and 2 * table[at + step] <= volts else 0
            step >>= 1
        within = (volts - 2 * table[at]) * (NODE_SOC // 2) // max(table[at + 1] - table[at], 1)
        return clamp(_FIRST_NODE + (at - _OCV) * NODE_SOC + within, LOWEST_SOC, HIGHEST_SOC)

    def slope(self, soc: Soc, reach: Soc) -> Volts:
        """dOCV/dSOC, for the whole capacity: of the chord from `reach` below `soc` to as far above."""
        reach = max(reach, NODE_SOC // 2)
        low = clamp(soc - reach, _FIRST_NODE, HIGHEST_SOC - NODE_SOC)
        high = clamp(soc + reach, low + NODE_SOC, HIGHEST_SOC)
        return min((self.ocv(high) - self.ocv(low) << 12) // (high - low >> 4), _STEEPEST)

    def ocv_integral(self, soc: Soc) -> Energy:
        """The OCV's integral up to `soc`. Only differences mean anything."""
        place = clamp(soc - _FIRST_NODE, 0, ((_NODES - 1) << 9) - 1)
        at = _STORED + (place >> 9)
        return (self._table[at] << 5) + ((self._table[at + 1] - self._table[at]) * (place & 511) >> 4)

    def full_soc(self, temperature_dc: int) -> Soc:
        """Where a CC-CV charge ends. In the cold it stops short."""
        at, warmer = _FULL_SOCS + (temperature_dc - COLDEST_DC >> 7), temperature_dc - COLDEST_DC & 127
        return _between(self._table[at], self._table[at + 1], warmer) >> 6

    def asinh(self, linear: Volts) -> Volts:
        """A asinh(linear / A): the drop of charge transfer grows ever more slowly with the current."""
        size, drop, bits = abs(linear), 0, self._table[_ASINH_BITS]
        while size >> bits >= _ASINH_NODES - 1:
            size >>= 1
            drop += self._table[_ASINH_DOUBLING]
        node = size >> bits
        low = self._table[_ASINH + node]
        drop += ((self._table[_ASINH + node + 1] - low) * (size - (node << bits)) >> bits) + low
        return drop if linear > 0 else -drop

    def element(self, at: int, higher: int, warmer: int) -> Volts:
        """Between four nodes of the grid, of which the coolest and lowest is `at`."""
        table = self._table
        cool = _between(table[at], table[at + COLUMNS], higher)
        return _power_of_two(_between(cool, _between(table[at + ROW], table[at + ROW + COLUMNS], higher), warmer) >> 14)

    def diffusion(self, column: int, row: int, warmer: int) -> int:
        at = _DIFFUSIONS + row * _SLOW_BRANCHES + column
        return _power_of_two(_between(self._table[at], self._table[at + _SLOW_BRANCHES], warmer) >> 7)

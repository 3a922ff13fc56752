"""The tables in an exported cell's array, and how each is read. `wattleft export` writes them in this order."""

from wattleft._shim import Uint16s, busy, const, part
from wattleft.gauge._fixed import clamp
from wattleft.gauge._units import Energy, Soc, Volts

_BEND_BITS = const(0)  # the table of A asinh(V / A) has a node every 2^bits volts
_BEND_DOUBLING = const(1)  # A ln 2: what it gains past its end, for each doubling
_BEND = const(2)
_BEND_NODES = const(65)
_OCV = const(_BEND + _BEND_NODES)  # 1/8 mV, at every 1/128 of SOC from -1/16 to 17/16
_NODES = const(145)
_STORED = const(_OCV + _NODES)  # the OCV's integral at the same nodes, Q15 of the cell's energy
_FULL_SOCS = const(_STORED + _NODES)  # Q15 SOC at which a charge ends, at every 12.8 degC from -40
_TEMPERATURES = const(11)
_DIFFUSIONS = const(_FULL_SOCS + _TEMPERATURES)  # [temperature][Dk], as 2048 (log2(value) + 4)
_SLOW_BRANCHES = const(3)
_ELEMENTS = const(_DIFFUSIONS + _SLOW_BRANCHES * _TEMPERATURES)  # [temperature][SOC][M, Rct, R0, Rk], likewise
_COLUMNS = const(7)
_ROW = const(21 * _COLUMNS)
TABLE_WORDS = const(_ELEMENTS + _TEMPERATURES * _ROW)

FIRST_NODE = const(-4096)  # the SOC of the OCV's first node
_LEAST_PLACE = const(-(1 << 14) - FIRST_NODE)  # past its table the OCV goes on straight, this far
_MOST_PLACE = const((5 << 14) - FIRST_NODE)
LOWEST_FOUND = const(-2048)  # -3 %
HIGHEST_FOUND = const(66_816)  # 102 %
_CLOSE_SOC = const(4)  # a search ends within this
COLDEST_DC = const(-400)  # the first node of temperature


def ocv(table: Uint16s, soc: Soc) -> Volts:
    """The open-circuit voltage."""
    place = soc - FIRST_NODE
    node = place >> 9
    if node < 0:
        node, place = 0, max(place, _LEAST_PLACE)
    elif node > _NODES - 2:
        node, place = _NODES - 2, min(place, _MOST_PLACE)
    return _along(table, node, place)


def _along(table: Uint16s, node: int, place: Soc) -> Volts:
    """On the line from this node of the OCV to the next."""
    low = table[_OCV + node]
    return ((table[_OCV + node + 1] - low) * (place - (node << 9)) >> 8) + low * 2


def _power_of_two(log: int) -> int:
    """Undoes 2048 (log2(value) + 4). Between whole powers it is a parabola, which the export allows for."""
    fraction = log & 2047
    power = (((fraction * 11256 >> 11) + 21512) * fraction >> 11) + (1 << 15)
    return (power >> 18 - (log >> 11)) + 1 >> 1


def _temperature_place(temperature_dc: int) -> int:
    """In 1/128 of a node."""
    return clamp(temperature_dc - COLDEST_DC, 0, (_TEMPERATURES - 1 << 7) - 1)


@part
class Tables:
    def __init__(self, table: Uint16s) -> None:
        self._table = table

    def ocv(self, soc: Soc) -> Volts:
        return ocv(self._table, soc)

    @busy
    def soc_at(self, volts: Volts, least: Soc = LOWEST_FOUND, most: Soc = HIGHEST_FOUND) -> Soc:
        """The SOC that has this OCV. If that is under `least` or over `most`, it may be any SOC on that side."""
        low, high = LOWEST_FOUND, HIGHEST_FOUND
        if least > low and ocv(self._table, least) > volts:
            return low
        if most + _CLOSE_SOC < high and ocv(self._table, most + _CLOSE_SOC + 1) <= volts:
            return high
        while high - low > _CLOSE_SOC:
            middle = (low + high) >> 1
            if _along(self._table, middle - FIRST_NODE >> 9, middle - FIRST_NODE) > volts:
                high = middle
            else:
                low = middle
        return low

    def stored(self, soc: Soc) -> Energy:
        """The OCV's integral up to `soc`. Only differences mean anything."""
        place = clamp(soc - FIRST_NODE, 0, ((_NODES - 1) << 9) - 1)
        at = _STORED + (place >> 9)
        return (self._table[at] << 5) + ((self._table[at + 1] - self._table[at]) * (place & 511) >> 4)

    def full_soc(self, temperature_dc: int) -> Soc:
        """Where a CC-CV charge ends. In the cold it stops short."""
        at, warmer = _FULL_SOCS + (temperature_dc - COLDEST_DC >> 7), temperature_dc - COLDEST_DC & 127
        return (self._table[at] * (128 - warmer) + self._table[at + 1] * warmer) >> 6

    def bend(self, linear: Volts) -> Volts:
        """A asinh(linear / A): the drop of charge transfer grows ever more slowly with the current."""
        size, bent, bits = abs(linear), 0, self._table[_BEND_BITS]
        while size >> bits >= _BEND_NODES - 1:
            size >>= 1
            bent += self._table[_BEND_DOUBLING]
        node = size >> bits
        low = self._table[_BEND + node]
        bent += ((self._table[_BEND + node + 1] - low) * (size - (node << bits)) >> bits) + low
        return bent if linear > 0 else -bent

    def element(self, point: "GridPoint", column: int) -> Volts:
        """The grid holds logarithms, which run nearly straight over temperature."""
        table, at = self._table, point.corner + column
        cool = table[at] * point.cool_low + table[at + _COLUMNS] * point.cool_high
        return _power_of_two(
            cool + table[at + _ROW] * point.warm_low + table[at + _ROW + _COLUMNS] * point.warm_high >> 14
        )

    def diffusion(self, column: int, temperature_dc: int) -> int:
        place = _temperature_place(temperature_dc)
        at, warmer = _DIFFUSIONS + (place >> 7) * _SLOW_BRANCHES + column, place & 127
        return _power_of_two(self._table[at] * (128 - warmer) + self._table[at + _SLOW_BRANCHES] * warmer >> 7)


@part
class GridPoint:
    """An SOC and a temperature, among the four nodes of the elements' grid that lie around them."""

    def __init__(self) -> None:
        self.corner = 0  # where the cooler, lower one is in the table
        self.cool_low = self.cool_high = self.warm_low = self.warm_high = 0  # their weights, in Q14

    def move_to(self, soc: Soc, temperature_dc: int) -> None:
        soc, by_temperature = clamp(soc, 0, 0xFFFF), _temperature_place(temperature_dc)
        by_soc = soc >> 4 if soc < 1 << 14 else (soc >> 5) + 512  # nodes are twice as dense in the lowest quarter
        self.corner = _ELEMENTS + (by_temperature >> 7) * _ROW + (by_soc >> 7) * _COLUMNS
        high, warm = by_soc & 127, by_temperature & 127
        self.cool_low, self.cool_high = (128 - warm) * (128 - high), (128 - warm) * high
        self.warm_low, self.warm_high = warm * (128 - high), warm * high

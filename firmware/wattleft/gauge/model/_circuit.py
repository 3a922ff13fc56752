"""The equivalent circuit: four RC branches, charge transfer, hysteresis, diffusion and a contact resistance.

    V = OCV(SOC + r shift) + M h + r drop + Rc I
    drop = R0 I + A asinh(Rct I / A) + sum(Rk Ik),  shift = sum(Dk Ik)

Ik is the current in branch k's resistor, h the hysteresis state, and r the cell's resistance over the profile's.
"""

from wattleft._shim import busy, const, integers, part
from wattleft.gauge._fixed import clamp, of
from wattleft.gauge._units import WHOLE, Rate, Ratio, Soc, Volts
from wattleft.gauge.model._tables import COLDEST_DC, COLUMNS, ELEMENTS, ROW, TEMPERATURES, Tables

# The branches, by time constant. The first is the ohmic resistance, which has none.
NOW = const(0)
RC_2_S = const(1)
RC_16_S = const(2)
RC_2_MIN = const(3)  # also stands in for the mean current
RC_17_MIN = const(4)
BRANCHES = const(5)

_MOST_SUM = const(0xFFFF)


def tau_ms(branch: int) -> int:
    return 256 << 3 * branch


def shift_by(diffusion: int, rate: Rate) -> Soc:
    """Dk Ik, where Dk is in Q15 of SOC at 1C."""
    return diffusion * rate >> 9


@part
class Load:
    """What drives the circuit: the present one, or one that is only supposed."""

    def __init__(self) -> None:
        self.rates = integers(BRANCHES)  # Ik, each a Rate
        self.hysteresis: Ratio = 0  # h: 1 after a charge, and -1 after a discharge


@part
class Circuit:
    """The circuit's elements at one SOC and temperature."""

    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        self._elements = integers(COLUMNS)  # M, Rct, R0 and each Rk, all as Volts
        self.hysteresis = self.transfer = 0  # M and Rct
        self.diffusions = integers(BRANCHES)  # Dk, from RC_16_S on
        self.soc, self.temperature_dc = 0, -_MOST_SUM
        self.r = self.contact = self.drop = 0  # of the last voltage
        self.shift = self.surface_ocv = 0  # likewise: r shift, and OCV(SOC + r shift)

    def resistance(self, branch: int) -> Volts:
        """Rk"""
        return self._elements[2 + branch]

    def resistance_from(self, first: int) -> Volts:
        """Of the branch `first` and the slower ones together, under a steady current."""
        total = 0
        for branch in range(first, BRANCHES):
            total += self.resistance(branch)
        return total

    @busy
    def look_up(self, soc: Soc, temperature_dc: int) -> None:
        if soc == self.soc and temperature_dc == self.temperature_dc:
            return
        # Places are in 1/128 of a node. Those of SOC are twice as dense in the lowest quarter.
        by_soc, by_heat = clamp(soc, 0, WHOLE - 1), clamp(temperature_dc - COLDEST_DC, 0, 128 * (TEMPERATURES - 1) - 1)
        by_soc = by_soc >> 4 if by_soc < WHOLE // 4 else by_soc + WHOLE // 4 >> 5
        corner = ELEMENTS + (by_heat >> 7) * ROW + (by_soc >> 7) * COLUMNS
        for column in range(COLUMNS):
            self._elements[column] = self._tables.element(corner + column, by_soc & 127, by_heat & 127)
        if temperature_dc != self.temperature_dc:
            for branch in range(RC_16_S, BRANCHES):
                self.diffusions[branch] = self._tables.diffusion(branch - RC_16_S, by_heat >> 7, by_heat & 127)
        self.hysteresis, self.transfer = self._elements[0], self._elements[1]
        self.soc, self.temperature_dc = soc, temperature_dc

    @busy
    def voltage(self, load: Load, soc: Soc, r: Ratio, contact: Volts) -> Volts:
        """V, for an `r` under 16."""
        drop = shift = 0
        for branch in range(BRANCHES):
            drop += of(load.rates[branch], self.resistance(branch))
        for branch in range(RC_16_S, BRANCHES):
            shift += shift_by(self.diffusions[branch], load.rates[branch])
        self.r, self.contact = r, contact
        return self.from_sums(soc, load.rates[NOW], drop, shift) + of(load.hysteresis, self.hysteresis)

    @busy
    def from_sums(self, soc: Soc, rate: Rate, drop: Volts, shift: Soc) -> Volts:
        """V without the hysteresis, where the `drop` that is given lacks only the charge transfer."""
        self.drop = drop = clamp(drop + self._tables.asinh(of(rate, self.transfer)), -_MOST_SUM, _MOST_SUM)
        self.shift = shift = of(self.r, clamp(shift, -_MOST_SUM, _MOST_SUM))
        self.surface_ocv = surface_ocv = self._tables.ocv(soc + shift)
        return surface_ocv + of(self.r, drop) + of(rate, self.contact)

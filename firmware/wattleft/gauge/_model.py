"""The cell model: an equivalent circuit with four RC branches, hysteresis and diffusion.

    V = OCV(SOC + r shift) + M side + r drop
    drop = R0 I + A asinh(Rct I / A) + sum(Rk Ik),  shift = sum(Dk Ik)

Ik is the current after the lag of branch k, `side` the hysteresis branch, and r the learned resistance ratio.
"""

from wattleft._shim import busy, const, integers, part
from wattleft.gauge._fixed import clamp
from wattleft.gauge._tables import GridPoint, Tables
from wattleft.gauge._units import Q10, Rate, Soc, Volts

# The branches, by time constant. The first is the ohmic resistance, which has no lag.
NOW = const(0)
LAG_2_S = const(1)
LAG_16_S = const(2)
LAG_2_MIN = const(3)  # also stands in for the mean current
LAG_17_MIN = const(4)
BRANCHES = const(5)

AS_NEW = const(1024)  # the resistance ratio of the profile's own cell
CHARGED_SIDE = const(1024)  # of the hysteresis; its negative is the discharged side

# Columns of the elements' table
_HYSTERESIS = const(0)
_TRANSFER = const(1)
_FIRST_BRANCH = const(2)

_NEAR_SOC = const(64)  # 0.1 %
_NEAR_DC = const(2)
_NOT_YET_DC = const(-9999)
_MOST = const(0xFFFF)


def tau_ms(branch: int) -> int:
    return 256 << 3 * branch


@part
class Load:
    """What drives the circuit: the present one, or one that is only supposed."""

    def __init__(self) -> None:
        self.rates = integers(BRANCHES)  # Ik, each a Rate
        self.side: Q10 = 0


@part
class Circuit:
    """The circuit's elements at one SOC and temperature. Resistances are Volts at 1C."""

    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        self._elements = integers(_FIRST_BRANCH + BRANCHES)
        self.diffusions = integers(BRANCHES)  # Dk, in Q15 SOC at 1C; from LAG_16_S on
        self.drop: Volts = 0  # of the last voltage, for a new cell
        self.shift: Soc = 0
        self._soc: Soc = 0
        self._temperature_dc = _NOT_YET_DC
        self._point = GridPoint()

    @property
    def hysteresis(self) -> Volts:
        """M"""
        return self._elements[_HYSTERESIS]

    @property
    def transfer(self) -> Volts:
        """Rct"""
        return self._elements[_TRANSFER]

    def resistance(self, branch: int) -> Volts:
        """Rk"""
        return self._elements[_FIRST_BRANCH + branch]

    @busy
    def look_up(self, soc: Soc, temperature_dc: int) -> None:
        if soc == self._soc and temperature_dc == self._temperature_dc:
            return
        self._point.move_to(soc, temperature_dc)
        for column in range(_FIRST_BRANCH + BRANCHES):
            self._elements[column] = self._tables.element(self._point, column)
        if temperature_dc != self._temperature_dc:
            for branch in range(LAG_16_S, BRANCHES):
                self.diffusions[branch] = self._tables.diffusion(branch - LAG_16_S, temperature_dc)
        self._soc, self._temperature_dc = soc, temperature_dc

    def is_near(self, soc: Soc, temperature_dc: int) -> bool:
        """Whether the last `look_up` was so near that its elements will do."""
        return abs(soc - self._soc) <= _NEAR_SOC and abs(temperature_dc - self._temperature_dc) <= _NEAR_DC

    @busy
    def voltage(self, load: Load, soc: Soc, resistance_ratio: Q10) -> Volts:
        """At the terminals. `resistance_ratio` is r, and under 16."""
        drop = shift = 0
        for branch in range(BRANCHES):
            drop += load.rates[branch] * self.resistance(branch) >> 10
        for branch in range(LAG_16_S, BRANCHES):
            shift += load.rates[branch] * self.diffusions[branch] >> 9
        return self.from_sums(load.rates[NOW], drop, shift, soc, resistance_ratio) + self.by_side(load.side)

    @busy
    def from_sums(self, rate: Rate, drop: Volts, shift: Soc, soc: Soc, resistance_ratio: Q10) -> Volts:
        """The voltage without the hysteresis, where `drop` is R0 I + sum(Rk Ik) and `shift` is sum(Dk Ik)."""
        return self.at_surface(drop + self._tables.bend(rate * self.transfer >> 10), shift, soc, resistance_ratio)

    def at_surface(self, drop: Volts, shift: Soc, soc: Soc, resistance_ratio: Q10) -> Volts:
        """OCV(SOC + r shift) + r drop"""
        self.drop = drop = clamp(drop, -_MOST, _MOST)
        self.shift = shift = clamp(shift, -_MOST, _MOST)
        return self._tables.ocv(soc + (shift * resistance_ratio >> 10)) + (drop * resistance_ratio >> 10)

    def by_side(self, side: Q10) -> Volts:
        return side * self.hysteresis >> 10

    def resistance_from(self, first: int) -> Volts:
        """Of the branch `first` and the slower ones together, at a steady 1C."""
        total = 0
        for branch in range(first, BRANCHES):
            total += self.resistance(branch)
        return total

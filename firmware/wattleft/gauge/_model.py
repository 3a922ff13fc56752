"""The cell model: an equivalent circuit with four RC branches, hysteresis and diffusion.

    V = OCV(SOC + r shift) + M side + r drop
    drop = R0 I + A asinh(Rct I / A) + sum(Rk Ik),  shift = sum(Dk Ik)

Ik is the current after the lag of branch k, `side` the hysteresis branch, and r the learned resistance ratio.
"""

from wattleft._shim import const, integers, part
from wattleft.gauge._fixed import clamp
from wattleft.gauge._tables import Tables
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

_TRANSFER_COLUMN = const(1)  # of the tables, after M
_BRANCH_COLUMNS = const(2)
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
        self.hysteresis: Volts = 0  # M
        self.transfer: Volts = 0  # Rct
        self.resistances = integers(BRANCHES)  # Rk
        self.diffusions = integers(BRANCHES)  # Dk, in Q15 SOC at 1C; from LAG_16_S on
        self.drop: Volts = 0  # of the last `voltage`, for a new cell
        self.shift: Soc = 0

    def look_up(self, soc: Soc, temperature_dc: int) -> None:
        tables = self._tables
        by_soc, by_temperature = tables.soc_place(soc), tables.temperature_place(temperature_dc)
        for column in range(_BRANCH_COLUMNS + BRANCHES):
            value = tables.element(column, by_soc, by_temperature)
            if column >= _BRANCH_COLUMNS:
                self.resistances[column - _BRANCH_COLUMNS] = value
            elif column == _TRANSFER_COLUMN:
                self.transfer = value
            else:
                self.hysteresis = value
        for branch in range(LAG_16_S, BRANCHES):
            self.diffusions[branch] = tables.diffusion(branch - LAG_16_S, by_temperature)

    def voltage(self, load: Load, soc: Soc, resistance: Q10) -> Volts:
        """At the terminals. `resistance` is r, and under 16."""
        rate: Rate = load.rates[NOW]
        drop, shift = self._tables.bend(rate * self.transfer >> 10), 0
        for branch in range(BRANCHES):
            drop += load.rates[branch] * self.resistances[branch] >> 10
        for branch in range(LAG_16_S, BRANCHES):
            shift += load.rates[branch] * self.diffusions[branch] >> 9
        self.drop = drop = clamp(drop, -_MOST, _MOST)
        self.shift = shift = clamp(shift, -_MOST, _MOST)
        rested = self._tables.ocv(soc + (shift * resistance >> 10))
        return rested + self.by_side(load) + (drop * resistance >> 10)

    def by_side(self, load: Load) -> Volts:
        return load.side * self.hysteresis >> 10

    def resistance_from(self, first: int) -> Volts:
        """Of the branch `first` and the slower ones together, at a steady 1C."""
        total = 0
        for branch in range(first, BRANCHES):
            total += self.resistances[branch]
        return total

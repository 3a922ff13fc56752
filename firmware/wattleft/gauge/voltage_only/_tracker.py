"""The model turned round: the current is the one that gives the measured voltage, and that current is counted.

An SOC that is too high makes the cell seem more loaded than it is, so the count falls faster until the two agree.
"""

from wattleft._shim import Bytes, const, part
from wattleft.gauge._fixed import clamp, coarse, fine, of, ratio, times
from wattleft.gauge._record import kept
from wattleft.gauge._units import CHARGE_MS, FINE, ONE, UNITY, FineCharge, FineRate, Ratio, Soc, Volts
from wattleft.gauge.model._branches import CHARGED, hysteresis_after
from wattleft.gauge.model._circuit import BRANCHES, NOW, RC_2_S, Load
from wattleft.gauge.model._model import Model
from wattleft.gauge.model._tables import HIGHEST_SOC, LOWEST_SOC
from wattleft.gauge.voltage_only import _table as table

FASTEST_C = const(16)  # the largest current that is looked for; as a FineRate it is ONE
FASTEST_MS = 4 * CHARGE_MS  # in which that moves the whole capacity
_HALVINGS = const(17)


@part
class Tracker:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._trial = Load()
        self._charge: FineCharge = 0
        self.soc: Soc = 0  # the same, coarser
        self.resistance: Ratio = UNITY + of(table.DOUBTED_RESISTANCE, model.growth_error // 32)  # that is in Q15

    def start(self, soc: Soc) -> None:
        """As a rested cell."""
        self._model.branches.restart(False)
        self._model.branches.set_hysteresis(0)
        self._set_charge(fine(soc))
        self._model.circuit.look_up(self.soc, self._model.temperature_dc)

    def follow(self, dt_ms: int) -> FineCharge:
        """Find the steady current that ends the step at the lowest cell's voltage, and return the charge moved.

        The OCV is taken at the step's end, so no step is too long: a sleep of days comes out as a small current.
        """
        model, before = self._model, self._charge
        model.branches.set_step(dt_ms)
        model.circuit.look_up(self.soc, model.temperature_dc)
        most_rate, most_moved = ratio(FASTEST_MS, dt_ms), ratio(dt_ms, FASTEST_MS)
        share = 0  # of those two. The voltage rises with it, so bisection finds it
        for halving in range(1, _HALVINGS):
            is_low = self._voltage_after(times(most_rate, share), times(most_moved, share)) < model.lowest
            share += ONE >> halving if is_low else -(ONE >> halving)
        model.branches.follow(times(most_rate, share), times(most_moved, share))
        self._set_charge(before + times(most_moved, share))
        return self._charge - before

    def _voltage_after(self, rate: FineRate, moved: FineCharge) -> Volts:
        branches = self._model.branches
        fine_hysteresis = branches.load.hysteresis * (CHARGED // UNITY)
        self._trial.rates[NOW] = (rate + FINE // 2) // FINE
        for branch in range(RC_2_S, BRANCHES):
            self._trial.rates[branch] = (branches.lagged(branch, branches.fine_rates[branch], rate) + FINE // 2) // FINE
        self._trial.hysteresis = hysteresis_after(fine_hysteresis, moved) // (CHARGED // UNITY)
        return self._model.circuit.voltage(self._trial, coarse(self._charge + moved), self.resistance, 0)

    def _set_charge(self, charge: FineCharge) -> None:
        self._charge = clamp(charge, fine(LOWEST_SOC), fine(HIGHEST_SOC))
        self.soc = coarse(self._charge)

    def keep(self, record: Bytes) -> None:
        self._set_charge(kept(record, self._charge))
        self._model.branches.keep(record)

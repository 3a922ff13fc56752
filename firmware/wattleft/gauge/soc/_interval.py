"""The interval around the pack's SOC in which the truth lies, after charge that was never counted.

A covariance cannot say this. On a plateau the truth may be anywhere along the flat part, and no more likely near the
estimate than at its far end. So a sleep opens an interval, and each voltage cuts off what it rules out.
"""

from wattleft._shim import Bytes, part
from wattleft.gauge import _tuning as tuning
from wattleft.gauge._fixed import clamp, coarse, fine, of, times
from wattleft.gauge._record import kept
from wattleft.gauge._units import ONE, UNITY, WHOLE, FineCharge, Share, Soc
from wattleft.gauge.model._branches import CHARGED, hysteresis_after
from wattleft.gauge.model._circuit import RC_2_MIN, RC_16_S
from wattleft.gauge.model._model import Model
from wattleft.gauge.soc._cell import Cell
from wattleft.gauge.soc._filter import SOC
from wattleft.gauge.soc._observer import Observer
from wattleft.gauge.soc._pack import Pack


@part
class Interval:
    def __init__(self, model: Model, pack: Pack) -> None:
        self._model, self._pack = model, pack
        self.below: FineCharge = 0  # negative once the voltage has ruled the estimate out
        self.above: FineCharge = 0
        self._fresh_ms = 0  # for which a load from before may still show, so that no cut is final
        self._lowest_h = self._highest_h = 0  # the hysteresis is as unknown, until enough has flowed one way

    @property
    def reach(self) -> Soc:
        return coarse(max(self.below, self.above))

    @property
    def is_open(self) -> bool:
        return self.reach > tuning.SIGMAS * tuning.SLEPT_SOC or self._fresh_ms > 0

    def open(self) -> None:
        self.below = self.above = ONE
        self._fresh_ms, self._lowest_h, self._highest_h = tuning.SETTLE_MS, -CHARGED, CHARGED

    def close(self) -> None:
        self.below = self.above = self._fresh_ms = self._lowest_h = self._highest_h = 0

    def follow(self, moved: FineCharge, dt_ms: int) -> None:
        self._fresh_ms = max(self._fresh_ms - dt_ms, 0)
        if self._lowest_h != self._highest_h:
            self._lowest_h = hysteresis_after(self._lowest_h, moved)
            self._highest_h = hysteresis_after(self._highest_h, moved)

    def widen(self, below: FineCharge, above: FineCharge) -> None:
        self.below, self.above = clamp(self.below + below, 0, ONE), clamp(self.above + above, 0, ONE)

    def stay(self, corrected: Soc) -> None:
        """Its ends do not move with a correction of the estimate."""
        self.below = clamp(self.below + fine(corrected), -ONE, ONE)
        self.above = clamp(self.above - fine(corrected), -ONE, ONE)

    def narrow(self, observer: Observer, cell: Cell, weight: Share) -> None:
        """By the residual that the observer has just found. The ends go `weight` of their way."""
        model, circuit = self._model, self._model.circuit
        unknown = cell.worst_resistance - cell.resistance + 2 * tuning.RESISTANCE_MARGIN
        band = observer.usual + of(unknown, abs(circuit.drop))
        low, high = observer.residual - band, observer.residual + band
        is_charging = model.rate(RC_16_S) > tuning.LOADED
        if is_charging:  # of which fits see little; and a charger may have run for an hour before, and harder
            low -= of(clamp(model.rate(RC_16_S), tuning.GENTLE, UNITY), circuit.resistance_from(RC_2_MIN))
            high += circuit.drop // 2
        if self._lowest_h != self._highest_h:
            low -= of(self._highest_h // (CHARGED // UNITY) - model.branches.load.hysteresis, circuit.hysteresis)
            high -= of(self._lowest_h // (CHARGED // UNITY) - model.branches.load.hysteresis, circuit.hysteresis)
        self.below = self._cut(self.below, circuit.soc - model.soc_for(low), weight)
        self.above = self._cut(self.above, model.soc_for(high) - circuit.soc, weight)
        soc, half = circuit.soc + circuit.shift, max(self.reach, tuning.CHECK_CHARGE) // 2
        slope = min(model.tables.slope(soc - half, half), model.tables.slope(soc + half, half))
        is_straight = soc > tuning.KNEE_SOC + tuning.SIGMAS * model.curve_error or self.reach < tuning.KNEE_SOC
        if slope > tuning.SLOPED and is_straight and not (self._fresh_ms or is_charging):  # P is then a true account
            for each in self._pack.cells:
                each.filter.reopen(SOC, of(tuning.INTERVAL_SHARE, self.reach))
            self.below = self.above = 0

    def _cut(self, end: FineCharge, found: Soc, weight: Share) -> FineCharge:
        change = fine(clamp(found, -WHOLE, WHOLE)) - end
        return end + times(change if self._fresh_ms else min(change, 0), weight)

    def keep(self, record: Bytes) -> None:
        self.below, self.above = kept(record, self.below), kept(record, self.above)
        self._fresh_ms = kept(record, self._fresh_ms, 3)
        self._lowest_h = kept(record, self._lowest_h, 3, 2)
        self._highest_h = kept(record, self._highest_h, 3, 2)

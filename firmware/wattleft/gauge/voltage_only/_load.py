"""The load to expect: the mean of the last stretch of discharge, and its peaks."""

from wattleft._shim import Bytes, const, part
from wattleft.gauge._fixed import coarse, fine, ratio, scaled, times
from wattleft.gauge._record import kept
from wattleft.gauge._units import CHARGE_MS, FINE, ONE, FineCharge, FineRate
from wattleft.gauge.model._circuit import RC_2_MIN, RC_2_S, RC_17_MIN
from wattleft.gauge.model._model import Model
from wattleft.gauge.voltage_only import _table as table
from wattleft.gauge.voltage_only._tracker import FASTEST_MS

_SPAN = fine(table.MEAN_SPAN)
_LONGEST_S = const(1 << 25)  # a year


@part
class Usage:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._drawn: FineCharge = 0  # lately...
        self._seconds = self._ms = 0  # ...in this time
        self._peak: FineRate = 0
        self._stated_mean = self._stated_peak = 0  # FineRates; 0 unless the caller gave them

    def state(self, mean: FineRate, peak: FineRate) -> None:
        self._stated_mean, self._stated_peak = mean, peak

    def follow(self, moved: FineCharge, dt_ms: int) -> None:
        """Charge and time are cut down in proportion, so the newest count most and the mean stays."""
        model = self._model
        self._peak -= times(self._peak, ratio(abs(moved), fine(table.PEAK_SPAN)))
        self._peak = max(self._peak, -model.branches.fine_rates[RC_2_S])
        ms = self._ms + dt_ms % 1000
        self._seconds, self._ms = self._seconds + dt_ms // 1000 + ms // 1000, ms % 1000
        self._drawn -= moved
        share = min(ratio(_SPAN, max(self._drawn, 1)), ratio(_LONGEST_S, self._seconds + 1))
        rate = abs(model.rate(RC_17_MIN))
        if rate > table.CLEAR_LOAD:  # a rest before it must not count for long
            share = min(share, ratio(table.MEAN_SPAN * CHARGE_MS // 1000 // rate, self._seconds + 1))
        if self._drawn < 0:
            self._drawn = self._seconds = 0
        elif share < ONE - ONE // 16:  # in lots, or the whole seconds would not follow
            self._drawn, self._seconds = times(self._drawn, share), times(self._seconds, share)

    def _is_known(self) -> bool:
        return coarse(self._drawn) > table.LEAST_SPAN and self._seconds > 0

    def mean(self) -> FineRate:
        """Of the discharge, pauses included; 0 if none shows."""
        if self._stated_mean:
            return self._stated_mean
        if self._is_known():
            return max(min(scaled(self._drawn, FASTEST_MS // 1000, self._seconds), ONE), 1)
        rate = -self._model.branches.fine_rates[RC_2_MIN]
        return rate if rate > table.CLEAR_LOAD * FINE else 0

    def peak(self) -> FineRate:
        return self._stated_peak or max(self._peak, self.mean())

    def is_stated(self) -> bool:
        return self._stated_mean > 0

    def is_charging(self) -> bool:
        return min(self._model.rate(RC_2_MIN), self._model.rate(RC_17_MIN) * 4) > table.CLEAR_LOAD

    def keep(self, record: Bytes) -> None:
        self._drawn, self._peak = kept(record, self._drawn), kept(record, self._peak)
        self._seconds, self._ms = kept(record, self._seconds), kept(record, self._ms, 2)

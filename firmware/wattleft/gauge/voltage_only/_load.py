"""The load to expect: the mean of the last stretch of discharge, and its peaks."""

from wattleft._shim import Bytes, const, part
from wattleft.gauge._fixed import coarse, fine, ratio, scaled, times
from wattleft.gauge._record import kept
from wattleft.gauge._units import FINE, ONE, FineCharge, FineRate, Rate
from wattleft.gauge.model._circuit import NOW, RC_2_MIN, RC_17_MIN, tau_ms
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
        self._clear: Rate = table.CLEAR_LOAD  # a current that noise cannot feign, at the present pace of readings
        self._stated_mean = self._stated_peak = 0  # FineRates; 0 unless the caller gave them

    def state(self, mean: FineRate, peak: FineRate) -> None:
        self._stated_mean, self._stated_peak = mean, peak

    def follow(self, moved: FineCharge, dt_ms: int) -> None:
        """Charge and time are cut down in proportion, so the newest count most and the mean stays."""
        self._peak -= times(self._peak, ratio(abs(moved), fine(table.PEAK_SPAN)))
        self._peak = max(self._peak, -self._model.branches.fine_rates[NOW])
        self._clear = table.CLEAR_LOAD + times(table.CLEAR_WHEN_LONE, ratio(dt_ms, table.LONE_MS))
        ms = self._ms + dt_ms % 1000
        self._seconds, self._ms = self._seconds + dt_ms // 1000 + ms // 1000, ms % 1000
        self._drawn -= moved
        share = min(ratio(_SPAN, max(self._drawn, 1)), ratio(_LONGEST_S, self._seconds + 1))
        if self._drawn < 0 or self.is_charging() or self._has_woken():
            self._drawn = self._seconds = 0
        elif share < ONE - ONE // 16:  # in lots, or the whole seconds would not follow
            self._drawn, self._seconds = times(self._drawn, share), times(self._seconds, share)

    def _has_woken(self) -> bool:
        """A load has begun that is far over the mean. The rest before it would make the time left seem long."""
        rate = -self._model.rate(RC_17_MIN)
        is_counted = self._seconds > tau_ms(RC_2_MIN) // 1000
        return is_counted and rate > self._clear and self._counted() < rate * FINE // table.NEW_LOAD

    def _counted(self) -> FineRate:
        return min(scaled(self._drawn, FASTEST_MS // 1000, self._seconds + 1), ONE)

    def mean(self) -> FineRate:
        """Of the discharge, pauses included; 0 if none shows."""
        if self._stated_mean:
            return self._stated_mean
        if coarse(self._drawn) > table.LEAST_SPAN:
            return self._counted()
        rate = -self._model.branches.fine_rates[RC_2_MIN]
        return rate if rate > self._clear * FINE else 0

    def peak(self) -> FineRate:
        return self._stated_peak or max(self._peak, self.mean())

    def is_stated(self) -> bool:
        return self._stated_mean > 0

    def is_charging(self) -> bool:
        return min(self._model.rate(RC_2_MIN), self._model.rate(RC_17_MIN)) > self._clear

    def keep(self, record: Bytes) -> None:
        self._drawn, self._peak = kept(record, self._drawn), kept(record, self._peak)
        self._seconds, self._ms = kept(record, self._seconds), kept(record, self._ms, 2)

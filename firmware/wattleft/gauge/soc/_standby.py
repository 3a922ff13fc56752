"""Whether a small reading on an idle pack is the sensor's offset or a standby load. Only the voltage can tell.

While the voltage holds, the reading is taken for offset and its charge is withheld. If the voltage then moves as
that charge would have moved it, the load is real. On a plateau that takes days, and the interval covers the wait.
"""

from wattleft._shim import Bytes, const, part
from wattleft.gauge import _tuning as tuning
from wattleft.gauge._fixed import clamp, coarse, ratio, times
from wattleft.gauge._record import kept
from wattleft.gauge._units import FINE, ONE, FineCharge, FineRate, Volts
from wattleft.gauge.model._circuit import RC_2_MIN
from wattleft.gauge.model._model import Model
from wattleft.gauge.soc._counter import Counter
from wattleft.gauge.soc._filter import FINE_RATES, OFFSET
from wattleft.gauge.soc._interval import Interval
from wattleft.gauge.soc._pack import Pack

_MEAN_BITS = const(8)
_SHOWN = tuning.OUTLIER * tuning.VOLTAGE_NOISE


@part
class Standby:
    def __init__(self, model: Model, counter: Counter, pack: Pack, interval: Interval) -> None:
        self._model, self._counter, self._pack, self._interval = model, counter, pack, interval
        self._quiet_ms = 0
        self._mean = 0  # of the voltage, with _MEAN_BITS more
        self._judged: Volts = 0  # when it was last looked at; while still, where it started from
        self._halfway: FineRate = 0  # the mean current, halfway to the next look
        self._withheld: FineCharge = 0  # since then

    def watch(self, measured: FineRate, dt_ms: int) -> None:
        withheld, volts = self._counter.withheld, self._model.mean
        if withheld:  # by its sum, in which noise cancels
            before, after = self._withheld, clamp(self._withheld + withheld, -ONE, ONE)
            self._interval.widen(min(before, 0) - min(after, 0), max(after, 0) - max(before, 0))
            self._withheld = after
        if abs(measured) >= tuning.TRICKLE * FINE:
            self.restart()
            return
        if not self._quiet_ms:
            self._mean, self._judged = volts << _MEAN_BITS, volts
        self._mean = self._model.branches.lagged(RC_2_MIN, self._mean, volts << _MEAN_BITS)
        if self._quiet_ms <= tuning.STILL_MS // 2:
            self._halfway = self._model.branches.fine_rates[RC_2_MIN]
        self._quiet_ms += dt_ms
        if self._quiet_ms >= tuning.STILL_MS:
            self._quiet_ms, drift = 1, (self._mean >> _MEAN_BITS) - self._judged
            # An offset is steady. What is left of the sun after the load is not.
            is_steady = abs(self._model.branches.fine_rates[RC_2_MIN] - self._halfway) < tuning.KNOWN_OFFSET
            if is_steady and self._counter.check_zero():
                for cell in self._pack.cells:
                    cell.filter.reset(OFFSET, 0, tuning.OFFSET_PRIOR // FINE_RATES)
            elif not self._counter.is_still:
                self._assume_offset(drift, is_steady)
            elif self._has_verdict(drift):
                self._judged += drift

    def restart(self) -> None:
        self._quiet_ms = 0
        self._counter.stir()

    def _assume_offset(self, drift: Volts, is_steady: bool) -> None:
        counter, rate = self._counter, self._model.branches.fine_rates[RC_2_MIN]
        is_small = abs(counter.offset + rate) < tuning.IDLE * FINE
        is_usual = abs(rate) <= tuning.SIGMAS * self._pack.offset_deviation
        self._judged += drift
        if is_steady and is_small and is_usual and abs(drift) <= tuning.VOLTAGE_NOISE:
            self._withheld = 0
            counter.assume_offset(rate)

    def _has_verdict(self, drift: Volts) -> bool:
        pack, tables, withheld = self._pack, self._model.tables, self._withheld
        due = abs(tables.ocv(pack.mean_soc + coarse(withheld)) - tables.ocv(pack.mean_soc))
        shown = drift if withheld > 0 else -drift
        if shown < 0 or shown > 2 * due + _SHOWN:  # it is still relaxing, or its temperature has changed
            return True
        if shown < _SHOWN and due < tuning.OUTLIER * tuning.VOLTAGE_ERROR:
            return False
        real = ratio(shown + tuning.VOLTAGE_NOISE, due) if shown >= _SHOWN else 0
        self._counter.settle_offset(real)
        self._interval.widen(min(withheld, 0) // 2, -max(withheld, 0) // 2)
        for cell in pack.cells:
            cell.shift(times(withheld, real))
            cell.filter.reset(OFFSET, 0, min(pack.offset_deviation, tuning.KNOWN_OFFSET) // FINE_RATES)
        self._withheld = 0
        return True

    def keep(self, record: Bytes) -> None:
        self._quiet_ms = kept(record, self._quiet_ms, 3)
        self._mean, self._judged = kept(record, self._mean), kept(record, self._judged, 3)
        self._withheld, self._halfway = kept(record, self._withheld), kept(record, self._halfway, 2, 8)

"""Whether a small reading on an idle pack is the sensor's offset or a standby load. Only the voltage can tell.

While the voltage holds, the reading is taken for offset and its charge is withheld. If the voltage then moves as
that charge would have moved it, the load is real. On a plateau that takes days, and the leeway covers the wait.
"""

from wattleft._shim import Bytes, const, part
from wattleft.gauge._filter import OFFSET
from wattleft.gauge._fixed import ONE, clamp, ratio, times
from wattleft.gauge._leeway import Leeway
from wattleft.gauge._meter import Meter
from wattleft.gauge._model import LAG_2_MIN
from wattleft.gauge._pack import Pack
from wattleft.gauge._polarisation import Polarisation
from wattleft.gauge._readings import Readings
from wattleft.gauge._record import kept
from wattleft.gauge._tables import Tables
from wattleft.gauge._units import FineCharge, FineRate, Volts

_QUIET = const(125_829)  # 0.0075C
_QUIET_PEAK = const(335_544)  # 0.02C
_STILL_MS = const(1_800_000)
_STILL_DRIFT = const(16)  # 1 mV
_SHOWN = const(64)  # 4 mV
_OVERDUE = const(192)  # 12 mV
_JUDGED = const(1000 * 1000)  # 0.0005C: the variance of an offset that the voltage has ruled on


@part
class Idle:
    def __init__(
        self, tables: Tables, readings: Readings, polarisation: Polarisation, meter: Meter, pack: Pack, leeway: Leeway
    ) -> None:
        self._tables, self._readings, self._polarisation = tables, readings, polarisation
        self._meter, self._pack, self._leeway = meter, pack, leeway
        self.quiet_ms = 0
        self.mean_volts = 0  # of the quiet spell, times 256
        self.judged_volts: Volts = 0  # when it was last looked at; while still, where it started from
        self.withheld: FineCharge = 0  # since then

    def watch(self, measured: FineRate, withheld: FineCharge, dt_ms: int) -> None:
        if withheld:
            self._leeway.allow_for(withheld)
            self.withheld = clamp(self.withheld + withheld, -ONE, ONE)
        if abs(measured) >= _QUIET_PEAK:
            if self.quiet_ms:
                self.restart()
            return
        volts = self._readings.mean_volts
        if not self.quiet_ms:
            self.mean_volts, self.judged_volts = volts << 8, volts
        self.mean_volts += times((volts << 8) - self.mean_volts, self._polarisation.lag(LAG_2_MIN).share)
        self.quiet_ms += dt_ms
        if self.quiet_ms >= _STILL_MS:
            self._judge()

    def restart(self) -> None:
        self.quiet_ms = 0
        self._meter.set_still(False)

    def _judge(self) -> None:
        meter, drift = self._meter, (self.mean_volts >> 8) - self.judged_volts
        self.quiet_ms = 1  # the same spell goes on
        if meter.is_still:
            self._weigh(drift)
            return
        self.judged_volts += drift
        rate = self._polarisation.lag(LAG_2_MIN).rate
        counts = min(abs(rate) >> 4, 1 << 14)  # half of it, in the filter's counts
        is_usual = counts * counts <= self._pack.cells[0].filter.variance(OFFSET)
        if abs(drift) <= _STILL_DRIFT and abs(meter.offset + rate) < _QUIET and is_usual:
            self.withheld = 0
            meter.set_still(True)
            meter.assume_offset(rate)

    def _weigh(self, drift: Volts) -> None:
        pack, tables = self._pack, self._tables
        due = abs(tables.ocv(pack.mean_soc + (self.withheld >> 12)) - tables.ocv(pack.mean_soc))
        shown = drift if self.withheld > 0 else -drift
        if shown < 0 or shown > 2 * due + _SHOWN:  # it is still relaxing, or its temperature has changed
            self.judged_volts += drift
        elif shown >= _SHOWN or due >= _OVERDUE:
            real = ratio(shown + (shown >> 2), due) if shown >= _SHOWN else 0
            self._meter.settle_offset(real)
            self._leeway.allow_for_no_more(self.withheld >> 1)
            pack.shift(times(self.withheld, real), 0)
            for cell in pack.cells:
                cell.filter.forget(OFFSET, min(cell.filter.variance(OFFSET), _JUDGED))
            self.judged_volts += drift
            self.withheld = 0
            self._meter.set_still(not real)

    def keep(self, record: Bytes) -> None:
        self.quiet_ms = kept(record, self.quiet_ms, 3)
        self.mean_volts = kept(record, self.mean_volts)
        self.judged_volts = kept(record, self.judged_volts, 3)
        self.withheld = kept(record, self.withheld)

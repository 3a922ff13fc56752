"""When a charger that is set below the top has done all that it will: it holds a voltage, and the current dies away.

A fading sun also lowers the current, but then the voltage moves, or lies on a plateau where no voltage can be held.
"""

from wattleft._shim import Bytes, const, part
from wattleft.gauge._fixed import times
from wattleft.gauge._model import LAG_2_S, LAG_16_S, Load
from wattleft.gauge._polarisation import Polarisation
from wattleft.gauge._readings import Readings
from wattleft.gauge._record import kept
from wattleft.gauge._tables import Tables
from wattleft.gauge._units import Rate, Soc, Volts

_CHARGING = const(8)  # 0.008C
_DRAWING = const(-20)
_LEAST_HELD = const(41)  # 0.04C: the current that a hold must begin above
_TAIL = const(72)  # 0.07C
_CUT_SHORT = const(133)  # 0.13C: many chargers stop at a tenth of their current
_STEADY = const(48)  # 3 mV...
_CABLE = const(160)  # ...and 10 mV for each C that the current has fallen
_LEAST_SOC = const(45_875)  # 70 %
_NEARLY_FULL = const(58_982)  # 90 %: above this, a charger that holds no voltage is done if it stops...
_SAME = const(160)  # ...within 10 mV of where it did the last time
_REACH = const(1024)  # of SOC, below the held voltage...
_STEEP = const(80)  # ...over which the OCV must fall by 5 mV
_SETTLE_MS = const(60_000)
_OVER_OCV = const(320)  # 20 mV: the hysteresis, and the drop of the tail
_USED = const(655)  # 1 %


@part
class Topping:
    def __init__(self, tables: Tables, readings: Readings, polarisation: Polarisation) -> None:
        self._tables, self._readings, self._polarisation = tables, readings, polarisation
        self.is_done = False
        self._volts: Volts = 0  # of the mean cell, smoothed; 0 while nothing charges
        self._held_volts: Volts = 0  # when the hold began...
        self._held_rate: Rate = 0  # ...at this current
        self._stopped_volts: Volts = 0  # at the end of the last charge
        self._last_rate: Rate = 0
        self._held_ms = 0
        self._done_soc: Soc = 0

    def restart(self) -> None:
        self.is_done, self._volts = False, 0

    def watch(self, load: Load, soc: Soc, dt_ms: int) -> None:
        if self.is_done:
            self._done_soc = max(self._done_soc, soc)
            rate = load.rates[LAG_16_S]
            self.is_done = _DRAWING < rate < _CUT_SHORT and soc > self._done_soc - _USED
        elif self._volts or (load.rates[LAG_16_S] > _LEAST_HELD and soc > _LEAST_SOC):
            self._done_soc = soc
            self._watch_hold(load, dt_ms)

    def _watch_hold(self, load: Load, dt_ms: int) -> None:
        rate, volts = load.rates[LAG_16_S], self._readings.mean_volts
        if rate < _CHARGING or load.rates[LAG_2_S] < self._last_rate >> 2:  # the charger has stopped
            as_before = self._done_soc > _NEARLY_FULL and abs(self._volts - self._stopped_volts) < _SAME
            self.is_done = self._has_tapered(_CUT_SHORT, 2) or (as_before and self._is_steep())
            self._stopped_volts, self._volts = self._volts, 0
            return
        self._volts += times(volts - self._volts, self._polarisation.lag(LAG_16_S).share) if self._volts else volts
        self._last_rate, self._held_ms = rate, min(self._held_ms + dt_ms, _SETTLE_MS)
        steady = _STEADY + ((self._held_rate - rate) * _CABLE >> 10)
        if rate > self._held_rate + (self._held_rate >> 2) or abs(self._volts - self._held_volts) > steady:
            self._held_volts, self._held_rate, self._held_ms = self._volts, rate, 0
        elif self._has_tapered(_TAIL, 3):
            self.is_done, self._volts = True, 0

    def _has_tapered(self, to_rate: Rate, by: int) -> bool:
        if self._held_ms < _SETTLE_MS or self._last_rate > min(to_rate, self._held_rate // by):
            return False
        return self._held_rate > _LEAST_HELD and self._is_steep()

    def _is_steep(self) -> bool:
        soc = self._tables.soc_at(self._held_volts - _OVER_OCV)
        return self._tables.ocv(soc) - self._tables.ocv(soc - _REACH) > _STEEP

    def keep(self, record: Bytes) -> None:
        self.is_done = kept(record, self.is_done, 1) > 0
        self._volts = kept(record, self._volts, 3)
        self._held_volts = kept(record, self._held_volts, 3)
        self._stopped_volts = kept(record, self._stopped_volts, 3)
        self._held_rate = kept(record, self._held_rate, 2)
        self._last_rate = kept(record, self._last_rate, 2)
        self._held_ms = kept(record, self._held_ms, 3)
        self._done_soc = kept(record, self._done_soc, 3)

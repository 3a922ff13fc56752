"""When the voltage keeps contradicting a cell's filter, reopen the states that could explain it.

| The miss                          | Reopens                                            |
| came with the current             | the contact and the resistance                     |
| is within what a sleep left open  | the SOC                                            |
| grows with the charge that flows  | the capacity                                       |
"""

from wattleft._shim import Bytes, const, part
from wattleft.gauge._cell import Cell
from wattleft.gauge._filter import CONTACT, FADE, FADE_PRIOR, GROWTH, GROWTH_PRIOR, SOC, WIDEST
from wattleft.gauge._fixed import times
from wattleft.gauge._leeway import Leeway
from wattleft.gauge._model import LAG_17_MIN, NOW, Load
from wattleft.gauge._readings import Readings
from wattleft.gauge._record import kept
from wattleft.gauge._units import FineCharge, Soc, Volts

_TELLING_RATE = const(51)  # 0.05C
_KNEE_SOC = const(19_000)  # 29 %: below this the model misses the resistance anyway

_WIDE_LEEWAY = const(2600)  # 4 %
_LEAST_STRAIN = const(200)  # 0.3 %
_MILD_DC = const(120)  # in the cold a strain is as likely the model's own

_FAR_OFF = const(2600)  # 4 % of SOC...
_USUAL_TIMES = const(6)  # ...and this many times the usual: an old cell may never fit its profile well
_REOPENED = const(7500 * 7500)  # 5.7 % of the capacity


def _variance(deviation: Soc) -> int:
    deviation = min(abs(deviation), 1 << 13)
    return deviation * deviation


@part
class Relearning:
    def __init__(self, readings: Readings, leeway: Leeway, series: int) -> None:
        self._readings, self._leeway, self._series = readings, leeway, series
        self._usual_off = 0  # Soc times 1024, over the last 8 cycles

    def suspect_resistance(self, cell: Cell, load: Load, miss: Volts, is_sudden: bool) -> None:
        """For a miss far beyond the usual. The second in a row counts, if the load is new or the first was sudden."""
        rate, estimate, misfit = load.rates[NOW], cell.filter, cell.misfit
        if abs(rate) < _TELLING_RATE or cell.shown_soc < _KNEE_SOC:
            return
        more = 1 if (miss > 0) == (rate > 0) else -1
        strikes = misfit.strikes * more
        if strikes <= 0:
            misfit.set_strikes(2 * more if is_sudden and rate < 0 else more)  # a charge meets its knee as suddenly
        elif strikes > 1 or load.rates[LAG_17_MIN] * rate < rate * rate >> 1:
            misfit.set_strikes(0)
            half = min((min(abs(miss), 0xFFFF) << 12) // abs(rate), 1 << 13)  # of the miss, in counts of CONTACT
            estimate.widen(GROWTH, GROWTH_PRIOR, GROWTH_PRIOR)
            if more > 0 or cell.contact << 3 > half:  # a contact cannot lose more than it had
                estimate.widen(CONTACT, WIDEST, half * half)
            if self._leeway.is_after_sleep:  # it may be another cell
                estimate.widen(FADE, FADE_PRIOR, FADE_PRIOR)

    def suspect_charge(self, cell: Cell, way: int, flowed: FineCharge) -> None:
        """`way` is 1 in a charge and -1 in a discharge; 0 near the ends, where an old cell strays from the model."""
        estimate, strain = cell.filter, cell.misfit.strain
        off: Soc = abs((cell.misfit.pulled >> 8) + strain * way)
        unseen: Soc = (self._leeway.above if strain > 0 else self._leeway.below) >> 12
        if unseen > _WIDE_LEEWAY:
            off = 0
            if abs(strain) > _LEAST_STRAIN and self._readings.temperature_dc > _MILD_DC:
                estimate.widen(SOC, WIDEST, _variance(unseen >> 1))
        if cell.knows_capacity:
            self._usual_off += times((off << 10) - self._usual_off, flowed // self._series >> 4)
            if off > _FAR_OFF + (self._usual_off * _USUAL_TIMES >> 10):
                self._usual_off += (off << 9) // self._series
                estimate.widen(FADE, _REOPENED, _REOPENED)
                estimate.widen(SOC, _variance(strain), WIDEST)

    def keep(self, record: Bytes) -> None:
        self._usual_off = kept(record, self._usual_off)

"""One series cell: its filter, the charge counted since the filter's last turn, and what is shown of both."""

from wattleft._shim import const, part
from wattleft.gauge._filter import ERROR, FADE, GROWTH, SOC, Filter, pair
from wattleft.gauge._fixed import ONE, approach, clamp, root
from wattleft.gauge._meter import Odometer
from wattleft.gauge._model import AS_NEW, LAG_17_MIN
from wattleft.gauge._polarisation import Polarisation
from wattleft.gauge._units import Q10, Q13, FineCharge, Share, Soc, Volts

WIDEST_DEVIATION = const(1 << 14)
_AS_RATED = const(1 << 13)  # the profile's capacity

_SETTLED = const(8)  # 0.008C
_ERROR_MS = const(1_900_000)  # the model's error changes over this time, or over 7 % of SOC
_ERROR_PRIOR = const(900 * 900)  # 3.5 mV

# Variances of FADE
_NEW_CELL = const(800 * 800)  # a cell that has not aged is within 0.6 % of its profile
_USED_CELL = const(400 * 400)  # added for each hundredth of a cycle...
_STILL_NEW_CENTI = const(60)  # ...after the first discharge...
_AGEING_CENTI = const(400)  # ...for this long
_SURELY_AGED = const(700)  # Q8

_LEAST_STRETCH = const(7123)  # 115 % of the capacity
_MOST_STRETCH = const(16_300)  # 50 %


@part
class Cell:
    def __init__(self, polarisation: Polarisation, odometer: Odometer) -> None:
        self._polarisation, self._odometer = polarisation, odometer
        # As of its last turn
        self.shown_soc: Soc = 0
        self.deviation: Soc = WIDEST_DEVIATION
        self.stretch: Q13 = _AS_RATED  # the profile's capacity over the cell's
        self.capacity: Q13 = _AS_RATED  # its inverse
        self.resistance: Q10 = AS_NEW
        self.worst_resistance: Q10 = AS_NEW  # allowing for what is not yet known of it
        # Since then
        self.moved: FineCharge = 0
        self.waited_ms = 0
        self.mean_ocv: Volts = 0  # while settling after a boot; 0 for a cell that kept its SOC
        self.filter = Filter()

    @property
    def soc(self) -> Soc:
        return self.shown_soc + ((self.moved >> 12) * self.stretch >> 13)

    def count(self, moved: FineCharge, dt_ms: int) -> None:
        self.moved = clamp(self.moved + moved, -ONE, ONE)
        self.waited_ms += dt_ms

    def catch_up(self, shows_offset: bool) -> Share:
        """Hand the filter what was counted since its last turn. Returns how much of the model's error has lasted."""
        moved, waited_ms = self.moved, self.waited_ms
        self.moved = self.waited_ms = 0
        telling = moved if abs(moved) >> 4 >= waited_ms >> 4 else 0  # under 0.013C it may be the sensor's own error
        error_ms = waited_ms
        if abs(self._polarisation.load.rates[LAG_17_MIN]) < _SETTLED:
            error_ms >>= 8  # a cell at rest shows the same error day after day: that is one reading, not thousands
        keep = ONE - approach(abs(telling) // 10 + error_ms, _ERROR_MS)
        drift = -(waited_ms * 7 // 3) if shows_offset else 0  # 7 / 3 = 2^28 / 32 / 3600000
        self.filter.predict(moved, telling, drift, keep, waited_ms)
        return keep

    def show(self) -> None:
        """Publish what was learned.

        The filter allows for any age, which makes its capacity restless on a new cell. So what is shown blends it with
        the answer for a new cell, by how well the evidence still fits one. That allowance ends over the first cycles.
        """
        estimate = self.filter
        estimate.bound_ageing()
        soc, fade, growth = estimate.states[SOC], estimate.states[FADE], estimate.states[GROWTH]
        variance = estimate.variance(SOC)

        used_centi = clamp(self._odometer.cycles_centi - _STILL_NEW_CENTI, 0, _AGEING_CENTI)
        spread = root(estimate.variance(FADE) + _NEW_CELL + used_centi * _USED_CELL)
        score = (fade >> 4) // spread  # Q8 deviations from a new cell
        doubt = score >> 1 if score > 0 else -score >> 2  # a gain of capacity needs twice the proof
        if doubt < _SURELY_AGED:
            cube = (doubt * doubt >> 8) * doubt >> 8
            newness = (1 << 24) // ((cube * cube >> 4) + 4096)  # Q12 of 1 / (1 + doubt^6)
            pull = score * newness >> 8
            link = estimate.covariance[pair(FADE, SOC)] // spread
            soc -= link * pull
            variance -= (link * newness >> 12) * link
            fade -= estimate.variance(FADE) // spread * pull
            growth -= estimate.covariance[pair(GROWTH, FADE)] // spread * pull

        self.shown_soc, self.deviation = soc >> 12, root(variance)
        self.stretch = clamp(_AS_RATED + (fade + 0x8000 >> 16), _LEAST_STRETCH, _MOST_STRETCH)
        self.capacity = (_AS_RATED * _AS_RATED + (self.stretch >> 1)) // self.stretch
        self.resistance = clamp(AS_NEW + (growth >> 17), AS_NEW // 2, 5 * AS_NEW)
        self.worst_resistance = self.resistance + (root(estimate.variance(GROWTH)) >> 4)  # two deviations

    def place(self, soc: Soc, variance: int) -> None:
        """Start afresh at `soc`. What was learned of the cell's age stays."""
        self.moved = 0
        self.filter.set_state(SOC, soc << 12)
        self.filter.set_state(ERROR, 0)
        self.filter.forget(SOC, variance)
        self.filter.forget(ERROR, _ERROR_PRIOR)
        self.show()

    def show_deviation(self, deviation: Soc) -> None:
        self.deviation = min(deviation, WIDEST_DEVIATION)

    def set_waited(self, waited_ms: int) -> None:
        self.waited_ms = waited_ms

    def set_mean_ocv(self, volts: Volts) -> None:
        self.mean_ocv = volts

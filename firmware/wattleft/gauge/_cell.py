"""One series cell: its filter, the charge counted since the filter's last turn, and what is shown of both."""

from wattleft._shim import Bytes, const, part
from wattleft.gauge._filter import CONTACT, ERROR, FADE, GROWTH, SOC, WIDEST, Filter, pair
from wattleft.gauge._fixed import ONE, approach, clamp, root
from wattleft.gauge._meter import Odometer
from wattleft.gauge._misfit import Misfit
from wattleft.gauge._model import AS_NEW, LAG_17_MIN
from wattleft.gauge._polarisation import Polarisation
from wattleft.gauge._record import kept
from wattleft.gauge._uncertainty import Uncertainty
from wattleft.gauge._units import Q10, Q13, FineCharge, Share, Soc, Volts

_WIDEST_DEVIATION = const(1 << 14)
_AS_RATED = const(1 << 13)  # the profile's capacity

_HIDDEN = const(3)  # Q4: the deviation of a charge that was not counted, over the most that it can be
_SETTLED = const(8)  # 0.008C
_ERROR_MS = const(1_900_000)  # the model's error changes over this time, or over 7 % of SOC
_ERROR_PRIOR = const(900 * 900)  # 3.5 mV

# Variances of FADE
_NEW_CELL = const(800 * 800)  # a cell that has not aged is within 0.6 % of its profile
_USED_CELL = const(400 * 400)  # added for each hundredth of a cycle...
_STILL_NEW_CENTI = const(60)  # ...after the first discharge...
_AGEING_CENTI = const(400)  # ...for this long
_SURELY_AGED = const(700)  # Q8
_UNPROVEN = const(5200 * 5200)  # 4 %: above this, only the resistance has spoken for a loss of capacity
_UNTESTED = const(3000 * 3000)  # 2.3 %: above this, the charge that has flowed has not shown the cell to be new
_TESTING_CENTI = const(16)  # a third of a discharge
_KNOWN_FADE = const(3300 * 3300)  # 2.5 %
_MISLED = const(21)  # counts of FADE, for 16 by which the curve is uncertain: two thirds as much
_MOST_PULL = const(6 << 12)  # Q12 deviations

# In the first cycles, a cell that looks old may be far older than the filter thinks. In Q10 of resistance or of fade:
_AS_GOOD = const(20)
_MOST_SUSPICION = const(250)

_LEAST_STRETCH = const(7123)  # 115 % of the capacity
_MOST_STRETCH = const(16_300)  # 50 %


@part
class Cell:
    def __init__(self, uncertainty: Uncertainty, polarisation: Polarisation, odometer: Odometer) -> None:
        self._uncertainty, self._polarisation, self._odometer = uncertainty, polarisation, odometer
        # As of its last turn
        self.shown_soc: Soc = 0
        self.deviation: Soc = _WIDEST_DEVIATION
        self.stretch: Q13 = _AS_RATED  # the profile's capacity over the cell's
        self.capacity: Q13 = _AS_RATED  # its inverse
        self.resistance: Q10 = AS_NEW
        self.worst_resistance: Q10 = AS_NEW  # allowing for what is not yet known of it
        self.sure_share: Q13 = _AS_RATED  # of `capacity`, which it has at least
        self.contact: Volts = 0  # at 1C
        self.knee: Soc = 0  # how much higher it lies than on a borrowed curve
        # Since then
        self.moved: FineCharge = 0
        self.waited_ms = 0
        self.mean_ocv: Volts = 0  # while settling after a boot; 0 for a cell that kept its SOC
        self.filter = Filter()
        self.filter.restart(uncertainty.growth)
        self.misfit = Misfit()

    @property
    def soc(self) -> Soc:
        return self.shown_soc + ((self.moved >> 12) * self.stretch >> 13)

    @property
    def knows_capacity(self) -> bool:
        return self.filter.variance(FADE) < _KNOWN_FADE and self._odometer.cycles_centi > _STILL_NEW_CENTI

    def count(self, moved: FineCharge, dt_ms: int) -> None:
        self.moved = clamp(self.moved + moved, -ONE, ONE)
        self.waited_ms += dt_ms

    def catch_up(self, shows_offset: bool) -> Share:
        """Hand the filter what was counted since its last turn. Returns how much of the model's error has lasted."""
        moved, waited_ms = self.moved, self.waited_ms
        self.moved = self.waited_ms = 0
        self.misfit.fade(moved, waited_ms)
        telling = moved if abs(moved) >> 4 >= waited_ms >> 4 else 0  # under 0.013C it may be the sensor's own error
        error_ms = waited_ms
        if abs(self._polarisation.load.rates[LAG_17_MIN]) < _SETTLED:
            error_ms >>= 8  # a cell at rest shows the same error day after day: that is one reading, not thousands
        error_ms //= 1 + (self._uncertainty.curve >> 9)  # nor does time change the error of a borrowed curve
        keep = ONE - approach(abs(telling) // 10 + error_ms, _ERROR_MS)
        drift = -(waited_ms * 7 // 3) if shows_offset else 0  # 7 / 3 = 2^28 / 32 / 3600000
        self.filter.predict(moved, telling, drift, keep, waited_ms)
        return keep

    def show(self) -> None:
        """Publish what was learned.

        The filter allows for any age, which makes its capacity restless on a new cell. So what is shown blends it with
        the answer for a new cell, by how well the evidence still fits one; and wholly while resistance is all the
        evidence. That allowance ends over the first cycles.

        A borrowed curve misleads the filter about the capacity. Where the blend overrules that, the knee moves instead.
        """
        estimate, unknown = self.filter, self._uncertainty
        estimate.bound_ageing(unknown.growth)
        misled = unknown.curve * _MISLED >> 4  # as FADE, and then as SOC
        misplaced = misled * clamp((1 << 16) - (estimate.states[SOC] >> 12), 0, 1 << 16) >> 17
        fade_variance, unrated = estimate.variance(FADE) + misled * misled, unknown.fade * unknown.fade
        used_centi = clamp(self._odometer.cycles_centi - _STILL_NEW_CENTI, 0, _AGEING_CENTI)
        used = 0 if misled and estimate.states[FADE] < 0 else used_centi * _USED_CELL  # use explains no gain
        spread = root(fade_variance + _NEW_CELL + unrated + used)
        score = (estimate.states[FADE] >> 4) // spread  # Q8 deviations from a new cell
        doubt = min(score >> 1 if score > 0 else -score >> 2, _SURELY_AGED)  # a gain of capacity needs twice the proof
        cube = (doubt * doubt >> 8) * doubt >> 8
        newness = (1 << 24) // ((cube * cube >> 4) + 4096) if doubt < _SURELY_AGED else 0  # Q12 of 1 / (1 + doubt^6)
        unproven = (
            clamp(estimate.variance(FADE) - _UNPROVEN - unrated >> 11, 0, 4096) if score > 0 and not used_centi else 0
        )
        pull = clamp(score * max(newness, unproven) >> 8, -_MOST_PULL, _MOST_PULL)

        knee_link = misled * misled // spread
        soc_link = estimate.link(pair(FADE, SOC), spread) - misled * misplaced // spread
        fade_link = estimate.link(pair(FADE, FADE), spread) + knee_link
        self.knee = knee_link * pull >> 13
        fade = estimate.states[FADE] - fade_link * pull
        growth = estimate.states[GROWTH] - estimate.link(pair(GROWTH, FADE), spread) * pull
        self.contact = estimate.states[CONTACT] - estimate.link(pair(CONTACT, FADE), spread) * pull >> 15
        self.shown_soc = estimate.states[SOC] - soc_link * pull >> 12
        self.stretch = clamp(_AS_RATED + (fade + 0x8000 >> 16), _LEAST_STRETCH, _MOST_STRETCH)
        self.capacity = (_AS_RATED * _AS_RATED + (self.stretch >> 1)) // self.stretch
        self.resistance = clamp(AS_NEW + (growth >> 17), AS_NEW // 2 - (unknown.growth >> 6), 5 * AS_NEW)
        self.worst_resistance = self.resistance + (estimate.growth_deviation() >> 4)  # two deviations

        harder = (growth >> 17) + (self.contact * 5 >> 3) - _AS_GOOD - (unknown.growth >> 3)  # 100 mV of contact as 1
        looks_old = max(harder, (fade >> 19) - (unknown.fade >> 7))
        suspicion = clamp(looks_old, 0, _MOST_SUSPICION) * (_AGEING_CENTI - used_centi) // _AGEING_CENTI
        deviation = root(estimate.variance(SOC) + misplaced * misplaced - (soc_link * newness >> 12) * soc_link)
        self.deviation = deviation + (deviation * suspicion * 3 >> 10) + (abs(soc_link * pull) >> 13)
        self.deviation += self.misfit.deviation

        tested_centi = min(self._odometer.cycles_centi, _TESTING_CENTI)
        untested = (fade_variance - _UNTESTED) // _TESTING_CENTI * tested_centi
        # What its stretch may be more: two deviations, what the blend took, and what the signs of age and misfit add.
        more = root(max(fade_variance - (fade_link * newness >> 12) * fade_link, untested)) >> 3
        more += max(fade_link * pull >> 16, 0) + (fade_link * suspicion * 7 >> 12) + (max(self.misfit.pulled, 0) >> 11)
        self.sure_share = (self.stretch << 13) // (self.stretch + more)

    def place(self, soc: Soc, variance: int) -> None:
        """Start afresh at `soc`. What was learned of the cell's age stays."""
        self.moved = 0
        self.misfit.clear()
        self.filter.set_state(SOC, soc << 12)
        self.filter.set_state(ERROR, 0)
        self.filter.forget(SOC, variance)
        borrowed = self._uncertainty.ocv << 4
        self.filter.forget(ERROR, min(_ERROR_PRIOR + borrowed * borrowed, WIDEST))
        self.show()

    def shift(self, moved: FineCharge, variance: int) -> None:
        """Charge had moved unseen. It tells nothing of the capacity."""
        soc = self.filter.soc_after(clamp(self.moved + moved, -ONE, ONE))
        self.place(soc >> 12, max(variance, self.filter.variance(SOC)))

    def allow_for(self, uncounted: Soc) -> None:
        """A hidden load errs the same way hour after hour, so deviations add, not variances."""
        more = uncounted * _HIDDEN >> 4
        self.filter.widen(SOC, more * (2 * root(self.filter.variance(SOC)) + more), WIDEST)

    def show_deviation(self, deviation: Soc) -> None:
        self.deviation = min(deviation, _WIDEST_DEVIATION)

    def set_waited(self, waited_ms: int) -> None:
        self.waited_ms = waited_ms

    def set_mean_ocv(self, volts: Volts) -> None:
        self.mean_ocv = volts

    def keep(self, record: Bytes) -> None:
        soc = self.filter.soc_after(self.moved)
        found = kept(record, soc)
        if found != soc:  # saving must change nothing
            self.filter.set_state(SOC, found)
        self.filter.keep(record)
        self.misfit.keep(record)

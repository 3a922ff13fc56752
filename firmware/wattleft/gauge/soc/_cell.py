"""One series cell: its filter, the charge counted since the filter's last turn, and the estimates that follow.

The filter allows for a cell of any age, which makes its capacity restless on a new one. So there are two hypotheses.
*Aged* is the filter as it stands. *New* is the filter, given that FADE is near 0. The estimates are the mean of both,
each weighted by its probability. Over the first cycles *new* widens, until it is the same as *aged*.
"""

from wattleft._shim import part
from wattleft.gauge import _tuning as tuning
from wattleft.gauge._fixed import approach, by_capacity, clamp, coarse, fine, hypot, of, ratio, root, square, times
from wattleft.gauge._units import AS_RATED, ONE, UNITY, WHOLE, Capacity, FineCharge, Ratio, Soc, Volts
from wattleft.gauge.model._model import Model
from wattleft.gauge.soc import _filter as kalman
from wattleft.gauge.soc._counter import Counter
from wattleft.gauge.soc._filter import BIAS, CONTACT, FADE, GROWTH, SOC, Filter

_PER_CAPACITY = WHOLE // AS_RATED  # counts of FADE
_LEAST_STRETCH = square(AS_RATED) // tuning.MOST_CAPACITY


def probability_of_new(score: Ratio) -> Ratio:
    """Bayes' rule, for a FADE that is `score` deviations from a new cell's. Age explains no gain: that counts half."""
    score = score if score > 0 else score // 2
    likelihood = times(UNITY, ONE - approach(of(score, score), 2 * UNITY))  # exp(-score^2 / 2)
    return likelihood * UNITY // (likelihood + of(tuning.AGED_ODDS, UNITY - likelihood))


@part
class Cell:
    def __init__(self, model: Model, counter: Counter) -> None:
        self._model, self._counter = model, counter
        # As of its last turn
        self._turn_soc: Soc = 0
        self.deviation: Soc = WHOLE  # of the SOC
        self.stretch = self.capacity = AS_RATED  # 1 + FADE, and its inverse
        self.fade_margin: Capacity = 0  # by which `stretch` may be more
        self.resistance = self.worst_resistance = UNITY  # r; and that, allowing for what is not yet known of it
        self.contact: Volts = 0
        self.knee: Soc = 0  # how much higher it lies than on a borrowed curve
        # Since then
        self.moved: FineCharge = 0
        self.waited_ms = 0
        self.is_placed = False  # by its voltage alone, at the last waking
        self.misfit = self.outliers = 0  # the innovation monitor's
        self.filter = Filter()
        self.filter.restart(model.growth_error)

    @property
    def soc(self) -> Soc:
        return self._turn_soc + by_capacity(coarse(self.moved + fine(1)) // 2, self.stretch) * 2

    @property
    def knows_capacity(self) -> bool:
        is_sure = self.filter.variance(FADE) < square(tuning.KNOWN_FADE)
        return is_sure and self._counter.cycles_centi > 2 * tuning.RUN_IN_CENTI

    def count(self, moved: FineCharge, dt_ms: int) -> None:
        self.moved, self.waited_ms = clamp(self.moved + moved, -ONE, ONE), self.waited_ms + dt_ms

    def end_turn(self) -> None:
        self.moved = self.waited_ms = 0

    def weigh_hypotheses(self) -> None:
        estimate, model = self.filter, self._model
        # A borrowed curve misleads the filter about FADE, and so about the SOC of a cell that is no longer full.
        misled = of(tuning.CURVE_FADE, model.curve_error)
        misplaced = times(misled, clamp(ONE - estimate.x[SOC], 0, ONE))
        used = max(ratio(self._counter.cycles_centi - tuning.RUN_IN_CENTI, tuning.AGEING_CENTI), 0)
        if_new = square(tuning.NEW_CELL_FADE) + square(model.fade_error)
        if estimate.x[FADE] > 0 or not (misled or model.is_flat):  # or else a gain is mostly the model's error
            if_new += times(square(kalman.FADE_COUNTS), used)
        spread = root(estimate.variance(FADE) + square(misled) + if_new)
        score = clamp(estimate.counts(FADE) * UNITY // spread, -8 * UNITY, 8 * UNITY)
        new = probability_of_new(score)

        # Given a new cell, each state is less by `score` times its regression on FADE.
        pull, by_knee = of(new, score), square(misled) // spread
        by_soc = estimate.regression(SOC, FADE, spread) - misled * misplaced // spread
        by_fade = estimate.regression(FADE, FADE, spread) + by_knee
        self._turn_soc, self.knee = estimate.counts(SOC) - of(pull, by_soc), of(pull, by_knee)
        fade = (estimate.counts(FADE) - of(pull, by_fade) + _PER_CAPACITY // 2) // _PER_CAPACITY
        self.stretch = clamp(AS_RATED + fade, _LEAST_STRETCH, square(AS_RATED) // tuning.DEAD_CAPACITY)
        self.capacity = square(AS_RATED) // self.stretch
        growth = estimate.given(GROWTH, pull, spread) // kalman.PER_RATIO
        self.resistance = clamp(UNITY + growth, UNITY // 4, tuning.MOST_RESISTANCE)
        self.contact = estimate.given(CONTACT, pull, spread) // kalman.PER_OHM

        # In its first cycles, a cell that looks old may be far older than the filter thinks.
        faded = (fade - model.fade_error // _PER_CAPACITY) * UNITY // AS_RATED
        signs = max(growth - tuning.OUTLIER * model.growth_error // kalman.PER_RATIO, faded)
        caution = UNITY + times(of(tuning.HIDDEN_AGE, clamp(signs, 0, tuning.GROWTH_PRIOR)), ONE - used)
        deviation = root(estimate.variance(SOC) + square(misplaced) - of(new, by_soc) * by_soc)
        self.deviation = of(caution, deviation) + abs(of(pull, by_soc)) // 2 + abs(self.misfit)
        deviation = root(estimate.variance(FADE) + square(misled) - of(new, by_fade) * by_fade)
        self.fade_margin = (of(tuning.SURE_FADE, of(caution, deviation)) + max(of(pull, by_fade), 0)) // _PER_CAPACITY
        # Under a steady load only the sum of resistance and contact is known, and that sum is what limits the current.
        shared = estimate.regression(GROWTH, CONTACT, root(estimate.variance(CONTACT)))
        deviation = root(estimate.variance(GROWTH) - square(shared)) // kalman.PER_RATIO
        self.worst_resistance = self.resistance + tuning.SIGMAS * deviation

    def place(self, soc: Soc, deviation: Soc, is_placed: bool) -> None:
        """Start afresh at `soc`. What was learned of the cell's age stays. `weigh_hypotheses` must follow."""
        self._turn_soc, self.is_placed = soc, is_placed
        self.moved = self.misfit = 0
        self.filter.reset(SOC, fine(soc), deviation)
        self.filter.reset(BIAS, 0, hypot(tuning.VOLTAGE_ERROR, self._model.ocv_error) * kalman.PER_VOLT)

    def shift(self, moved: FineCharge) -> None:
        """Charge had moved unseen. It tells nothing of the capacity."""
        soc = self.filter.soc_after(clamp(self.moved + moved, -ONE, ONE))
        self.place(coarse(soc), root(self.filter.variance(SOC)), False)
        self.weigh_hypotheses()

    def widen(self, more: Soc) -> None:
        """Charge may have moved unseen. It can err the same way hour after hour, so deviations add, not variances."""
        self.is_placed = False
        self.filter.widen(SOC, more * (2 * root(self.filter.variance(SOC)) + more))

    def note_misfit(self, misfit: Soc, outliers: int) -> None:
        self.misfit, self.outliers = misfit, outliers

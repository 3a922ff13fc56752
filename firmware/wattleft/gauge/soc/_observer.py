"""The Luenberger observer of Zheng et al. (2016): x += L (V - V_model). Its gain L comes from a covariance."""

from wattleft._shim import part
from wattleft.gauge import _tuning as tuning
from wattleft.gauge._fixed import coarse, fine, hypot, of, ratio, root, square, times
from wattleft.gauge._units import CHARGE_MS, FINE, ONE, UNITY, WHOLE, Share, Volts
from wattleft.gauge.model._circuit import NOW, RC_2_MIN
from wattleft.gauge.model._model import Model
from wattleft.gauge.model._tables import NODE_SOC
from wattleft.gauge.soc import _filter as kalman
from wattleft.gauge.soc._cell import Cell
from wattleft.gauge.soc._counter import Counter
from wattleft.gauge.soc._filter import BIAS, CONTACT, FADE, GROWTH, OFFSET, SOC, Filter, Gain
from wattleft.gauge.soc._noise import along, bias_deviation, lasting_bias, measurement_noise

_OFFSET_MS = CHARGE_MS * FINE // kalman.FINE_RATES  # in which one count of OFFSET moves one of SOC


@part
class Observer:
    def __init__(self, model: Model, counter: Counter) -> None:
        self._model, self._counter = model, counter
        self.gain = Gain()
        # Of the cell whose turn it is
        self.waited_ms = 0
        self.residual = self.innovation = 0  # V less the model's voltage; and that, less the model's bias
        self.usual: Volts = 0  # the residual is mostly within this, if the states are right
        self.noise: Volts = 0  # sqrt(R)
        self.slope: Volts = 0  # of the OCV

    def predict(self, cell: Cell, measured: Volts) -> None:
        """Compare the cell's voltage with the model's, and bring its filter up to date with what was counted."""
        model, estimate, moved = self._model, cell.filter, cell.moved
        soc, r = coarse(estimate.soc_after(moved)), UNITY + estimate.counts(GROWTH) // kalman.PER_RATIO
        self.residual = measured - model.voltage(soc, r, estimate.counts(CONTACT) // kalman.PER_OHM)
        self.slope, self.waited_ms = self._ocv_slope(estimate), cell.waited_ms
        self.noise = measurement_noise(model, self.slope)
        bias = bias_deviation(model, self.slope, estimate.counts(FADE))
        if soc > tuning.TOP_SOC:  # on a steep top, a borrowed curve errs by more than the bias can hold
            self.noise += tuning.OUTLIER * max(bias - kalman.WIDEST // kalman.PER_VOLT, 0)
        self.usual = tuning.SIGMAS * hypot(bias, self.noise)
        lasting = lasting_bias(model, abs(moved), cell.waited_ms)
        estimate.predict(moved, self._soc_by_offset(cell), lasting)
        renewed = times(square(min(bias * kalman.PER_VOLT, kalman.WIDEST)), ONE - times(lasting, lasting))
        estimate.add_process_noise(abs(moved), cell.waited_ms, renewed)
        self.innovation = self.residual - estimate.counts(BIAS) // kalman.PER_VOLT
        cell.end_turn()

    def correct(self, estimate: Filter) -> None:
        """x += w L innovation, after `predict`."""
        model, circuit = self._model, self._model.circuit
        # The Jacobian: dV/dSOC is the OCV's slope, dV/dr is the drop and the shift along that slope, and dV/dRc is I.
        by_r = circuit.drop + along(self.slope, circuit.shift * UNITY // max(circuit.r, 1))
        by_growth = by_r * (WHOLE // (UNITY * kalman.PER_RATIO))
        by_contact = model.rate(NOW) * (WHOLE // (UNITY * kalman.PER_OHM))
        self.gain.update(estimate, self.slope, by_growth, by_contact, self.noise)
        # Readings that are close together share one reading's weight, and an outlier has Huber's.
        huber = ratio(of(tuning.HUBER, self.gain.deviation) + 1, abs(self.innovation))
        estimate.update(self.gain, self.innovation, times(ratio(self.waited_ms, tuning.NOISE_MS), huber))
        # The cells share one sensor, and each has an equal say in its offset. Open switches measure that directly.
        self._counter.correct_offset(coarse(estimate.x[OFFSET] // model.series * kalman.FINE_RATES + fine(1) // 2))
        estimate.constrain(model.growth_error)
        if self._counter.is_isolated:
            estimate.reset(OFFSET, 0, tuning.OFFSET_DRIFT // kalman.FINE_RATES)

    def _ocv_slope(self, estimate: Filter) -> Volts:
        """On a plateau, a tangent says too little of an SOC that may be far off. A chord over its range says more."""
        tables, soc = self._model.tables, self._model.circuit.soc + self._model.circuit.shift
        is_sure = estimate.variance(SOC) <= square(NODE_SOC)
        return max(tables.slope(soc, 0), 0 if is_sure else tables.slope(soc, root(estimate.variance(SOC)) // 2))

    def _soc_by_offset(self, cell: Cell) -> Share:
        """dSOC/dOFFSET is -dt. But under a heavy load, or any load near the ends, age would pass for an offset."""
        model, mean = self._model, abs(self._model.rate(RC_2_MIN))
        if tuning.KNEE_SOC < cell.soc < tuning.TOP_SOC:
            is_gentle = mean < tuning.GENTLE
        else:  # a steady trickle. With less than that, a dead sensor or the last of a relaxation would pass for one too
            is_gentle = mean > tuning.CURRENT_NOISE // FINE and max(mean, abs(model.rate(NOW))) < tuning.TRICKLE
        return -ratio(cell.waited_ms, _OFFSET_MS) if is_gentle and self._counter.is_counting else 0

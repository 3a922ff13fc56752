"""Predict the cut-off: simulate the rest of the discharge under the expected load, a stride at a time.

The load's peaks set the SOC at which the voltage reaches the cut-off. Its typical currents set the voltage lost on the
way, which warms the cell. Predictions take turns: one with the likely load, and the next with the heaviest.
"""

from wattleft._shim import Anything, Bytes, const, part
from wattleft.gauge import _tuning as tuning
from wattleft.gauge._fixed import approach, by_capacity, clamp, of, ratio, scaled, times
from wattleft.gauge._record import kept
from wattleft.gauge._units import CHARGE_MS, ONE, WHOLE, Rate, Share, Soc, Volts
from wattleft.gauge.energy._load_statistics import LoadStatistics
from wattleft.gauge.model._circuit import RC_17_MIN, tau_ms
from wattleft.gauge.model._model import Model
from wattleft.gauge.model._tables import LOWEST_SOC, NODE_SOC
from wattleft.gauge.soc._pack import Pack

_LONG_STRIDE = 16 * NODE_SOC
_COARSER = const(16)  # is a loss times a stride
_PER_HEAT = const(256)  # counts of a rise, in one of a heat times its Share...
_PER_DC = const(409_600)  # ...and in 0.1 K
_MOST = const(0x3FFF)  # of a factor


@part
class Warming:
    """How far the cell's own losses have lifted it above its surroundings."""

    def __init__(self, cell: Anything) -> None:
        self.rise = 0
        self._per_heat: Share = cell._WARMING  # K for each C times V, over 1024
        self._tau_ms: int = cell._WARMING_MS
        self._time_ms = self._share = 0  # the times mostly repeat

    def follow(self, rate: Rate, loss: Volts, time_ms: int) -> None:
        """A first-order lag toward the steady rise, which is in proportion to the current times the voltage lost."""
        if time_ms != self._time_ms:
            self._time_ms, self._share = time_ms, approach(time_ms, self._tau_ms)
        steady = clamp(times(clamp(loss, -_MOST, _MOST) * rate, self._per_heat), 0, 1 << 20) * _PER_HEAT
        self.rise += times(steady - self.rise, self._share)

    def start_from(self, rise: int) -> None:
        self.rise = rise

    def keep(self, record: Bytes) -> None:
        self.rise = kept(record, self.rise)


@part
class Cutoff:
    def __init__(self, cell: Anything, model: Model, pack: Pack, loads: LoadStatistics) -> None:
        self._model, self._pack, self._loads = model, pack, loads
        self.soc = self.worst_soc = 0  # at the cut-off, under the likely load and under the heaviest
        self.loss: Volts = 0  # the mean of the OCV less the terminal voltage, on the likely way there
        self.warming = Warming(cell)  # the present one
        # The prediction under way
        self._at_worst = True
        self._stride: Soc = -1  # 0 for the first, which only looks; negative between predictions
        self._from = self._here = 0  # SOCs
        self._headroom: Volts = 0  # of the peaks above the cut-off voltage, here
        self._last_loss: Volts = 0  # here
        self._loss_sum = 0  # times the strides
        self._slowest: Rate = 0  # the current in the slowest RC branch, here
        self._warming = Warming(cell)
        self._surroundings_dc = 0

    def go_on(self, strides: int, is_afresh: bool) -> None:
        """To begin takes as long as a stride. It stops at the end of a prediction."""
        if self._stride < 0 or is_afresh:
            self._begin()
            strides -= 1
        while strides and self._stride >= 0:
            self._take_stride()
            strides -= 1

    def _begin(self) -> None:
        """From above the last cut-off, so as also to find one above the cell's SOC."""
        self._at_worst, last = not self._at_worst, self.soc if self._at_worst else self.worst_soc
        self._loads.expect(self._at_worst)
        self._from = self._here = min(max(self._pack.weakest_soc, last + _LONG_STRIDE), WHOLE)
        self._slowest, self._stride, self._loss_sum = self._model.rate(RC_17_MIN), 0, 0
        self._warming.start_from(self.warming.rise)
        self._surroundings_dc = self._model.temperature_dc - self.warming.rise // _PER_DC

    def _take_stride(self) -> None:
        """For the weakest cell. Go one stride down, or find the cut-off within it."""
        pack, loads, circuit = self._pack, self._loads, self._model.circuit
        cell, soc = pack.weakest, self._here - self._stride
        r, contact = cell.resistance, cell.contact
        if self._at_worst:  # one deviation more
            r, contact = r + (pack.worst_resistance - r) // tuning.SIGMAS, pack.most_contact
        time_ms = self._stride * CHARGE_MS // by_capacity(loads.mean, cell.stretch)
        slowest = self._slowest - times(loads.mean + self._slowest, approach(time_ms, tau_ms(RC_17_MIN)))
        loads.set_slowest(slowest)
        circuit.look_up(soc, self._surroundings_dc + self._warming.rise // _PER_DC)
        lowest = circuit.voltage(loads.peak, soc, r, contact)
        # Charge that is returned and drawn again pays the drop each time.
        r, contact = min(of(loads.churn, r), _MOST), min(of(loads.churn, contact), _MOST)
        loaded = circuit.voltage(loads.typical, soc, r, contact)
        if not (self._at_worst or loads.stated):  # the shorter a stretch, the lower its highest peak
            ahead = max(pack.weakest_soc - soc - self._sooner(), 0)
            lowest += times(max(loaded - lowest, 0), ONE - ratio(ahead, tuning.PEAK_WAIT))
        headroom = lowest - self._model.v_min
        if headroom >= 0 and soc >= LOWEST_SOC:
            loss = clamp(self._model.tables.ocv(soc) - loaded, 0, 2 * _MOST)
            self._loss_sum += (loss + self._last_loss) // 2 * self._stride // _COARSER  # the trapezium rule
            self._warming.follow(loads.mean, (loss + self._last_loss) // 2, time_ms)
            self._here, self._slowest, self._stride = soc, slowest, self._stride or _LONG_STRIDE
            self._headroom, self._last_loss = headroom, loss
        elif self._stride > NODE_SOC // 2:  # the knee is too curved to cut with so long a chord
            self._stride //= 4
        else:
            self._end(min(headroom, 0))

    def _sooner(self) -> Soc:
        """Than the model has it, the cut-off comes: on a borrowed curve, and in the cold."""
        cold = clamp(tuning.COOL_DC - self._model.circuit.temperature_dc, 0, tuning.COOL_DC)
        return self._pack.weakest.knee + tuning.COLD_KNEE * cold // tuning.COOL_DC

    def _end(self, headroom: Volts) -> None:
        """Between here and a stride further, where there is this `headroom`."""
        rest = self._stride * self._headroom // max(self._headroom - headroom, 1)
        span = self._from - self._here + rest
        soc, self._stride = self._from - span + self._sooner(), -1
        if self._at_worst:
            self.worst_soc = soc
            return
        self.soc = soc
        if span > _COARSER:
            self.loss = scaled(self._loss_sum + rest * self._last_loss // _COARSER, _COARSER, span)

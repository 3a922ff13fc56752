"""Where the cells' SOC comes from after a boot or a sleep, when the past current was not seen."""

from wattleft._shim import Bytes, Int32s, part
from wattleft.gauge import _tuning as tuning
from wattleft.gauge._fixed import clamp, coarse, hypot, of, ratio, times
from wattleft.gauge._record import kept
from wattleft.gauge._units import FINE, MV, ONE, UNITY, WHOLE, FineCharge, FineRate, Share, Soc, Volts
from wattleft.gauge.model._branches import CHARGED
from wattleft.gauge.model._circuit import NOW, RC_16_S
from wattleft.gauge.model._model import Model
from wattleft.gauge.model._tables import HIGHEST_SOC, LOWEST_SOC
from wattleft.gauge.soc._cell import Cell
from wattleft.gauge.soc._counter import Counter
from wattleft.gauge.soc._filter import BIAS, PER_RATIO, PER_VOLT, SOC
from wattleft.gauge.soc._interval import Interval
from wattleft.gauge.soc._noise import along, widest_residual
from wattleft.gauge.soc._pack import Pack


@part
class StartUp:
    def __init__(self, model: Model, counter: Counter, pack: Pack, interval: Interval) -> None:
        self._model, self._counter, self._pack, self._interval = model, counter, pack, interval
        self.settling_ms = 0  # left, until the RC branches' currents are known
        self.knows_soc = False  # the cells have one from before this boot
        self.is_told = False  # by the caller, who then answers for the time before
        self.fresh_ms = 0  # SETTLE_MS, less the time awake since the last sleep

    def know_soc(self, knows_soc: bool, is_told: bool) -> None:
        self.knows_soc, self.is_told = knows_soc, is_told

    def set_settling(self, time_ms: int) -> None:
        self.settling_ms = max(time_ms, 0)

    def wake(self, cell_mv: Int32s, measured: FineRate, full: Soc) -> None:
        """An SOC from before stays if the voltage allows it."""
        model, is_seen = self._model, self.is_told or (self._counter.was_isolated and self._counter.is_isolated)
        is_at_top = self._guess_the_past(measured)
        are_kept, are_full = self.knows_soc and self._are_possible(cell_mv, 0), True
        if is_at_top or not are_kept:
            side = 1 if is_at_top or model.rate(NOW) > tuning.LOADED else -1 if model.rate(NOW) < -tuning.LOADED else 0
            model.branches.set_hysteresis(side * CHARGED)
        for index in range(model.series):
            cell, volts = self._pack.cells[index], cell_mv[index] * MV
            if are_kept or (self.knows_soc and self._is_possible(cell, volts, 0)):
                cell.widen(tuning.SLEPT_SOC)
                are_full = False
            elif not self._place_anew(cell, volts, full if is_at_top else 0):
                are_full = False
            cell.count(0, max(tuning.NOISE_MS - cell.waited_ms, 0))  # this reading repeats no other
        if are_full:
            self._interval.close()
        elif not (are_kept and is_seen):
            self._interval.open()
        self.know_soc(True, False)
        self.fresh_ms = tuning.SETTLE_MS

    def is_sparse(self, measured: FineRate, dt_ms: int) -> bool:
        """Whether a long step is one of a row of lone readings under a load, which may have lasted in between."""
        is_load = abs(measured - self._counter.offset) > tuning.IDLE * FINE and not self._counter.is_isolated
        return self.fresh_ms == tuning.SETTLE_MS and dt_ms <= tuning.SPARSE_MS and is_load

    def admit(self, cell_mv: Int32s, moved: FineCharge, dt_ms: int, is_sparse: bool) -> bool:
        """Whether to count a step. A sparse one is, if the voltage agrees with that no less than with a pause."""
        if not is_sparse:
            self._check_rest(dt_ms)
            self.fresh_ms = max(self.fresh_ms - dt_ms, 0)
            return True
        cell = self._pack.weakest
        volts = cell_mv[self._pack.weakest_index] * MV - cell.filter.counts(BIAS) // PER_VOLT
        if_not = abs(self._residual(cell, volts, cell.soc)) + tuning.VOLTAGE_NOISE
        if_so = abs(self._residual(cell, volts, cell.soc + coarse(moved)))
        return if_so <= min(if_not, widest_residual(self._model) + abs(self._model.circuit.drop) // 2)

    def resume(self, cell_mv: Int32s, dt_ms: int) -> bool:
        """Go on from saved state, once the time since has been counted. Returns whether the voltages allow that."""
        self.settling_ms, cell = tuning.SETTLE_MS, self._pack.weakest
        if not self._are_possible(cell_mv, self._model.curve_error):  # on a steep top, a borrowed curve is far off
            return False
        residual = self._residual(cell, cell_mv[self._pack.weakest_index] * MV, cell.soc)
        band = along(self._model.tables.slope(cell.soc, 0), tuning.SLEPT_SOC) + tuning.VOLTAGE_NOISE
        band = tuning.SIGMAS * band + abs(self._model.circuit.drop)
        if abs(residual - cell.filter.counts(BIAS) // PER_VOLT) > band:
            self._interval.open()  # it was off for longer than it knows, or its cells were changed
        if dt_ms >= tuning.TURN_MS:  # the caller knows how long it slept, so the branches are right
            self.settling_ms = 0
        return True

    def _check_rest(self, dt_ms: int) -> None:
        """If a load follows a boot's reading at once, that voltage may have felt it already."""
        if self.fresh_ms == tuning.SETTLE_MS and dt_ms < tuning.TURN_MS and abs(self._model.rate(NOW)) > tuning.LOADED:
            self._model.voltage(self._pack.mean_soc, UNITY, 0)
            by_drop = abs(self._model.soc_for(-self._model.circuit.drop) - self._pack.mean_soc)
            for cell in self._pack.cells:
                cell.filter.reopen(SOC, by_drop if cell.is_placed else 0)

    def settle(self, cell: Cell, volts: Volts, waited_ms: int) -> None:
        """While the branches' currents are guesses, a cell's SOC is the running mean of what its voltage gives."""
        over_ms = min(tuning.SETTLE_MS - self.settling_ms + waited_ms, tuning.MEAN_MS)
        self._place(cell, volts, cell.filter.counts(SOC), ratio(waited_ms, over_ms))

    def _guess_the_past(self, measured: FineRate) -> bool:
        """Set the RC branches. Returns whether the pack is so near the top that no discharge can have come before."""
        model, circuit = self._model, self._model.circuit
        self._counter.count(measured, 1)
        model.branches.restart(False)
        top = model.voltage(tuning.TOP_SOC, UNITY, 0) + of(UNITY - model.branches.load.hysteresis, circuit.hysteresis)
        top = max(top - of(model.growth_error // PER_RATIO, abs(circuit.drop)), model.tables.ocv(WHOLE // 2))
        is_at_top = model.rate(NOW) < tuning.TAPER and model.mean > top
        # A device that is never awake for long would never settle, and its load is the waking's own.
        is_loaded = abs(model.rate(NOW)) > tuning.LOADED and not (is_at_top or (self.fresh_ms and self.knows_soc))
        self.settling_ms = tuning.SETTLE_MS if is_loaded else 0
        model.branches.restart(self.settling_ms > 0)
        self._counter.count(measured, 1)
        return is_at_top

    def _residual(self, cell: Cell, volts: Volts, soc: Soc) -> Volts:
        return volts - self._model.voltage(soc, cell.resistance, cell.contact)

    def _are_possible(self, cell_mv: Int32s, slip: Soc) -> bool:
        index = 0
        while index < self._model.series and self._is_possible(self._pack.cells[index], cell_mv[index] * MV, slip):
            index += 1
        return index == self._model.series

    def _is_possible(self, cell: Cell, volts: Volts, slip: Soc) -> bool:
        residual, circuit = self._residual(cell, volts, cell.soc), self._model.circuit
        # Under load, allow for the slow branches after an unseen 1C.
        unseen = circuit.resistance_from(RC_16_S) + abs(circuit.drop) if self.settling_ms else abs(circuit.drop) // 2
        return abs(residual) <= widest_residual(self._model) + unseen + along(
            self._model.tables.slope(cell.soc, 0), slip
        )

    def _place_anew(self, cell: Cell, volts: Volts, full: Soc) -> bool:
        """Returns whether it is at or near `full`, which is 0 unless the pack is near the top."""
        model, near = self._model, full - tuning.NEAR_FULL
        soc = model.soc_for(self._residual(cell, volts, full or WHOLE // 2))
        short = max(near - soc, 0)  # a borrowed curve's top may be the cause
        if full and short <= tuning.SIGMAS * model.curve_error:
            cell.place(full - short // 4, hypot(tuning.SOC_NOISE, short), False)
        elif full and volts + tuning.SAME_VOLTS < model.mean and soc > tuning.TOP_SOC:  # it lags beside full cells
            cell.place(near, tuning.SIGMAS * tuning.NEAR_FULL, False)  # at its plateau's end, and not halfway along
        else:
            self._place(cell, volts, soc, ONE)
            return False
        return True

    def _place(self, cell: Cell, volts: Volts, soc: Soc, weight: Share) -> None:
        """On a plateau many SOCs have this voltage: go `weight` of the way from `soc` toward their middle."""
        residual, band = self._residual(cell, volts, soc), widest_residual(self._model) // 2
        low, high = self._model.soc_for(residual - band), self._model.soc_for(residual + band)
        found = clamp((low + high + 2 * self._model.soc_for(residual)) // 4, LOWEST_SOC, HIGHEST_SOC)
        cell.place(soc + times(found - soc, weight), WHOLE if self.settling_ms else high - low, True)

    def keep(self, record: Bytes) -> None:
        self.fresh_ms = kept(record, self.fresh_ms, 3)

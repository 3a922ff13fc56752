"""The gauge's stages, and the order in which a step passes through them."""

from wattleft._shim import Anything, Bytes, Int32s, fast, part
from wattleft.gauge import _tuning as tuning
from wattleft.gauge._fixed import LARGE, clamp, coarse, fine, of, scaled
from wattleft.gauge._units import FINE, MV, ONE, UNITY, WHOLE, FineCharge, FineRate, Soc, Volts
from wattleft.gauge.checks._doubts import Doubts
from wattleft.gauge.checks._monitor import monitor
from wattleft.gauge.checks._readings import BAD_CURRENT, BAD_TEMPERATURE, BAD_TIME, GAP_MS, Readings
from wattleft.gauge.energy._cutoff import Cutoff
from wattleft.gauge.energy._display import Display
from wattleft.gauge.energy._energy import Energies
from wattleft.gauge.energy._load_statistics import LoadStatistics
from wattleft.gauge.energy._run_time import MeanCurrent
from wattleft.gauge.model._circuit import NOW, RC_2_MIN, RC_2_S, RC_16_S
from wattleft.gauge.model._model import Model
from wattleft.gauge.power._limiter import Limiter
from wattleft.gauge.soc._cell import Cell
from wattleft.gauge.soc._counter import FINE_CHARGE_MS, Counter, fine_rate
from wattleft.gauge.soc._full_charge import FullCharge
from wattleft.gauge.soc._interval import Interval
from wattleft.gauge.soc._observer import Observer
from wattleft.gauge.soc._pack import Pack
from wattleft.gauge.soc._standby import Standby
from wattleft.gauge.soc._start_up import StartUp

_STRIDE_MS = tuning.TURN_MS * 2 // 3


@part
class Chain:
    def __init__(self, cell: Anything, series: int, parallel: int) -> None:
        self.model = Model(cell, series, parallel)
        self.counter = Counter(self.model.branches)
        self.pack = Pack(self.model, self.counter)
        model, counter, pack = self.model, self.counter, self.pack
        self._readings = Readings(model)
        self.observer = Observer(model, counter)
        self.full = FullCharge(model)
        self.interval = Interval(model, pack)
        self.standby = Standby(model, counter, pack, self.interval)
        self.start_up = StartUp(model, counter, pack, self.interval)
        self.loads = LoadStatistics(model)
        self.cutoff = Cutoff(cell, model, pack, self.loads)
        self.energies = Energies(cell, model, pack, self.loads, self.cutoff)
        self.mean_current = MeanCurrent(model.branches)
        self.display = Display(model, pack)
        self.doubts = Doubts(model, pack)
        self.limiter = Limiter(cell, model, pack, parallel)
        self.is_ready = False
        self.faults = 0
        self._resumes = False  # from saved state, in the next step
        self._lost_ms = GAP_MS  # to bad readings in a row. At GAP_MS, the next good one is a waking
        self._next = 0  # the cell whose turn it is
        self._stride_ms = 0  # since the prediction of the cut-off went on
        self._crumbs: FineCharge = 0  # energy is reckoned in coarser charge, and the rest waits here

    @fast
    def step(self, cell_mv: Int32s, current_ma: int, temperature_dc: int, dt_ms: int) -> int:
        """Returns the BAD_ bits; or -1, having done nothing, if there is not one voltage for each cell."""
        if len(cell_mv) != self.model.series:
            return -1
        self.faults = faults = self._readings.take(cell_mv, current_ma, temperature_dc, dt_ms)
        is_reversed = self.doubts.polarity.is_reversed
        current_ma = 0 if faults & BAD_CURRENT else -current_ma if is_reversed else current_ma
        measured = fine_rate(current_ma, self.model.capacity_mah)
        if faults and not (faults == BAD_TEMPERATURE and self.is_ready):  # the last temperature serves
            self._coast(measured, dt_ms)
        else:
            is_asleep = self._lost_ms >= GAP_MS or (dt_ms > GAP_MS and not self.start_up.is_sparse(measured, dt_ms))
            if is_asleep or not self._advance(cell_mv, measured, dt_ms):
                self._wake(cell_mv, measured, dt_ms)
            dt_ms = tuning.RECOVERY_MS if is_asleep or self._resumes else dt_ms
            self.is_ready, self._resumes = True, False
            self._lost_ms = 0 if self.doubts.polarity.is_reversed == is_reversed else GAP_MS  # it counted the wrong way
        if faults != BAD_TIME:
            self.limiter.update(coarse(self.interval.above), 0 if faults else self.doubts.limit_share, max(dt_ms, 0))
        return faults

    def _coast(self, measured: FineRate, dt_ms: int) -> None:
        """With no voltage or no current: count what is known, and widen the bound by what is not."""
        self._lost_ms += clamp(dt_ms, 0, GAP_MS - self._lost_ms)
        if not (0 < dt_ms <= GAP_MS and (self.is_ready or self._resumes)):
            return
        unknown = of(tuning.FADE_PRIOR * UNITY // WHOLE, abs(measured) // FINE)  # as the capacity may be off
        if self.faults & BAD_CURRENT:  # the last one holds for a moment, and its mean a little longer
            is_brief, is_long = self._lost_ms <= tuning.TURN_MS, self._lost_ms > tuning.MEAN_MS
            held = 0 if is_long else self.model.branches.fine_rates[RC_2_S if is_brief else RC_2_MIN]
            measured, self._lost_ms = self.counter.offset + held, GAP_MS if is_long else self._lost_ms
            unknown = 0 if is_brief else max(2 * self.loads.mean, tuning.GENTLE)
        moved = self.counter.count(measured, dt_ms)
        self.pack.count(moved, dt_ms if self._lost_ms < GAP_MS else 0)  # no cell has a turn, and their wait has a limit
        self._widen(min(scaled(unknown * FINE, dt_ms, FINE_CHARGE_MS), ONE))
        self.survey()
        self.display.follow(moved, False, moved < 0, dt_ms)

    def _advance(self, cell_mv: Int32s, measured: FineRate, dt_ms: int) -> bool:
        """Returns False, half done, if the voltages contradict a state that was restored, or a long step's count."""
        moved = self.counter.count(measured, dt_ms)
        if not self.start_up.admit(cell_mv, moved, dt_ms, dt_ms > GAP_MS):
            return False
        if moved > 0 and self.pack.room < tuning.SLEPT_SOC and self.full.is_brimming:
            moved = 0  # a heater or a balancer takes it
        self.pack.count(moved, dt_ms)
        if dt_ms > GAP_MS:  # that was a guess
            self._widen(abs(moved))
        self.interval.follow(moved, dt_ms)
        if self._resumes:
            if not self.start_up.resume(cell_mv, dt_ms):
                return False
            self.doubts.allow_for_new_cells()
            self.predict_all()
        self.standby.watch(measured, dt_ms)
        self.full.watch(dt_ms)
        self._observe(cell_mv, dt_ms, self._resumes)
        self.survey()
        self.mean_current.add(measured, dt_ms)
        self._follow_energy(moved, dt_ms)
        return True

    def _observe(self, cell_mv: Int32s, dt_ms: int, is_urgent: bool) -> None:
        """The cells take turns, so that no step is slow. After a restart it is every cell's, as another may follow."""
        series = self.model.series
        round_ms = tuning.TURN_MS if is_urgent else min(series * tuning.TURN_MS, tuning.ROUND_MS)
        budget_ms = series * (round_ms if is_urgent else min(dt_ms, round_ms))
        while budget_ms > 0 and self.pack.cells[self._next].waited_ms >= round_ms:
            self._take_turn(self.pack.cells[self._next], cell_mv[self._next] * MV)
            self._next, budget_ms = (self._next + 1) % series, budget_ms - round_ms
        self.start_up.set_settling(self.start_up.settling_ms - dt_ms)

    def _take_turn(self, cell: Cell, volts: Volts) -> None:
        observer, interval, before = self.observer, self.interval, cell.soc
        observer.predict(cell, volts)
        if interval.is_open and self._next == self.pack.weakest_index:
            interval.narrow(observer, cell, ONE // 2)
        if self.full.is_reached and volts > self.full.top:
            cell.place(self.full.soc, tuning.SOC_NOISE, False)
            interval.close()
        elif self.start_up.settling_ms and cell.is_placed:
            self.start_up.settle(cell, volts, observer.waited_ms)
        elif not self.start_up.settling_ms:
            if not self.faults:  # at an unknown temperature, the voltage only checks the count
                observer.correct(cell.filter)
            monitor(self.model, observer, interval, cell, self.doubts.probation > 0)
        cell.weigh_hypotheses()
        if interval.is_open and self._next == self.pack.weakest_index:
            interval.stay(cell.soc - before)

    def _follow_energy(self, moved: FineCharge, dt_ms: int) -> None:
        model, charge = self.model, coarse(moved + self._crumbs)
        self._crumbs += moved - fine(charge)
        self.counter.add_to_cycles(charge)
        self.doubts.watch(charge, dt_ms)
        if self.loads.gather(charge, dt_ms):
            self.energies.restart()
        self.energies.integrate(charge, dt_ms, self.full.is_reached)
        self.cutoff.warming.follow(model.rate(NOW), model.lowest - model.tables.ocv(self.pack.weakest_soc), dt_ms)
        is_drawn = min(model.rate(NOW), max(model.rate(RC_16_S), model.rate(RC_2_MIN))) < -tuning.IDLE // 2
        self._stride_ms += dt_ms if is_drawn else min(dt_ms, max(dt_ms // 16, _STRIDE_MS))  # an idle pack saves work
        if self._stride_ms >= _STRIDE_MS:
            self.cutoff.go_on(self._stride_ms // _STRIDE_MS, False)
            self._stride_ms = 0
        self.display.follow(moved, self.full.is_reached, is_drawn, dt_ms)

    def _wake(self, cell_mv: Int32s, measured: FineRate, dt_ms: int) -> None:
        pack, before, is_told = self.pack, self.pack.mean_soc, self.start_up.is_told
        # A night between two rides is no pause of their load; an hour, or the sleep after a moment's work, is.
        is_pause = (self.is_ready or self._resumes) and (dt_ms <= tuning.SPARSE_MS or self.start_up.fresh_ms > 0)
        self.cutoff.warming.start_from(0)
        self.standby.restart()
        self.doubts.allow_for_new_cells()
        self.full.wake()
        self.start_up.wake(cell_mv, measured, self.full.soc)
        if self.start_up.settling_ms or is_told:
            for cell in pack.cells:
                cell.weigh_hypotheses()
        else:  # a rested voltage says most, and may be all that a sleepy board reads
            self._observe(cell_mv, 0, True)
        self.survey()
        if self.interval.is_open:
            self.observer.predict(pack.weakest, cell_mv[pack.weakest_index] * MV)
            self.interval.narrow(self.observer, pack.weakest, ONE)
            pack.weakest.weigh_hypotheses()
        if pack.mean_soc > before + 2 * tuning.RECHARGED:
            self.loads.restart()
        self.mean_current.sleep(dt_ms, is_pause and abs(pack.mean_soc - before) < 2 * tuning.RECHARGED)
        self.predict_all()
        self.energies.restart()
        self.display.wake()
        self.doubts.wake()

    def survey(self) -> None:
        self.pack.survey(self.cutoff.soc, self.full.soc or WHOLE)

    def predict_all(self) -> None:
        for _ in range(3):  # a prediction that starts below the cut-off only learns that it is higher
            self.cutoff.go_on(LARGE, True)
            self.cutoff.go_on(LARGE, True)
            self.survey()
            if self.pack.weakest_soc > self.cutoff.worst_soc:
                break

    def _widen(self, uncounted: FineCharge) -> None:
        self.interval.widen(uncounted, uncounted)
        self.doubts.allow_for(coarse(uncounted))
        for cell in self.pack.cells:
            cell.widen(of(tuning.HIDDEN_SOC, coarse(uncounted)))

    def allow_for(self, uncounted_mah: int) -> None:
        capacity_mah = self.model.capacity_mah
        uncounted = fine_rate(min(uncounted_mah, capacity_mah), capacity_mah) * (ONE // UNITY // FINE)
        self._widen(uncounted)
        self.standby.restart()  # such a sensor's 0 says nothing of its offset
        if coarse(uncounted) > tuning.SIGMAS * tuning.SLEPT_SOC:  # so much was a real load, which may still show
            self.start_up.set_settling(tuning.SETTLE_MS)
            self.interval.open()

    def tell(self, soc: Soc) -> None:
        for cell in self.pack.cells:
            cell.place(soc, tuning.TOLD_SOC, False)
            cell.weigh_hypotheses()
        self.start_up.know_soc(True, True)

    def restore(self, recent: bool) -> None:
        self.start_up.know_soc(recent, False)
        self._resumes, self._lost_ms = recent, 0 if recent else GAP_MS
        for cell in self.pack.cells:
            cell.weigh_hypotheses()
        self.survey()

    def keep(self, record: Bytes) -> None:
        """Saved state has the pack's fields in this order, and then the cells'."""
        self.counter.keep(record)
        self.model.branches.keep(record)
        self.standby.keep(record)
        self.interval.keep(record)
        self.full.keep(record)
        self.display.keep(record)
        self.mean_current.keep(record)
        self.loads.keep(record)
        self.cutoff.warming.keep(record)
        self.energies.keep(record)
        self.doubts.keep(record)
        self.start_up.keep(record)

    def unlearn(self, blank: Bytes) -> None:
        """Drop what was learned against a profile; the SOC and the counters stay. `blank` is a BLANK record."""
        self.energies.keep(blank)
        self.doubts.keep(blank)
        self.doubts.wake()
        self.pack.forget()

    def forget(self, blank: Bytes) -> None:
        """The next step is a waking, which finds the SOC anew."""
        self.keep(blank)
        self.unlearn(blank)
        self.display.forget()
        self.interval.open()
        self.restore(False)

"""The gauge's parts, and the order in which a step passes through them."""

from wattleft._shim import TYPE_CHECKING, Bytes, Int32s, const, fast, part
from wattleft.gauge._audit import Audit
from wattleft.gauge._demand import Demand
from wattleft.gauge._display import Display
from wattleft.gauge._draw import Draw
from wattleft.gauge._energy import UNTRIMMED, MaximumEnergy, ModelEnergy, SoeMap
from wattleft.gauge._fixed import LARGE
from wattleft.gauge._forecast import Forecast
from wattleft.gauge._full import FullCharge
from wattleft.gauge._idle import Idle
from wattleft.gauge._leeway import Leeway
from wattleft.gauge._limiter import RECOVERY_MS, Limiter
from wattleft.gauge._meter import Meter, Odometer, fine_rate
from wattleft.gauge._model import LAG_2_MIN, LAG_16_S, NOW
from wattleft.gauge._observer import Observer
from wattleft.gauge._pack import Pack
from wattleft.gauge._polarisation import Polarisation
from wattleft.gauge._readings import BAD_TIME, GAP_MS, Ratings, Readings
from wattleft.gauge._record import kept
from wattleft.gauge._tables import Tables
from wattleft.gauge._topping import Topping
from wattleft.gauge._uncertainty import Uncertainty
from wattleft.gauge._units import FineCharge, FineRate
from wattleft.gauge._waking import Waking
from wattleft.gauge._walk import Walk, Warming

if TYPE_CHECKING:
    from typing import Any

_SLOW_STEP_MS = const(2048)
_PIECE_MS = const(2000)  # a walk goes on by a piece this often; more slowly in the long steps of an idle pack
_DRAWING = const(-4)  # 0.004C
_RECHARGED_SOC = const(6554)  # 10 %
_UNSEEN_LOAD = const(5 << 20)  # 2 %: so much at a stroke was no trickle, and the voltage may still show it
_NEARLY_FULL = const(15_900)  # 97 % of the available SOC


@part
class Chain:
    def __init__(self, cell: "Any", series: int, parallel: int) -> None:
        self.tables = Tables(cell._MODEL)
        self.ratings = Ratings(cell, series, parallel)
        self.readings = Readings(self.ratings)
        tables, ratings, readings = self.tables, self.ratings, self.readings
        self.polarisation = Polarisation()
        self.meter = Meter(self.polarisation)
        self.odometer = Odometer()
        self.uncertainty = Uncertainty(cell)
        self.pack = Pack(series, self.uncertainty, self.polarisation, self.odometer)
        self.full = FullCharge(tables, readings, cell.V_MAX_MV)
        self.leeway = Leeway(tables, self.polarisation, self.uncertainty)
        self.idle = Idle(tables, readings, self.polarisation, self.meter, self.pack, self.leeway)
        self.waking = Waking(tables, readings, self.polarisation, self.meter, self.pack, self.full, self.leeway)
        self._observer = Observer(tables, readings, self.meter, self.pack, self.full, self.waking, self.leeway)
        self.demand = Demand(ratings, readings)
        self._warming = Warming(cell)
        self._walk = Walk(cell, tables, ratings, readings)
        self.soe_map = SoeMap(cell)
        self.model_energy = ModelEnergy(tables, ratings, self.pack, self._walk, self.leeway)
        self.maximum_energy = MaximumEnergy(ratings, readings, self.pack, self.demand, self.soe_map, self.model_energy)
        self.topping = Topping(tables, readings, self.polarisation)
        self.display = Display(ratings, readings, self.pack, self.full, self.topping)
        self.draw = Draw()
        self.audit = Audit(tables, readings, self.polarisation, self.pack, self.odometer)
        self.limiter = Limiter(cell, tables, ratings, readings, self.polarisation)
        self.forecast = Forecast(tables, readings, self.polarisation, self.pack, self.full, self.meter, self.draw)
        self.is_ready = False
        self.faults = 0
        self._was_isolated = False  # in the last step
        self._has_woken = False
        self._resumes = False  # from saved state, in the next step
        self._lost_ms = GAP_MS  # to bad readings: the next good current is the best guess for that time too
        self._unwalked_ms = 0
        self._crumbs: FineCharge = 0  # energy is reckoned in coarser charge, and the rest waits here

    @fast
    def step(self, cell_mv: Int32s, current_ma: int, temperature_dc: int, dt_ms: int) -> int:
        """Returns the BAD_ bits; or -1, having done nothing, if there is not one voltage for each cell."""
        if len(cell_mv) != self.pack.series:
            return -1
        self.faults = faults = self.readings.take(cell_mv, current_ma, temperature_dc, dt_ms)
        if faults:
            self._lost_ms += min(max(dt_ms, 0), GAP_MS - self._lost_ms)
            if faults != BAD_TIME:
                self.limiter.forbid()
            return faults
        is_reversed, is_first = self.audit.is_reversed, self._resumes
        measured = fine_rate(-current_ma if is_reversed else current_ma, self.ratings.capacity_mah)
        if dt_ms > GAP_MS - self._lost_ms:
            self._wake(cell_mv, measured)
            is_first = True
        else:
            self._advance(cell_mv, measured, dt_ms + self._lost_ms)
        self.limiter.update(self.pack, self.audit.doubts, RECOVERY_MS if is_first else dt_ms)
        self.is_ready, self._resumes, self._was_isolated = True, False, self.meter.isolated
        self._lost_ms = 0 if self.audit.is_reversed == is_reversed else GAP_MS  # what was counted went the wrong way
        return 0

    def _advance(self, cell_mv: Int32s, measured: FineRate, dt_ms: int) -> None:
        pack, load = self.pack, self.polarisation.load
        moved = self.meter.count(measured, dt_ms)
        pack.count(moved, dt_ms)
        if self._resumes and not self._resume(cell_mv, measured, dt_ms):
            return
        self.leeway.follow(moved, dt_ms)
        self.idle.watch(measured, self.meter.withheld, dt_ms)
        self.draw.add(measured, dt_ms)
        self.survey()
        self._observer.observe(cell_mv, load, dt_ms, self._resumes)
        if dt_ms > _SLOW_STEP_MS:  # otherwise the correction can wait for the next step to show
            self.survey()
        self._account(moved, dt_ms)
        self._warming.follow(load.rates[NOW], (self.readings.lowest_mv << 4) - self.tables.ocv(pack.weakest_soc), dt_ms)
        drawing = load.rates[NOW] < _DRAWING or (load.rates[LAG_16_S] < _DRAWING and load.rates[LAG_2_MIN] < _DRAWING)
        self._unwalked_ms += dt_ms if drawing or dt_ms <= _PIECE_MS else max(dt_ms >> 4, _PIECE_MS)
        if self._unwalked_ms >= _PIECE_MS:
            self._walk_on(self._unwalked_ms // _PIECE_MS)
            self._unwalked_ms = 0
        self.topping.watch(load, pack.fullest_soc, dt_ms)
        self.display.follow(moved, drawing, dt_ms)

    def _resume(self, cell_mv: Int32s, measured: FineRate, dt_ms: int) -> bool:
        """Returns whether the step goes on as any other."""
        if not self.waking.resume(cell_mv, dt_ms):
            self._wake(cell_mv, measured)
            return False
        self.survey()
        self.walk_all()
        self.audit.allow_for_new_cells()
        return True

    def allow_for(self, uncounted: FineCharge) -> None:
        self.leeway.allow_for(uncounted)
        self.leeway.allow_for(-uncounted)
        self.audit.allow_for(uncounted >> 12)
        if uncounted > _UNSEEN_LOAD:
            self.waking.lose_track()
        for cell in self.pack.cells:
            cell.allow_for(uncounted >> 12)

    def restore(self, recent: bool) -> None:
        self.waking.restore(recent)
        self._resumes = self._has_woken = recent
        self._lost_ms = 0 if recent else GAP_MS

    def _wake(self, cell_mv: Int32s, measured: FineRate) -> None:
        self._warming.start_from(0)
        self.idle.restart()
        self.topping.restart()
        before = self.pack.mean_soc
        self.draw.forget()
        self.waking.wake(cell_mv, measured, self._was_isolated and self.meter.isolated)
        # A board that only ever sleeps long must still be corrected. Under load it has to settle first, as at a boot.
        if self._has_woken and not self.waking.settling_ms:
            self._observer.observe(cell_mv, self.polarisation.load, GAP_MS, True)
        self.survey()
        if self.pack.mean_soc > before + _RECHARGED_SOC:
            self.demand.restart()
        self.maximum_energy.restart(self.pack.available_soc >= _NEARLY_FULL)
        self.walk_all()
        self.display.wake()
        self.audit.wake()
        self._has_woken = True

    def survey(self) -> None:
        self.pack.survey(self._walk.likely.cutoff, self.full.soc)

    def _account(self, moved: FineCharge, dt_ms: int) -> None:
        """Book a step's charge as cycles, as energy, and as part of the load."""
        moved += self._crumbs
        charge, self._crumbs = moved >> 12, moved & 4095
        self.odometer.add(charge)
        self.audit.watch(charge, dt_ms)
        energy = self.maximum_energy.integrate(charge, dt_ms)
        if self.demand.gather(self.polarisation.load, charge, dt_ms):
            self.maximum_energy.restart(False)
        self.maximum_energy.follow_discharge(energy, self.full.is_reached)

    def _walk_on(self, pieces: int) -> None:
        """To begin a walk takes one piece. It stops at the end of the walk."""
        walk, pack = self._walk, self.pack
        if not walk.is_under_way:
            self.maximum_energy.seed()
            self.demand.expect(not walk.at_worst)
            walk.begin(pack, self.polarisation.load, self.demand.expected, self._warming, not walk.at_worst)
            pieces -= 1
        while pieces and walk.is_under_way:
            walk.go_on()
            pieces -= 1

    def walk_all(self) -> None:
        for _ in range(3):  # a walk that starts below the cut-off only learns that it is higher
            self._walk.abandon()
            for _walks in range(2):
                self._walk_on(LARGE)
            self.survey()
            if self.pack.weakest_soc > self._walk.worst.cutoff:
                break
        self.maximum_energy.seed()

    def keep_first(self, record: Bytes) -> None:
        """What every version of saved state begins with."""
        self.full.restore(kept(record, self.full.soc))
        self.maximum_energy.restore(kept(record, self.maximum_energy.trim))
        self.odometer.keep(record)
        self.display.restore(kept(record, self.display.shown))
        self.meter.restore(kept(record, self.meter.offset))
        self.polarisation.keep(record)

    def keep_rest(self, record: Bytes) -> None:
        self._was_isolated = kept(record, self._was_isolated, 1) > 0
        self.meter.keep(record)
        self.idle.keep(record)
        self.leeway.keep(record)
        self.full.keep(record)
        self.topping.keep(record)
        self.display.keep(record)
        self.draw.keep(record)
        self.demand.keep(record)
        self._warming.keep(record)
        self.maximum_energy.keep(record)
        self.audit.keep(record)
        self._observer.relearning.keep(record)

    def unlearn(self, blank: Bytes) -> None:
        """Drop what was learned against a profile; the SOC and the counters stay. `blank` is a BLANK record."""
        self.maximum_energy.keep(blank)
        self.maximum_energy.restore(UNTRIMMED)
        self.audit.keep(blank)
        self.audit.wake()
        self.pack.forget()

    def forget(self, blank: Bytes) -> None:
        """The next step is a waking, which finds the SOC anew."""
        self.waking.restore(False)
        self.keep_rest(blank)
        self.odometer.keep(blank)
        self.meter.restore(0)
        self.unlearn(blank)
        self.leeway.open(True)
        self._lost_ms, self._resumes = GAP_MS, False

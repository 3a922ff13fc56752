"""The times to empty and to full, and the mean current that the first rests on. Discharge is positive here.

It is the mean since the load last changed. But a fridge changes at every start and stop, so once a load has started
several times, it is the mean over those periods.
"""

from wattleft._shim import Bytes, const, part
from wattleft.gauge import _tuning as tuning
from wattleft.gauge._fixed import LARGE, clamp, of, scaled
from wattleft.gauge._record import kept
from wattleft.gauge._units import CHARGE_MS, FINE, ONE, UNITY, WHOLE, Charge, FineCharge, FineRate, Rate
from wattleft.gauge.model._branches import Branches
from wattleft.gauge.model._circuit import NOW, RC_2_MIN, RC_16_S, RC_17_MIN, shift_by
from wattleft.gauge.model._model import Model
from wattleft.gauge.soc._counter import FINE_CHARGE_MS, Counter, Integrator
from wattleft.gauge.soc._pack import Pack

_NEVER = const(-1)
_LN_2 = const(710)  # as a Ratio


@part
class Span:
    def __init__(self) -> None:
        self.drawn: FineCharge = 0
        self.time_ms = 0

    def add(self, drawn: FineCharge, time_ms: int) -> None:
        self.drawn, self.time_ms = clamp(self.drawn + drawn, -ONE, ONE), min(self.time_ms + time_ms, ONE)

    def fade(self, parts: int) -> None:
        """Drop one of so many parts. With 1 it starts afresh."""
        self.drawn, self.time_ms = self.drawn - self.drawn // parts, self.time_ms - self.time_ms // parts

    def keep(self, record: Bytes) -> None:
        self.drawn, self.time_ms = kept(record, self.drawn), kept(record, self.time_ms)


@part
class MeanCurrent:
    def __init__(self, branches: Branches) -> None:
        self._branches = branches
        self._integrator = Integrator()
        self.noise: FineRate = 0  # the mean of the small readings that go the other way
        self._tick = Span()  # being gathered
        self._run = Span()  # since the load last changed
        self._period = Span()  # since it last started
        self._periods = Span()  # the last whole ones...
        self._count = 0  # ...this many

    @property
    def mean(self) -> Span:
        if self._count > tuning.PERIODS // 2:
            return self._periods
        if self._run.drawn <= 0 < self._tick.drawn or not self._run.time_ms:  # a load has only just begun
            return self._tick
        return self._run

    def add(self, measured: FineRate, dt_ms: int) -> None:
        against = measured if 0 < measured < tuning.IDLE * FINE else 0
        self.noise = self._branches.lagged(RC_2_MIN, self.noise, against) if against or self.noise else 0
        self._tick.add(-self._integrator.charge(measured, dt_ms), dt_ms)
        if self._tick.time_ms >= tuning.ROUND_MS:
            self._weigh_tick()

    def _weigh_tick(self) -> None:
        """A tick that is unlike the run goes on, until it has lasted long enough to be a new load."""
        tick, run = self._tick, self._run
        due = clamp(scaled(run.drawn, tick.time_ms, max(run.time_ms, 1)), 0, ONE)
        is_alike = due // 4 <= tick.drawn <= 2 * due
        if is_alike or tick.time_ms >= tuning.MEAN_MS or not run.time_ms:
            self._follow_periods(tick.drawn > 2 * due)
            if not is_alike or run.time_ms > tuning.SETTLE_MS:
                run.fade(max(run.time_ms // tick.time_ms, 1) if is_alike else 1)
            run.add(tick.drawn, tick.time_ms)
            self._period.add(tick.drawn, tick.time_ms)
            tick.fade(1)

    def _follow_periods(self, is_start: bool) -> None:
        """A period that is unlike those before it, in its length or in its charge, ends the habit."""
        period, periods = self._period, self._periods
        usual_ms = periods.time_ms // max(self._count, 1)
        is_long = period.time_ms // 3 > usual_ms or abs(period.drawn) // 2 > abs(periods.drawn)
        if is_long or (is_start and period.time_ms < usual_ms // 3):
            self._count = 0
            periods.fade(1)
        if is_start:
            if self._count == tuning.PERIODS:
                periods.fade(tuning.PERIODS)
            periods.add(period.drawn, period.time_ms)
            self._count = min(self._count + 1, tuning.PERIODS)
            period.fade(1)

    def sleep(self, time_ms: int, is_pause: bool) -> None:
        if is_pause:
            self.add(0, min(time_ms, ONE))
        else:
            self._count = 0
            self._run.fade(1)
            self._periods.fade(1)

    def keep(self, record: Bytes) -> None:
        self._tick.keep(record)
        self._run.keep(record)
        self._periods.keep(record)
        self._period.keep(record)
        self._count, self.noise = kept(record, self._count, 1), kept(record, self.noise, 3)


def _seconds(charge: Charge, rate: Rate) -> int:
    return scaled(charge, CHARGE_MS, 1000 * rate)


def seconds_to_empty(model: Model, counter: Counter, pack: Pack, current: MeanCurrent, stated: FineRate) -> int:
    """The available charge over the mean current, or over one that the caller `stated`."""
    rate, finer, mean = stated, 1, current.mean
    if not rate:
        if not mean.time_ms or counter.is_isolated or model.rate(RC_2_MIN) > tuning.TRICKLE:
            return _NEVER
        # A light load must not vanish into an offset that is only a guess, nor appear out of one.
        offset, deviation = counter.offset - counter.assumed, pack.offset_deviation
        is_known = deviation < min(tuning.SIGMAS * tuning.KNOWN_OFFSET, abs(offset) // tuning.OUTLIER)
        finer = 64 if abs(scaled(mean.drawn, FINE_CHARGE_MS, mean.time_ms)) < tuning.TRICKLE * FINE else 1  # microamps
        rate = scaled(mean.drawn, FINE_CHARGE_MS * finer, mean.time_ms) + (offset * finer if is_known else 0)
        if rate <= current.noise * finer:
            return _NEVER
    return scaled(max(pack.available, 0) * finer, CHARGE_MS * FINE // 1000, min(rate, LARGE))


def seconds_to_full(model: Model, pack: Pack, is_full: bool) -> int:
    """A current that dies away as exp(-t / tau) brings in tau times its fall. The present one brings in the rest."""
    rate, circuit = model.rate(RC_16_S), model.circuit
    if min(rate, model.rate(RC_2_MIN)) < tuning.IDLE:
        return _NEVER
    if pack.room <= 0 or is_full:
        return 0
    fall, log, halved = max(rate - tuning.LOADED, 1), 0, max(rate, tuning.LOADED)
    while halved >= 2 * tuning.LOADED:
        halved, log = halved // 2, log + _LN_2
    log += _LN_2 * (halved - tuning.LOADED) // tuning.LOADED  # ln(rate / LOADED)
    # tau is the time in which 1C moves the SOC by as much as it lifts the voltage, at the top of the curve.
    circuit.look_up(tuning.TOP_SOC, model.temperature_dc)
    drop = circuit.transfer + circuit.resistance_from(NOW) + max(pack.most_contact, 0)
    shift = shift_by(circuit.diffusions[RC_16_S] + circuit.diffusions[RC_2_MIN] + circuit.diffusions[RC_17_MIN], UNITY)
    shift += scaled(drop, WHOLE, max(model.tables.slope(tuning.TOP_SOC, WHOLE - tuning.TOP_SOC), 1))
    tau_s = min(_seconds(of(pack.most_resistance, min(shift, 2 * WHOLE)), UNITY), _seconds(pack.room, fall))
    return max(_seconds(pack.room, rate) - scaled(tau_s, fall, rate), 0) + of(log, tau_s)

"""Doubts: readings that no pack which is set up as the gauge was told could give.

A wrong set-up misleads the observer too, so these checks lean on it as little as they can.
"""

from wattleft._shim import Bytes, const, part
from wattleft.gauge import _tuning as tuning
from wattleft.gauge._fixed import clamp, of
from wattleft.gauge._record import kept
from wattleft.gauge._units import AS_RATED, CHARGE_MS, UNITY, WHOLE, Charge, Rate, Ratio, Soc
from wattleft.gauge.model._circuit import NOW, RC_2_S, RC_16_S
from wattleft.gauge.model._model import Model
from wattleft.gauge.model._tables import HIGHEST_SOC
from wattleft.gauge.soc._noise import widest_residual
from wattleft.gauge.soc._pack import Pack

# Telemetry sends these numbers, so they never change.
DOUBT_REVERSED = const(1)
DOUBT_CAPACITY = const(2)
DOUBT_CHEMISTRY = const(4)
DOUBT_REPLACED = const(8)
DOUBT_UNCOUNTED = const(16)
LOST = const(DOUBT_REVERSED | DOUBT_CHEMISTRY | DOUBT_UNCOUNTED)  # with these, no estimate can be trusted
_CYCLE = 2 * WHOLE  # of charge that flows
_LAG_BITS = const(8)


@part
class Polarity:
    """Whether the voltage rises when the current does. If not, the shunt's wires are swapped."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self.is_reversed = False  # the gauge then turns the current round, so that it learns nothing false
        self.credit_ms = 0  # for the sign that the gauge is now using
        self._quick = self._slow = 0  # the mean cell's voltage after the lags of 2 s and 16 s, with _LAG_BITS more
        self._slow_rate: Rate = 0

    def watch(self, dt_ms: int) -> None:
        model, volts = self._model, self._model.mean << _LAG_BITS
        if not self._slow:  # as after a sleep
            self._quick, self._slow, self._slow_rate = volts, volts, model.rate(NOW)
        self._quick = model.branches.lagged(RC_2_S, self._quick, volts)
        step, answer = model.rate(RC_2_S) - self._slow_rate, self._quick - self._slow >> _LAG_BITS
        is_step = abs(step) > tuning.LOADED + of(tuning.LOAD_CHANGE, abs(self._slow_rate))
        if is_step and abs(answer) > tuning.SIGMAS * tuning.VOLTAGE_NOISE:
            vote_ms = min(dt_ms, tuning.TURN_MS)
            if (step > 0) == (answer > 0):  # counts double, so that chance never adds up to a doubt
                self.credit_ms = min(self.credit_ms + 2 * vote_ms, 2 * tuning.POLARITY_MS)
            elif model.mean > model.tables.ocv(tuning.CHECK_CHARGE):  # below, it falls whatever the current does
                self.credit_ms -= vote_ms
            if self.credit_ms <= -tuning.POLARITY_MS:
                self.turn_round()
        self._slow, self._slow_rate = model.branches.lagged(RC_16_S, self._slow, volts), model.rate(RC_16_S)

    def restart(self) -> None:
        self._slow = 0

    def turn_round(self) -> None:
        self.credit_ms, self.is_reversed = 0, not self.is_reversed

    def keep(self, record: Bytes) -> None:
        self.is_reversed = kept(record, self.is_reversed, 1) > 0
        self.credit_ms = kept(record, self.credit_ms, 2)
        self._quick, self._slow = kept(record, self._quick), kept(record, self._slow)
        self._slow_rate = kept(record, self._slow_rate, 2)


@part
class Doubts:
    def __init__(self, model: Model, pack: Pack) -> None:
        self._model, self._pack = model, pack
        self.polarity = Polarity(model)
        self._found = 0  # the doubts that the checks have raised
        self._counted = self._waited_ms = 0  # since the last check
        self._lowest, self._highest = -WHOLE, _CYCLE  # where the SOC can be, by all the voltages and counts so far
        self._start = self._travel = 0  # the SOC by the voltage when they last agreed from afar, and the count since
        self._is_suspect = False  # the last check found a contradiction
        self._to_clear: Charge = 0  # that has yet to flow without a sign of them
        self._pinned: Charge = 0  # that has flowed with the capacity at an end of its range
        self._capacity_before = self.probation = 0  # at the last sleep; and the charge for which that is recent

    @property
    def bits(self) -> int:
        return DOUBT_REVERSED if self.polarity.is_reversed else self._found

    @property
    def limit_share(self) -> Ratio:
        return UNITY // 4 if self.bits & LOST else UNITY // 2 if self.bits & DOUBT_CAPACITY else UNITY

    def watch(self, charge: Charge, dt_ms: int) -> None:
        self.polarity.watch(dt_ms)
        self._counted += charge
        self._waited_ms += dt_ms
        if abs(self._counted) >= tuning.CHECK_CHARGE or self._waited_ms >= tuning.CHECK_MS:
            self._check_count()
            self._check_capacity()
            self._counted = self._waited_ms = 0
            if self.polarity.is_reversed:  # it explains all the rest
                self._found = self._pinned = self.probation = 0

    def wake(self) -> None:
        self.polarity.restart()
        self._lowest, self._highest, self._is_suspect = -WHOLE, 2 * WHOLE, False

    def allow_for(self, uncounted: Charge) -> None:
        self._lowest, self._highest = max(self._lowest - uncounted, -WHOLE), min(self._highest + uncounted, 2 * WHOLE)

    def allow_for_new_cells(self) -> None:
        if not self.probation and self._pack.weakest.knows_capacity:
            self._capacity_before, self.probation = self._pack.least_capacity, 2 * _CYCLE

    def _raise(self, doubt: int) -> None:
        self._found, self._to_clear = self._found & DOUBT_REPLACED | doubt, _CYCLE + abs(self._counted)

    def _check_capacity(self) -> None:
        pack, flowed = self._pack, abs(self._counted)
        self._to_clear = max(self._to_clear - flowed, 0)
        self._found &= -1 if self._to_clear else DOUBT_REPLACED
        inside = min(tuning.MOST_CAPACITY - pack.mean_capacity, pack.least_capacity - tuning.LEAST_CAPACITY)
        self._pinned = clamp(self._pinned + (flowed if inside < tuning.PINNED else -flowed), 0, tuning.PINNED_CHARGE)
        if self._pinned == tuning.PINNED_CHARGE and not self._found & LOST:
            self._raise(DOUBT_CAPACITY)
        self.probation = max(self.probation - flowed, 0)
        change = abs(pack.least_capacity - self._capacity_before)
        if not self.probation:
            self._found &= ~DOUBT_REPLACED
        elif self._pack.weakest.knows_capacity and change > tuning.REPLACED:
            self._found |= DOUBT_REPLACED

    def _check_count(self) -> None:
        """The count must take the SOC where the voltage does, for some capacity that a cell can have."""
        model, circuit, counted = self._model, self._model.circuit, self._counted
        slack = self._waited_ms * tuning.IDLE // CHARGE_MS
        if_small, if_large = counted * AS_RATED // tuning.LEAST_CAPACITY, counted * AS_RATED // tuning.MOST_CAPACITY
        lowest = self._lowest + min(if_small, if_large) - slack
        highest = self._highest + max(if_small, if_large) + slack
        self._travel = clamp(self._travel + counted, -2 * _CYCLE, 2 * _CYCLE)

        residual = model.mean - model.voltage(self._pack.mean_soc, UNITY, 0)
        band, by_age = widest_residual(model) + abs(circuit.drop) // 2, of(self._pack.most_resistance, circuit.drop)
        low = model.soc_for(residual - band - max(by_age, 0)) - abs(circuit.shift)
        high = model.soc_for(residual + band - min(by_age, 0)) + abs(circuit.shift)
        soc, least_ocv = model.soc_for(residual), circuit.surface_ocv + residual - band - max(by_age, 0)
        is_over = least_ocv > model.tables.ocv(HIGHEST_SOC) + tuning.OUTLIER * tuning.FAR_VOLTS

        if is_over or low > highest + tuning.CHECK_CHARGE or high < lowest - tuning.CHECK_CHARGE:
            if not self._is_suspect:
                self._lowest, self._highest, self._is_suspect = lowest, highest, True
                return
            self._name_the_cause(soc - self._start, is_over, (high < lowest) == (counted < 0))
            lowest, highest = low, high
        elif lowest <= low and high <= highest:  # the count adds nothing to the voltage
            self._start, self._travel = soc, 0
        self._lowest, self._highest, self._is_suspect = clamp(low, lowest, highest), clamp(high, lowest, highest), False

    def _name_the_cause(self, change: Soc, is_over: bool, is_ahead: bool) -> None:
        """`change` is what the voltage shows for the charge that was counted; it `is_ahead` if it has gone too far."""
        travel, change = abs(self._travel), change if self._travel > 0 else -change
        if is_over:
            self._raise(DOUBT_CHEMISTRY)
        elif travel < tuning.CHECK_CHARGE and abs(change) > 2 * tuning.OUTLIER * travel:
            self._raise(DOUBT_UNCOUNTED)
        elif not is_ahead and 2 * change < -travel and self.polarity.credit_ms < tuning.POLARITY_MS:
            self.polarity.turn_round()
            self._pack.forget()
        elif not is_ahead and 5 * change < travel and not self._found & DOUBT_CAPACITY:
            self._raise(DOUBT_CHEMISTRY)
        else:
            self._raise(DOUBT_CAPACITY)

    def keep(self, record: Bytes) -> None:
        self.polarity.keep(record)
        self._found, self._counted = kept(record, self._found, 1), kept(record, self._counted, 3)
        self._waited_ms = kept(record, self._waited_ms, 3)
        self._lowest, self._highest = kept(record, self._lowest, 3), kept(record, self._highest, 3)
        self._start, self._travel = kept(record, self._start, 3), kept(record, self._travel, 3)
        self._is_suspect = kept(record, self._is_suspect, 1) > 0
        self._to_clear, self._pinned = kept(record, self._to_clear, 3), kept(record, self._pinned, 2)
        self._capacity_before = kept(record, self._capacity_before, 2)
        self.probation = kept(record, self.probation, 3)

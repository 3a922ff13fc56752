"""Doubts: readings that no pack which is set up as the gauge was told could give.

The observer learns whatever its states can explain. What follows looks for the rest, and leans on the observer as
little as it can, since a wrong set-up misleads that too.
"""

from wattleft._shim import Bytes, const, part
from wattleft.gauge._fixed import clamp, times
from wattleft.gauge._meter import Odometer
from wattleft.gauge._model import LAG_2_S, LAG_16_S, NOW, Circuit
from wattleft.gauge._pack import Pack
from wattleft.gauge._polarisation import Polarisation
from wattleft.gauge._readings import Readings
from wattleft.gauge._record import kept
from wattleft.gauge._tables import HIGHEST_FOUND, Tables
from wattleft.gauge._units import Q13, Charge, Rate, Soc, Volts

# Telemetry sends these numbers, so they never change.
DOUBT_REVERSED = const(1)
DOUBT_CAPACITY = const(2)
DOUBT_CHEMISTRY = const(4)
DOUBT_REPLACED = const(8)
DOUBT_UNCOUNTED = const(16)
LOST = const(DOUBT_REVERSED | DOUBT_CHEMISTRY | DOUBT_UNCOUNTED)  # with these, no estimate can be trusted

_LEAST_STEP = const(51)  # 0.05C
_LEAST_ANSWER = const(32)  # 2 mV
_VOTE_MS = const(4000)  # the most that one reading counts for
_PROOF_MS = const(12_000)
_MOST_CREDIT_MS = const(30_000)
_LOW_SOC = const(3277)  # 5 %

_WHOLE = const(1 << 16)
_CHECK_CHARGE = const(3277)  # 5 %
_CHECK_MS = const(600_000)
_BAND = const(480)  # 30 mV
_OFFSET_MS = const(5493)  # in which an offset of 0.01C moves one count of Charge
_APART = const(3277)  # 5 %
_CONTRADICTIONS = const(2)
_OVER_THE_TOP = const(1600)  # 100 mV
_CLEARED = const(2 << 16)  # a whole cycle without a contradiction

_MOST_CAPACITY = const(9257)  # Q13: 113 %, and the observer stops at 115
_LEAST_CAPACITY = const(4180)  # 51 %, and it stops at 50
_PINNED = const(26_000)  # 40 %
_PROBATION = const(4 << 16)  # two cycles
_ACQUAINTED_CENTI = const(150)  # of a cycle; before that, a capacity that changes is still being learned
_CHANGED = const(1150)  # Q13: 14 %


@part
class Polarity:
    """Whether the voltage rises when the current does."""

    def __init__(self, tables: Tables, readings: Readings, polarisation: Polarisation) -> None:
        self._readings, self._polarisation = readings, polarisation
        self._knee: Volts = tables.ocv(_LOW_SOC)  # below this the voltage falls whatever the current does
        self.is_reversed = False
        self._credit_ms = 0  # for the sign that the gauge is now using
        self._quick = self._slow = 0  # the mean cell's voltage times 256, after the lags of 2 s and 16 s
        self._slow_rate: Rate = 0

    def watch(self, dt_ms: int) -> None:
        polarisation, volts = self._polarisation, self._readings.mean_volts << 8
        if not self._slow:
            self.restart()
        self._quick += times(volts - self._quick, polarisation.lag(LAG_2_S).share)
        step, answer = polarisation.load.rates[LAG_2_S] - self._slow_rate, self._quick - self._slow >> 8
        if abs(step) > _LEAST_STEP + (abs(self._slow_rate) >> 2) and abs(answer) > _LEAST_ANSWER:
            vote_ms = min(dt_ms, _VOTE_MS)
            if (step > 0) == (answer > 0):  # counts double, so that chance never adds up to a doubt
                self._credit_ms = min(self._credit_ms + 2 * vote_ms, _MOST_CREDIT_MS)
            elif volts >> 8 > self._knee:
                self._credit_ms -= vote_ms
            if self._credit_ms <= -_PROOF_MS:
                self.turn_round()
        self._slow += times(volts - self._slow, polarisation.lag(LAG_16_S).share)
        self._slow_rate = polarisation.load.rates[LAG_16_S]

    @property
    def is_proven(self) -> bool:
        return self._credit_ms >= _PROOF_MS

    def restart(self) -> None:
        self._quick = self._slow = self._readings.mean_volts << 8
        self._slow_rate = self._polarisation.load.rates[NOW]

    def turn_round(self) -> None:
        self._credit_ms, self.is_reversed = 0, not self.is_reversed

    def keep(self, record: Bytes) -> None:
        self.is_reversed = kept(record, self.is_reversed, 1) > 0
        self._credit_ms = kept(record, self._credit_ms, 2)
        self._quick = kept(record, self._quick)
        self._slow = kept(record, self._slow)
        self._slow_rate = kept(record, self._slow_rate, 2)


@part
class Audit:
    def __init__(
        self, tables: Tables, readings: Readings, polarisation: Polarisation, pack: Pack, odometer: Odometer
    ) -> None:
        self._tables, self._readings, self._polarisation = tables, readings, polarisation
        self._pack, self._odometer = pack, odometer
        self._polarity = Polarity(tables, readings, polarisation)
        self._circuit = Circuit(tables)
        self._found = 0  # the doubts that the checks have raised
        self._counted: Charge = 0  # since the last check...
        self._flowed: Charge = 0  # ...either way...
        self._waited_ms = 0  # ...in this time
        # Where the SOC can be, by all the voltages and counts since the last sleep or contradiction
        self._lowest: Soc = -_WHOLE
        self._highest: Soc = 2 * _WHOLE
        self._start: Soc = 0  # by the voltage, when they last agreed from afar
        self._travel: Charge = 0  # counted since
        self._strikes = 0
        self._to_clear: Charge = 0
        self._pinned: Charge = 0  # that has flowed with the capacity at an end of its range
        self._capacity_before: Q13 = 0  # a sleep...
        self._probation: Charge = 0  # ...that is still this recent

    @property
    def is_reversed(self) -> bool:
        """The gauge then turns the current round, so that it learns nothing false."""
        return self._polarity.is_reversed

    @property
    def doubts(self) -> int:
        return DOUBT_REVERSED if self._polarity.is_reversed else self._found

    def watch(self, charge: Charge, dt_ms: int) -> None:
        self._polarity.watch(dt_ms)
        self._counted += charge
        self._flowed += abs(charge)
        self._waited_ms += dt_ms
        if abs(self._counted) >= _CHECK_CHARGE or self._waited_ms >= _CHECK_MS:
            self._check()

    def wake(self) -> None:
        self._polarity.restart()
        self._lowest, self._highest, self._strikes = -_WHOLE, 2 * _WHOLE, 0
        self.allow_for_new_cells()

    def allow_for(self, uncounted: Charge) -> None:
        self._lowest, self._highest = max(self._lowest - uncounted, -_WHOLE), min(self._highest + uncounted, 2 * _WHOLE)

    def allow_for_new_cells(self) -> None:
        if (
            not self._probation
            and self._pack.weakest.knows_capacity
            and self._odometer.cycles_centi > _ACQUAINTED_CENTI
        ):
            self._capacity_before, self._probation = self._pack.least_capacity, _PROBATION

    def _check(self) -> None:
        flowed = self._flowed
        self._to_clear = max(self._to_clear - flowed, 0)
        if not self._to_clear:
            self._found &= DOUBT_REPLACED
        self._check_count()
        self._check_capacity(flowed)
        self._counted = self._flowed = self._waited_ms = 0
        if self._polarity.is_reversed:  # it explains all the rest
            self._found = self._pinned = self._probation = 0

    def _raise(self, doubt: int) -> None:
        self._found, self._to_clear = self._found & DOUBT_REPLACED | doubt, _CLEARED

    def _check_capacity(self, flowed: Charge) -> None:
        pack = self._pack
        is_pinned = pack.mean_capacity > _MOST_CAPACITY or pack.least_capacity < _LEAST_CAPACITY
        self._pinned = clamp(self._pinned + (flowed if is_pinned else -flowed), 0, _PINNED)
        if self._pinned == _PINNED and not self._found & LOST:
            self._raise(DOUBT_CAPACITY)
        self._probation = max(self._probation - flowed, 0)
        if not self._probation:
            self._found &= ~DOUBT_REPLACED
        elif pack.weakest.knows_capacity and abs(pack.least_capacity - self._capacity_before) > _CHANGED:
            self._found |= DOUBT_REPLACED

    def _check_count(self) -> None:
        """The count must take the SOC where the voltage does, for some capacity from 50 to 125 %."""
        tables, circuit = self._tables, self._circuit
        load, pack = self._polarisation.load, self._pack
        counted, slack = self._counted, self._waited_ms // _OFFSET_MS + (self._flowed >> 7)
        lowest = self._lowest + min(counted * 2, counted * 13 >> 4) - slack
        highest = self._highest + max(counted * 2, counted * 13 >> 4) + slack
        self._travel = clamp(self._travel + counted, -4 * _WHOLE, 4 * _WHOLE)

        circuit.look_up(pack.mean_soc, self._readings.temperature_dc)
        circuit.voltage(load, pack.mean_soc, pack.most_resistance)
        drop, shift = circuit.drop, circuit.shift
        rested, band = self._readings.mean_volts - drop, _BAND + circuit.hysteresis + (abs(drop) >> 1)
        band += 2 * pack.uncertainty.ocv
        beyond = abs(drop) * pack.most_resistance >> 10  # what age and joints may add
        low = tables.soc_at(rested - band - (beyond if drop > 0 else 0)) - 2 * max(shift, 0)
        high = tables.soc_at(rested + band + (beyond if drop < 0 else 0)) - 2 * min(shift, 0)
        soc = tables.soc_at(rested) - shift
        is_over = rested - band - max(drop, 0) > tables.ocv(HIGHEST_FOUND) + _OVER_THE_TOP

        if is_over or low > highest + _APART or high < lowest - _APART:
            self._strikes += 1
            if self._strikes < _CONTRADICTIONS:
                self._lowest, self._highest = lowest, highest
                return
            self._name_the_cause(soc - self._start, is_over, (high < lowest) == (counted < 0))
            lowest, highest = low, high
        elif lowest <= low and high <= highest:  # the count adds nothing to the voltage
            self._start, self._travel = soc, 0
        self._lowest, self._highest, self._strikes = clamp(low, lowest, highest), clamp(high, lowest, highest), 0

    def _name_the_cause(self, change: Soc, is_over: bool, is_ahead: bool) -> None:
        """`change` is what the voltage shows for the charge that was counted; it `is_ahead` if it has gone too far."""
        travel = abs(self._travel)
        change = change if self._travel > 0 else -change
        if is_over:
            self._raise(DOUBT_CHEMISTRY)
        elif travel < _APART and abs(change) > 8 * travel:
            self._raise(DOUBT_UNCOUNTED)
        elif is_ahead:
            self._raise(DOUBT_CAPACITY)
        elif 2 * change < -travel and not self._polarity.is_proven:
            self._polarity.turn_round()
            self._pack.forget()
        elif 5 * change < travel and not self._found & DOUBT_CAPACITY:
            self._raise(DOUBT_CHEMISTRY)
        else:
            self._raise(DOUBT_CAPACITY)

    def keep(self, record: Bytes) -> None:
        self._polarity.keep(record)
        self._found = kept(record, self._found, 1)
        self._counted = kept(record, self._counted, 3)
        self._flowed = kept(record, self._flowed, 3)
        self._waited_ms = kept(record, self._waited_ms, 3)
        self._lowest = kept(record, self._lowest, 3)
        self._highest = kept(record, self._highest, 3)
        self._start = kept(record, self._start, 3)
        self._travel = kept(record, self._travel, 3)
        self._strikes = kept(record, self._strikes, 1)
        self._to_clear = kept(record, self._to_clear, 3)
        self._pinned = kept(record, self._pinned, 2)
        self._capacity_before = kept(record, self._capacity_before, 2)
        self._probation = kept(record, self._probation, 3)

"""The Luenberger observer, `x += L (V - V_model)`: whose turn it is, and how far the voltage is trusted.

The errors below are the model's, over all cells and tests tried; docs/accuracy.md says how they were chosen.
"""

from wattleft._shim import Int32s, const, part
from wattleft.gauge._cell import Cell
from wattleft.gauge._filter import (
    CONTACT,
    ERROR,
    FADE,
    GROWTH,
    LEAST_CONTACT,
    OFFSET,
    SOC,
    WIDEST,
    Filter,
    Gain,
)
from wattleft.gauge._fixed import ONE, clamp, root, times
from wattleft.gauge._full import FULL_VARIANCE, TOP_SOC, FullCharge
from wattleft.gauge._leeway import Leeway
from wattleft.gauge._meter import Meter
from wattleft.gauge._model import AS_NEW, LAG_2_MIN, LAG_17_MIN, NOW, Circuit, Load
from wattleft.gauge._pack import Pack
from wattleft.gauge._readings import Readings
from wattleft.gauge._relearning import Relearning
from wattleft.gauge._tables import FIRST_NODE, HIGHEST_FOUND, Tables
from wattleft.gauge._units import FineCharge, Share, Soc, Volts
from wattleft.gauge._waking import TURN_MS, Waking

_ROUND_MS = const(16_000)  # each cell has a turn about this often, and at most every TURN_MS
_BUSY_ROUND_MS = const(20_000)  # where that would take a turn in every short step
_SHORT_MS = const(2000)
_LOW_SOC = const(9830)  # 15 %
_GENTLE = const(307)  # 0.3C
_CHARGING = const(20)  # 0.02C
_ZEROED = const(400 * 400)  # 0.0002C: the variance of an offset that was measured with the switches open

_REST_ERROR = const(200)  # 0.8 mV, in counts of ERROR
_MOST_REST_ERROR = const(18_000)  # 70 mV
_SIDE_ERROR = const(73)  # Q8 of the hysteresis
_MOST_SIDE_ERROR = const(14_000)  # 55 mV
_TURN_ERROR = const(20)  # up to 20 mV, while the slowest branch still holds a current of the other sign
_AGED_ERROR = const(48)  # an old cell's curve has another shape: 2.4 mV for each 10 % of fade...
_AGED_SLOPE = const(8192)  # ...and less where it is flatter than 5 mV a point
_FLAT_SLOPE = const(2400)  # even on a plateau, a borrowed curve errs as if it rose by 1.5 mV a point
_MOST_CURVE_ERROR = const(16_000)
_LAG_ERROR = const(48)  # a typical cell's slow branches: from a datasheet, 43 mV at 1C
_MOST_LAG_ERROR = const(12_000)
_COLD_DC = const(200)  # below this the errors grow: 5.5 times at 0 degC
_STRAYED = const(160)  # 10 mV
_LOST_PER_MS = const(7)  # SOC variance: 1 % in a minute, while the voltage is far from what the model can explain

_NOISE = const(56)  # 3.5 mV
_NOISE_MS = const(1 << 15)  # readings closer together than this repeat each other's error
_DROP_NOISE = const(11)  # Q8 of the drop
_SHIFT_NOISE = const(9)  # Q5 of the shift
_SOC_NOISE = const(112)  # 0.17 %
_FULL_NOISE = const(328 * 328)  # 1 % of SOC, at the half slope that the gain allows
_BOUND_NOISE = const(32 * 32)  # 1 mV at 1C, at a quarter slope
_LEAST_DROP = const(48)  # 3 mV: less cannot show the resistance

_KNOWN_SOC = const(1300 * 1300)  # 2 %: with a wider variance, corrections are to be expected
_LEAST_JUMP = const(160)  # 10 mV and an eighth of the drop: a smaller miss is no sign of a changed resistance
_SUDDEN_MS = const(60_000)
_SENSOR_ERROR = const(16)  # 1 mV
_CONTACT_BAND = const(48)  # 3 mV at 1C
_NARROW_MS = const(12_000)
_UPPER_SOC = const(49_152)  # 75 %
_RULED_OUT = const(1 << 22)  # 1.6 %

_TANGENT = const(512)  # the SOC over which the OCV's slope is taken
_WIDEST_REACH = const(13_000)  # 20 %
_STEEPEST = const(1 << 20)


@part
class Observer:
    def __init__(
        self,
        tables: Tables,
        readings: Readings,
        meter: Meter,
        pack: Pack,
        full: FullCharge,
        waking: Waking,
        leeway: Leeway,
    ) -> None:
        self._tables, self._readings, self._meter, self._pack = tables, readings, meter, pack
        self._full, self._waking, self._leeway = full, waking, leeway
        self._circuit = Circuit(tables)
        self._gain = Gain()
        self.relearning = Relearning(readings, leeway, pack.series)
        self._next = self._unnarrowed_ms = 0

    def observe(self, cell_mv: Int32s, load: Load, dt_ms: int, is_urgent: bool) -> None:
        """Correct the cells whose turn it is: at most one of every 16 in each second, so that no step is slow.

        After a restart it is every cell's turn, since the next restart may come before the next step.
        """
        series = self._pack.series
        self._full.watch(load, dt_ms)
        self._unnarrowed_ms = _NARROW_MS if is_urgent else min(self._unnarrowed_ms + dt_ms, _NARROW_MS)
        is_busy = not is_urgent and dt_ms <= _SHORT_MS and series * dt_ms >= _ROUND_MS
        least_ms = _BUSY_ROUND_MS if is_busy else TURN_MS
        for _ in range(series if is_urgent or dt_ms >= _ROUND_MS else (series * dt_ms + _ROUND_MS - 1) // _ROUND_MS):
            cell = self._pack.cells[self._next]
            if cell.waited_ms < least_ms:
                break
            if self._waking.settling_ms:
                self._waking.settle(cell, cell_mv[self._next] << 4)
            else:
                self._take_turn(cell, load, cell_mv[self._next])
            self._next = self._next + 1 if self._next + 1 < series else 0
        self._waking.wait(dt_ms)

    def _take_turn(self, cell: Cell, load: Load, mv: int) -> None:
        meter, full, estimate = self._meter, self._full, cell.filter
        flowed, waited_ms, at_full = abs(cell.moved), cell.waited_ms, full.is_reached and mv > full.top_mv
        # Near the ends and under heavy currents, an old cell strays from the model as if by an offset.
        middling = _LOW_SOC < cell.shown_soc < TOP_SOC and mv <= full.top_mv
        keep = cell.catch_up(meter.counting and middling and abs(load.rates[LAG_2_MIN]) < _GENTLE)
        if meter.isolated and estimate.variance(OFFSET) > _ZEROED:
            estimate.forget(OFFSET, max(estimate.variance(OFFSET) >> 1, _ZEROED))
        if at_full:
            self._measure_full(cell)
        corrected = self._measure(cell, load, mv << 4, waited_ms, keep)
        if estimate.states[CONTACT] < LEAST_CONTACT:
            self._hold_contact(estimate)
        way = 1 if load.rates[LAG_17_MIN] >= 0 else -1
        if estimate.variance(SOC) < _KNOWN_SOC and not at_full:
            cell.misfit.note_pull(corrected * way)
        self.relearning.suspect_charge(cell, way if middling else 0, flowed)
        if at_full:  # arriving at full teaches the capacity; what trickles in afterwards teaches nothing
            estimate.set_state(SOC, full.soc << 12)
            estimate.forget(SOC, FULL_VARIANCE)
            self._leeway.close()
            cell.misfit.clear()
        meter.correct_offset(estimate.states[OFFSET] // self._pack.series + 256 >> 9)
        estimate.set_state(OFFSET, 0)
        cell.show()

    def _measure_full(self, cell: Cell) -> None:
        estimate = cell.filter
        short = (self._full.soc << 12) - estimate.states[SOC]
        if estimate.variance(SOC) < _KNOWN_SOC:
            cell.misfit.note_pull(short)
        self._gain.schedule(estimate, ONE >> 1, 0, 0, 0, _FULL_NOISE)
        estimate.correct(self._gain, short >> 13)
        estimate.forget(SOC, FULL_VARIANCE)

    def _hold_contact(self, estimate: Filter) -> None:
        """Its bound is a measurement too. Merely clamped, it would leave the resistance to grow in its place."""
        self._gain.schedule(estimate, 0, 0, 0, ONE >> 2, _BOUND_NOISE)
        estimate.correct(self._gain, LEAST_CONTACT - estimate.states[CONTACT] >> 14)
        estimate.set_state(CONTACT, max(estimate.states[CONTACT], LEAST_CONTACT))

    def _measure(self, cell: Cell, load: Load, volts: Volts, waited_ms: int, keep: Share) -> FineCharge:
        """Returns how far that moved the SOC."""
        estimate, circuit, temperature_dc = cell.filter, self._circuit, self._readings.temperature_dc
        soc, resistance = estimate.states[SOC] >> 12, AS_NEW + (estimate.states[GROWTH] >> 17)
        rate, before = load.rates[NOW], estimate.states[SOC]
        circuit.look_up(soc, temperature_dc)
        whole_miss = volts - circuit.voltage(load, soc, resistance) - ((estimate.states[CONTACT] >> 15) * rate >> 10)
        miss, surface = whole_miss - (estimate.states[ERROR] >> 16), soc + (circuit.shift * resistance >> 10)
        slope = self._slope(surface, estimate.variance(SOC))

        cold = 16 + (max(_COLD_DC - temperature_dc, 0) * 23 >> 6)  # Q4
        doublings = 1 if load.rates[LAG_2_MIN] > _CHARGING else 0  # fits see little charging: twice the error
        usual = self._allow_for_error(estimate, load, slope, cold, doublings, waited_ms, keep)

        drop = abs(circuit.drop)
        by_growth = (((slope >> 6) * (circuit.shift >> 1) >> 9) + circuit.drop) * 2 if drop >= _LEAST_DROP else 0
        drop_noise = drop * _DROP_NOISE * cold >> 12 << doublings
        misplaced = (abs(circuit.shift) * _SHIFT_NOISE >> 5) + _SOC_NOISE + (self._pack.uncertainty.curve >> 4)
        soc_noise = misplaced * (slope >> 6) >> 10 << doublings

        # Choose the count of voltage so that the largest term just fits: knees and plateaus differ a thousandfold.
        largest, bits = abs(by_growth) | abs(rate) << 4 | slope | (drop_noise | soc_noise) << 3, 0
        while largest >> bits > 4095:
            bits += 1
        noise = _square(_NOISE << doublings, bits) + _square(drop_noise, bits) + _square(soc_noise, bits)
        if waited_ms < _NOISE_MS:
            noise = ((_NOISE_MS << 3) // max(waited_ms, TURN_MS) >> 2) * noise >> 1
        by_contact = rate << 14 >> bits << 4
        self._gain.schedule(estimate, slope << 15 - bits, by_growth << 15 - bits, ONE >> 1 + bits, by_contact, noise)
        estimate.correct(self._gain, miss << 3 >> bits)
        corrected = estimate.states[SOC] - before

        surprising = max(self._gain.deviation << bits >> 2, _LEAST_JUMP + (drop >> 3))  # two deviations
        if abs(miss) > surprising:
            is_sudden = abs(miss) > 2 * surprising and waited_ms < _SUDDEN_MS
            self.relearning.suspect_resistance(cell, load, miss, is_sudden)
        elif abs(rate) > _GENTLE:
            cell.misfit.set_strikes(0)
        band = drop * cold >> 8
        tolerated = band + usual + _SENSOR_ERROR
        beyond = clamp(whole_miss - clamp(whole_miss, -tolerated, tolerated), -8191, 8191)
        cell.misfit.note_strain((beyond << 12) // ((slope >> 4) + 1), waited_ms)
        if self._leeway.is_open and self._is_time_to_narrow():
            unknown = min(cell.worst_resistance - cell.resistance, 1024) * 3 >> 1  # three deviations
            band += (usual * 3 >> 2) + (drop * unknown + abs(rate) * _CONTACT_BAND >> 10)
            self._narrow(surface, whole_miss, band + min(usual, self._pack.uncertainty.ocv << 2))
        if self._leeway.below > 0 and self._leeway.above > 0:
            self._leeway.keep_ends(corrected // self._pack.series)
        return corrected

    def _is_time_to_narrow(self) -> bool:
        """The search is dear. So it is for the cell that will be first to leave a plateau, and not at every turn."""
        pack = self._pack
        telling = pack.fullest_index if pack.mean_soc > _UPPER_SOC else pack.weakest_index
        return self._next == telling and self._unnarrowed_ms >= _NARROW_MS

    def _narrow(self, surface: Soc, miss: Volts, band: Volts) -> None:
        """One reading goes half of the way. An estimate that is ruled out is moved."""
        leeway, self._unnarrowed_ms = self._leeway, 0
        leeway.narrow(self._circuit, surface, self._tables.ocv(surface) + miss, band, 512)
        if min(leeway.below, leeway.above) < -_RULED_OUT:
            to_middle = leeway.above - leeway.below >> 1
            deviation = min(abs(to_middle) >> 12, 1 << 14)
            self._pack.shift(to_middle, deviation * deviation)
            leeway.keep_ends(to_middle)

    def _slope(self, soc: Soc, variance: int) -> Volts:
        """Of the OCV, for the whole capacity. On a plateau a tangent says too little of an SOC that may be far off."""
        tables, reach = self._tables, clamp(root(variance) * 3 >> 1, _TANGENT, _WIDEST_REACH)
        low, high = max(soc - reach, FIRST_NODE), min(soc + reach, HIGHEST_FOUND)
        slope = tables.ocv(soc + _TANGENT // 2) - tables.ocv(soc - _TANGENT // 2) << 7
        if high - low > _TANGENT:
            slope = max(slope, (tables.ocv(high) - tables.ocv(low) << 12) // (high - low >> 4))
        return min(slope, _STEEPEST)

    def _allow_for_error(
        self, estimate: Filter, load: Load, slope: Volts, cold: int, doublings: int, waited_ms: int, keep: Share
    ) -> Volts:
        """Renew the share of the model's error that has faded, and return its usual size.

        One far beyond that means that the SOC is lost.
        """
        by_age = max(estimate.states[FADE] >> 19, 0) * min(slope, _AGED_SLOPE) * _AGED_ERROR >> 16
        recent, slowest = load.rates[LAG_2_MIN], load.rates[LAG_17_MIN]
        by_turn = min(min(abs(recent), abs(slowest)), 256) * _TURN_ERROR if (recent < 0) != (slowest < 0) else 0
        at_rest = min((cold * _REST_ERROR >> 4) + by_turn + by_age << doublings, _MOST_REST_ERROR)
        by_side = min(self._circuit.hysteresis * _SIDE_ERROR >> 4 << doublings, _MOST_SIDE_ERROR)
        unknown = self._pack.uncertainty
        by_curve = min((slope + _FLAT_SLOPE >> 6) * unknown.curve >> 6, _MOST_CURVE_ERROR)
        by_lags = min((abs(recent) + abs(slowest)) * (unknown.growth * _LAG_ERROR >> 10) >> 7, _MOST_LAG_ERROR)
        usual = at_rest * at_rest + by_side * by_side + by_curve * by_curve + by_lags * by_lags
        estimate.widen(ERROR, times(usual, ONE - times(keep, keep)), WIDEST)
        deviation: Volts = root(usual) >> 4
        if abs(estimate.states[ERROR] >> 16) > max(_STRAYED, 4 * deviation):
            estimate.widen(SOC, waited_ms * _LOST_PER_MS, WIDEST)
        return deviation


def _square(noise: Volts, bits: int) -> int:
    """Its variance, in counts of 2^bits / 8."""
    counts = noise << 3 >> bits
    return counts * counts

"""When a limit trips, and when it is safe to go on."""

from array import array

from wattleft._faults import STOPS_CHARGE, Fault
from wattleft._shim import TYPE_CHECKING, busy, const, seldom
from wattleft.gauge.checks._doubts import DOUBT_REVERSED

if TYPE_CHECKING:
    from wattleft import Gauge
    from wattleft.bms.readings import Readings
    from wattleft.bms.settings import Settings

# A reading is up to half a second old when it comes, so each delay is that much under the manual's.
# fmt: off
_RULES = (
    # cause                    broken for ms, sound for ms, the trip in a row that latches
    (Fault.OVER_VOLTAGE,      500,           10_000,       0),
    (Fault.UNDER_VOLTAGE,     1500,          10_000,       0),
    (Fault.CHARGE_CURRENT,    2250,          30_000,       0),
    (Fault.DISCHARGE_CURRENT, 2250,          30_000,       0),
    (Fault.CHARGE_HOT,        2500,          10_000,       0),
    (Fault.CHARGE_COLD,       2500,          10_000,       0),
    (Fault.DISCHARGE_HOT,     2500,          10_000,       0),
    (Fault.DISCHARGE_COLD,    2500,          10_000,       0),
    (Fault.SENSOR,            1100,          1000,         0),
    (Fault.SHORT_CIRCUIT,     0,             10_000,       3),
    (Fault.PRECHARGE,         0,             30_000,       3),
    (Fault.SWITCH_HOT,        2500,          10_000,       0),
    (Fault.SWITCH_FAILED,     1000,          0,            1),
    (Fault.OPEN_WIRE,         500,           10_000,       0),
    (Fault.DEAD_CELL,         4500,          0,            1),
)
# fmt: on
_CHARGE_CURRENT_RULE = const(2)
_SHORT_RULE = const(9)
_PRECHARGE_RULE = const(10)
_NEVER_AT_ONCE = Fault.SWITCH_FAILED | Fault.DEAD_CELL | Fault.OPEN_WIRE

_MOST_DOUBLINGS = const(6)  # a rule that trips again waits twice as long
_FORGIVE_S = const(3600)  # after a trip has ended
HYSTERESIS_MV = const(80)
_HYSTERESIS_DC = const(30)
_FET_HYSTERESIS_DC = const(150)
_RECOVERED_MV = const(50)  # over the cell's range, where a trickle ends
_FAR_BP = const(1500)


def _kind(rule: int) -> int:
    """Whose trips in a row it counts among. Behind a precharge resistor, a short circuit shows as a timeout."""
    return _SHORT_RULE if rule == _PRECHARGE_RULE else rule


class Protection:
    @seldom
    def __init__(self, settings: "Settings", gauge: "Gauge") -> None:
        self.trips = Fault.SENSOR  # switches start open
        self.latched = 0  # the trips that only a person can clear
        self.warnings = 0  # rules that are broken, and not yet for long enough
        self.deep = False  # a cell is below its range, and may only be trickled
        self.is_empty = False  # or may be, for all that can be read; and no charge is getting in
        self._settings, self._gauge = settings, gauge
        self._timers_ms = array("i", [0] * len(_RULES))
        self._strikes = bytearray(len(_RULES))
        self._ended_s = array("i", [0] * len(_RULES))
        self._now_s = self._timing = self._pause_ms = self._last_beyond = 0

    @property
    def shorts(self) -> int:
        """In a row. They are saved, since a short circuit may also reset the board."""
        return self._in_a_row(_SHORT_RULE)

    def resume(self, latched: int, shorts: int) -> None:
        self.latched = latched
        self._strikes[_SHORT_RULE] = shorts
        self.trips |= latched

    def clear(self) -> None:
        """Start again as at a boot. What is still wrong trips again."""
        if self.latched:
            self.trips = self.trips & ~self.latched | Fault.SENSOR
            self.latched = 0
            for rule in range(len(_RULES)):
                self._strikes[rule] = 0

    @busy
    def step(self, readings: "Readings", cut_off: int, dt_ms: int, now_s: int) -> int:
        """Returns the bits that have just tripped. `cut_off` are those that the monitor or the switches have found."""
        settings, unjudged, at_once = self._settings, readings.unjudged, cut_off
        self._now_s = now_s
        if readings.trusted:
            at_once |= self._too_fast_for_a_deep_cell(readings)
        elif readings.impossible & Fault.DEAD_CELL and readings.current_ma < -settings.leak_ma:
            at_once |= Fault.UNDER_VOLTAGE  # a load is pulling a cell below its floor
        # A rule that was broken stays so until its own sensor shows otherwise.
        self._last_beyond = self._beyond(readings, 0) & ~unjudged | self._last_beyond & unjudged
        broken = at_once | readings.impossible | self._last_beyond
        # Through swapped sense wires, a short circuit reads as a charge.
        most_ma = max(settings.short_ma, 2 * settings.charge_trip_ma)
        if readings.answered and not -settings.short_ma <= readings.current_ma <= most_ma:
            broken |= Fault.SHORT_CIRCUIT
        if not (broken or self.trips or self._timing):
            self.warnings = 0
            return 0
        if self.trips & Fault.SENSOR:  # nothing is closed on the strength of a delay
            at_once = broken
        held = broken | self._held(readings) if readings.trusted else -1  # without readings nothing is released
        tripped = self._count(broken, at_once & ~_NEVER_AT_ONCE, held | self.latched, dt_ms)
        self.warnings = broken & ~self.trips
        is_low = (
            self.trips & held & Fault.UNDER_VOLTAGE or unjudged & Fault.UNDER_VOLTAGE or self.latched & Fault.DEAD_CELL
        )
        is_filling = readings.sees_charger and not self.trips & STOPS_CHARGE & ~Fault.CHARGE_CURRENT
        self.is_empty = bool(self.trips and is_low) and not is_filling
        return tripped

    def _beyond(self, readings: "Readings", inside: int) -> int:
        """The rules whose level is passed. With `inside` 1, the levels are those of their release."""
        settings, inside_mv, inside_dc = self._settings, inside * HYSTERESIS_MV, inside * _HYSTERESIS_DC
        bits = 0
        if readings.highest_mv > settings.over_mv - inside_mv:
            bits |= Fault.OVER_VOLTAGE
        if readings.lowest_mv < settings.under_mv + inside_mv:
            bits |= Fault.UNDER_VOLTAGE
        current_ma = readings.current_ma
        if abs(current_ma) > min(settings.charge_trip_ma, settings.discharge_trip_ma):
            if self._gauge.doubts & DOUBT_REVERSED:  # then neither sign is sure
                bits |= Fault.CHARGE_CURRENT | Fault.DISCHARGE_CURRENT
            if current_ma > settings.charge_trip_ma:
                bits |= Fault.CHARGE_CURRENT
            if current_ma < -settings.discharge_trip_ma:
                bits |= Fault.DISCHARGE_CURRENT
        if readings.hottest_dc > settings.charge_range_dc[1] - inside_dc:
            bits |= Fault.CHARGE_HOT
        if readings.coldest_dc < settings.charge_range_dc[0] + inside_dc:
            bits |= Fault.CHARGE_COLD
        if readings.hottest_dc > settings.discharge_range_dc[1] - inside_dc:
            bits |= Fault.DISCHARGE_HOT
        if readings.coldest_dc < settings.discharge_range_dc[0] + inside_dc:
            bits |= Fault.DISCHARGE_COLD
        if readings.fet_dc is not None and readings.fet_dc > settings.fet_max_dc - inside * _FET_HYSTERESIS_DC:
            bits |= Fault.SWITCH_HOT
        return bits

    def _too_fast_for_a_deep_cell(self, readings: "Readings") -> int:
        """A charger that will not trickle is cut off at once, and for so long that its mean current is a trickle."""
        settings = self._settings
        if readings.lowest_mv >= settings.v_min_mv + _RECOVERED_MV:
            self.deep = False
        elif readings.lowest_mv < settings.v_min_mv and readings.current_ma > -settings.leak_ma:  # not a sag
            self.deep = True
        if not self.deep:
            return 0
        rate_ma = max(readings.flow_ma, readings.current_ma)
        if rate_ma <= max(2 * settings.trickle_ma, settings.leak_ma):
            return 0
        self._pause_ms = max(self._pause_ms, 1000 * (rate_ma // settings.trickle_ma + 1))
        return Fault.CHARGE_CURRENT

    def _held(self, readings: "Readings") -> int:
        """A cell relaxes once it is cut off. So near either end, something must also pull it the other way."""
        held, gauge = self._beyond(readings, 1), self._gauge
        if self.trips & Fault.OVER_VOLTAGE and readings.flow_ma > -self._settings.flowing_ma:
            held |= Fault.OVER_VOLTAGE if not gauge.ready or gauge.soc_bp > 10_000 - _FAR_BP else 0
        if self.trips & Fault.UNDER_VOLTAGE and not readings.sees_charger:
            held |= Fault.UNDER_VOLTAGE if not gauge.ready or gauge.soe_bp < _FAR_BP else 0
        return held

    def _count(self, broken: int, at_once: int, held: int, late_ms: int) -> int:
        """After a late pass, all the time counts toward a trip. One reading shows too little to latch or to release."""
        timers_ms, before, dt_ms = self._timers_ms, self.trips, min(late_ms, 2 * self._settings.pass_ms)
        self._timing = 0
        for rule in range(len(_RULES)):
            bit = _RULES[rule][0]
            if before & bit:
                timers_ms[rule] = 0 if held & bit else timers_ms[rule] + dt_ms
                self._ended_s[_kind(rule)] = self._now_s
                if timers_ms[rule] > self._wait_ms(rule):
                    self.trips &= ~bit
                    timers_ms[rule] = 0
            elif broken & bit:
                timers_ms[rule] += dt_ms if bit & _NEVER_AT_ONCE else late_ms
                if timers_ms[rule] + (dt_ms >> 3) >= _RULES[rule][1] or at_once & bit:  # a pass may come early
                    self._trip(rule)
            else:  # a fault that comes and goes still adds up
                timers_ms[rule] = max(timers_ms[rule] - (dt_ms >> 1), 0)
            self._timing |= timers_ms[rule]
        if not self.trips & Fault.CHARGE_CURRENT:
            self._pause_ms = 0
        return self.trips & ~before

    def _wait_ms(self, rule: int) -> int:
        if rule == _CHARGE_CURRENT_RULE and self._pause_ms:
            return self._pause_ms
        return _RULES[rule][2] << max(self._strikes[_kind(rule)] - 1, 0)

    def _in_a_row(self, kind: int) -> int:
        return self._strikes[kind] if self._now_s - self._ended_s[kind] < _FORGIVE_S else 0

    def _trip(self, rule: int) -> None:
        kind = _kind(rule)
        strikes = self._in_a_row(kind) + (0 if rule == _CHARGE_CURRENT_RULE and self._pause_ms else 1)
        self._strikes[kind], self._ended_s[kind] = min(strikes, _MOST_DOUBLINGS + 1), self._now_s
        self._timers_ms[rule] = 0
        self.trips |= _RULES[rule][0]
        if 0 < _RULES[rule][3] <= strikes and self._settings.latches:
            self.latched |= _RULES[rule][0]

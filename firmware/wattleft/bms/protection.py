"""When a limit trips, and when it is safe to go on."""

from array import array

from wattleft._shim import TYPE_CHECKING, busy, const
from wattleft.links.status import Status

if TYPE_CHECKING:
    from wattleft import Gauge
    from wattleft.bms.readings import Readings
    from wattleft.bms.settings import Settings

# A reading is up to half a second old when it comes, so each delay is that much under the manual's.
# fmt: off
_RULES = (
    # cause                    broken for ms, sound for ms, the trip in a row that latches
    (Status.OVER_VOLTAGE,      500,           10_000,       0),
    (Status.UNDER_VOLTAGE,     1500,          10_000,       0),
    (Status.CHARGE_CURRENT,    2250,          30_000,       0),
    (Status.DISCHARGE_CURRENT, 2250,          30_000,       0),
    (Status.CHARGE_HOT,        2500,          10_000,       0),
    (Status.CHARGE_COLD,       2500,          10_000,       0),
    (Status.DISCHARGE_HOT,     2500,          10_000,       0),
    (Status.DISCHARGE_COLD,    2500,          10_000,       0),
    (Status.SENSOR,            1100,          1000,         0),
    (Status.SHORT_CIRCUIT,     0,             10_000,       3),
    (Status.PRECHARGE,         0,             30_000,       3),
    (Status.SWITCH_HOT,        2500,          10_000,       0),
    (Status.SWITCH_FAILED,     1000,          0,            1),
    (Status.OPEN_WIRE,         500,           10_000,       0),
    (Status.DEAD_CELL,         4500,          0,            1),
)
# fmt: on
_CHARGE_CURRENT_RULE = const(2)
_SHORT_RULE = const(9)
_PRECHARGE_RULE = const(10)
_NEVER_AT_ONCE = Status.SWITCH_FAILED | Status.DEAD_CELL | Status.OPEN_WIRE

_MOST_DOUBLINGS = const(6)  # a rule that trips again waits twice as long
_FORGIVE_MS = const(3_600_000)
HYSTERESIS_MV = const(80)
_HYSTERESIS_DC = const(30)
_FET_HYSTERESIS_DC = const(150)
_RECOVERED_MV = const(50)  # over the cell's range, where a trickle ends
_FAR_BP = const(1500)


class Protection:
    def __init__(self, settings: "Settings", gauge: "Gauge") -> None:
        self.trips = Status.SENSOR  # switches start open
        self.latched = 0  # the trips that only a person can clear
        self.warnings = 0  # rules that are broken, and not yet for long enough
        self.deep = False  # a cell is below its range, and may only be trickled
        self.is_empty = False  # under-voltage has tripped, and nothing has come to end that
        self._settings, self._gauge = settings, gauge
        self._timers_ms = array("i", [0] * len(_RULES))
        self._strikes = bytearray(len(_RULES))
        self._calm_ms = self._timing = self._pause_ms = self._last_beyond = 0

    @property
    def shorts(self) -> int:
        """In a row. They are saved, since a short circuit may also reset the board."""
        return 0 if self._calm_ms >= _FORGIVE_MS else self._strikes[_SHORT_RULE]

    def resume(self, latched: int, shorts: int) -> None:
        self.latched = latched
        self._strikes[_SHORT_RULE] = self._strikes[_PRECHARGE_RULE] = shorts
        self.trips |= latched

    def clear(self) -> None:
        """Start again as at a boot. What is still wrong trips again."""
        if self.latched:
            self.trips = self.trips & ~self.latched | Status.SENSOR
            self.latched = 0
            self._forgive()

    @busy
    def step(self, readings: "Readings", cut_off: int, dt_ms: int) -> int:
        """Returns the bits that have just tripped. `cut_off` are those that the monitor or the switches have found."""
        broken = cut_off | readings.impossible
        at_once = cut_off
        if readings.trusted:
            at_once |= self._too_fast_for_a_deep_cell(readings)
            self._last_beyond = self._beyond(readings, 0)
        elif readings.impossible & Status.DEAD_CELL and readings.current_ma < -self._settings.leak_ma:
            at_once |= Status.UNDER_VOLTAGE  # a load is pulling a cell below its floor
        broken |= at_once | self._last_beyond  # a rule that was broken stays so until a reading shows otherwise
        if readings.answered and readings.current_ma < -self._settings.short_ma:
            broken |= Status.SHORT_CIRCUIT
        if not (broken or self.trips or self._timing):
            self.warnings = 0
            self._calm_ms = min(self._calm_ms + dt_ms, _FORGIVE_MS)
            return 0
        if self.trips & Status.SENSOR:  # nothing is closed on the strength of a delay
            at_once = broken
        held = broken | self._held(readings) if readings.trusted else -1  # without readings nothing is released
        tripped = self._count(broken, at_once & ~_NEVER_AT_ONCE, held | self.latched, dt_ms)
        self.warnings = broken & ~self.trips
        self.is_empty = (
            bool(self.trips & held & (Status.UNDER_VOLTAGE | Status.DEAD_CELL)) and not readings.sees_charger
        )
        return tripped

    def _beyond(self, readings: "Readings", inside: int) -> int:
        """The rules whose level is passed. With `inside` 1, the levels are those of their release."""
        settings, inside_mv, inside_dc = self._settings, inside * HYSTERESIS_MV, inside * _HYSTERESIS_DC
        bits = 0
        if readings.highest_mv > settings.over_mv - inside_mv:
            bits |= Status.OVER_VOLTAGE
        if readings.lowest_mv < settings.under_mv + inside_mv:
            bits |= Status.UNDER_VOLTAGE
        if readings.current_ma > settings.charge_trip_ma:
            bits |= Status.CHARGE_CURRENT
        if readings.current_ma < -settings.discharge_trip_ma:
            bits |= Status.DISCHARGE_CURRENT
        if readings.hottest_dc > settings.charge_range_dc[1] - inside_dc:
            bits |= Status.CHARGE_HOT
        if readings.coldest_dc < settings.charge_range_dc[0] + inside_dc:
            bits |= Status.CHARGE_COLD
        if readings.hottest_dc > settings.discharge_range_dc[1] - inside_dc:
            bits |= Status.DISCHARGE_HOT
        if readings.coldest_dc < settings.discharge_range_dc[0] + inside_dc:
            bits |= Status.DISCHARGE_COLD
        if readings.fet_dc is not None and readings.fet_dc > settings.fet_max_dc - inside * _FET_HYSTERESIS_DC:
            bits |= Status.SWITCH_HOT
        return bits

    def _too_fast_for_a_deep_cell(self, readings: "Readings") -> int:
        """A charger that will not trickle is cut off at once, and for so long that its mean current is a trickle."""
        settings = self._settings
        if readings.lowest_mv >= settings.v_min_mv + _RECOVERED_MV:
            self.deep = False
        elif readings.lowest_mv < settings.v_min_mv and readings.current_ma > -settings.leak_ma:  # not a sag
            self.deep = True
        rate_ma = max(readings.flow_ma, readings.current_ma)
        if not self.deep or rate_ma <= max(2 * settings.trickle_ma, settings.leak_ma):
            return 0
        self._pause_ms = max(self._pause_ms, 1000 * (rate_ma // settings.trickle_ma + 1))
        return Status.CHARGE_CURRENT

    def _held(self, readings: "Readings") -> int:
        """A cell relaxes once it is cut off. So near either end, something must also pull it the other way."""
        held, gauge = self._beyond(readings, 1), self._gauge
        if self.trips & Status.OVER_VOLTAGE and readings.flow_ma > -self._settings.flowing_ma:
            held |= Status.OVER_VOLTAGE if not gauge.ready or gauge.soc_bp > 10_000 - _FAR_BP else 0
        if self.trips & Status.UNDER_VOLTAGE and not readings.sees_charger:
            held |= Status.UNDER_VOLTAGE if not gauge.ready or gauge.soe_bp < _FAR_BP else 0
        return held

    def _count(self, broken: int, at_once: int, held: int, dt_ms: int) -> int:
        timers_ms, before = self._timers_ms, self.trips
        self._timing = 0
        for rule in range(len(_RULES)):
            bit = _RULES[rule][0]
            if before & bit:
                timers_ms[rule] = 0 if held & bit else timers_ms[rule] + dt_ms
                if timers_ms[rule] > self._wait_ms(rule):
                    self.trips &= ~bit
                    timers_ms[rule] = 0
            elif broken & bit:
                timers_ms[rule] += dt_ms
                if timers_ms[rule] + (dt_ms >> 3) >= _RULES[rule][1] or at_once & bit:  # a pass may come early
                    self._trip(rule)
            else:  # a fault that comes and goes still adds up
                timers_ms[rule] = max(timers_ms[rule] - (dt_ms >> 1), 0)
            self._timing |= timers_ms[rule]
        if not self.trips & Status.CHARGE_CURRENT:
            self._pause_ms = 0
        return self.trips & ~before

    def _wait_ms(self, rule: int) -> int:
        if rule == _CHARGE_CURRENT_RULE and self._pause_ms:
            return self._pause_ms
        return _RULES[rule][2] << max(self._strikes[rule] - 1, 0)

    def _trip(self, rule: int) -> None:
        if self._calm_ms >= _FORGIVE_MS:
            self._forgive()
        if not (rule == _CHARGE_CURRENT_RULE and self._pause_ms):
            self._strikes[rule] = min(self._strikes[rule] + 1, _MOST_DOUBLINGS + 1)
        if rule in (_SHORT_RULE, _PRECHARGE_RULE):  # behind a precharge resistor, a short circuit shows as a timeout
            self._strikes[_SHORT_RULE] = self._strikes[_PRECHARGE_RULE] = self._strikes[rule]
        self._calm_ms = self._timers_ms[rule] = 0
        self.trips |= _RULES[rule][0]
        if 0 < _RULES[rule][3] <= self._strikes[rule] and self._settings.latches:
            self.latched |= _RULES[rule][0]

    def _forgive(self) -> None:
        for rule in range(len(_RULES)):
            self._strikes[rule] = 0

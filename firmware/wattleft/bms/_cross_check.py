"""The cells' resistance ties their voltage to their current, so each of the two sensors can vouch for the other."""

from array import array

from wattleft._console import say
from wattleft._shim import TYPE_CHECKING, const
from wattleft.gauge._fixed import scaled

if TYPE_CHECKING:
    from wattleft import Gauge
    from wattleft.bms.readings import Readings
    from wattleft.bms.settings import Settings

_EVERY_MS = const(240)  # a monitor's mean current may be this much older than its voltages
_KEPT = const(7)
_CLEAR_MV = const(32)  # a cell's lasting drop, from which even a coarse sensor must see its quick part
_LEAST_SHARE = const(32)  # of that drop, which comes at once in any cell, however warm or unlike its profile
_NOISE_MV = const(5)
_OWN_MA = const(500)  # the board's radio may draw this, past the shunt
_PERCENT = const(36_000)
_SLOPE_PCT = const(2)  # so much charge moves any voltage...
_PLATEAU_PCT = const(20)  # ...but on a plateau


class CrossCheck:
    """`disagree` holds until the switches are open and no current is read. `is_frozen`: until the voltage moves."""

    def __init__(self, settings: "Settings", gauge: "Gauge") -> None:
        self.disagree, self.is_frozen = True, False  # a current sensor has yet to show its zero
        self._settings, self._gauge = settings, gauge
        self._ma, self._mv = array("i", [0] * _KEPT), array("i", [0] * _KEPT)  # the newest first
        self._count = self._waited_ms = self._level_ma = self._level_mv = self._peak_ma = 0
        self._unmoved = 0  # a charge, in ms of 1C
        unseen_ma = max(min(settings.charge_ma, settings.discharge_ma) // 10, settings.leak_ma, _OWN_MA)
        self._ma_per_mv = max(settings.capacity_mah // settings.drop_mv, 1)
        self._jump_mv = settings.series * max(unseen_ma // self._ma_per_mv, _NOISE_MV)

    def step(self, readings: "Readings", is_isolated: bool, dt_ms: int) -> None:
        settings, ma, mv = self._settings, self._ma, self._mv
        self._waited_ms += dt_ms
        if is_isolated and abs(readings.current_ma) <= settings.leak_ma:
            self.disagree = False
        if self._waited_ms < _EVERY_MS:
            return
        for age in range(_KEPT - 1, 0, -1):
            ma[age], mv[age] = ma[age - 1], mv[age - 1]
        ma[0], mv[0] = readings.current_ma, readings.total_mv
        # A ripple unsettles the voltages too, and shows as a quick current that is not the mean.
        swing_ma = abs(readings.flow_ma - self._level_ma) + abs(readings.flow_ma + readings.zero_ma - ma[0])
        self._count = min(self._count + 1, _KEPT) if swing_ma < settings.flowing_ma else 0
        if not self._count:
            self._level_ma, self._level_mv = readings.flow_ma, mv[0]
        self._follow_charge()
        self._waited_ms = 0
        if mv[-1] and not (is_isolated or self.disagree) and self._contradict(readings):
            self.disagree = True
            say("The current and the voltage disagree. Check the shunt's sense wires: they may be swapped.")

    def _contradict(self, readings: "Readings") -> bool:
        settings, ma, mv = self._settings, self._ma, self._mv
        # A step of the current, between two steady levels, that the voltage has not answered, even beside its drift
        step_ma = ma[1] - ma[4]
        if abs(step_ma) > max(_CLEAR_MV * self._ma_per_mv, 8 * (abs(ma[0] - ma[1]) + abs(ma[4] - ma[6]))):
            sign = 1 if step_ma > 0 else -1
            answer_mv = max(sign * (mv[0] - mv[5]), sign * (mv[1] - mv[5])) + max(4 * sign * (mv[6] - mv[5]), 0)
            return _LEAST_SHARE * answer_mv < abs(step_ma) // self._ma_per_mv * settings.series
        # A step of the voltage under a steady current
        if self._count > 4 and min(abs(mv[0] - mv[3]), abs(mv[1] - mv[3])) > self._jump_mv + 2 * abs(mv[3] - mv[5]):
            return True
        # A cell that goes on past its limit, under a steady current that would bring it back
        rise_mv = (mv[0] - self._level_mv) // settings.series
        if self._level_ma < 0:
            return (
                self._level_ma < -settings.flowing_ma and rise_mv > _NOISE_MV and readings.highest_mv > settings.over_mv
            )
        return self._level_ma > settings.flowing_ma and rise_mv < -_NOISE_MV and readings.lowest_mv < settings.under_mv

    def _follow_charge(self) -> None:
        """Count what has flowed since the voltage last changed. A charger that holds it still lets its current sink."""
        settings, now_ma, peak_ma = self._settings, self._ma[0], self._peak_ma
        is_sinking = peak_ma - (peak_ma >> 3) < now_ma < peak_ma - (peak_ma >> 5)
        if not peak_ma - (peak_ma >> 5) <= now_ma <= peak_ma:
            self._peak_ma = now_ma
        if self._mv[0] != self._mv[1] or is_sinking:
            self._unmoved, self.is_frozen = 0, False
        elif abs(now_ma) > settings.leak_ma and not self.is_frozen:
            self._unmoved += scaled(self._waited_ms, abs(now_ma), settings.capacity_mah)
            most_pct = _PLATEAU_PCT if settings.plateau_mv and 1000 < self._gauge.soc_bp < 9700 else _SLOPE_PCT
            self.is_frozen = self._unmoved > most_pct * _PERCENT

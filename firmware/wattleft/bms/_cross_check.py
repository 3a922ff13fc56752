"""The cells' resistance ties their voltage to their current, so each of the two sensors can vouch for the other.

A disagreement trips as a lost sensor, and is tried again as any trip is. A sensor that then reads a current through an
open switch latches as a switch that does not open.
"""

from array import array

from wattleft._console import say
from wattleft._shim import TYPE_CHECKING, const, seldom
from wattleft.gauge._fixed import scaled

if TYPE_CHECKING:
    from wattleft import Gauge
    from wattleft.bms.readings import Readings
    from wattleft.bms.settings import Settings

_EVERY_MS = const(240)  # a monitor's mean current may be this much older than its voltages
_KEPT = const(7)
_CLEAR_MV = const(32)  # a cell's lasting drop, from which even a coarse sensor must see its quick part
_LEAST_SHARE = const(32)  # of that drop, which comes at once in any cell, however warm or unlike its profile
_MOST_TIMES = const(8)  # that drop, which comes at once in a cold and worn cell
_NOISE_MV = const(5)
_OWN_MA = const(500)  # the board's radio may draw this, past the shunt
_MS_PER_BP = const(360)  # at 1C
_SLOPE_BP = const(200)  # so much charge moves any voltage...
_PLATEAU_BP = const(2000)  # ...but on a plateau


class CrossCheck:
    """`disagree` is not 0 until, with the switches open, no current has been read for as long as readings are kept.

    `is_frozen` holds until the voltage moves.
    """

    @seldom
    def __init__(self, settings: "Settings", gauge: "Gauge") -> None:
        self.disagree, self.is_frozen = 1, False  # a current sensor has yet to show its zero
        self._settings, self._gauge = settings, gauge
        self._ma, self._mv = array("i", [0] * _KEPT), array("i", [0] * _KEPT)  # the newest first
        self._waited_ms = _EVERY_MS
        self._swing_ma = self._level_mv = self._peak_ma = self._most_bp = 0
        self._unmoved = 0  # a charge, in ms of 1C
        unseen_ma = max(min(settings.charge_ma, settings.discharge_ma) // 10, settings.leak_ma, _OWN_MA)
        self._ma_per_mv = max(settings.capacity_mah // settings.drop_mv, 1)
        self._jump_mv = settings.series * max(unseen_ma // self._ma_per_mv, _NOISE_MV)

    def step(self, readings: "Readings", is_isolated: bool, dt_ms: int) -> None:
        settings, ma, mv = self._settings, self._ma, self._mv
        self._waited_ms += dt_ms
        if self._waited_ms < _EVERY_MS:
            return
        for age in range(_KEPT - 1, 0, -1):
            ma[age], mv[age] = ma[age - 1], mv[age - 1] or readings.total_mv
        ma[0], mv[0] = readings.current_ma, readings.total_mv
        # A ripple unsettles the voltages too, and shows as a quick current that is not the mean.
        swing_ma = abs(readings.flow_ma + readings.zero_ma - ma[0]) + abs(ma[0] - ma[3])
        self._swing_ma = max(swing_ma, self._swing_ma * 3 >> 2)
        if swing_ma > settings.flowing_ma:
            self._level_mv = mv[0]
        self._follow_charge()
        self._waited_ms = 0
        if is_isolated:
            self.disagree -= self.disagree and abs(ma[0]) <= settings.leak_ma
        elif not self.disagree and self._contradict(readings):
            self.disagree = _KEPT
            say("Current and voltage disagree. Are the shunt's wires swapped?")

    def _is_step_unanswered(self) -> bool:
        """A step of the current, to a steady level, that the voltage has not followed."""
        ma, mv = self._ma, self._mv
        step_ma, unsteady_ma = abs(ma[1] - ma[4]), abs(ma[0] - ma[1])
        if step_ma <= max(_CLEAR_MV * self._ma_per_mv, 8 * unsteady_ma):
            return False
        sign, drop_mv = 1 if ma[1] > ma[4] else -1, step_ma // self._ma_per_mv * self._settings.series
        after_mv, before_mv = max(sign * mv[0], sign * mv[1]), min(sign * mv[4], sign * mv[5])
        if step_ma > 8 * (unsteady_ma + max(abs(ma[4] - ma[5]), abs(ma[4] - ma[6]))):  # from a steady level too
            drift_mv = max(4 * sign * (mv[6] - mv[5]), 0)
            return _LEAST_SHARE * (after_mv - before_mv + drift_mv) < drop_mv
        # Or the end of a pulse, with nothing larger before it, whose start the voltage did follow
        is_pulse = self._swing_ma < 2 * step_ma and 8 * sign * (ma[6] - ma[1]) < step_ma < 2 * sign * (ma[6] - ma[4])
        return is_pulse and after_mv <= min(sign * mv[3], before_mv) < sign * mv[6] - (drop_mv >> 3)

    def _contradict(self, readings: "Readings") -> bool:
        settings, mv = self._settings, self._mv
        if self._is_step_unanswered():
            return True
        # A step of the voltage that neither the current nor its own drift explains
        explained_mv = _MOST_TIMES * self._swing_ma // self._ma_per_mv * settings.series + 2 * abs(mv[3] - mv[5])
        if min(abs(mv[0] - mv[3]), abs(mv[1] - mv[3])) > self._jump_mv + explained_mv:
            return True
        # A cell that goes on past its limit, under a steady current that would bring it back
        rise_mv = (mv[0] - self._level_mv) // settings.series
        if readings.flow_ma < -settings.flowing_ma:
            return rise_mv > _NOISE_MV and readings.highest_mv > settings.over_mv
        return (
            readings.flow_ma > settings.flowing_ma and rise_mv < -_NOISE_MV and readings.lowest_mv < settings.under_mv
        )

    def _follow_charge(self) -> None:
        """Count what has flowed since the voltage last changed. A charger that holds it still lets its current sink."""
        settings, now_ma, peak_ma = self._settings, self._ma[0], self._peak_ma
        is_sinking = peak_ma - (peak_ma >> 3) < now_ma < peak_ma - (peak_ma >> 5)
        if not peak_ma - (peak_ma >> 5) <= now_ma <= peak_ma:
            self._peak_ma = now_ma
        if self._mv[0] != self._mv[1] or is_sinking:
            self._unmoved, self.is_frozen = 0, False
        elif abs(now_ma) > settings.leak_ma and not self.is_frozen:
            if not self._unmoved:  # from here on, a voltage that is stuck would mislead the SOC
                room_bp = 10_000 - self._gauge.soc_bp if now_ma > 0 else self._gauge.soc_bp
                self._most_bp = max(_SLOPE_BP, min(room_bp, _PLATEAU_BP) if settings.plateau_mv else 0)
            self._unmoved += scaled(self._waited_ms, abs(now_ma), settings.capacity_mah)
            self.is_frozen = self._unmoved > self._most_bp * _MS_PER_BP

"""The voltage limit that a charger is sent, so that the pack gets the voltage that is wanted.

Some inverters discharge the pack to reach a limit below its voltage. Other chargers ignore the current limit, and then
may go over the voltage limit too. So the limit goes below the pack only for a charger that has been seen to need that.

One that has kept over its current limit for longer than its lag gets up to 0.3 V below the pack while a charge flows,
and goes there by 0.1 V in 3 min at rest. One that has also gone over its voltage limit gets 0.4 V less still, until the
next charge begins. When a charge must stop, the limit falls to about the pack's voltage.

The limit moves in steps of 0.1 V. Under a charger that obeys only it, the current dips at each, and partly recovers.
"""

from wattleft._shim import TYPE_CHECKING, const

if TYPE_CHECKING:
    from wattleft.bms.settings import Settings

FRAME_MV = const(100)  # the step of the voltage limit in an inverter's frames
_ADDED_MV = const(400)  # by a Victron system that feeds solar into the grid
_RAMP_MS = const(180_000)  # for each step below a pack at rest; a rebound after a load takes about as long
_HEARD_MS = const(5000)  # beside the charger's lag: until it has a limit, and its current has been read
_MOST_MS = const(1 << 20)


def _above(mv: int) -> int:
    """In whole steps, with half of one to spare."""
    return (mv + FRAME_MV + FRAME_MV // 2 - 1) // FRAME_MV * FRAME_MV


class Charger:
    def __init__(self, settings: "Settings") -> None:
        self.limit_mv = self._total_mv = settings.series * settings.absorb_mv
        self.unchanged_ms = self._added_mv = self._rebound_mv = self._told_ma = self._told_ms = 0
        self._settings, self._ignores_current = settings, False

    def watch(self, current_ma: int, limit_ma: int, total_mv: int, is_overfull: bool, dt_ms: int) -> None:
        """Whether it keeps to limits that it has had time to hear. An overfull cell, or a stop, cannot wait."""
        lag_ms, over_ma = 1000 * self._settings.charger_lag_s + _HEARD_MS, current_ma - self._settings.leak_ma
        self._total_mv = total_mv
        self._told_ms = min(self._told_ms + dt_ms, _MOST_MS)
        self.unchanged_ms = min(self.unchanged_ms + dt_ms, _MOST_MS)
        self._rebound_mv += -self._rebound_mv * min(dt_ms, 1000) // _RAMP_MS
        if over_ma > max(limit_ma, self._told_ma):
            self._ignores_current = self._ignores_current or self._told_ms > lag_ms
        elif limit_ma != self._told_ma:
            self._told_ma, self._told_ms = limit_ma, 0
        is_past = over_ma > limit_ma and total_mv > self.limit_mv + FRAME_MV // 2
        if is_past and (self.unchanged_ms > lag_ms or ((is_overfull or not limit_ma) and self._ignores_current)):
            self._ignores_current, self._added_mv = True, _ADDED_MV

    def ask(self, wanted_mv: int, drop_mv: int, current_ma: int, is_overfull: bool) -> int:
        """The new limit. `drop_mv` is what the current, if it lasted, would add to the pack's voltage or take."""
        settings, limit_mv, total_mv = self._settings, self.limit_mv, self._total_mv
        most_mv, is_charging = settings.series * settings.absorb_mv, current_ma > settings.flowing_ma
        self._rebound_mv = 0 if is_charging else max(self._rebound_mv, drop_mv)
        self._added_mv = self._added_mv if wanted_mv < most_mv else 0  # each charge shows it anew
        least_mv = _above(total_mv - (drop_mv >> 1 if is_charging else 0))
        if self._ignores_current:
            # At rest it may still hold the pack up, with a current too small to read.
            ramp_mv = min(least_mv, limit_mv + (0 if self.unchanged_ms > _RAMP_MS else FRAME_MV)) - FRAME_MV
            least_mv = max(least_mv - 3 * FRAME_MV - self._added_mv, 0 if is_charging else ramp_mv)
        if is_charging or is_overfull or total_mv < limit_mv - FRAME_MV // 4:  # else the pack has risen to it
            least_mv = min(least_mv, limit_mv)
        if self._rebound_mv > FRAME_MV // 2:
            least_mv = max(least_mv, min(limit_mv, _above(total_mv + self._rebound_mv)))
        limit_mv = min(max(wanted_mv - self._added_mv, least_mv), most_mv)
        if limit_mv != self.limit_mv:
            self.limit_mv, self.unchanged_ms = limit_mv, 0
        return limit_mv

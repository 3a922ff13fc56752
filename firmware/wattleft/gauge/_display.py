"""The percentage to show a rider. It follows the available SOC without a jump, and seldom upward in a discharge."""

from wattleft._shim import Bytes, const, part
from wattleft.gauge._fixed import clamp, ratio
from wattleft.gauge._full import FullCharge
from wattleft.gauge._pack import Pack
from wattleft.gauge._readings import Ratings, Readings
from wattleft.gauge._record import kept
from wattleft.gauge._topping import Topping
from wattleft.gauge._units import Q24, Charge, FineCharge

UNKNOWN = const(-1)
_FULL = const(1 << 24)
_POINT = const(167_772)
_SLOW_PER_MS = const(3)  # a point a minute...
_SLOW_MS = const(56_000)  # ...and no more in one step
_FAST_PER_MS = const(168)  # a point a second, once the pack is empty or full...
_FAST_MS = const(2000)  # ...and two in one step
_STALE = const(1 << 21)  # 12 points: after a sleep, the truth matters more than a steady needle
_CUTOFF_MV = const(5)
_FAR_SHORT = const(8 * _POINT)
_SHORT_MS = const(300_000)


@part
class Display:
    def __init__(self, ratings: Ratings, readings: Readings, pack: Pack, full: FullCharge, topping: Topping) -> None:
        self._ratings, self._readings, self._pack, self._full, self._topping = ratings, readings, pack, full, topping
        self.shown: Q24 = UNKNOWN
        self._spare: Charge = 0  # the room that this charger leaves unfilled
        self._short_ms = 0  # for which it has shown far too little

    def _goal(self) -> Q24:
        pack = self._pack
        if self._full.is_reached or self._topping.is_done:
            self._spare = 0 if self._full.is_reached else max(pack.room, 0)
            return _FULL
        if not self._spare or pack.available <= 0:
            return pack.available_soc << 10
        self._spare = clamp(pack.room, 0, self._spare)
        goal = ratio(pack.available, pack.available + pack.room - self._spare) >> 4
        return min(goal, max(self.shown, _FULL - _POINT))  # only the end of a charge earns the last point

    def follow(self, moved: FineCharge, drawing: bool, dt_ms: int) -> None:
        goal = self._goal()
        if drawing and self._readings.lowest_mv <= self._ratings.v_min_mv + _CUTOFF_MV:
            goal = 0
        gap = goal - self.shown
        # As when a cold cell has warmed. Near empty less is enough: a device that obeys 0 % would stay dead.
        if gap > (0 if self._short_ms >= _SHORT_MS else min(2 * _POINT + (self.shown >> 2), _FAR_SHORT)):
            self._short_ms = min(self._short_ms + dt_ms, _SHORT_MS)
        else:
            self._short_ms = 0
        reach = _SLOW_PER_MS * min(dt_ms, _SLOW_MS) if 0 < goal < _FULL else _FAST_PER_MS * min(dt_ms, _FAST_MS)
        rise = 0 if drawing and self._short_ms < _SHORT_MS else reach + (max(moved, 0) >> 3)
        self.shown += clamp(gap, (min(moved, 0) >> 2) - reach, rise)

    def wake(self) -> None:
        goal = self._goal()
        if not 0 <= self.shown <= _FULL or abs(self.shown - goal) > _STALE:
            self.shown = goal
        self.shown += clamp(goal - self.shown, -_STALE >> 2, 0 if goal < self.shown + _POINT else _POINT)

    def keep(self, record: Bytes) -> None:
        self._spare = kept(record, self._spare, 3)
        self._short_ms = kept(record, self._short_ms, 3)

    def restore(self, shown: Q24) -> None:
        self.shown = shown

"""The percentage to show a rider: it follows the available SOC, without a jump and never upward in a discharge."""

from wattleft._shim import const, part
from wattleft.gauge._fixed import clamp
from wattleft.gauge._full import FullCharge
from wattleft.gauge._pack import Pack
from wattleft.gauge._readings import Ratings, Readings
from wattleft.gauge._units import Q24, FineCharge

UNKNOWN = const(-1)
_FULL = const(1 << 24)
_SLOW_PER_MS = const(3)  # a point a minute
_FAST_PER_MS = const(168)  # a point a second, once the pack is empty or full
_STALE = const(1 << 21)  # 12 points: after a sleep, the truth matters more than a steady needle
_CUTOFF_MV = const(5)


@part
class Display:
    def __init__(self, ratings: Ratings, readings: Readings, pack: Pack, full: FullCharge) -> None:
        self._ratings, self._readings, self._pack, self._full = ratings, readings, pack, full
        self.shown: Q24 = UNKNOWN

    def follow(self, moved: FineCharge, drawing: bool, dt_ms: int) -> None:
        goal = _FULL if self._full.is_reached else self._pack.available_soc << 10
        if drawing and self._readings.lowest_mv <= self._ratings.v_min_mv + _CUTOFF_MV:
            goal = 0
        reach = (_SLOW_PER_MS if 0 < goal < _FULL else _FAST_PER_MS) * dt_ms + (abs(moved) >> 2)
        self.shown += clamp(goal - self.shown, -reach, 0 if drawing else reach)

    def wake(self) -> None:
        goal = self._pack.available_soc << 10
        if not 0 <= self.shown <= _FULL or abs(self.shown - goal) > _STALE:
            self.shown = goal

    def restore(self, shown: Q24) -> None:
        self.shown = shown

"""The moving-window energy integrator: energy drawn over the change of SOE, in the last 200 s (Zheng et al. 2016).

SOE is taken to change by the map's slope times the charge drawn, so a correction of the SOC is not mistaken for a
discharge. The quotient is then a *level*: the mean voltage of a whole discharge, over the cell's nominal voltage.
"""

from wattleft._shim import Bytes, const, integers, part
from wattleft.gauge import _tuning as tuning
from wattleft.gauge._fixed import clamp, ratio, scaled, times
from wattleft.gauge._record import kept
from wattleft.gauge._units import ONE

Q26 = int
Q26_ONE = const(1 << 26)
_SLOTS = const(20)
_SLOT_MS = tuning.WINDOW_MS // _SLOTS
_LEAST_CHANGE = const(1 << 14)  # less is mostly rounding


@part
class RingBuffer:
    """The sum of the last _SLOTS slots, and an open one that is being filled."""

    def __init__(self) -> None:
        self.total = self._open = self._oldest = 0
        self._slots = integers(_SLOTS)

    def add(self, value: Q26) -> None:
        self._open += value

    def close_slot(self, value: Q26) -> None:
        """With this last value, the open one takes the oldest one's place."""
        self.total += self._open + value - self._slots[self._oldest]
        self._slots[self._oldest], self._open = self._open + value, 0
        self._oldest = (self._oldest + 1) % _SLOTS


@part
class MovingWindow:
    def __init__(self) -> None:
        self.level: Q26 = Q26_ONE
        self.seen: Q26 = 0  # the change of SOE that the level is the mean of
        self._drawing_ms = 0
        self._left_ms = _SLOT_MS  # of the open slots
        self._energy, self._change = RingBuffer(), RingBuffer()

    def integrate(self, energy: Q26, change: Q26, dt_ms: int) -> None:
        """A long step is shared among the slots that it covers."""
        while dt_ms >= self._left_ms:
            share, dt_ms = ratio(self._left_ms, dt_ms), dt_ms - self._left_ms
            part_energy, part_change = times(energy, share), times(change, share)
            self._close_slot(part_energy, part_change)
            energy, change = energy - part_energy, change - part_change
        self._energy.add(energy)
        self._change.add(change)
        self._left_ms -= dt_ms

    def _close_slot(self, energy: Q26, change: Q26) -> None:
        self._energy.close_slot(energy)
        self._change.close_slot(change)
        self._left_ms = _SLOT_MS
        if self._drawing_ms < tuning.WINDOW_SKIP_MS:
            self._drawing_ms += _SLOT_MS if self._change.total > _LEAST_CHANGE else 0
        elif abs(self._change.total) > _LEAST_CHANGE:
            self._average(self._energy.total // _SLOTS, self._change.total // _SLOTS)

    def _average(self, energy: Q26, change: Q26) -> None:
        """The running mean of energy / change, each window weighted by its change."""
        self.seen = clamp(self.seen + change, 1, Q26_ONE)
        error = energy - times(change, self.level) * (ONE // Q26_ONE)
        self.level = clamp(self.level + scaled(error, Q26_ONE, max(self.seen, abs(change))), Q26_ONE // 4, 2 * Q26_ONE)

    def restart(self) -> None:
        self.seen = self._drawing_ms = 0

    def keep(self, record: Bytes) -> None:
        self.level, self.seen = kept(record, self.level), kept(record, self.seen)
        self._drawing_ms = kept(record, self._drawing_ms, 3)

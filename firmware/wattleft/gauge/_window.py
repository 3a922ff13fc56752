"""The moving-window energy integrator: energy drawn over the change of SOE, in the last 200 s (Zheng et al. 2016).

SOE is taken to change by the map's slope times the charge drawn, so a correction of the SOC is not mistaken for a
discharge. The quotient is then a *level*: the maximum energy for each unit of charge between full and cut-off,
over the cell's nominal voltage.
"""

from wattleft._shim import Bytes, const, integers, part
from wattleft.gauge._fixed import clamp, ratio, scaled, times
from wattleft.gauge._record import kept
from wattleft.gauge._units import Q26

_SLOTS = const(20)
_SLOT_MS = const(10_000)

_SKIP_MS = const(500_000)  # the start of a discharge is left to the observer
_LEAST_CHANGE = const(1 << 14)  # a window in which SOE hardly moved says nothing
_SEED = const(9_600_000)  # the model's own level counts as 1/7 of a discharge
_MEMORY = const(1 << 26)
_NOMINAL_LEVEL = const(1 << 26)
_LEAST_LEVEL = const(1 << 24)
_MOST_LEVEL = const(1 << 27)


@part
class RingBuffer:
    """The sum of the last _SLOTS slots, and an open one that is being filled."""

    def __init__(self) -> None:
        self.total: Q26 = 0
        self._open: Q26 = 0
        self._oldest = 0
        self._slots = integers(_SLOTS)

    def add(self, value: Q26) -> None:
        self._open += value

    def close_slot(self) -> None:
        """The open one takes the oldest one's place."""
        self.total += self._open - self._slots[self._oldest]
        self._slots[self._oldest], self._open = self._open, 0
        self._oldest = (self._oldest + 1) % _SLOTS


@part
class MovingWindow:
    def __init__(self) -> None:
        self.level: Q26 = _NOMINAL_LEVEL
        self.seen: Q26 = 0  # the change of SOE that the level has learned from
        self._drawing_ms = 0
        self._filled_ms = 0  # of the open slots
        self._energy, self._change = RingBuffer(), RingBuffer()

    def integrate(self, energy: Q26, change: Q26, dt_ms: int) -> None:
        """A long step is shared among the slots that it covers."""
        while self._filled_ms + dt_ms >= _SLOT_MS:
            part_ms = _SLOT_MS - self._filled_ms
            share = ratio(part_ms, dt_ms)
            part_energy, part_change = times(energy, share), times(change, share)
            self._close_slot(part_energy, part_change)
            energy, change, dt_ms = energy - part_energy, change - part_change, dt_ms - part_ms
        self._energy.add(energy)
        self._change.add(change)
        self._filled_ms += dt_ms

    def _close_slot(self, energy: Q26, change: Q26) -> None:
        self._energy.add(energy)
        self._change.add(change)
        self._energy.close_slot()
        self._change.close_slot()
        self._filled_ms = 0
        if self._drawing_ms < _SKIP_MS:
            self._drawing_ms += _SLOT_MS if self._change.total > _LEAST_CHANGE else 0
        elif abs(self._change.total) > _LEAST_CHANGE:
            self._learn(self._energy.total // _SLOTS, self._change.total // _SLOTS)

    def _learn(self, energy: Q26, change: Q26) -> None:
        """The mean of energy / change, each window weighted by its change: no small divisor can throw it."""
        self.seen = clamp(self.seen + change, 1, _MEMORY)
        miss = energy - 4 * times(change, self.level)
        self.set_level(self.level + scaled(miss, _NOMINAL_LEVEL, self.seen + _SEED))

    def set_level(self, level: Q26) -> None:
        self.level = clamp(level, _LEAST_LEVEL, _MOST_LEVEL)

    def restart(self) -> None:
        self.seen = self._drawing_ms = 0

    def keep(self, record: Bytes) -> None:
        self.level = kept(record, self.level)
        self.seen = kept(record, self.seen)
        self._drawing_ms = kept(record, self._drawing_ms, 3)

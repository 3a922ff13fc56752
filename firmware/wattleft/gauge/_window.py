"""The moving-window energy integrator: energy drawn over the change of SOE, in the last 200 s (Zheng et al. 2016).

SOE is taken to change by the map's slope times the charge drawn, so a correction of the SOC is not mistaken for a
discharge. The quotient is then a *level*: the maximum energy for each unit of charge between full and cut-off,
as Q26 of the cell's nominal voltage. Sums are Q26 as well.
"""

from array import array

from wattleft._shim import const, micropython, ptr32
from wattleft.gauge._fixed import clamp, ratio, scaled, times

# Constants of other modules. `make format` writes this block.
_WINDOW_BLOCK = const(249)

_SLOTS = const(20)
_SLOT_MS = const(10_000)

# State. The kernel only adds to the signed words, so they need no bias.
_LEVEL = const(_WINDOW_BLOCK)
_SEEN = const(_LEVEL + 1)  # the change of SOE that _LEVEL has learned from
_DRAWING_MS = const(_SEEN + 1)
_FILLED_MS = const(_DRAWING_MS + 1)  # of the open slot
_SLOT_ENERGY = const(_FILLED_MS + 1)
_SLOT_CHANGE = const(_SLOT_ENERGY + 1)
_RING_ENERGY = const(_SLOT_CHANGE + 1)  # sums over the ring
_RING_CHANGE = const(_RING_ENERGY + 1)
_OLDEST = const(_RING_CHANGE + 1)
_RING = const(_OLDEST + 1)  # [slot][energy, change]
_WINDOW_END = const(_RING + 2 * _SLOTS)

_SKIP_MS = const(500_000)  # the start of a discharge is left to the observer
_LEAST_CHANGE = const(1 << 14)  # a window in which SOE hardly moved says nothing
_SEED = const(9_600_000)  # the model's own level counts as 1/7 of a discharge
_MEMORY = const(1 << 26)
_NOMINAL_LEVEL = const(1 << 26)
_LEAST_LEVEL = const(1 << 24)
_MOST_LEVEL = const(1 << 27)


@micropython.viper
def integrate(state: object, energy: int, change: int, dt_ms: int) -> object:
    """A long step is shared among the slots that it covers."""
    s = ptr32(state)
    while s[_FILLED_MS] + dt_ms >= _SLOT_MS:
        part_ms = _SLOT_MS - s[_FILLED_MS]
        share = ratio(part_ms, dt_ms)
        part_energy, part_change = int(times(energy, share)), int(times(change, share))
        _close(state, part_energy, part_change)
        energy -= part_energy
        change -= part_change
        dt_ms -= part_ms
    s[_SLOT_ENERGY] = s[_SLOT_ENERGY] + energy
    s[_SLOT_CHANGE] = s[_SLOT_CHANGE] + change
    s[_FILLED_MS] = s[_FILLED_MS] + dt_ms


def _close(s: ptr32, energy: int, change: int) -> None:
    """Put the open slot, with this last part, in the oldest one's place."""
    at = _RING + 2 * s[_OLDEST]
    energy += s[_SLOT_ENERGY]
    change += s[_SLOT_CHANGE]
    s[_RING_ENERGY] += energy - s[at]
    s[_RING_CHANGE] += change - s[at + 1]
    s[at], s[at + 1] = energy, change
    s[_OLDEST] = (s[_OLDEST] + 1) % _SLOTS
    s[_SLOT_ENERGY] = s[_SLOT_CHANGE] = s[_FILLED_MS] = 0
    change = s[_RING_CHANGE]
    if s[_DRAWING_MS] < _SKIP_MS:
        s[_DRAWING_MS] += _SLOT_MS if change > _LEAST_CHANGE else 0
    elif abs(change) > _LEAST_CHANGE:
        _learn(s, change // _SLOTS)


def _learn(s: array, change: int) -> None:
    """The mean of energy / change, each window weighted by its change: no small divisor can throw it."""
    seen = s[_SEEN] = clamp(s[_SEEN] + change, 1, _MEMORY)
    miss = s[_RING_ENERGY] // _SLOTS - 4 * times(change, s[_LEVEL])
    miss = scaled(miss, _NOMINAL_LEVEL, seen + _SEED)
    s[_LEVEL] = clamp(s[_LEVEL] + miss, _LEAST_LEVEL, _MOST_LEVEL)

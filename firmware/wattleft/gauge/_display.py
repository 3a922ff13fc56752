"""The percentage to show a rider: it follows the available SOC, without a jump and never upward in a discharge."""

from array import array

from wattleft._shim import const, micropython, ptr32

# Constants of other modules. `make format` writes this block.
_V_MIN_MV = const(105)
_LOWEST_MV = const(107)
_DISPLAY = const(299)
_IS_FULL = const(125)
_AVAILABLE_SOC = const(116)

_FULL_DISPLAY = const(1 << 24)
_SLOW_PER_MS = const(3)  # a point a minute
_FAST_PER_MS = const(168)  # a point a second, once the pack is empty or full
_STALE = const(1 << 21)  # 12 points: after a sleep, the truth matters more than a steady needle


def wake_display(s: array) -> None:
    goal = s[_AVAILABLE_SOC] << 10
    if not 0 <= s[_DISPLAY] <= _FULL_DISPLAY or abs(s[_DISPLAY] - goal) > _STALE:
        s[_DISPLAY] = goal


@micropython.viper
def follow(s: ptr32, moved: int, dt_ms: int, drawing: int) -> object:
    goal = _FULL_DISPLAY if s[_IS_FULL] else s[_AVAILABLE_SOC] << 10
    if drawing and s[_LOWEST_MV] <= s[_V_MIN_MV] + 5:
        goal = 0
    reach = (_SLOW_PER_MS if goal & _FULL_DISPLAY - 1 else _FAST_PER_MS) * dt_ms
    reach += (moved if moved > 0 else 0 - moved) >> 2
    gap = goal - s[_DISPLAY]
    if gap < 0:
        s[_DISPLAY] = (gap if gap > 0 - reach else 0 - reach) + s[_DISPLAY]
    elif drawing == 0:
        s[_DISPLAY] = (gap if gap < reach else reach) + s[_DISPLAY]

"""Walk the model down to the cut-off under the expected load, a piece at a time.

The load's peaks set the cut-off SOC. Its typical currents set the voltage lost on the way, and that loss warms the
cell. `heat` is a rate times volts; a `rise` above the surroundings is in 1/409600 of a dc.
"""

from array import array

from wattleft._shim import TYPE_CHECKING, const, micropython, ptr32
from wattleft.gauge._fixed import approach, times
from wattleft.gauge._model import look_up, ocv, respond

if TYPE_CHECKING:
    from typing import Any

# Constants of other modules. `make format` writes this block.
_V_MIN_MV = const(105)
_TEMPERATURE_DC = const(110)
_TYPICAL = const(0)
_PEAK = const(4)
_MEAN = const(8)
_CHURN = const(9)
_EXPECTED = const(203)
_LOAD = const(79)
_SLOWEST = const(4)
_SIDE = const(5)
_LOAD_WORDS = const(6)
_LAG_MS = const(256)
_AT_REST = const(1 << 15)
_STRETCH = const(22)
_RESISTANCE = const(24)
_WEAKEST = const(111)
_WEAKEST_SOC = const(112)
_WALK_BLOCK = const(165)
_BIAS = const(1 << 29)

# State: what the last walk found...
_CUTOFF = const(_WALK_BLOCK)  # SOC, biased
_MEAN_LOSS = const(_CUTOFF + 1)  # the OCV less the terminal voltage, from here to the cut-off
_LAST_LOSS = const(_MEAN_LOSS + 1)  # at the cut-off
# ...the cell's warming...
_WARMING = const(_LAST_LOSS + 1)  # a share: K for each C times V, over 1024
_WARMING_MS = const(_WARMING + 1)
_RISE_NOW = const(_WARMING_MS + 1)  # each rise is followed by its last time step, and the share that it goes in that
_RISE = const(_RISE_NOW + 3)
# ...and the walk under way.
_WALKING = const(_RISE + 3)
_FROM = const(_WALKING + 1)  # SOC; biased, as are the next three
_HERE = const(_FROM + 1)
_SLOW = const(_HERE + 1)  # the slowest lag, Q14, positive in discharge
_HEADROOM = const(_SLOW + 1)  # of the peaks above the lowest voltage, at _HERE
_STRIDE = const(_HEADROOM + 1)  # 0 for the first piece, which only looks
_SLOW_SHARE = const(_STRIDE + 1)  # how far _SLOW goes...
_SLOW_MS = const(_SLOW_SHARE + 1)  # ...in this time
_LOSS = const(_SLOW_MS + 1)  # at _HERE
_LOSS_SUM = const(_LOSS + 1)  # times the strides, over 16
_DRAW = const(_LOSS_SUM + 1)  # the mean rate
_PACE = const(_DRAW + 1)  # _DRAW over the cell's own capacity
_WALK_CHURN = const(_PACE + 1)
_WALK_RESISTANCE = const(_WALK_CHURN + 1)
_COLD_DC = const(_WALK_RESISTANCE + 1)  # plus _AT_REST: the temperature without the rise
_TYPICAL_LOAD = const(_COLD_DC + 1)
_PEAK_LOAD = const(_TYPICAL_LOAD + _LOAD_WORDS)
_WALK_END = const(_PEAK_LOAD + _LOAD_WORDS)

_COARSE = const(4096)
_FINE = const(256)
_LOWEST_SOC = const(-3932)
_RISE_PER_DC = const(256_000)  # 409600 / 1.6: the core warms that much more than the sensor on the can


def prepare_walk(s: array, cell: "Any") -> None:
    s[_CUTOFF], s[_WARMING], s[_WARMING_MS] = _BIAS, cell._WARMING, cell._WARMING_MS
    s[_TYPICAL_LOAD + _SIDE] = s[_PEAK_LOAD + _SIDE] = _AT_REST - 1024


@micropython.viper
def warm(s: ptr32, rise: int, rate: int, loss: int, time_ms: int) -> object:
    """Move the rise in the word `rise` toward what this heat would keep up."""
    if time_ms != s[rise + 1]:
        s[rise + 1] = time_ms
        s[rise + 2] = int(approach(time_ms, s[_WARMING_MS]))
    heat = (16_383 if loss > 16_383 else -16_383 if loss < -16_383 else loss) * rate
    steady = int(times(heat, s[_WARMING])) if heat > 0 else 0
    steady = (steady if steady < 960_000 else 960_000) << 8  # at most 60 K
    s[rise] = int(times(steady - s[rise], s[rise + 2])) + s[rise]


@micropython.viper
def begin_walk(s: ptr32) -> object:
    """Begin a walk for the weakest cell."""
    mean, churn = s[_EXPECTED + _MEAN], s[_EXPECTED + _CHURN]
    least = (mean << 10) // churn
    for k in range(_SLOWEST):
        rate = s[k + (_EXPECTED + _TYPICAL)] - _AT_REST
        s[k + _TYPICAL_LOAD] = _AT_REST - (rate if rate > least else least)
        rate = s[k + (_EXPECTED + _PEAK)]
        s[k + _PEAK_LOAD] = _AT_REST - (rate if rate > mean else mean)
    soc = s[_CUTOFF] + _COARSE  # so as also to find a cut-off above the cell's SOC
    if soc < s[_WEAKEST_SOC]:
        soc = s[_WEAKEST_SOC]
    s[_FROM] = s[_HERE] = soc if soc < _BIAS + (1 << 16) else _BIAS + (1 << 16)
    s[_SLOW] = (_AT_REST - s[_LOAD + _SLOWEST] << 4) + _BIAS
    s[_STRIDE] = s[_LOSS_SUM] = 0
    s[_RISE] = s[_RISE_NOW]
    s[_DRAW] = mean
    s[_PACE] = s[s[_WEAKEST] + _STRETCH] * mean >> 13
    s[_WALK_CHURN] = churn
    s[_WALK_RESISTANCE] = s[s[_WEAKEST] + _RESISTANCE]
    s[_COLD_DC] = s[_TEMPERATURE_DC] - s[_RISE_NOW] // _RISE_PER_DC
    s[_WALKING] = 1


@micropython.viper
def walk_on(state: object, model: object) -> object:
    """Go one stride down, or find the cut-off within it."""
    s = ptr32(state)
    stride, resistance = s[_STRIDE], s[_WALK_RESISTANCE]
    soc, time_ms = s[_HERE] - _BIAS - stride, stride * 56_250 // s[_PACE]
    if time_ms != s[_SLOW_MS]:
        s[_SLOW_MS] = time_ms
        s[_SLOW_SHARE] = int(approach(time_ms, _LAG_MS << 3 * _SLOWEST))
    slow = s[_SLOW] - _BIAS
    slow += int(times((s[_DRAW] << 4) - slow, s[_SLOW_SHARE]))
    s[_PEAK_LOAD + _SLOWEST] = _AT_REST - (slow >> 4)
    s[_TYPICAL_LOAD + _SLOWEST] = _AT_REST - (slow << 6) // s[_WALK_CHURN]
    look_up(state, model, soc, s[_RISE] // _RISE_PER_DC + s[_COLD_DC] - _AT_REST)
    headroom = int(respond(state, _PEAK_LOAD, model, soc, resistance)) - (s[_V_MIN_MV] << 4)

    if headroom >= 0 and soc >= _LOWEST_SOC:
        churned = resistance * s[_WALK_CHURN] >> 10  # charge that is returned and drawn again pays the drop each time
        loaded = int(respond(state, _TYPICAL_LOAD, model, soc, churned if churned < 16_383 else 16_383))
        loss = int(ocv(model, soc)) - loaded
        loss = 0 if loss < 0 else 32_767 if loss > 32_767 else loss
        s[_LOSS_SUM] = ((loss + s[_LOSS]) * stride >> 5) + s[_LOSS_SUM]
        warm(state, _RISE, s[_DRAW], loss + s[_LOSS] >> 1, time_ms)
        s[_HERE] = soc + _BIAS
        s[_SLOW] = slow + _BIAS
        s[_HEADROOM] = headroom + _BIAS
        s[_LOSS] = loss
        if stride == 0:
            s[_STRIDE] = _COARSE
    elif stride > _FINE:  # the knee is too curved to cut with so long a chord
        s[_STRIDE] = stride >> 2
    else:
        if stride and headroom < 0:
            before = s[_HEADROOM] - _BIAS
            stride = stride * before // (before - headroom)
            s[_HERE] = s[_HERE] - stride
            s[_LOSS_SUM] = (stride * s[_LOSS] >> 4) + s[_LOSS_SUM]
        s[_CUTOFF] = s[_HERE]
        if s[_FROM] - s[_HERE] > 16:
            s[_MEAN_LOSS] = (s[_LOSS_SUM] << 2) // (s[_FROM] - s[_HERE]) << 2
            s[_LAST_LOSS] = s[_LOSS]
        s[_WALKING] = 0

"""The load seen lately: its mean, what sets its losses, and its peaks.

It is gathered in blocks of 1/16 of the capacity, about the stretch in which a peak can end a discharge. So a peak
counts as far as it comes back in every block. Rates here are Q10 and positive in discharge; `quanta` are Q16 charge.
"""

from array import array

from wattleft._shim import const, micropython, ptr32
from wattleft.gauge._fixed import scaled
from wattleft.gauge._state import copy, fill

# Constants of other modules. `make format` writes this block.
_V_MIN_MV = const(105)
_LOWEST_MV = const(107)
_LOAD = const(79)
_MEAN_LAG = const(3)
_AT_REST = const(1 << 15)
_LOAD_BLOCK = const(203)
_BIAS = const(1 << 29)

# The words of an *estimate*
_TYPICAL = const(0)  # plus _AT_REST: I and the three faster lags, weighted by the charge that flows either way
_PEAK = const(4)
_MEAN = const(8)
_CHURN = const(9)  # Q10: the charge that flows for each unit drawn
_ESTIMATE_WORDS = const(10)

# State
_EXPECTED = const(_LOAD_BLOCK)
_PAST = const(_EXPECTED + _ESTIMATE_WORDS)  # from whole blocks...
_BLOCKS = const(_PAST + _ESTIMATE_WORDS)  # ...up to 3 of them
_STATED = const(_BLOCKS + 1)
_VARIES = const(_STATED + 1)
_RECHARGING = const(_VARIES + 1)
# The block being gathered
_NET = const(_RECHARGING + 1)  # biased, as are the next four
_SUMS = const(_NET + 1)  # I and the three faster lags, Q8, times the charge drawn
_PEAKS = const(_SUMS + 4)
_GROSS = const(_PEAKS + 4)
_ACTIVE_MS = const(_GROSS + 1)
_LOAD_END = const(_ACTIVE_MS + 1)

_MOST_RATE = const(30 << 10)
_BLOCK = const(4096)
_RECHARGED = const(-1966)  # 3 %: more than braking returns
_ACTIVE = const(8)
_LEAST_MEAN = const(10)
_FIRST_GUESS = const(205)  # 0.2C


def prepare_load(s: array) -> None:
    fill(s, _PAST + _TYPICAL, 4, _AT_REST + _FIRST_GUESS)
    fill(s, _PAST + _PEAK, 5, _FIRST_GUESS)
    s[_PAST + _CHURN] = 1024
    unstate_load(s)
    _clear(s)


def _clear(s: ptr32) -> None:
    fill(s, _NET, _PEAKS - _NET, _BIAS)
    fill(s, _PEAKS, _LOAD_END - _PEAKS, 0)


@micropython.viper
def gather(state: object, quanta: int, dt_ms: int) -> int:
    """Returns whether the pack is being recharged. The next discharge then starts a new estimate."""
    s = ptr32(state)
    if s[_LOAD + _MEAN_LAG] <= _AT_REST - 2 * _ACTIVE or not _AT_REST - _ACTIVE < s[_LOAD] < _AT_REST + _ACTIVE:
        # A varying load mostly draws set powers, so its currents will be higher at the cut-off. Allow for half.
        boost = (s[_LOWEST_MV] << 7) // s[_V_MIN_MV] + 128 if s[_VARIES] else 256
        drawn = 8192 if quanta < -8192 else -8192 if quanta > 8192 else 0 - quanta
        for k in range(4):
            rate = _AT_REST - s[k + _LOAD]
            s[k + _SUMS] = (rate + 2 >> 2) * drawn + s[k + _SUMS]
            if rate * boost >> 8 > s[k + _PEAKS]:
                s[k + _PEAKS] = rate * boost >> 8
        s[_NET] = s[_NET] + drawn
        s[_GROSS] = (drawn if drawn > 0 else 0 - drawn) + s[_GROSS]
        s[_ACTIVE_MS] = s[_ACTIVE_MS] + dt_ms
        if s[_NET] < _BIAS + _RECHARGED:
            s[_BLOCKS] = 0
            s[_RECHARGING] = 1
            _clear(state)
            return 1
        if s[_NET] >= _BIAS + _BLOCK or s[_GROSS] > 12 * _BLOCK or s[_ACTIVE_MS] >> 27:
            if _blend(state, _PAST) and s[_BLOCKS] < 3:
                s[_BLOCKS] = s[_BLOCKS] + 1
            _clear(state)
            return 0
    if s[_RECHARGING]:  # the end of a charge is no part of the load that follows
        if s[_NET] < _BIAS:
            _clear(state)
        s[_RECHARGING] = int(s[_NET] < _BIAS + (_BLOCK >> 3))
    return 0


@micropython.viper
def _blend(s: ptr32, into: int) -> int:
    """Mix the block with the past, into the estimate at `into`. Returns 0 if it has drawn too little to tell."""
    net, gross = s[_NET] - _BIAS, s[_GROSS]
    if net < 32:
        return 0
    mean = int(scaled(net, 56_250, s[_ACTIVE_MS]))
    mean = _LEAST_MEAN if mean < _LEAST_MEAN else _MOST_RATE if mean > _MOST_RATE else mean
    past = s[_PAST + _MEAN]
    if net > _BLOCK >> 2 and (s[_PAST + _TYPICAL] - _AT_REST) * 4 < past * 5:  # a steady load that changes is a new one
        typical = (s[_SUMS] - _BIAS) // gross << 4
        if not past * 3 < typical < past * 6:
            s[_BLOCKS] = 0
    weight = 256 // (s[_BLOCKS] + 1)
    if s[_BLOCKS] and net < _BLOCK:
        weight = weight * net // _BLOCK
    for k in range(_ESTIMATE_WORDS):
        past = s[k + _PAST]
        if k < _PEAK:
            found = ((s[k + _SUMS] - _BIAS << 1) // gross << 1) + _AT_REST
        elif k < _MEAN:
            found = s[k + (_PEAKS - _PEAK)]
            if found > _MOST_RATE:
                found = _MOST_RATE
            if found < past and s[_BLOCKS] and into == _EXPECTED:  # the block's peak may be still to come
                found = past
        elif k == _MEAN:
            found = mean
        else:
            found = (gross << 10) // net
            if found > 16_383:
                found = 16_383
        s[into + k] = ((found - past) * weight >> 8) + past
    return 1


def refresh_load(s: array) -> None:
    """Bring the expected load up to date with the block that is being gathered."""
    if not s[_STATED]:
        if s[_BLOCKS]:
            copy(s, _EXPECTED, _PAST, _ESTIMATE_WORDS)
        _blend(s, _EXPECTED)
        s[_VARIES] = 4 * (s[_EXPECTED + _TYPICAL] - _AT_REST) > 5 * s[_EXPECTED + _MEAN]


def state_load(s: array, mean: int, peak: int) -> None:
    """Expect `mean` with peaks of about 10 s, in place of the load seen."""
    for k in range(4):
        s[_EXPECTED + _TYPICAL + k] = _AT_REST + mean
        s[_EXPECTED + _PEAK + k] = mean + ((peak - mean) * (256, 254, 117, 19)[k] >> 8)
    s[_EXPECTED + _MEAN], s[_EXPECTED + _CHURN], s[_STATED] = mean, 1024, 1


def unstate_load(s: array) -> None:
    s[_STATED] = 0
    copy(s, _EXPECTED, _PAST, _ESTIMATE_WORDS)

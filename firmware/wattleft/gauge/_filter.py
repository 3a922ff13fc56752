"""The covariance that schedules the observer's gain, for each cell. It is a Kalman filter's, in integers.

| State | Meaning | One count |
| SOC | | 2^-16 |
| FADE | the profile's capacity over the cell's, less 1 | 2^-17 |
| OFFSET | the change that this cell asks of the current sensor's offset | 2^-21 C |
| GROWTH | the resistance ratio, less 1 | 2^-15 |
| ERROR | the slowly changing error of the model | 1/256 mV |

States are held in Q12 counts, and the lower triangle of the covariance in counts squared. No deviation passes 2^14
counts. All words here are biased, and all functions work on the open cell.
"""

from wattleft._shim import const, micropython, ptr32
from wattleft.gauge._fixed import accumulate, ratio, root, terms, times

# Constants of other modules. `make format` writes this block.
_ONE = const(1 << 28)
_FILTER_BLOCK = const(41)
_BIAS = const(1 << 29)

# A cell's first words. Saved state has them in this order.
_SOC = const(0)
_FADE = const(1)
_OFFSET = const(2)
_GROWTH = const(3)
_ERROR = const(4)
_STATES = const(5)
_SOC_SOC = const(5)
_FADE_SOC = const(6)
_FADE_FADE = const(7)
_OFFSET_SOC = const(8)
_OFFSET_FADE = const(9)
_OFFSET_OFFSET = const(10)
_GROWTH_SOC = const(11)
_GROWTH_FADE = const(12)
_GROWTH_OFFSET = const(13)
_GROWTH_GROWTH = const(14)
_ERROR_SOC = const(15)
_ERROR_FADE = const(16)
_ERROR_OFFSET = const(17)
_ERROR_GROWTH = const(18)
_ERROR_ERROR = const(19)
_FILTER_WORDS = const(20)

# State: scratch for the tables below
_ZERO = const(_FILTER_BLOCK)
_TELLING = const(_ZERO + 1)  # `predict`'s arguments
_DRIFT = const(_TELLING + 1)
_KEEP = const(_DRIFT + 1)
_FLOW = const(_KEEP + 1)
_WANDER = const(_FLOW + 1)  # + state: what its variance gains for each capacity's worth of charge...
_GAINED = const(_WANDER + _ERROR)  # ...and in all; the caller of `predict` may put something there...
_CEILING = const(_GAINED + _ERROR)  # ...up to this. ERROR has none of the three
_BY_SOC = const(_CEILING + _ERROR)  # the voltage's slope by a state, up to half a share; set before `correct`
_BY_GROWTH = const(_BY_SOC + 1)
_BY_ERROR = const(_BY_GROWTH + 1)
_SPREAD = const(_BY_ERROR + 1)  # the variance of the voltage that the states foretell
_PULL = const(_SPREAD + 1)
_TRUST = const(_PULL + 1)
_GAINS = const(_TRUST + 1)  # + state, as are the next two
_PULLS = const(_GAINS + _STATES)
_TRUSTED = const(_PULLS + _STATES)
_FILTER_END = const(_TRUSTED + _STATES)

_WIDEST = const(1 << 28)
_NARROWEST = const(256)
_MOST = const(0x1FA00000)
_LOWEST_SOC = const(-13_400_000)  # -5 %
_HIGHEST_SOC = const(273_800_000)  # 102 %
_USUAL_MISS = const(602)  # Q10 deviations. A larger miss pulls no harder: the model's errors have long tails


def _covariance(one: int, other: int) -> int:
    return _STATES + (one * (one + 1) >> 1) + other if one >= other else _covariance(other, one)


def _tables() -> tuple:
    """Each group of four is `into = onto + value * share`."""
    carrying, fading, linking, spreading, pulling = [], [], [], [], []
    for state in range(_STATES):
        if state != _SOC:
            word = _covariance(state, _SOC)
            carrying += [word, word, _covariance(state, _FADE), _TELLING]
            carrying += [word, word, _covariance(state, _OFFSET), _DRIFT]
        if state in (_SOC, _FADE, _GROWTH):
            fading += [_GAINED + state, _GAINED + state, _WANDER + state, _FLOW]
        gain = _GAINS + state
        for other, slope in ((_SOC, _BY_SOC), (_GROWTH, _BY_GROWTH), (_ERROR, _BY_ERROR)):
            linking += [gain, gain if other else _ZERO, _covariance(state, other), slope]
            if state == other:
                spreading += [_SPREAD, _SPREAD if other else _ZERO, gain, slope]
        pulling += [_PULLS + state, _ZERO, gain, _PULL, _TRUSTED + state, _ZERO, gain, _TRUST]
    for word in (_ERROR, _ERROR_SOC, _ERROR_FADE, _ERROR_OFFSET, _ERROR_GROWTH, _ERROR_ERROR, _ERROR_ERROR):
        fading += [word, _ZERO, word, _KEEP]
    return terms(carrying), terms(fading), terms(linking + spreading), terms(pulling)


_CARRYING, _FADING, _LINKING, _PULLING = _tables()
del _tables


def forget(s: ptr32, state: int, variance: int) -> None:
    """Make one state independent of the others."""
    for other in range(_STATES):
        s[_covariance(state, other)] = _BIAS
    s[_covariance(state, state)] += variance


@micropython.viper
def widen(s: ptr32, word: int, variance: int, most: int) -> object:
    """Add to the variance in `word`, up to `most`."""
    room = most + _BIAS - s[word]
    if room > 0:
        s[word] = (variance if variance < room else room) + s[word]


@micropython.viper
def predict(state: object, moved: int, telling: int, drift: int, keep: int) -> object:
    """Carry the cell over some time, in which `moved` was counted; `telling` is the part that can show its capacity.

    `drift` is the share of a count of SOC that a count of OFFSET is worth by then; `keep`, that of ERROR which lasts.
    """
    s = ptr32(state)
    soc = (int(times(s[_FADE] - _BIAS, moved)) >> 1) + moved + (s[_SOC] - _BIAS)
    s[_SOC] = (_LOWEST_SOC if soc < _LOWEST_SOC else _HIGHEST_SOC if soc > _HIGHEST_SOC else soc) + _BIAS

    s[_FLOW] = (telling if telling > 0 else 0 - telling) + _BIAS
    telling >>= 1  # FADE has the finer count
    s[_TELLING] = telling + _BIAS
    s[_DRIFT] = drift + _BIAS
    s[_KEEP] = keep + _BIAS
    with_fade, with_offset = s[_FADE_SOC] - _BIAS, s[_OFFSET_SOC] - _BIAS
    accumulate(state, _CARRYING)
    variance = int(times(s[_FADE_SOC] - _BIAS + with_fade, telling)) + (s[_SOC_SOC] - _BIAS)
    variance += int(times(s[_OFFSET_SOC] - _BIAS + with_offset, drift))
    if variance > _WIDEST:
        variance >>= 2
        row = _FADE_SOC
        length = 2
        while length <= _STATES:
            s[row] = (s[row] - _BIAS >> 1) + _BIAS
            row += length
            length += 1
    s[_SOC_SOC] = (variance if variance > _NARROWEST else _NARROWEST) + _BIAS
    accumulate(state, _FADING)

    row = _SOC_SOC
    for k in range(_ERROR):
        if s[row] < s[k + _CEILING]:
            variance = s[k + _GAINED] - _BIAS + s[row]
            s[row] = variance if variance < s[k + _CEILING] else s[k + _CEILING]
        s[k + _GAINED] = _BIAS
        row += k + 2


@micropython.viper
def correct(state: object, miss: int, noise: int) -> object:
    """Take in a measurement that the states miss by `miss`. `noise` is its variance, up to 1.5 WIDEST."""
    s = ptr32(state)
    accumulate(state, _LINKING)
    deviation = int(root(s[_SPREAD] - _BIAS + noise if s[_SPREAD] > _BIAS else noise))
    usual = deviation * _USUAL_MISS >> 10
    size = miss if miss > 0 else 0 - miss
    s[_TRUST] = _ONE + _BIAS
    if size > usual:
        s[_TRUST] = int(ratio(usual, size)) + _BIAS
        miss = usual if miss > 0 else 0 - usual
    s[_PULL] = int(ratio(miss, deviation)) + _BIAS
    j = _GAINS
    while j < _GAINS + _STATES:
        s[j] = int(ratio(s[j] - _BIAS, deviation << 14)) + _BIAS
        j += 1
    accumulate(state, _PULLING)

    row = _SOC_SOC
    j = 0
    while j < _STATES:
        word = (s[j + _PULLS] - _BIAS >> 2) + (s[j] - _BIAS)
        s[j] = (_MOST if word > _MOST else -_MOST if word < -_MOST else word) + _BIAS
        high, low = s[j + _TRUSTED] - _BIAS >> 15, s[j + _TRUSTED] & 0x7FFF
        k = 0
        while k <= j:  # the covariance loses trust * gain * gain; `times` is written out, to spare fifteen calls
            fine = s[k + _GAINS] - _BIAS
            coarse = fine >> 13
            fine &= 0x1FFF
            word = ((low * coarse >> 2) + high * fine + (low * fine >> 15) + 0x1000 >> 13) + high * coarse
            word = s[row] - _BIAS - word
            least = 0 if k == j else -_WIDEST
            s[row] = (least if word < least else _WIDEST if word > _WIDEST else word) + _BIAS
            row += 1
            k += 1
        j += 1

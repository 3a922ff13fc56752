"""The cell model.

    V = OCV(SOC + r shift) + M side + r drop
    drop = R0 I + A asinh(Rct I / A) + sum(Rk Ik),  shift = sum(Dk Ik)

Ik is the current after the lag of branch k, `side` the hysteresis branch, and r the learned resistance ratio.

Formats: `volts` are in 1/16 mV, `soc` is Q16, a `rate` is C in Q10, `resistance` (r) is Q10 and under 16.
`model` is the exported cell's array.
"""

from array import array

from wattleft._shim import const, micropython, ptr16, ptr32

# Constants of other modules. `make format` writes this block.
_MODEL_BLOCK = const(29)
_BIAS = const(1 << 29)

# The words of `model`
_BEND_BITS = const(0)  # the asinh table has a node every 2^bits volts
_BEND_DOUBLING = const(1)  # A ln 2: what it gains past its end, for each doubling
_BEND = const(2)
_BEND_NODES = const(65)
_OCV = const(_BEND + _BEND_NODES)  # 1/8 mV, at every 1/128 of SOC from -1/16 to 17/16
_NODES = const(145)
_STORED = const(_OCV + _NODES)  # the OCV's integral at the same nodes, Q15 of the cell's energy
_FULL_SOCS = const(_STORED + _NODES)  # Q15 SOC at which a charge ends, at every 12.8 degC from -40
_TEMPERATURES = const(11)
_SHIFTS = const(_FULL_SOCS + _TEMPERATURES)  # [temperature][Dk], as 2048 (log2(value) + 4)
_TABLES = const(_SHIFTS + 3 * _TEMPERATURES)  # [temperature][SOC][M, Rct, R0, Rk], likewise
_ROW = const(21 * 7)
_MODEL_WORDS = const(_TABLES + _TEMPERATURES * _ROW)

# State: what `look_up` found. Resistances are volts per C, and Dk is Q15 SOC per C.
_HYSTERESIS = const(_MODEL_BLOCK)
_TRANSFER = const(_HYSTERESIS + 1)
_OHMIC = const(_TRANSFER + 1)  # + branch, from 1 to 4: Rk
_DIFFUSION = const(_OHMIC + 5)  # of branches 2 to 4
_DROP = const(_DIFFUSION + 3)  # of the last `respond`; biased, as is the next
_SHIFT = const(_DROP + 1)
_MODEL_END = const(_SHIFT + 1)

# A *load* is six words of the state: I, each Ik, and `side`. All are Q10, plus _AT_REST.
_MEAN_LAG = const(3)  # the 131 s branch stands in for the mean current
_SLOWEST = const(4)
_SIDE = const(5)
_LOAD_WORDS = const(6)
_AT_REST = const(1 << 15)

_LAG_MS = const(256)  # the time constant of a branch is this << 3 * branch: 2 s, 16 s, 131 s and 17 min
_FIRST_NODE = const(-4096)
_LEAST_PLACE = const(-(1 << 14) - _FIRST_NODE)  # past its table the OCV goes on straight, this far
_MOST_PLACE = const((5 << 14) - _FIRST_NODE)
_LOWEST_FOUND = const(-2048)  # -3 %
_HIGHEST_FOUND = const(66_816)  # 102 %
_MOST = const(0xFFFF)


@micropython.viper
def look_up(s: ptr32, model: ptr16, soc: int, temperature_dc: int) -> object:
    """Interpolate the tables. They hold logarithms, which run nearly straight over temperature."""
    warmth = temperature_dc + 400
    warmth = 0 if warmth < 0 else 1279 if warmth > 1279 else warmth
    soc = 0 if soc < 0 else _MOST if soc > _MOST else soc
    place = soc >> 4 if soc < 1 << 14 else (soc >> 5) + 512  # nodes are twice as dense in the lowest quarter
    warmer, fuller = warmth & 127, place & 127
    at = (warmth >> 7) * _ROW + (place >> 7) * 7 + _TABLES
    cooler, emptier = 128 - warmer, 128 - fuller
    k = _HYSTERESIS
    while k < _DROP:
        if k < _DIFFUSION:
            log = (model[at] * emptier + model[at + 7] * fuller) * cooler
            log = (model[at + _ROW] * emptier + model[at + (_ROW + 7)] * fuller) * warmer + log >> 14
            at += 1
        else:
            at = (warmth >> 7) * 3 + k + (_SHIFTS - _DIFFUSION)
            log = model[at] * cooler + model[at + 3] * warmer >> 7
        part = log & 2047
        power = (((part * 11256 >> 11) + 21512) * part >> 11) + (1 << 15)  # 2^part as a parabola, Q15
        s[k] = (power >> 18 - (log >> 11)) + 1 >> 1
        k += 1


@micropython.viper
def ocv(model: ptr16, soc: int) -> int:
    soc -= _FIRST_NODE
    node = soc >> 9
    if node < 0:
        node, soc = 0, soc if soc > _LEAST_PLACE else _LEAST_PLACE
    elif node > _NODES - 2:
        node, soc = _NODES - 2, soc if soc < _MOST_PLACE else _MOST_PLACE
    low = model[node + _OCV]
    return ((model[node + (_OCV + 1)] - low) * (soc - (node << 9)) >> 8) + low * 2


@micropython.viper
def respond(s: ptr32, load: int, model: ptr16, soc: int, resistance: int) -> int:
    """The voltage under the load at `load`, with the values that `look_up` found."""
    rate = s[load] - _AT_REST
    transfer = rate * s[_TRANSFER] >> 10
    drop = (rate * s[_OHMIC] >> 10) + ((s[load + 1] - _AT_REST) * s[_OHMIC + 1] >> 10)
    rate = s[load + 2] - _AT_REST
    drop += rate * s[_OHMIC + 2] >> 10
    shift = rate * s[_DIFFUSION] >> 9
    rate = s[load + 3] - _AT_REST
    drop += rate * s[_OHMIC + 3] >> 10
    shift += rate * s[_DIFFUSION + 1] >> 9
    rate = s[load + 4] - _AT_REST
    drop += rate * s[_OHMIC + 4] >> 10
    shift += rate * s[_DIFFUSION + 2] >> 9

    size = transfer if transfer > 0 else 0 - transfer
    bent, bits = 0, model[_BEND_BITS]
    while size >> bits >= _BEND_NODES - 1:
        size >>= 1
        bent += model[_BEND_DOUBLING]
    node = size >> bits
    low = model[node + _BEND]
    bent += ((model[node + (_BEND + 1)] - low) * (size - (node << bits)) >> bits) + low
    drop = drop + bent if transfer > 0 else drop - bent

    drop = _MOST if drop > _MOST else -_MOST if drop < -_MOST else drop
    shift = _MOST if shift > _MOST else -_MOST if shift < -_MOST else shift
    s[_DROP] = drop + _BIAS
    s[_SHIFT] = shift + _BIAS
    soc += (shift * resistance >> 10) - _FIRST_NODE  # then `ocv`, written out: this is the hottest kernel
    node = soc >> 9
    if node < 0:
        node, soc = 0, soc if soc > _LEAST_PLACE else _LEAST_PLACE
    elif node > _NODES - 2:
        node, soc = _NODES - 2, soc if soc < _MOST_PLACE else _MOST_PLACE
    low = model[node + _OCV]
    rested = ((soc - (node << 9)) * (model[node + (_OCV + 1)] - low) >> 8) + low + low
    return ((s[load + _SIDE] - _AT_REST) * s[_HYSTERESIS] >> 10) + (drop * resistance >> 10) + rested


def soc_at(model: array, volts: int) -> int:
    """The SOC that has this OCV."""
    low, high = _LOWEST_FOUND, _HIGHEST_FOUND
    while high - low > 4:
        middle = (low + high) >> 1
        if ocv(model, middle) > volts:
            high = middle
        else:
            low = middle
    return low


def stored(model: array, soc: int) -> int:
    """The OCV's integral up to `soc`, as Q20 of the cell's energy. Only differences mean anything."""
    soc -= _FIRST_NODE
    soc = 0 if soc < 0 else soc if soc < (_NODES - 1) << 9 else ((_NODES - 1) << 9) - 1
    at = _STORED + (soc >> 9)
    return (model[at] << 5) + ((model[at + 1] - model[at]) * (soc & 511) >> 4)


def full_soc(model: array, temperature_dc: int) -> int:
    """Where a CC-CV charge ends. In the cold it stops short."""
    at, warmer = _FULL_SOCS + ((temperature_dc + 400) >> 7), (temperature_dc + 400) & 127
    return (model[at] * (128 - warmer) + model[at + 1] * warmer) >> 6

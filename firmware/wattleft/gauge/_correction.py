"""One turn of the observer for the open cell: how far the voltage is trusted, and what is shown afterwards.

The errors below are the model's, over all cells and tests tried; docs/accuracy.md says how they were chosen.
"""

from array import array

from wattleft._shim import const, micropython, ptr32
from wattleft.gauge._filter import correct, predict, widen
from wattleft.gauge._fixed import approach, root, times
from wattleft.gauge._model import look_up, ocv, respond
from wattleft.gauge._state import fill

# Constants of other modules. `make format` writes this block.
_TEMPERATURE_DC = const(110)
_CYCLES_CENTI = const(247)
_SOC = const(0)
_FADE = const(1)
_OFFSET = const(2)
_GROWTH = const(3)
_ERROR = const(4)
_SOC_SOC = const(5)
_FADE_SOC = const(6)
_FADE_FADE = const(7)
_OFFSET_OFFSET = const(10)
_GROWTH_FADE = const(12)
_GROWTH_GROWTH = const(14)
_ERROR_ERROR = const(19)
_FILTER_WORDS = const(20)
_ZERO = const(41)
_KEEP = const(44)
_WANDER = const(46)
_GAINED = const(50)
_CEILING = const(54)
_BY_SOC = const(58)
_BY_GROWTH = const(59)
_BY_ERROR = const(60)
_FILTER_END = const(79)
_WIDEST = const(1 << 28)
_ONE = const(1 << 28)
_LOAD = const(79)
_FIRST_NODE = const(-4096)
_MEAN_LAG = const(3)
_SLOWEST = const(4)
_HYSTERESIS = const(29)
_DROP = const(39)
_SHIFT = const(40)
_AT_REST = const(1 << 15)
_HIGHEST_FOUND = const(66816)
_FULL_SOC = const(124)
_SHOWN_SOC = const(20)
_DEVIATION = const(21)
_STRETCH = const(22)
_CAPACITY = const(23)
_RESISTANCE = const(24)
_WORST_RESISTANCE = const(25)
_MOVED = const(26)
_WAITED_MS = const(27)
_BIAS = const(1 << 29)

# Variances at a first boot, in _filter's counts. Capacity and resistance mostly age together.
_FADE_PRIOR = const(11_240 * 11_240)  # 8.6 %
_GROWTH_PRIOR = const(7_864 * 7_864)  # 24 %
_AGEING_PRIOR = const(11_240 * 6_684)  # a correlation of 0.85
_OFFSET_PRIOR = const(6_300 * 6_300)  # 0.003C
_ERROR_PRIOR = const(900 * 900)  # 3.5 mV
# What they grow by for each capacity's worth of charge, or with time.
_SOC_WANDER = const(164 * 164)  # 0.25 %
_FADE_WANDER = const(1_573 * 1_573)  # 1.2 %
_GROWTH_WANDER = const(220 * 220)  # 0.7 %
_OFFSET_WANDER_BITS = const(9)  # a count for each 2^9 ms: 0.0002C in a day
_SOC_LEAK_BITS = const(12)  # 0.2 % in a day, for self-discharge and balancing
_LOST_PER_MS = const(7)  # 1 % in a minute, while the voltage is far from what the model can explain

_SETTLED = const(8)  # 0.008C
_ERROR_MS = const(1_900_000)  # the model's error changes over this time, or over 7 % of SOC
_REST_ERROR = const(200)  # 0.8 mV
_NOISE = const(56)  # 3.5 mV
_NOISE_MS = const(1 << 15)  # readings closer together than this repeat each other's error
_DROP_NOISE = const(11)  # Q8 of the drop
_SOC_NOISE = const(112)  # Q16
_LEAST_DROP = const(48)  # 3 mV: less cannot show the resistance
_FULL_NOISE = const(328 * 328)  # 1 % of SOC, at the half slope that `correct` allows
_USED_CELL = const(400 * 400)  # added for each hundredth of a cycle, after the first discharge
_NEW_CELL = const(800 * 800)  # a cell that has not aged is within 0.6 % of its profile


def prepare_filter(s: array) -> None:
    """Give the filter its noises, and the open cell what is known of any before its first reading."""
    fill(s, _SOC, _FILTER_WORDS, _BIAS)
    fill(s, _ZERO, _FILTER_END - _ZERO, _BIAS)
    s[_WANDER + _SOC], s[_CEILING + _SOC] = _BIAS + _SOC_WANDER, _BIAS + _WIDEST
    s[_WANDER + _FADE], s[_WANDER + _GROWTH] = _BIAS + _FADE_WANDER, _BIAS + _GROWTH_WANDER
    s[_FADE_FADE] = s[_CEILING + _FADE] = _BIAS + _FADE_PRIOR
    s[_OFFSET_OFFSET] = s[_CEILING + _OFFSET] = _BIAS + _OFFSET_PRIOR
    s[_GROWTH_GROWTH] = s[_CEILING + _GROWTH] = _BIAS + _GROWTH_PRIOR
    s[_GROWTH_FADE] = _BIAS + _AGEING_PRIOR
    s[_SHOWN_SOC] = s[_MOVED] = _BIAS
    s[_DEVIATION] = 1 << 14
    s[_STRETCH] = s[_CAPACITY] = 1 << 13
    s[_RESISTANCE] = s[_WORST_RESISTANCE] = 1 << 10


@micropython.viper
def catch_up(state: object, counting: int) -> object:
    """Hand the filter what was counted since the cell's last turn. Only if `counting` can it show an offset."""
    s = ptr32(state)
    waited_ms, moved = s[_WAITED_MS], s[_MOVED] - _BIAS
    s[_WAITED_MS] = 0
    s[_MOVED] = _BIAS
    size = moved if moved > 0 else 0 - moved
    if size >> 4 < waited_ms >> 4:  # under 0.013C the current may be the sensor's own error
        size = 0
    time_ms = waited_ms
    if _AT_REST - _SETTLED < s[_LOAD + _SLOWEST] < _AT_REST + _SETTLED:
        time_ms >>= 8  # a cell at rest shows the same error day after day: that is one reading, not thousands
    keep = _ONE - int(approach(size // 10 + time_ms, _ERROR_MS))
    drift = -(waited_ms * 7 // 3) if counting else 0  # 7 / 3 = 2^28 / 32 / 3600000
    s[_GAINED + _SOC] = (waited_ms >> _SOC_LEAK_BITS) + _BIAS
    s[_GAINED + _OFFSET] = (waited_ms >> _OFFSET_WANDER_BITS) + _BIAS
    predict(state, moved, moved if size else 0, drift, keep)


@micropython.viper
def measure(state: object, model: object, volts: int, waited_ms: int) -> object:
    """Correct the cell by its voltage, after `catch_up`."""
    s = ptr32(state)
    soc = s[_SOC] - _BIAS >> 12
    resistance = (s[_GROWTH] - _BIAS >> 17) + 1024
    error = s[_ERROR] - _BIAS >> 16
    temperature_dc = s[_TEMPERATURE_DC] - _AT_REST
    look_up(state, model, soc, temperature_dc)
    miss = volts - error - int(respond(state, _LOAD, model, soc, resistance))
    drop, shift = s[_DROP] - _BIAS, s[_SHIFT] - _BIAS

    # On a plateau the slope right here says too little of an SOC that may be far off, so take a chord as well.
    soc += shift * resistance >> 10
    reach = int(root(s[_SOC_SOC] - _BIAS)) * 3 >> 1
    reach = 512 if reach < 512 else 13_000 if reach > 13_000 else reach
    low = soc - reach if soc - reach > _FIRST_NODE else _FIRST_NODE
    high = soc + reach if soc + reach < _HIGHEST_FOUND else _HIGHEST_FOUND
    slope = int(ocv(model, soc + 256)) - int(ocv(model, soc - 256)) << 7
    if high - low > 512:
        chord = (int(ocv(model, high)) - int(ocv(model, low)) << 12) // (high - low >> 4)
        if chord > slope:
            slope = chord
    if slope > 1 << 20:
        slope = 1 << 20

    cold = ((200 - temperature_dc) * 23 >> 6) + 16 if temperature_dc < 200 else 16  # Q4; it is 5.5 at 0 degC
    charging = int(s[_LOAD + _MEAN_LAG] > _AT_REST + 20)  # fits see little charging: twice the error
    at_rest, by_side = cold * _REST_ERROR >> 4 << charging, s[_HYSTERESIS] * 73 >> 4 << charging
    usual = at_rest * at_rest + (by_side * by_side if by_side < 14_000 else 14_000 * 14_000)
    keep = s[_KEEP] - _BIAS
    widen(state, _ERROR_ERROR, times(usual, _ONE - int(times(keep, keep))), _WIDEST)
    error *= error
    if error >> 2 > usual >> 6 and error > 160 * 160:  # over 4 deviations, and 10 mV
        widen(state, _SOC_SOC, waited_ms * _LOST_PER_MS, _WIDEST)

    size = drop if drop > 0 else 0 - drop
    by_growth = (((slope >> 6) * (shift >> 1) >> 9) + drop) * 2 if size >= _LEAST_DROP else 0
    by_drop = size * _DROP_NOISE * cold >> 12 << charging
    by_soc = (((shift if shift > 0 else 0 - shift) * 9 >> 5) + _SOC_NOISE) * (slope >> 6) >> 10 << charging
    # Choose the count of voltage so that the largest term just fits: knees and plateaus differ a thousandfold.
    largest = (by_growth if by_growth > 0 else 0 - by_growth) | slope | (by_drop | by_soc) << 3
    bits = 0
    while largest >> bits > 4095:
        bits += 1
    s[_BY_SOC] = (slope << 15 - bits) + _BIAS
    s[_BY_GROWTH] = (by_growth << 15 - bits) + _BIAS
    s[_BY_ERROR] = (1 << 27 >> bits) + _BIAS
    at_rest = _NOISE << 3 << charging >> bits
    by_drop = by_drop << 3 >> bits
    by_soc = by_soc << 3 >> bits
    noise = at_rest * at_rest + by_drop * by_drop + by_soc * by_soc
    if waited_ms < _NOISE_MS:
        noise = ((_NOISE_MS << 3) // (waited_ms if waited_ms > 4096 else 4096) >> 2) * noise >> 1
    correct(state, miss << 3 >> bits, noise)


def measure_full(s: ptr32) -> None:
    """Correct a cell that a charger holds at the top."""
    s[_BY_SOC] = _BIAS + (_ONE >> 1)
    s[_BY_GROWTH] = s[_BY_ERROR] = _BIAS
    correct(s, s[_FULL_SOC] - (s[_SOC] - _BIAS >> 12) >> 1, _FULL_NOISE)


@micropython.viper
def show(s: ptr32) -> object:
    """Bound what was learned, and publish it.

    The filter allows for any age, which makes its capacity restless on a new cell. So what is shown blends it with
    the answer for a new cell, by how well the evidence still fits one. That allowance ends over the first cycles.
    """
    if s[_FADE] < _BIAS - 70_000_000:  # 115 % of the capacity; _filter's own bound is 50 %
        s[_FADE] = _BIAS - 70_000_000
    if s[_GROWTH] < _BIAS - (1 << 26):  # half the resistance; likewise 5 times
        s[_GROWTH] = _BIAS - (1 << 26)
    fade, growth = s[_FADE] - _BIAS, s[_GROWTH] - _BIAS

    used = s[_CYCLES_CENTI] - 60
    used = 0 if used < 0 else 400 if used > 400 else used
    deviation = int(root(s[_FADE_FADE] - (_BIAS - _NEW_CELL) + used * _USED_CELL))
    score = (fade >> 4) // deviation  # Q8 deviations
    doubt = score >> 1 if score > 0 else (0 - score) >> 2  # a gain of capacity needs twice the proof
    soc, variance = s[_SOC] - _BIAS, s[_SOC_SOC] - _BIAS
    if doubt < 700:
        cube = (doubt * doubt >> 8) * doubt >> 8
        newness = (1 << 24) // ((cube * cube >> 4) + 4096)  # Q12 of 1 / (1 + doubt^6)
        pull = score * newness >> 8
        link = (s[_FADE_SOC] - _BIAS) // deviation
        soc -= link * pull
        variance -= (link * newness >> 12) * link
        fade -= (s[_FADE_FADE] - _BIAS) // deviation * pull
        growth -= (s[_GROWTH_FADE] - _BIAS) // deviation * pull
    s[_SHOWN_SOC] = (soc >> 12) + _BIAS
    s[_DEVIATION] = int(root(variance))
    stretch = (fade + 0x8000 >> 16) + 8192
    stretch = 7123 if stretch < 7123 else 16_300 if stretch > 16_300 else stretch
    s[_STRETCH] = stretch
    s[_CAPACITY] = ((stretch >> 1) + (1 << 26)) // stretch
    resistance = (growth >> 17) + 1024
    s[_RESISTANCE] = 512 if resistance < 512 else 5120 if resistance > 5120 else resistance
    s[_WORST_RESISTANCE] = (int(root(s[_GROWTH_GROWTH] - _BIAS)) >> 4) + s[_RESISTANCE]

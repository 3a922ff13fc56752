"""From the current sensor to counted charge, and to the lagged currents that drive the model.

A `fine` rate is C in Q24. `moved` charge is Q28 of the profile's capacity.
"""

from array import array

from wattleft._shim import const, micropython, ptr32
from wattleft.gauge._fixed import approach, ratio, times
from wattleft.gauge._state import fill

# Constants of other modules. `make format` writes this block.
_SERIES = const(103)
_TOTAL_MV = const(109)
_OFFSET_OFFSET = const(10)
_ONE = const(1 << 28)
_MEAN_LAG = const(3)
_SLOWEST = const(4)
_SIDE = const(5)
_LOAD_WORDS = const(6)
_LAG_MS = const(256)
_AT_REST = const(1 << 15)
_METER_BLOCK = const(79)
_CELLS = const(300)
_BIAS = const(1 << 29)

# State
_LOAD = const(_METER_BLOCK)  # the present one
_SENSOR_OFFSET = const(_LOAD + _LOAD_WORDS)  # fine, biased. Saved state has this and the next five words
_LAGS = const(_SENSOR_OFFSET)  # + branch, from 1 to 4; fine, biased
_FINE_SIDE = const(_LAGS + 5)  # Q24, biased
_SHARES = const(_FINE_SIDE)  # + branch: how far its lag goes in a step...
_SHARES_MS = const(_SHARES + 5)  # ...of this length
_REMAINDER = const(_SHARES_MS + 1)
_ISOLATED = const(_REMAINDER + 1)
_COUNTING = const(_ISOLATED + 1)  # not while isolated, or once an idle pack is found to draw nothing
_LOADED_MS = const(_COUNTING + 1)  # since a boot under load; 0 once that no longer matters
_QUIET_MS = const(_LOADED_MS + 1)  # how long hardly any current was read, or _STILL
_MEAN_VOLTS = const(_QUIET_MS + 1)  # of the quiet spell, Q8
_STILL_VOLTS = const(_MEAN_VOLTS + 1)  # when it was last looked at
_METER_END = const(_STILL_VOLTS + 1)

_FINE_MS = const(225_000)  # a fine rate times ms that moves one count of charge
_SIDE_END = const(1 << 24)
_MOST_OFFSET = const(503_316)  # 0.03C

_UNSEEN_MS = const(30_000)  # a load met at boot is taken to have flowed for this long already
_QUIET = const(125_829)  # 0.0075C
_QUIET_PEAK = const(335_544)  # 0.02C
_NOISE = const(25_166)  # 0.0015C
_STILL_MS = const(1_800_000)
_STILL_DRIFT = const(16)  # 1 mV
_STILL = const(1 << 29)  # the voltage held, so nothing flows


def prepare_meter(s: array) -> None:
    fill(s, _LOAD, _LOAD_WORDS, _AT_REST)
    fill(s, _SENSOR_OFFSET, 6, _BIAS)


def restart(s: array, loaded: bool) -> None:
    """Forget the past current. If `loaded`, it is guessed from the current that follows."""
    fill(s, _LAGS + 1, 4, _BIAS)
    s[_LOADED_MS] = loaded
    s[_SHARES_MS] = s[_QUIET_MS] = 0


@micropython.viper
def fine_rate(current_ma: int, capacity_mah: int) -> int:
    """Long division, a byte at a time."""
    rate = current_ma // capacity_mah
    current_ma -= rate * capacity_mah
    for _ in range(3):
        current_ma <<= 8
        digit = current_ma // capacity_mah
        current_ma -= digit * capacity_mah
        rate = (rate << 8) + digit
    return rate + 1 if current_ma * 2 >= capacity_mah else rate


def _set_shares(s: ptr32, dt_ms: int) -> None:
    loaded_ms = s[_LOADED_MS]
    for k in range(1, 5):
        s[_SHARES + k] = approach(dt_ms, _LAG_MS << 3 * k)
        if loaded_ms:  # each lag starts as the mean so far
            s[_SHARES + k] = max(s[_SHARES + k], ratio(dt_ms, loaded_ms + dt_ms + (_UNSEEN_MS if k > 2 else 0)))
    s[_SHARES_MS] = 0 if loaded_ms else dt_ms
    s[_LOADED_MS] = loaded_ms + dt_ms if 0 < loaded_ms < _LAG_MS << 3 * _SLOWEST else 0


@micropython.viper
def count(state: object, rate: int, dt_ms: int) -> int:
    """Take a step at the fine rate that was measured, and return the charge moved."""
    s = ptr32(state)
    if dt_ms != s[_SHARES_MS]:
        _set_shares(state, dt_ms)
    if s[_ISOLATED]:
        if -_MOST_OFFSET < rate < _MOST_OFFSET:
            s[_SENSOR_OFFSET] = int(times(rate + _BIAS - s[_SENSOR_OFFSET], s[_SHARES + 2])) + s[_SENSOR_OFFSET]
        rate = 0
    else:
        rate -= s[_SENSOR_OFFSET] - _BIAS

    whole = rate // _FINE_MS
    part, long_ms = rate - whole * _FINE_MS, dt_ms >> 11
    if long_ms and (whole if whole > 0 else 0 - whole) * (dt_ms >> 3) > _ONE >> 3:
        moved = _ONE if rate > 0 else -_ONE
    else:
        moved, rest = whole * dt_ms, (dt_ms & 2047) * part + s[_REMAINDER]
        if long_ms:
            moved += part * long_ms // _FINE_MS << 11
            rest += part * long_ms % _FINE_MS << 11
        moved += rest // _FINE_MS
        moved = _ONE if moved > _ONE else -_ONE if moved < -_ONE else moved
        s[_REMAINDER] = rest % _FINE_MS

    s[_LOAD] = (rate + 8192 >> 14) + _AT_REST
    k = 1
    while k < 5:
        lag = s[k + _LAGS] - _BIAS
        step = int(times(rate - lag, s[k + _SHARES]))
        if step == 0 and rate != lag:  # too small to round to a count, and it must still arrive
            step = 1 if rate > lag else -1
        lag += step
        s[k + _LAGS] = lag + _BIAS
        s[k + _LOAD] = (lag + 8192 >> 14) + _AT_REST
        k += 1
    side = s[_FINE_SIDE] - _BIAS + moved * 2  # 1/16 of the capacity crosses from one branch to the other
    side = _SIDE_END if side > _SIDE_END else -_SIDE_END if side < -_SIDE_END else side
    s[_FINE_SIDE] = side + _BIAS
    s[_LOAD + _SIDE] = (side >> 14) + _AT_REST

    if s[_ISOLATED] or (s[_QUIET_MS] == _STILL and _BIAS - _NOISE < s[_LAGS + _MEAN_LAG] < _BIAS + _NOISE):
        moved = s[_COUNTING] = 0
    else:
        s[_COUNTING] = 1
    return moved


@micropython.viper
def correct_offset(s: ptr32, change: int) -> object:
    offset = s[_SENSOR_OFFSET] - _BIAS + change
    offset = _MOST_OFFSET if offset > _MOST_OFFSET else -_MOST_OFFSET if offset < -_MOST_OFFSET else offset
    s[_SENSOR_OFFSET] = offset + _BIAS


def watch_idle(s: ptr32, dt_ms: int) -> None:
    """Take a step in which hardly any current was read. If the voltage holds for 30 min, that current is offset."""
    volts = (s[_TOTAL_MV] << 4) // s[_SERIES]
    if s[_QUIET_MS] == 0:
        s[_MEAN_VOLTS], s[_STILL_VOLTS] = volts << 8, volts
    s[_MEAN_VOLTS] += times((volts << 8) - s[_MEAN_VOLTS], s[_SHARES + _MEAN_LAG])
    s[_QUIET_MS] += dt_ms
    if s[_QUIET_MS] >= _STILL_MS:
        _judge_idle(s)


def _judge_idle(s: array) -> None:
    error = s[_LAGS + _MEAN_LAG] - _BIAS
    drift = (s[_MEAN_VOLTS] >> 8) - s[_STILL_VOLTS]
    s[_STILL_VOLTS] += drift
    s[_QUIET_MS] = 1
    if abs(drift) <= _STILL_DRIFT and abs(s[_SENSOR_OFFSET] - _BIAS + error) < _QUIET:
        s[_QUIET_MS] = _STILL
        counts = min(abs(error) >> 4, 1 << 14)
        if counts * counts <= s[_CELLS + _OFFSET_OFFSET] - _BIAS:  # unless it is known better: within 2 deviations
            correct_offset(s, error)

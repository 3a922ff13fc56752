"""The SOC observer of a pack: whose turn it is to be corrected, and when the pack is full."""

from array import array

from wattleft._shim import const, micropython, ptr16, ptr32
from wattleft.gauge._correction import catch_up, measure, measure_full, prepare_filter, show
from wattleft.gauge._filter import forget
from wattleft.gauge._fixed import clamp
from wattleft.gauge._meter import correct_offset
from wattleft.gauge._model import full_soc, ocv
from wattleft.gauge._pack import close_cell
from wattleft.gauge._state import copy
from wattleft.gauge._waking import settle

# Constants of other modules. `make format` writes this block.
_SERIES = const(103)
_V_MAX_MV = const(106)
_HIGHEST_MV = const(108)
_TEMPERATURE_DC = const(110)
_SOC = const(0)
_OFFSET = const(2)
_OFFSET_OFFSET = const(10)
_LOAD = const(79)
_ISOLATED = const(97)
_COUNTING = const(98)
_MEAN_LAG = const(3)
_AT_REST = const(1 << 15)
_SHOWN_SOC = const(20)
_WAITED_MS = const(27)
_CELL_WORDS = const(29)
_OBSERVER_BLOCK = const(124)
_CELLS = const(300)
_BIAS = const(1 << 29)

# State
_FULL_SOC = const(_OBSERVER_BLOCK)  # at which the last charge ended
_IS_FULL = const(_FULL_SOC + 1)
_TOP_MV = const(_IS_FULL + 1)  # over this, a charger is holding the cell
_HELD_MS = const(_TOP_MV + 1)
_NEXT_CELL = const(_HELD_MS + 1)
_SETTLING_MS = const(_NEXT_CELL + 1)  # left, after a boot under load
_KNOWN = const(_SETTLING_MS + 1)  # whether the cells have an SOC from before this boot...
_RESUMING = const(_KNOWN + 1)  # ...and the lags of the current too
_FULL_KNOWN = const(_RESUMING + 1)
_OBSERVER_END = const(_FULL_KNOWN + 1)

_EVERY_MS = const(4096)  # a cell is corrected no more often than this...
_ROUND_MS = const(16_000)  # ...and at least about this often
_LOW_SOC = const(9830)  # 15 %
_TOP_SOC = const(60_948)  # 93 %
_BRIM_SOC = const(65_208)  # 99.5 %
_GENTLE = const(307)  # 0.3C
_HOLD_MS = const(60_000)
_TAPER = const(72)  # 0.07C
_SNAPPED = const(80 * 80)  # the variance of an SOC that is known to be full
_ZEROED = const(400 * 400)  # 0.0002C: of the offset, measured with the switches open


def prepare_observer(s: array, model: array) -> None:
    s[_FULL_SOC] = 1 << 16
    s[_TOP_MV] = min(s[_V_MAX_MV] - 20, (ocv(model, _BRIM_SOC) >> 4) + 40)
    prepare_filter(s)
    for cell in range(s[_SERIES]):
        close_cell(s, cell)


@micropython.viper
def observe(state: object, model: object, cell_mv: ptr32, dt_ms: int) -> object:
    """Correct the cells whose turn it is: one of every 16 in each second, so that no step is slow."""
    s = ptr32(state)
    if s[_HIGHEST_MV] > s[_TOP_MV] or s[_HELD_MS]:
        _watch_top(state, model, dt_ms)
    turns = s[_SERIES] if dt_ms >= _ROUND_MS else (s[_SERIES] * dt_ms + (_ROUND_MS - 1)) // _ROUND_MS
    while turns:
        cell = s[_NEXT_CELL]
        at = cell * _CELL_WORDS + _CELLS
        if s[at + _WAITED_MS] < _EVERY_MS:
            break
        copy(state, 0, at, _CELL_WORDS)
        if s[_SETTLING_MS]:
            settle(state, model, cell_mv[cell] << 4)
        else:
            _take_turn(state, model, cell_mv[cell])
        copy(state, at, 0, _CELL_WORDS)
        s[_NEXT_CELL] = cell + 1 if cell + 1 < s[_SERIES] else 0
        turns -= 1
    s[_SETTLING_MS] = s[_SETTLING_MS] - dt_ms if s[_SETTLING_MS] > dt_ms else 0


def _watch_top(s: ptr32, model: ptr16, dt_ms: int) -> None:
    held = -10 < s[_LOAD + _MEAN_LAG] - _AT_REST < _TAPER and s[_LOAD + 2] < _AT_REST + 2 * _TAPER
    held = held and s[_HIGHEST_MV] > s[_TOP_MV]  # a charger may hover about the top: spells below count down
    s[_HELD_MS] = clamp(s[_HELD_MS] + (dt_ms if held else -dt_ms >> 2), 0, 2 * _HOLD_MS)
    if held and s[_HELD_MS] >= _HOLD_MS and not s[_IS_FULL]:
        s[_FULL_SOC] = full_soc(model, s[_TEMPERATURE_DC] - _AT_REST)
        s[_IS_FULL] = 1
    elif s[_HELD_MS] == 0 or s[_LOAD + 2] < _AT_REST - 20:
        s[_HELD_MS] = s[_IS_FULL] = 0


@micropython.viper
def _take_turn(state: object, model: object, mv: int) -> object:
    s = ptr32(state)
    waited_ms, high = s[_WAITED_MS], mv > s[_TOP_MV]
    # Near the ends and under heavy currents, an old cell strays from the model as if by an offset.
    middling = _BIAS + _LOW_SOC < s[_SHOWN_SOC] < _BIAS + _TOP_SOC and mv <= s[_TOP_MV]
    gentle = _AT_REST - _GENTLE < s[_LOAD + _MEAN_LAG] < _AT_REST + _GENTLE
    catch_up(state, s[_COUNTING] if middling and gentle else 0)
    if s[_ISOLATED] and s[_OFFSET_OFFSET] > _BIAS + _ZEROED:
        variance = s[_OFFSET_OFFSET] - _BIAS >> 1
        forget(state, _OFFSET, variance if variance > _ZEROED else _ZEROED)
    if high and s[_IS_FULL]:
        measure_full(state)
        forget(state, _SOC, _SNAPPED)
    measure(state, model, mv << 4, waited_ms)
    if high and s[_IS_FULL]:  # arriving at full teaches the capacity; what trickles in afterwards teaches nothing
        s[_SOC] = (s[_FULL_SOC] << 12) + _BIAS
        forget(state, _SOC, _SNAPPED)
    correct_offset(state, (s[_OFFSET] - _BIAS) // s[_SERIES] + 256 >> 9)
    s[_OFFSET] = _BIAS
    show(state)

"""The gauge's whole state is one array of 32-bit words. Each module owns a block of it, and names the words there.

A viper kernel reaches a word in one instruction, where an attribute or an argument costs some fifty. Its habits:

- `s` is the state. A kernel that hands it on takes it as the object `state` too: a pointer, boxed for the call, is no
  small integer on a chip whose RAM lies high.
- A 64-bit host loads words without their sign. So a word that can be negative has _BIAS added, or _AT_REST.
- `-> None` is refused, so a kernel with no result says `-> object`.
- It spells out `s[k] = s[k] + x`, which takes a third of the instructions of `+=`.
- It writes `0 - x`: before MicroPython 1.29, `-x` could negate `x` itself.
"""

from array import array

from wattleft._shim import TYPE_CHECKING, const, micropython, ptr32

if TYPE_CHECKING:
    from typing import Any

# Constants of other modules. `make format` writes this block.
_SERIES = const(103)
_CAPACITY_MAH = const(104)
_V_MIN_MV = const(105)
_V_MAX_MV = const(106)
_READINGS_END = const(111)
_ENERGY_END = const(249)
_FILTER_END = const(79)
_GAUGE_END = const(300)
_LIMITER_END = const(165)
_LOAD_END = const(238)
_METER_END = const(103)
_MODEL_END = const(41)
_OBSERVER_END = const(133)
_CELL_WORDS = const(29)
_PACK_END = const(124)
_WALK_END = const(203)
_WINDOW_END = const(298)

_BIAS = const(1 << 29)

# The cell being worked on comes first, so that `s[_SOC]` is its word and `s[at + _SOC]` that of the cell at `at`.
_MODEL_BLOCK = const(_CELL_WORDS)
_FILTER_BLOCK = const(_MODEL_END)
_METER_BLOCK = const(_FILTER_END)
_READINGS_BLOCK = const(_METER_END)
_PACK_BLOCK = const(_READINGS_END)
_OBSERVER_BLOCK = const(_PACK_END)
_LIMITER_BLOCK = const(_OBSERVER_END)
_WALK_BLOCK = const(_LIMITER_END)
_LOAD_BLOCK = const(_WALK_END)
_ENERGY_BLOCK = const(_LOAD_END)
_WINDOW_BLOCK = const(_ENERGY_END)
_GAUGE_BLOCK = const(_WINDOW_END)
_CELLS = const(_GAUGE_END)  # then _CELL_WORDS for each series cell


def new_state(cell: "Any", series: int, parallel: int, words: int) -> array:
    """The first `words` of a state, all 0 but for what describes the pack."""
    s = array("i", bytes(4 * words))
    s[_SERIES], s[_CAPACITY_MAH] = series, cell.CAPACITY_MAH * parallel
    s[_V_MIN_MV], s[_V_MAX_MV] = cell.V_MIN_MV, cell.V_MAX_MV
    return s


@micropython.viper
def copy(s: ptr32, to: int, source: int, words: int) -> object:
    end = to + words
    while to < end:
        s[to] = s[source]
        to += 1
        source += 1


def fill(s: array, at: int, words: int, value: int) -> None:
    s[at] = value
    copy(s, at + 1, at, words - 1)

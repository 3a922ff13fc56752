"""What is shown of each series cell, and what the cells make together.

SOC is Q16. So is a `charge`, of the profile's capacity. Ratios to the profile's capacity are Q13.
"""

from array import array

from wattleft._shim import const, micropython, ptr32
from wattleft.gauge._fixed import ratio
from wattleft.gauge._state import copy

# Constants of other modules. `make format` writes this block.
_SERIES = const(103)
_FILTER_WORDS = const(20)
_ONE = const(1 << 28)
_LARGE = const(1 << 29)
_FULL_SOC = const(124)
_PACK_BLOCK = const(111)
_CELLS = const(300)
_BIAS = const(1 << 29)
_CUTOFF = const(165)

# A cell's words after the filter's: as of its last correction, and then what was counted since
_SHOWN_SOC = const(_FILTER_WORDS)  # biased
_DEVIATION = const(_SHOWN_SOC + 1)
_STRETCH = const(_DEVIATION + 1)  # the profile's capacity over the cell's
_CAPACITY = const(_STRETCH + 1)
_RESISTANCE = const(_CAPACITY + 1)  # Q10
_WORST_RESISTANCE = const(_RESISTANCE + 1)  # allowing for what is not yet known of it
_MOVED = const(_WORST_RESISTANCE + 1)  # Q28, biased
_WAITED_MS = const(_MOVED + 1)
_MEAN_OCV = const(_WAITED_MS + 1)  # while settling after a boot; 0 for a cell that kept its SOC
_CELL_WORDS = const(_MEAN_OCV + 1)

# State
_WEAKEST = const(_PACK_BLOCK)  # the first word of the cell that ends the discharge
_WEAKEST_SOC = const(_WEAKEST + 1)  # biased
_FULLEST = const(_WEAKEST_SOC + 1)  # likewise for the charge
_FULLEST_SOC = const(_FULLEST + 1)
_MOST_WORST_RESISTANCE = const(_FULLEST_SOC + 1)
_AVAILABLE_SOC = const(_MOST_WORST_RESISTANCE + 1)  # Q14, between the cut-off and full: the SOE map's input
# No kernel reads the rest, so they need no bias.
_CHARGE = const(_AVAILABLE_SOC + 1)  # in the emptiest cell
_AVAILABLE = const(_CHARGE + 1)  # before the weakest reaches the cut-off
_ROOM = const(_AVAILABLE + 1)  # before the fullest is full
_MEAN_SOC = const(_ROOM + 1)
_MEAN_CAPACITY = const(_MEAN_SOC + 1)
_LEAST_CAPACITY = const(_MEAN_CAPACITY + 1)
_MOST_RESISTANCE = const(_LEAST_CAPACITY + 1)
_PACK_END = const(_MOST_RESISTANCE + 1)

_LOWEST_SOC = const(-3277)
_HIGHEST_SOC = const(66846)


def open_cell(s: array, cell: int) -> None:
    """Copy a cell to the start of the state, where the observer works."""
    copy(s, 0, _CELLS + cell * _CELL_WORDS, _CELL_WORDS)


def close_cell(s: array, cell: int) -> None:
    copy(s, _CELLS + cell * _CELL_WORDS, 0, _CELL_WORDS)


@micropython.viper
def survey(s: ptr32, moved: int, dt_ms: int) -> object:
    """Count a step into every cell, and find those that end the discharge and the charge."""
    cutoff, full = s[_CUTOFF] - _BIAS, s[_FULL_SOC]
    charge = available = room = least_capacity = _LARGE
    total_soc = total_capacity = most_resistance = worst = 0
    at, end = _CELLS, s[_SERIES] * _CELL_WORDS + _CELLS
    while at < end:
        since = s[at + _MOVED] - _BIAS + moved
        since = _ONE if since > _ONE else -_ONE if since < -_ONE else since
        s[at + _MOVED] = since + _BIAS
        s[at + _WAITED_MS] = s[at + _WAITED_MS] + dt_ms
        soc = ((since >> 12) * s[at + _STRETCH] >> 13) + s[at + _SHOWN_SOC] - _BIAS
        soc = _LOWEST_SOC if soc < _LOWEST_SOC else _HIGHEST_SOC if soc > _HIGHEST_SOC else soc
        capacity = s[at + _CAPACITY]
        if soc * capacity >> 13 < charge:
            charge = soc * capacity >> 13
        if (soc - cutoff) * capacity >> 13 < available:
            available = (soc - cutoff) * capacity >> 13
            s[_WEAKEST] = at
            s[_WEAKEST_SOC] = soc + _BIAS
        if (full - soc) * capacity >> 13 < room:
            room = (full - soc) * capacity >> 13
            s[_FULLEST] = at
            s[_FULLEST_SOC] = soc + _BIAS
        if capacity < least_capacity:
            least_capacity = capacity
        if s[at + _RESISTANCE] > most_resistance:
            most_resistance = s[at + _RESISTANCE]
        if s[at + _WORST_RESISTANCE] > worst:
            worst = s[at + _WORST_RESISTANCE]
        total_soc += soc
        total_capacity += capacity
        at += _CELL_WORDS
    s[_CHARGE] = charge
    s[_AVAILABLE] = available
    s[_ROOM] = room
    s[_MEAN_SOC] = total_soc // s[_SERIES]
    s[_MEAN_CAPACITY] = total_capacity // s[_SERIES]
    s[_LEAST_CAPACITY] = least_capacity
    s[_MOST_RESISTANCE] = most_resistance
    s[_MOST_WORST_RESISTANCE] = worst
    s[_AVAILABLE_SOC] = int(ratio(available, available + room)) >> 14 if available > 0 else 0


def soc_of(s: array, at: int) -> int:
    """Of the cell whose first word is `at`."""
    return s[at + _SHOWN_SOC] - _BIAS + ((s[at + _MOVED] - _BIAS >> 12) * s[at + _STRETCH] >> 13)

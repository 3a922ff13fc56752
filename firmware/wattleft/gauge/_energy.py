"""From the cells' SOC to energy: the SOE map, stored, usable and maximum energy.

An `energy` is Q20 of the profile's, for the average cell of the pack.
"""

from array import array

from wattleft._shim import TYPE_CHECKING, const, micropython, ptr32
from wattleft.gauge._fixed import clamp, ratio, scaled, times
from wattleft.gauge._load import gather
from wattleft.gauge._model import stored
from wattleft.gauge._window import integrate

if TYPE_CHECKING:
    from typing import Any

# Constants of other modules. `make format` writes this block.
_SERIES = const(103)
_V_MIN_MV = const(105)
_LOWEST_MV = const(107)
_TOTAL_MV = const(109)
_ONE = const(1 << 28)
_LARGE = const(1 << 29)
_STATED = const(224)
_VARIES = const(225)
_IS_FULL = const(125)
_AVAILABLE_SOC = const(116)
_AVAILABLE = const(118)
_ROOM = const(119)
_MEAN_SOC = const(120)
_MEAN_CAPACITY = const(121)
_ENERGY_BLOCK = const(238)
_BIAS = const(1 << 29)
_CUTOFF = const(165)
_MEAN_LOSS = const(166)
_LAST_LOSS = const(167)
_LEVEL = const(249)
_SEEN = const(250)
_DRAWING_MS = const(251)
_LEAST_LEVEL = const(1 << 24)
_NOMINAL_LEVEL = const(1 << 26)
_MOST_LEVEL = const(1 << 27)

# State
_MAP_A = const(_ENERGY_BLOCK)  # Q14, biased, for SOC and SOE from 0 to 1
_MAP_B = const(_MAP_A + 1)
_MAP_C = const(_MAP_B + 1)
_NOMINAL_MV = const(_MAP_C + 1)
_TRIM = const(_NOMINAL_MV + 1)  # Q14: what whole discharges delivered, over what the window said halfway through them
_FROM_FULL = const(_TRIM + 1)  # whether this discharge began at full
_DRAWN = const(_FROM_FULL + 1)  # Q26, since then
_FORETOLD = const(_DRAWN + 1)
_CRUMBS = const(_FORETOLD + 1)  # energy is reckoned in coarser charge; the rest waits here
_CYCLES_CENTI = const(_CRUMBS + 1)
_FLOWED = const(_CYCLES_CENTI + 1)  # toward the next of those
_ENERGY_END = const(_FLOWED + 1)

_UNITY = const(1 << 14)
_CENTI_CYCLE_BITS = const(17)  # of quanta times 100
_KNEE = const(4096)  # over this much SOC the loss averages 10/16 of its last rise
_CUTOFF_MV = const(30)
_MOST_TRIM = const(1638)  # 10 %: past this, the discharge was not like the last


def prepare_energy(s: array, cell: "Any") -> None:
    for k in range(3):
        s[_MAP_A + k] = cell._SOE_MAP[k] + _BIAS
    s[_NOMINAL_MV], s[_TRIM], s[_LEVEL] = cell._NOMINAL_MV, _UNITY, _NOMINAL_LEVEL


@micropython.viper
def account(state: object, moved: int, dt_ms: int) -> object:
    """Book a step's charge as cycles, as energy, and as part of the load."""
    s = ptr32(state)
    moved += s[_CRUMBS]
    quanta = moved >> 12
    s[_CRUMBS] = moved & 4095
    flowed = (quanta if quanta > 0 else 0 - quanta) * 100 + s[_FLOWED]
    s[_FLOWED] = flowed & (1 << _CENTI_CYCLE_BITS) - 1
    if s[_CYCLES_CENTI] < _LARGE:
        s[_CYCLES_CENTI] = (flowed >> _CENTI_CYCLE_BITS) + s[_CYCLES_CENTI]

    mean_mv = s[_TOTAL_MV] // s[_SERIES]
    energy = ((mean_mv << 12) // s[_NOMINAL_MV] if mean_mv < s[_NOMINAL_MV] * 2 else 8191) * (0 - quanta) >> 2
    slope = ((s[_MAP_A] - _BIAS) * s[_AVAILABLE_SOC] >> 15) + (s[_MAP_B] - _BIAS >> 2)
    integrate(state, energy, slope * (0 - quanta) >> 2, dt_ms)
    if gather(state, quanta, dt_ms):
        interrupt(state)
    if s[_FROM_FULL]:
        energy += s[_DRAWN]
        s[_DRAWN] = 0 if energy < 0 else _ONE if energy > _ONE else energy
        if s[_AVAILABLE_SOC] < _UNITY >> 1 and (s[_FORETOLD] == 0 or s[_LOWEST_MV] < s[_V_MIN_MV] + _CUTOFF_MV):
            _learn_trim(state)
    if s[_IS_FULL]:
        s[_FROM_FULL] = 1
        s[_DRAWN] = s[_FORETOLD] = 0


def interrupt(s: ptr32) -> None:
    """What follows is another discharge."""
    s[_SEEN] = s[_DRAWING_MS] = s[_FROM_FULL] = 0


def _learn_trim(s: ptr32) -> None:
    """A discharge from full to cut-off is the one window whose change of SOE is known exactly."""
    if not s[_FORETOLD]:  # halfway
        s[_FORETOLD] = max(_untrimmed(s), 1)
        return
    found = scaled(s[_DRAWN] >> 6, _UNITY, s[_FORETOLD])
    if abs(found - _UNITY) < _MOST_TRIM and not (s[_VARIES] or s[_STATED]):  # peaks are luck
        s[_TRIM] += (found - s[_TRIM]) * 13 >> 4
    s[_FROM_FULL] = 0


def soe(s: array) -> int:
    """Q14."""
    soc = s[_AVAILABLE_SOC]
    return ((((s[_MAP_A] - _BIAS) * soc >> 14) + (s[_MAP_B] - _BIAS)) * soc >> 14) + (s[_MAP_C] - _BIAS)


def between(s: array, model: array, above: int, below: int) -> int:
    """What the average cell gives up at its OCV, from a charge `above` the present one to one `below` it."""
    capacity = s[_MEAN_CAPACITY]
    above = stored(model, s[_MEAN_SOC] + (above << 13) // capacity)
    below = stored(model, s[_MEAN_SOC] - (below << 13) // capacity)
    return times(above - below << 1, capacity << 14)


def _lost(s: array, charge: int) -> int:
    """The loss soars at the knee. Only the weakest cell gets there: the average one stops `short` of it."""
    short = s[_MEAN_SOC] - (s[_AVAILABLE] << 13) // s[_MEAN_CAPACITY] - (s[_CUTOFF] - _BIAS)
    short = clamp(short, 0, charge if charge < _KNEE else _KNEE)
    nominal = s[_NOMINAL_MV] << 4
    spared = times(short * 10, ratio(s[_LAST_LOSS] - s[_MEAN_LOSS], nominal)) if short else 0
    return times(charge << 4, ratio(s[_MEAN_LOSS], nominal)) - spared


def _delivered(s: array, model: array, above: int) -> int:
    """What the terminals give, from a charge `above` the present one down to the cut-off."""
    energy = between(s, model, above, s[_AVAILABLE]) - _lost(s, max(s[_AVAILABLE] + above, 0))
    return energy if energy > 0 else 0


def usable(s: array, model: array) -> int:
    return _delivered(s, model, 0) if s[_AVAILABLE] > 0 else 0


def seed_window(s: array, model: array) -> None:
    """Until the window has seen this discharge, it holds the model's answer."""
    span = s[_AVAILABLE] + s[_ROOM]
    if span > 0 and not s[_SEEN]:
        s[_LEVEL] = clamp(scaled(_delivered(s, model, s[_ROOM]), 1 << 22, span), _LEAST_LEVEL, _MOST_LEVEL)


def _untrimmed(s: array) -> int:
    return times(max(s[_AVAILABLE] + s[_ROOM], 0) << 6, s[_LEVEL])


def maximum(s: array, model: array) -> int:
    most = _delivered(s, model, s[_ROOM]) if s[_STATED] else times(_untrimmed(s) << 1, s[_TRIM] << 13)
    return max(most, usable(s, model))

"""Where the cells' SOC comes from after a boot or a sleep, when the past current was not seen."""

from array import array

from wattleft._shim import const, ptr16, ptr32
from wattleft.gauge._correction import catch_up, show
from wattleft.gauge._filter import forget, widen
from wattleft.gauge._fixed import clamp
from wattleft.gauge._meter import count, restart
from wattleft.gauge._model import full_soc, look_up, ocv, respond, soc_at
from wattleft.gauge._pack import close_cell, open_cell, soc_of

# Constants of other modules. `make format` writes this block.
_SERIES = const(103)
_TOTAL_MV = const(109)
_TEMPERATURE_DC = const(110)
_ERROR_PRIOR = const(810000)
_FADE_PRIOR = const(126337600)
_SOC = const(0)
_ERROR = const(4)
_SOC_SOC = const(5)
_FADE_FADE = const(7)
_WIDEST = const(1 << 28)
_LOAD = const(79)
_SENSOR_OFFSET = const(85)
_FINE_SIDE = const(90)
_ISOLATED = const(97)
_COUNTING = const(98)
_SIDE_END = const(1 << 24)
_LOWEST_FOUND = const(-2048)
_MEAN_LAG = const(3)
_SIDE = const(5)
_HYSTERESIS = const(29)
_OHMIC = const(31)
_DROP = const(39)
_SHIFT = const(40)
_AT_REST = const(1 << 15)
_HIGHEST_FOUND = const(66816)
_FULL_SOC = const(124)
_IS_FULL = const(125)
_HELD_MS = const(127)
_SETTLING_MS = const(129)
_KNOWN = const(130)
_RESUMING = const(131)
_FULL_KNOWN = const(132)
_EVERY_MS = const(1 << 12)
_SNAPPED = const(6400)
_TOP_SOC = const(60948)
_DEVIATION = const(21)
_RESISTANCE = const(24)
_MOVED = const(26)
_WAITED_MS = const(27)
_MEAN_OCV = const(28)
_BIAS = const(1 << 29)

_LOADED = const(838_861)  # 0.05C, fine
_SETTLE_MS = const(400_000)  # after a boot under load, until the lags of the current are known
_MEAN_MS = const(100_000)
_BAND = const(240)  # 15 mV: how far the OCV may be from what is inferred at a boot
_NEAR_FULL = const(1114)  # 1.7 %
_SOC_20 = const(13_107)
_SOC_60 = const(39_322)
_SOC_75 = const(49_152)
_SOC_97 = const(63_570)

_TOLD = const(3277 * 3277)  # the variance of an SOC that the caller gave: 5 %
_SLEPT_SOC = const(655 * 655)  # 1 % each, for a time that was not seen
_SLEPT_FADE = const(1311 * 1311)


def tell_soc(s: array, soc: int) -> None:
    """Start every cell at the SOC that the caller gave."""
    for cell in range(s[_SERIES]):
        open_cell(s, cell)
        _place(s, soc, _TOLD)
        close_cell(s, cell)
    s[_KNOWN] = 1


def wake(s: array, model: array, cell_mv: array, measured: int) -> None:
    """An SOC from before stays if the voltage allows it."""
    if s[_RESUMING]:  # the saved lags are right after a quick reset, and have died away by the end of the wait
        count(s, measured, 1)
        at_top, s[_SETTLING_MS], s[_RESUMING] = False, _SETTLE_MS, 0
    else:
        at_top = _guess_the_past(s, model, measured)
    s[_HELD_MS] = s[_IS_FULL] = 0
    for cell in range(s[_SERIES]):
        open_cell(s, cell)
        s[_MEAN_OCV] = 0
        if s[_KNOWN] and _is_possible(s, model, cell_mv[cell] << 4):
            _keep(s)
        else:
            _place_anew(s, model, cell_mv[cell] << 4, at_top)
        close_cell(s, cell)
    s[_KNOWN] = 1


def settle(s: ptr32, model: ptr16, volts: int) -> None:
    """The open cell's turn while the lags are still guesses: its SOC comes from the mean of the inferred OCV."""
    waited_ms = s[_WAITED_MS]
    catch_up(s, s[_COUNTING])
    show(s)
    if s[_MEAN_OCV]:
        over_ms = min(_SETTLE_MS - s[_SETTLING_MS] + waited_ms, _MEAN_MS)
        miss = _inferred_ocv(s, model, volts, soc_of(s, 0)) - s[_MEAN_OCV]
        s[_MEAN_OCV] += miss * (min(waited_ms, over_ms) >> 6) // (over_ms >> 6)
        since = (s[_LOAD + _MEAN_LAG] - _AT_REST) * (over_ms >> 7) // 540  # the mean is that much behind
        _place_by(s, model, s[_MEAN_OCV], since)


def _guess_the_past(s: array, model: array, measured: int) -> bool:
    """Set the lags and the hysteresis. Returns whether the pack is near the top."""
    rate = 0 if s[_ISOLATED] else measured - (s[_SENSOR_OFFSET] - _BIAS)
    restart(s, False)
    count(s, measured, 1)
    look_up(s, model, _SOC_97, s[_TEMPERATURE_DC] - _AT_REST)
    top = respond(s, _LOAD, model, _TOP_SOC, 1024) - _hysteresis(s) + s[_HYSTERESIS]
    # So near the top, there was no room for an earlier discharge.
    at_top = rate < 6 * _LOADED and s[_TOTAL_MV] // s[_SERIES] << 4 > max(top, ocv(model, _SOC_60))
    loaded = abs(rate) > _LOADED and not at_top
    if at_top or not s[_KNOWN]:
        s[_FINE_SIDE] = _BIAS + (_SIDE_END if at_top else -_SIDE_END if loaded and rate < 0 else 0)
    if not s[_FULL_KNOWN]:
        s[_FULL_KNOWN], s[_FULL_SOC] = 1, full_soc(model, s[_TEMPERATURE_DC] - _AT_REST)
    restart(s, loaded)
    count(s, measured, 1)
    s[_SETTLING_MS] = _SETTLE_MS if loaded else 0
    return at_top


def _hysteresis(s: array) -> int:
    return (s[_LOAD + _SIDE] - _AT_REST) * s[_HYSTERESIS] >> 10


def _inferred_ocv(s: array, model: array, volts: int, soc: int) -> int:
    if s[_SETTLING_MS]:  # resistance soars at both ends, and would drag a rough SOC further out
        soc = clamp(soc, _SOC_20, _SOC_75)
    look_up(s, model, soc, s[_TEMPERATURE_DC] - _AT_REST)
    respond(s, _LOAD, model, soc, 1024)
    return volts - ((s[_DROP] - _BIAS) * s[_RESISTANCE] >> 10) - _hysteresis(s)


def _is_possible(s: array, model: array, volts: int) -> bool:
    soc = soc_of(s, 0)
    rested = _inferred_ocv(s, model, volts, soc)
    band = 2 * _BAND + s[_HYSTERESIS] + abs(volts - rested) // 2
    if s[_SETTLING_MS]:  # allow for the slow branches, after an unseen 1C
        band += s[_OHMIC + 2] + s[_OHMIC + 3] + s[_OHMIC + 4] + abs(volts - rested) // 2
    reach = 655 + abs(s[_SHIFT] - _BIAS)
    return soc_at(model, rested - band) - reach <= soc <= soc_at(model, rested + band) + reach


def _keep(s: array) -> None:
    catch_up(s, s[_COUNTING])
    widen(s, _SOC_SOC, _SLEPT_SOC, _WIDEST)
    widen(s, _FADE_FADE, _SLEPT_FADE, _FADE_PRIOR)
    s[_WAITED_MS] = _EVERY_MS
    show(s)


def _place_anew(s: array, model: array, volts: int, at_top: bool) -> None:
    soc = _SOC_97 if at_top else 1 << 15
    for _ in range(3):
        rested = _inferred_ocv(s, model, volts, soc)
        soc = soc_at(model, rested)
    s[_WAITED_MS] = 0
    if at_top and soc > s[_FULL_SOC] - _NEAR_FULL:  # far more cells rest at full than just below it
        _place(s, s[_FULL_SOC], _SNAPPED)
    else:
        s[_MEAN_OCV] = max(rested, 1)
        _place_by(s, model, rested, 0)


def _place_by(s: array, model: array, rested: int, since: int) -> None:
    """On a plateau many SOCs have this OCV: take their middle, and show their spread."""
    band = _BAND + s[_HYSTERESIS] // 2
    low, high = soc_at(model, rested - band), soc_at(model, rested + band)
    soc = (low + high + 2 * soc_at(model, rested) >> 2) + since - (s[_SHIFT] - _BIAS)
    _place(s, clamp(soc, _LOWEST_FOUND, _HIGHEST_FOUND), _WIDEST)
    unseen = 2048 + abs(s[_DROP] - _BIAS) // 2 if s[_SETTLING_MS] else 0
    s[_DEVIATION] = min((high - low >> 1) + unseen, 1 << 14)


def _place(s: array, soc: int, variance: int) -> None:
    """Start the open cell afresh at `soc`. What it has learned stays."""
    s[_SOC] = (soc << 12) + _BIAS
    s[_ERROR] = s[_MOVED] = _BIAS
    forget(s, _SOC, variance)
    forget(s, _ERROR, _ERROR_PRIOR)
    show(s)

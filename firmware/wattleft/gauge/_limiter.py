"""The power limiter: the most current that can be held for 1 s and for 10 s, each way (Knap et al. 2018, eq. 53 to 64).

The model is not linear in the current, so the equations are solved by search. Only the *change* of voltage comes from
the model. It starts from the measured one, so that an error of SOC or of OCV does not reach the limit.
"""

from array import array

from wattleft._shim import TYPE_CHECKING, const, micropython, ptr32
from wattleft.gauge._fixed import approach, clamp
from wattleft.gauge._meter import fine_rate
from wattleft.gauge._model import look_up, respond
from wattleft.gauge._state import fill

if TYPE_CHECKING:
    from typing import Any

# Constants of other modules. `make format` writes this block.
_V_MIN_MV = const(105)
_V_MAX_MV = const(106)
_LOWEST_MV = const(107)
_HIGHEST_MV = const(108)
_TEMPERATURE_DC = const(110)
_LOAD = const(79)
_SIDE = const(5)
_LOAD_WORDS = const(6)
_LAG_MS = const(256)
_AT_REST = const(1 << 15)
_DEVIATION = const(21)
_WEAKEST = const(111)
_WEAKEST_SOC = const(112)
_FULLEST = const(113)
_FULLEST_SOC = const(114)
_MOST_WORST_RESISTANCE = const(115)
_LIMITER_BLOCK = const(133)
_BIAS = const(1 << 29)

# The words of a *limit*
_PEAK_RATE = const(0)  # each rate is followed by the change of voltage at the end of its hold
_HELD_RATE = const(2)
_RATING = const(4)
_COLDEST_DC = const(5)  # plus _AT_REST, as is the next
_HOTTEST_DC = const(6)
_MARGIN = const(7)  # volts
_LIMIT_WORDS = const(8)

# State
_DISCHARGE_LIMIT = const(_LIMITER_BLOCK)
_CHARGE_LIMIT = const(_DISCHARGE_LIMIT + _LIMIT_WORDS)
_ERROR_SHARE = const(_CHARGE_LIMIT + _LIMIT_WORDS)  # Q10
_TESTED_RATE = const(_ERROR_SHARE + 1)  # the highest in the profile's recordings
_HOLDS = const(_TESTED_RATE)  # + 4 for 10 s, + branch: Q14 of the way that it goes toward a held current
_TRIAL = const(_HOLDS + 9)  # the load at the end of a hold
_LIMITER_END = const(_TRIAL + _LOAD_WORDS)

_CREEP = const(205)  # 0.2C
_DERATE_DC = const(50)  # the rating fades over this much, inside each end of the temperature range
_RECOVERY_BITS = const(13)  # from nothing to the rating in 8 s
_RECOVERY_MS = const(1 << _RECOVERY_BITS)
_LEAST_DOUBT = const(655)
_MOST_DOUBT = const(3932)  # 6 % of SOC: past this, the measured voltage guards the limits alone
_TRAVEL = const(1165)  # Q16 of the SOC that a rate moves in a second: 64 / 3600
_CLOSE = const(8)
_TRIES = const(12)


def prepare_limiter(s: array, cell: "Any") -> None:
    for limit, rated_ma, range_dc, margin in (
        (_DISCHARGE_LIMIT, cell.DISCHARGE_MAX_MA, cell.DISCHARGE_RANGE_DC, max(3 * cell._ERROR, 320)),
        # A charge has to come close enough to the top to count as full.
        (_CHARGE_LIMIT, cell.CHARGE_MAX_MA, cell.CHARGE_RANGE_DC, clamp(3 * cell._ERROR, 80, 160)),
    ):
        s[limit + _RATING], s[limit + _MARGIN] = fine_rate(rated_ma, cell.CAPACITY_MAH) >> 14, margin
        s[limit + _COLDEST_DC], s[limit + _HOTTEST_DC] = range_dc[0] + _AT_REST, range_dc[1] + _AT_REST
    s[_ERROR_SHARE], s[_TESTED_RATE] = clamp(2 * cell._ERROR_SHARE, 72, 512), cell._TESTED_RATE
    for k in range(1, 5):
        s[_HOLDS + k] = approach(1000, _LAG_MS << 3 * k) >> 14
        s[_HOLDS + 4 + k] = approach(10_000, _LAG_MS << 3 * k) >> 14


def zero_limits(s: array) -> None:
    fill(s, _DISCHARGE_LIMIT, _RATING, 0)
    fill(s, _CHARGE_LIMIT, _RATING, 0)


@micropython.viper
def update_limits(state: object, model: object, dt_ms: int) -> object:
    """Find both limits, each for the least favourable SOC, resistance and voltage in the pack."""
    s = ptr32(state)
    resistance = (s[_MOST_WORST_RESISTANCE] * s[_ERROR_SHARE] >> 10) + s[_MOST_WORST_RESISTANCE]
    soc = now = relief = 0
    limit = _DISCHARGE_LIMIT
    sign = -1
    while sign <= 1:
        # Below half, the emptiest cell has the most resistance either way, and what was found for it stands.
        if sign < 0 or s[_FULLEST_SOC] > _BIAS + (1 << 15):
            doubt = s[(s[_WEAKEST] if sign < 0 else s[_FULLEST]) + _DEVIATION] * 2 + _LEAST_DOUBT
            soc = (s[_WEAKEST_SOC] if sign < 0 else s[_FULLEST_SOC]) - _BIAS
            soc += (doubt if doubt < _MOST_DOUBT else _MOST_DOUBT) * sign
            look_up(state, model, soc, s[_TEMPERATURE_DC] - _AT_REST)
            now = int(respond(state, _LOAD, model, soc, resistance))
            if s[_ERROR_SHARE]:
                s[_TRIAL] = _AT_REST
                s[_TRIAL + _SIDE] = s[_LOAD + _SIDE]
                for k in range(1, 5):
                    s[k + _TRIAL] = ((_AT_REST - s[k + _LOAD]) * s[k + (_HOLDS + 4)] >> 14) + s[k + _LOAD]
                relief = now - int(respond(state, _TRIAL, model, soc, resistance))
        room = (s[_LOWEST_MV] - s[_V_MIN_MV] if sign < 0 else s[_V_MAX_MV] - s[_HIGHEST_MV]) << 4
        room -= s[limit + _MARGIN]
        if relief * sign > 0:  # count on only 3/4 of the recovery from the present load
            room -= relief * sign >> 2

        inside, most = s[_TEMPERATURE_DC] - s[limit + _COLDEST_DC], s[limit + _RATING]
        if s[limit + _HOTTEST_DC] - s[_TEMPERATURE_DC] < inside:
            inside = s[limit + _HOTTEST_DC] - s[_TEMPERATURE_DC]
        if inside < _DERATE_DC:
            most = most * inside // _DERATE_DC if inside > 0 else 0
        last = soc * 3 + _CREEP if soc > 0 else _CREEP
        if sign < 0 and most > last:  # the last percent: 10 s may draw no more than is left
            most = last
        recovery = (s[limit + _RATING] * (dt_ms if dt_ms < _RECOVERY_MS else _RECOVERY_MS) >> _RECOVERY_BITS) + 1
        _search(state, model, limit, sign, soc, resistance, now, room, most, recovery)
        limit += _LIMIT_WORDS
        sign += 2


@micropython.viper
def _search(
    state: object, model: object, at: int, sign: int, soc: int, resistance: int, now: int, room: int, most: int,
    recovery: int,
) -> object:  # fmt: skip
    """Set the two rates at `at`: the most that move the model's voltage by no more than `room` from `now`."""
    s = ptr32(state)
    voltage = respond  # found once: a global is looked up at every use
    hold = _HOLDS
    travel = _TRAVEL
    caution = 3
    while caution > 0:
        guess = s[at] + recovery
        if guess > most:
            guess = most
        # Try the most that is allowed, then nothing, then close in by false position (Illinois variant).
        safe = spare = unsafe = under = over = kept = tries = 0
        while tries < _TRIES:
            rate = guess * sign + _AT_REST
            s[_TRIAL] = rate
            s[_TRIAL + 1] = ((rate - s[_LOAD + 1]) * s[hold + 1] >> 14) + s[_LOAD + 1]
            s[_TRIAL + 2] = ((rate - s[_LOAD + 2]) * s[hold + 2] >> 14) + s[_LOAD + 2]
            s[_TRIAL + 3] = ((rate - s[_LOAD + 3]) * s[hold + 3] >> 14) + s[_LOAD + 3]
            s[_TRIAL + 4] = ((rate - s[_LOAD + 4]) * s[hold + 4] >> 14) + s[_LOAD + 4]
            moved = guess * sign * travel >> 16
            side = (moved >> 1) + s[_LOAD + _SIDE] - _AT_REST
            s[_TRIAL + _SIDE] = (1024 if side > 1024 else -1024 if side < -1024 else side) + _AT_REST
            if guess > s[_TESTED_RATE]:  # past what the fit saw, the knee is taken to be nearer
                moved += (guess - s[_TESTED_RATE] >> caution) * sign
            left = (now - int(voltage(state, _TRIAL, model, soc + moved, resistance))) * sign + room
            if left >= 0 or guess == 0:
                safe = guess
                spare = under = left
                if left <= _CLOSE or unsafe == 0:
                    break
                if kept > 0:
                    over = over + 1 >> 1
                kept = 1
            else:
                unsafe = guess
                over = 0 - left
                if kept < 0:
                    under = under + 1 >> 1
                kept = -1
            if tries == 0:
                guess = 0
            elif unsafe - safe <= 1:
                break
            else:
                guess = ((under << 10) // (under + over) * (unsafe - safe - 1) >> 10) + safe + 1
            tries += 1
        s[at] = most = safe  # what cannot be held for 1 s cannot be for 10
        s[at + 1] = (room - spare) * sign
        at += _HELD_RATE
        hold += 4
        travel *= 10
        caution -= 2

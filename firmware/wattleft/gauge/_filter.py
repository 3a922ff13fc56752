"""The observer's states for one cell, and the covariance that schedules its gain. It is a Kalman filter's.

| State   | Meaning                                                       | One count      |
| SOC     |                                                               | 2^-16          |
| FADE    | the profile's capacity over the cell's, less 1                | 2^-17          |
| OFFSET  | the change that this cell asks of the current sensor's offset | 2^-21 C        |
| GROWTH  | the cell's own resistance over the profile's, less 1          | 2^-15          |
| ERROR   | the slowly changing error of the model                        | 1/256 mV       |
| CONTACT | a plain resistor in series: the joints, which are not its age | 1/128 mV at 1C |

States are held in Q12 counts, and the covariance in counts squared. No deviation passes 2^14 counts.
docs/accuracy.md says how the noises were chosen.
"""

from wattleft._shim import Bytes, busy, const, integers, part
from wattleft.gauge._fixed import ONE, clamp, ratio, root, times
from wattleft.gauge._record import kept
from wattleft.gauge._units import FineCharge, Share

# Saved state has them in this order.
SOC = const(0)
FADE = const(1)
OFFSET = const(2)
GROWTH = const(3)
ERROR = const(4)
CONTACT = const(5)
STATES = const(6)
PAIRS = const(21)  # the covariance's lower triangle, row by row

WIDEST = const(1 << 28)
NARROWEST = const(256)
_WIDEST_LINK = const(1 << 14)
_WIDEST_SPREAD = const(9 << 26)

# Variances at a first boot, which are also the most that they grow to. Capacity and resistance mostly age together.
FADE_PRIOR = const(11_240 * 11_240)  # 8.6 %
GROWTH_PRIOR = const(7_864 * 7_864)  # 24 %
_AGEING_PRIOR = const(11_240 * 6_684)  # a correlation of 0.85
_OFFSET_PRIOR = const(6_300 * 6_300)  # 0.003C
CONTACT_PRIOR = const(1_792 * 1_792)  # 14 mV at 1C
# What they grow by for each capacity's worth of charge, or with time.
_SOC_WANDER = const(164 * 164)  # 0.25 %
_FADE_WANDER = const(1_573 * 1_573)  # 1.2 %
_GROWTH_WANDER = const(220 * 220)  # 0.7 %
_CONTACT_WANDER = const(256 * 256)  # 2 mV at 1C
_OFFSET_WANDER_BITS = const(9)  # a count for each 2^9 ms: 0.0002C in a day
_SOC_LEAK_BITS = const(12)  # 0.2 % in a day, for self-discharge and balancing

_MOST_STATE = const(0x1FA00000)  # as FADE, half the capacity; as GROWTH, five times the resistance
_LEAST_FADE = const(-70_000_000)  # 115 % of the capacity
_LEAST_GROWTH = const(-(1 << 26))  # half the resistance
LEAST_CONTACT = const(-(1 << 23))  # -16 mV at 1C: the profile has the joints of its own test in it
_LOWEST_SOC = const(-13_400_000)  # -5 %
_HIGHEST_SOC = const(273_800_000)  # 102 %
_STATE_BITS = const(7)  # dropped from saved state
_VARIANCE_BITS = const(6)
_USUAL_MISS = const(602)  # Q10 deviations. A larger miss pulls no harder: the model's errors have long tails


def pair(row: int, column: int) -> int:
    """Where the covariance of two states is, for `row` >= `column`."""
    return (row * (row + 1) >> 1) + column


def _saved_bits(variance: int) -> int:
    value, bits = variance + (1 << _VARIANCE_BITS >> 1) >> _VARIANCE_BITS, 0
    while value >> bits:
        bits += 4 if value >> bits + 3 else 1
    return bits


def _either_way(one: int, other: int) -> int:
    return pair(one, other) if one >= other else pair(other, one)


@part
class Gain:
    """L in `x += L (V - V_model)`, as `schedule` last found it: L = shares 2^14 / deviation."""

    def __init__(self) -> None:
        self.shares = integers(STATES)  # P H' / deviation, for each state
        self.deviation = 0  # of the miss that the covariance and the noise foretell

    def schedule(
        self, estimate: "Filter", by_soc: Share, by_growth: Share, by_error: Share, by_contact: Share, noise: int
    ) -> None:
        """The slopes are H: the measurement's by each state, up to a half. `noise` is its variance, to 1.5 WIDEST."""
        covariance, shares = estimate.covariance, self.shares
        for state in range(STATES):
            shares[state] = (
                times(covariance[pair(state, SOC)], by_soc)
                + times(covariance[_either_way(state, GROWTH)], by_growth)
                + times(covariance[_either_way(state, ERROR)], by_error)
                + times(covariance[pair(CONTACT, state)], by_contact)
            )
        spread = times(shares[SOC], by_soc) + times(shares[GROWTH], by_growth) + times(shares[ERROR], by_error)
        self.deviation = root(clamp(spread + times(shares[CONTACT], by_contact), 0, _WIDEST_SPREAD) + noise)
        for state in range(STATES):
            shares[state] = ratio(shares[state], self.deviation << 14)


@part
class Filter:
    def __init__(self) -> None:
        self.states = integers(STATES)
        self.covariance = integers(PAIRS)

    def restart(self, unknown: int) -> None:
        """As at a first boot, but for the SOC itself. `unknown` is the profile's own deviation of GROWTH."""
        for state in range(FADE, STATES):
            self.states[state] = 0
        for at in range(1, PAIRS):
            self.covariance[at] = 0
        self.covariance[pair(FADE, FADE)] = FADE_PRIOR
        self.covariance[pair(OFFSET, OFFSET)] = _OFFSET_PRIOR
        self.covariance[pair(GROWTH, GROWTH)] = min(GROWTH_PRIOR + unknown * unknown, WIDEST)
        self.covariance[pair(GROWTH, FADE)] = _AGEING_PRIOR
        self.covariance[pair(CONTACT, CONTACT)] = CONTACT_PRIOR + unknown * unknown * 3 // 8  # for a datasheet, 70 mV

    def variance(self, state: int) -> int:
        return self.covariance[pair(state, state)]

    def link(self, at: int, spread: int) -> int:
        """How far one state of a pair moves, when the other moves by `spread`: its deviation or more."""
        return clamp(self.covariance[at] // spread, -_WIDEST_LINK, _WIDEST_LINK)

    def growth_deviation(self) -> int:
        """Were the contact known. Under a steady load only their sum is, and that sum is what limits the current."""
        shared = min(abs(self.covariance[pair(CONTACT, GROWTH)]) // root(self.variance(CONTACT)), _WIDEST_LINK)
        return root(self.variance(GROWTH) - shared * shared)

    def soc_after(self, moved: FineCharge) -> int:
        return clamp(self.states[SOC] + moved + (times(self.states[FADE], moved) >> 1), _LOWEST_SOC, _HIGHEST_SOC)

    @busy
    def predict(self, moved: FineCharge, telling: FineCharge, drift: Share, keep: Share, time_ms: int) -> None:
        """P = F P F' + Q, over a time in which `moved` was counted. `telling` is the part that can show the capacity.

        `drift` is the count of SOC that a count of OFFSET is worth by then, and `keep` is how much of ERROR lasts.
        """
        self.states[SOC] = self.soc_after(moved)
        self._carry(telling >> 1, drift)  # FADE has the finer count
        self.states[ERROR] = times(self.states[ERROR], keep)
        covariance = self.covariance
        for state in range(STATES):
            at = _either_way(state, ERROR)
            covariance[at] = times(covariance[at], keep)
        covariance[pair(ERROR, ERROR)] = times(self.variance(ERROR), keep)
        flow = abs(telling)
        self.widen(SOC, times(_SOC_WANDER, flow) + (time_ms >> _SOC_LEAK_BITS), WIDEST)
        self.widen(FADE, times(_FADE_WANDER, flow), FADE_PRIOR)
        self.widen(OFFSET, time_ms >> _OFFSET_WANDER_BITS, _OFFSET_PRIOR)
        self.widen(GROWTH, times(_GROWTH_WANDER, flow), GROWTH_PRIOR)
        self.widen(CONTACT, times(_CONTACT_WANDER, flow), CONTACT_PRIOR)

    @busy
    def _carry(self, by_fade: Share, by_offset: Share) -> None:
        """SOC takes on the errors of the capacity and of the sensor."""
        covariance = self.covariance
        with_fade, with_offset = covariance[pair(FADE, SOC)], covariance[pair(OFFSET, SOC)]
        for state in range(FADE, STATES):
            gained = times(covariance[pair(state, FADE)], by_fade)
            covariance[pair(state, SOC)] += gained + times(covariance[_either_way(state, OFFSET)], by_offset)
        variance = self.variance(SOC) + times(covariance[pair(FADE, SOC)] + with_fade, by_fade)
        variance += times(covariance[pair(OFFSET, SOC)] + with_offset, by_offset)
        if variance > WIDEST:  # halve the deviation, and keep its correlations
            variance >>= 2
            for state in range(FADE, STATES):
                covariance[pair(state, SOC)] >>= 1
        covariance[pair(SOC, SOC)] = max(variance, NARROWEST)

    @busy
    def correct(self, gain: Gain, miss: int) -> None:
        """x += L miss, and P -= L H P. `miss` is the measurement less what the states foretell."""
        usual, trust = gain.deviation * _USUAL_MISS >> 10, ONE
        if abs(miss) > usual:
            trust = ratio(usual, abs(miss))
            miss = usual if miss > 0 else -usual
        pull, at = ratio(miss, gain.deviation), 0
        for row in range(STATES):
            pulled = self.states[row] + (times(gain.shares[row], pull) >> 2)
            self.states[row] = clamp(pulled, -_MOST_STATE, _MOST_STATE)
            trusted = gain.shares[row] if trust == ONE else times(gain.shares[row], trust)
            for column in range(row + 1):
                left = self.covariance[at] - times(trusted, gain.shares[column])
                self.covariance[at] = clamp(left, 0 if column == row else -WIDEST, WIDEST)
                at += 1

    def bound_ageing(self, unknown: int) -> None:
        self.states[FADE] = max(self.states[FADE], _LEAST_FADE)
        self.states[GROWTH] = max(self.states[GROWTH], _LEAST_GROWTH - (unknown << 11))

    def widen(self, state: int, variance: int, most: int) -> None:
        room = most - self.variance(state)
        if room > 0:
            self.covariance[pair(state, state)] += min(variance, room)

    def forget(self, state: int, variance: int) -> None:
        """Make one state independent of the others."""
        for other in range(STATES):
            self.covariance[_either_way(state, other)] = variance if other == state else 0

    def set_state(self, state: int, value: int) -> None:
        self.states[state] = value

    def set_covariance(self, at: int, value: int) -> None:
        self.covariance[at] = value

    def keep(self, record: Bytes) -> None:
        """In 60 bytes, so that 22 cells fit an ESP32's retained RAM. The SOC is the cell's to keep, and OFFSET is 0."""
        covariance, sizes = self.covariance, 0  # five bits for each state
        for row in range(STATES):
            if row != SOC and row != OFFSET:
                self.states[row] = kept(record, self.states[row], 3, _STATE_BITS)
            at = pair(row, row)
            covariance[at] = kept(record, covariance[at], 3, _VARIANCE_BITS)
            sizes |= _saved_bits(covariance[at]) << 5 * row
        for row in range(STATES):
            for column in range(row):  # to 1 / 8000 of what it would be at a correlation of 1, or finer
                at, bits = pair(row, column), (sizes >> 5 * row & 31) + (sizes >> 5 * column & 31) + 1 >> 1
                shift = max(bits + _VARIANCE_BITS - 14, 0)
                covariance[at] = kept(record, clamp(covariance[at], -32_000 << shift, 32_000 << shift), 2, shift)

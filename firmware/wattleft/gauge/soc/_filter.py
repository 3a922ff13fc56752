"""One cell's states x, their covariance P, and the gain L that follows. The equations are a Kalman filter's.

| State   | Meaning                                                       | One count      |
| SOC     |                                                               | 2^-16          |
| FADE    | the profile's capacity over the cell's, less 1                | 2^-16          |
| OFFSET  | the change that this cell asks of the current sensor's offset | 2^-21 C        |
| GROWTH  | r - 1: the cell's resistance over the profile's, less 1       | 2^-15          |
| BIAS    | the slowly changing error of the model                        | 1/256 mV       |
| CONTACT | Rc, the resistance of the joints, which is not the cell's age | 1/128 mV at 1C |

x is held in fine counts (Q12), and P in counts squared. No deviation passes 2^14 counts, so P also fits a Share.
"""

from wattleft._shim import Bytes, busy, const, integers, part
from wattleft.gauge import _tuning as tuning
from wattleft.gauge._fixed import clamp, coarse, fine, of, ratio, root, square, times
from wattleft.gauge._record import kept
from wattleft.gauge._units import AS_RATED, ONE, UNITY, WHOLE, FineCharge, Ratio, Share, Volts
from wattleft.gauge.model._tables import HIGHEST_SOC, LOWEST_SOC

# Saved state has them in this order.
SOC = const(0)
FADE = const(1)
OFFSET = const(2)
GROWTH = const(3)
BIAS = const(4)
CONTACT = const(5)
_STATES = const(6)

PER_RATIO = const(32)  # counts of GROWTH in one of Ratio
PER_VOLT = const(16)  # of BIAS in one of Volts
PER_OHM = const(8)  # of CONTACT in one of Volts at 1C
FINE_RATES = const(8)  # in one count of OFFSET
WIDEST = const(1 << 14)  # deviation
_NARROWEST = const(16)  # deviation of the SOC, below which rounding would rule it
_MOST_STATE = const(0x1FA00000)
_DAY_MS = const(86_400_000)

# Deviations at a first boot, which are also the most that they drift to
FADE_COUNTS = tuning.FADE_PRIOR
GROWTH_COUNTS = tuning.GROWTH_PRIOR * PER_RATIO
_OFFSET_COUNTS = tuning.OFFSET_PRIOR // FINE_RATES
_CONTACT_COUNTS = tuning.CONTACT_PRIOR * PER_OHM


def _pair(row: int, column: int) -> int:
    """P is held as its lower triangle, row by row."""
    return (row * (row + 1) >> 1) + column


def _either(one: int, other: int) -> int:
    return _pair(one, other) if one >= other else _pair(other, one)


@part
class Gain:
    """L = P H' / S, where S = H P H' + R is the variance that the innovation is expected to have."""

    def __init__(self) -> None:
        self.steps = integers(_STATES)  # L sqrt(S) / WIDEST: how far an innovation of one deviation moves each state
        self.deviation: Volts = 0  # sqrt(S)

    def update(self, estimate: "Filter", by_soc: Volts, by_growth: Volts, by_contact: Volts, noise: Volts) -> None:
        """The Jacobian H is the change of voltage for 2^16 counts of each state, and `noise` is sqrt(R)."""
        # Knees and plateaus differ a thousandfold. So voltage is counted in 2^bits / 8 Volts, to make H just fit.
        largest, bits = by_soc | abs(by_growth) | abs(by_contact) | 8 * noise, 0
        while largest >> bits >= WHOLE // PER_VOLT:
            bits += 1
        p, steps, scale = estimate.p, self.steps, 8 * (ONE // WHOLE) >> bits
        h_soc, h_growth = by_soc * scale, by_growth * scale
        h_bias, h_contact = WHOLE // PER_VOLT * scale, by_contact * scale
        for state in range(_STATES):  # P H'
            steps[state] = times(p[_pair(state, SOC)], h_soc) + times(p[_either(state, GROWTH)], h_growth)
            steps[state] += times(p[_either(state, BIAS)], h_bias) + times(p[_pair(CONTACT, state)], h_contact)
        spread = times(steps[SOC], h_soc) + times(steps[GROWTH], h_growth)  # H P H'
        spread += times(steps[BIAS], h_bias) + times(steps[CONTACT], h_contact)
        deviation = root(clamp(spread, 0, 3 * ONE) + square(8 * noise >> bits))
        for state in range(_STATES):
            steps[state] = ratio(steps[state], deviation * WIDEST)
        self.deviation = (deviation << bits) // 8 + 1


@part
class Filter:
    def __init__(self) -> None:
        self.x, self.p = integers(_STATES), integers(_STATES * (_STATES + 1) // 2)

    def restart(self, growth_error: int) -> None:
        """As at a first boot, but for the SOC. The profile's own `growth_error` may partly lie in the joints."""
        self.reset(FADE, 0, FADE_COUNTS)
        self.reset(OFFSET, 0, _OFFSET_COUNTS)
        self.reset(GROWTH, 0, root(square(GROWTH_COUNTS) + square(growth_error)))
        self.reset(CONTACT, 0, root(square(_CONTACT_COUNTS) + square(growth_error) // 2))
        self.p[_pair(GROWTH, FADE)] = of(tuning.AGEING_CORRELATION, GROWTH_COUNTS) * FADE_COUNTS

    def counts(self, state: int) -> int:
        return coarse(self.x[state])

    def variance(self, state: int) -> int:
        return self.p[_pair(state, state)]

    def regression(self, state: int, other: int, deviation: int) -> int:
        """How far `state` moves when the `other` moves by `deviation`, which is its own or more."""
        return clamp(self.p[_either(state, other)] // deviation, -WIDEST, WIDEST)

    def given(self, state: int, pull: Ratio, deviation: int) -> int:
        """Its counts, were FADE less by `pull` times this deviation."""
        return self.counts(state) - of(pull, self.regression(state, FADE, deviation))

    def soc_after(self, moved: FineCharge) -> FineCharge:
        """SOC + (1 + FADE) moved"""
        change = clamp(moved + times(self.x[FADE], moved), -ONE, ONE)
        return clamp(self.x[SOC] + change, fine(LOWEST_SOC), fine(HIGHEST_SOC))

    @busy
    def predict(self, moved: FineCharge, by_offset: Share, lasting: Share) -> None:
        """x = f(x) and P = F P F'. F is the identity, but for the SOC's two slopes and the `lasting` share of BIAS."""
        p = self.p
        self.x[SOC], self.x[BIAS] = self.soc_after(moved), times(self.x[BIAS], lasting)
        with_fade, with_offset = p[_pair(FADE, SOC)], p[_pair(OFFSET, SOC)]
        for state in range(FADE, _STATES):
            p[_pair(state, SOC)] += times(p[_pair(state, FADE)], moved) + times(p[_either(state, OFFSET)], by_offset)
        gained = times(p[_pair(FADE, SOC)] + with_fade, moved) + times(p[_pair(OFFSET, SOC)] + with_offset, by_offset)
        p[SOC] = max(p[SOC] + gained, square(_NARROWEST))
        if p[SOC] > square(WIDEST):
            self._scale(SOC, ONE // 2)
        self._scale(BIAS, lasting)

    def _scale(self, state: int, by: Share) -> None:
        """Its deviation, and not its correlations."""
        for other in range(_STATES):
            self.p[_either(state, other)] = times(self.p[_either(state, other)], by)
        self.p[_pair(state, state)] = times(self.variance(state), by)

    def add_process_noise(self, flowed: FineCharge, time_ms: int, bias_variance: int) -> None:
        """P += Q: random walks, with the charge that has flowed and with time."""
        self.widen(SOC, times(square(tuning.SOC_DRIFT), flowed) + time_ms // (_DAY_MS // square(tuning.SOC_LEAK)))
        self.widen(FADE, times(square(tuning.FADE_DRIFT), flowed), FADE_COUNTS)
        self.widen(OFFSET, time_ms // (_DAY_MS // square(tuning.OFFSET_DRIFT // FINE_RATES)), _OFFSET_COUNTS)
        self.widen(GROWTH, times(square(tuning.GROWTH_DRIFT * PER_RATIO), flowed), GROWTH_COUNTS)
        self.widen(BIAS, bias_variance)
        self.widen(CONTACT, times(square(tuning.CONTACT_DRIFT * PER_OHM), flowed), _CONTACT_COUNTS)

    @busy
    def update(self, gain: Gain, innovation: Volts, weight: Share) -> None:
        """x += w L innovation, and P -= w L H P. A reading that is trusted in full has a weight w of 1."""
        # w innovation / sqrt(S) is under 4, and a quarter of it also turns a step into fine counts.
        pull, at = ratio(times(innovation * PER_VOLT, weight), 4 * gain.deviation * PER_VOLT), 0
        for row in range(_STATES):
            self.x[row] = clamp(self.x[row] + times(gain.steps[row], pull), -_MOST_STATE, _MOST_STATE)
            weighted = gain.steps[row] if weight == ONE else times(gain.steps[row], weight)
            for column in range(row + 1):
                self.p[at] = clamp(self.p[at] - times(weighted, gain.steps[column]), 0 if column == row else -ONE, ONE)
                at += 1

    def constrain(self, growth_error: int) -> None:
        """No cell is far better than its profile, whose resistance has the joints of its own test in it."""
        self._project(FADE, WHOLE * AS_RATED // tuning.MOST_CAPACITY - WHOLE)
        self._project(GROWTH, -(UNITY * PER_RATIO + growth_error) // 2)
        self._project(CONTACT, -_CONTACT_COUNTS)
        self.x[OFFSET] = 0  # the counter has taken it

    def _project(self, state: int, least: int) -> None:
        """Lift a state to its bound, and the others by their regression on it."""
        if self.x[state] < fine(least):
            deviation = root(self.variance(state))
            score = min((fine(least) - self.x[state]) // deviation, fine(1))
            for other in range(_STATES):
                self.x[other] += self.regression(other, state, deviation) * score
            self.x[state] = fine(least)

    def widen(self, state: int, variance: int, most_deviation: int = WIDEST) -> None:
        self.p[_pair(state, state)] += max(min(variance, square(most_deviation) - self.variance(state)), 0)

    def reopen(self, state: int, deviation: int) -> None:
        """Make it at least this unsure."""
        self.widen(state, square(WIDEST), clamp(deviation, 0, WIDEST))

    def reset(self, state: int, value: int, deviation: int) -> None:
        """Give one state a value that is independent of the others."""
        self.x[state] = value
        for other in range(_STATES):
            self.p[_either(state, other)] = square(min(deviation, WIDEST)) if other == state else 0

    def keep(self, record: Bytes, moved: FineCharge) -> None:
        """In 64 bytes, so that 22 cells fit an ESP32's retained RAM. The SOC is as it will be after `moved`."""
        p, sizes, soc = self.p, 0, self.soc_after(moved)  # `sizes` has each variance's bits, in five bits of its own
        found = kept(record, soc)
        if found != soc:  # saving must change nothing
            self.x[SOC] = found
        for row in range(_STATES):
            if row != SOC and row != OFFSET:
                self.x[row] = kept(record, self.x[row], 3, 7)
            p[_pair(row, row)] = kept(record, self.variance(row), 3, 6)
            left = self.variance(row) + 32 >> 6
            while left > 0:
                bits = 4 if left >> 3 else 1
                left, sizes = left >> bits, sizes + (bits << 5 * row)
        for row in range(_STATES):
            for column in range(row):  # to 1 / 8000 of what it would be at a correlation of 1, or finer
                at, bits = _pair(row, column), max((sizes >> 5 * row & 31) + (sizes >> 5 * column & 31) - 15 >> 1, 0)
                p[at] = kept(record, clamp(p[at], -32_000 << bits, 32_000 << bits), 2, bits)

    def read_version_1(self, record: Bytes) -> None:
        """It has no contact, and whole words."""
        for state in range(CONTACT):
            self.x[state] = kept(record, 0)
        for at in range(_pair(CONTACT, 0)):
            self.p[at] = kept(record, 0)

    def halve_fade(self) -> None:
        """Up to version 3, its counts were twice as fine."""
        self.x[FADE] //= 2
        self._scale(FADE, ONE // 2)

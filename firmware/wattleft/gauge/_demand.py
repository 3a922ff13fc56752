"""The load that is expected, from the one seen lately: its mean, what sets its losses, and its peaks.

It is gathered in blocks of 1/16 of the capacity, about the stretch in which a peak can end a discharge. So a peak
counts as far as it comes back in every block. Here rates and charges are positive in discharge.
"""

from wattleft._shim import const, integers, part, rare
from wattleft.gauge._fixed import clamp, scaled
from wattleft.gauge._model import LAG_2_MIN, LAG_2_S, LAG_16_S, LAG_17_MIN, NOW, Load
from wattleft.gauge._readings import MOST_C, Ratings, Readings
from wattleft.gauge._units import Q10, Charge, Rate

QUICK_BRANCHES = LAG_17_MIN  # the slowest follows the mean alone
CHARGE_MS = const(56_250)  # the time in which one count of Rate moves one of Charge

_BLOCK = const(4096)
_LEAST_BLOCK = const(32)
_MOST_GROSS = const(12 * _BLOCK)
_MOST_ACTIVE_MS = const(1 << 27)
_REMEMBERED_BLOCKS = const(3)
_RECHARGED = const(-1966)  # 3 %: more than braking returns
_ACTIVE = const(8)  # 0.008C
_LEAST_MEAN = const(10)
_MOST_RATE = MOST_C << 10
_FIRST_GUESS = const(205)  # 0.2C
_NO_CHURN = const(1024)
_MOST_CHURN = const(16_383)


def _toward(past: int, found: int, weight: int) -> int:
    return past + ((found - past) * weight >> 8)


@part
class Block:
    def __init__(self) -> None:
        self.net: Charge = 0
        self.gross: Charge = 0  # either way
        self.active_ms = 0
        self.sums = integers(QUICK_BRANCHES)  # each branch's rate in Q8, times the charge drawn
        self.peaks = integers(QUICK_BRANCHES)

    def add(self, load: Load, drawn: Charge, boost: int, dt_ms: int) -> None:
        """`boost` raises the peaks, and is Q8."""
        for branch in range(QUICK_BRANCHES):
            rate = -load.rates[branch]
            self.sums[branch] += (rate + 2 >> 2) * drawn
            self.peaks[branch] = max(self.peaks[branch], rate * boost >> 8)
        self.net += drawn
        self.gross += abs(drawn)
        self.active_ms += dt_ms

    def clear(self) -> None:
        self.net = self.gross = self.active_ms = 0
        for branch in range(QUICK_BRANCHES):
            self.sums[branch] = self.peaks[branch] = 0


@part
class Pattern:
    """One description of a load."""

    def __init__(self) -> None:
        self.mean: Rate = 0
        self.churn: Q10 = 0  # the charge that flows for each unit drawn
        self.typical = integers(QUICK_BRANCHES)  # each branch's rate, weighted by the charge that flows either way
        self.peaks = integers(QUICK_BRANCHES)
        self.state(_FIRST_GUESS, _FIRST_GUESS)

    def state(self, mean: Rate, peak: Rate) -> None:
        """A steady load, with peaks of about 10 s. The slower a branch, the less of them it feels."""
        self.mean, self.churn = mean, _NO_CHURN
        for branch in range(QUICK_BRANCHES):
            self.typical[branch] = mean
        self.peaks[NOW] = peak
        self.peaks[LAG_2_S] = _toward(mean, peak, 254)
        self.peaks[LAG_16_S] = _toward(mean, peak, 117)
        self.peaks[LAG_2_MIN] = _toward(mean, peak, 19)

    def copy(self, other: "Pattern") -> None:
        self.mean, self.churn = other.mean, other.churn
        for branch in range(QUICK_BRANCHES):
            self.typical[branch], self.peaks[branch] = other.typical[branch], other.peaks[branch]

    def mix(self, past: "Pattern", block: Block, weight: int, keeps_peaks: bool) -> None:
        """Become `past`, moved toward the block by a Q8 `weight`."""
        mean = clamp(scaled(block.net, CHARGE_MS, block.active_ms), _LEAST_MEAN, _MOST_RATE)
        self.mean = _toward(past.mean, mean, weight)
        self.churn = _toward(past.churn, min((block.gross << 10) // block.net, _MOST_CHURN), weight)
        for branch in range(QUICK_BRANCHES):
            self.typical[branch] = _toward(past.typical[branch], (block.sums[branch] << 1) // block.gross << 1, weight)
            peak = clamp(block.peaks[branch], past.peaks[branch] if keeps_peaks else 0, _MOST_RATE)
            self.peaks[branch] = _toward(past.peaks[branch], peak, weight)

    @property
    def unevenness(self) -> int:
        """Over 0 where the typical current is over 5/4 of the mean."""
        return 4 * self.typical[NOW] - 5 * self.mean


@part
class Demand:
    def __init__(self, ratings: Ratings, readings: Readings) -> None:
        self._ratings, self._readings = ratings, readings
        self.expected = Pattern()
        self.is_stated = False  # by the caller
        self.varies = False
        self._past = Pattern()  # from whole blocks...
        self._blocks = 0  # ...this many
        self._block = Block()  # being gathered
        self._recharging = False

    def gather(self, load: Load, charge: Charge, dt_ms: int) -> bool:
        """Returns whether the pack is being recharged. The next discharge then starts a new estimate."""
        block = self._block
        if abs(load.rates[NOW]) >= _ACTIVE or load.rates[LAG_2_MIN] <= -2 * _ACTIVE:
            # A varying load mostly draws set powers, so its currents will be higher at the cut-off. Allow for half.
            boost = (self._readings.lowest_mv << 7) // self._ratings.v_min_mv + 128 if self.varies else 256
            block.add(load, clamp(-charge, -2 * _BLOCK, 2 * _BLOCK), boost, dt_ms)
            if block.net < _RECHARGED:
                self._blocks, self._recharging = 0, True
                block.clear()
                return True
            if block.net >= _BLOCK or block.gross > _MOST_GROSS or block.active_ms >= _MOST_ACTIVE_MS:
                self._close_block()
                return False
        if self._recharging:  # the end of a charge is no part of the load that follows
            if block.net < 0:
                block.clear()
            self._recharging = block.net < _BLOCK >> 3
        return False

    @rare
    def _close_block(self) -> None:
        if self._block.net >= _LEAST_BLOCK:
            self._past.mix(self._past, self._block, self._weight(), False)
            self._blocks = min(self._blocks + 1, _REMEMBERED_BLOCKS)
        self._block.clear()

    def _weight(self) -> int:
        """Of the block against the past, in Q8. A steady load that changes is a new one: its past is dropped."""
        block, past = self._block, self._past
        if block.net > _BLOCK >> 2 and past.unevenness < 0:
            typical: Rate = block.sums[NOW] // block.gross << 2
            if not 3 * past.mean < 4 * typical < 6 * past.mean:
                self._blocks = 0
        weight = 256 // (self._blocks + 1)
        return weight * block.net // _BLOCK if self._blocks and block.net < _BLOCK else weight

    def refresh(self) -> None:
        """Bring the expected load up to date with the block that is being gathered."""
        if self.is_stated:
            return
        if self._block.net >= _LEAST_BLOCK:
            weight = self._weight()
            self.expected.mix(self._past, self._block, weight, self._blocks > 0)  # its peak may be still to come
        elif self._blocks:
            self.expected.copy(self._past)
        self.varies = self.expected.unevenness > 0

    def state(self, mean: Rate, peak: Rate) -> None:
        self.expected.state(mean, peak)
        self.is_stated = True

    def unstate(self) -> None:
        self.expected.copy(self._past)
        self.is_stated = False

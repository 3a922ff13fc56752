"""Descriptions of a load: as gathered in one block of charge, as a pattern of several, and as a habit.

Rates and charges are positive in discharge.
"""

from wattleft._shim import Bytes, const, integers, part
from wattleft.gauge._fixed import clamp, scaled
from wattleft.gauge._model import LAG_2_MIN, LAG_2_S, LAG_16_S, LAG_17_MIN, NOW, Load
from wattleft.gauge._readings import MOST_C
from wattleft.gauge._record import kept
from wattleft.gauge._units import Q8, Q10, Charge, Rate

QUICK_BRANCHES = LAG_17_MIN  # the slowest follows the mean alone
CHARGE_MS = const(56_250)  # the time in which one count of Rate moves one of Charge
_HABIT_BLOCKS = const(31)
_LEAST_STRAY = const(24)  # Q8 of the habit's typical current: a load this near is like it, however even the habit
_LEAST_MEAN = const(10)
_MOST_RATE = MOST_C << 10
_NO_CHURN = const(1024)
_MOST_CHURN = const(16_383)
_HIGHER = const(10)  # Q4 of the weight, for a peak over the usual: a rare one mostly misses the last stretch


def toward(past: int, found: int, weight: Q8) -> int:
    return past + ((found - past) * weight >> 8)


@part
class Block:
    def __init__(self) -> None:
        self.net: Charge = 0
        self.gross: Charge = 0  # either way
        self.active_ms = 0
        self.peak_mv = 0  # of the lowest cell, at the highest current
        self.sums = integers(QUICK_BRANCHES)  # each branch's rate in Q8, times the charge drawn
        self.peaks = integers(QUICK_BRANCHES)

    def add(self, load: Load, drawn: Charge, lowest_mv: int, dt_ms: int) -> None:
        if -load.rates[NOW] >= self.peaks[NOW]:
            self.peak_mv = lowest_mv
        for branch in range(QUICK_BRANCHES):
            rate = -load.rates[branch]
            self.sums[branch] += (rate + 2 >> 2) * drawn
            self.peaks[branch] = max(self.peaks[branch], rate)
        self.net += drawn
        self.gross += abs(drawn)
        self.active_ms += dt_ms

    def clear(self) -> None:
        self.net = self.gross = self.active_ms = 0
        for branch in range(QUICK_BRANCHES):
            self.sums[branch] = self.peaks[branch] = 0

    def typical(self, branch: int) -> Rate:
        return (self.sums[branch] << 1) // self.gross << 1

    @property
    def is_level(self) -> bool:
        return 4 * self.peaks[NOW] < 5 * self.typical(NOW)

    @property
    def mean(self) -> Rate:
        return clamp(scaled(self.net, CHARGE_MS, self.active_ms), _LEAST_MEAN, _MOST_RATE)

    def keep(self, record: Bytes) -> None:
        self.net = kept(record, self.net)
        self.gross = kept(record, self.gross, 3)
        self.active_ms = kept(record, self.active_ms)
        self.peak_mv = kept(record, self.peak_mv, 2)
        for branch in range(QUICK_BRANCHES):
            self.sums[branch] = kept(record, self.sums[branch])
            self.peaks[branch] = kept(record, self.peaks[branch], 2)


@part
class Pattern:
    """One description of a load."""

    def __init__(self) -> None:
        self.mean: Rate = 0
        self.churn: Q10 = 0  # the charge that flows for each unit drawn
        self.lift: Q8 = 0  # how much higher the peaks would be at the cut-off, if they are set powers
        self.typical = integers(QUICK_BRANCHES)  # each branch's rate, weighted by the charge that flows either way
        self.peaks = integers(QUICK_BRANCHES)

    def state(self, mean: Rate, peak: Rate) -> None:
        """A steady load, with peaks of about 10 s. The slower a branch, the less of them it feels."""
        self.mean, self.churn, self.lift = mean, _NO_CHURN, 0
        for branch in range(QUICK_BRANCHES):
            self.typical[branch] = mean
        self.peaks[NOW] = peak
        self.peaks[LAG_2_S] = toward(mean, peak, 254)
        self.peaks[LAG_16_S] = toward(mean, peak, 117)
        self.peaks[LAG_2_MIN] = toward(mean, peak, 19)

    def copy(self, other: "Pattern") -> None:
        self.mean, self.churn, self.lift = other.mean, other.churn, other.lift
        for branch in range(QUICK_BRANCHES):
            self.typical[branch], self.peaks[branch] = other.typical[branch], other.peaks[branch]

    def mix(self, block: Block, lift: Q8, weight: Q8, keeps_peaks: bool) -> None:
        """Move toward the block."""
        self.mean, self.lift = toward(self.mean, block.mean, weight), toward(self.lift, lift, weight)
        self.churn = toward(self.churn, min((block.gross << 10) // block.net, _MOST_CHURN), weight)
        for branch in range(QUICK_BRANCHES):
            self.typical[branch] = toward(self.typical[branch], block.typical(branch), weight)
            peak = clamp(block.peaks[branch], self.peaks[branch] if keeps_peaks else 0, _MOST_RATE)
            is_higher = peak > self.peaks[branch] and weight < 256
            self.peaks[branch] = toward(self.peaks[branch], peak, weight * _HIGHER >> 4 if is_higher else weight)

    def set_peak(self, branch: int, rate: Rate, lift: Q8) -> None:
        self.peaks[branch] = min(rate + (rate * lift >> 8), _MOST_RATE)

    @property
    def is_level(self) -> bool:
        return 2 * self.peaks[LAG_2_S] < 3 * self.typical[NOW]

    def keep(self, record: Bytes) -> None:
        self.mean = kept(record, self.mean, 2)
        self.churn = kept(record, self.churn, 2)
        self.lift = kept(record, self.lift, 2)
        for branch in range(QUICK_BRANCHES):
            self.typical[branch] = kept(record, self.typical[branch], 2)
            self.peaks[branch] = kept(record, self.peaks[branch], 2)


def _stray(typical: Rate, usual: Rate) -> Q8:
    typical, usual = max(typical, 1), max(usual, 1)
    return (abs(typical - usual) << 9) // (typical + usual)


@part
class Habit:
    """The load over the last two discharges or so. It foretells this one's peaks only while this one is like it."""

    def __init__(self) -> None:
        self.pattern = Pattern()
        self.blocks = 0
        self._spread: Q8 = 0  # how far a block's typical current strays from the pattern's

    def learn(self, block: Block, lift: Q8) -> None:
        weight = 256 // (self.blocks + 1)
        stray = _stray(block.typical(NOW), self.pattern.typical[NOW]) if self.blocks else 0
        self._spread = toward(self._spread, stray, weight)
        self.pattern.mix(block, lift, weight, False)
        self.blocks = min(self.blocks + 1, _HABIT_BLOCKS)

    def is_like(self, load: Pattern, blocks: int) -> bool:
        """The mean of many blocks must be nearer than that of a few."""
        if self.blocks <= blocks or load.is_level:
            return False
        return _stray(load.typical[NOW], self.pattern.typical[NOW]) < _LEAST_STRAY + self._spread * 4 // (blocks + 3)

    def become(self, load: Pattern, blocks: int) -> None:
        self.pattern.copy(load)
        self.blocks = blocks

    def keep(self, record: Bytes) -> None:
        self.pattern.keep(record)
        self.blocks = kept(record, self.blocks, 1)
        self._spread = kept(record, self._spread, 2)

"""The load that is expected, from those seen: its mean, what sets its losses, and its peaks.

It is gathered in blocks of 1/16 of the capacity, about the stretch in which a peak can end a discharge. So a peak
counts as far as it comes back in every block. The blocks of earlier discharges count too, until the load shows itself
to be another. Here rates and charges are positive in discharge.
"""

from wattleft._shim import TYPE_CHECKING, const, integers, part, rare
from wattleft.gauge._fixed import clamp, scaled
from wattleft.gauge._model import LAG_2_MIN, LAG_2_S, LAG_16_S, LAG_17_MIN, NOW, Load
from wattleft.gauge._readings import MOST_C, Ratings, Readings
from wattleft.gauge._units import Q8, Q10, Charge, Rate

if TYPE_CHECKING:
    from wattleft.gauge._units import Keep

QUICK_BRANCHES = LAG_17_MIN  # the slowest follows the mean alone
CHARGE_MS = const(56_250)  # the time in which one count of Rate moves one of Charge

_BLOCK = const(4096)
_LEAST_BLOCK = const(32)
_MOST_GROSS = const(12 * _BLOCK)
_MOST_ACTIVE_MS = const(1 << 27)
_REMEMBERED_BLOCKS = const(15)
_RECHARGED = const(-1966)  # 3 %: more than braking returns
_ACTIVE = const(8)  # 0.008C
_LEAST_MEAN = const(10)
_MOST_RATE = MOST_C << 10
_FIRST_GUESS = const(205)  # 0.2C
_NO_CHURN = const(1024)
_MOST_CHURN = const(16_383)
_MOST_LIFT = const(256)  # Q8
_LEVEL_MS = const(600_000)  # a load that has had no peak for this long, or for half a block, is level
_POWERED = const(140)  # Q8 of the lift that counts: few loads are a set power all the way to the cut-off
_HIGHER = const(10)  # Q4 of the weight, for a peak over the usual: a rare one mostly misses the last stretch
_HEAVIEST_FADES = const(12)  # Q8 of the way to each block's peak
_UNSEEN_PEAK = const(96)  # Q8: how much higher than those of one block the peaks of a varying load may prove


def _toward(past: int, found: int, weight: Q8) -> int:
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
    def mean(self) -> Rate:
        return clamp(scaled(self.net, CHARGE_MS, self.active_ms), _LEAST_MEAN, _MOST_RATE)

    def keep(self, keep: "Keep") -> None:
        self.net = keep(self.net)
        self.gross = keep(self.gross, 3)
        self.active_ms = keep(self.active_ms)
        self.peak_mv = keep(self.peak_mv, 2)
        for branch in range(QUICK_BRANCHES):
            self.sums[branch] = keep(self.sums[branch])
            self.peaks[branch] = keep(self.peaks[branch], 2)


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
        self.peaks[LAG_2_S] = _toward(mean, peak, 254)
        self.peaks[LAG_16_S] = _toward(mean, peak, 117)
        self.peaks[LAG_2_MIN] = _toward(mean, peak, 19)

    def copy(self, other: "Pattern") -> None:
        self.mean, self.churn, self.lift = other.mean, other.churn, other.lift
        for branch in range(QUICK_BRANCHES):
            self.typical[branch], self.peaks[branch] = other.typical[branch], other.peaks[branch]

    def mix(self, block: Block, lift: Q8, weight: Q8, keeps_peaks: bool) -> None:
        """Move toward the block."""
        self.mean, self.lift = _toward(self.mean, block.mean, weight), _toward(self.lift, lift, weight)
        self.churn = _toward(self.churn, min((block.gross << 10) // block.net, _MOST_CHURN), weight)
        for branch in range(QUICK_BRANCHES):
            self.typical[branch] = _toward(self.typical[branch], block.typical(branch), weight)
            peak = clamp(block.peaks[branch], self.peaks[branch] if keeps_peaks else 0, _MOST_RATE)
            is_higher = peak > self.peaks[branch] and weight < 256
            self.peaks[branch] = _toward(self.peaks[branch], peak, weight * _HIGHER >> 4 if is_higher else weight)

    def set_peak(self, branch: int, rate: Rate, lift: Q8) -> None:
        self.peaks[branch] = min(rate + (rate * lift >> 8), _MOST_RATE)

    @property
    def is_level(self) -> bool:
        return 2 * self.peaks[LAG_2_S] < 3 * self.typical[NOW]

    def keep(self, keep: "Keep") -> None:
        self.mean = keep(self.mean, 2)
        self.churn = keep(self.churn, 2)
        self.lift = keep(self.lift, 2)
        for branch in range(QUICK_BRANCHES):
            self.typical[branch] = keep(self.typical[branch], 2)
            self.peaks[branch] = keep(self.peaks[branch], 2)


@part
class Demand:
    def __init__(self, ratings: Ratings, readings: Readings) -> None:
        self._ratings, self._readings = ratings, readings
        self.expected = Pattern()  # for the walk that is about to begin
        self.is_stated = False  # by the caller
        self.varies = False
        self._stated_mean: Rate = 0
        self._stated_peak: Rate = 0
        self._past = Pattern()  # from whole blocks...
        self._blocks = 0  # ...this many
        self._heaviest = integers(QUICK_BRANCHES)  # of their peaks
        self._last_peak: Rate = 0
        self._repeats: Q8 = 0  # how often a block's peak is the last one's to the count: a set current
        self._block = Block()  # being gathered
        self._recharging = False

    def gather(self, load: Load, charge: Charge, dt_ms: int) -> bool:
        """Returns whether the pack is being recharged."""
        block = self._block
        if abs(load.rates[NOW]) >= _ACTIVE or load.rates[LAG_2_MIN] <= -2 * _ACTIVE:
            if self._blocks and not self.varies and -2 * load.rates[LAG_2_S] > 3 * self._past.peaks[LAG_2_S]:
                self._blocks = 0  # a level load has given way to another
                block.clear()
            block.add(load, clamp(-charge, -2 * _BLOCK, 2 * _BLOCK), self._readings.lowest_mv, dt_ms)
            if block.net < _RECHARGED:
                self._recharging = True
                block.clear()
                return True
            if block.net >= _BLOCK or block.gross > _MOST_GROSS or block.active_ms >= _MOST_ACTIVE_MS:
                self.close_block()
                return False
        if self._recharging:  # the end of a charge is no part of the load that follows
            if block.net < 0:
                block.clear()
            self._recharging = block.net < _BLOCK >> 3
        return False

    @rare
    def close_block(self) -> None:
        block = self._block
        if block.net >= _LEAST_BLOCK:
            weight = self._weight()
            if block.net >= _BLOCK:
                is_repeat = abs(block.peaks[NOW] - self._last_peak) <= self._last_peak >> 8
                self._repeats = _toward(self._repeats, 256 if is_repeat else 0, 256 // clamp(self._blocks, 1, 4))
                self._last_peak = block.peaks[NOW]
            self._past.mix(block, self._lift(), weight, block.net < _BLOCK and self._blocks > 0)
            for branch in range(QUICK_BRANCHES):
                peak = block.peaks[branch]
                self._heaviest[branch] = max(_toward(self._heaviest[branch], peak, _HEAVIEST_FADES), peak)
            self._blocks = min(self._blocks + 1, _REMEMBERED_BLOCKS)
        block.clear()

    def _lift(self) -> Q8:
        return clamp((self._block.peak_mv << 8) // self._ratings.v_min_mv - 256, 0, _MOST_LIFT)

    def _weight(self) -> Q8:
        """Of the block against the past. A level load that is unlike the past is a new one: that past is dropped."""
        block, past = self._block, self._past
        typical = block.typical(NOW)
        if past.is_level:
            if block.net > _BLOCK >> 3 and not 3 * past.typical[NOW] < 4 * typical < 5 * past.typical[NOW]:
                self._blocks = 0
        elif 4 * block.peaks[NOW] < 5 * typical and (block.net > _BLOCK >> 1 or block.active_ms > _LEVEL_MS):
            self._blocks = 0
        weight = 256 // (self._blocks + 1)
        return weight * block.net // _BLOCK if self._blocks and block.net < _BLOCK else weight

    def expect(self, at_worst: bool) -> None:
        """Bring `expected` up to date: as the load is likely to be, or as heavy as such loads have been."""
        expected, block = self.expected, self._block
        if self.is_stated:
            expected.state(self._stated_mean, self._stated_peak)
            return
        if not self._past.mean:
            self._past.state(_FIRST_GUESS, _FIRST_GUESS)
        expected.copy(self._past)
        if block.net >= _LEAST_BLOCK:
            weight = self._weight()
            expected.mix(block, self._lift(), weight, self._blocks > 0)  # its peak may be still to come
        self.varies = not expected.is_level
        lift = expected.lift * (256 - self._repeats) * _POWERED >> 16 if self.varies or at_worst else 0
        if self.varies and at_worst:
            lift += _UNSEEN_PEAK // (self._blocks + 1)
        for branch in range(QUICK_BRANCHES):
            peak = expected.peaks[branch]
            heaviest = max(block.peaks[branch], self._heaviest[branch]) if at_worst else 0
            expected.set_peak(branch, max(peak, heaviest), lift)

    def state(self, mean: Rate, peak: Rate) -> None:
        """A mean of 0 goes back to the loads seen."""
        self._stated_mean, self._stated_peak, self.is_stated = mean, peak, mean > 0

    def keep(self, keep: "Keep") -> None:
        self._past.keep(keep)
        self._block.keep(keep)
        self._blocks = keep(self._blocks, 1)
        self._last_peak = keep(self._last_peak, 2)
        self._repeats = keep(self._repeats, 2)
        self._recharging = keep(self._recharging, 1) > 0
        for branch in range(QUICK_BRANCHES):
            self._heaviest[branch] = keep(self._heaviest[branch], 2)

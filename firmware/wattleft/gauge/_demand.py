"""The load that is expected, from those seen: its mean, what sets its losses, and its peaks.

It is gathered in blocks of 1/16 of the capacity, about the stretch in which a peak can end a discharge. So a peak
counts as far as it comes back in every block. Here rates and charges are positive in discharge.
"""

from wattleft._shim import Bytes, const, integers, part
from wattleft.gauge._fixed import clamp
from wattleft.gauge._loads import QUICK_BRANCHES, Block, Habit, Pattern, toward
from wattleft.gauge._model import LAG_2_MIN, LAG_2_S, NOW, Load
from wattleft.gauge._readings import Ratings, Readings
from wattleft.gauge._record import kept
from wattleft.gauge._units import Q8, Charge, Rate

_BLOCK = const(4096)
_LEAST_BLOCK = const(32)
_MOST_GROSS = const(12 * _BLOCK)
_MOST_ACTIVE_MS = const(1 << 27)
_REMEMBERED_BLOCKS = const(15)
_LEAST_HABIT_BLOCKS = const(4)  # a shorter discharge that is unlike the habit does not replace it
_RECHARGED = const(-1966)  # 3 %: more than braking returns
_ACTIVE = const(8)  # 0.008C
_FIRST_GUESS = const(205)  # 0.2C
_MOST_LIFT = const(256)  # Q8
_LEVEL_MS = const(600_000)  # a load that has had no peak for this long, or for half a block, is level
_POWERED = const(140)  # Q8 of the lift that counts: few loads are a set power all the way to the cut-off
_HEAVIEST_FADES = const(12)  # Q8 of the way to each block's peak
_UNSEEN_PEAK = const(96)  # Q8: how much higher than those of one block the peaks of a varying load may prove


@part
class Demand:
    def __init__(self, ratings: Ratings, readings: Readings) -> None:
        self._ratings, self._readings = ratings, readings
        self.expected = Pattern()  # for the walk that is about to begin
        self.is_stated = False  # by the caller
        self.varies = False
        self._stated_mean: Rate = 0
        self._stated_peak: Rate = 0
        self._habit = Habit()
        self._past = Pattern()  # from the whole blocks of this discharge...
        self._blocks = 0  # ...this many
        self._heaviest = integers(QUICK_BRANCHES)  # the highest peaks lately, in any discharge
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
                self.restart()
                return True
            if block.net >= _BLOCK or block.gross > _MOST_GROSS or block.active_ms >= _MOST_ACTIVE_MS:
                self._close_block()
                return False
        if self._recharging:  # the end of a charge is no part of the load that follows
            if block.net < 0:
                block.clear()
            self._recharging = block.net < _BLOCK >> 3
        return False

    def restart(self) -> None:
        """What follows is another discharge."""
        self._close_block()
        is_new = not (self._past.is_level or self._habit.is_like(self._past, self._blocks))
        if is_new and self._blocks >= _LEAST_HABIT_BLOCKS:
            self._habit.become(self._past, self._blocks)
        self._blocks = 0

    def _close_block(self) -> None:
        block = self._block
        if block.net >= _LEAST_BLOCK:
            weight = self._weight()
            if block.net >= _BLOCK:
                is_repeat = abs(block.peaks[NOW] - self._last_peak) <= self._last_peak >> 8
                self._repeats = toward(self._repeats, 256 if is_repeat else 0, 256 // clamp(self._blocks, 1, 4))
                self._last_peak = block.peaks[NOW]
                if not block.is_level:
                    self._habit.learn(block, self._lift())
            self._past.mix(block, self._lift(), weight, block.net < _BLOCK and self._blocks > 0)
            for branch in range(QUICK_BRANCHES):
                peak = block.peaks[branch]
                self._heaviest[branch] = max(toward(self._heaviest[branch], peak, _HEAVIEST_FADES), peak)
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
        elif block.is_level and (block.net > _BLOCK >> 1 or block.active_ms > _LEVEL_MS):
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
        self.varies, blocks = not expected.is_level, self._blocks
        if self._habit.is_like(expected, blocks):
            expected.copy(self._habit.pattern)
            blocks = self._habit.blocks
        lift = expected.lift * (256 - self._repeats) * _POWERED >> 16 if self.varies or at_worst else 0
        if self.varies and at_worst:
            lift += _UNSEEN_PEAK // (blocks + 1)
        for branch in range(QUICK_BRANCHES):
            heaviest = max(block.peaks[branch], self._heaviest[branch]) if at_worst else 0
            expected.set_peak(branch, max(expected.peaks[branch], heaviest), lift)

    def state(self, mean: Rate, peak: Rate) -> None:
        """A mean of 0 goes back to the loads seen."""
        self._stated_mean, self._stated_peak, self.is_stated = mean, peak, mean > 0

    def keep(self, record: Bytes) -> None:
        self._habit.keep(record)
        self._past.keep(record)
        self._block.keep(record)
        self._blocks = kept(record, self._blocks, 1)
        self._last_peak = kept(record, self._last_peak, 2)
        self._repeats = kept(record, self._repeats, 2)
        self._recharging = kept(record, self._recharging, 1) > 0
        for branch in range(QUICK_BRANCHES):
            self._heaviest[branch] = kept(record, self._heaviest[branch], 2)

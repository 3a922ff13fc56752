"""The load that is expected, from those seen: its mean, the typical currents that set its losses, and its peaks.

It is gathered in blocks of charge, each about the stretch in which a peak can end a discharge. So a peak counts as far
as it comes back in every block. Discharge is positive here, except in a Load.
"""

from wattleft._shim import Bytes, const, integers, part
from wattleft.gauge import _tuning as tuning
from wattleft.gauge._fixed import approach, clamp, of, ratio, scaled, times
from wattleft.gauge._record import kept
from wattleft.gauge._units import CHARGE_MS, FINE, ONE, UNITY, WHOLE, Charge, FineRate, Rate, Ratio, Share, Volts
from wattleft.gauge.model._circuit import NOW, RC_2_MIN, RC_2_S, RC_17_MIN, Load, tau_ms
from wattleft.gauge.model._model import Model

_QUICK = RC_17_MIN  # branches; the slowest follows the mean alone
_COARSER = const(8)  # is a rate that is summed
_LEAST_NET = const(32)  # less is mostly rounding
_MOST = const(0x7FFF)  # of a rate
_PEAK_MS = const(10_000)  # of a stated peak


@part
class LoadTotals:
    def __init__(self) -> None:
        self.net = self.gross = self.active_ms = 0  # the Charge drawn; that which flowed either way; and their time
        self.peak_volts: Volts = 0  # of the lowest cell, at the highest current
        self.sums = integers(_QUICK)  # each branch's current, times the charge drawn
        self.peaks = integers(_QUICK)

    @property
    def is_steady(self) -> bool:
        return self.peaks[RC_2_S] < of(UNITY + tuning.LOAD_CHANGE, self.typical(NOW)) + _COARSER

    def typical(self, branch: int) -> Rate:
        return self.sums[branch] // max(self.gross, 1) * _COARSER

    def is_like(self, other: "LoadTotals", within: Ratio) -> bool:
        one, two = self.typical(NOW), other.typical(NOW)
        return max(one, two) <= of(UNITY + within, min(one, two)) + _COARSER

    def add(self, model: Model, drawn: Charge, dt_ms: int) -> None:
        rates = model.branches.load.rates
        if -rates[NOW] >= self.peaks[NOW]:
            self.peak_volts = model.lowest
        for branch in range(_QUICK):
            self.sums[branch] += (_COARSER // 2 - rates[branch]) // _COARSER * drawn
            self.peaks[branch] = max(self.peaks[branch], -rates[branch])
        self.net, self.gross, self.active_ms = self.net + drawn, self.gross + abs(drawn), self.active_ms + dt_ms

    def absorb(self, block: "LoadTotals") -> None:
        """Peaks are the running mean of the blocks'. That of an unfinished block may be still to come."""
        down = block.net * UNITY // max(self.net + block.net, 1)
        up = of(tuning.HIGH_PEAK_WEIGHT, down) if self.net and block.net < 2 * tuning.LOAD_BLOCK else down
        self.peak_volts += of(down, block.peak_volts - self.peak_volts)
        for branch in range(_QUICK):
            rise = block.peaks[branch] - self.peaks[branch]
            self.peaks[branch] += of(up if rise > 0 else down if block.net >= tuning.LOAD_BLOCK else 0, rise)
            self.sums[branch] += block.sums[branch]
        self.net, self.gross = self.net + block.net, self.gross + block.gross
        self.active_ms += block.active_ms

    def limit(self) -> None:
        """To about one discharge, which is also what the sums hold."""
        self.fade(min(ratio(3 * WHOLE // 2, self.gross), ratio(ONE, self.active_ms)))

    def fade(self, share: Share) -> None:
        """Keep this share of its weight."""
        self.net, self.gross = times(self.net, share), times(self.gross, share)
        self.active_ms = times(self.active_ms, share)
        for branch in range(_QUICK):
            self.sums[branch], self.peaks[branch] = times(self.sums[branch], share), self.peaks[branch] if share else 0

    def keep(self, record: Bytes) -> None:
        self.net, self.gross = kept(record, self.net), kept(record, self.gross, 3)
        self.active_ms, self.peak_volts = kept(record, self.active_ms), kept(record, self.peak_volts, 2, 4)
        for branch in range(_QUICK):
            self.sums[branch], self.peaks[branch] = kept(record, self.sums[branch]), kept(record, self.peaks[branch], 2)


@part
class LoadStatistics:
    def __init__(self, model: Model) -> None:
        self._model = model
        # What is expected, for the prediction that is under way
        self.typical, self.peak = Load(), Load()
        self.typical.hysteresis = self.peak.hysteresis = -UNITY
        self.mean: Rate = 0
        self.churn: Ratio = 0  # the charge that flows for each unit drawn: over 1 with braking
        self.varies = False
        self.stated = self._stated_peak = 0  # by the caller, as FineRates; or 0
        self._earlier, self._past = LoadTotals(), LoadTotals()  # in earlier discharges, and in this one's whole blocks
        self._block, self._seen = LoadTotals(), LoadTotals()  # being gathered; and all that counts, together
        self._heaviest = integers(_QUICK)  # the highest peaks lately
        self._top_peak: Rate = 0  # of this discharge
        self._repeats: Ratio = 0  # 1 if that peak came again, as a set current's does. Each other one halves it

    def gather(self, charge: Charge, dt_ms: int) -> bool:
        """Returns whether the pack is being recharged."""
        model, block, past = self._model, self._block, self._past
        if abs(model.rate(NOW)) > tuning.IDLE or model.rate(RC_2_MIN) < -tuning.TRICKLE:
            is_heavier = -model.rate(RC_2_S) > of(UNITY + tuning.LOAD_CHANGE, past.peaks[RC_2_S])
            if is_heavier and past.net and not self.varies:
                past.fade(0)  # a steady load has given way to a heavier one
                block.fade(0)
            block.add(model, clamp(-charge, -WHOLE // 8, WHOLE // 8), dt_ms)
            if block.net < -tuning.RECHARGED:
                self.restart()
            elif block.net >= tuning.LOAD_BLOCK or block.gross > WHOLE // 3 or block.active_ms > ONE:
                self._close_block()
        is_recharging = block.net < (1 if model.rate(NOW) > tuning.IDLE else 0) and not past.net
        if is_recharging:  # and the end of a charge, counted or not, is no part of the load that follows
            block.fade(0)
        return is_recharging

    def restart(self) -> None:
        """What follows is another discharge."""
        self._close_block()
        if self._past.net:
            if not self._earlier.is_like(self._past, tuning.LOAD_CHANGE):
                self._earlier.fade(0)
            self._earlier.absorb(self._past)
            self._earlier.limit()
            self._past.fade(0)

    def _close_block(self) -> None:
        block, past = self._block, self._past
        rise, same = block.peaks[NOW] - self._top_peak, self._top_peak // 256
        if block.net >= tuning.LOAD_BLOCK and (rise >= -same or not past.net):
            self._repeats = UNITY if abs(rise) <= same else self._repeats // 2 if past.net else 0
            self._top_peak = block.peaks[NOW]
        if block.net >= _LEAST_NET:
            past.absorb(block)
            for branch in range(_QUICK):
                faded = self._heaviest[branch] + of(tuning.PEAK_FADE, block.peaks[branch] - self._heaviest[branch])
                self._heaviest[branch] = max(faded, block.peaks[branch])
        past.limit()
        block.fade(0)

    def expect(self, at_worst: bool) -> None:
        """The load as it is likely to be, or as heavy as such loads have been."""
        seen, block, past = self._seen, self._block, self._past
        has_lasted = block.net > (_LEAST_NET if block.active_ms > tuning.CHECK_MS else tuning.LOAD_BLOCK // 2)
        if has_lasted and block.is_steady and not past.is_like(block, tuning.LOAD_CHANGE):
            past.fade(0)  # a steady load has taken over
        seen.fade(0)
        seen.absorb(past)
        if block.net >= _LEAST_NET:
            seen.absorb(block)
        within = tuning.LOAD_CHANGE + UNITY * tuning.LOAD_BLOCK // (seen.net + tuning.LOAD_BLOCK)  # few blocks stray
        if not seen.net or (self._earlier.is_like(seen, within) and not seen.is_steady):
            seen.absorb(self._earlier)
        if self.stated or not seen.net:
            self._suppose(max(self.stated // FINE, 2) if self.stated else tuning.FIRST_LOAD, self._stated_peak // FINE)
            return
        self.mean = clamp(scaled(seen.net, CHARGE_MS, max(seen.active_ms, 1)), tuning.IDLE, _MOST)
        self.churn, self.varies = clamp(seen.gross * UNITY // seen.net, UNITY, _MOST // 2), not seen.is_steady
        # A set power draws more current at the cut-off, where the voltage is lower.
        lift = clamp(seen.peak_volts * UNITY // self._model.v_min - UNITY, 0, UNITY) if self.varies or at_worst else 0
        lift = of(tuning.POWER_SHARE, of(UNITY - self._repeats, lift))
        if self.varies and at_worst:
            lift += tuning.UNSEEN_PEAK // (seen.net // tuning.LOAD_BLOCK + 1)
        for branch in range(_QUICK):
            peak = max(seen.peaks[branch], max(block.peaks[branch], self._heaviest[branch]) if at_worst else 0)
            self.peak.rates[branch] = -clamp(of(UNITY + lift, peak), self.mean, _MOST)
            self.typical.rates[branch] = -clamp(seen.typical(branch), self.mean * UNITY // self.churn, _MOST)

    def _suppose(self, mean: Rate, peak: Rate) -> None:
        """A steady load, with peaks. The slower a branch, the less of them it feels."""
        self.mean, self.churn = mean, UNITY
        for branch in range(_QUICK):
            self.typical.rates[branch] = -mean
            self.peak.rates[branch] = -mean - times(max(peak - mean, 0), approach(_PEAK_MS, tau_ms(branch)))

    def set_slowest(self, rate: Rate) -> None:
        self.peak.rates[RC_17_MIN], self.typical.rates[RC_17_MIN] = rate, rate * UNITY // self.churn

    def state(self, mean: FineRate, peak: FineRate) -> None:
        self.stated, self._stated_peak = mean, peak

    def keep(self, record: Bytes) -> None:
        self._earlier.keep(record)
        self._past.keep(record)
        self._block.keep(record)
        self._top_peak, self._repeats = kept(record, self._top_peak, 2), kept(record, self._repeats, 2, 2)
        for branch in range(_QUICK):
            self._heaviest[branch] = kept(record, self._heaviest[branch], 2)

"""The power limiter: the most current that can be held for 1 s and for 10 s, each way (Knap et al. 2018, eq. 53 to 64).

The paper's limit is I = (V_limit - V') / R', or else the rating. This model is not linear in the current, so that is
solved by search. Only the *change* of voltage comes from the model, so an error of SOC or of OCV does not reach the
limit. A `sign` is 1 for charge and -1 for discharge; rates here are never negative.
"""

from wattleft._shim import Anything, busy, const, integers, part
from wattleft.gauge import _tuning as tuning
from wattleft.gauge._fixed import approach, clamp, of, scaled
from wattleft.gauge._units import CHARGE_MS, FINE, MV, ONE, UNITY, WHOLE, Rate, Ratio, Soc, Volts
from wattleft.gauge.model._circuit import BRANCHES, NOW, RC_2_S, RC_16_S, Circuit, shift_by, tau_ms
from wattleft.gauge.model._model import Model
from wattleft.gauge.soc._cell import Cell
from wattleft.gauge.soc._counter import fine_rate
from wattleft.gauge.soc._pack import Pack

_PEAK_MS = const(1000)
_HELD_MS = const(10_000)
_NEAR_SOC = const(128)  # within this, the circuit's elements are not looked up again
_NEAR_DC = const(2)
_SHARE_BITS = const(14)
_COARSER = const(4)  # is R' than Volts at 1C
_CLOSE = const(8)  # Volts, within which a search ends
_SECANTS = const(6)  # mostly two are enough; across a sharp knee, halving is surer


@part
class Pulse:
    def __init__(self, model: Model, time_ms: int, tested: Rate, untested: Soc) -> None:
        """`tested` is the highest current that the fit saw. For each C over it, the knee is nearer by `untested`."""
        self._model, self._tested, self._untested = model, tested, untested
        self._travel: Soc = time_ms * UNITY // CHARGE_MS  # that 1C moves in T
        self.rate: Rate = 0  # the limit
        self.change: Volts = 0  # of a cell's voltage, by the end
        self._shares = integers(BRANCHES)  # 1 - exp(-T / tau)
        for branch in range(RC_2_S, BRANCHES):
            self._shares[branch] = approach(time_ms, tau_ms(branch)) // (ONE >> _SHARE_BITS)
        # By the end, drop = drop_left + R' I, and the shift likewise. The paper's V' is the OCV plus drop_left.
        self.drop_left = self._resistance = self._shift_left = self._diffusion = 0
        self._soc = self._now = 0

    @busy
    def prepare(self, circuit: Circuit, soc: Soc, now: Volts) -> None:
        """The model gives `now` for this cell. Each Ik goes its share of the way to the current that is held."""
        resistance = circuit.resistance(NOW)
        diffusion = drop = shift = 0
        for branch in range(RC_2_S, BRANCHES):
            felt = circuit.resistance(branch) * self._shares[branch] >> _SHARE_BITS
            resistance, drop = resistance + felt, drop + of(self._model.rate(branch), circuit.resistance(branch) - felt)
        for branch in range(RC_16_S, BRANCHES):
            felt = circuit.diffusions[branch] * self._shares[branch] >> _SHARE_BITS
            diffusion += felt
            shift += shift_by(circuit.diffusions[branch] - felt, self._model.rate(branch))
        self.drop_left, self._resistance = drop, (resistance + _COARSER // 2) // _COARSER
        self._shift_left, self._diffusion = shift, diffusion
        self._soc, self._now = soc, now

    def change_at(self, circuit: Circuit, size: Rate, sign: int) -> Volts:
        """V(T) - V(now), where V(T) = V' + R' I and the model's other terms."""
        rate = size * sign
        moved: Soc = of(rate, self._travel)
        hysteresis = clamp(self._model.branches.load.hysteresis + moved // 2, -UNITY, UNITY)
        if size > self._tested:
            moved += of(size - self._tested, self._untested) * sign
        drop = self.drop_left + rate * self._resistance // (UNITY // _COARSER)
        then = circuit.from_sums(self._soc + moved, rate, drop, self._shift_left + shift_by(self._diffusion, rate))
        return then + of(hysteresis, circuit.hysteresis) - self._now

    @busy
    def search(self, circuit: Circuit, sign: int, room: Volts, most: Rate) -> None:
        """Find the most that moves the voltage by no more than `room`: by secants, starting from the last answer."""
        safe, unsafe, guess = -1, most + 1, min(self.rate, most)
        tries = last = last_left = 0
        while unsafe - safe > 1:
            change = self.change_at(circuit, guess, sign)
            left = clamp(room - change * sign, -0x3FFF, 0x3FFF)
            if left >= 0 or not guess:
                safe, self.change = guess, change
                if left <= _CLOSE:
                    break
            else:
                unsafe = guess
            if not tries:  # a step by R' alone
                step = left * (UNITY // _COARSER) // (of(circuit.r, self._resistance) + 1) + (left > 0)
            elif tries < _SECANTS and left != last_left:
                step = (left - _CLOSE // 2) * (guess - last) // (last_left - left)
            else:
                step = (safe + unsafe) // 2 - guess
            last, last_left, tries = guess, left, tries + 1
            guess = clamp(guess + step, safe + 1, unsafe - 1)
        self.rate = safe


@part
class Direction:
    """The limits of charge, where `sign` is 1; or of discharge, where it is -1."""

    def __init__(self, cell: Anything, model: Model, sign: int, rated_ma: int, range_dc: Anything) -> None:
        self._model, self._sign, self._rated_ma = model, sign, rated_ma
        self._rating: Rate = fine_rate(rated_ma, model.capacity_mah) // FINE
        self._coldest_dc, self._hottest_dc = range_dc[0], range_dc[1]
        self._margin: Volts = max((tuning.SIGMAS + 1) * model.fit_error, tuning.END_MARGIN if sign < 0 else 0)
        if sign > 0:  # a charge has to come close enough to the top to count as full
            self._margin = clamp(self._margin, tuning.END_MARGIN // 4, tuning.END_MARGIN // 2)
        self._circuit = Circuit(model.tables)
        self.peak = Pulse(model, _PEAK_MS, cell._TESTED_RATE, tuning.UNTESTED_SOC // 4)
        self.held = Pulse(model, _HELD_MS, cell._TESTED_RATE, tuning.UNTESTED_SOC)

    @busy
    def update(self, soc: Soc, r: Ratio, contact: Volts, room: Volts, share: Ratio, dt_ms: int) -> None:
        """For the least favourable cell. `room` is what the measured voltages leave, to the end of its range."""
        sign, circuit, temperature_dc = self._sign, self._circuit, self._model.temperature_dc
        if abs(soc - circuit.soc) > _NEAR_SOC or abs(temperature_dc - circuit.temperature_dc) > _NEAR_DC:
            circuit.look_up(soc, temperature_dc)
        now = circuit.voltage(self._model.branches.load, soc, r, contact)
        self.peak.prepare(circuit, soc, now)
        self.held.prepare(circuit, soc, now)
        # Count on only a part of the recovery from the present load.
        relaxing: Volts = clamp((circuit.drop - self.held.drop_left) * sign, 0, self._model.v_max)
        room -= self._margin + of(of(tuning.RECOVERY_DOUBT, r), relaxing)

        most, inside_dc = self._rating, min(temperature_dc - self._coldest_dc, self._hottest_dc - temperature_dc)
        if inside_dc < tuning.DERATE_DC:
            most = most * max(inside_dc, 0) // tuning.DERATE_DC
        if sign < 0:  # a pulse may draw no more than half of what is left
            most = min(most, max(soc, 0) * (CHARGE_MS // _HELD_MS + 1) // 2 + tuning.FIRST_LOAD)
        most, room = of(share, most), min(of(share, room), room)
        recovery = self._rating * min(dt_ms, tuning.RECOVERY_MS) // tuning.RECOVERY_MS + 1
        self.peak.search(circuit, sign, room, min(most, self.peak.rate + recovery))
        self.held.search(circuit, sign, room, min(self.peak.rate, self.held.rate + recovery))

    def current_ma(self, pulse: Pulse) -> int:
        if pulse.rate >= self._rating:
            return self._rated_ma
        return min(scaled(self._model.capacity_mah << 3, pulse.rate, UNITY << 3), self._rated_ma)

    def power_cw(self, pulse: Pulse) -> int:
        """I V(T)"""
        end_mv = self._model.series * (self._model.mean + pulse.change) // MV
        return scaled(self.current_ma(pulse), max(end_mv, 0), 10_000)


def _soc_margin(cell: Cell) -> Soc:
    return min(tuning.SIGMAS * cell.deviation + tuning.SLEPT_SOC, tuning.MOST_SOC_MARGIN)


@part
class Limiter:
    def __init__(self, cell: Anything, model: Model, pack: Pack, parallel: int) -> None:
        self._model, self._pack = model, pack
        self._margin: Ratio = clamp(tuning.SIGMAS * cell._ERROR_SHARE, tuning.RESISTANCE_MARGIN, UNITY // 2)
        self.discharge = Direction(cell, model, -1, cell.DISCHARGE_MAX_MA * parallel, cell.DISCHARGE_RANGE_DC)
        self.charge = Direction(cell, model, 1, cell.CHARGE_MAX_MA * parallel, cell.CHARGE_RANGE_DC)

    def update(self, unseen: Soc, share: Ratio, dt_ms: int) -> None:
        """Only `share` of each limit is allowed. The SOC may be higher by `unseen`, up to the top knee."""
        model, pack = self._model, self._pack
        r, soc = of(UNITY + self._margin, pack.worst_resistance), pack.weakest_soc - _soc_margin(pack.weakest)
        self.discharge.update(soc, r, pack.most_contact, model.lowest - model.v_min, share, dt_ms)
        if pack.fullest_soc > WHOLE // 2:  # below half, the emptiest cell has the most resistance either way
            soc = min(pack.fullest_soc + unseen, tuning.TOP_SOC + tuning.NEAR_FULL)
            soc = max(soc, pack.fullest_soc + _soc_margin(pack.fullest))
        self.charge.update(soc, r, pack.most_contact, model.v_max - model.highest, share, dt_ms)

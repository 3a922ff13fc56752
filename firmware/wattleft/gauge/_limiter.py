"""The power limiter: the most current that can be held for 1 s and for 10 s, each way (Knap et al. 2018, eq. 53 to 64).

The paper's limit is the current that takes the voltage to the end of its range in the time T, or else the rating; its
power is that current times the voltage by then. This model is not linear in the current, so that is solved by search.
Only the *change* of voltage comes from the model. It starts from the measured one, so that an error of SOC or of OCV
does not reach the limit. A `sign` is 1 for charge and -1 for discharge; rates here are never negative.
"""

from wattleft._shim import TYPE_CHECKING, busy, const, integers, part
from wattleft.gauge._audit import DOUBT_CAPACITY, LOST
from wattleft.gauge._bracket import Bracket
from wattleft.gauge._cell import Cell
from wattleft.gauge._fixed import approach, clamp, scaled, times
from wattleft.gauge._meter import fine_rate
from wattleft.gauge._model import BRANCHES, CHARGED_SIDE, LAG_2_S, LAG_16_S, NOW, Circuit, Load, tau_ms
from wattleft.gauge._pack import Pack
from wattleft.gauge._polarisation import Polarisation
from wattleft.gauge._readings import Ratings, Readings
from wattleft.gauge._tables import Tables
from wattleft.gauge._units import Q10, Rate, Soc, Volts

if TYPE_CHECKING:
    from typing import Any

RECOVERY_MS = const(1 << 13)  # from nothing to the rating in 8 s
_DERATE_DC = const(50)  # the rating fades over this much, inside each end of the temperature range
_CREEP = const(205)  # 0.2C
_HALF_SOC = const(1 << 15)
_LEAST_DOUBT = const(655)  # 1 % of SOC
_MOST_DOUBT = const(3932)  # 6 %: past this, the measured voltage guards the limits alone
_TRAVEL = const(1165)  # in a second: 64 / 3600
_CLOSE = const(8)  # 0.5 mV
_QUICK_TRIES = const(6)  # mostly two are enough; across a sharp knee, halving is surer
_TRIES = const(_QUICK_TRIES + 16)

# Margins of voltage, which are otherwise three times the fit's error
_LEAST_DISCHARGE_MARGIN = const(320)  # 20 mV
_LEAST_CHARGE_MARGIN = const(80)
_MOST_CHARGE_MARGIN = const(160)  # a charge has to come close enough to the top to count as full
# Margins of resistance, in Q10, which are otherwise twice the fit's error
_LEAST_ERROR_SHARE = const(72)
_MOST_ERROR_SHARE = const(512)


@part
class Hold:
    """One limit: the most current that can be held for the time T."""

    def __init__(self) -> None:
        self.rate: Rate = 0
        self.change: Volts = 0  # of a cell's voltage, by the end
        self.travel = 0  # Q16 of the SOC that a rate moves in T
        self.caution = 0  # halvings of the SOC that is set aside for a current beyond those tested
        # By the end, drop = drop_left + resistance I, and the shift likewise. These are the paper's V' and R'.
        self.drop_left: Volts = 0  # of the present load
        self.resistance = 0  # in 1/4 mV at 1C
        self.shift_left: Soc = 0
        self.diffusion = 0
        self._shares = integers(BRANCHES)  # Q14 of 1 - exp(-T / tau), for each branch
        self._bracket = Bracket()

    def set_time(self, seconds: int, caution: int) -> None:
        self.travel, self.caution = _TRAVEL * seconds, caution
        for branch in range(LAG_2_S, BRANCHES):
            self._shares[branch] = approach(1000 * seconds, tau_ms(branch)) >> 14

    def prepare(self, circuit: Circuit, load: Load) -> None:
        """Each Ik goes its share of the way from where it is to the current that is held."""
        resistance = circuit.resistance(NOW)
        diffusion = drop = shift = 0
        for branch in range(LAG_2_S, BRANCHES):
            felt = circuit.resistance(branch) * self._shares[branch] >> 14
            resistance += felt
            drop += (circuit.resistance(branch) - felt) * load.rates[branch] >> 10
        for branch in range(LAG_16_S, BRANCHES):
            felt = circuit.diffusions[branch] * self._shares[branch] >> 14
            diffusion += felt
            shift += (circuit.diffusions[branch] - felt) * load.rates[branch] >> 9
        self.drop_left, self.resistance = drop, resistance + 2 >> 2
        self.shift_left, self.diffusion = shift, diffusion

    def search(self, outlook: "Outlook", sign: int, room: Volts, most: Rate) -> None:
        """Find the most that moves the voltage by no more than `room`, starting from the last answer.

        A step by R' alone goes past the answer, since all else in the model adds to the change. That brackets it.
        """
        bracket, guess = self._bracket, min(self.rate, most)
        bracket.clear()
        self.change = 0
        for tries in range(_TRIES):
            change = outlook.change(self, guess, sign)
            left = room - change * sign
            if left >= 0 or guess == 0:
                bracket.note_safe(guess, left)
                self.change = change
                if left <= _CLOSE or guess == most:
                    break
            else:
                bracket.note_unsafe(guess, -left)
            width = bracket.width
            if width == 1:
                break
            if width:
                guess = bracket.between() if tries < _QUICK_TRIES else bracket.safe + (width >> 1)
            elif tries:  # the model has flattened out, far past the end of the range
                guess = most if left > 0 else 0
            else:
                resistance = (self.resistance * outlook.resistance_ratio >> 10) + 1
                guess = clamp(guess + (left << 8) // resistance + (left > 0), 0, most)
        self.rate = bracket.safe

    def forbid(self) -> None:
        self.rate = self.change = 0


@part
class Outlook:
    """What the model foretells for a cell with the least favourable SOC and resistance in the pack."""

    def __init__(self, cell: "Any", tables: Tables, polarisation: Polarisation) -> None:
        self._polarisation = polarisation
        self._tested: Rate = cell._TESTED_RATE  # the highest in the profile's recordings
        self.circuit = Circuit(tables)
        self.resistance_ratio: Q10 = 0
        self._contact: Volts = 0
        self._soc: Soc = 0
        self._now: Volts = 0

    def take(self, soc: Soc, temperature_dc: int, resistance_ratio: Q10, contact: Volts) -> None:
        load = self._polarisation.load
        self._soc, self.resistance_ratio, self._contact = soc, resistance_ratio, contact
        if not self.circuit.is_near(soc, temperature_dc):
            self.circuit.look_up(soc, temperature_dc)
        self._now = self.circuit.voltage(load, soc, resistance_ratio) + (load.rates[NOW] * contact >> 10)

    def change(self, hold: Hold, size: Rate, sign: int) -> Volts:
        """Of the voltage, from now to the end of a hold at this current."""
        rate = size * sign
        moved: Soc = rate * hold.travel >> 16
        side = clamp(self._polarisation.load.side + (moved >> 1), -CHARGED_SIDE, CHARGED_SIDE)
        if size > self._tested:  # past what the fit saw, the knee is taken to be nearer
            moved += (size - self._tested >> hold.caution) * sign
        drop, shift = hold.drop_left + (rate * hold.resistance >> 8), hold.shift_left + (rate * hold.diffusion >> 9)
        then = self.circuit.from_sums(rate, drop, shift, self._soc + moved, self.resistance_ratio)
        return then + (rate * self._contact >> 10) + self.circuit.by_side(side) - self._now

    def in_rest(self, hold: Hold) -> Volts:
        """The same with no current."""
        then = self.circuit.at_surface(hold.drop_left, hold.shift_left, self._soc, self.resistance_ratio)
        return then + self.circuit.by_side(self._polarisation.load.side) - self._now


@part
class Direction:
    """The limits of charge, or of discharge."""

    def __init__(
        self, cell: "Any", tables: Tables, ratings: Ratings, readings: Readings, polarisation: Polarisation, sign: int
    ) -> None:
        self._ratings, self._readings, self._polarisation = ratings, readings, polarisation
        self._sign = sign
        self._rated_ma: int = (cell.CHARGE_MAX_MA if sign > 0 else cell.DISCHARGE_MAX_MA) * ratings.parallel
        self._rating: Rate = fine_rate(self._rated_ma, ratings.capacity_mah) >> 14
        range_dc = cell.CHARGE_RANGE_DC if sign > 0 else cell.DISCHARGE_RANGE_DC
        self._coldest_dc: int = range_dc[0]
        self._hottest_dc: int = range_dc[1]
        self._margin: Volts = max(3 * cell._ERROR, _LEAST_DISCHARGE_MARGIN)
        if sign > 0:
            self._margin = clamp(3 * cell._ERROR, _LEAST_CHARGE_MARGIN, _MOST_CHARGE_MARGIN)
        self._doubted_recovery: Q10 = 256  # count on only 3/4 of the recovery from the present load
        self._outlook = Outlook(cell, tables, polarisation)
        self._holds = [Hold() for _ in range(2)]
        self.peak.set_time(1, 3)
        self.held.set_time(10, 1)

    @property
    def peak(self) -> Hold:
        return self._holds[0]

    @property
    def held(self) -> Hold:
        return self._holds[1]

    @busy
    def update(self, soc: Soc, resistance_ratio: Q10, contact: Volts, room_mv: int, halvings: int, dt_ms: int) -> None:
        """`room_mv` is what the measured voltages leave, to the end of the cell's range."""
        sign, outlook, temperature_dc = self._sign, self._outlook, self._readings.temperature_dc
        outlook.take(soc, temperature_dc, resistance_ratio, contact)
        for hold in self._holds:
            hold.prepare(outlook.circuit, self._polarisation.load)
        room = (room_mv << 4) - self._margin
        room -= max(-outlook.in_rest(self.held) * sign, 0) * self._doubted_recovery >> 10

        most, inside_dc = self._rating, min(temperature_dc - self._coldest_dc, self._hottest_dc - temperature_dc)
        if inside_dc < _DERATE_DC:
            most = most * max(inside_dc, 0) // _DERATE_DC
        if sign < 0:  # the last percent: 10 s may draw no more than is left
            most = min(most, 3 * max(soc, 0) + _CREEP)
        if halvings:
            most, room = most >> halvings, room >> halvings if room > 0 else room
        recovery = self._rating * min(dt_ms, RECOVERY_MS) // RECOVERY_MS + 1
        for hold in self._holds:
            hold.search(outlook, sign, room, min(most, hold.rate + recovery))
            most = hold.rate  # what cannot be held for 1 s cannot be for 10

    def forbid(self) -> None:
        for hold in self._holds:
            hold.forbid()

    def current_ma(self, hold: Hold) -> int:
        if hold.rate >= self._rating:
            return self._rated_ma
        return min(times(self._ratings.capacity_mah << 5, hold.rate << 13), self._rated_ma)

    def power_cw(self, hold: Hold) -> int:
        end_mv = self._readings.total_mv + (self._ratings.series * hold.change >> 4)
        return scaled(self.current_ma(hold), max(end_mv, 0), 10_000)


def _doubt(cell: Cell) -> Soc:
    return min(2 * cell.deviation + _LEAST_DOUBT, _MOST_DOUBT)


@part
class Limiter:
    def __init__(
        self, cell: "Any", tables: Tables, ratings: Ratings, readings: Readings, polarisation: Polarisation
    ) -> None:
        self._ratings, self._readings = ratings, readings
        self._error_share: Q10 = clamp(2 * cell._ERROR_SHARE, _LEAST_ERROR_SHARE, _MOST_ERROR_SHARE)
        self.discharge = Direction(cell, tables, ratings, readings, polarisation, -1)
        self.charge = Direction(cell, tables, ratings, readings, polarisation, 1)

    def update(self, pack: Pack, doubts: int, dt_ms: int) -> None:
        halvings = 2 if doubts & LOST else 1 if doubts & DOUBT_CAPACITY else 0
        ratings, readings = self._ratings, self._readings
        resistance_ratio = pack.worst_resistance + (pack.worst_resistance * self._error_share >> 10)
        soc = pack.weakest_soc - _doubt(pack.weakest)
        self.discharge.update(
            soc, resistance_ratio, pack.most_contact, readings.lowest_mv - ratings.v_min_mv, halvings, dt_ms
        )
        if pack.fullest_soc > _HALF_SOC:  # below half, the emptiest cell has the most resistance either way
            soc = pack.fullest_soc + _doubt(pack.fullest)
        self.charge.update(
            soc, resistance_ratio, pack.most_contact, ratings.v_max_mv - readings.highest_mv, halvings, dt_ms
        )

    def forbid(self) -> None:
        self.discharge.forbid()
        self.charge.forbid()

"""The power limiter: the most current that can be held for 1 s and for 10 s, each way (Knap et al. 2018, eq. 53 to 64).

The paper's limit is the current that takes the voltage to the end of its range in the time T, or else the rating; its
power is that current times the voltage by then. This model is not linear in the current, so that is solved by search.
Only the *change* of voltage comes from the model. It starts from the measured one, so that an error of SOC or of OCV
does not reach the limit. A `sign` is 1 for charge and -1 for discharge; rates here are never negative.
"""

from wattleft._shim import TYPE_CHECKING, const, integers, part
from wattleft.gauge._cell import Cell
from wattleft.gauge._fixed import approach, clamp, scaled, times
from wattleft.gauge._meter import fine_rate
from wattleft.gauge._model import BRANCHES, CHARGED_SIDE, LAG_2_S, NOW, Circuit, Load, tau_ms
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
_TRAVEL = const(1165)  # Q16 of the SOC that a rate moves in a second: 64 / 3600
_CLOSE = const(8)  # 0.5 mV
_TRIES = const(12)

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

    def __init__(self, seconds: int, caution: int) -> None:
        self.rate: Rate = 0
        self.change: Volts = 0  # of a cell's voltage, by the end
        self.travel = _TRAVEL * seconds
        self.caution = caution  # halvings of the SOC that is set aside for a current beyond those tested
        self.shares = integers(BRANCHES)  # Q14 of 1 - exp(-T / tau), for each branch
        for branch in range(LAG_2_S, BRANCHES):
            self.shares[branch] = approach(1000 * seconds, tau_ms(branch)) >> 14

    def search(self, outlook: "Outlook", sign: int, room: Volts, most: Rate, recovery: Rate) -> None:
        """Find the most that moves the voltage by no more than `room`.

        Try the most that is allowed, then nothing, then close in by false position (its Illinois variant).
        """
        guess = min(self.rate + recovery, most)
        safe = spare = unsafe = under = over = kept = 0
        for tries in range(_TRIES):
            left = room - outlook.change(self, guess, sign) * sign
            if left >= 0 or guess == 0:
                safe, spare, under = guess, left, left
                if left <= _CLOSE or unsafe == 0:
                    break
                if kept > 0:
                    over = over + 1 >> 1
                kept = 1
            else:
                unsafe, over = guess, -left
                if kept < 0:
                    under = under + 1 >> 1
                kept = -1
            if tries == 0:
                guess = 0
            elif unsafe - safe <= 1:
                break
            else:
                guess = safe + 1 + ((under << 10) // (under + over) * (unsafe - safe - 1) >> 10)
        self.rate, self.change = safe, (room - spare) * sign

    def forbid(self) -> None:
        self.rate = self.change = 0


@part
class Outlook:
    """What the model foretells for a cell with the least favourable SOC and resistance in the pack."""

    def __init__(self, cell: "Any", tables: Tables, readings: Readings, polarisation: Polarisation) -> None:
        self._readings, self._polarisation = readings, polarisation
        self._tested: Rate = cell._TESTED_RATE  # the highest in the profile's recordings
        self._circuit = Circuit(tables)
        self._trial = Load()
        self.soc: Soc = 0
        self._resistance: Q10 = 0
        self._now: Volts = 0
        self.recovery: Volts = 0  # in a rest of 10 s

    def take(self, cell: Cell, soc: Soc, sign: int, resistance: Q10, rest: Hold) -> None:
        self.soc = soc + min(2 * cell.deviation + _LEAST_DOUBT, _MOST_DOUBT) * sign
        self._resistance = resistance
        self._circuit.look_up(self.soc, self._readings.temperature_dc)
        self._now = self._circuit.voltage(self._polarisation.load, self.soc, resistance)
        self.recovery = self.change(rest, 0, sign)

    def change(self, hold: Hold, size: Rate, sign: int) -> Volts:
        """Of the voltage, from now to the end of a hold at this current."""
        load, rate = self._polarisation.load, size * sign
        self._trial.rates[NOW] = rate
        for branch in range(LAG_2_S, BRANCHES):
            self._trial.rates[branch] = ((rate - load.rates[branch]) * hold.shares[branch] >> 14) + load.rates[branch]
        moved: Soc = rate * hold.travel >> 16
        self._trial.side = clamp(load.side + (moved >> 1), -CHARGED_SIDE, CHARGED_SIDE)
        if size > self._tested:  # past what the fit saw, the knee is taken to be nearer
            moved += (size - self._tested >> hold.caution) * sign
        return self._circuit.voltage(self._trial, self.soc + moved, self._resistance) - self._now


@part
class Direction:
    """The limits of charge, or of discharge."""

    def __init__(
        self, ratings: Ratings, readings: Readings, sign: int, rated_ma: int, range_dc: tuple, margin: Volts
    ) -> None:
        self._ratings, self._readings = ratings, readings
        self._sign, self._rated_ma, self._margin = sign, rated_ma, margin
        self._doubted_recovery: Q10 = 256  # count on only 3/4 of the recovery from the present load
        self._rating: Rate = fine_rate(rated_ma, ratings.capacity_mah) >> 14
        self._coldest_dc: int = range_dc[0]
        self._hottest_dc: int = range_dc[1]
        self.peak, self.held = Hold(1, 3), Hold(10, 1)

    def update(self, outlook: Outlook, room_mv: int, dt_ms: int) -> None:
        """`room_mv` is what the measured voltages leave, to the end of the cell's range."""
        sign, most, temperature_dc = self._sign, self._rating, self._readings.temperature_dc
        room = (room_mv << 4) - self._margin
        room -= max(-outlook.recovery * sign, 0) * self._doubted_recovery >> 10
        inside_dc = min(temperature_dc - self._coldest_dc, self._hottest_dc - temperature_dc)
        if inside_dc < _DERATE_DC:
            most = most * max(inside_dc, 0) // _DERATE_DC
        if sign < 0:  # the last percent: 10 s may draw no more than is left
            most = min(most, 3 * max(outlook.soc, 0) + _CREEP)
        recovery = self._rating * min(dt_ms, RECOVERY_MS) // RECOVERY_MS + 1
        self.peak.search(outlook, sign, room, most, recovery)
        self.held.search(outlook, sign, room, self.peak.rate, recovery)  # what cannot be held for 1 s cannot be for 10

    def forbid(self) -> None:
        self.peak.forbid()
        self.held.forbid()

    def current_ma(self, hold: Hold) -> int:
        if hold.rate >= self._rating:
            return self._rated_ma
        return min(times(self._ratings.capacity_mah << 5, hold.rate << 13), self._rated_ma)

    def power_cw(self, hold: Hold) -> int:
        end_mv = self._readings.total_mv + (self._ratings.series * hold.change >> 4)
        return scaled(self.current_ma(hold), max(end_mv, 0), 10_000)


@part
class Limiter:
    def __init__(
        self,
        cell: "Any",
        parallel: int,
        tables: Tables,
        ratings: Ratings,
        readings: Readings,
        polarisation: Polarisation,
    ) -> None:
        self._ratings, self._readings = ratings, readings
        self._error_share: Q10 = clamp(2 * cell._ERROR_SHARE, _LEAST_ERROR_SHARE, _MOST_ERROR_SHARE)
        self._emptiest = Outlook(cell, tables, readings, polarisation)
        self._fullest = Outlook(cell, tables, readings, polarisation)
        rated_ma, margin = cell.DISCHARGE_MAX_MA * parallel, max(3 * cell._ERROR, _LEAST_DISCHARGE_MARGIN)
        self.discharge = Direction(ratings, readings, -1, rated_ma, cell.DISCHARGE_RANGE_DC, margin)
        rated_ma = cell.CHARGE_MAX_MA * parallel
        margin = clamp(3 * cell._ERROR, _LEAST_CHARGE_MARGIN, _MOST_CHARGE_MARGIN)
        self.charge = Direction(ratings, readings, 1, rated_ma, cell.CHARGE_RANGE_DC, margin)

    def update(self, pack: Pack, dt_ms: int) -> None:
        ratings, readings, outlook = self._ratings, self._readings, self._emptiest
        resistance = pack.worst_resistance + (pack.worst_resistance * self._error_share >> 10)
        outlook.take(pack.weakest, pack.weakest_soc, -1, resistance, self.discharge.held)
        self.discharge.update(outlook, readings.lowest_mv - ratings.v_min_mv, dt_ms)
        if pack.fullest_soc > _HALF_SOC:  # below half, the emptiest cell has the most resistance either way
            outlook = self._fullest
            outlook.take(pack.fullest, pack.fullest_soc, 1, resistance, self.charge.held)
        self.charge.update(outlook, ratings.v_max_mv - readings.highest_mv, dt_ms)

    def forbid(self) -> None:
        self.discharge.forbid()
        self.charge.forbid()

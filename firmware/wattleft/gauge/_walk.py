"""Walk the model down to the cut-off under the expected load, a piece at a time.

The load's peaks set the cut-off SOC. Its typical currents set the voltage lost on the way, which warms the cell.
Walks take turns: one with the likely load, and the next with the heaviest.
"""

from wattleft._shim import TYPE_CHECKING, Bytes, const, part
from wattleft.gauge._fixed import approach, clamp, times
from wattleft.gauge._loads import CHARGE_MS, QUICK_BRANCHES, Pattern
from wattleft.gauge._model import CHARGED_SIDE, LAG_17_MIN, NOW, Circuit, Load, tau_ms
from wattleft.gauge._pack import Pack
from wattleft.gauge._readings import Ratings, Readings
from wattleft.gauge._record import kept
from wattleft.gauge._tables import Tables
from wattleft.gauge._units import Q10, Q14, Rate, Share, Soc, Volts

if TYPE_CHECKING:
    from typing import Any

_COARSE = const(8192)  # strides, as SOC
_FINE = const(256)
_SHORTEST_WALK = const(16)
_LOWEST_SOC = const(-3932)  # -6 %
_MOST_RESISTANCE = const(16_383)
_COOL_DC = const(200)  # below this the knee comes sooner than fitted models have it...
_COLD_KNEE = const(150)  # ...as if by this much more resistance, in Q10, at 0 degC and below
_MOST_LOSS = const(32_767)

_RISE_PER_DC = const(256_000)  # 409600 / 1.6: the core warms that much more than the sensor on the can
_MOST_RISE = const(960_000)  # 60 K, in 1/1600 of a dc
_MOST_WARMING_LOSS = const(16_383)


@part
class Pace:
    """How far a first-order lag goes in a time. The answer is kept, since the times mostly repeat."""

    def __init__(self, lag_ms: int) -> None:
        self._tau_ms = lag_ms
        self._time_ms = 0
        self._share: Share = 0

    def share(self, time_ms: int) -> Share:
        if time_ms != self._time_ms:
            self._time_ms, self._share = time_ms, approach(time_ms, self._tau_ms)
        return self._share


@part
class Warming:
    """How far the cell's own losses have lifted it above its surroundings."""

    def __init__(self, cell: "Any") -> None:
        self.rise = 0  # in 1/409600 of a dc
        self._per_heat: Share = cell._WARMING  # K for each C times V, over 1024
        self._pace = Pace(cell._WARMING_MS)

    def follow(self, rate: Rate, loss: Volts, time_ms: int) -> None:
        heat = clamp(loss, -_MOST_WARMING_LOSS, _MOST_WARMING_LOSS) * rate
        steady = min(times(heat, self._per_heat), _MOST_RISE) << 8 if heat > 0 else 0
        self.rise += times(steady - self.rise, self._pace.share(time_ms))

    def start_from(self, rise: int) -> None:
        self.rise = rise

    @property
    def rise_dc(self) -> int:
        return self.rise // _RISE_PER_DC

    def keep(self, record: Bytes) -> None:
        self.rise = kept(record, self.rise)


@part
class Ending:
    """What a walk found."""

    def __init__(self) -> None:
        self.cutoff: Soc = 0
        self.mean_loss: Volts = 0  # the OCV less the terminal voltage, from the present SOC to the cut-off
        self.last_loss: Volts = 0  # at the cut-off

    def set_cutoff(self, cutoff: Soc) -> None:
        self.cutoff = cutoff

    def set_losses(self, mean_loss: Volts, last_loss: Volts) -> None:
        self.mean_loss, self.last_loss = mean_loss, last_loss


@part
class Walk:
    def __init__(self, cell: "Any", tables: Tables, ratings: Ratings, readings: Readings) -> None:
        self._tables, self._ratings, self._readings = tables, ratings, readings
        self._endings = [Ending() for _ in range(2)]
        # The walk under way
        self.at_worst = True
        self.is_under_way = False
        self._from: Soc = 0
        self._here: Soc = 0
        self._stride: Soc = 0  # 0 for the first piece, which only looks
        self._headroom: Volts = 0  # of the peaks above the lowest voltage, here
        self._loss: Volts = 0  # here
        self._loss_sum = 0  # times the strides, over 16
        self._slowest: Q14 = 0  # the slowest lag of the current here, in C and positive in discharge
        self._slowest_pace = Pace(tau_ms(LAG_17_MIN))
        self._warming = Warming(cell)
        self._circuit = Circuit(tables)
        # What it assumes
        self._typical, self._peak = Load(), Load()
        self._typical.side = self._peak.side = -CHARGED_SIDE
        self._mean: Rate = 0
        self._own_mean: Rate = 0  # over the cell's own capacity
        self._churn: Q10 = 0
        self._resistance: Q10 = 0
        self._contact: Volts = 0
        self._knee: Soc = 0
        self._surroundings_dc = 0

    @property
    def likely(self) -> Ending:
        return self._endings[0]

    @property
    def worst(self) -> Ending:
        return self._endings[1]

    def begin(self, pack: Pack, load: Load, expected: Pattern, warming: Warming, at_worst: bool) -> None:
        """For the weakest cell, which is now under `load`."""
        cell, self.at_worst = pack.weakest, at_worst
        self._mean, self._churn = expected.mean, expected.churn
        self._own_mean = cell.stretch * expected.mean >> 13
        self._resistance, self._contact, self._knee = cell.resistance, cell.contact, cell.knee
        if at_worst:
            self._resistance = pack.most_resistance + pack.worst_resistance >> 1  # one deviation more
            self._contact = pack.most_contact
        least = (expected.mean << 10) // expected.churn
        for branch in range(QUICK_BRANCHES):
            self._typical.rates[branch] = -max(expected.typical[branch], least)
            self._peak.rates[branch] = -max(expected.peaks[branch], expected.mean)
        # From above the last cut-off, so as also to find one above the cell's SOC
        self._from = self._here = min(max(pack.weakest_soc, self._endings[at_worst].cutoff + _COARSE), 1 << 16)
        self._slowest = -load.rates[LAG_17_MIN] << 4
        self._stride = self._loss_sum = 0
        self._warming.start_from(warming.rise)
        self._surroundings_dc = self._readings.temperature_dc - warming.rise_dc
        self.is_under_way = True

    def abandon(self) -> None:
        self.is_under_way = False

    def go_on(self) -> None:
        """Go one stride down, or find the cut-off within it."""
        soc, time_ms = self._here - self._stride, self._stride * CHARGE_MS // self._own_mean
        slowest = self._slowest + times((self._mean << 4) - self._slowest, self._slowest_pace.share(time_ms))
        self._peak.rates[LAG_17_MIN] = -(slowest >> 4)
        self._typical.rates[LAG_17_MIN] = -((slowest << 6) // self._churn)
        temperature_dc = self._surroundings_dc + self._warming.rise_dc
        self._circuit.look_up(soc, temperature_dc)
        at_knee = (
            self._resistance * (1024 + clamp(_COOL_DC - temperature_dc, 0, _COOL_DC) * _COLD_KNEE // _COOL_DC) >> 10
        )
        headroom = self._circuit.voltage(self._peak, soc, at_knee) - (self._ratings.v_min_mv << 4)
        headroom += self._peak.rates[NOW] * self._contact >> 10
        if headroom >= 0 and soc >= _LOWEST_SOC:
            self._add_loss(soc, time_ms)
            self._here, self._slowest, self._headroom = soc, slowest, headroom
            self._stride = self._stride or _COARSE
        elif self._stride > _FINE:  # the knee is too curved to cut with so long a chord
            self._stride >>= 2
        else:
            self._end(headroom)

    def _add_loss(self, soc: Soc, time_ms: int) -> None:
        # Charge that is returned and drawn again pays the drop each time.
        resistance = min(self._resistance * self._churn >> 10, _MOST_RESISTANCE)
        loaded = self._circuit.voltage(self._typical, soc, resistance)
        loaded += (self._typical.rates[NOW] * self._contact >> 14) * self._churn >> 6
        loss = clamp(self._tables.ocv(soc) - loaded, 0, _MOST_LOSS)
        self._loss_sum += (loss + self._loss) * self._stride >> 5
        self._warming.follow(self._mean, loss + self._loss >> 1, time_ms)
        self._loss = loss

    def _end(self, headroom: Volts) -> None:
        if self._stride and headroom < 0:
            rest = self._stride * self._headroom // (self._headroom - headroom)
            self._here -= rest
            self._loss_sum += rest * self._loss >> 4
        ending, self.is_under_way = self._endings[self.at_worst], False
        ending.set_cutoff(self._here + self._knee)
        if self._from - self._here > _SHORTEST_WALK:
            ending.set_losses((self._loss_sum << 2) // (self._from - self._here) << 2, self._loss)

"""From the cells' SOC to energy: the SOE map (Zheng et al. 2016); stored and usable energy (Quade et al. 2023)."""

from wattleft._shim import TYPE_CHECKING, Bytes, const, part
from wattleft.gauge._demand import Demand
from wattleft.gauge._fixed import ONE, clamp, ratio, scaled, times
from wattleft.gauge._leeway import Leeway
from wattleft.gauge._pack import Pack
from wattleft.gauge._readings import Ratings, Readings
from wattleft.gauge._record import kept
from wattleft.gauge._tables import Tables
from wattleft.gauge._units import Q14, Q26, Charge, Energy, Soc
from wattleft.gauge._walk import Walk
from wattleft.gauge._window import MovingWindow

if TYPE_CHECKING:
    from typing import Any

_UNITY = const(1 << 14)
UNTRIMMED = const(1 << 14)
_KNEE = const(4096)  # over this much SOC the loss averages 10/16 of its last rise
_CUTOFF_MV = const(30)
_SURE_ERROR = const(700)  # 1.1 % of SOC, for the errors that the filter cannot see
_MOST_TRIM = const(1638)  # 10 %: past this, the discharge was not like the last
_JUST_BEGUN = const(1 << 21)  # 3 % of the energy
_TRIM_WEIGHT = const(13)  # Q4


@part
class SoeMap:
    """SOE = a SOC^2 + b SOC + c, both from 0 to 1."""

    def __init__(self, cell: "Any") -> None:
        self._a: Q14 = cell._SOE_MAP[0]
        self._b: Q14 = cell._SOE_MAP[1]
        self._c: Q14 = cell._SOE_MAP[2]

    def soe(self, soc: Q14) -> Q14:
        return (((self._a * soc >> 14) + self._b) * soc >> 14) + self._c

    def slope(self, soc: Q14) -> int:
        """2 a SOC + b, in Q12."""
        return (self._a * soc >> 15) + (self._b >> 2)


@part
class ModelEnergy:
    """What the model foretells: the OCV's integral, less the loss that the walk found."""

    def __init__(self, tables: Tables, ratings: Ratings, pack: Pack, walk: Walk, leeway: Leeway) -> None:
        self._tables, self._ratings, self._pack, self._walk, self._leeway = tables, ratings, pack, walk, leeway

    def stored(self) -> Energy:
        return self._between(0, max(self._pack.charge, self._pack.available))

    def usable(self) -> Energy:
        return self._delivered(0) if self._pack.available > 0 else 0

    def sure(self) -> Energy:
        """With the worst load, and the least SOC and capacity that the evidence allows."""
        pack, cell, worst = self._pack, self._pack.weakest, self._walk.worst
        unsure: Soc = max(cell.deviation, self._leeway.below >> 12) + _SURE_ERROR
        sooner: Soc = max(worst.cutoff - self._walk.likely.cutoff, 0)
        charge = pack.available - ((unsure + sooner) * cell.capacity >> 13)
        if charge <= 0:
            return 0
        lower = unsure * pack.mean_capacity >> 13  # it is the first charge that is missing, and that has most energy
        energy = self._between(-lower, lower + charge)
        energy -= times(charge << 4, ratio(worst.mean_loss, self._ratings.nominal_mv << 4))
        return clamp(times(energy, cell.sure_share << 15), 0, self.usable())

    def from_full(self) -> Energy:
        return self._delivered(self._pack.room)

    def _delivered(self, above: Charge) -> Energy:
        """What the terminals give, from a charge `above` the present one down to the cut-off."""
        available = self._pack.available
        return max(self._between(above, available) - self._lost(max(available + above, 0)), 0)

    def _between(self, above: Charge, below: Charge) -> Energy:
        """What the average cell gives up at its OCV, from a charge `above` the present one to one `below` it."""
        soc, capacity = self._pack.mean_soc, self._pack.mean_capacity
        high, low = soc + (above << 13) // capacity, soc - (below << 13) // capacity
        return times(self._tables.stored(high) - self._tables.stored(low) << 1, capacity << 14)

    def _lost(self, charge: Charge) -> Energy:
        """The loss soars at the knee. Only the weakest cell gets there: the average one stops `short` of it."""
        pack, walk, nominal = self._pack, self._walk.likely, self._ratings.nominal_mv << 4
        short = clamp(pack.mean_soc - (pack.available << 13) // pack.mean_capacity - walk.cutoff, 0, min(charge, _KNEE))
        spared = times(short * 10, ratio(walk.last_loss - walk.mean_loss, nominal)) if short else 0
        return times(charge << 4, ratio(walk.mean_loss, nominal)) - spared


@part
class MaximumEnergy:
    """The moving window's answer, trimmed by what whole discharges delivered."""

    def __init__(
        self, ratings: Ratings, readings: Readings, pack: Pack, demand: Demand, soe_map: SoeMap, model: ModelEnergy
    ) -> None:
        self._ratings, self._readings, self._pack = ratings, readings, pack
        self._demand, self._map, self._model = demand, soe_map, model
        self._window = MovingWindow()
        self.trim: Q14 = UNTRIMMED  # what whole discharges delivered, over what the window said halfway through them
        self._from_full = False  # this discharge began at full...
        self._drawn: Q26 = 0  # ...and has given this much
        self._foretold: Energy = 0

    def value(self) -> Energy:
        most = self._model.from_full() if self._demand.is_stated else times(self._untrimmed() << 1, self.trim << 13)
        return max(most, self._model.usable())

    def _untrimmed(self) -> Energy:
        return times(max(self._pack.available + self._pack.room, 0) << 6, self._window.level)

    def integrate(self, charge: Charge, dt_ms: int) -> Q26:
        """Returns the energy drawn."""
        mean_mv, nominal_mv = self._readings.mean_mv, self._ratings.nominal_mv
        energy = min((mean_mv << 12) // nominal_mv, 8191) * -charge >> 2
        self._window.integrate(energy, self._map.slope(self._pack.available_soc) * -charge >> 2, dt_ms)
        return energy

    def follow_discharge(self, energy: Q26, is_full: bool) -> None:
        """A discharge from full to cut-off is the one window whose change of SOE is known exactly."""
        if self._from_full:
            self._drawn = clamp(self._drawn + energy, 0, ONE)
            at_cutoff = self._readings.lowest_mv < self._ratings.v_min_mv + _CUTOFF_MV
            if self._pack.available_soc < _UNITY >> 1 and (at_cutoff or not self._foretold):
                self._learn_trim()
        if is_full:
            self._from_full, self._drawn, self._foretold = True, 0, 0

    def _learn_trim(self) -> None:
        if not self._foretold:  # halfway
            self._foretold = max(self._untrimmed(), 1)
            return
        found = scaled(self._drawn >> 6, _UNITY, self._foretold)
        if abs(found - _UNITY) < _MOST_TRIM and not (self._demand.varies or self._demand.is_stated):  # peaks are luck
            self.trim += (found - self.trim) * _TRIM_WEIGHT >> 4
        self._from_full = False

    def seed(self) -> None:
        """Until the window has seen this discharge, it holds the model's answer."""
        span = self._pack.available + self._pack.room
        if span > 0 and not self._window.seen:
            self._window.set_level(scaled(self._model.from_full(), 1 << 22, span))

    def restart(self, is_full: bool) -> None:
        """What follows is another discharge."""
        self._window.restart()
        self._from_full = self._from_full and is_full and self._drawn < _JUST_BEGUN

    def restore(self, trim: Q14) -> None:
        self.trim = trim

    def keep(self, record: Bytes) -> None:
        self._window.keep(record)
        self._from_full = kept(record, self._from_full, 1) > 0
        self._drawn = kept(record, self._drawn)
        self._foretold = kept(record, self._foretold)

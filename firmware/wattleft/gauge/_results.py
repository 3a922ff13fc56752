"""The gauge's results, in the units that their names carry. Each is worked out when it is read, and allocates nothing.

`bp` is 0.01 %, `cw` is 0.01 W and `dc` is 0.1 degC. Cells count from 0.
"""

from wattleft._shim import Int32s, const, fast
from wattleft.gauge._audit import DOUBT_CAPACITY, LOST
from wattleft.gauge._chain import Chain
from wattleft.gauge._fixed import clamp, ratio, times
from wattleft.gauge._model import AS_NEW
from wattleft.gauge._units import Q10, Energy, Soc

_WHOLE = const(1 << 16)
_MISCOUNTED = const(13_107)  # 20 points
_UNSEEN_ERROR = const(917)  # 1.4 points of SOC, for the errors that the filter cannot see


def _bp(soc: Soc) -> int:
    return clamp(soc, 0, _WHOLE) * 625 + 2048 >> 12


def _mwh(chain: Chain, energy: Energy) -> int:
    return times(chain.ratings.energy_mwh << 1, clamp(energy, 0, 1 << 21) << 7)


def _resistance(chain: Chain) -> Q10:
    by_contact = (chain.pack.most_contact << 6) // (3 * chain.ratings.rated_loss_mv + 1)
    return clamp(chain.pack.most_resistance + by_contact, AS_NEW // 2, 5 * AS_NEW)


def _soh_capacity_bp(chain: Chain) -> int:
    return chain.pack.least_capacity * 625 + 256 >> 9


class Results:
    _chain: Chain

    @property
    def ready(self) -> bool:
        """Until the first good step, results mean nothing."""
        return self._chain.is_ready != 0

    @property
    def faults(self) -> int:
        """What the last step returned."""
        return self._chain.faults

    @property
    def soc_bp(self) -> int:
        """Charge in the pack over what it holds when full."""
        pack = self._chain.pack
        # A cold charge stops short, and still ends at 100 %.
        charge = pack.charge + ((_WHOLE - self._chain.full.soc) * pack.least_capacity >> 13)
        return _bp(ratio(charge, max(charge + pack.room, 1)) >> 12)

    def cell_soc_bp(self, cell: int) -> int:
        if not 0 <= cell < self._chain.pack.series:
            raise IndexError("cell must be from 0 to series - 1")
        return _bp(self._chain.pack.cells[cell].soc + _WHOLE - self._chain.full.soc)

    @property
    def soc_bound_bp(self) -> int:
        """The truth is within this of `soc_bp`, at least 95 % of the time."""
        pack, leeway = self._chain.pack, self._chain.leeway
        if self._chain.audit.doubts & LOST:
            return 10_000
        counted = 2 * max(pack.weakest.deviation, pack.fullest.deviation) + _UNSEEN_ERROR
        if self._chain.audit.doubts & DOUBT_CAPACITY:
            counted += _MISCOUNTED
        return _bp(max(counted, max(leeway.below, leeway.above) >> 12))

    @property
    def display_bp(self) -> int:
        return _bp(self._chain.display.shown >> 8)

    @property
    def soe_bp(self) -> int:
        return _bp(self._chain.soe_map.soe(self._chain.pack.available_soc) << 2)

    @property
    def capacity_mah(self) -> int:
        """Of the smallest cell."""
        return times(self._chain.ratings.capacity_mah << 1, self._chain.pack.least_capacity << 14)

    @property
    def energy_max_mwh(self) -> int:
        return _mwh(self._chain, self._chain.maximum_energy.value())

    @property
    def energy_stored_mwh(self) -> int:
        return _mwh(self._chain, self._chain.model_energy.stored())

    @property
    def energy_usable_mwh(self) -> int:
        return _mwh(self._chain, self._chain.model_energy.usable())

    @property
    def energy_sure_mwh(self) -> int:
        """What the pack delivers at least, 95 % of the time, under loads like those seen or stated."""
        doubts = self._chain.audit.doubts
        return (
            0
            if doubts & LOST
            else _mwh(self._chain, self._chain.model_energy.sure() >> (1 if doubts & DOUBT_CAPACITY else 0))
        )

    @property
    def doubts(self) -> int:
        """The DOUBT_ bits: how the readings contradict the set-up."""
        return self._chain.audit.doubts

    @property
    def balance_gain_mwh(self) -> int:
        """What a perfect balance would add: the pack would then hold as much as its smallest cell."""
        pack = self._chain.pack
        gain = (self._chain.full.soc * pack.least_capacity >> 13) - pack.charge - pack.room
        return _mwh(self._chain, gain << 4) if gain > 1 else 0

    @property
    def weakest_cell(self) -> int:
        return self._chain.pack.weakest_index

    @property
    def fullest_cell(self) -> int:
        return self._chain.pack.fullest_index

    @property
    def resistance_bp(self) -> int:
        """Of the worst cell and the worst joint, over the profile's."""
        return _resistance(self._chain) * 625 + 32 >> 6

    @property
    def soh_capacity_bp(self) -> int:
        return _soh_capacity_bp(self._chain)

    @property
    def soh_energy_bp(self) -> int:
        """The energy of a C/3 discharge at 25 degC, over the new cell's."""
        ratings = self._chain.ratings
        left_mv = max(ratings.nominal_mv - (ratings.rated_loss_mv * _resistance(self._chain) >> 10), 0)
        return _soh_capacity_bp(self._chain) * left_mv // (ratings.nominal_mv - ratings.rated_loss_mv)

    @property
    def cycles_centi(self) -> int:
        """Hundredths of an equivalent full cycle."""
        return self._chain.odometer.cycles_centi

    @property
    def current_offset_ma(self) -> int:
        """What the sensor reads at no current."""
        return times(self._chain.ratings.capacity_mah, self._chain.meter.offset << 4)

    @property
    def model_mv(self) -> int:
        """The voltage that the model gives for the average cell."""
        return self._chain.forecast.voltage() + 8 >> 4

    @property
    def time_to_empty_s(self) -> int:
        """At the mean current, pauses included; -1 unless the pack is discharging or a load was stated."""
        return self._chain.forecast.to_empty_s()

    @property
    def time_to_full_s(self) -> int:
        """At the present current and then at the top voltage, down to 0.05C; -1 unless the pack is charging."""
        return self._chain.forecast.to_full_s()

    @property
    def discharge_limit_ma(self) -> int:
        """A `limit` can be held for 10 s, and a `peak` for 1 s. None is ever negative."""
        way = self._chain.limiter.discharge
        return way.current_ma(way.held)

    @property
    def discharge_limit_cw(self) -> int:
        way = self._chain.limiter.discharge
        return way.power_cw(way.held)

    @property
    def discharge_peak_ma(self) -> int:
        way = self._chain.limiter.discharge
        return way.current_ma(way.peak)

    @property
    def discharge_peak_cw(self) -> int:
        way = self._chain.limiter.discharge
        return way.power_cw(way.peak)

    @property
    def charge_limit_ma(self) -> int:
        way = self._chain.limiter.charge
        return way.current_ma(way.held)

    @property
    def charge_limit_cw(self) -> int:
        way = self._chain.limiter.charge
        return way.power_cw(way.held)

    @property
    def charge_peak_ma(self) -> int:
        way = self._chain.limiter.charge
        return way.current_ma(way.peak)

    @property
    def charge_peak_cw(self) -> int:
        way = self._chain.limiter.charge
        return way.power_cw(way.peak)

    @fast
    def _copy_results(self, into: Int32s, at: int) -> None:
        """Those of a line of telemetry, in its order. Each call from bytecode costs ten times what a result does."""
        into[at], into[at + 1], into[at + 2] = self.soc_bp, self.soc_bound_bp, self.display_bp
        into[at + 3], into[at + 4], into[at + 5] = self.energy_usable_mwh, self.energy_stored_mwh, self.energy_max_mwh
        into[at + 6], into[at + 7], into[at + 8] = self.capacity_mah, self.soh_capacity_bp, self.resistance_bp
        into[at + 9], into[at + 10], into[at + 11] = self.cycles_centi, self.time_to_empty_s, self.time_to_full_s

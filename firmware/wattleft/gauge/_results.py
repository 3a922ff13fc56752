"""The gauge's results, in the units that their names carry. Each is worked out when it is read, and allocates nothing.

`bp` is 0.01 %, `cw` is 0.01 W and `dc` is 0.1 degC. Cells count from 0. No current or power limit is ever negative,
and a power is reported up to 5.3 MW. `make manual` copies each docstring's first line into docs/reference/results.md.
"""

from wattleft._shim import Int32s, fast
from wattleft.gauge import _tuning as tuning
from wattleft.gauge._chain import Chain
from wattleft.gauge._fixed import by_capacity, clamp, coarse, of, ratio, times
from wattleft.gauge._units import AS_RATED, FINE, MV, ONE, UNITY, WHOLE, Capacity, Charge, Energy, Ratio, Soc, Volts
from wattleft.gauge.checks._doubts import DOUBT_CAPACITY, LOST
from wattleft.gauge.energy._energy import FULL_ENERGY
from wattleft.gauge.energy._run_time import seconds_to_empty, seconds_to_full
from wattleft.gauge.soc._wear import lost_to_wear, worn_cell


def _bp(value: int, whole: int = WHOLE) -> int:
    return (value * 625 + whole // 32) // (whole // 16)


def _soc_bp(soc: Soc) -> int:
    return _bp(clamp(soc, 0, WHOLE))


def _mwh(chain: Chain, energy: Energy) -> int:
    return times(2 * chain.model.energy_mwh, clamp(energy, 0, 2 * FULL_ENERGY) * (ONE // FULL_ENERGY // 2))


def _mah(chain: Chain, capacity: Capacity) -> int:
    return times(2 * chain.model.capacity_mah, capacity * (ONE // AS_RATED // 2))


def _with_joint(chain: Chain, resistance: Ratio, contact: Volts) -> Ratio:
    by_contact = contact * UNITY // (3 * chain.model.rated_loss + MV)
    return clamp(resistance + by_contact, UNITY // 2, tuning.MOST_RESISTANCE)


def _resistance(chain: Chain) -> Ratio:
    return _with_joint(chain, chain.pack.most_resistance, chain.pack.most_contact)


def _soc_bound(chain: Chain, deviation: Soc) -> Soc:
    bound = tuning.SIGMAS * (deviation + chain.model.soc_error)
    bound += WHOLE if chain.doubts.bits & LOST else tuning.MISCOUNTED if chain.doubts.bits & DOUBT_CAPACITY else 0
    return max(bound, chain.interval.reach + chain.model.soc_error)


def _pack_bound(chain: Chain) -> Soc:
    return _soc_bound(chain, max(chain.pack.weakest.deviation, chain.pack.fullest.deviation))


def _imbalance(chain: Chain) -> Charge:
    return by_capacity(chain.full.soc, chain.pack.least_capacity) - chain.pack.charge - chain.pack.room


def _worn(chain: Chain) -> int:
    is_blind = chain.doubts.bits & LOST or chain.counter.cycles_centi < tuning.RUN_IN_CENTI
    return -1 if is_blind or chain.model.series < 2 else worn_cell(chain.pack, chain.model.series)


def _checked(chain: Chain, cell: int) -> int:
    if not 0 <= cell < chain.model.series:
        raise IndexError("cell must be from 0 to series - 1")
    return cell


class Results:
    _chain: Chain

    @property
    def ready(self) -> bool:
        """Results are valid once a good step has made this true."""
        return self._chain.is_ready != 0

    @property
    def faults(self) -> int:
        """The last step's `BAD_` bits."""
        return self._chain.faults

    @property
    def soc_bp(self) -> int:
        """The state of charge (SOC), whatever the load.

        It is the charge in the pack over what the pack holds when full.
        """
        pack = self._chain.pack
        # A cold charge stops short, and still ends at 100 %.
        charge = pack.charge + by_capacity(WHOLE - (self._chain.full.soc or WHOLE), pack.least_capacity)
        return _soc_bp(coarse(ratio(charge, max(charge + pack.room, 1))))

    @property
    def soc_bound_bp(self) -> int:
        """The error bound of `soc_bp`, which holds 95 % of the time."""
        return _soc_bp(_pack_bound(self._chain))

    @property
    def display_bp(self) -> int:
        """A smoothed percentage for display, which is 0 at the cut-off.

        It is 100 % when the charger has done all that it will. In a discharge it rises only after 5 min of being far
        too low, as when a cold cell warms.
        """
        return _soc_bp(coarse(self._chain.display.shown))

    @property
    def soe_bp(self) -> int:
        """The state of energy: usable energy over maximum energy.

        It is 0 where the present load would reach the cut-off voltage.
        """
        return _soc_bp(coarse(self._chain.energies.soe()))

    @property
    def capacity_mah(self) -> int:
        """The smallest cell's learned capacity.

        A "cell" includes those in parallel with it.
        """
        return _mah(self._chain, self._chain.pack.least_capacity)

    @property
    def energy_max_mwh(self) -> int:
        """What the pack delivers from full."""
        return _mwh(self._chain, self._chain.energies.maximum())

    @property
    def energy_stored_mwh(self) -> int:
        """What it holds, before losses under load."""
        return _mwh(self._chain, self._chain.energies.stored())

    @property
    def energy_usable_mwh(self) -> int:
        """The best estimate of what it will still deliver."""
        return _mwh(self._chain, self._chain.energies.usable())

    @property
    def energy_sure_mwh(self) -> int:
        """The least it will deliver, 95 % of the time, under loads like those seen or stated."""
        chain = self._chain
        error = of(tuning.SURE_SIGMAS, chain.pack.weakest.deviation + chain.model.soc_error)
        sure = 0 if chain.doubts.bits & LOST else chain.energies.sure(max(error, coarse(chain.interval.below)))
        return _mwh(chain, sure // 2 if chain.doubts.bits & DOUBT_CAPACITY else sure)

    @property
    def doubts(self) -> int:
        """The `DOUBT_` bits: how the readings contradict the set-up."""
        return self._chain.doubts.bits

    @property
    def balance_gain_mwh(self) -> int:
        """What a perfect balance would add.

        The pack would then hold as much as its smallest cell.
        """
        gain = _imbalance(self._chain)
        return _mwh(self._chain, gain * (FULL_ENERGY // WHOLE)) if gain > 1 else 0

    @property
    def needs_balance(self) -> bool:
        """Whether a balance would add more of the capacity than both 3 % and `soc_bound_bp`.

        A smaller gain may be only the SOC's error.
        """
        return _imbalance(self._chain) > max(tuning.OUT_OF_BALANCE, _pack_bound(self._chain))

    @property
    def worn_cell(self) -> int:
        """The cell with clearly less capacity than the others, or -1.

        -1 does not say that all are sound.
        """
        return _worn(self._chain)

    @property
    def replace_gain_mwh(self) -> int:
        """What replacing `worn_cell` would add to a balanced pack.

        With two weak cells, that is only the gap between them.
        """
        chain = self._chain
        return 0 if _worn(chain) < 0 else _mwh(chain, lost_to_wear(chain.pack) * (FULL_ENERGY // WHOLE))

    def cell_soc_bp(self, cell: int) -> int:
        """One cell's SOC."""
        chain = self._chain
        return _soc_bp(chain.pack.cells[_checked(chain, cell)].soc + WHOLE - (chain.full.soc or WHOLE))

    def cell_soc_bound_bp(self, cell: int) -> int:
        """One cell's error bounds."""
        return _soc_bp(_soc_bound(self._chain, self._chain.pack.cells[_checked(self._chain, cell)].deviation))

    def cell_capacity_mah(self, cell: int) -> int:
        """One cell's capacity.

        That includes the cells in parallel with it.
        """
        return _mah(self._chain, self._chain.pack.cells[_checked(self._chain, cell)].capacity)

    def cell_capacity_bound_mah(self, cell: int) -> int:
        """One cell's error bounds."""
        one = self._chain.pack.cells[_checked(self._chain, cell)]
        return _mah(self._chain, min(by_capacity(one.fade_margin, one.capacity), AS_RATED))

    def cell_resistance_bp(self, cell: int) -> int:
        """One cell's resistance with its connections, relative to the profile's."""
        one = self._chain.pack.cells[_checked(self._chain, cell)]
        return _bp(_with_joint(self._chain, one.resistance, one.contact), UNITY)

    def cell_resistance_bound_bp(self, cell: int) -> int:
        """One cell's error bounds."""
        by_load, one = of(tuning.RESISTANCE_ERROR, self.cell_resistance_bp(cell)), self._chain.pack.cells[cell]
        return _bp(one.worst_resistance - one.resistance, UNITY) + by_load

    @property
    def weakest_cell(self) -> int:
        """The cell that would end a discharge."""
        return self._chain.pack.weakest_index

    @property
    def fullest_cell(self) -> int:
        """The cell that would end a charge."""
        return self._chain.pack.fullest_index

    @property
    def resistance_bp(self) -> int:
        """The worst cell's resistance with the worst connection, relative to the profile's."""
        return _bp(_resistance(self._chain), UNITY)

    @property
    def soh_capacity_bp(self) -> int:
        """The state of health: `capacity_mah` over a new cell's."""
        return _bp(self._chain.pack.least_capacity, AS_RATED)

    @property
    def soh_energy_bp(self) -> int:
        """The energy at C/3 and 25 degC, over a new cell's."""
        model = self._chain.model
        left = max(model.nominal - of(_resistance(self._chain), model.rated_loss), 0)
        return _bp(self._chain.pack.least_capacity, AS_RATED) * left // (model.nominal - model.rated_loss)

    @property
    def cycles_centi(self) -> int:
        """Hundredths of equivalent full cycles."""
        return self._chain.counter.cycles_centi

    @property
    def current_offset_ma(self) -> int:
        """What the current sensor reads at no current."""
        return times(self._chain.model.capacity_mah, self._chain.counter.offset * (ONE // UNITY // FINE))

    @property
    def model_mv(self) -> int:
        """The average cell's modelled voltage."""
        pack = self._chain.pack
        return (self._chain.model.voltage(pack.mean_soc, pack.most_resistance, pack.weakest.contact) + MV // 2) // MV

    @property
    def time_to_empty_s(self) -> int:
        """The time left at the mean current, pauses included; -1 unless discharging or given `expect_load`."""
        chain = self._chain
        return seconds_to_empty(chain.model, chain.counter, chain.pack, chain.mean_current, chain.loads.stated)

    @property
    def time_to_full_s(self) -> int:
        """At the present current, then constant voltage down to 0.05C; -1 unless charging."""
        return seconds_to_full(self._chain.model, self._chain.pack, self._chain.full.is_reached)

    @property
    def discharge_limit_ma(self) -> int:
        """The current or power that can be held for 10 s."""
        return self._chain.limiter.discharge.current_ma(self._chain.limiter.discharge.held)

    @property
    def discharge_limit_cw(self) -> int:
        """The current or power that can be held for 10 s."""
        return self._chain.limiter.discharge.power_cw(self._chain.limiter.discharge.held)

    @property
    def discharge_peak_ma(self) -> int:
        """The current or power that can be held for 1 s."""
        return self._chain.limiter.discharge.current_ma(self._chain.limiter.discharge.peak)

    @property
    def discharge_peak_cw(self) -> int:
        """The current or power that can be held for 1 s."""
        return self._chain.limiter.discharge.power_cw(self._chain.limiter.discharge.peak)

    @property
    def charge_limit_ma(self) -> int:
        """The current or power that can be held for 10 s."""
        return self._chain.limiter.charge.current_ma(self._chain.limiter.charge.held)

    @property
    def charge_limit_cw(self) -> int:
        """The current or power that can be held for 10 s."""
        return self._chain.limiter.charge.power_cw(self._chain.limiter.charge.held)

    @property
    def charge_peak_ma(self) -> int:
        """The current or power that can be held for 1 s."""
        return self._chain.limiter.charge.current_ma(self._chain.limiter.charge.peak)

    @property
    def charge_peak_cw(self) -> int:
        """The current or power that can be held for 1 s."""
        return self._chain.limiter.charge.power_cw(self._chain.limiter.charge.peak)

    @fast
    def _copy_results(self, into: Int32s, at: int) -> None:
        """Those of a line of telemetry, in its order. Each call from bytecode costs ten times what a result does."""
        into[at], into[at + 1], into[at + 2] = self.soc_bp, self.soc_bound_bp, self.display_bp
        into[at + 3], into[at + 4], into[at + 5] = self.energy_usable_mwh, self.energy_stored_mwh, self.energy_max_mwh
        into[at + 6], into[at + 7], into[at + 8] = self.capacity_mah, self.soh_capacity_bp, self.resistance_bp
        into[at + 9], into[at + 10], into[at + 11] = self.cycles_centi, self.time_to_empty_s, self.time_to_full_s

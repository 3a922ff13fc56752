"""The simulated way from the cells to the terminals: two FETs in series, and a resistor around each."""

import math
from types import SimpleNamespace
from typing import Any

from wattleft_tools.simulation.equipment import Demand, Habits
from wattleft_tools.simulation.pack import VirtualPack

_DIODE_V = 0.75
_FET_OHM = 0.0003  # of each
_FET_K_PER_W = 4
_FET_WARMING_S = 20
_LOOP_OHM = 0.015  # of the cables and capacitors that an inrush goes through
_STRAY_F = 1e-5
_BLEED_OHM = 5000  # across the terminals
# In place of the chip of a board that has no switches
NO_SWITCHES = SimpleNamespace(charge_closed=True, discharge_closed=True, precharge_closed=False, trickle_closed=False)


class PowerPath:
    """An open FET still conducts one way, through its body diode: discharge through the charge FET, and the reverse."""

    def __init__(self, chip: Any, pack: VirtualPack) -> None:
        self.precharge_ohm = 22.0  # math.inf: not fitted
        self.trickle_ohm = 10.0
        # Faults
        self.short_ohm = math.inf  # across the terminals
        self.charge_fet_shorted = self.discharge_fet_shorted = False
        # Results
        self.terminal_v = self.diode_a = self.inrush_a = 0.0  # the last is the highest so far
        self.fet_c = pack.ambient_c
        self._chip, self._pack, self._was_closed = chip, pack, False

    def step(self, demand: Demand, habits: Habits, dt_s: float) -> float:
        """The pack's mean current over `dt_s`."""
        farads = habits.capacitance_f + _STRAY_F
        self._close_onto(farads)
        charge_closed = self._chip.charge_closed or self.charge_fet_shorted
        discharge_closed = self._chip.discharge_closed or self.discharge_fet_shorted
        if demand.volts and self.short_ohm == math.inf:
            amps = self._charge(demand, habits.cable_ohm, charge_closed, discharge_closed)
        else:
            amps = self._discharge(max(-demand.amps, 0), farads, dt_s, charge_closed, discharge_closed)
        blocked = not discharge_closed if amps > 0 else discharge_closed and not charge_closed
        self.diode_a = abs(amps) if blocked else 0.0
        watts = _DIODE_V * self.diode_a + 2 * _FET_OHM * amps**2
        self.fet_c += (self._pack.ambient_c + _FET_K_PER_W * watts - self.fet_c) * -math.expm1(-dt_s / _FET_WARMING_S)
        self._was_closed = discharge_closed
        return amps

    def within_reach(self, amps: float) -> float:
        """A motor gains nothing beyond the current of the pack's greatest power, which halves its voltage."""
        if abs(amps) <= self._pack.capacity_ah:  # spares the work
            return amps
        rest_v, ohms = self._source()
        return math.copysign(min(abs(amps), max(rest_v / (2 * ohms), 0)), amps)

    def _source(self) -> tuple[float, float]:
        """The pack's voltage with no current, and its resistance to a heavy one."""
        pack = self._pack
        rest_v, probe_a = float(pack.volts_at(0).sum()), 5 * pack.capacity_ah
        return rest_v, (rest_v - float(pack.volts_at(-probe_a).sum())) / probe_a

    def _close_onto(self, farads: float) -> None:
        """An inrush or a short circuit is far quicker than a step. A monitor chip's comparator may cut it."""
        if not self._chip.discharge_closed or (self._was_closed and self.short_ohm == math.inf):
            return
        rest_v, ohms = self._source()
        ohms += _LOOP_OHM
        peak_a, lasting_a = max(rest_v - self.terminal_v, 0) / ohms, rest_v / (ohms + self.short_ohm)
        self.inrush_a = max(self.inrush_a, peak_a)
        guard = getattr(self._chip, "guard", None)
        if guard and (setting := guard.short_circuit()):
            level_a, left = setting[0] / 1000, math.exp(-setting[1] * 1e-6 / (ohms * farads))
            if max(peak_a * left, lasting_a) > level_a:
                guard.cut()
                self.terminal_v = rest_v - (rest_v - self.terminal_v) * left

    def _charge(self, demand: Demand, cable_ohm: float, charge_closed: bool, discharge_closed: bool) -> float:
        pack_v, drop_v = float(self._pack.cell_v.sum()), 0 if discharge_closed else _DIODE_V
        if charge_closed:
            amps = demand.amps
            if amps and not demand.is_forced:
                amps = self._pack.current_for(demand.volts - drop_v, amps, cable_ohm)
            self.terminal_v = pack_v + drop_v if amps or discharge_closed else min(demand.volts, pack_v + drop_v)
        else:
            spare_v = max(demand.volts - pack_v - drop_v, 0) if self._chip.trickle_closed else 0
            amps = min(spare_v / self.trickle_ohm, demand.amps)
            self.terminal_v = max(demand.volts, pack_v - _DIODE_V if discharge_closed else 0)
        if self._chip.precharge_closed and self.precharge_ohm < math.inf:
            self.terminal_v = max(self.terminal_v, pack_v)
        return amps

    def _discharge(self, load_a: float, farads: float, dt_s: float, charge_closed: bool, closed: bool) -> float:
        pack_v = max(float(self._pack.cell_v.sum()), 0.1)
        if closed:
            self.terminal_v = pack_v - (0 if charge_closed else _DIODE_V)
            if self.short_ohm == math.inf:
                return -load_a
            rest_v, ohms = self._source()
            return -rest_v / (ohms + _LOOP_OHM + self.short_ohm)
        # The capacitors, between the precharge resistor and a load that acts as a resistor too
        feed = 1 / self.precharge_ohm if self._chip.precharge_closed else 0
        drain = load_a / pack_v + 1 / self.short_ohm + 1 / _BLEED_OHM
        steady_v, tau_s = pack_v * feed / (feed + drain), farads / (feed + drain)
        change_v = (steady_v - self.terminal_v) * -math.expm1(-dt_s / tau_s)
        self.terminal_v += change_v
        return -feed * max(pack_v - steady_v + change_v * tau_s / dt_s, 0)

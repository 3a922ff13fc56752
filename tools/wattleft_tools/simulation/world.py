"""What a simulated board is connected to: a pack, its switches, and the equipment that charges it and draws on it."""

import math
from collections.abc import Callable
from typing import Protocol

from wattleft_tools.simulation.bench import Bench
from wattleft_tools.simulation.equipment import Demand, Equipment, Habits
from wattleft_tools.simulation.load import Load
from wattleft_tools.simulation.pack import VirtualPack
from wattleft_tools.simulation.power_path import NO_SWITCHES, PowerPath

_BLEED_OHM = 65
_ASLEEP_A = 20e-6


class Peer(Protocol):
    """Another node on the board's CAN bus."""

    def hear(self, seconds: float, can_id: int, data: bytearray) -> None: ...
    def last_heard(self) -> str | None: ...


class Controller(Peer, Protocol):
    """A motor's controller."""

    def allowed_a(self, seconds: float, terminal_v: float, change_v: float = 0) -> tuple[float, float]: ...
    def travel(self, seconds: float, metres: float) -> None: ...


class World:
    """`demand_a(seconds)` is the current that is wanted, and `habits` say what the equipment makes of the BMS's frames.

    `board_a` is what the microcontroller draws from the cells while it is awake, past the shunt. `exported_wh` is what
    the equipment has taken from the pack only to reach a voltage limit. `asked_a` is what was wanted in the last step.
    """

    def __init__(
        self, bench: Bench, pack: VirtualPack, demand_a: Callable[[float], float], charger_v: float, lag_s: float = 2
    ) -> None:
        self.bench, self.pack, self.demand_a = bench, pack, demand_a
        self.has_switches = getattr(bench.monitor, "has_switches", True)
        self.habits, self.path = Habits(lag_s), PowerPath(bench.chip if self.has_switches else NO_SWITCHES, pack)
        self.seconds = self.board_a = self.exported_wh = self.asked_a = self.metres = 0.0
        self.controller: Controller | None = None  # it limits what is drawn, and what a motor brakes with
        self.listeners: list[Peer] = []  # they limit nothing
        self._load: Load | None = None
        self._load_starts_s = 0.0
        self.watchers: list[Callable[[], None]] = []  # called after each step
        self._equipment = Equipment(self.habits, charger_v)
        bench.world = self._advance
        bench.can.listener = self._hear
        self._sense()
        bench.chip.tick(0)

    @property
    def obeys(self) -> bool:
        return self.habits.obeys_current and self.habits.obeys_voltage

    @obeys.setter
    def obeys(self, obeys: bool) -> None:
        self.habits.obeys_current = self.habits.obeys_voltage = obeys

    def ride(self, controller: Controller | None = None, load: Load | None = None, starts_s: float = 0) -> None:
        """Make the equipment a motor. `load`, from `starts_s` on, takes the place of `demand_a`."""
        self.habits.brakes, self.controller = True, controller or self.controller
        self._load, self._load_starts_s = load, starts_s

    def _hear(self, can_id: int, data: bytearray) -> None:
        for node in (self._equipment, self.controller, *self.listeners):
            if node:
                node.hear(self.seconds, can_id, data)

    def _wanted_a(self, dt_s: float) -> float:
        """What is asked, as far as a motor's controller allows it. The wheels turn as in the load, whatever it gets."""
        load, ridden_s = self._load, self.seconds - self._load_starts_s
        self.asked_a = load.mean_a(ridden_s, dt_s) if load else self.demand_a(self.seconds)
        metres = load.metres(ridden_s, dt_s) if load else 0
        self.metres += metres
        wanted_a = self.path.within_reach(self.asked_a) if self.habits.brakes else self.asked_a
        if not self.controller:
            return wanted_a
        self.controller.travel(self.seconds, metres)
        return wanted_a if wanted_a > 0 and not self.habits.brakes else self._settled_a(self.controller, wanted_a)

    def _settled_a(self, controller: Controller, wanted_a: float) -> float:
        """A controller answers its input voltage within milliseconds, and so within one step."""
        pack, sign = self.pack, math.copysign(1, wanted_a)

        def excess_a(size_a: float) -> float:
            change_v = float((pack.volts_at(sign * size_a) - pack.cell_v).sum())
            return size_a - controller.allowed_a(self.seconds, self.path.terminal_v, change_v)[sign > 0]

        if excess_a(abs(wanted_a)) <= 0:
            return wanted_a
        from scipy.optimize import brentq  # it takes 0.3 s to load, and only a motor that is held back needs it

        return sign * brentq(excess_a, 0, abs(wanted_a), xtol=1e-3)

    def _advance(self, dt_ms: int) -> None:
        pack, dt_s = self.pack, dt_ms / 1000
        demand = self._equipment.demand(self.seconds, dt_s, self._wanted_a(dt_s), self.path.terminal_v)
        excess_a = self._excess_a(demand)
        amps = self.path.step(Demand(min(demand.amps, 0) - excess_a, 0) if excess_a else demand, self.habits, dt_s)
        self.exported_wh += min(excess_a, max(-amps, 0)) * self.path.terminal_v * dt_s / 3600
        pack.step(amps, dt_s, self._drain_a())
        self.seconds += dt_s
        self._sense()
        for watcher in self.watchers:
            watcher()

    def _excess_a(self, demand: Demand) -> float:
        """What brings the pack down to the demand's ceiling, beside its load."""
        if demand.ceiling_v == math.inf:
            return 0
        load_a, most_a = min(demand.amps, 0), self.habits.follows_a
        high_v, low_v = (float(self.pack.volts_at(load_a - amps).sum()) for amps in (0, most_a))
        return most_a * min(max(high_v - demand.ceiling_v, 0) / (high_v - low_v), 1)

    def _drain_a(self) -> "float | list[float]":
        """What each cell loses to the board."""
        chip = self.bench.chip
        drain_a = self.board_a and (self.board_a if self.bench.awake else _ASLEEP_A) + chip.supply_ua * 1e-6
        if not chip.bleeding:
            return drain_a
        return [drain_a + chip.bleeds(cell) * volts / _BLEED_OHM for cell, volts in enumerate(self.pack.cell_v)]

    def _sense(self) -> None:
        bench, pack, habits = self.bench, self.pack, self.habits
        for cell, volts in enumerate(pack.cell_v.tolist()):
            bench.cell_mv[cell] = round(1000 * volts)
        bench.current_ma, bench.temperature_dc = round(1000 * pack.current_a), round(10 * pack.temperature_c)
        bench.terminal_mv, bench.fet_dc = round(1000 * self.path.terminal_v), round(10 * self.path.fet_c)
        ripple_a = habits.ripple_share * pack.current_a
        bench.ripple_hz, bench.ripple_ma, bench.ripple_mv = habits.ripple_hz, round(1000 * ripple_a), 0
        if ripple_a:
            bench.ripple_mv = round(1000 * (pack.volts_at(pack.current_a + ripple_a)[0] - pack.cell_v[0]))

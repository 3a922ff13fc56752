"""What became of a ride: what was asked, what was delivered, and what the cells went through."""

import math
from dataclasses import dataclass
from types import ModuleType
from typing import Any

from wattleft.links.status import Status, in_words
from wattleft_tools.boards.rehearsal.ride import START_S, clock
from wattleft_tools.profile import Profile
from wattleft_tools.simulation.world import World

_MOST_TIMES = 12  # that are listed for one kind of trip
_RUINED_V = 1  # outside its range, where the simulated cell no longer stands for a real one


@dataclass
class _Way:
    """Driving or braking."""

    asked_wh: float = 0
    got_wh: float = 0
    asked_a: float = 0  # the peaks
    got_a: float = 0

    def add(self, asked_a: float, got_a: float, volts: float, dt_s: float) -> None:
        if asked_a > 0:
            got_a = min(max(got_a, 0), asked_a)  # the rest fills the equipment's capacitors
            self.asked_wh += asked_a * volts * dt_s / 3600
            self.got_wh += got_a * volts * dt_s / 3600
            self.asked_a, self.got_a = max(self.asked_a, asked_a), max(self.got_a, got_a)

    def energy(self, verb: str) -> str:
        share = 100 * self.got_wh / self.asked_wh if self.asked_wh else 100
        places = 1 if self.asked_wh >= 5 else 3
        return f"{self.got_wh:.{places}f} Wh {verb} of {self.asked_wh:.{places}f} Wh asked ({share:.1f} %)"

    def line(self, verb: str) -> str:
        if not self.asked_wh:
            return "none was asked."
        return f"{self.energy(verb)}; at most {self.got_a:.4g} A of {self.asked_a:.4g} A asked."


class Account:
    """It watches the world. It also joins the board's links, since a board need not send telemetry."""

    def __init__(self, world: World, board: ModuleType, profile: Profile) -> None:
        self.is_ruined = False  # nothing has cut the pack off, and the ride cannot go on
        self._world, self._profile, self._seconds = world, profile, world.seconds
        self._driving, self._braking = _Way(), _Way()
        self._lowest_v = self._coldest_c = math.inf
        self._highest_v = self._hottest_c = -math.inf
        self._causes, self._from_start, self._empty = 0, 0, ""
        self._trips: dict[str, list[str]] = {}
        world.watchers.append(self._watch)
        connect = board.connect

        def connect_with_account() -> tuple[Any, tuple[Any, ...]]:
            monitor, links = connect()
            return monitor, (*links, self)

        vars(board)["connect"] = connect_with_account

    def _watch(self) -> None:
        world, pack, profile = self._world, self._world.pack, self._profile
        dt_s, self._seconds = world.seconds - self._seconds, world.seconds
        cell_v = pack.cell_v.tolist()
        self._driving.add(-world.asked_a, -pack.current_a, sum(cell_v), dt_s)
        self._braking.add(world.asked_a, pack.current_a, sum(cell_v), dt_s)
        self._lowest_v, self._highest_v = min(self._lowest_v, *cell_v), max(self._highest_v, *cell_v)
        self._coldest_c = min(self._coldest_c, pack.temperature_c)
        self._hottest_c = max(self._hottest_c, pack.temperature_c)
        if not world.has_switches:
            self.is_ruined = self._lowest_v < profile.v_min - _RUINED_V or self._highest_v > profile.v_max + _RUINED_V

    def report(self, status: Status) -> None:
        new, self._causes = status.causes & ~self._causes, status.causes
        if self._world.seconds < START_S:
            self._from_start = status.causes
            return
        for bit in range(new.bit_length()):
            if new >> bit & 1:
                self._trips.setdefault(in_words(1 << bit), []).append(self._now())
        is_cut_off = status.causes & Status.UNDER_VOLTAGE
        if not self._empty and (is_cut_off or (status.gauge.ready and status.gauge.display_bp == 0)):
            sign = "a cell was under its limit" if is_cut_off else "the gauge showed 0 %"
            self._empty = f"first at {self._now()}, when {sign}. Until then, {self._driving.energy('delivered')}."

    def _now(self) -> str:
        return clock(max(self._world.seconds - START_S, 0))

    def lines(self) -> list[str]:
        world, profile = self._world, self._profile
        trips = [
            f"{name} at {', '.join(times[:_MOST_TIMES])}"
            + (f" and {len(times) - _MOST_TIMES} more times" * (len(times) > _MOST_TIMES))
            for name, times in self._trips.items()
        ]
        trips[:0] = [f"{in_words(self._from_start)} from before the start"] * bool(self._from_start)
        uncut = "" if world.has_switches or not trips else " The board has no switches, so it only warned."
        rows = {
            "Driving": self._driving.line("delivered"),
            "Braking": self._braking.line("taken back"),
            "Empty": self._empty or f"never; the true SOC ends at {100 * world.pack.soc.min():.1f} %.",
            "Trips": f"{'; '.join(trips) or 'none'}.{uncut}",
            "Cells": f"{self._lowest_v:.3f} to {self._highest_v:.3f} V (rated {profile.v_min:g} to "
            f"{profile.v_max:g} V), and {self._coldest_c:.1f} to {self._hottest_c:.1f} degC.",
        }
        distance = f" and {world.metres / 1000:.2f} km" if world.metres else ""
        return [
            *(["The ride ends here: a cell is far outside its range, and nothing cuts it off."] * self.is_ruined),
            f"The simulated ride, of {self._now()}{distance}. Times count from its start.",
            *(f"  {label + ':':9}{text}" for label, text in rows.items()),
            "Asked is the log's current, at the voltage that the simulated pack had at that moment.",
            *["The vehicle keeps the log's speed whatever it gets, so a range is too long once power is refused."]
            * bool(distance),
        ]

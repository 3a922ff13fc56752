"""A wheel whose magnets pass a sensor."""

from typing import Any

from wattleft_tools.simulation.bench import Bench
from wattleft_tools.simulation.load import Load


class Wheel:
    """It pulls `pin` low once in each `pulse_m` of `load`. It is a timer of the bench, so each edge comes on time."""

    id = None  # it is none of the board's timers

    def __init__(self, bench: Bench, pin: Any, pulse_m: float, load: Load, starts_s: float) -> None:
        self._bench, self._pin, self._edge_m, self._load, self._starts_s = bench, pin, pulse_m / 2, load, starts_s
        self._edges = 0
        self._plan()
        bench.set_pin(pin, 1)

    def keep_turning(self) -> None:
        """After each step, since a boot stops all timers."""
        if self not in self._bench.timers:
            self._bench.timers.append(self)

    def _plan(self) -> None:
        due_s = self._starts_s + self._load.reaches_s((self._edges + 1) * self._edge_m)
        self.due_ms = round(1000 * min(due_s, 1e9))

    def fire(self) -> None:
        while self.due_ms <= self._bench.elapsed_ms:
            self._bench.set_pin(self._pin, self._edges & 1)
            self._edges += 1
            self._plan()

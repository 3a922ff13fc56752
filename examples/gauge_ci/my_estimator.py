"""What most battery-management systems do: count charge, and scale the rated energy by it."""

from typing import Any


class Counter:
    def __init__(self, battery: Any) -> None:
        self.capacity_ah, self.energy_max_wh = battery.capacity_ah, battery.energy_wh
        self.soc_pct = battery.initial_soc_pct

    def step(self, cell_v: list[float], current_a: float, temperature_c: float, dt_s: float) -> None:
        self.soc_pct += 100 * current_a * dt_s / 3600 / self.capacity_ah
        self.energy_usable_wh = self.energy_max_wh * self.soc_pct / 100

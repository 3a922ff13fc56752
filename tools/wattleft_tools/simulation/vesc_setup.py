"""A VESC's settings that bear on its battery: as they come, and as they should be for a pack."""

import math
from typing import NamedTuple, Self

from wattleft.bms.settings import Settings

_DRIVE_FADE_V, _BRAKE_FADE_V, _HEAT_FADE_C = 0.4, 0.1, 10  # the first two are a cell's
_INSIDE_V, _INSIDE_C = 0.01, 2
_WEAKEST_V = 0.2  # a VESC sees only the cells' sum at once, and near empty one of them may lie this far below the mean


class Fade(NamedTuple):
    """A current is whole up to `start`, and 0 from `end` on."""

    start: float
    end: float

    def share(self, value: float, snap: float) -> float:
        """Within `snap` of an end, a VESC takes that end."""
        way = math.copysign(1, self.end - self.start)
        if (value - self.start) * way < snap:
            return 1
        return 0 if (self.end - value) * way < snap else (self.end - value) / (self.end - self.start)


class VescSetup(NamedTuple):
    """The defaults are those of motor/mcconf_default.h in vedderb/bldc at b9d287b3."""

    drive_a: float = 99
    brake_a: float = 60
    cutoff_v: Fade = Fade(10, 8)
    regen_cutoff_v: Fade = Fade(1000, 1100)
    limits_on_cells: bool = False  # the limit modes for the lowest and the highest cell; those for heat and SOC are on
    hottest_c: Fade = Fade(45, 65)
    soc: Fade = Fade(0.05, 0)
    lowest_v: Fade = Fade(2.9, 2.5)
    highest_v: Fade = Fade(4.2, 4.3)

    @classmethod
    def for_pack(cls, settings: Settings, controllers: int = 1) -> Self:
        """What keeps the pack inside its lasting ratings while the VESC is sent no limits."""
        empty_v, full_v = settings.discharge_mv / 1000, settings.v_max_mv / 1000 - _INSIDE_V
        lowest_v, highest_v = Fade(empty_v + _DRIVE_FADE_V, empty_v), Fade(full_v - _BRAKE_FADE_V, full_v)
        too_hot_c = settings.discharge_range_dc[1] // 10 - _INSIDE_C
        return cls(
            drive_a=settings.discharge_ma // controllers // 100 / 10,
            brake_a=settings.charge_ma // controllers // 100 / 10,
            cutoff_v=Fade(*(round(volts * settings.series, 2) for volts in (lowest_v.start, empty_v + _WEAKEST_V))),
            regen_cutoff_v=Fade(*(round(volts * settings.series, 2) for volts in highest_v)),
            limits_on_cells=True,
            hottest_c=Fade(too_hot_c - _HEAT_FADE_C, too_hot_c),
            lowest_v=lowest_v,
            highest_v=highest_v,
        )

    def in_words(self) -> list[str]:
        """By the names in VESC Tool."""
        fades = {
            "Battery Voltage Cutoff": (self.cutoff_v, "V"),
            "Battery Voltage Regen Cutoff": (self.regen_cutoff_v, "V"),
            "Temperature Limit": (self.hottest_c, "degC"),
            "VCell Min Limit": (self.lowest_v, "V"),
            "VCell Max Limit": (self.highest_v, "V"),
        }
        modes = "Overtemp + SOC" + " + VCell Min + VCell Max" * self.limits_on_cells
        return [
            f"Battery Current Max {self.drive_a:g} A",
            f"Battery Current Max Regen {-self.brake_a:g} A",
            f"BMS Limit Mode {modes}",
            *(f"{name} Start {fade.start:g} and End {fade.end:g} {unit}" for name, (fade, unit) in fades.items()),
        ]

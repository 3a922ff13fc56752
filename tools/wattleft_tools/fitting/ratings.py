"""What the datasheet says of a cell."""

import math
from dataclasses import dataclass

from wattleft_tools.errors import UserError
from wattleft_tools.fitting.chemistries import CHEMISTRIES, SOLD_AS, Chemistry, typical_of

USUAL_CHARGE_C = 0.5
LEAST_AH = 0.1
_DROP_RANGE_V = 0.003, 1  # at 1C, of any real cell


@dataclass(frozen=True)
class Ratings:
    capacity_ah: float
    v_min: float
    v_max: float
    discharge_max_a: float | None = None  # None: the most that the recordings show
    charge_max_a: float | None = None
    chemistry: str | None = None
    resistance_ohm: float | None = None  # at 1 kHz, or to a short pulse
    evident: str | None = None  # the chemistry that the recordings show, where none was given

    def __post_init__(self) -> None:
        if not LEAST_AH <= self.capacity_ah <= 2000:
            hint = f" {self.capacity_ah:g} mAh are {self.capacity_ah / 1000:g} Ah." * (self.capacity_ah > 2000)
            raise UserError(f"--capacity-ah must be from {LEAST_AH} to 2000, not {self.capacity_ah:g}.{hint}")
        if not (self.v_min >= 1 and self.v_min + 0.1 <= self.v_max <= 5):
            raise UserError("--v-min and --v-max are one cell's limits: from 1 to 5 V, and at least 0.1 V apart.")
        for option, amps in (("--i-discharge-max", self.discharge_max_a), ("--i-charge-max", self.charge_max_a)):
            if amps is not None and not (math.isfinite(amps) and amps >= 0.02 * self.capacity_ah):
                raise UserError(f"{option} must be a positive current of at least 0.02C, not {amps:g} A.")
        least_ohm, most_ohm = (volts / self.capacity_ah for volts in _DROP_RANGE_V)
        if self.resistance_ohm is not None and not least_ohm <= self.resistance_ohm <= most_ohm:
            raise UserError(
                f"--resistance-mohm is one cell's, in milliohms: for {self.capacity_ah:g} Ah from "
                f"{1000 * least_ohm:.3g} to {1000 * most_ohm:.4g}, not {1000 * self.resistance_ohm:g}."
            )
        if self.chemistry is not None:
            object.__setattr__(self, "chemistry", SOLD_AS.get(self.chemistry, self.chemistry))
            self._check_chemistry(self.chemistry)

    def _check_chemistry(self, name: str) -> None:
        if name not in CHEMISTRIES:
            known = ", ".join([*CHEMISTRIES, *SOLD_AS])
            raise UserError(f"There is no chemistry {name!r}. --chemistry takes one of: {known}.")
        for option, volts, (least_v, most_v) in (
            ("--v-min", self.v_min, CHEMISTRIES[name].v_min_range),
            ("--v-max", self.v_max, CHEMISTRIES[name].v_max_range),
        ):
            if not least_v <= volts <= most_v:
                raise UserError(
                    f"{option} is {volts:g} V, and for {name} it lies from {least_v:g} to {most_v:g} V. "
                    "Check it and --chemistry against the datasheet."
                )

    @property
    def range_v(self) -> float:
        return self.v_max - self.v_min

    @property
    def usual_discharge_c(self) -> float:
        """Where no rating is given. Of a cell of no stated chemistry, less is assumed."""
        return 1 if self.chemistry else 0.5

    @property
    def typical(self) -> Chemistry | None:
        name = self.chemistry or self.evident
        return typical_of(name, (self.discharge_max_a or 0) / self.capacity_ah) if name else None

"""All that an estimator is told before its first step."""

from dataclasses import dataclass

import numpy as np

from wattleft_tools.profile import Profile


@dataclass(frozen=True)
class Battery:
    profile: Profile  # of one cell
    series: int
    parallel: int
    initial_soc_pct: float  # as the gauge is told it; if it is not, the SOC whose OCV is the first reading

    @property
    def capacity_ah(self) -> float:
        return self.profile.capacity_ah * self.parallel

    @property
    def energy_wh(self) -> float:
        return self.profile.energy_wh * self.parallel * self.series

    def ocv_v(self, soc_pct: float) -> float:
        """Of one cell."""
        return float(np.interp(soc_pct, self.profile.soc_pct, self.profile.ocv_v))

"""Simulated cells in series. They take their OCV and their size from a profile, and their physics from elsewhere.

Unlike the gauge's model they have a spherical particle's diffusion, Butler-Volmer kinetics, one electrolyte lag,
exponential hysteresis, a single Arrhenius law, and a heat balance.
"""

import numpy as np
from numpy.typing import ArrayLike

from wattleft_tools.profile import Profile

_MODES = np.array([[20.19], [59.68], [300.0]])  # eigenvalues of diffusion in a sphere; the last stands for the rest
_MODE_SHARES = np.array([[0.495], [0.168], [0.337]])
_ELECTROLYTE_S = 45
_HYSTERESIS_SOC = 0.025
_ACTIVATION_K = 2800
_KINETIC_V = 0.0514  # 2RT/F
_WARMING_S = 700
_K_PER_C_V = 20  # for each C-rate times volt of loss


class VirtualPack:
    """`soc`, `capacity` and `resistance` are one value, or one for each cell; the last two are ratios to new."""

    def __init__(
        self,
        profile: Profile,
        series: int = 1,
        parallel: int = 1,
        soc: ArrayLike = 0.5,
        capacity: ArrayLike = 1.0,
        resistance: ArrayLike = 1.0,
        ambient_c: float = 25,
    ) -> None:
        self.soc, self.capacity, self.resistance = (np.full(series, x, float) for x in (soc, capacity, resistance))
        self.capacity_ah = profile.capacity_ah * parallel
        self.ambient_c = self.temperature_c = float(ambient_c)
        self.current_a = 0.0
        self._soc, self._ocv_v = np.array(profile.soc_pct) / 100, np.array(profile.ocv_v)
        warm = int(np.argmin(np.abs(np.array(profile.temperatures_c) - 25)))
        self._nodes = np.array(profile.table_soc_pct) / 100
        self._ohmic, self._transfer = (
            np.array(table[warm]) * profile.capacity_ah for table in (profile.ohmic_ohm, profile.transfer_ohm)
        )
        branches = np.array(profile.branch_ohm)[:, warm] * profile.capacity_ah
        self._ohmic += branches[0]
        self._electrolyte = branches[1:].sum(axis=0)
        self._hysteresis_v = np.array(profile.hysteresis_v[warm])
        self._diffusion_s = 15 * max(sum(profile.diffusion_s[warm][:2]), 1)  # the slowest is not one particle's
        self._modes = np.zeros((len(_MODES), series))
        self._lagged, self._side = np.zeros((2, series))
        self.cell_v = self.volts_at(0)

    def _cold(self) -> float:
        return float(np.exp(_ACTIVATION_K * (1 / (self.temperature_c + 273.15) - 1 / 298.15)))

    def volts_at(self, current_a: float) -> np.ndarray:
        """Each cell's voltage, were the current to jump to this."""
        rate, scale = current_a / self.capacity_ah, self.resistance * self._cold()
        ohmic, transfer, electrolyte, hysteresis_v = (
            np.interp(self.soc, self._nodes, table)
            for table in (self._ohmic, self._transfer, self._electrolyte, self._hysteresis_v)
        )
        drop_v = scale * (ohmic * rate + electrolyte * self._lagged)
        drop_v += _KINETIC_V * np.arcsinh(scale * transfer * rate / _KINETIC_V)
        surface = self.soc + self._modes.sum(axis=0)
        beyond = surface - surface.clip(self._soc[0], self._soc[-1])
        return np.interp(surface, self._soc, self._ocv_v) + 10 * beyond + hysteresis_v * self._side + drop_v

    def step(self, current_a: float, dt_s: float, bleed_a: ArrayLike = 0.0) -> None:
        """`bleed_a` is what balancing draws from each cell."""
        rate = (current_a - np.asarray(bleed_a)) / self.capacity_ah
        moved = rate / self.capacity * (dt_s / 3600)
        self.soc += moved
        self._side += (np.sign(moved) - self._side) * -np.expm1(-np.abs(moved) / _HYSTERESIS_SOC)
        self._lagged += (rate - self._lagged) * -np.expm1(-dt_s / _ELECTROLYTE_S)
        diffusion_s = self._diffusion_s * self._cold() * self.resistance
        steady = _MODE_SHARES * (rate * diffusion_s / 15 / 3600)
        self._modes += (steady - self._modes) * -np.expm1(-dt_s * _MODES / diffusion_s)
        self.current_a, self.cell_v = current_a, self.volts_at(current_a)
        heat = current_a / self.capacity_ah * (self.cell_v[0] - np.interp(self.soc[0], self._soc, self._ocv_v))
        steady_c = self.ambient_c + _K_PER_C_V * max(float(heat), 0)
        self.temperature_c += (steady_c - self.temperature_c) * float(-np.expm1(-dt_s / _WARMING_S))

    def current_for(self, pack_v: float, most_a: float, cable_ohm: float = 0) -> float:
        """The charge current, up to `most_a`, that a source of `pack_v` drives."""
        high_v = self.volts_at(most_a).sum() + most_a * cable_ohm
        if high_v <= pack_v:
            return most_a
        low_v = self.volts_at(0).sum()
        if low_v >= pack_v:
            return 0.0
        amps = most_a * (pack_v - low_v) / (high_v - low_v)
        return float(
            amps * (pack_v - low_v) / max(self.volts_at(amps).sum() + amps * cable_ohm - low_v, pack_v - low_v)
        )

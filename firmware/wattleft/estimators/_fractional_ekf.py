"""`fractional-ekf` (Chen et al. 2023): SOC, SOE and maximum energy on a model with two constant-phase branches.

    V = OCV + scale (R0 I + R1 I1 + R2 I2) + U1 + U2

`scale` is the profile's resistance at the present SOC and temperature. U1 and U2, the filters' states, are what they
add to each branch's voltage. A subclass can switch off the parts of the paper's table 2, by setting `identifies`,
`is_dual`, `tracks_energy` or `adapts` to False.

Departures from the paper:
- A branch's gain is 1 - exp(-1 / tau), and the signs are derived afresh, so that one of order 1 is an exact RC branch.
- Resistances are multiples of the profile's, so that they follow it over SOC and temperature.
- The SOE filter measures SOE through the SOC, and only the measurement noise adapts. The paper's voltage equation
  divides by a change of SOC.
"""

from math import sqrt

from wattleft.estimators._base import Estimator, clip
from wattleft.estimators._fractional import Branch
from wattleft.estimators._numpy import carry, correct, diagonal, floats, np

_FORGET = 0.999
_RLS_PRIOR = (0.02**2, 0.5**2, 0.1**2, 0.05**2)
_RESIDUALS = 60
_ERROR_S = 30  # the model repeats its error for about this long
_BRANCH_NOISE = 1e-8
_MOST_SUBSTEPS = 60


class FractionalEkf(Estimator):
    NAME = "fractional-ekf"
    identifies = True  # the circuit, online
    is_dual = True  # SOE is checked against SOC; else one filter has SOE alone
    tracks_energy = True
    adapts = True  # the noise

    def _start(self, volts: float, rate: float, celsius: float) -> None:
        data = self._data
        self._branches = [Branch(order, tau_s) for order, tau_s in zip(data["orders"], data["taus_s"])]
        self._circuit, self._circuit_p = floats([0] + data["circuit"]), diagonal(_RLS_PRIOR)
        self._set_temperature(celsius)
        soc = self._first_soc(volts)
        self._level = floats([soc if self.is_dual else self._soe_at(soc), 0, 0])  # and U1, U2
        self._level_p = diagonal([0.1, 1e-6, 1e-6])
        self._soe_now, self._soe_p = self._soe_at(soc), 0.1
        self._energy = floats([1, volts, 0, 0])  # the profile's energy over the cell's, OCV, U1, U2
        self._energy_p = diagonal([0.1**2, 0.01, 1e-6, 1e-6])
        self._residual = data["error_v"] ** 2
        self._waited_s, self._charge, self._work, self._side = 1.0, 0.0, 0.0, 0.0
        self._converge(volts, rate, celsius)

    def _converge(self, volts: float, rate: float, celsius: float) -> None:
        """One linear step from a wrong start would stop short, sure of itself. So begin where the voltage agrees."""
        self._side = 1.0 if volts > self._ocv(0.9) else -1.0
        hysteresis_v, scale = self._elements(0.5, celsius)
        inferred_v = volts - scale * self._data["circuit"][0] * rate - hysteresis_v * self._side
        if abs(inferred_v - self._ocv(self._soc())) > 0.03:
            soc = self._soc_with_ocv(inferred_v)
            self._level[0] = soc if self.is_dual else self._soe_at(soc)

    def _set_temperature(self, celsius: float) -> None:
        data = self._data
        at, axis = floats([celsius]), floats(data["celsius"])
        self._cutoff, self._total_v = [
            float(np.interp(at, axis, floats(data[name]))[0]) for name in ("cutoff", "total_v")
        ]

    def _soe_at(self, soc: float) -> float:
        return self._soe((soc - self._cutoff) / (1 - self._cutoff))

    def _soc_at(self, soe: float) -> float:
        a, b, c = [value / 16384 for value in self._cell._SOE_MAP]
        return self._cutoff + (1 - self._cutoff) * 2 * (soe - c) / (b + sqrt(max(b * b + 4 * a * (soe - c), 0)))

    def _soc(self) -> float:
        return float(self._level[0]) if self.is_dual else self._soc_at(float(self._level[0]))

    def _update(self, volts: float, rate: float, celsius: float, dt_s: float) -> None:
        self._waited_s += dt_s
        self._charge += rate * dt_s / 3600
        self._work += volts * rate * dt_s / 3600
        if self._waited_s >= 0.99:
            self._filter(volts, rate, celsius, round(self._waited_s))
            self._waited_s = self._charge = self._work = 0.0

    def _filter(self, volts: float, rate: float, celsius: float, seconds: int) -> None:
        self._set_temperature(celsius)
        for _ in range(min(seconds, _MOST_SUBSTEPS)):
            for branch in self._branches:
                branch.step(rate)
        stretch = float(self._energy[0])
        gained = self._work * stretch / self._total_v
        self._side = clip(self._side + 32 * self._charge, -1, 1)
        self._level[0] += self._charge * stretch if self.is_dual else gained
        soc = self._soc()
        hysteresis_v, scale = self._elements(soc, celsius)
        inputs = [1, scale * rate] + [scale * branch.level for branch in self._branches]
        rested_v = self._ocv(soc) + hysteresis_v * self._side
        if self.identifies:
            self._identify(inputs, volts - rested_v)
        drop_v = sum(float(self._circuit[k]) * inputs[k] for k in (1, 2, 3))
        slope = max((self._ocv(soc + 0.02) - self._ocv(soc - 0.02)) / 0.04, 0.02)
        by_soe = slope * (self._soc_at(self._soe_now + 0.01) - self._soc_at(self._soe_now)) / 0.01
        keeps = [branch.keep**seconds for branch in self._branches]
        noise = (self._residual + (0.05 * drop_v) ** 2) * max(_ERROR_S / seconds, 1)
        modelled_v = self._correct_level(volts - rested_v - drop_v, slope if self.is_dual else by_soe, keeps, noise)
        if self.tracks_energy:
            self._correct_energy(volts - drop_v - hysteresis_v * self._side, by_soe, keeps, noise)
        self._correct_soe(gained)
        self.model_mv = round(1000 * (rested_v + drop_v + modelled_v))
        self._report()

    def _identify(self, inputs: list, miss_v: float) -> None:
        """Recursive least squares for [OCV error, R0, R1, R2]. It forgets no further than its prior, or rests would
        wind it up."""
        covariance = self._circuit_p
        for k in range(4):
            covariance[k, k] += (_RLS_PRIOR[k] - covariance[k, k]) * (1 - _FORGET) * (0.02 if k == 1 else 1)
        miss_v -= sum(float(self._circuit[k]) * inputs[k] for k in range(4))
        self._circuit, self._circuit_p = correct(self._circuit, covariance, inputs, miss_v, 0.02**2)
        for k in (1, 2, 3):
            offline = self._data["circuit"][k - 1]
            drawn_back = (offline - self._circuit[k]) * (1 - _FORGET) if k > 1 else 0  # a steady current hides branches
            self._circuit[k] = clip(self._circuit[k] + drawn_back, 0, 4 * offline + 0.5)

    def _correct_level(self, miss_v: float, slope: float, keeps: list, noise: float) -> float:
        """Equations 13 to 19. Returns the branch voltages that were expected."""
        state = self._level * floats([1] + keeps)
        noises = [1e-4 * abs(self._charge), _BRANCH_NOISE, _BRANCH_NOISE]
        covariance = carry(self._level_p, diagonal([1] + keeps), noises)
        expected_v = float(state[1] + state[2])
        self._level, self._level_p = correct(state, covariance, [slope, 1, 1], miss_v - expected_v, noise)
        self._level[0] = clip(self._level[0], -0.03, 1.005)
        if self.adapts:
            floor = (0.5 * self._data["error_v"]) ** 2
            self._residual += (max((miss_v - expected_v) ** 2, floor) - self._residual) / _RESIDUALS
        return expected_v

    def _correct_energy(self, rested_v: float, by_soe: float, keeps: list, noise: float) -> None:
        """Equation 22, with the energy's reciprocal as the state, in which it is linear."""
        by_stretch = by_soe * self._work / self._total_v
        jacobian = [[1, 0, 0, 0], [by_stretch, 1, 0, 0], [0, 0, keeps[0], 0], [0, 0, 0, keeps[1]]]
        moved = abs(self._charge)
        noises = [1e-4 * moved, 0.015**2 * max(by_soe, 1) ** 2 * moved, _BRANCH_NOISE, _BRANCH_NOISE]
        state, covariance = np.dot(floats(jacobian), self._energy), carry(self._energy_p, jacobian, noises)
        state, self._energy_p = correct(state, covariance, [0, 1, 1, 1], rested_v - float(np.sum(state[1:])), noise)
        state[0] = clip(state[0], 0.85, 2)
        self._energy = state

    def _correct_soe(self, gained: float) -> None:
        """The second filter: it counts energy, and measures SOE through the first's SOC."""
        if not self.is_dual:
            self._soe_now = float(self._level[0])
            return
        self._soe_p += 1e-3 * abs(gained)
        gain = self._soe_p / (self._soe_p + _ERROR_S * (float(self._level_p[0][0]) + 0.005**2))
        self._soe_now += gained + gain * (self._soe_at(self._soc()) - self._soe_now - gained)
        self._soe_p *= 1 - gain
        if abs(self._soe_now - self._soe_at(self._soc())) > 0.1:  # the SOC has jumped, as it does from a wrong start
            self._soe_now = self._soe_at(self._soc())

    def _report(self) -> None:
        stretch = float(self._energy[0])
        self.soe_bp, self.energy_max_mwh = self._bp(self._soe_now), self._mwh(self._total_v / stretch)
        self.energy_usable_mwh = round(clip(self._soe_now, 0, 1) * self.energy_max_mwh)
        self.soh_energy_bp = round(10_000 / stretch)
        if self.is_dual:
            self.soc_bp = self._bp(self._soc())

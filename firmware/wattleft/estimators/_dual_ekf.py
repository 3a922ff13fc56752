"""`dual-ekf` (Knap et al. 2018): one filter identifies the circuit, and a second finds SOC and health from it.

The second's state is [SOC, capacity over new, new resistance over present]. OCV and resistance are each two
polynomials of SOC, blended by a sine: lithium-sulfur's two plateaus, or lithium-ion's knee and the rest.

Departures from the paper:
- The model is solved exactly over a step, since Euler's rule is unstable at long steps.
- The curves are fitted to the first filter's own output, with a term for slow polarisation. With one RC branch, that
  polarisation ends up in the OCV that the filter identifies.
- It also restarts after 30 s at the other plateau's voltage. An impossible capacity takes far longer to show.
"""

from math import exp, pi, sin

from wattleft.estimators._base import Estimator, clip
from wattleft.estimators._behaviour import Behaviour
from wattleft.estimators._numpy import carry, correct, diagonal, floats

_LIMITS = (("discharge", -1), ("charge", 1))
_HOLDS = (("limit", 10), ("peak", 1))
_NONSENSE = 2  # a capacity ratio that shows a start on the wrong plateau
_CONTRADICTS_V = 0.1
_ERROR_S = 100  # the identified values repeat their errors for about this long


def high_share(soc: float, centre: float, sharpness: float) -> float:
    """Equations 9 and 10."""
    return 0.5 + 0.5 * sin(clip(2 * sharpness * (soc - centre), -pi / 2, pi / 2))


def curve(polynomials: list, soc: float, centre: float, sharpness: float) -> float:
    """Equations 7 and 8. Each polynomial's variable runs from -1 to 1 over its side of `centre`."""
    high, total = high_share(soc, centre, sharpness), 0.0
    for share, x, coefficients in (
        (1 - high, 2 * soc / centre - 1, polynomials[0]),
        (high, 2 * (soc - centre) / (1 - centre) - 1, polynomials[1]),
    ):
        value = 0.0
        for coefficient in coefficients if share else ():
            value = value * x + coefficient
        total += share * value
    return total


class DualEkf(Estimator):
    NAME = "dual-ekf"

    def _curve(self, name: str, soc: float) -> tuple:
        """The value, and its slope."""
        data, soc = self._data, clip(soc, 0.005, 0.995)
        low, high = [curve(data[name], soc + side, data["centre"], data["sharpness"]) for side in (-0.005, 0.005)]
        return (low + high) / 2, (high - low) / 0.01

    def _cold(self, celsius: float) -> float:
        return exp(self._data["per_kelvin"] * (25 - celsius))

    def _start(self, volts: float, rate: float, celsius: float) -> None:
        self._circuit = Behaviour(volts, -rate, self._data["resistance"] * self._cold(celsius))
        if self._data["low_plateau_v"] and self._told is None:
            self._restart()
        else:
            ocv, soc = float(self._circuit.state[0]), self._first_soc(volts)
            if abs(ocv - self._ocv(soc)) > _CONTRADICTS_V and not self._data["low_plateau_v"]:
                self._told = None  # from so far off, the resistance would lead it to the wrong end
                soc = self._first_soc(ocv)
            self._begin(soc)

    def _begin(self, soc: float) -> None:
        self._state, self._covariance = floats([soc, 1, 1]), diagonal([0.1, 0.15**2, 0.3**2])
        self._against_s = 0.0

    def _on_high_plateau(self) -> bool:
        return bool(self._circuit.state[0] >= self._data["low_plateau_v"])

    def _restart(self) -> None:
        """Equation 82: the filter converges only from the right plateau."""
        self._begin(self._data["centre"] + (0.01 if self._on_high_plateau() else -0.01))

    def _update(self, volts: float, rate: float, celsius: float, dt_s: float) -> None:
        circuit, data = self._circuit, self._data
        circuit.step(volts, -rate, dt_s)
        state, moved = self._state, rate * dt_s / 3600
        capacity = float(state[1])
        state[0] += moved / capacity
        jacobian = [[1, -moved / capacity**2, 0], [0, 1, 0], [0, 0, 1]]
        covariance = carry(self._covariance, jacobian, [2e-5 * abs(moved), 1e-4 * abs(moved), 2e-3 * abs(moved)])

        repeats = max(_ERROR_S / dt_s, 1)
        slow_v = data["slow_share"] * float(circuit.state[5]) * circuit.mean_drawn  # too slow for one RC branch
        ocv, slope = self._curve("ocv", float(state[0]))
        noise = (data["ocv_error"] ** 2 + (0.3 * slow_v) ** 2 + (0.005 * slope) ** 2) * repeats
        if not data["low_plateau_v"]:  # where the OCV does tell the SOC, it is worth waiting for a good one
            noise += 4 * circuit.ocv_variance * repeats
            slope = max(slope, 0.1)  # a polynomial may turn over at its end
        if covariance[0][0] > 0.01:  # far off, a local slope would stop it short
            noise += (0.3 * (float(circuit.state[0]) - ocv)) ** 2 * repeats
        state, covariance = correct(state, covariance, [slope, 0, 0], float(circuit.state[0]) + slow_v - ocv, noise)
        found = data["low_plateau_v"] or covariance[0][0] < 0.003  # lithium-ion's resistance says little of its SOC
        if found and abs(circuit.mean_drawn) > 0.02:  # only a current shows the resistance
            ohmic, slope = [value * self._cold(celsius) for value in self._curve("ohmic", float(state[0]))]
            ratio = float(state[2])
            noise = (data["ohmic_error"] * circuit.ohmic) ** 2 * repeats
            slopes = [slope / ratio, 0, -ohmic / ratio**2]
            state, covariance = correct(state, covariance, slopes, circuit.ohmic - ohmic / ratio, noise)
        state[0], state[1], state[2] = clip(state[0], 0, 1), clip(state[1], 0.4, 2.2), clip(state[2], 0.2, 3)
        self._state, self._covariance = state, covariance
        if data["low_plateau_v"]:
            self._check_plateau(dt_s)
        self._report()

    def _check_plateau(self, dt_s: float) -> None:
        from_centre = float(self._state[0]) - self._data["centre"]
        against = abs(from_centre) > 0.05 and (from_centre > 0) != self._on_high_plateau()
        self._against_s = self._against_s + dt_s if against else 0.0
        if self._state[1] > _NONSENSE or self._against_s > 30:
            self._restart()

    def _report(self) -> None:
        soc, capacity, ratio = [float(value) for value in self._state]
        self.soc_bp, self.soc_bound_bp = self._bp(soc), self._bp(2 * abs(float(self._covariance[0][0])) ** 0.5)
        self.capacity_mah, self.soh_capacity_bp = round(capacity * self._capacity_mah), round(10_000 * capacity)
        self.resistance_bp, self.model_mv = round(10_000 / ratio), round(1000 * float(self._circuit.state[1]))
        cell = self._cell
        for way, sign in _LIMITS:
            limit_mv, rated_ma = (
                (cell.V_MAX_MV, cell.CHARGE_MAX_MA) if sign > 0 else (cell.V_MIN_MV, cell.DISCHARGE_MAX_MA)
            )
            for hold, seconds in _HOLDS:
                rate, end_v = self._circuit.limit(limit_mv / 1000, rated_ma / cell.CAPACITY_MAH, sign, seconds)
                self._set_limit(way, hold, rate * self._capacity_mah, max(end_v, 0))

    def _set_limit(self, way: str, hold: str, current_ma: float, volts: float) -> None:
        setattr(self, "%s_%s_ma" % (way, hold), round(current_ma))
        setattr(self, "%s_%s_cw" % (way, hold), round(min(current_ma * volts * self._series / 10, 1e9)))

    def _refuse(self) -> None:
        for way, _ in _LIMITS:
            for hold, _ in _HOLDS:
                self._set_limit(way, hold, 0, 0)

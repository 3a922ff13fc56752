"""`wavelet-pf` (Dong et al. 2015): a particle filter over [SOE, V], with a Morlet network as the voltage model.

It is poor at loads beyond those that it was trained on, and after a start under load in the middle of a discharge.

Departures from the paper:
- The reciprocal of the total energy is fitted, over rate and temperature. That fit is linear, and suits a varying load.
- The network is also trained to rise with SOE, since the filter asks it about wrong SOEs, which no recording shows.
- A discharge counts in the fit by its share of time under load. A pulse test is mostly rest, and gives more energy
  than a drive.
- The likelihood is a tempered Student's t, since the network's errors last for minutes.
"""

from math import cos, log, pi, sqrt

from wattleft._shim import TYPE_CHECKING, const
from wattleft.estimators._base import Estimator, clip
from wattleft.estimators._numpy import floats, np

if TYPE_CHECKING:
    from typing import Any

_PARTICLES = const(64)
_NEAR_FULL = const(4)  # of them start in the last gap, which can hold the whole upper knee of an LFP cell
_NOISE_TABLE = const(512)
_EVERY_S = 0.99  # the network is trained on steps of 1 s
_ERROR_S = 1000  # its errors repeat for about this long
_WANDER = 0.008  # of SOE, over a whole discharge...
_DRIFT = 0.002  # ...and over an hour


def network(data: dict, inputs: "Any") -> "Any":
    """The voltage for each row of `inputs`: SOE, rate, degC, the previous voltage and 1, each already scaled."""
    z = np.dot(inputs, data["inner"])
    return np.dot(np.cos(z * 1.75) * np.exp(z * z * -0.5), data["outer"]) + np.dot(inputs, data["linear"])


def energy_terms(rate: "Any", celsius: "Any") -> list:
    """The reciprocal of the total energy is linear in these."""
    cold = (25 - celsius) / 25
    return [1, cold, cold * cold, -rate, -rate * cold, -rate * cold * cold]


class WaveletPf(Estimator):
    NAME = "wavelet-pf"
    _seed = 1
    energy_max_mwh = 0

    def _random(self) -> float:
        """Seeded, and the same on every runtime: ulab may have no generator."""
        self._seed = self._seed * 48_271 % 2_147_483_647
        return self._seed / 2_147_483_647

    def _normal(self) -> "Any":
        at = int(self._random() * (_NOISE_TABLE - _PARTICLES))
        noise = self._noise[at : at + _PARTICLES]
        return noise - float(np.mean(noise))

    def _start(self, volts: float, rate: float, celsius: float) -> None:
        self._noise = floats(
            [sqrt(-2 * log(self._random())) * cos(2 * pi * self._random()) for _ in range(_NOISE_TABLE)]
        )
        self._net = {name: floats(self._data[name]) for name in ("inner", "outer", "linear")}
        self._inputs = floats([[1] * 5] * _PARTICLES)
        # All are possible; those near the given SOC are likelier.
        last = _PARTICLES - _NEAR_FULL - 1
        self._soes = floats([k / last for k in range(last + 1)] + [1 - 0.6**k / last for k in range(1, _NEAR_FULL + 1)])
        apart = self._soes - self._soe(self._first_soc(volts))
        self._weights = np.exp(apart * apart * (-5000 if self._told is not None else 0)) + 0.002
        self._volts = floats([volts] * _PARTICLES)
        self._moved, self._waited_s, self._age_s = 0.0, _EVERY_S, 0.0
        self._power = self._load = 0.0

    def _update(self, volts: float, rate: float, celsius: float, dt_s: float) -> None:
        celsius = clip(celsius, self._data["coldest"], self._data["hottest"])
        per_volt = sum(a * b for a, b in zip(self._data["energy"], energy_terms(rate, celsius)))
        per_volt = max(per_volt, 0.5 * self._data["energy"][0])
        self._moved += volts * rate * dt_s / 3600 * per_volt
        self._waited_s += dt_s
        self._track_total(volts * rate, per_volt, dt_s)
        if self._waited_s >= _EVERY_S:
            self._filter(volts, rate, celsius)
        total = float(np.sum(self._weights))
        soe = float(np.sum(self._soes * self._weights)) / total + self._moved
        self.soe_bp, self.energy_usable_mwh = self._bp(soe), round(clip(soe, 0, 1) * self.energy_max_mwh)

    def _track_total(self, power: float, per_volt: float, dt_s: float) -> None:
        """The total energy under the load of the last hour or so."""
        share = min(dt_s / 3600, 1)
        self._power += (power - self._power) * share
        self._load += (power * per_volt - self._load) * share
        drawing = self._power < -0.02 and self._load < 0
        self.energy_max_mwh = self._mwh(self._power / self._load if drawing else 1 / self._data["energy"][0])

    def _filter(self, volts: float, rate: float, celsius: float) -> None:
        data, inputs, waited_s = self._data, self._inputs, self._waited_s
        spread = sqrt(_WANDER**2 * abs(self._moved) + _DRIFT**2 * waited_s / 3600)
        self._soes = np.clip(self._soes + self._moved + self._normal() * spread, -0.01, 1.0)
        self._moved = self._waited_s = 0.0
        inputs[:, 0] = self._soes * 2 - 1
        inputs[:, 1] = rate / data["rate_scale"]
        inputs[:, 2] = (celsius - 25) / 25
        inputs[:, 3] = (self._volts - data["middle_v"]) * (1 / data["half_range_v"])
        predicted = network(self._net, inputs)
        self.model_mv = round(1000 * float(np.sum(predicted * self._weights)) / float(np.sum(self._weights)))

        miss = (predicted - volts) * (1 / data["error_v"])
        told = min(waited_s / _ERROR_S, 1) if self._age_s else 2  # the first reading repeats no other
        self._age_s += waited_s
        weights = self._weights * np.exp(np.log(miss * miss * 0.25 + 1) * (-2.5 * told))  # Student's t
        self._weights = weights = weights * (1 / float(np.sum(weights)))
        self._volts = predicted * 0.1 + 0.9 * volts  # the voltage is measured far better than it is modelled
        if float(np.sum(weights * weights)) > 2 / _PARTICLES:
            self._resample()

    def _resample(self) -> None:
        """Systematic, then roughened so that copies part."""
        weights, chosen = self._weights.tolist(), []
        source, reached, offset = 0, weights[0], self._random()
        for k in range(_PARTICLES):
            while reached < (k + offset) / _PARTICLES and source < _PARTICLES - 1:
                source += 1
                reached += weights[source]
            chosen.append(source)
        soes = floats([self._soes[k] for k in chosen])
        self._soes = soes + self._normal() * (0.1 * float(np.std(soes)) + 0.001)
        self._volts = floats([self._volts[k] for k in chosen])
        self._weights = floats([1 / _PARTICLES] * _PARTICLES)

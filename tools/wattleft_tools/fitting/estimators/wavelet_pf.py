"""Fit `wavelet-pf`'s total energy, and train its Morlet network by Levenberg-Marquardt."""

from typing import Any

import numpy as np
from scipy import linalg

from wattleft.estimators._wavelet_pf import energy_terms, network
from wattleft_tools.fitting import Fit
from wattleft_tools.fitting.estimators.training import Discharge, find_discharges, plain
from wattleft_tools.profile import Profile

_UNITS = 28
_SAMPLES = 9000
_ITERATIONS = 120
_DECAY = 2e-4
_PRIOR_SPREAD = np.array([0.02, 0.06, 0.06, 0.02, 0.02, 0.02])  # of each energy term, relative


def _terms(discharge: Discharge) -> np.ndarray:
    return np.column_stack(np.broadcast_arrays(*energy_terms(discharge.rate_c, discharge.celsius)))


def _energy(discharges: list[Discharge], profile: Profile) -> np.ndarray:
    """The coefficients with which each whole discharge uses up an SOE of 1, to about 2 %."""
    prior = np.array([1, 0.01, 0.01, 0.01, 0.005, 0.003]) * profile.capacity_ah / profile.energy_wh
    spread = _PRIOR_SPREAD * prior[0]
    used = np.array([-one.work @ _terms(one) for one in discharges if one.whole]).reshape(-1, len(prior))
    return np.linalg.lstsq(np.vstack([used / 0.02, np.diag(1 / spread)]), [50] * len(used) + [*prior / spread])[0]


def _soe(discharge: Discharge, energy: np.ndarray, profile: Profile) -> np.ndarray:
    if discharge.whole:
        used = np.cumsum(discharge.work * (_terms(discharge) @ energy))
        return 1 - used / used[-1]
    soe_map = profile.soe_map
    return np.polyval([soe_map.a, soe_map.b, soe_map.c], 100 * discharge.soc) / 100


def _unpack(flat: np.ndarray) -> dict[str, np.ndarray]:
    return {"inner": flat[: 5 * _UNITS].reshape(5, _UNITS), "outer": flat[5 * _UNITS : -5], "linear": flat[-5:]}


def _train(inputs: np.ndarray, volts: np.ndarray) -> dict[str, np.ndarray]:
    """Each unit starts along SOE, narrow near the two knees and wide between."""
    centres = np.sin(np.linspace(-1, 1, _UNITS) * np.pi / 2)
    widths = 0.04 + 0.6 * np.sqrt(1 - centres**2) ** 2
    inner = np.random.default_rng(0).normal(0, 0.3, (5, _UNITS))
    inner[0], inner[4] = 1 / widths, -centres / widths
    flat = start = np.concatenate([inner.ravel(), np.zeros(_UNITS), np.linalg.lstsq(inputs, volts)[0]])
    decay = np.concatenate([np.full(5 * _UNITS, _DECAY), np.full(_UNITS, 100 * _DECAY), np.zeros(5)])

    def cost(at: np.ndarray) -> float:
        return float(np.sum((volts - network(_unpack(at), inputs)) ** 2) + decay @ (at - start) ** 2)

    damping = 0.1
    for _ in range(_ITERATIONS):
        net = _unpack(flat)
        z = inputs @ net["inner"]
        bell = np.exp(-z * z / 2)
        by_z = -(1.75 * np.sin(1.75 * z) + z * np.cos(1.75 * z)) * bell * net["outer"]
        by_inner = (inputs[:, :, None] * by_z[:, None, :]).reshape(len(z), -1)
        jacobian = np.hstack([by_inner, np.cos(1.75 * z) * bell, inputs])
        curvature = jacobian.T @ jacobian + np.diag(decay)
        downhill = jacobian.T @ (volts - network(net, inputs)) - decay * (flat - start)
        trial = flat + linalg.solve(curvature + damping * np.eye(len(flat)), downhill, assume_a="pos")
        flat, damping = (trial, max(damping / 3, 1e-6)) if cost(trial) < cost(flat) else (flat, damping * 5)
    return _unpack(flat)


def fit(fitted: Fit) -> dict[str, Any]:
    profile, discharges = fitted.profile, find_discharges(fitted)
    energy = _energy(discharges, profile)
    middle_v, half_range_v = (profile.v_max + profile.v_min) / 2, (profile.v_max - profile.v_min) / 2
    rate_scale = max(np.abs(one.rate_c).max() for one in discharges)
    tables, chance = [], np.random.default_rng(1)
    for one in discharges:
        soe, before_v = _soe(one, energy, profile), np.concatenate([one.volts[:1], one.volts[:-1]])
        # Noise on the previous voltage makes the network lean on SOE, which is what the filter has to learn.
        before = (before_v + chance.normal(0, 0.02, len(soe)) - middle_v) / half_range_v
        table = np.column_stack(
            [2 * soe - 1, one.rate_c / rate_scale, one.celsius / 25 - 1, before, 0 * soe + 1, one.volts]
        )
        odds = 1 + 5 * (np.abs(soe - 0.5) > 0.47)
        odds[0] = len(odds) / 100  # the rest before the discharge
        tables.append(table[chance.choice(len(table), _SAMPLES // len(discharges), p=odds / odds.sum())])
    table = np.vstack(tables)
    net = _train(table[:, :5], table[:, 5])
    celsius = np.concatenate([one.celsius for one in discharges])
    error_v = 1.5 * np.median(np.abs(table[:, 5] - network(net, table[:, :5])))
    scalars = {
        "middle_v": middle_v,
        "half_range_v": half_range_v,
        "rate_scale": rate_scale,
        "error_v": max(error_v, 0.005),
    }
    numbers = {**net, **scalars, "energy": energy, "coldest": celsius.min(), "hottest": celsius.max()}
    return {"format": 1} | {name: plain(values) for name, values in numbers.items()}

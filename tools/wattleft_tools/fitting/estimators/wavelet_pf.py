"""Fit `wavelet-pf`'s total energy, and train its Morlet network by Levenberg-Marquardt.

A recording shows each voltage only beside its true SOE, but the filter asks the network about every other SOE too. Left
free there, the network can match a full cell's voltage best at 75 %. So it is also trained to rise with SOE.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from wattleft.estimators._wavelet_pf import energy_terms, network
from wattleft_tools.fitting import Fit
from wattleft_tools.fitting.estimators.training import Discharge, find_discharges, plain
from wattleft_tools.profile import Profile

_UNITS = 28
_SAMPLES = 9000
_ITERATIONS, _TRIES = 30, 12
_INNER_DECAY, _OUTER_DECAY = 0.2, 0.02  # towards the start; with much less, it tells recordings apart by temperature
_BEFORE_NOISE_V = 0.05
_PAIRS, _PAIR_WEIGHT = 3000, 2
_LEAST_RISE = 0.4  # of the OCV's; the previous voltage carries the rest
_KNEE_PCT = 5  # a load ends above the OCV's last fall, so that is not asked for
_PRIOR_SPREAD = np.array([0.02, 0.06, 0.06, 0.02, 0.02, 0.02])  # of each energy term, relative


class _Pairs(NamedTuple):
    """Inputs that differ only in SOE, and the least by which the network's voltage should rise between them."""

    lower: np.ndarray
    higher: np.ndarray
    rise_v: np.ndarray


def _terms(discharge: Discharge) -> np.ndarray:
    return np.column_stack(np.broadcast_arrays(*energy_terms(discharge.rate_c, discharge.celsius)))


def _energy(discharges: list[Discharge], profile: Profile) -> np.ndarray:
    """The coefficients with which each whole discharge uses up an SOE of 1, to about 2 %.

    Long rests let a cell give more, which no term can express. So a pulse test counts for little beside a drive.
    """
    prior = np.array([1, 0.01, 0.01, 0.01, 0.005, 0.003]) * profile.capacity_ah / profile.energy_wh
    spread, whole = _PRIOR_SPREAD * prior[0], [one for one in discharges if one.whole]
    used = np.array([-one.work @ _terms(one) for one in whole]).reshape(-1, len(prior))
    duties = np.array([one.duty for one in whole])
    trust = duties / duties.max(initial=0) / 0.02
    return np.linalg.lstsq(np.vstack([used * trust[:, None], np.diag(1 / spread)]), [*trust, *prior / spread])[0]


def _mapped_soe(soc_pct: np.ndarray, profile: Profile) -> np.ndarray:
    return profile.soe_map.soe_pct(soc_pct) / 100


def _soe(discharge: Discharge, energy: np.ndarray, profile: Profile) -> np.ndarray:
    if discharge.whole:
        used = np.cumsum(discharge.work * (_terms(discharge) @ energy))
        return 1 - used / used[-1]
    return _mapped_soe(100 * discharge.soc, profile)


def _odds(discharge: Discharge, soe: np.ndarray) -> np.ndarray:
    """Of each row being trained on: more at the two knees, and less in a long rest, which shows little."""
    lately_loaded = np.convolve(discharge.loaded, np.ones(60))[: len(soe)] > 0
    odds = (1 + 5 * (np.abs(soe - 0.5) > 0.47)) * (0.1 + lately_loaded)
    odds[0] = odds.sum() / 100  # the rest before the discharge
    return odds * (discharge.duty / odds.sum())


def _pairs(inputs: np.ndarray, profile: Profile, chance: np.random.Generator) -> _Pairs:
    """Half have a row's true SOE on one side, and half are close together."""
    rows, turn = inputs[:: len(inputs) // _PAIRS].copy(), np.arange(_PAIRS)
    rows[::3, 1] = chance.permutation(rows[:, 1])[::3]  # as when a load has just changed
    one = np.where(turn % 2, rows[:, 0], chance.uniform(-1, 1, _PAIRS))
    other = np.where(turn % 4 < 2, chance.uniform(-1, 1, _PAIRS), (one + chance.normal(0, 0.2, _PAIRS)).clip(-1, 1))
    ends = np.sort([one, other], axis=0)
    soc_pct = np.linspace(_KNEE_PCT, 100, 96)
    ocv_v = np.interp(ends, 2 * _mapped_soe(soc_pct, profile) - 1, np.interp(soc_pct, profile.soc_pct, profile.ocv_v))
    lower, higher = (np.column_stack([end, rows[:, 1:]]) for end in ends)
    return _Pairs(lower, higher, _LEAST_RISE * (ocv_v[1] - ocv_v[0]))


def _unpack(flat: np.ndarray) -> dict[str, np.ndarray]:
    return {"inner": flat[: 5 * _UNITS].reshape(5, _UNITS), "outer": flat[5 * _UNITS : -5], "linear": flat[-5:]}


def _jacobian(net: dict[str, np.ndarray], inputs: np.ndarray) -> np.ndarray:
    z = inputs @ net["inner"]
    bell, wave = np.exp(-z * z / 2), np.cos(1.75 * z)
    by_z = -(1.75 * np.sin(1.75 * z) + z * wave) * bell * net["outer"]
    return np.hstack([(inputs[:, :, None] * by_z[:, None, :]).reshape(len(z), 5 * _UNITS), wave * bell, inputs])


def _train(inputs: np.ndarray, volts: np.ndarray, pairs: _Pairs, chance: np.random.Generator) -> dict[str, np.ndarray]:
    """Each unit starts along SOE, narrow near the two knees and wide between."""
    centres = np.sin(np.linspace(-1, 1, _UNITS) * np.pi / 2)
    widths = 0.04 + 0.6 * (1 - centres**2)
    inner = chance.normal(0, 0.3, (5, _UNITS))
    inner[0], inner[4] = 1 / widths, -centres / widths
    flat = start = np.concatenate([inner.ravel(), np.zeros(_UNITS), np.linalg.lstsq(inputs, volts)[0]])
    decay = np.concatenate([np.full(5 * _UNITS, _INNER_DECAY), np.full(_UNITS, _OUTER_DECAY), np.zeros(5)])

    def misses(net: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        short_v = pairs.rise_v - (network(net, pairs.higher) - network(net, pairs.lower))
        return volts - network(net, inputs), _PAIR_WEIGHT * np.maximum(short_v, 0)

    def cost(at: np.ndarray) -> float:
        return float(np.sum(np.concatenate(misses(_unpack(at))) ** 2) + decay @ (at - start) ** 2)

    damping = 0.1
    for _ in range(_ITERATIONS):
        net = _unpack(flat)
        miss_v, short_v = misses(net)
        short = short_v > 0
        by_rise = _jacobian(net, pairs.higher[short]) - _jacobian(net, pairs.lower[short])
        jacobian = np.vstack([_jacobian(net, inputs), _PAIR_WEIGHT * by_rise])
        curvature = jacobian.T @ jacobian + np.diag(decay)
        downhill = jacobian.T @ np.concatenate([miss_v, short_v[short]]) - decay * (flat - start)
        now = cost(flat)
        for _ in range(_TRIES):
            trial = flat + linalg.solve(curvature + damping * np.eye(len(flat)), downhill, assume_a="pos")
            if cost(trial) < now:
                flat, damping = trial, max(damping / 3, 1e-6)
                break
            damping *= 5
        else:
            break
    return _unpack(flat)


def fit(fitted: Fit, seed: int = 0) -> dict[str, Any]:
    """No `seed` should be much better than another."""
    profile, discharges = fitted.profile, find_discharges(fitted)
    energy = _energy(discharges, profile)
    middle_v, half_range_v = (profile.v_max + profile.v_min) / 2, (profile.v_max - profile.v_min) / 2
    rate_scale = max(np.abs(one.rate_c).max() for one in discharges)
    tables, odds, chance = [], [], np.random.default_rng(seed)
    for one in discharges:
        soe, before_v = _soe(one, energy, profile), np.concatenate([one.volts[:1], one.volts[:-1]])
        before = (before_v - middle_v) / half_range_v
        columns = [2 * soe - 1, one.rate_c / rate_scale, one.celsius / 25 - 1, before, 0 * soe + 1, one.volts]
        tables.append(np.column_stack(columns))
        odds.append(_odds(one, soe))
    # At even steps of the odds, so that a slightly different fit trains on nearly the same rows.
    reached = np.cumsum(np.concatenate(odds))
    table = np.vstack(tables)[np.searchsorted(reached / reached[-1], (np.arange(_SAMPLES) + 0.5) / _SAMPLES)]
    # Noise on the previous voltage makes the network lean on SOE, which is what the filter has to learn.
    table[:, 3] += chance.normal(0, _BEFORE_NOISE_V / half_range_v, _SAMPLES)
    net = _train(table[:, :5], table[:, 5], _pairs(table[:, :5], profile, chance), chance)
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

"""Fit `dual-ekf`'s curves to what its own first filter identifies, so that the two filters agree."""

from typing import Any

import numpy as np

from wattleft.estimators._behaviour import Behaviour
from wattleft.estimators._dual_ekf import high_share
from wattleft_tools.fitting import Fit
from wattleft_tools.fitting.estimators.training import Discharge, find_discharges, plain
from wattleft_tools.profile import Profile

_DEGREE = 5
_MOST_STEPS = 12_000  # of each discharge
_SULFUR_BELOW_V = 2.7


def _identified(discharge: Discharge, resistance: float) -> np.ndarray:
    """Rows of SOC, degC, OCV, ohmic resistance, and the steady drop."""
    every = -(-len(discharge.soc) // _MOST_STEPS)
    rates = discharge.rate_c[: len(discharge.soc) // every * every].reshape(-1, every).mean(axis=1)
    circuit, rows = Behaviour(discharge.volts[0], 0, resistance), []
    for k, rate in enumerate(rates.tolist()):
        at = k * every + every - 1
        circuit.step(discharge.volts[at], -rate, every)
        drop_v = circuit.state[5] * circuit.mean_drawn
        rows.append((discharge.soc[at], discharge.celsius[at], circuit.state[0], circuit.ohmic, drop_v))
    return np.array(rows)


def _plateaus(profile: Profile) -> tuple[float, float, float]:
    """Where the two polynomials meet and how sharply; and for lithium-sulfur, the highest OCV of its low plateau."""
    if profile.v_max > _SULFUR_BELOW_V:
        return 0.2, 10, 0
    soc = np.linspace(0.5, 0.92, 85)
    ocv_v = np.interp(100 * soc, profile.soc_pct, profile.ocv_v)
    steepest = int(np.argmax(ocv_v[6:] - ocv_v[:-6])) + 3
    return soc[steepest], 30, ocv_v[steepest]


def _basis(soc: np.ndarray, centre: float, sharpness: float) -> np.ndarray:
    high = np.array([high_share(one, centre, sharpness) for one in soc.tolist()])[:, None]
    low_x, high_x = 2 * soc / centre - 1, 2 * (soc - centre) / (1 - centre) - 1
    return np.hstack([(1 - high) * np.vander(low_x, _DEGREE + 1), high * np.vander(high_x, _DEGREE + 1)])


def _robust(terms: np.ndarray, values: np.ndarray, weight: np.ndarray, scale: float) -> tuple[np.ndarray, float]:
    """Least squares that shrugs off outliers, and the usual miss."""
    trust = weight
    for _ in range(6):
        found = np.linalg.lstsq(terms * trust[:, None], values * trust, rcond=None)[0]
        miss = values - terms @ found
        trust = weight / np.hypot(1, miss / scale)
    return found, 1.5 * float(np.median(np.abs(miss)))


def fit(fitted: Fit) -> dict[str, Any]:
    profile = fitted.profile
    warm = int(np.argmin(np.abs(np.array(profile.temperatures_c) - 25)))
    tables = np.array([profile.ohmic_ohm, profile.transfer_ohm, *profile.branch_ohm[:2]])
    resistance = float(np.median(tables.sum(axis=0)[warm]) * profile.capacity_ah)
    soc, celsius, ocv_v, ohmic, drop_v = np.vstack([_identified(one, resistance) for one in find_discharges(fitted)]).T
    centre, sharpness, low_plateau_v = _plateaus(profile)

    # The profile's own curve, lightly weighted, holds the polynomials where no recording went.
    grid = np.linspace(0, 1, 101)
    basis = _basis(np.concatenate([soc.clip(0, 1), grid]), centre, sharpness)
    weight = np.concatenate([np.ones(len(soc)), np.full(len(grid), 0.02 * np.sqrt(len(soc) / len(grid)))])
    none = np.zeros(len(grid))
    known_v = np.concatenate([ocv_v, np.interp(100 * grid, profile.soc_pct, profile.ocv_v)])
    ocv, ocv_error = _robust(np.column_stack([basis, np.concatenate([-drop_v, none])]), known_v, weight, 0.01)
    per_kelvin = np.polyfit(25 - celsius, np.log(ohmic), 1)[0] if np.ptp(celsius) > 15 else 0.02
    warm_ohmic = ohmic / np.exp(per_kelvin * (25 - celsius))
    usual = float(np.median(warm_ohmic))
    ohms, ohmic_error = _robust(basis, np.concatenate([warm_ohmic, none + usual]), weight, 0.1 * usual)
    return {
        "format": 1,
        "centre": plain(centre),
        "sharpness": sharpness,
        "low_plateau_v": plain(low_plateau_v),
        "ocv": plain(ocv[:-1].reshape(2, -1)),
        "slow_share": plain(ocv[-1]),
        "ocv_error": plain(max(ocv_error, 0.005)),
        "ohmic": plain(ohms.reshape(2, -1)),
        "ohmic_error": plain(max(2 * ohmic_error / usual, 0.1)),
        "per_kelvin": plain(per_kelvin),
        "resistance": plain(resistance),
    }

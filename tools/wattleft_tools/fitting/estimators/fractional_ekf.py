"""Find `fractional-ekf`'s orders and time constants by particle swarm, and its energy at each temperature."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy  # its parts load at first use, which spares most commands a second

from wattleft.estimators._fractional import weights
from wattleft_tools.fitting import Fit
from wattleft_tools.fitting.estimators.training import Discharge, find_discharges, plain
from wattleft_tools.profile import Profile, steady_ohm

_BOUNDS = np.array([(0.5, 1), (0.5, 1), (np.log(2), np.log(40)), (np.log(40), np.log(400))])
_SWARM, _ROUNDS = 14, 14
_SHARES, _PRIOR_WEIGHT = np.array([0.55, 0.25, 0.2]), 0.1
_SAMPLES = 3000  # of each discharge


def _swarm(cost: Callable[[np.ndarray], float]) -> np.ndarray:
    """Clerc's constricted particle swarm, seeded."""
    chance = np.random.default_rng(0)
    places = chance.uniform(_BOUNDS[:, 0], _BOUNDS[:, 1], (_SWARM, len(_BOUNDS)))
    speeds, bests, costs = np.zeros_like(places), places.copy(), np.full(_SWARM, np.inf)
    for _ in range(_ROUNDS):
        now = np.array([cost(place) for place in places])
        bests[now < costs], costs = places[now < costs], np.minimum(now, costs)
        own, common = 1.5 * chance.random((2, *places.shape))
        speeds = 0.73 * speeds + own * (bests - places) + common * (bests[np.argmin(costs)] - places)
        places = (places + speeds).clip(*_BOUNDS.T)
    return bests[np.argmin(costs)]


def _table(profile: Profile, table: Any, discharge: Discharge, rows: np.ndarray) -> np.ndarray:
    axes = (profile.temperatures_c, profile.table_soc_pct)
    points = np.column_stack([discharge.celsius[rows].clip(-40, 85), (100 * discharge.soc[rows]).clip(0, 100)])
    return np.exp(scipy.interpolate.interpn(axes, np.log(np.maximum(table, 1e-9)), points))


def _ends(discharges: list[Discharge], profile: Profile) -> dict[str, Any]:
    """The cut-off SOC and the total energy, at each temperature of a whole discharge."""
    ends = [(one.celsius.mean(), one.soc[-1], -one.work.sum()) for one in discharges if one.whole]
    table = np.array(ends or [(25, 0.02, 0.95 * profile.energy_wh / profile.capacity_ah)])
    groups = np.rint(table[:, 0] / 10)
    table = np.array([table[groups == group].mean(axis=0) for group in np.unique(groups)])
    table = np.vstack([table, table[-1] + (1, 0, 0)])  # interpolation needs two rows
    return dict(zip(("celsius", "cutoff", "total_v"), plain(table.T), strict=True))


def fit(fitted: Fit) -> dict[str, Any]:
    profile, discharges = fitted.profile, find_discharges(fitted)
    ohms = steady_ohm(profile) * profile.capacity_ah
    chosen = [np.unique(np.linspace(0, len(one.soc) - 1, _SAMPLES).astype(int)) for one in discharges]
    chosen = [
        rows[(one.soc[rows] > 0.15) & (one.soc[rows] < 0.93)] for one, rows in zip(discharges, chosen, strict=True)
    ]
    pairs = list(zip(discharges, chosen, strict=True))
    scale = np.concatenate([_table(profile, ohms, one, rows) for one, rows in pairs])
    rested_v = [np.interp(100 * one.soc[rows], profile.soc_pct, profile.ocv_v) for one, rows in pairs]
    drop_v = np.concatenate([one.volts[rows] + _table(profile, profile.hysteresis_v, one, rows) for one, rows in pairs])
    drop_v -= np.concatenate(rested_v)

    def circuit(place: np.ndarray) -> tuple[np.ndarray, float]:
        columns, gains = [np.concatenate([one.rate_c[rows] for one, rows in pairs])], [1.0]
        for order, log_tau in zip(place[:2], place[2:], strict=True):
            past, gain = weights(order, np.exp(log_tau))
            lagged = (scipy.signal.lfilter([gain], [1, *-np.array(past)], one.rate_c)[rows] for one, rows in pairs)
            columns.append(np.concatenate(list(lagged)))
            gains.append(gain / (1 - sum(past)))
        terms, hold = np.column_stack(columns), _PRIOR_WEIGHT * np.sqrt(len(scale))
        # A steady current cannot tell the three apart: then they share the drop as in most cells.
        rows = np.vstack([terms, hold * np.diag(gains)])
        found = scipy.optimize.nnls(rows, np.concatenate([drop_v / scale, hold * _SHARES]))[0]
        return found, float(np.abs(drop_v - scale * (terms @ found)).mean())

    best = _swarm(lambda place: circuit(place)[1])
    found, miss_v = circuit(best)
    numbers = {"orders": best[:2], "taus_s": np.exp(best[2:]), "circuit": found, "error_v": max(1.25 * miss_v, 0.005)}
    return {"format": 1} | {name: plain(values) for name, values in numbers.items()} | _ends(discharges, profile)

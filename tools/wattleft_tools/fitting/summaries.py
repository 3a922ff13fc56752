"""The figures that follow from a solved model: the SOE map, the cell's warming, and the model's own error."""

import numpy as np
import scipy  # its parts load at first use, which spares most commands a second

from wattleft_tools.fitting.legs import Leg, lag
from wattleft_tools.fitting.ratings import Ratings
from wattleft_tools.profile import OCV_SOC, SoeMap

SOE_GRID = np.linspace(0, 1, 101)  # the share of a discharge's charge that is still to come


def is_whole(volts: np.ndarray, soc: np.ndarray, v_min: float, v_max: float) -> bool:
    """Whether a discharge runs from near full to near the cut-off."""
    return bool(soc.max() >= 0.9 and soc.min() <= 0.3 and volts.min() <= v_min + 0.2 * (v_max - v_min))


def soe_curve(volts: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """The share of a discharge's energy still to come, at each of SOE_GRID. `depth` is the charge drawn from 0 on."""
    rows = slice(int(np.argmax(depth)) + 1)
    depth = depth[rows]
    drawn = np.cumsum(volts[rows] * np.diff(depth, prepend=depth[0]))
    return 1 - np.interp(1 - SOE_GRID, np.maximum.accumulate(depth) / depth[-1], drawn) / drawn[-1]


def soe_curve_at_rest(soc: np.ndarray, ocv_v: np.ndarray) -> np.ndarray:
    stored = np.cumsum(np.interp(SOE_GRID - 0.005, soc, ocv_v) * (SOE_GRID > 0))
    return stored / stored[-1]


def soe_map(legs: list[Leg], socs: list[np.ndarray], ocv_v: np.ndarray, ratings: Ratings) -> SoeMap:
    """Share of energy against share of charge, over all whole discharges; without one, over the OCV curve."""
    curves = [
        soe_curve(leg.volts, leg.depth_ah)
        for leg, soc in zip(legs, socs, strict=True)
        if not leg.charges and is_whole(leg.volts, soc, ratings.v_min, ratings.v_max)
    ] or [soe_curve_at_rest(OCV_SOC, ocv_v)]
    # The map is linear in a, b and c, so this is the optimum that Levenberg-Marquardt would reach.
    a, b, c = np.polyfit(100 * SOE_GRID, 100 * np.mean(curves, axis=0), 2)
    return SoeMap(a=round(a, 8), b=round(b, 6), c=round(c, 5))


def warming(legs: list[Leg], heats_w: list[np.ndarray]) -> tuple[float, float]:
    """Kelvin per watt of loss, and the time constant. Zero where the logs hold the chamber's temperature."""
    runs = []
    for leg, heat_w in zip(legs, heats_w, strict=True):
        if not leg.charges and not leg.signals.recording.ambient and len(heat_w) > 20:
            marks = np.unique(np.linspace(0, len(heat_w) - 1, 600).astype(int))
            dt_s = leg.signals.dt_s[leg.rows]
            span_s, heat_j = np.diff(np.cumsum(dt_s)[marks]), np.diff(np.cumsum(heat_w * dt_s)[marks])
            runs.append((span_s, heat_j / np.maximum(span_s, 1e-3), leg.temperature_c[marks[1:]]))
    if not runs:
        return 0.0, 600.0

    def best_gain(log_tau: float) -> tuple[float, float]:
        shapes = [lag(heat_w, span_s, np.exp(log_tau)) for span_s, heat_w, _ in runs]
        shape = np.concatenate([one - one.mean() for one in shapes])  # each leg has its own surroundings
        rise_c = np.concatenate([temperature_c - temperature_c.mean() for *_, temperature_c in runs])
        gain = max(shape @ rise_c / max(shape @ shape, 1e-12), 0)
        return gain, np.sum((rise_c - gain * shape) ** 2)

    log_tau = scipy.optimize.minimize_scalar(lambda x: best_gain(x)[1], bounds=np.log([120, 5000]), method="bounded").x
    return float(best_gain(log_tau)[0]), float(np.exp(log_tau))


def model_error(miss_v: np.ndarray, drop_v: np.ndarray, weight: np.ndarray) -> tuple[float, float]:
    """The usual error at rest, and what is added as a share of the voltage drop."""

    def unlikeliness(logs: np.ndarray) -> float:
        variance = np.exp(2 * logs[0]) + np.exp(2 * logs[1]) * drop_v**2
        return float(weight @ (np.log(variance) + 5 * np.log1p(miss_v**2 / variance / 4)))  # Student's t, for outliers

    bounds = np.log([(0.001, 0.25), (0.01, 0.5)])
    error_v, share = np.exp(scipy.optimize.minimize(unlikeliness, np.log([0.005, 0.05]), bounds=bounds).x)
    return round(float(error_v), 5), round(float(share), 4)

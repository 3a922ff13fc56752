"""A rough capacity, OCV curve and SOC for each leg, good enough for the solver to start from."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from wattleft_tools.fitting.chemistries import CHEMISTRIES
from wattleft_tools.fitting.counted import whole_runs
from wattleft_tools.fitting.evidence import Typed
from wattleft_tools.fitting.legs import Leg
from wattleft_tools.fitting.ratings import Ratings
from wattleft_tools.profile import OCV_SOC

_END_SHARE = 0.1  # of the voltage range: this near a limit, the cell is about full or empty
_FULL_SOC = 0.97  # on a chemistry's curve...
_FULL_V = 0.06  # ...or this near the top at rest
_SAME_TOP = 1.02
_EMPTY_SOC = 0.12
_RELAXED_V = -0.02, 0.07  # how far a voltage may move in a pause, after the quick part
_PLATEAU_SOC = 0.2
_PLATEAU_V = 3.05, 3.48
_PLATEAU_SPREAD_V = 0.12
_DROP_V = 0.082  # of a typical cell after a second at 1C and 25 degC, whatever its size
_RATED_DROP_V = 0.8  # likewise at its rating, at the most


@dataclass(frozen=True)
class Guess:
    capacity_ah: float
    ocv_v: np.ndarray
    ohm: float  # at 25 degC
    tops: np.ndarray  # the highest SOC of each leg
    from_full: np.ndarray
    reaches_empty: bool
    goes_on: np.ndarray  # from the leg before

    @property
    def is_whole(self) -> bool:
        """Whether the recordings show both ends of the SOC."""
        return bool(self.from_full.any()) and self.reaches_empty


def from_ratings(ratings: Ratings) -> Guess:
    """For a chemistry, without recordings."""
    assert ratings.typical
    ocv_v = ratings.typical.ocv_v(ratings.v_min, ratings.v_max)
    none = np.zeros(0, bool)
    return Guess(ratings.capacity_ah, ocv_v, _typical_ohm(ratings), np.zeros(0), none, False, none)


def with_evident_chemistry(legs: list[Leg], ratings: Ratings) -> Ratings:
    """LFP at rest hides that it is full, and its two branches lie far apart. Only a slow test does without a prior."""
    if ratings.typical or not CHEMISTRIES["lfp"].has_limits(ratings.v_min, ratings.v_max):
        return ratings
    longest = max(legs, key=lambda leg: leg.depth_ah.max())
    middle_v = longest.volts[np.abs(longest.depth_ah - longest.depth_ah.max() / 2) <= longest.depth_ah.max() / 4]
    if not len(middle_v) or not _PLATEAU_V[0] < np.median(middle_v) < _PLATEAU_V[1]:
        return ratings
    if np.ptp(np.percentile(middle_v, [25, 75])) > _PLATEAU_SPREAD_V:
        return ratings
    from_full = np.array([_ends(leg, leg.volts, ratings)[0] for leg in legs])
    return (
        ratings
        if any(run.is_gentle for run in whole_runs(legs, ratings, from_full))
        else replace(ratings, evident="lfp")
    )


def find_ends(
    legs: list[Leg], rest_v: list[np.ndarray], ratings: Ratings, full_soc: float = _FULL_SOC
) -> tuple[np.ndarray, np.ndarray]:
    """Of each leg, whether its top is full and whether its bottom is empty."""
    from_full, to_empty = np.array([_ends(leg, v, ratings, full_soc) for leg, v in zip(legs, rest_v, strict=True)]).T
    if any(is_full and not leg.charges for leg, is_full in zip(legs, from_full, strict=True)):
        return from_full, to_empty
    # Under load a cell need not look full. A whole charge shows that it was, before it or by putting back no more.
    for k, (before, after) in enumerate(pairwise(legs)):
        if after.follows and before.ends_full(ratings):
            from_full[k + 1] = True
        if after.follows and after.ends_full(ratings) and after.start_ah < _SAME_TOP * before.depth_ah.max():
            from_full[k] = True
    return from_full, to_empty


def first_guess(legs: list[Leg], ratings: Ratings) -> Guess:
    ohms = np.array([step_ohm(leg, ratings) for leg in legs])
    rest_v = [leg.volts - ohm * leg.amps for leg, ohm in zip(legs, ohms, strict=True)]
    swings_ah = np.array([leg.depth_ah.max() for leg in legs])
    from_full, to_empty = find_ends(legs, rest_v, ratings)
    down = np.array([not leg.charges for leg in legs])
    best = int(np.argmax(swings_ah * (1 + 2 * down) * (1 + from_full) * (1 + to_empty)))
    whole = from_full[best] and to_empty[best]
    capacity_ah = swings_ah[best] if whole else max(swings_ah[best], ratings.capacity_ah)
    swing = swings_ah[best] / capacity_ah
    top = 1.0 if from_full[best] else swing if to_empty[best] else (1 + swing) / 2
    if ratings.typical:
        ocv_v = from_ratings(ratings).ocv_v
    else:
        ocv_v = _curve(top - legs[best].depth_ah / capacity_ah, rest_v[best], ratings)

    tops = np.where(from_full, 1.0, 0.0)
    for k in np.flatnonzero(~from_full):
        is_origin = k == best and not ratings.typical
        tops[k] = top if is_origin else _match(legs[k].depth_ah / capacity_ah, rest_v[k], ocv_v)
    goes_on = np.array([leg.follows for leg in legs])
    for k in np.flatnonzero(~goes_on & ~from_full):
        if k and ratings.typical and _is_unchanged(rest_v[k - 1][-1], rest_v[k][0], ocv_v):
            goes_on[k] = True
            tops[k] = tops[k - 1] + (legs[k].depth_ah[0] - legs[k - 1].depth_ah[-1]) / capacity_ah
    warm_ohms = ohms * np.exp([0.025 * (leg.temperature_c.mean() - 25) for leg in legs])
    return Guess(capacity_ah, ocv_v, float(np.median(warm_ohms)), tops, from_full, bool(to_empty.any()), goes_on)


def _is_unchanged(before_v: float, after_v: float, ocv_v: np.ndarray) -> bool:
    """Whether the voltage shows that no charge moved between two trips. On a plateau it cannot."""
    least, most = np.interp(np.add(before_v, _RELAXED_V), ocv_v, OCV_SOC)
    return bool(_RELAXED_V[0] < after_v - before_v < _RELAXED_V[1] and most - least < _PLATEAU_SOC)


def _ends(leg: Leg, rest_v: np.ndarray, ratings: Ratings, full_soc: float = _FULL_SOC) -> tuple[bool, bool]:
    """Whether its top is full, and whether its bottom is empty."""
    near_v = _END_SHARE * ratings.range_v
    top, bottom = leg.depth_ah <= 0.002 * ratings.capacity_ah, leg.depth_ah >= 0.97 * leg.depth_ah.max()
    full_v, is_empty = ratings.v_max - 1.3 * near_v, leg.volts[bottom].min() < ratings.v_min + 2 * near_v
    if ratings.typical:
        ocv_v = from_ratings(ratings).ocv_v
        # A heavy or a cold load reaches the cut-off long before the cell is empty.
        is_empty &= rest_v[bottom].min() < np.interp(_EMPTY_SOC, OCV_SOC, ocv_v)
        by_curve_v = min(np.interp(full_soc, OCV_SOC, ocv_v), ratings.v_max - _FULL_V)
        full_v = max(full_v, by_curve_v) if leg.charges else by_curve_v
    return isinstance(leg.signals.recording, Typed) or np.median(rest_v[top]) > full_v, is_empty


def _typical_ohm(ratings: Ratings) -> float:
    usual_ohm = min(_DROP_V / ratings.capacity_ah, _RATED_DROP_V / (ratings.discharge_max_a or 0.001))
    return ratings.resistance_ohm or usual_ohm * (ratings.typical.resistance if ratings.typical else 1)


def step_ohm(leg: Leg, ratings: Ratings) -> float:
    """From the voltage's jumps where the current jumps; where it never does, a typical cell's."""
    rows = slice(max(leg.rows.start - 1, 0), leg.rows.stop)
    step_a, step_v = np.diff(leg.signals.recording.current_a[rows]), np.diff(leg.signals.volts[rows])
    large = np.abs(step_a) > 0.2 * ratings.capacity_ah
    usual_ohm = _typical_ohm(ratings) if ratings.typical or ratings.resistance_ohm else 0.08 / ratings.capacity_ah
    ohm = float(np.median(step_v[large] / step_a[large])) if large.sum() > 4 else usual_ohm
    return float(np.clip(ohm, 0.003 / ratings.capacity_ah, 1 / ratings.capacity_ah))


def _curve(soc: np.ndarray, volts: np.ndarray, ratings: Ratings) -> np.ndarray:
    node = np.rint(np.interp(soc, OCV_SOC, np.arange(len(OCV_SOC)))).astype(int)
    seen = np.unique(node)
    typical_v = np.clip([np.median(volts[node == k]) for k in seen], ratings.v_min, ratings.v_max)
    ends_v = ratings.v_min - 0.3 * ratings.range_v, ratings.v_max + 0.05 * ratings.range_v
    curve = np.interp(OCV_SOC, [OCV_SOC[0], *OCV_SOC[seen], OCV_SOC[-1]], [ends_v[0], *typical_v, ends_v[1]])
    return np.sort(curve)


def _match(depth: np.ndarray, volts: np.ndarray, ocv_v: np.ndarray) -> float:
    """The top SOC at which a leg's voltages lie nearest the curve."""
    every = max(len(depth) // 500, 1)
    tops = np.linspace(min(depth.max(), 1), 1, 101)
    misses = [np.abs(np.interp(top - depth[::every], OCV_SOC, ocv_v) - volts[::every]).mean() for top in tops]
    return float(tops[np.argmin(misses)])

"""How little a profile knows: what its chemistry leaves open, less what the evidence settled.

With a chemistry, only a whole discharge below C/4, together with a faster one or with steps of current, settles the
curve and the resistance. Partial trips leave the curve as uncertain as ratings do, and so does anything less of LFP.
"""

import numpy as np
from scipy import linalg

from wattleft_tools.fitting import priors
from wattleft_tools.fitting.counted import GENTLE_C, WholeRun, whole_runs
from wattleft_tools.fitting.evidence import Simulated, Typed
from wattleft_tools.fitting.excerpt import has_means
from wattleft_tools.fitting.first_guess import Guess
from wattleft_tools.fitting.legs import FEW_STEPS, Leg, count_error, current_steps
from wattleft_tools.fitting.model import INDEX, OHMIC
from wattleft_tools.fitting.other_cell import Mismatch
from wattleft_tools.fitting.placement import is_flat
from wattleft_tools.fitting.ratings import Ratings
from wattleft_tools.fitting.solver import Solution
from wattleft_tools.profile import OCV_SOC, TABLE_C, TABLE_SOC, Uncertainty

_RESISTANCE = 0.45
_STATED_RESISTANCE = 0.3  # a datasheet's figure leaves out the slow part, and the joints
_NO_CHEMISTRY = Uncertainty(curve=0.05, capacity=0.08, resistance=_RESISTANCE)
# However well the fit follows a simulation, that does not show how near the model is to the cell.
# With less, the bound of PyBaMM's Chen2020 does not hold on a real LG M50 in the cold.
_SIMULATED = Uncertainty(curve=0.06, capacity=0.08, resistance=_RESISTANCE)
_MOST_CURVE = 0.06  # that a profile can state
_TYPED = 0.6  # a datasheet's curve is of a typical cell: it leaves at least this share of each error
_UNCOUNTED = 0.5  # likewise, of the capacity's, where only the voltage speaks for it
_UNSEEN_PER_C = 0.015  # of the capacity: the error of what a faster discharge leaves in the cell
_LEAST_TRIP = 0.25  # of the curve's error, without a whole run to fix its ends
_ONE_LOAD = 0.6  # likewise, after whole runs that lack either a gentle or a heavy load
_ONE_LOAD_RESISTANCE = 0.2
# Up to these a profile is as good as a laboratory's, which the gauge allows for anyway.
SETTLED = Uncertainty(curve=0.005, capacity=0.01, resistance=0.1)
_SUBJECTS = (
    ("capacity", "the capacity", "a slow discharge from full to the cut-off"),
    ("curve", "the voltage curve", "a slow discharge and a faster one, each from full to the cut-off"),
    ("resistance", "the resistance", "a slow discharge and steps of current, near 25 degC"),
)


def of_ratings(ratings: Ratings) -> Uncertainty:
    if (typical := ratings.typical) is None:
        return _NO_CHEMISTRY
    # A rated capacity may be for the usual limits, or for these.
    by_limits = abs(np.log(typical.share_between(ratings.v_min, ratings.v_max))) / 3
    return Uncertainty(
        curve=typical.curve_error,
        capacity=round(min(float(np.hypot(typical.capacity_error, by_limits)), 0.1), 4),
        resistance=_RESISTANCE if ratings.resistance_ohm is None else _STATED_RESISTANCE,
    )


def of_fit(legs: list[Leg], ratings: Ratings, guess: Guess, solution: Solution) -> Uncertainty | None:
    """None where nothing is left open."""
    if isinstance(legs[0].signals.recording, Simulated):
        return _SIMULATED
    before = of_ratings(ratings)
    if any(has_means(leg.signals.recording) for leg in legs):  # they may lead the fit astray as well as to the truth
        return Uncertainty(
            curve=before.curve, capacity=max(before.capacity, _NO_CHEMISTRY.capacity), resistance=_RESISTANCE
        )
    counted = [run for run in whole_runs(legs, ratings, guess.from_full) if not run.is_typed]
    is_typed = all(isinstance(leg.signals.recording, Typed) for leg in legs)
    is_whole = guess.is_whole and not is_typed
    if ratings.typical is None and is_whole and (not counted or any(run.is_warm for run in counted)):
        return None
    assert solution.curvature is not None
    covariance = linalg.inv(solution.curvature.toarray())
    curve, resistance = before.curve, min(_resistance_error(solution, covariance), before.resistance)
    if ratings.typical:
        inside = (OCV_SOC > 0.05) & (OCV_SOC < 0.95)
        left = np.sqrt(np.diag(covariance)[INDEX.ocv_v]) / priors.curve_error_v(ratings)
        curve *= float(np.clip(np.percentile(left[inside], 75), 0 if is_whole else _LEAST_TRIP, 1))
    if is_typed:
        curve, resistance = max(curve, _TYPED * before.curve), max(resistance, _TYPED * before.resistance)
        capacity = before.capacity * (_TYPED if guess.is_whole else 1)
    elif any(run.is_warm for run in counted):
        unseen = 1 - max(run.counted_ah for run in counted) / solution.capacity_ah
        capacity = min(max(_UNSEEN_PER_C * counted[0].rate_c, unseen / 2), before.capacity)
    elif not ratings.typical:
        capacity = before.capacity
    elif is_whole and not solution.placement:
        capacity = before.capacity * _UNCOUNTED
    else:
        inferred = solution.placement.capacity_error if solution.placement else np.sqrt(covariance[-1, -1])
        moved = abs(np.log(solution.capacity_ah / ratings.capacity_ah)) / 2  # it may have further to go
        capacity = min(max(float(np.hypot(inferred, moved)), _UNCOUNTED * before.capacity), 0.1)
    if ratings.typical and not is_typed:
        capacity = max(capacity, min(count_error(legs), 2 * before.capacity, 0.1))
        if not _is_characterised(counted, legs, ratings):
            # The covariance is that of a model which is right. One kind of load cannot show where it is wrong.
            curve = max(curve, before.curve * (_ONE_LOAD if counted and not is_flat(guess.ocv_v) else 1))
            has_steps = current_steps(legs, ratings) >= FEW_STEPS
            resistance = max(resistance, _ONE_LOAD_RESISTANCE if has_steps else before.resistance)
    curve = max(curve, min(capacity / 2, before.curve))  # the SOC is a share of that capacity
    found = Uncertainty(curve=round(curve, 4), capacity=round(capacity, 4), resistance=round(resistance, 3))
    return found if any(size > getattr(SETTLED, name) for name, size in found) else None


def of_two_cells(found: Uncertainty | None, apart: Mismatch, ratings: Ratings, solution: Solution) -> Uncertainty:
    """The fit may lie at either cell, so two deviations reach the other. Nothing is known better than from ratings."""
    before, slope_v = of_ratings(ratings), np.ptp(np.interp([0.1, 0.9], OCV_SOC, solution.model.ocv_v)) / 0.8
    curve = max(before.curve, min(max(apart.volts / max(slope_v, 0.01), apart.capacity) / 2, _MOST_CURVE))
    capacity = max(before.capacity, apart.capacity / 2, found.capacity if found else 0)
    return Uncertainty(curve=round(curve, 4), capacity=round(capacity, 4), resistance=_RESISTANCE)


def _is_characterised(counted: list[WholeRun], legs: list[Leg], ratings: Ratings) -> bool:
    """Whether a gentle discharge shows the curve, and a heavier load what the cell adds to it."""
    if not counted or not counted[0].is_gentle:
        return False
    return counted[-1].rate_c > 2 * GENTLE_C or current_steps(legs, ratings) >= FEW_STEPS


def in_words(left_open: Uncertainty | None) -> list[str]:
    """What is settled, and what would settle the rest."""
    settled, lines = [], []
    for name, what, cure in _SUBJECTS:
        if left_open is None or getattr(left_open, name) <= getattr(SETTLED, name):
            settled.append(what)
        else:
            reach = 2 * getattr(left_open, name)
            size = f"a factor of {np.exp(reach):.1f}" if name == "resistance" else f"{100 * reach:.0f} % of the charge"
            lines.append(f"Not settled: {what}, which may be off by {size}. Add {cure}.")
    return [f"Settled: {', '.join(settled)}."] * bool(settled) + lines


def _resistance_error(solution: Solution, covariance: np.ndarray) -> float:
    """Of the resistance to a pulse of some seconds, at 25 degC and middling SOC, as a share of it."""
    where = np.s_[OHMIC : OHMIC + 4, np.argmin(np.abs(TABLE_C - 25)), (TABLE_SOC > 0.2) & (TABLE_SOC < 0.9)]
    weights, index = np.exp(solution.model.tables[where]).ravel(), INDEX.tables[where].ravel()
    return float(np.sqrt(weights @ covariance[np.ix_(index, index)] @ weights) / weights.sum())

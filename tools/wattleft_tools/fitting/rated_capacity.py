"""Check the rated capacity against the recordings. Every C-rate and prior of the fit is scaled by it.

Partial trips on LFP's plateau, in the cold, or with no chemistry given may not show a wrong rating at all.
"""

from dataclasses import replace

import numpy as np

from wattleft_tools.errors import UserError
from wattleft_tools.fitting.counted import COLD_C, LEFT_PER_C, whole_runs
from wattleft_tools.fitting.first_guess import find_ends, step_ohm, with_evident_chemistry
from wattleft_tools.fitting.legs import Leg, count_error
from wattleft_tools.fitting.ratings import LEAST_AH, Ratings
from wattleft_tools.fitting.solver import Solution

_FAR = 0.15
_NEARLY_FULL = 0.95  # LFP that has rested for long is only just above its plateau
_LEFT_PER_K = 0.015  # of the capacity: what a cold cell may well keep back
_MOST_INFERRED = 1.45  # a factor on the rating. Beyond it, no profile could state how unsure the capacity is


def with_counted_capacity(legs: list[Leg], ratings: Ratings) -> Ratings:
    """The ratings to fit with: where the charge that was counted rules the rated capacity out, it takes its place."""
    longest = max(legs, key=lambda leg: leg.depth_ah.max())
    swing_ah, margin = float(longest.depth_ah.max()), _FAR + 3 * count_error([longest])
    _check_swing(swing_ah, ratings)
    if swing_ah < max(LEAST_AH, 0.1 * ratings.capacity_ah):
        return ratings
    counted = with_evident_chemistry(legs, replace(ratings, capacity_ah=swing_ah, resistance_ohm=None))
    is_wrong, left = swing_ah > (1 + margin) * ratings.capacity_ah, 0.0
    # The lesser resistance, or the end of a discharge could pass for the whole of a small cell's.
    rest_v = [leg.volts - min(step_ohm(leg, ratings), step_ohm(leg, counted)) * leg.amps for leg in legs]
    from_full, to_empty = find_ends(legs, rest_v, counted, _NEARLY_FULL)
    if run := next(
        (run for run in whole_runs(legs, counted, from_full) if run.counted_ah > (1 - _FAR) * swing_ah), None
    ):
        left = LEFT_PER_C * run.rate_c + _LEFT_PER_K * max(COLD_C - legs[run.leg].temperature_c.mean(), 0)
        is_wrong |= ratings.capacity_ah > (1 + margin + left * (1 if to_empty[run.leg] else 2)) * swing_ah
    return replace(ratings, capacity_ah=swing_ah * (1 + left / 3)) if is_wrong else ratings


def check_inferred(solution: Solution, ratings: Ratings) -> None:
    """Partial cycles can show that a rating is far off, but not what to put in its place."""
    if solution.placement and abs(np.log(solution.capacity_ah / ratings.capacity_ah)) > np.log(_MOST_INFERRED):
        raise UserError(
            f"By its voltage the cell holds roughly {solution.capacity_ah:.2g} Ah, far from its rating. Check "
            "--capacity-ah, --parallel and --chemistry, or add a discharge from full to the cut-off."
        )


def far_from_rated(capacity_ah: float, rated_ah: float) -> list[str]:
    note = (
        f"The capacity is {capacity_ah:.3g} Ah, far from the rated {rated_ah:g} Ah. Check --capacity-ah and --parallel."
    )
    return [note] if abs(capacity_ah / rated_ah - 1) > _FAR else []


def _check_swing(swing_ah: float, ratings: Ratings) -> None:
    is_short = swing_ah < 0.2 * ratings.capacity_ah and not ratings.typical
    if is_short or swing_ah > 2 * ratings.capacity_ah:
        raise UserError(
            f"The longest charge or discharge in the recordings moves {swing_ah:.3g} Ah, and the cell is rated "
            f"{ratings.capacity_ah:g} Ah. Check --capacity-ah, --parallel and the units"
            + (", or give --chemistry, or add a discharge from full to empty." if is_short else ".")
        )

"""Say where the recordings contradict each other, or the capacity that was fitted to them."""

import numpy as np

from wattleft_tools.fitting.counted import LEFT_PER_C, WholeRun, anchor, whole_runs
from wattleft_tools.fitting.first_guess import Guess
from wattleft_tools.fitting.legs import Leg
from wattleft_tools.fitting.ratings import Ratings
from wattleft_tools.fitting.solver import Solution

LONG = 0.3  # of the capacity: a shorter leg says little of it
_APART = 0.02
FAR_APART = 0.08  # for a charge, or a short leg
_COUNTED_APART = 0.01


def disagreements(legs: list[Leg], ratings: Ratings, guess: Guess, solution: Solution) -> list[str]:
    runs = whole_runs(legs, ratings, guess.from_full)
    return [*_with_counts(runs, solution), *_unbalanced(runs), *_between_files(runs, legs, solution)]


def _unbalanced(runs: list[WholeRun]) -> list[str]:
    found = {
        run.name: f"{run.name} puts back {run.returned_ah:.4g} Ah after it gave {run.counted_ah:.4g} Ah. "
        "Its current may have an offset, and then neither count is the capacity."
        for run in runs
        if run.is_slow and not run.is_balanced
    }
    return list(found.values())


def _with_counts(runs: list[WholeRun], solution: Solution) -> list[str]:
    found = {}
    for run in runs:
        more = run.counted_ah / solution.capacity_ah - 1
        if more > _COUNTED_APART or (run.is_warm and more < -_APART - LEFT_PER_C * run.rate_c):
            found[run.name] = (
                f"{run.name} counts {run.counted_ah:.4g} Ah from full to the cut-off at {run.rate_c:.2g}C, "
                f"{100 * abs(more):.1f} % {'more' if more > 0 else 'less'} than the capacity written."
            )
    return list(found.values())


def _between_files(runs: list[WholeRun], legs: list[Leg], solution: Solution) -> list[str]:
    """A leg's voltage shows a capacity of its own: how much charge it takes to move along the curve."""
    if len({id(leg.signals.recording) for leg in legs}) < 2:
        return []
    own: dict[str, list[float]] = {}
    stretches = solution.stretches - (
        solution.stretches[counted.leg] if (counted := anchor(runs)) else solution.miscount
    )
    told = {run.leg + 1 for run in runs if run.is_slow and not run.is_balanced}
    for k, (leg, stretch) in enumerate(zip(legs, stretches, strict=True)):
        is_telling = not leg.charges and leg.depth_ah.max() > LONG * solution.capacity_ah
        if abs(stretch) > (_APART if is_telling else FAR_APART) and k not in told:
            own.setdefault(leg.signals.recording.name, []).append(float(np.exp(-stretch)))
    shares = {name: max(found, key=lambda share: abs(share - 1)) for name, found in own.items()}
    return [
        f"{name} disagrees with the rest: by its voltage the cell holds {share * solution.capacity_ah:.4g} Ah, "
        f"{100 * abs(share - 1):.1f} % {'more' if share > 1 else 'less'}."
        for name, share in shares.items()
    ]

"""Find two files that cannot be of one cell.

The model's error does not show them: it puts their difference down to their loads and temperatures. So the files' own
counts and voltages are compared. Two cells of nearly the same capacity and curve still pass for one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from wattleft_tools.errors import UserError
from wattleft_tools.fitting.counted import COLD_C, GENTLE_C, LEFT_PER_C, WholeRun, whole_runs
from wattleft_tools.fitting.disagreement import FAR_APART, LONG
from wattleft_tools.fitting.evidence import Typed
from wattleft_tools.fitting.first_guess import Guess, step_ohm
from wattleft_tools.fitting.legs import FEW_STEPS, Leg, count_error, current_steps
from wattleft_tools.fitting.ratings import Ratings
from wattleft_tools.fitting.solver import Solution

_SAME_CAPACITY = 0.045  # what counters, and a cell's ageing in its tests, account for
_SAME_V = 0.006
_MOST_APART = 0.2  # two deviations of the widest uncertainty that a profile can state...
_MOST_APART_V = 0.13  # ...of the capacity, and of the curve
_SLOW_DROP_V = 0.12  # at 1C: the most that builds up beyond what a step shows. Twice that for a heavy, steady load
_DEPTHS = np.linspace(0.1, 0.8, 15)
_FEWEST_DEPTHS = 4


@dataclass(frozen=True)
class Mismatch:
    names: tuple[str, str]
    reason: str
    capacity: float  # the logarithm of the one's over the other's
    volts: float = 0.0

    @property
    def note(self) -> str:
        return f"{' and '.join(self.names)} disagree, as if of different cells: {self.reason}."


def mismatch(legs: list[Leg], ratings: Ratings, guess: Guess, solution: Solution) -> Mismatch | None:
    """Of the pair that differs most. Refuses one that no profile can cover."""
    runs = {run.leg: run for run in whole_runs(legs, ratings, guess.from_full)}
    # The longest warm discharge and charge of each file. A datasheet's curve is known to be of another cell.
    longest = {
        (id(leg.signals.recording), leg.charges): k
        for k, leg in sorted(enumerate(legs), key=lambda pair: pair[1].depth_ah.max())
        if leg.depth_ah.max() > LONG * solution.capacity_ah
        and leg.temperature_c.mean() > COLD_C
        and not isinstance(leg.signals.recording, Typed)
        and (k - 1 not in runs or runs[k - 1].is_balanced)
    }
    rests_v = {
        k: _rest_v(legs[k], ratings, solution.capacity_ah)
        for k in longest.values()
        if not legs[k].charges and (guess.from_full[k] or solution.tops[k] > 0.98)
    }
    found: list[Mismatch] = []
    for k, other in permutations(longest.values(), 2):
        if legs[k].signals is not legs[other].signals:
            stretch = float(solution.stretches[k] - solution.stretches[other])
            found += _compare(legs[k], legs[other], runs.get(k), stretch, rests_v.get(k), rests_v.get(other))
    if not found:
        return None
    worst = max(found, key=lambda one: max(one.capacity / _MOST_APART, one.volts / _MOST_APART_V))
    if worst.capacity > _MOST_APART or worst.volts > _MOST_APART_V:
        raise UserError(f"{worst.note} Fit each cell's files apart, or check their units and --parallel.")
    return Mismatch(worst.names, worst.reason, max(one.capacity for one in found), max(one.volts for one in found))


def _rest_v(leg: Leg, ratings: Ratings, capacity_ah: float) -> np.ndarray:
    """The least and the most that it would rest at, at each of _DEPTHS; NaN where it did not pass."""
    least_v = leg.volts - step_ohm(leg, ratings) * leg.amps
    is_guessed = current_steps([leg], ratings) < FEW_STEPS and -leg.amps.min() > GENTLE_C * capacity_ah
    slow_v = _SLOW_DROP_V * (2 if is_guessed else 1)
    most_v = least_v - slow_v * leg.signals.lagged_a[leg.rows, 2].clip(max=0) / capacity_ah
    near = np.abs(leg.depth_ah / capacity_ah - _DEPTHS[:, None]) < 0.025
    return np.array([np.median([least_v[x], most_v[x]], axis=1) if x.any() else [np.nan] * 2 for x in near]).T


def _compare(
    low: Leg, high: Leg, run: WholeRun | None, stretch: float, low_v: np.ndarray | None, high_v: np.ndarray | None
) -> Iterator[Mismatch]:
    """Where `low` holds less charge, or rests at a lower voltage, than its load explains."""
    names = low.signals.recording.name, high.signals.recording.name
    miscounted = 2 * float(np.hypot(count_error([low]), count_error([high])))
    if run and not high.charges:
        apart = float(np.log(high.depth_ah.max() / run.counted_ah))
        if apart > _SAME_CAPACITY + LEFT_PER_C * max(run.rate_c, 0.5) + miscounted:
            counts = f"the first gives {run.counted_ah:.3g} Ah in all, and the second {high.depth_ah.max():.3g} Ah"
            yield Mismatch(names, counts, apart)
    if stretch > (FAR_APART if low.charges or high.charges else _SAME_CAPACITY) + miscounted:
        yield Mismatch(names, f"by their voltages, their capacities are {100 * stretch:.0f} % apart", stretch)
    if low_v is not None and high_v is not None:
        deeper_v = np.interp(_DEPTHS + _SAME_CAPACITY + miscounted, _DEPTHS, high_v[0], right=np.nan)
        if np.sum(deeper_v - low_v[1] > _SAME_V) >= _FEWEST_DEPTHS:
            volts = float(np.sort(np.nan_to_num(high_v[0] - low_v.mean(axis=0)))[-_FEWEST_DEPTHS])
            yield Mismatch(names, f"at the same charge their voltages are about {1000 * volts:.0f} mV apart", 0, volts)

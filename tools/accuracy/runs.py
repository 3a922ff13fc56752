"""A table's row: some discharges of one cell, all put to a method in the same way."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from accuracy import trials
from accuracy.cells import Cell, profile_of
from accuracy.scores import COUNTER, Score, results_of, score, together
from accuracy.trials import Trial
from wattleft_tools.errors import UserError
from wattleft_tools.profile import Profile
from wattleft_tools.recordings import Recording
from wattleft_tools.replaying import Setup

_CAPACITY_WITHIN = 0.06  # of the measured one; further off, an SOC over the fitted capacity would mean little

Way = Callable[[Recording, float], Trial]


@dataclass(frozen=True)
class Runs:
    cell: Cell
    names: tuple[str | int, ...]  # of recordings, or the numbers of cycles

    def __post_init__(self) -> None:
        if seen := [name for name in self.names if self.cell.was_fitted_to(name)]:
            raise ValueError(f"{seen[0]} cannot be scored: the profile of {self.cell.folder} is fitted to it.")

    def trials(self, data: Path, way: Way) -> list[Trial]:
        return [way(self.cell.discharge(data, name), self.cell.measured_ah) for name in self.names]

    def each(self, data: Path, way: Way, estimator: str | None = None, profile: Profile | None = None) -> list[Score]:
        """Of the gauge with the cell's fitted profile, unless another `estimator` or `profile` is given."""
        return [score_on(data, self.cell, trial, estimator, profile) for trial in self.trials(data, way)]

    def score(self, data: Path, way: Way, estimator: str | None = None, profile: Profile | None = None) -> Score:
        return together(self.each(data, way, estimator, profile))

    def counter(self, data: Path, way: Way) -> Score:
        return together(score_on(data, self.cell, trials.for_counter(one), COUNTER) for one in self.trials(data, way))


def each_after(data: Path, cell: Cell, histories: Sequence[tuple[str, ...]]) -> list[Score]:
    """Of each history's last discharge, after the ones before it."""
    runs = [[cell.discharge(data, name) for name in names] for names in histories]
    return [score_on(data, cell, trials.after(earlier, run)) for *earlier, run in runs]


def true_capacity_ah(data: Path, cell: Cell) -> float:
    """What the true SOC is a share of: the capacity that a fit to the cell's own tests found, else the measured one."""
    if cell.ratings.chemistry:
        return cell.measured_ah
    fitted_ah = profile_of(data, cell).capacity_ah
    if abs(fitted_ah / cell.measured_ah - 1) > _CAPACITY_WITHIN:
        raise UserError(f"{cell.folder} fits as {fitted_ah:g} Ah, but measures {cell.measured_ah:g}. Check its files.")
    return fitted_ah


def score_on(
    data: Path, cell: Cell, trial: Trial, estimator: str | None = None, profile: Profile | None = None
) -> Score:
    profile = profile or profile_of(data, cell)
    results = results_of(trial.sensed, profile, Setup(estimator=estimator, initial_soc_pct=trial.told_pct))
    return score(trial, results, true_capacity_ah(data, cell))

"""The tables of the README and docs/accuracy.md. Each row takes every run of its kind."""

from collections.abc import Sequence
from operator import attrgetter
from pathlib import Path

import numpy as np

from accuracy import left_out
from accuracy.ageing import whole_life
from accuracy.cells import LCO, NASA, NCA, at
from accuracy.each_recording import CELLS, MILD_C, Recorded, every
from accuracy.pages import Rows, figure, mean_and_worst
from accuracy.pulses import pulse_tests
from accuracy.runs import Way
from accuracy.scores import COUNTER, Score

_LIVES = {"NASA 18650": NASA, "LCO": LCO}


def _of(runs: Sequence[Recorded] | Sequence[Score], field: str) -> np.ndarray:
    return np.array([attrgetter(field)(one) for one in runs])


def _emptied(data: Path, is_mild: bool) -> list[Recorded]:
    """The true energy is known only for a run that reaches the cut-off."""
    return [one for one in every(data) if np.isfinite(one.ending.usable_rmse) and (one.celsius >= MILD_C) == is_mild]


def _rated(data: Path, ways: Sequence[Way], estimator: str | None = None) -> list[Score]:
    names = filter(left_out.is_left_out, left_out.CELLS)
    return [one for name in names for way in ways for one in left_out.each_left_out(data, name, way, estimator)]


def _span(runs: Sequence[Recorded]) -> str:
    return " to ".join(dict.fromkeys(str(pick(_of(runs, "celsius"))) for pick in (min, max))) + " °C"


def beside_counter(what: str, which: str, errors: np.ndarray, counter_errors: np.ndarray) -> list[str]:
    """Where a few runs make the mean, the median is given too."""
    means = [
        figure(one.mean()) + f" (median {figure(np.median(one))})" * bool(errors.mean() > 5 * np.median(errors))
        for one in (errors, counter_errors)
    ]
    return [what, f"{len(errors)}{which}", means[0], figure(errors.max()), means[1]]


def headline(data: Path) -> Rows:
    yield "Error, in percentage points", "Runs", "Mean", "Worst run", "Charge counter's mean"
    runs = every(data)
    for what, which, start in (
        ("SOC after a boot under load, with biased sensors", f", on {len(CELLS)} cells at {_span(runs)}", "booted"),
        ("SOC from a known full cell, with exact sensors", ", the same", "known"),
    ):
        yield beside_counter(what, which, _of(runs, f"{start}.soc_rmse"), _of(runs, f"counter_{start}.soc_rmse"))
    for what, is_mild in (("Usable energy", True), ("Usable energy in the cold", False)):
        runs = _emptied(data, is_mild)
        errors = (_of(runs, f"{whose}.usable_rmse") for whose in ("ending", "counter_ending"))
        yield beside_counter(what, f" that reach the cut-off, at {_span(runs)}", *errors)
    rated = (_of(_rated(data, [*left_out.STARTS.values()], method), "soc_rmse") for method in (None, COUNTER))
    cells = sum(map(left_out.is_left_out, left_out.CELLS))
    yield beside_counter("SOC from ratings alone", f", on {cells} cells; half boot under load", *rated)
    lives = (np.concatenate([whole_life(data, cell, method) for cell in _LIVES.values()]) for method in (None, COUNTER))
    yield beside_counter("Maximum energy over a life", f" cycles of {len(_LIVES)} cells", *lives)


def _bound(scores: Sequence[Score]) -> list[str]:
    return [mean_and_worst(_of(scores, "outside_pct")), figure(_of(scores, "median_bound").mean())]


def soc(data: Path) -> Rows:
    yield "Cell", "Runs", "Wrong start", "Boot under load", "Outside the bound, %", "Median bound"
    for cell in CELLS:
        runs = [one for one in every(data) if one.cell == cell]
        errors = (mean_and_worst(_of(runs, f"{start}.soc_rmse")) for start in ("wrong", "booted"))
        yield cell, str(len(runs)), *errors, *_bound([one.booted for one in runs])


def energy(data: Path) -> Rows:
    both = _emptied(data, True), _emptied(data, False)
    yield "", *map(_span, both)
    for label, field in (
        ("State of energy", "soe_rmse"),
        ("Maximum energy", "maximum_energy"),
        ("Sure energy too high, % of samples", "overpromised_pct"),
        ("Sure energy's mean margin", "held_back"),
        ("Energy left while showing 0 %", "stranded"),
    ):
        yield label, *(mean_and_worst(_of(runs, f"ending.{field}")) for runs in both)


def ageing(data: Path) -> Rows:
    yield "Cell", "Cycles", "Maximum energy error: mean", "95th percentile", "Worst", "Counter: mean", "Counter: worst"
    for label, cell in _LIVES.items():
        errors, counter = (whole_life(data, cell, method) for method in (None, COUNTER))
        found = errors.mean(), np.percentile(errors, 95), errors.max(), counter.mean(), counter.max()
        yield label, str(len(errors)), *map(figure, found)


def power(data: Path) -> Rows:
    yield "NCA pulses", "Hit the cut-off, yet allowed", "Completed, yet limited below 85 %"
    for label, cell, celsius in (
        ("-10 to 25 °C, fitted to these", NCA, (-10, 10, 25)),
        ("0 °C, not fitted", NCA, (0,)),
        ("0 and 25 °C, from ratings", NCA.from_ratings("nmc"), (0, 25)),
    ):
        found = pulse_tests(data, cell, at(celsius, "hppc"))
        yield label, f"{found.allowed} of {found.cut_off}", f"{found.timid} of {found.completed}"


def ratings(data: Path) -> Rows:
    yield "Start", "SOC", "Usable energy", "Outside the bound, %", "Median bound"
    for start, way in left_out.STARTS.items():
        scores = _rated(data, [way])
        errors = (mean_and_worst(_of(scores, field)) for field in ("soc_rmse", "usable_rmse"))
        yield start.capitalize(), *errors, *_bound(scores)

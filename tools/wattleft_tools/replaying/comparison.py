"""Every method on the same recordings."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from wattleft.estimators import NAMES
from wattleft.gauge.checks._readings import GAP_MS
from wattleft_tools.errors import UserError
from wattleft_tools.recordings import Origin
from wattleft_tools.replaying import Replay, Setup, Truth, replay, score
from wattleft_tools.replaying.hosted import HOSTED, Method
from wattleft_tools.replaying.hosted.loading import place, source_of
from wattleft_tools.replaying.mismatch import find_mismatch, refusal_notes
from wattleft_tools.replaying.plan import BUILT_IN, Plan, read_with_truth
from wattleft_tools.replaying.run import NATIVE
from wattleft_tools.replaying.scoring import ERRORS, FIGURES, SCORED_COLUMNS, TITLES
from wattleft_tools.terminal import new_progress

JSON_VERSION = 1
STEP_US = "step_us"
_GAPS_SHARE = 0.01  # of the capacity
_LARGEST_FRACTION = 1.5  # a SOC that stays under this, where the truth does not, is no percentage

Figures = dict[str, float]


@dataclass
class Comparison:
    CAPTION = "Errors in points. Over several files, an RMSE is their mean and a max their worst."

    cell: str
    figures: dict[str, dict[str, Figures]] = field(default_factory=dict)  # by method, and then by recording
    # By recording and column: its times, and each method's error.
    errors: dict[tuple[str, str], tuple[np.ndarray, dict[str, np.ndarray]]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def by_method(self) -> list[dict[str, Any]]:
        """Over the recordings that allow a figure: the worst of a maximum, and the mean of any other."""
        rows = []
        for method, by_file in self.figures.items():
            merged = {}
            for name in (*FIGURES, STEP_US):
                if values := [figures[name] for figures in by_file.values() if name in figures]:
                    merged[name] = max(values) if name.endswith("_max") else float(np.mean(values))
            rows.append({"method": method} | _every_figure(merged))
        return rows

    def by_file(self) -> list[dict[str, Any]]:
        return [
            {"file": file, "method": method} | _every_figure(by_file[file])
            for file in self.figures["gauge"]
            for method, by_file in self.figures.items()
        ]

    def as_json(self) -> dict[str, Any]:
        tables = {"by_method": self.by_method(), "by_file": self.by_file()}
        return {"version": JSON_VERSION, "cell": self.cell, **tables, "notes": self.notes}

    def table(self) -> list[list[str]]:
        headings = [f"{title} {kind}" for title in TITLES.values() for kind in ("RMSE", "max")]
        rows = [["Method", *headings, "us per step"]]
        for row in self.by_method():
            errors = ("-" if row[name] is None else f"{row[name]:.2f}" for name in ERRORS)
            rows.append([row["method"], *errors, f"{row[STEP_US]:.0f}"])
        return rows

    def add(self, method: str, file: str, result: Replay, truth: Truth) -> None:
        step_us = 1e6 * result.seconds / len(result.recording.time_s)
        self.figures.setdefault(method, {})[file] = score(result, truth) | {STEP_US: step_us}
        for column in ("soc_pct", "soe_pct"):
            if column in truth.columns and (values := result.column(column)) is not None:
                by_method = self.errors.setdefault((file, column), (result.recording.time_s, {}))[1]
                by_method[method] = (values - truth.columns[column]).astype(np.float32)
                if result.setup.own and 0 < np.nanmax(values) <= _LARGEST_FRACTION < np.nanmax(truth.columns[column]):
                    self.notes.append(f"{file}: {column} of {method} stays under 2. It is scored as a percentage.")


def _every_figure(figures: Figures) -> dict[str, float | None]:
    return {name: round(figures[name], 4) if name in figures else None for name in (*FIGURES, STEP_US)}


def compare(sources: Sequence[Origin], plan: Plan, own: Sequence[tuple[str, Method]] = ()) -> Comparison:
    """`own` are the user's classes, each with its name."""
    found, setups = Comparison(plan.profile.name), _setups(plan, own)
    found.notes += [
        f"{name} is left out: fit the cell with --estimator {name}." for name in NAMES if name not in setups
    ]
    if plan.setup.on not in (None, "cpython"):
        on_cpython = ", ".join(method for method, setup in setups.items() if setup.runtime == "cpython")
        found.notes.append(f"These ran on CPython, so their cost is not that on {plan.setup.on}: {on_cpython}.")
    names = Counter(source.name for source in sources if isinstance(source, Path))
    given: dict[str, set[str]] = {}
    with new_progress() as progress:
        task = progress.add_task("Comparing", total=len(sources) * len(setups))
        for source in sources:
            recording, truth = read_with_truth(source, plan)
            assert truth
            is_namesake = isinstance(source, Path) and names[source.name] > 1
            file = _unused(str(source) if is_namesake else recording.name, found.figures.get("gauge", {}))
            for method, setup in setups.items():  # one at a time, or they would slow each other
                result = replay(recording, plan.profile, setup)
                if method == "gauge":
                    if mismatch := find_mismatch(result):
                        raise UserError(mismatch)
                    notes = *recording.notes, *result.notes, *truth.notes, *refusal_notes(result)
                    notes += _gap_notes(result) if own else ()
                    found.notes += [f"{file}: {note}" for note in notes]
                if setup.own:
                    _check_same_results(result, setup.own, given)
                found.add(method, file, result, truth)
                progress.advance(task)
    return found


def _setups(plan: Plan, own: Sequence[tuple[str, Method]]) -> dict[str, Setup]:
    """The user's come right after the gauge, so that a fault in one shows soon."""
    setups = {"gauge": plan.setup}
    for name, method in own:
        name = _unused(name, {*setups, *BUILT_IN})
        setups[name] = replace(plan.setup, on=None, estimator=name, own=method)
    for name in BUILT_IN[1:]:
        if name in plan.profile.estimators or name not in NAMES:
            on = None if name in HOSTED or plan.setup.on == NATIVE else plan.setup.on
            setups[name] = replace(plan.setup, on=on, estimator=name)
    return setups


def _gap_notes(result: Replay) -> tuple[str, ...]:
    """A class that does not allow for a gap would lose to the built-in methods, and its author not know why."""
    steps_s, amps = np.diff(result.recording.time_s), result.recording.current_a[1:]
    gaps_ah = np.abs(amps * steps_s)[1000 * steps_s > GAP_MS].sum() / 3600
    if gaps_ah < _GAPS_SHARE * result.profile.capacity_ah * result.setup.parallel:
        return ()
    return (
        f"The built-in methods count no charge over a step of more than {GAP_MS // 1000} s, where the current is "
        f"unknown. Yours is given such a step's whole dt_s, and counts up to {gaps_ah:.3g} Ah unless it checks that.",
    )


def _unused(name: str, taken: Collection[str]) -> str:
    candidates = [name, *(f"{name} ({number})" for number in range(2, len(taken) + 2))]
    return next(candidate for candidate in candidates if candidate not in taken)


def _check_same_results(result: Replay, own: Method, given: dict[str, set[str]]) -> None:
    """`given` holds what each method gave in the first recording. To leave out a hard one would flatter its mean."""
    method, now = str(result.setup.estimator), {name for name in SCORED_COLUMNS if result.column(name) is not None}
    if changed := now ^ given.setdefault(method, now):
        raise UserError(
            f"{place(*source_of(own))}: {method} gave {min(changed)} in only some recordings: "
            f"{result.recording.name} differs from the first. Give the same results in each."
        )

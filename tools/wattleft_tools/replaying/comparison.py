"""Every method on the same recordings."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from wattleft.estimators import BASELINES, NAMES
from wattleft_tools.errors import UserError
from wattleft_tools.replaying import replay, score
from wattleft_tools.replaying.mismatch import find_mismatch
from wattleft_tools.replaying.plan import Plan, read_with_truth
from wattleft_tools.replaying.scoring import FIGURES
from wattleft_tools.terminal import new_progress

_HEADINGS = ("SOC RMSE", "SOC max", "SOE RMSE", "SOE max", "Usable RMSE", "Usable max")


@dataclass
class Comparison:
    CAPTION = "Points: the mean of the files' RMSE, and the worst maximum. The cost includes reading every result."

    cell: str
    figures: dict[str, dict[str, list[float]]] = field(default_factory=lambda: defaultdict(lambda: defaultdict(list)))
    # By recording and column: its times, and each method's error.
    errors: dict[tuple[str, str], tuple[np.ndarray, dict[str, np.ndarray]]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def table(self) -> list[list[str]]:
        rows = [["Method", *_HEADINGS, "us per step"]]
        for method, found in self.figures.items():
            merged = [(max if name.endswith("max") else np.mean)(found[name] or [np.nan]) for name in FIGURES]
            rows.append([method, *("-" if np.isnan(x) else f"{x:.2f}" for x in merged), f"{np.mean(found['us']):.0f}"])
        return rows


def compare(files: list[Path], plan: Plan) -> Comparison:
    fitted = [name for name in NAMES if name in plan.profile.estimators]
    found = Comparison(plan.profile.name)
    found.notes += [
        f"{name} is left out: fit the cell with --estimator {name}." for name in NAMES if name not in fitted
    ]
    methods = ["gauge", *fitted, *BASELINES]
    with new_progress() as progress:
        task = progress.add_task("Comparing", total=len(files) * len(methods))
        for file in files:
            recording, truth = read_with_truth(file, plan)
            assert truth
            found.notes += [f"{recording.name}: {note}" for note in (*recording.notes, *truth.notes)]
            for method in methods:  # one at a time, or they would slow each other
                setup = replace(plan.setup, estimator=None if method == "gauge" else method)
                result = replay(recording, plan.profile, setup)
                if method == "gauge" and (mismatch := find_mismatch(result)):
                    raise UserError(mismatch)
                step_us = 1e6 * result.seconds / len(recording.time_s)
                for name, value in (score(result, truth) | {"us": step_us}).items():
                    found.figures[method][name].append(value)
                for column in truth.columns.keys() & {"soc_pct", "soe_pct"}:
                    if (values := result.column(column)) is not None:
                        by_method = found.errors.setdefault((recording.name, column), (recording.time_s, {}))[1]
                        by_method[method] = (values - truth.columns[column]).astype(np.float32)
                progress.advance(task)
    return found

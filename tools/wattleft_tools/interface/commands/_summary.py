"""How a replay ends: a table for people, or JSON for programs."""

import json
import sys

from wattleft_tools.interface.commands._batch import Outcome
from wattleft_tools.replaying.plan import Plan
from wattleft_tools.replaying.scoring import SCORED, missed
from wattleft_tools.terminal import print_rows

JSON_VERSION = 1

_FINAL = {"soc_pct": "SOC\n%", "energy_usable_wh": "Usable\nWh", "energy_max_wh": "Maximum\nWh"}
_TITLES = {"soc": "SOC", "soe": "SOE", "usable": "Usable"}


def print_remarks(outcomes: list[Outcome], limits: dict[str, float]) -> None:
    """Notes, failures and missed limits, a line each, on stderr."""
    for outcome in outcomes:
        lines = list(outcome.notes)
        for name in [] if outcome.failure else missed(outcome.errors, limits):
            if name in outcome.errors:
                lines.append(f"{name} is {outcome.errors[name]:.4g}, over the limit of {limits[name]:g}.")
            else:
                lines.append(f"{name} has a limit, but no row has both an estimate and a truth to score.")
        for line in lines:
            print(f"{outcome.source.name}: {line}", file=sys.stderr)
        if outcome.failure:
            print("wattleft:", " ".join(outcome.failure.split()), file=sys.stderr)


def print_table(outcomes: list[Outcome], plan: Plan, limits: dict[str, float]) -> None:
    """A row for each file: its errors where there is a truth, else how it ended."""
    if plan.reference:
        headings = [f"{_TITLES[name]}\nRMSE / max" for name in SCORED]
        caption = "Errors in points"
    else:
        headings = list(_FINAL.values())
        caption = "At the last row"
    rows = [[one.source.name, *(["failed"] if one.failure else _cells(one, plan, limits))] for one in outcomes]
    print_rows([["File", "Rows", *headings, *(["Limits"] if limits else [])], *rows], caption)


def _cells(outcome: Outcome, plan: Plan, limits: dict[str, float]) -> list[str]:
    cells = [f"{outcome.rows:,}"]
    if plan.reference:
        pairs = [(outcome.errors.get(f"{name}_rmse"), outcome.errors.get(f"{name}_max")) for name in SCORED]
        cells += ["-" if rmse is None else f"{rmse:.2f} / {worst:.2f}" for rmse, worst in pairs]
    else:
        cells += ["-" if outcome.final[name] is None else f"{outcome.final[name]:.2f}" for name in _FINAL]
    if limits:
        cells.append("MISSED" if missed(outcome.errors, limits) else "held")
    return cells


def print_json(outcomes: list[Outcome], plan: Plan, limits: dict[str, float]) -> None:
    files = [
        {
            "file": str(outcome.source),
            "failure": outcome.failure,
            "rows": outcome.rows,
            "flagged_rows": outcome.flagged_rows,
            "final": outcome.final,
            "errors": {name: round(value, 4) for name, value in outcome.errors.items()},
            "missed": missed(outcome.errors, limits),
            "notes": outcome.notes,
        }
        for outcome in outcomes
    ]
    document = {
        "version": JSON_VERSION,
        "cell": plan.profile.name,
        "estimator": plan.setup.estimator or "gauge",
        "on": plan.setup.runtime,
        "limits": limits,
        "ok": not any(file["failure"] or file["missed"] for file in files),
        "files": files,
    }
    print(json.dumps(document, indent=2))

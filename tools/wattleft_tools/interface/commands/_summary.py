"""How a replay ends: a table for people, or JSON for programs."""

import json
import sys
from collections.abc import Iterable

from wattleft_tools.interface.commands._batch import Outcome
from wattleft_tools.replaying.plan import Plan
from wattleft_tools.replaying.scoring import TITLES, missed, why_missed
from wattleft_tools.terminal import print_rows

JSON_VERSION = 1

_FINAL = {"soc_pct": "SOC\n%", "energy_usable_wh": "Usable\nWh", "energy_max_wh": "Maximum\nWh"}
_RANGE = {
    "distance_km": "Distance\nkm",
    "wh_per_km": "Consumption\nWh/km",
    "likely_range_km": "Likely range\nkm",
    "sure_range_km": "Sure range\nkm",
}
# Each heading is over a pair of figures.
_ERRORS = {f"{title}\nRMSE / max": (f"{name}_rmse", f"{name}_max") for name, title in TITLES.items()}
_PROMISES = {
    "SOC bound\noutside % / median": ("outside_bound_pct", "bound_median"),
    "Sure energy\nover % / held back": ("overpromised_pct", "held_back"),
    "Discharge %\nunsafe / timid": ("discharge_unsafe_pct", "discharge_timid_pct"),
    "Charge %\nunsafe / timid": ("charge_unsafe_pct", "charge_timid_pct"),
}


def print_remarks(outcomes: list[Outcome], limits: dict[str, float]) -> None:
    """Notes, failures and missed limits, a line each, on stderr."""
    for outcome in outcomes:
        lines = list(outcome.notes)
        for name in [] if outcome.failure else missed(outcome.errors, limits):
            lines.append(why_missed(name, outcome.errors, limits[name]))
        for line in lines:
            print(f"{outcome.source.name}: {line}", file=sys.stderr)
        if outcome.failure:
            print("wattleft:", " ".join(outcome.failure.split()), file=sys.stderr)


def print_table(outcomes: list[Outcome], plan: Plan, limits: dict[str, float]) -> None:
    """A row for each file: its errors where there is a truth, else how it ended."""
    if plan.reference:
        headings = list(_ERRORS)
        caption = "Errors in points"
    else:
        headings = list(_FINAL.values())
        caption = "At the last row"
    caption += f", by {plan.setup.estimator}" if plan.setup.estimator else ""
    rows = [[one.source.name, *(["failed"] if one.failure else _cells(one, plan, limits))] for one in outcomes]
    print_rows([["File", "Rows", *headings, *(["Limits"] if limits else [])], *rows], caption)
    if limited := {heading: pair for heading, pair in _PROMISES.items() if limits.keys() & pair}:
        rows = [[one.source.name, *(_pair(one, pair) for pair in limited.values())] for one in outcomes]
        print()
        print_rows([["File", *limited], *rows])
    if driven := [one for one in outcomes if "distance_km" in one.final]:
        rows = [[one.source.name, *_finals(one, _RANGE)] for one in driven]
        print()
        print_rows([["File", *_RANGE.values()], *rows], "At the last row")


def _finals(outcome: Outcome, names: Iterable[str]) -> list[str]:
    return ["-" if outcome.final[name] is None else f"{outcome.final[name]:.2f}" for name in names]


def _pair(outcome: Outcome, names: tuple[str, str]) -> str:
    figures = [f"{outcome.errors[name]:.2f}" if name in outcome.errors else "-" for name in names]
    return "-" if figures == ["-", "-"] else " / ".join(figures)


def _cells(outcome: Outcome, plan: Plan, limits: dict[str, float]) -> list[str]:
    cells = [f"{outcome.rows:,}"]
    if plan.reference:
        cells += [_pair(outcome, pair) for pair in _ERRORS.values()]
    else:
        cells += _finals(outcome, _FINAL)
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
            "bms": outcome.bms.as_json() if outcome.bms else None,
            "cells": [state._asdict() for state in outcome.cells.states] if outcome.cells else None,
            "needs_balance": bool(outcome.cells.verdict.needs_balance) if outcome.cells else None,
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

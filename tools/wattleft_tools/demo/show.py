"""Replay a recording from a wrong start, and show the estimates beside the truth."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table

from wattleft_tools.demo import RECORDING, leaf
from wattleft_tools.profile import load_profile
from wattleft_tools.replaying import Replay, Setup, Truth, replay, score
from wattleft_tools.replaying.plan import Plan, read_with_truth
from wattleft_tools.replaying.truth import SETTLE_S, discharges

_WRONG_START = Setup(initial_soc_pct=50)
_SHOWN = {"soc_pct": ("SOC %", ".1f"), "soe_pct": ("SOE %", ".1f"), "energy_usable_wh": ("Usable Wh", ".2f")}
_FIRST_ROW_S = 30
_LATER_ROWS = 6


class Demo(NamedTuple):
    name: str
    about: str
    file: Path
    plan: Plan


def real() -> Demo:
    about = (
        "A [bold]real[/] Nissan Leaf cell of 33 Ah is discharged at 2C from full to its cut-off, five times. It was "
        f"measured by {leaf.CREDIT}. Its profile was fitted to other tests."
    )
    plan = Plan(load_profile(leaf.CELL), _WRONG_START, temperature_c=leaf.ROOM_C, reference=True)
    return Demo("Nissan Leaf cell at 2C", about, leaf.leaf_folder() / leaf.DISCHARGES[2], plan)


def simulated() -> Demo:
    about = "A [bold]simulated[/] LG M50 cell (PyBaMM) drives DST cycles from full to its cut-off."
    profile = load_profile(RECORDING.with_name("simulated_cell.json"))
    plan = Plan(profile, _WRONG_START, reference=True, reference_soc="True SOC / %")
    return Demo("simulated DST drive", about, RECORDING, plan)


def show(demo: Demo) -> tuple[Replay, Truth]:
    recording, truth = read_with_truth(demo.file, demo.plan)
    assert truth
    result = replay(replace(recording, name=demo.name), demo.plan.profile, demo.plan.setup)
    console, errors = Console(highlight=False), score(result, truth)
    console.print(demo.about)
    console.print(
        f"The gauge is told {_WRONG_START.initial_soc_pct} %, and sees only voltage, current and temperature."
    )
    console.print("", _table(result, truth), "")
    console.print(
        f"RMS error over the whole recording, after its first {SETTLE_S} s:\nSOC {errors['soc_rmse']:.1f} points, "
        f"SOE {errors['soe_rmse']:.1f} points, usable energy {errors['usable_rmse']:.1f} % of a discharge's."
    )
    return result, truth


def _table(result: Replay, truth: Truth) -> Table:
    """Of the first discharge."""
    time_s = result.recording.time_s
    _, bottom = discharges(truth.columns["soc_pct"])[0]
    end_s = time_s[np.flatnonzero(~np.isnan(truth.run_wh[: bottom + 1]))[-1]]
    rows = np.searchsorted(time_s, np.linspace(_FIRST_ROW_S, end_s, 1 + _LATER_ROWS))
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    table.add_column("Minute", justify="right")
    cells = [[f"{seconds / 60:.0f}" for seconds in time_s[rows]]]
    for name, (title, form) in _SHOWN.items():
        estimates = result.column(name)
        assert estimates is not None
        table.add_column(f"{title}\ngauge", justify="right", style="bold")
        table.add_column("truth", justify="right")
        cells += [[format(value, form) for value in column[rows]] for column in (estimates, truth.columns[name])]
    for row in zip(*cells, strict=True):
        table.add_row(*row)
    return table

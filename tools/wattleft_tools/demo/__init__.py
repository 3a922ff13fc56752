"""Replay a simulated drive from a wrong start, and show the estimates beside the truth."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table

from wattleft_tools.profile import load_profile
from wattleft_tools.replaying import Replay, Setup, Truth, replay, score
from wattleft_tools.replaying.plan import Plan, read_with_truth
from wattleft_tools.replaying.truth import SETTLE_S

RECORDING = Path(__file__).with_name("simulated_dst.csv.gz")  # made by record.py, as is the profile

_WRONG_SOC_PCT = 50
_SHOWN = {"soc_pct": ("SOC %", ".1f"), "soe_pct": ("SOE %", ".1f"), "energy_usable_wh": ("Usable Wh", ".2f")}
_EARLY_S = (30, 600)
_EVERY_S = 1800


def run_demo() -> tuple[Replay, Truth]:
    setup = Setup(initial_soc_pct=_WRONG_SOC_PCT)
    plan = Plan(
        load_profile(RECORDING.with_name("simulated_cell.json")), setup, reference=True, reference_soc="True SOC / %"
    )
    recording, truth = read_with_truth(RECORDING, plan)
    assert truth
    return replay(replace(recording, name="simulated DST drive"), plan.profile, setup), truth


def print_demo(result: Replay, truth: Truth) -> None:
    console = Console(highlight=False)
    console.print("A [bold]simulated[/] LG M50 cell (PyBaMM) drives DST cycles from full to its cut-off.")
    console.print(f"The gauge is told {_WRONG_SOC_PCT} %, and sees only voltage, current and temperature.\n")
    console.print(_table(result, truth))
    errors = score(result, truth)
    console.print(
        f"\nRMS error after the first {SETTLE_S} s: SOC {errors['soc_rmse']:.1f} points, "
        f"SOE {errors['soe_rmse']:.1f} points,\nusable energy {errors['usable_rmse']:.1f} % of the drive's."
    )


def _table(result: Replay, truth: Truth) -> Table:
    time_s = result.recording.time_s
    rows = np.searchsorted(time_s, [*_EARLY_S, *np.arange(_EVERY_S, time_s[-1], _EVERY_S), time_s[-1]])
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

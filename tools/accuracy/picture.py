"""The README's picture: the gauge, its bound, a charge counter and the truth, from a wrong start."""

import io
from dataclasses import replace
from pathlib import Path

import numpy as np

from accuracy.cells import NCA, profile_of
from accuracy.runs import Runs, true_capacity_ah
from accuracy.scores import COUNTER, results_of, true_soc_pct
from accuracy.trials import WRONG_START_PCT, field_run
from wattleft_tools.errors import UserError
from wattleft_tools.replaying import Setup

_DRIVE = Runs(NCA, ("mixed2_25C",))
_CREDIT = (
    "A real drive that the fit did not use, with sensor errors added. Panasonic 18650PF at 25 °C,\n"
    "measured by P. Kollmeyer, University of Wisconsin-Madison, doi:10.17632/wykht8y7tg.1 (CC BY 4.0)."
)
_GAUGE, _COUNTER, _TRUTH, _FAINT = "#0072b2", "#d55e00", "#111111", "#555555"  # told apart with any colour vision
_POINTS = 500  # of each line
_DOTS_AN_INCH = 150  # sharp at a README's width
_COLOURS = 128  # a palette keeps the file small
_STYLE = {
    "font.size": 11,
    "axes.spines.top": False,
    "axes.spines.right": False,
}


def draw(data: Path, path: Path) -> None:
    try:
        import matplotlib
        from matplotlib.figure import Figure
        from PIL import Image
    except ImportError:
        raise UserError("The picture needs matplotlib: pip install -r tools/accuracy/requirements.txt") from None

    (trial,) = _DRIVE.trials(data, field_run)
    profile, told = profile_of(data, _DRIVE.cell), Setup(initial_soc_pct=WRONG_START_PCT)
    gauge = results_of(trial.sensed, profile, told)
    counter_pct = results_of(trial.sensed, profile, replace(told, estimator=COUNTER))["soc_pct"]
    true_pct = true_soc_pct(trial.run, true_capacity_ah(data, _DRIVE.cell))[trial.first_row :]
    minutes = (trial.sensed.time_s - trial.sensed.time_s[0]) / 60
    rows = np.linspace(0, len(minutes) - 1, _POINTS).astype(int)
    soc_pct, bound_pct = gauge["soc_pct"][rows], gauge["soc_bound_pct"][rows]

    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type,unused-ignore]
        figure = Figure(figsize=(8, 4.4), facecolor="white")
        axes = figure.add_axes((0.085, 0.23, 0.895, 0.67))
        band = axes.fill_between(minutes[rows], soc_pct - bound_pct, soc_pct + bound_pct, color=_GAUGE, alpha=0.2, lw=0)
        (line,) = axes.plot(minutes[rows], soc_pct, color=_GAUGE, lw=2.2)
        (truth,) = axes.plot(minutes[rows], true_pct[rows], color=_TRUTH, lw=1.2, ls=(0, (4, 3)))
        (counter,) = axes.plot(minutes[rows], counter_pct[rows], color=_COUNTER, lw=2.2, clip_on=False, zorder=3)
        axes.legend(
            [truth, (band, line), counter],
            [
                "The truth, from the laboratory's counter",
                "wattleft, and the error bound that it reports",
                "A charge counter",
            ],
            frameon=False,
        )
        if len(empty_rows := np.flatnonzero(counter_pct <= 0)):
            when, left_pct = minutes[empty_rows[0]], true_pct[empty_rows[0]]
            arrow = {"arrowstyle": "<->", "color": _COUNTER, "shrinkA": 1, "shrinkB": 1}
            axes.annotate("", (when, 0), (when, left_pct), arrowprops=arrow)
            remark = f"The counter says empty\nwith {left_pct:.0f} % left"
            axes.text(when, left_pct + 9, remark, color=_COUNTER, ha="center")
        axes.set(xlim=(0, minutes[-1]), ylim=(0, 100), xlabel="Minutes since switching on", ylabel="State of charge, %")
        axes.grid(axis="y", color="#e5e5e5")
        axes.set_axisbelow(True)
        title = f"Switched on mid-drive at {true_pct[0]:.0f} %, and told {WRONG_START_PCT} %"
        axes.set_title(title, loc="left", fontweight="bold", pad=12)
        figure.text(0.085, 0.025, _CREDIT, fontsize=9, color=_FAINT)
        figure.savefig(drawn := io.BytesIO(), dpi=_DOTS_AN_INCH)
    path.parent.mkdir(exist_ok=True)
    Image.open(drawn).convert("RGB").quantize(_COLOURS, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)

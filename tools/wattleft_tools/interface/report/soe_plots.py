"""A profile's SOE map, against whole discharges."""

from collections.abc import Sequence

import numpy as np

from wattleft_tools.fitting import Run
from wattleft_tools.fitting.evidence import Simulated
from wattleft_tools.fitting.summaries import SOE_GRID, is_whole, soe_curve, soe_curve_at_rest
from wattleft_tools.interface.report.life_plots import discharge_curve
from wattleft_tools.interface.report.page import BLUE, GREY, Line, Plot, spaced
from wattleft_tools.profile import Profile
from wattleft_tools.replaying import Replay, Truth
from wattleft_tools.replaying.truth import discharges

_MOST_CURVES = 24
_EVERY = 4  # of the grid's points, so that the map is seen between them
_X_TITLE = "SOC %, from the cut-off to full"


def fitted_soe_plots(profile: Profile, runs: Sequence[Run]) -> list[Plot]:
    curves = []
    for run in runs:
        for start, end in discharges(100 * run.soc):
            volts, soc = run.recording.cell_v[start : end + 1, 0], run.soc[start : end + 1]
            if is_whole(volts, soc, profile.v_min, profile.v_max):
                curves.append(soe_curve(volts, soc[0] - soc))
    if curves:
        given = "Simulated" if isinstance(runs[0].recording, Simulated) else "Measured"
        return _plots(profile, curves, given, f"{len(curves)} whole discharge(s) of the fit")
    at_rest = soe_curve_at_rest(np.array(profile.soc_pct) / 100, np.array(profile.ocv_v))
    return _plots(profile, [at_rest], "From the OCV", "the open-circuit voltage, for want of a whole discharge")


def replayed_soe_plots(result: Replay, truth: Truth) -> list[Plot]:
    curves = [soe_curve(*discharge_curve(result, one)) for one in truth.full_discharges]
    source = f"{len(curves):,} discharge(s) from full to the cut-off"
    return _plots(result.profile, curves, "This recording", source) if curves else []


def _plots(profile: Profile, curves: list[np.ndarray], name: str, source: str) -> list[Plot]:
    """Any map lies near the diagonal, so a second plot shows what it misses."""
    soc_pct, soe_pct = 100 * SOE_GRID, 100 * np.array(curves)
    map_pct = profile.soe_map.soe_pct(soc_pct)
    miss_pct = soe_pct - map_pct
    shown = np.union1d(spaced(len(curves), _MOST_CURVES), np.abs(miss_pct).max(axis=1).argmax())
    caption = f"Against {source}, it is off by {np.sqrt(np.mean(miss_pct**2)):.2f} points RMS"
    caption += f" and {np.abs(miss_pct).max():.2f} at worst."
    caption += f" {len(shown)} are drawn, the worst among them." if len(shown) < len(curves) else ""
    dots = np.tile(soc_pct[::_EVERY], len(shown)), soe_pct[shown, ::_EVERY].ravel()
    apart = np.pad(miss_pct[shown], ((0, 0), (0, 1)), constant_values=np.nan)  # a blank ends each curve
    misses = Line(name, np.tile([*soc_pct, 100], len(shown)), apart.ravel(), GREY)
    lines = [Line(name, *dots, GREY, marker="circle"), Line("SOE map", soc_pct, map_pct, BLUE)]
    return [
        Plot("SOE map", "SOE %", _X_TITLE, lines, "soe", caption=caption),
        Plot("What the SOE map misses", "points", _X_TITLE, [misses], "soe"),
    ]

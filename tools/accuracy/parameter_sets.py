"""Profiles from PyBaMM's parameter sets, on the real cells that they describe.

The uncertainty of a simulated profile was chosen on these same LG M50 recordings, so expect its bound to hold less
often on another cell. The ratings have an advantage: the curves of `nmc` and `lfp` were made with these two cells.
"""

from pathlib import Path

import numpy as np

from accuracy.cells import LFP, NMC811, at
from accuracy.pages import Rows
from accuracy.sources import found_in
from wattleft_tools import fit, replay

_RATES = ("cc_0p1c", "cc_0p5c", "cc_1c")
_M50 = {celsius: at((celsius,), *_RATES, "cc_1p5c" if celsius == 45 else "cc_2c") for celsius in (0, 10, 25, 45)}


def table(data: Path) -> Rows:
    yield "Real cell", "Profile", "SOC RMSE: mean", "Worst run", "Usable energy RMSE", "% of samples within the bound"
    sets = {name: fit(name) for name in ("Chen2020", "Prada2013")}
    for label, cell, names, name, chemistry in (
        ("LG M50, 4 cycles at 25 °C", NMC811, _M50[25], "Chen2020", "nmc"),
        ("LG M50, all 16 cycles, 0 to 45 °C", NMC811, sum(_M50.values(), ()), "Chen2020", "nmc"),
        ("A123 26650, 6 dynamic tests, -15 to 45 °C", LFP, at((-15, -5, 5, 25, 35, 45), "dynamic"), "Prada2013", "lfp"),
    ):
        ratings = cell.ratings
        rated = fit(chemistry=chemistry, capacity_ah=ratings.capacity_ah, v_min=ratings.v_min, v_max=ratings.v_max)
        paths = [found_in(data, f"recordings/{cell.folder}/{one}.csv.gz") for one in names]
        for kind, profile in ((name, sets[name]), (f"{chemistry}, from ratings", rated)):
            results = [replay(path, profile, reference_soc_pct=100) for path in paths]
            soc = [result.errors["soc_rmse"] for result in results]
            usable = [result.errors["usable_rmse"] for result in results if "usable_rmse" in result.errors]
            frames = (result.frame for result in results)
            held = [((one["soc_pct"] - one["true_soc_pct"]).abs() <= one["soc_bound_pct"]).mean() for one in frames]
            yield label, kind, *(f"{one:.1f}" for one in (np.mean(soc), max(soc), np.mean(usable), 100 * np.mean(held)))

"""A row for every laboratory recording in the folder, so that no table of means can hide a bad one."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from accuracy.cells import LFP, LFP_18650, LMO, NCA, NMC, NMC811, Cell, profile_of
from accuracy.cutting import discharge_rows, drawn_wh, loaded_rows, until_cutoff
from accuracy.pages import Rows
from accuracy.runs import score_on
from accuracy.scores import Results, results_of, rms
from accuracy.trials import field_run, from_full
from wattleft_tools.recordings import Recording
from wattleft_tools.replaying import Setup
from wattleft_tools.replaying.truth import SETTLE_S

CELLS = {"NCA": NCA, "NMC": NMC, "NMC811": NMC811, "LMO": LMO, "LFP": LFP, "LFP 18650": LFP_18650}
_AT_CUTOFF_V = 0.05
_HIDDEN_DIP_V = 0.5  # the warm drives end at the cut-off, but their rows are averaged
_BOOTS_BY = 0.45  # of the capacity: a shorter run leaves a field run nothing to score


class Ending(NamedTuple):
    """Up to the first touch of the cut-off. Energies are in % of what the run gave until then."""

    is_reached: bool  # else the cycler stopped it sooner, and only too low an energy is an error
    usable_rmse: float
    overpromised_pct: float  # of the samples
    stranded: float  # the most that was still to come while the display was under 1 %


def stranded_pct(run: Recording, results: Results) -> float:
    return float((100 - 100 * drawn_wh(run) / drawn_wh(run)[-1])[results["display_pct"] < 1].max(initial=0))


def ending(data: Path, cell: Cell, name: str, estimator: str | None = None) -> Ending:
    """A run that ends before it has settled, as some cold ones do, is scored from the start of its load."""
    run = until_cutoff(cell.discharge(data, name), cell.ratings.v_min)
    names = ("energy_usable_wh", "energy_sure_wh", "display_pct")
    said = results_of(run, profile_of(data, cell), Setup(estimator=estimator), names)
    first = loaded_rows(run, cell.measured_ah)[0]
    near_v = _HIDDEN_DIP_V if run.require_temperature()[first] > 0 else _AT_CUTOFF_V
    is_reached = bool(run.cell_v.min() < cell.ratings.v_min + near_v)
    spent_wh, loaded_s = drawn_wh(run), run.time_s - run.time_s[first]
    scored = loaded_s > (SETTLE_S if loaded_s[-1] > SETTLE_S else 0)
    usable, sure = (100 * ((said[key] + spent_wh) / spent_wh[-1] - 1)[scored] for key in names[:2])
    error = rms(usable if is_reached else usable.clip(max=0))
    return Ending(is_reached, error, 100 * float(np.mean(sure > 0.25)), stranded_pct(run, said))


def _figures(data: Path, cell: Cell, name: str) -> list[str]:
    run, end = cell.discharge(data, name), ending(data, cell, name)
    found = []
    for way in (from_full, field_run):
        is_long = -np.sum(run.current_a[1:] * np.diff(run.time_s)) > 3600 * _BOOTS_BY * cell.measured_ah
        one = score_on(data, cell, way(run, cell.measured_ah)) if is_long or way is from_full else None
        found.append(f"{one.soc_rmse:.1f} ({one.outside_pct:.0f} %)" if one else "")
    energy = [f"{end.usable_rmse:.1f}", f"{end.overpromised_pct:.0f} %"]
    return [*found, *(energy if end.is_reached else [f"{energy[0]} or more", ""]), f"{end.stranded:.1f}"]


def table(data: Path) -> Rows:
    yield "Recording", "From full: SOC", "Field run: SOC", "Usable energy RMSE", "Overpromised", "Left at 0 %"
    for label, cell in CELLS.items():
        profile_of(data, cell)  # this names a missing file
        for path in sorted((data / "recordings" / cell.folder).glob("*.csv.gz")):
            name = path.name.removesuffix(".csv.gz")
            if not cell.was_fitted_to(name) and discharge_rows(cell.recording(data, name), cell.measured_ah):
                yield f"{label} `{name}`", *_figures(data, cell, name)

"""Every laboratory recording in the folder that no fit used, so that no choice of runs can hide a bad one."""

import functools
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from accuracy.cells import LFP, LFP_18650, LMO, NCA, NMC, NMC811, Cell, profile_of
from accuracy.cutting import discharge_rows, drawn_wh, loaded_rows, until_cutoff
from accuracy.pages import Rows, figure
from accuracy.runs import Runs
from accuracy.scores import COUNTER, SCORED, Results, Score, maximum_error_pct, results_of, rms
from accuracy.trials import field_run, known_start, wrong_start
from wattleft_tools.recordings import Recording
from wattleft_tools.replaying import Setup
from wattleft_tools.replaying.scoring import PROMISE_SLACK_PCT
from wattleft_tools.replaying.truth import SETTLE_S

CELLS = {"NCA": NCA, "NMC": NMC, "NMC811": NMC811, "LMO": LMO, "LFP": LFP, "LFP 18650": LFP_18650}
MILD_C = 10  # and above
_AT_CUTOFF_V = 0.05
_HIDDEN_DIP_V = 0.5  # the warm drives end at the cut-off, but their rows are averaged


class Ending(NamedTuple):
    """Up to the first touch of the cut-off. Energies are in % of what the run gave until then."""

    stranded: float  # the most that was still to come while the display was under 1 %
    usable_rmse: float = np.nan  # these are NaN where the cycler stopped the run sooner
    soe_rmse: float = np.nan
    maximum_energy: float = np.nan
    overpromised_pct: float = np.nan  # of the samples
    held_back: float = np.nan


class Recorded(NamedTuple):
    cell: str
    name: str
    celsius: int
    known: Score
    wrong: Score
    booted: Score
    ending: Ending
    counter_known: Score
    counter_booted: Score
    counter_ending: Ending


def stranded_pct(run: Recording, results: Results) -> float:
    return float((100 - 100 * drawn_wh(run) / drawn_wh(run)[-1])[results["display_pct"] < 1].max(initial=0))


def _ending(data: Path, cell: Cell, name: str, setup: Setup) -> Ending:
    """A run that ends before it has settled, as some cold ones do, is scored from the start of its load."""
    run = until_cutoff(cell.discharge(data, name), cell.ratings.v_min)
    said = results_of(run, profile_of(data, cell), setup, (*SCORED, "display_pct"))
    first = loaded_rows(run, cell.measured_ah)[0]
    near_v = _HIDDEN_DIP_V if run.require_temperature()[first] > 0 else _AT_CUTOFF_V
    if run.cell_v.min() >= cell.ratings.v_min + near_v:
        return Ending(stranded_pct(run, said))
    pct_per_wh, loaded_s = 100 / drawn_wh(run)[-1], run.time_s - run.time_s[first]
    left_pct = 100 - pct_per_wh * drawn_wh(run)
    scored = loaded_s > (SETTLE_S if loaded_s[-1] > SETTLE_S else 0)
    usable, sure = ((pct_per_wh * said[key] - left_pct)[scored] for key in ("energy_usable_wh", "energy_sure_wh"))
    return Ending(
        stranded_pct(run, said),
        usable_rmse=rms(usable),
        soe_rmse=rms((said["soe_pct"] - left_pct)[scored]),
        maximum_energy=maximum_error_pct(pct_per_wh * said["energy_max_wh"], left_pct),
        overpromised_pct=100 * float(np.mean(sure > PROMISE_SLACK_PCT)),
        held_back=np.maximum(-sure, 0).mean(),
    )


def recorded(data: Path, label: str, cell: Cell, name: str) -> Recorded:
    run = Runs(cell, (name,))
    return Recorded(
        label,
        name,
        int(re.findall(r"_(-?\d+)C", name)[-1]),
        known=run.score(data, known_start),
        wrong=run.score(data, wrong_start),
        booted=run.score(data, field_run),
        ending=_ending(data, cell, name, Setup()),
        counter_known=run.counter(data, known_start),
        counter_booted=run.counter(data, field_run),
        counter_ending=_ending(data, cell, name, Setup(estimator=COUNTER, initial_soc_pct=100)),
    )


@functools.cache
def every(data: Path) -> list[Recorded]:
    found = []
    for label, cell in CELLS.items():
        profile_of(data, cell)  # this names a missing file
        for path in sorted((data / "recordings" / cell.folder).glob("*_*C.csv.gz")):
            name = path.name.removesuffix(".csv.gz")
            if not cell.was_fitted_to(name) and discharge_rows(cell.recording(data, name), cell.measured_ah):
                found.append(recorded(data, label, cell, name))
    return found


def _columns(one: Recorded) -> dict[str, float]:
    starts = {"Known start": one.known, "Wrong start": one.wrong, "Boot under load": one.booted}
    columns = {}
    for start, found in starts.items():
        columns[f"{start}: SOC RMSE"] = found.soc_rmse
        columns[f"{start}: largest SOC error"] = found.soc_worst
        columns[f"{start}: % of samples outside the bound"] = found.outside_pct
        columns[f"{start}: median bound"] = found.median_bound
    return columns | {
        "% of samples with a false doubt": max(found.doubted_pct for found in starts.values()),
        "SOE RMSE": one.ending.soe_rmse,
        "Usable energy RMSE": one.ending.usable_rmse,
        "Maximum energy error": one.ending.maximum_energy,
        "% of samples with the sure energy too high": one.ending.overpromised_pct,
        "Mean margin of the sure energy": one.ending.held_back,
        "Energy left while it showed 0 %": one.ending.stranded,
        "Counter, known start: SOC RMSE": one.counter_known.soc_rmse,
        "Counter, boot under load: SOC RMSE": one.counter_booted.soc_rmse,
        "Counter: usable energy RMSE": one.counter_ending.usable_rmse,
    }


def table(data: Path) -> Rows:
    yield "Cell", "Recording", *_columns(every(data)[0])
    for one in every(data):
        yield one.cell, one.name, *map(figure, _columns(one).values())

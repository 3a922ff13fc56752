"""The maximum energy, through a cell's whole life in one replay."""

import functools
from pathlib import Path

import numpy as np

from accuracy.cells import NEW_CYCLES, Cell, profile_of
from accuracy.cutting import CYCLE, discharge_rows, drawn_wh, rows_of
from accuracy.scores import results_of
from wattleft_tools.recordings import Recording
from wattleft_tools.replaying import Setup
from wattleft_tools.replaying.truth import FullDischarge

_END_OF_LIFE_SHARE = 0.7  # of the new cell's energy
_AT_CUTOFF_V = 0.05


def life_errors_pct(life: Recording, maximum_wh: np.ndarray, capacity_ah: float, v_min: float) -> np.ndarray:
    """For each whole discharge after the fitted ones: `maximum_wh` halfway through it, against what it gave."""
    found = {}
    for number in np.unique(life.extra[CYCLE]):
        rows = np.flatnonzero(life.extra[CYCLE] == number)
        for span in discharge_rows(rows_of(life, rows), capacity_ah)[-1:]:
            run = rows_of(life, rows[span])
            if run.cell_v.min() < v_min + _AT_CUTOFF_V:
                found[number] = FullDischarge.of(rows[span][0], drawn_wh(run))
    least_wh = _END_OF_LIFE_SHARE * found[NEW_CYCLES[0]].energy_wh
    scored = [one for number, one in found.items() if number > NEW_CYCLES[-1] and one.energy_wh > least_wh]
    return np.abs([one.error_pct(maximum_wh) for one in scored])


@functools.cache
def whole_life(data: Path, cell: Cell, estimator: str | None = None) -> np.ndarray:
    assert cell.life
    life = cell.recording(data, cell.life)
    results = results_of(life, profile_of(data, cell), Setup(estimator=estimator), ["energy_max_wh"])
    return life_errors_pct(life, results["energy_max_wh"], cell.measured_ah, cell.ratings.v_min)

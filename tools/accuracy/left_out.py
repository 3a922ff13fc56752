"""Gauge each public cell from its ratings alone, with a chemistry whose curve was made without that cell."""

import functools
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from unittest import mock

from accuracy import cells
from accuracy.cells import at
from accuracy.cutting import discharge_rows, drawn_ah, rows_of
from accuracy.runs import Way
from accuracy.scores import Score, results_of, score
from accuracy.sources import read
from accuracy.trials import boot_under_load, for_counter, from_full
from wattleft_tools.fitting import CHEMISTRIES, Ratings, fit_cell
from wattleft_tools.fitting.evidence import one_cell
from wattleft_tools.profile import Profile
from wattleft_tools.recordings import Recording
from wattleft_tools.replaying import Setup

STARTS: dict[str, Way] = {"from full": from_full, "boot under load": boot_under_load}


class RatedCell(NamedTuple):
    label: str
    ratings: Ratings
    measured_ah: float | None  # None where the discharge that is scored is its only measure
    files: list[str]
    columns: str | None = None
    which: int = 0  # of each file's discharges


def _laboratory(label: str, ratings: Ratings, cell: cells.Cell, names: tuple[str, ...] = ()) -> RatedCell:
    files = [f"recordings/{cell.folder}/{name}.csv.gz" for name in names or [cell.life]]
    return RatedCell(label, ratings, cell.measured_ah, files, which=1 if cell.life else 0)


# By the names that the chemistries know them by
CELLS = {
    "panasonic_18650pf": _laboratory(
        "Panasonic 18650PF", Ratings(2.9, 2.5, 4.2, 10, 2.9, "nca"), cells.NCA, at((10, 25), "us06", "hwfet")
    ),
    "samsung_30q": RatedCell(
        "Samsung 30Q",
        Ratings(3, 2.5, 4.2, 15, 4, "nca"),
        2.97,
        [f"field/samsung_30q_{test}.csv.gz" for test in ("S001_C10", "S001_1C", "S001_4C", "S002_1C")],
        "time=1:s,current=2:A,voltage=3:V,temperature=5:degC",
    ),
    "calce_inr18650_20r": _laboratory(
        "INR18650-20R", Ratings(2, 2.5, 4.2, 22, 4, "nmc"), cells.NMC, at((0, 25, 45), "dst_from80", "us06_from80")
    ),
    "lg_m50": _laboratory(
        "LG M50",
        Ratings(5, 2.5, 4.2, 7.3, 3.4, "nmc"),
        cells.NMC811,
        at((10, 25), "cc_0p1c", "cc_0p5c", "cc_1c", "cc_2c"),
    ),
    "molicel_p42a": RatedCell(
        "Molicel P42A",
        Ratings(4.2, 2.5, 4.2, 45, 4.2, "nmc"),
        None,
        [f"field/powerlab8_p42a_cell{number}.txt.gz" for number in (1, 2)],
        "current=AvgAmps,voltage=Cell1Volts",
    ),
    "nasa_b0005": _laboratory("NASA B0005", Ratings(2, 2.7, 4.2, 4, 2, "lco"), cells.NASA),
    "calce_cs2_35": _laboratory("CALCE CS2", Ratings(1.1, 2.7, 4.2, 2.2, 1.1, "lco"), cells.LCO),
    "zketech_lfp": RatedCell(
        "21 Ah cell", Ratings(21, 2.5, 3.65, 21, 10, "lfp"), None, ["field/zketech_lfp_21ah_urban.csv"]
    ),
    "bms_logger_lfp": RatedCell(
        "90 Ah battery", Ratings(90, 2.5, 3.65, 100, 45, "lfp"), None, ["field/bms_logger_lfp_4s_90ah_discharge.txt"]
    ),
    "ae_lfp_18650": _laboratory(
        "LFP 18650",
        Ratings(2, 2, 3.65, 10, 4, "lfp"),
        cells.LFP_18650,
        at((25,), "cc_0p5c", "cc_1c", "cc_2c", "drive"),
    ),
    "a123_26650": _laboratory(
        "A123 26650", Ratings(2.3, 2, 3.6, 50, 10, "lfp"), cells.LFP, at((25, 35, 45), "dynamic")
    ),
    "nissan_leaf_2013": _laboratory(
        "Nissan Leaf", Ratings(33.1, 3, 4.2, 150, 60, "lmo"), cells.LMO, at((25,), "cc_1c", "cc_2c", "cc_3c")
    ),
    "hakadi_18650": RatedCell(
        "Hakadi 18650",
        Ratings(1.5, 1.5, 4.1, 4.5, 1.5, "sodium-ion"),
        1.5,
        [f"field/sodium_ion_18650_{rate}-2-1.csv.gz" for rate in ("0c5", "1c5", "2c")],
        "time=time:ms",
    ),
}


def _other_cells(name: str) -> tuple[str, ...]:
    typical = CELLS[name].ratings.typical
    assert typical
    return tuple(cell for cell in typical.cells if cell != name)


def is_left_out(name: str) -> bool:
    """Not where its chemistry rests on it alone."""
    return bool(_other_cells(name))


@functools.cache
def _profile_without(name: str) -> Profile:
    typical = CHEMISTRIES[str(CELLS[name].ratings.chemistry)]
    with mock.patch.dict(CHEMISTRIES, {typical.name: replace(typical, cells=_other_cells(name) or typical.cells)}):
        return fit_cell([], CELLS[name].ratings).profile


@functools.cache
def _discharge(data: Path, name: str, file: str) -> Recording:
    """Of a pack, that of the cell which stops it."""
    cell = CELLS[name]
    whole = one_cell(read(data, file, cell.columns), cell.ratings, None, 1)
    return rows_of(whole, discharge_rows(whole, cell.ratings.capacity_ah)[cell.which])


@functools.cache
def each_left_out(data: Path, name: str, way: Way, estimator: str | None = None) -> list[Score]:
    scores = []
    for file in CELLS[name].files:
        run = _discharge(data, name, file)
        gave_ah = drawn_ah(run)[-1]
        trial = for_counter(way(run, gave_ah)) if estimator else way(run, gave_ah)
        results = results_of(trial.sensed, _profile_without(name), Setup(None, estimator, trial.told_pct))
        scores.append(score(trial, results, CELLS[name].measured_ah or gave_ah))
    return scores

"""Each cycle of a life: what it gave, against what the gauge expected halfway through it."""

from collections.abc import Sequence

import numpy as np

from wattleft_tools.errors import UserError
from wattleft_tools.interface.report.page import BLUE, GREEN, GREY, Line, Plot, spaced, thinned
from wattleft_tools.interface.report.units import amount, energy_unit
from wattleft_tools.replaying import Replay, Truth, find_truth
from wattleft_tools.replaying.columns import in_units
from wattleft_tools.replaying.truth import FullDischarge

LIFE_CYCLES = 10  # fewer are a series of tests, in which a cell hardly ages

_NEW_TO_OLD = ("#0b2e59", "#1f6fc5", "#0f9bb0", "#1d9a6c", "#b8a000", "#d9730d", "#c93c55")
_CURVE_BUCKETS = 300
_X_TITLE = "Cycle (from full to the cut-off)"


def full_discharges(result: Replay, truth: Truth | None) -> Sequence[FullDischarge]:
    """What a cycle gave is measured, so one cell's life needs no reference. A pack's year is spared the search."""
    if truth or result.series > 1:
        return truth.full_discharges if truth else ()
    try:
        return find_truth(result.recording, result.profile, result.setup.parallel, None, result.series).full_discharges
    except UserError:  # it never shows the cell full
        return ()


def discharge_curve(result: Replay, cycle: FullDischarge) -> tuple[np.ndarray, np.ndarray]:
    """The mean cell's voltage, and the Ah drawn."""
    recording, rows = result.recording, slice(cycle.start, cycle.end + 1)
    hours = np.diff(recording.time_s[rows], prepend=recording.time_s[cycle.start]) / 3600
    volts = recording.cell_v[rows].mean(axis=1) / result.pack.cells_per_column
    return volts, -np.cumsum(recording.current_a[rows] * hours)


def _expected(result: Replay, cycles: Sequence[FullDischarge], column: str) -> np.ndarray:
    return in_units(column, result.counts[column][[one.halfway for one in cycles]])


def maximum_energy_errors_pct(result: Replay, cycles: Sequence[FullDischarge]) -> np.ndarray:
    maximum_wh = result.column("energy_max_wh")
    return np.array([np.nan if maximum_wh is None else one.error_pct(maximum_wh) for one in cycles])


def life_plots(result: Replay, cycles: Sequence[FullDischarge]) -> list[Plot]:
    numbers = np.arange(1, len(cycles) + 1)
    measured_wh, expected_wh = np.array([one.energy_wh for one in cycles]), _expected(result, cycles, "energy_max_wh")
    measured_ah = np.array([discharge_curve(result, one)[1][-1] for one in cycles])
    expected_ah = _expected(result, cycles, "capacity_ah")
    unit, unit_wh = energy_unit(measured_wh.max())

    def by_cycle(title: str, unit: str, measured: np.ndarray, expected: np.ndarray, colour: str, caption: str) -> Plot:
        lines = [
            Line("Measured", numbers, measured, GREY, marker="circle"),
            Line("Estimated", numbers, expected, colour),
        ]
        table = [["Cycle", f"Measured, {unit}", f"Estimated, {unit}"]]
        table += [
            [str(number), *("-" if np.isnan(value) else amount(value, measured.max()) for value in values)]
            for number, *values in zip(numbers, measured, expected, strict=True)
        ]
        known = [line for line in lines if not np.isnan(line.y).all()]
        return Plot(title, unit, _X_TITLE, known, "cycle", caption=caption, table=table)

    curves = []
    for k, colour in zip(spaced(len(cycles), len(_NEW_TO_OLD)), _NEW_TO_OLD, strict=False):
        volts, drawn_ah = discharge_curve(result, cycles[k])
        rows = thinned(volts, _CURVE_BUCKETS)
        curves.append(Line(f"Cycle {k + 1}", drawn_ah[rows], volts[rows], colour))
    return [
        by_cycle(
            "Maximum energy in each cycle", unit, measured_wh / unit_wh, expected_wh / unit_wh, GREEN,
            "Each estimate is from halfway through its discharge, before the gauge has seen the end.",
        ),
        by_cycle(
            "Capacity in each cycle", "Ah", measured_ah, expected_ah, BLUE,
            "The estimate is for a slow discharge. A faster one gives less, the more so as the resistance grows.",
        ),
        Plot("Discharge curves", "V", "Charge drawn, Ah", curves),
    ]  # fmt: skip

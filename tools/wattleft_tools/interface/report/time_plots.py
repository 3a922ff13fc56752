"""A replay's results over time."""

import numpy as np

from wattleft.gauge.checks._readings import GAP_MS
from wattleft_tools.interface.report.bms_plots import bms_plots, truth_marks
from wattleft_tools.interface.report.page import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, Line, Plot, thinned
from wattleft_tools.interface.report.units import TimeAxis, energy_unit
from wattleft_tools.replaying import Replay, Truth
from wattleft_tools.replaying.judging import Judgement

_PERCENT = (-3, 103)
_HOLE_STEPS = 50  # of the usual length
_HOLE_SHARE = 0.01  # of the axis; a line across less misleads nobody


def _holes(time_s: np.ndarray) -> np.ndarray:
    """The rows either side of each long time in which nothing was logged."""
    steps_s = np.diff(time_s, append=time_s[-1])
    least_s = max(GAP_MS / 1000, _HOLE_STEPS * np.median(steps_s), _HOLE_SHARE * (time_s[-1] - time_s[0]))
    return np.flatnonzero(steps_s > least_s)[:, None] + np.array([0, 1])


def time_plots(result: Replay, truth: Truth | None, judgement: Judgement | None, largest_wh: float) -> list[Plot]:
    recording, true = result.recording, truth.columns if truth else {}
    axis = TimeAxis(recording.time_s, recording.started)
    unit, unit_wh = energy_unit(largest_wh)
    holes = _holes(recording.time_s)

    def line(name: str, y: np.ndarray | None, colour: str, per: float = 1, **bands: np.ndarray | None) -> list[Line]:
        """Thinned at once: a long replay's columns would not fit in memory together."""
        if y is None or np.isnan(y).all():
            return []
        rows = np.union1d(thinned(y), holes)
        breaks = np.repeat(np.searchsorted(rows, holes[:, 1]), 2)  # a blank at each end of a hole
        x = axis.at(recording.time_s[np.insert(rows, breaks, holes.ravel())])
        drawn = {
            kind: np.insert(values[rows] / per, breaks, np.nan)
            for kind, values in ({"y": y} | bands).items()
            if values is not None
        }
        return [Line(name, x, drawn["y"], colour, name.startswith("True"), drawn.get("spread"), drawn.get("floor"))]

    def shown(name: str, column: str, colour: str, per: float = 1) -> list[Line]:
        return line(name, result.column(column), colour, per)

    def error(name: str, column: str, colour: str) -> list[Line]:
        if truth is None or column not in true or (values := result.column(column)) is None:
            return []
        return line(name, (values - true[column]) * (100 / truth.run_wh if column.endswith("wh") else 1), colour)

    def plot(title: str, unit: str, *lines: list[Line], y_range: tuple[float, float] | None = None) -> Plot:
        return Plot(title, unit, axis.title, [one for some in lines for one in some], "time", y_range)

    usable = "Usable" if result.final["energy_sure_wh"] is None else "Usable, down to what is sure"
    energy = plot(
        "Energy", unit,
        shown("Stored", "energy_stored_wh", GREY, unit_wh),
        line(usable, result.column("energy_usable_wh"), BLUE, unit_wh, floor=result.column("energy_sure_wh")),
        line("True usable", true.get("energy_usable_wh"), INK, unit_wh),
        shown("Maximum", "energy_max_wh", GREEN, unit_wh),
    )  # fmt: skip
    charge = plot(
        "State of charge", "%",
        line("SOC, with its bound", result.column("soc_pct"), BLUE, spread=result.column("soc_bound_pct")),
        line("The BMS's SOC", recording.bms_soc_pct, ORANGE),
        line("True SOC", true.get("soc_pct"), INK),
        truth_marks(judgement, axis) if judgement else [],
        y_range=_PERCENT,
    )  # fmt: skip
    return [
        *([charge, *bms_plots(judgement, axis, recording.time_s[[0, -1]]), energy] if judgement else [energy, charge]),
        # Apart from the SOC, which on LFP it would cover.
        plot(
            "State of energy", "%",
            shown("SOE", "soe_pct", PURPLE), line("True SOE", true.get("soe_pct"), INK), y_range=_PERCENT,
        ),
        plot(
            "Current, and what can be held for 10 s", "A",
            line("Current", None if result.setup.voltage_only else recording.current_a, GREY),
            shown("Charge limit", "charge_limit_a", GREEN), shown("Discharge limit", "discharge_limit_a", ORANGE, -1),
        ),
        plot("Cell voltage", "V", line("Measured", result.cell_v_mean, GREY), shown("Modelled", "model_v", BLUE)),
        plot(
            "Errors against the truth", "points",
            error("SOC", "soc_pct", BLUE), error("SOE", "soe_pct", PURPLE),
            error("Usable energy", "energy_usable_wh", GREEN),
        ),
        plot(
            "Health, against the profile", "%",
            shown("Capacity", "soh_capacity_pct", BLUE), shown("Resistance", "resistance_pct", PURPLE),
        ),
    ]  # fmt: skip

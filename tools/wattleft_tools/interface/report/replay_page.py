"""What a replay's report shows."""

import numpy as np

from wattleft_tools.interface.report.page import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, Line, Page, Plot, thinned
from wattleft_tools.replaying import Replay, Truth, score
from wattleft_tools.replaying.truth import SETTLE_S

REPLAY_COLUMNS = (
    *("model_v", "soc_pct", "soc_bound_pct", "soe_pct", "energy_usable_wh", "energy_max_wh", "energy_stored_wh"),
    *("discharge_limit_a", "charge_limit_a", "soh_capacity_pct", "resistance_pct", "energy_sure_wh", "doubts"),
)
_ERRORS = {"soc_rmse": "SOC error, RMS", "soe_rmse": "SOE error, RMS", "usable_rmse": "Usable energy error, RMS"}


def time_axis(time_s: np.ndarray) -> tuple[np.ndarray, str]:
    span_s = time_s[-1] - time_s[0]
    unit_s, name = (60, "Minutes") if span_s < 5 * 3600 else (3600, "Hours") if span_s < 5 * 86400 else (86400, "Days")
    return (time_s - time_s[0]) / unit_s, name


def _figures(result: Replay, truth: Truth | None) -> list[tuple[str, str]]:
    errors = score(result, truth) if truth else {}
    figures = [(label, f"{errors[name]:.1f} points") for name, label in _ERRORS.items() if name in errors]
    for label, name, form in (
        ("SOC at the end", "soc_pct", "{:.1f} %"),
        ("Usable at the end", "energy_usable_wh", "{:.4g} Wh"),
        ("From full to cut-off", "energy_max_wh", "{:.4g} Wh"),
        ("Capacity, of the profile's", "soh_capacity_pct", "{:.1f} %"),
    )[2 if len(figures) > 1 else 0 :]:
        if result.final[name] is not None:
            figures.append((label, form.format(result.final[name])))
    return figures


def _plots(result: Replay, truth: Truth | None) -> list[Plot]:
    x, x_title = time_axis(result.recording.time_s)
    true = truth.columns if truth else {}

    def line(name: str, y: np.ndarray | None, colour: str, **bands: np.ndarray | None) -> list[Line]:
        """Thinned at once: a long replay's columns would not fit in memory together."""
        if y is None or np.isnan(y).all():
            return []
        rows = thinned(y)
        kept = {kind: band[rows] for kind, band in bands.items() if band is not None}
        return [Line(name, x[rows], y[rows], colour, name.startswith("True"), **kept)]

    def shown(name: str, column: str, colour: str, sign: int = 1) -> list[Line]:
        values = result.column(column)
        return line(name, None if values is None else sign * values, colour)

    def error(name: str, column: str, colour: str) -> list[Line]:
        values = result.column(column)
        if values is None or truth is None or column not in true:
            return []
        return line(name, (values - true[column]) * (100 / truth.run_wh if column.endswith("wh") else 1), colour)

    def plot(title: str, unit: str, *lines: list[Line], y_range: tuple[float, float] | None = None) -> Plot:
        return Plot(title, unit, x_title, [one for some in lines for one in some], "time", y_range)

    sure_wh = result.column("energy_sure_wh")
    usable = "Usable" if sure_wh is None else "Usable, down to what is sure"
    return [
        plot(
            "Energy", "Wh",
            line(usable, result.column("energy_usable_wh"), BLUE, floor=sure_wh),
            line("True usable", true.get("energy_usable_wh"), INK),
            shown("Stored", "energy_stored_wh", GREY), shown("Maximum", "energy_max_wh", GREEN),
        ),
        plot(
            "State of charge and of energy", "%",
            line("SOC, with its bound", result.column("soc_pct"), BLUE, spread=result.column("soc_bound_pct")),
            line("True SOC", true.get("soc_pct"), INK),
            shown("SOE", "soe_pct", ORANGE), line("True SOE", true.get("soe_pct"), GREY),
            y_range=(-3, 103),
        ),
        plot(
            "Current, and what can be held for 10 s", "A",
            line("Current", None if result.setup.voltage_only else result.recording.current_a, GREY),
            shown("Charge limit", "charge_limit_a", GREEN), shown("Discharge limit", "discharge_limit_a", ORANGE, -1),
        ),
        plot("Cell voltage", "V", line("Measured", result.cell_v_mean, GREY), shown("Modelled", "model_v", BLUE)),
        plot(
            "Errors against the truth", "points",
            error("SOC", "soc_pct", BLUE), error("SOE", "soe_pct", ORANGE),
            error("Usable energy", "energy_usable_wh", GREEN),
        ),
        plot(
            "Health, against the profile", "%",
            shown("Capacity", "soh_capacity_pct", BLUE), shown("Resistance", "resistance_pct", PURPLE),
        ),
    ]  # fmt: skip


def replay_page(result: Replay, truth: Truth | None = None) -> Page:
    recording, profile, setup = result.recording, result.profile, result.setup
    flagged = np.count_nonzero(result.counts["faults"])
    refused = [f"{flagged:,} row(s) had impossible readings, and were not used."] if flagged else []
    method = setup.estimator or ("the gauge, by the voltage alone" if setup.voltage_only else "the gauge")
    pack = f"{result.series} in series, {setup.parallel} in parallel"
    scoring = (*truth.notes, f"Errors count from {SETTLE_S} s after the load starts.") if truth else ()
    return Page(
        recording.name,
        f"{profile.name}, {pack}. {len(recording.time_s):,} rows through {method}.",
        _figures(result, truth),
        warnings=[*result.doubt_notes, *refused, *(f"Profile: {warning}" for warning in profile.warnings)],
        notes=[*recording.notes, *result.notes, *scoring, *filter(None, [profile.credit])],
        plots=_plots(result, truth),
    )

"""What a fit's report shows."""

from itertools import cycle

import numpy as np

from wattleft_tools.fitting import Fit, Run
from wattleft_tools.fitting.evidence import Simulated
from wattleft_tools.fitting.uncertainty import in_words
from wattleft_tools.interface.report.page import BLUE, COLOURS, GREY, Line, Page, Plot
from wattleft_tools.interface.report.soe_plots import fitted_soe_plots
from wattleft_tools.interface.report.units import TimeAxis, amount, energy
from wattleft_tools.profile import Profile, steady_ohm

_MOST_RUNS = 24  # the worst of them: more plots would make the page slow


def _resistance_lines(profile: Profile, runs: list[Run]) -> list[Line]:
    """At the tables' temperatures that the recordings came near."""
    spans_c = [np.percentile(run.recording.require_temperature(), [1, 99]) for run in runs]
    seen_c = np.concatenate(spans_c) if spans_c else np.array([0, 40])
    ohms = steady_ohm(profile)
    rows = [k for k, celsius in enumerate(profile.temperatures_c) if seen_c.min() - 7 < celsius < seen_c.max() + 7]
    return [
        Line(f"{profile.temperatures_c[k]:.0f} °C", np.array(profile.table_soc_pct), 1000 * ohms[k], colour)
        for k, colour in zip(rows, cycle(COLOURS))
    ]


def fit_page(profile: Profile, fitted: list[Run] | None) -> Page:
    """`fitted` is None for a profile from a file, which does not hold its recordings."""
    runs, soe = fitted or [], profile.soe_map
    soc_pct, ocv_v = np.array(profile.soc_pct), np.array(profile.ocv_v)
    inside = (soc_pct >= 0) & (soc_pct <= 100)
    plots = [
        Plot("Open-circuit voltage", "V", "SOC %", [Line("OCV", soc_pct[inside], ocv_v[inside])], "soc"),
        Plot("Resistance to a small steady current", "mΩ", "SOC %", _resistance_lines(profile, runs), "soc"),
        *fitted_soe_plots(profile, runs),
    ]
    for run in sorted(runs, key=lambda run: -run.rmse_mv)[:_MOST_RUNS]:
        axis = TimeAxis(run.recording.time_s)
        x = axis.at(run.recording.time_s)
        given = "Simulated" if isinstance(run.recording, Simulated) else "Measured"
        lines = [Line(given, x, run.recording.cell_v[:, 0], GREY), Line("Modelled", x, run.model_v, BLUE)]
        plots.append(Plot(f"{run.recording.name}: {run.rmse_mv:.1f} mV", "V", axis.title, lines))
    figures = [
        ("Capacity", f"{amount(profile.capacity_ah, profile.capacity_ah)} Ah"),
        ("Stored energy", energy(profile.energy_wh, profile.energy_wh)),
    ]
    notes = [*in_words(profile.uncertainty), f"SOE map: a = {soe.a:.6f}, b = {soe.b:.6f}, c = {soe.c:.6f}"]
    if errors_mv := [run.rmse_mv for run in runs]:
        figures.append(("Voltage error, median recording", f"{np.median(errors_mv):.1f} mV"))
        figures.append(("Voltage error, worst recording", f"{max(errors_mv):.1f} mV"))
        notes.append("Errors are RMS, on the fitted data.")
    origin = f"A profile fitted to {len(runs)} recording(s)." if runs else "A profile made from ratings alone."
    return Page(
        profile.name,
        "A saved profile." if fitted is None else origin,
        figures,
        warnings=profile.warnings,
        notes=notes,
        table=Fit(profile, runs).table() if runs else [],
        plots=plots,
    )

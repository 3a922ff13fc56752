"""What a replay's report shows, and what it leads with."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wattleft_tools.interface.report.bms_plots import bms_figures
from wattleft_tools.interface.report.cell_plots import cell_plots
from wattleft_tools.interface.report.life_plots import (
    LIFE_CYCLES,
    full_discharges,
    life_plots,
    maximum_energy_errors_pct,
)
from wattleft_tools.interface.report.page import Page
from wattleft_tools.interface.report.range_plots import range_figures, range_plots
from wattleft_tools.interface.report.soe_plots import replayed_soe_plots
from wattleft_tools.interface.report.time_plots import time_plots
from wattleft_tools.interface.report.units import energy
from wattleft_tools.replaying import Replay, Truth, score
from wattleft_tools.replaying.judging import judge
from wattleft_tools.replaying.mismatch import find_mismatch
from wattleft_tools.replaying.truth import SETTLE_S, FullDischarge

REPLAY_COLUMNS = (
    *("model_v", "soc_pct", "soc_bound_pct", "soe_pct", "energy_usable_wh", "energy_max_wh", "energy_stored_wh"),
    *("discharge_limit_a", "charge_limit_a", "soh_capacity_pct", "resistance_pct", "energy_sure_wh", "doubts"),
    "capacity_ah",
)
_ERRORS = {"soc_rmse": "SOC error, RMS", "soe_rmse": "SOE error, RMS", "usable_rmse": "Usable energy error, RMS"}
_STATE = {"soc_pct": "SOC at the end", "energy_usable_wh": "Usable at the end"}
_MAXIMUM = {"energy_max_wh": "Maximum energy at the end"}
_HEALTH = {"soh_capacity_pct": "Health: capacity, of the profile's"}
_AGEING = {"soh_energy_pct": "Health: energy, of the profile's", "resistance_pct": "Resistance, of the profile's"}
_FADED_PCT = 5  # of the capacity, between a life's first and last cycles


def _largest_wh(result: Replay) -> float:
    return result.profile.energy_wh * result.series * result.setup.parallel


def _final(result: Replay, labels: dict[str, str]) -> list[tuple[str, str]]:
    return [
        (label, energy(value, _largest_wh(result)) if name.endswith("wh") else f"{value:.1f} %")
        for name, label in labels.items()
        if (value := result.final[name]) is not None
    ]


def _figures(result: Replay, truth: Truth | None) -> list[tuple[str, str]]:
    errors = score(result, truth) if truth else {}
    figures = [(label, f"{errors[name]:.1f} points") for name, label in _ERRORS.items() if name in errors]
    return figures + _final(result, (_STATE if len(figures) < 2 else {}) | _MAXIMUM | _HEALTH)


def _life_figures(result: Replay, cycles: Sequence[FullDischarge]) -> list[tuple[str, str]]:
    figures = _final(result, _HEALTH | _MAXIMUM)
    errors_pct = np.abs(maximum_energy_errors_pct(result, cycles))
    if len(known_pct := errors_pct[np.isfinite(errors_pct)]):
        figures.append((f"Its error, mean of {len(known_pct):,} cycles", f"{known_pct.mean():.1f} %"))
    return figures + _final(result, _AGEING)


def _has_faded(truth: Truth) -> bool:
    """A SOC that is counted against the new cell's capacity then ends ever further from 0, and is no truth."""
    first, *_, last = truth.columns["soc_pct"][[one.end for one in truth.full_discharges]]
    return bool(abs(last - first) > _FADED_PCT)


def replay_page(result: Replay, truth: Truth | None = None) -> Page:
    recording, profile, setup = result.recording, result.profile, result.setup
    flagged = np.count_nonzero(result.counts["faults"])
    refused = [f"{flagged:,} row(s) had impossible readings, and were not used."] if flagged else []
    method = setup.estimator or ("the gauge, by the voltage alone" if setup.voltage_only else "the gauge")
    pack = f"{result.series} in series, {setup.parallel} in parallel"
    scoring = [*truth.notes, f"Errors count from {SETTLE_S} s after the load starts."] if truth else []
    mismatch = find_mismatch(result)  # the plots then show what went wrong, but no verdict means anything
    judgement, cycles = None if mismatch else judge(result), full_discharges(result, truth)
    is_life = len(cycles) >= LIFE_CYCLES
    soe_plots = replayed_soe_plots(result, truth) if truth else []
    if truth and is_life and _has_faded(truth):
        truth = replace(truth, columns={name: one for name, one in truth.columns.items() if name != "soc_pct"})
        scoring = ["No true SOC is drawn: counted against the profile's capacity, it does not hold over a life."]
    figures = _life_figures(result, cycles) if is_life else _figures(result, truth)
    over_time = time_plots(result, truth, judgement, _largest_wh(result))
    plots = life_plots(result, cycles) + soe_plots + over_time if is_life else over_time + soe_plots
    if result.has_range and not mismatch:
        figures += range_figures(result)
        plots = plots + range_plots(result) if is_life else plots[:2] + range_plots(result) + plots[2:]
    findings = [judgement.verdict] if judgement else []
    if (cells := result.cells) and not mismatch:
        findings.append(cells.verdict.advice)
        plots = cell_plots(cells) + plots if cells.verdict.needs_action and not is_life else plots + cell_plots(cells)
    warnings = [mismatch, *result.doubt_notes, *refused, *(f"Profile: {warning}" for warning in profile.warnings)]
    return Page(
        recording.name,
        f"{profile.name}, {pack}. {len(recording.time_s):,} rows through {method}.",
        figures + (bms_figures(judgement) if judgement else []),
        findings=findings,
        warnings=list(filter(None, warnings)),
        notes=[*recording.notes, *result.notes, *scoring, *filter(None, [profile.credit])],
        plots=plots,
    )

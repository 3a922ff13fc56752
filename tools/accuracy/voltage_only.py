"""The gauge on real recordings with their current taken out, beside a look-up on the same profile's OCV curve."""

import functools
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from accuracy.cells import LCO, LFP, LFP_18650, LMO, NASA, NCA, NMC, NMC811, Cell, at, profile_of
from accuracy.cutting import drawn_ah, drawn_wh, rows_of
from accuracy.pages import Rows, figure
from accuracy.runs import Runs, Way, true_capacity_ah
from accuracy.scores import results_of, rms, score, true_soc_pct
from accuracy.sources import found_in
from accuracy.trials import Trial, asleep, boot_under_load, from_full
from wattleft_tools.fitting import Ratings, fit_cell
from wattleft_tools.profile import Profile
from wattleft_tools.recordings import Recording, read_recording
from wattleft_tools.replaying import Setup, find_truth
from wattleft_tools.replaying.truth import SETTLE_S

_ADC_BIAS_V, _ADC_NOISE_V = -0.015, 0.005  # simulated: a calibrated ADC, in a mean of many readings
_CHARGING_C = 0.02
_WATCH, _WATCH_RATINGS = "owners/watchy_esp32_lipo.txt", Ratings(0.2, 3.0, 4.2, chemistry="lipo")


class Figures(NamedTuple):
    """Of one run. The last two are NaN where it does not end at the cut-off."""

    soc_rmse: float
    look_up_rmse: float
    outside_pct: float
    median_bound: float
    usable_rmse: float = np.nan
    overpromised_pct: float = np.nan


def _said(sensed: Recording, profile: Profile) -> dict[str, np.ndarray]:
    return dict(results_of(replace(sensed, current_a=0 * sensed.current_a), profile, Setup(voltage_only=True)))


def _figures(sensed: Recording, profile: Profile, true_pct: np.ndarray, scored: np.ndarray) -> Figures:
    """The truth covers the last rows of `sensed`."""
    said = {name: column[-len(scored) :][scored] for name, column in _said(sensed, profile).items()}
    looked_up = np.interp(sensed.cell_v[-len(scored) :, 0], profile.ocv_v, profile.soc_pct).clip(0, 100)
    error, bound = said["soc_pct"] - true_pct[scored], said["soc_bound_pct"]
    return Figures(rms(error), rms((looked_up - true_pct)[scored]), 100 * np.mean(abs(error) > bound), np.median(bound))


def of_trial(trial: Trial, profile: Profile, capacity_ah: float) -> Figures:
    time_s = trial.run.time_s[trial.first_row :]
    loaded_s = time_s[np.argmax(trial.run.current_a[trial.first_row :] < -_CHARGING_C * capacity_ah)]
    true_pct = true_soc_pct(trial.run, capacity_ah)[trial.first_row :]
    energy = score(trial, _said(trial.sensed, profile), capacity_ah)
    found = _figures(trial.sensed, profile, true_pct, time_s > loaded_s + SETTLE_S)
    return found._replace(usable_rmse=energy.usable_rmse, overpromised_pct=energy.overpromised_pct)


def _with_adc(run: Recording, capacity_ah: float) -> Trial:
    error_v = np.random.default_rng(1).normal(_ADC_BIAS_V, _ADC_NOISE_V, run.cell_v.shape)
    return Trial(replace(run, cell_v=run.cell_v + error_v), run)


def _with_no_probe(run: Recording, capacity_ah: float) -> Trial:
    return Trial(replace(run, temperature_c=np.full(len(run.time_s), 25.0)), run)


def _every(seconds: int) -> Way:
    def woken(run: Recording, capacity_ah: float) -> Trial:
        rows = np.flatnonzero(np.diff((run.time_s - run.time_s[0]) // seconds, prepend=-1))
        rows = np.union1d(rows, [len(run.time_s) - 1])
        seen = rows_of(run, rows)
        watts = 3600 * np.diff(drawn_wh(run)[rows]) / np.diff(seen.time_s)  # so that the true energy stays the same
        seen = replace(seen, current_a=np.append(0, -watts / seen.cell_v[1:, 0]), charge_ah=-drawn_ah(run)[rows])
        return Trial(seen, seen)

    return woken


Measure = Callable[[Path, Cell], list[Figures]]


def _discharges(*names: str | int, way: Way = from_full) -> Measure:
    def measure(data: Path, cell: Cell) -> list[Figures]:
        profile, capacity_ah = profile_of(data, cell), true_capacity_ah(data, cell)
        return [of_trial(trial, profile, capacity_ah) for trial in Runs(cell, names).trials(data, way)]

    return measure


def _aged(*cycles: int, chemistry: str | None = None) -> Measure:
    """The true SOC is a share of what that cycle gave, with what a new cell has left at its cut-off."""

    def measure(data: Path, cell: Cell) -> list[Figures]:
        def given_ah(run: Recording) -> float:
            return 1 - true_soc_pct(run, 1)[-1] / 100

        new_share = given_ah(cell.discharge(data, 4)) / true_capacity_ah(data, cell)
        runs = [cell.discharge(data, cycle) for cycle in cycles]
        profile = profile_of(data, cell.from_ratings(chemistry) if chemistry else cell)
        return [of_trial(Trial(run, run), profile, given_ah(run) / new_share) for run in runs]

    return measure


def _charges(*names: str, first_pct: float | None = None) -> Measure:
    """Whole recordings, scored while they charge."""

    def measure(data: Path, cell: Cell) -> list[Figures]:
        profile, capacity_ah, found = profile_of(data, cell), true_capacity_ah(data, cell), []
        for run in (cell.recording(data, name) for name in names):
            true_pct = find_truth(run, profile.model_copy(update={"capacity_ah": capacity_ah}), soc=first_pct)
            charged_ah = np.cumsum(run.current_a * np.diff(run.time_s, prepend=run.time_s[0])) / 3600
            gained_ah = charged_ah - np.interp(run.time_s - SETTLE_S, run.time_s, charged_ah)
            scored = gained_ah > _CHARGING_C * capacity_ah * SETTLE_S / 3600
            found.append(_figures(run, profile, true_pct.columns["soc_pct"].clip(0, 100), scored))
        return found

    return measure


def _watch(data: Path) -> Figures:
    """Its load is steady, so the true SOC is the share of the time that is left."""
    log = read_recording(found_in(data, _WATCH), "time=1:s,voltage=3:V", 25, with_current=False)
    seconds = log.time_s - log.time_s[0]
    profile = fit_cell([], _WATCH_RATINGS).profile
    return _figures(log, profile, 100 * (1 - seconds / seconds[-1]), seconds > SETTLE_S)


_DRIVES = "us06", "hwfet", "mixed2", "mixed3", "mixed4"
_WARM, _COLD = at((25, 10), *_DRIVES), at((-10, -20), *_DRIVES)
_NCA_RATED, _NMC_RATED, _NMC811_RATED = NCA.from_ratings("nca"), NMC.from_ratings("nmc"), NMC811.from_ratings("nmc")
_LMO_RATED, _LFP_RATED = LMO.from_ratings("lmo"), LFP.from_ratings("lfp")
_NMC_DRIVES = at((0, 25, 45), "us06_from80", "us06_from50", "dst_from50")
_NMC811_RATES = (*at((0, 10, 25, 45), "cc_0p5c"), "cc_1p5c_45C", *at((0, 10, 25), "cc_2c"))
_LMO_RATES = at((25,), "cc_1c", "cc_2c", "cc_3c")
_LFP_DRIVES, _LFP_18650_RUNS = at((-5, 35), "dynamic"), at((25,), "cc_1c", "drive")
RUNS: tuple[tuple[str, Cell, Measure], ...] = (
    ("NCA, drives at 25 and 10 °C", NCA, _discharges(*_WARM)),
    ("NCA, drives at 25 and 10 °C, with an ADC's errors", NCA, _discharges(*_WARM, way=_with_adc)),
    ("NCA, drives at 25 and 10 °C, from a boot under load", NCA, _discharges(*_WARM, way=boot_under_load)),
    ("NCA, drives at 25 and 10 °C, after a sleep that hid 35 points", NCA, _discharges(*_WARM, way=asleep)),
    ("NCA, drives at 25 and 10 °C, read every 10 min under load", NCA, _discharges(*_WARM, way=_every(600))),
    ("NCA, drives at 25 and 10 °C, from ratings", _NCA_RATED, _discharges(*_WARM)),
    ("NCA, drives at -10 and -20 °C", NCA, _discharges(*_COLD)),
    ("NCA, drives at -10 and -20 °C, from ratings", _NCA_RATED, _discharges(*_COLD)),
    ("NCA, drives at -10 and -20 °C, but told 25 °C", NCA, _discharges(*_COLD, way=_with_no_probe)),
    ("NCA, charges", NCA, _charges("drives_and_charges_new_25C", "cycling_1c_new_25C")),
    ("NCA from ratings, C/20, read hourly", _NCA_RATED, _discharges("ocv_c20_25C", way=_every(3600))),
    ("NMC, drives at 0 to 45 °C", NMC, _discharges(*_NMC_DRIVES)),
    ("NMC, drives at 0 to 45 °C, from ratings", _NMC_RATED, _discharges(*_NMC_DRIVES)),
    ("NMC811, steady 0.5 to 2C at 0 to 45 °C", NMC811, _discharges(*_NMC811_RATES)),
    (
        "NMC811, steady 0.5 to 2C at 0 to 45 °C, from a boot under load",
        NMC811,
        _discharges(*_NMC811_RATES, way=boot_under_load),
    ),
    ("NMC811, steady 0.5 to 2C at 0 to 45 °C, from ratings", _NMC811_RATED, _discharges(*_NMC811_RATES)),
    (
        "NMC811 from ratings, C/10, read hourly",
        _NMC811_RATED,
        _discharges(*at((0, 10, 25, 45), "cc_0p1c"), way=_every(3600)),
    ),
    ("LMO, steady 1 to 3C", LMO, _discharges(*_LMO_RATES)),
    ("LMO, steady 1 to 3C, from ratings", _LMO_RATED, _discharges(*_LMO_RATES)),
    ("LMO, charges", LMO, _charges(*_LMO_RATES)),
    ("LCO, steady 1C, new", LCO, _aged(5, 20)),
    ("LCO, steady 1C, new, from ratings", LCO, _aged(5, 20, chemistry="lco")),
    ("LCO, cycles 300 to 700", LCO, _aged(300, 500, 700)),
    ("NASA, steady 1C, new", NASA, _aged(5, 20)),
    ("NASA, steady 1C, new, from ratings", NASA, _aged(5, 20, chemistry="lco")),
    ("NASA, cycles 100 and 150", NASA, _aged(100, 150)),
    ("LFP, drives at -5 and 35 °C", LFP, _discharges(*_LFP_DRIVES)),
    ("LFP, drives at -5 and 35 °C, with an ADC's errors", LFP, _discharges(*_LFP_DRIVES, way=_with_adc)),
    ("LFP, drives at -5 and 35 °C, from a boot under load", LFP, _discharges(*_LFP_DRIVES, way=boot_under_load)),
    ("LFP, drives at -5 and 35 °C, from ratings", _LFP_RATED, _discharges(*_LFP_DRIVES)),
    ("LFP, C/30, read hourly", LFP, _discharges(*at((-25, -5, 15, 35), "ocv_c30_discharge"), way=_every(3600))),
    ("LFP, charges at C/30", LFP, _charges(*at((-5, 15, 35), "ocv_c30_charge"), first_pct=0)),
    ("LFP 18650, 1C and a drive", LFP_18650, _discharges(*_LFP_18650_RUNS)),
    ("LFP 18650, 1C and a drive, from ratings", LFP_18650.from_ratings("lfp"), _discharges(*_LFP_18650_RUNS)),
)


_HEADINGS = (
    "SOC RMSE",
    "SOC RMSE by look-up",
    "% outside the bound",
    "Median bound",
    "Usable energy RMSE",
    "% with sure energy too high",
)


@functools.cache
def _cases(data: Path) -> dict[str, list[Figures]]:
    found = {label: measure(data, cell) for label, cell, measure in RUNS}
    return found | {"A watch's lithium-polymer cell, from ratings": [_watch(data)]}


def table(data: Path) -> Rows:
    yield "Case", "Runs", *_HEADINGS, "SOC RMSE: worst run"
    for label, runs in _cases(data).items():
        yield label, str(len(runs)), *map(figure, np.mean(runs, axis=0)), figure(max(one.soc_rmse for one in runs))


def summary(data: Path) -> Rows:
    means = np.array([np.mean(runs, axis=0) for runs in _cases(data).values()])
    yield f"Of {len(means)} cases", *_HEADINGS[:3], _HEADINGS[4]
    for label, pick in (("Median", np.nanmedian), ("Worst", np.nanmax)):
        yield label, *(figure(pick(means[:, place])) for place in (0, 1, 2, 4))

"""The other estimators: beside the gauge, and beside what their papers report on their own cells."""

from array import array
from pathlib import Path

import numpy as np

from accuracy.ageing import whole_life
from accuracy.cells import LCO, LFP, LMO, NASA, NCA, NMC, at, profile_of
from accuracy.pages import Rows, mean_and_worst
from accuracy.runs import Runs
from accuracy.scores import SCORED, score
from accuracy.trials import WRONG_START_PCT, Trial, field_run, with_sensor_errors, wrong_start
from wattleft.estimators import load
from wattleft_tools.export import cell_module
from wattleft_tools.profile import load_profile
from wattleft_tools.recordings import Recording
from wattleft_tools.replaying.plan import BUILT_IN
from wattleft_tools.replaying.readings import Pack, readings

_DRIVES = "us06", "hwfet", "mixed2", "mixed3", "mixed4"
_WARM = Runs(NCA, at((25,), *_DRIVES))
_ZHENG = "zheng-2016"


def _biased_wrong_start(run: Recording, capacity_ah: float) -> Trial:
    return with_sensor_errors(wrong_start(run, capacity_ah), capacity_ah)


def _without(data: Path, part: str) -> float:
    """The SOE RMSE of `fractional-ekf` with one part switched off. `replay` takes no subclass, so this steps it."""
    (trial,) = Runs(NMC, ("us06_from80_25C",)).trials(data, wrong_start)
    method, cell = load("fractional-ekf"), cell_module(profile_of(data, NMC), ["fractional-ekf"])
    estimator, soe_pct = type("Without", (method,), {part: False})(cell, soc_bp=100 * WRONG_START_PCT), []
    for current_ma, temperature_dc, dt_ms, mv in readings(trial.sensed, Pack(1), 0, len(trial.sensed.time_s)).tolist():
        estimator.step(array("i", [mv]), current_ma, temperature_dc, dt_ms)
        soe_pct.append(estimator.soe_bp / 100)
    results = dict.fromkeys(SCORED, np.full(len(soe_pct), np.nan)) | {"soe_pct": np.array(soe_pct)}
    return score(trial, results, NMC.measured_ah).soe_rmse


def side_by_side(data: Path) -> Rows:
    yield "", "SOC", "State of energy", "Usable energy"
    for name in (None, *BUILT_IN[1:]):
        errors = np.array(
            [(one.soc_rmse, one.soe_rmse, one.usable_rmse) for one in _WARM.each(data, wrong_start, name)]
        )
        yield f"`{name}`" if name else "The gauge", *map(mean_and_worst, errors.T)


def _zheng(data: Path) -> Rows:
    """On the nearest that there is to the paper's cases: its chemistry at 1C, its DST, and ageing."""
    for label, runs, reported in (
        ("LMO at 1C", Runs(LMO, ("cc_1c_25C",)), "under 1.0 / 2.5; 2.9"),
        ("NMC at 25 °C, half at 1 A and then DST", Runs(NMC, ("dst_from50_25C",)), "1.2 / 3.2; 2.3"),
        ("NMC at 0 °C, half at 1 A and then DST", Runs(NMC, ("dst_from50_0C",)), "1.2 / 3.2; 2.3"),
    ):
        for name in (None, _ZHENG):
            one = runs.score(data, wrong_start, name)
            here = f"{one.soe_rmse:.1f} / {one.soe_worst:.1f}; {one.maximum_energy:.1f}"
            yield f"{name or 'The gauge'}, {label}: SOE RMSE / worst; maximum energy", here, reported
    lives = (whole_life(data, cell, _ZHENG) for cell in (NASA, LCO))
    here = " and ".join(f"{np.median(errors):.1f} / {errors.max():.0f}" for errors in lives)
    yield "zheng-2016, two cells' lives: maximum energy, median / worst", here, "worst under 3"


def papers(data: Path) -> Rows:
    """The last column is what each method's paper reports."""
    yield "Method and case", "Here", "In its paper"
    yield from _zheng(data)
    lfp = Runs(LFP, at((35, -5), "dynamic"))
    clean = lfp.each(data, wrong_start, "wavelet-pf")
    voltages = " and ".join(f"{one.voltage_rmse_mv:.0f}" for one in clean)
    yield "wavelet-pf, LFP at 35 and -5 °C: voltage RMSE, mV", voltages, "16 to 32"
    errors = " and ".join(f"{one.soe_rmse:.2f} / {one.soe_worst:.1f}" for one in clean)
    yield "The same: SOE RMSE / worst", errors, "0.9 to 1.6 / 4"
    for label, estimator in (
        ("The same with biased sensors: SOE RMSE", "wavelet-pf"),
        ("power-integral on those biased runs", "power-integral"),
    ):
        yield label, " and ".join(f"{one.soe_rmse:.1f}" for one in lfp.each(data, _biased_wrong_start, estimator)), ""
    warm, cold = (Runs(NCA, at(celsius, *_DRIVES)) for celsius in ((25, 10), (-10, -20)))
    for label, runs, way in (
        ("wavelet-pf, ten NCA drives at 25 and 10 °C: SOE RMSE / worst", warm, wrong_start),
        ("The same, switched on under load with biased sensors", warm, field_run),
        ("Ten NCA drives at -10 and -20 °C", cold, wrong_start),
    ):
        one = runs.score(data, way, "wavelet-pf")
        yield label, f"{one.soe_rmse:.1f} / {one.soe_worst:.1f}", ""
    one = warm.score(data, wrong_start, "wavelet-pf", load_profile(NCA.folder))
    yield (
        "The ten warm drives, with the built-in profile's separate training",
        f"{one.soe_rmse:.1f} / {one.soe_worst:.1f}",
        "",
    )
    rates = (Runs(LMO, (name,)) for name in at((25,), "cc_1c", "cc_2c", "cc_3c"))
    found = [runs.score(data, wrong_start, "wavelet-pf", load_profile(LMO.folder)) for runs in rates]
    label = "The built-in Leaf profile, trained up to 1C, at 1C, 2C and 3C: SOE RMSE"
    yield label, ", ".join(f"{one.soe_rmse:.1f}" for one in found), ""
    for label, test, reported in (
        ("fractional-ekf, NMC at 0, 25 and 45 °C: SOE RMSE in DST", "dst_from50", "0.5 to 1.5"),
        ("The same in US06", "us06_from80", ""),
    ):
        found = Runs(NMC, at((0, 25, 45), test)).each(data, wrong_start, "fractional-ekf")
        yield label, ", ".join(f"{one.soe_rmse:.1f}" for one in found), reported
    without = (_without(data, part) for part in ("identifies", "is_dual", "tracks_energy", "adapts"))
    yield "The same at 25 °C, with each of its four parts off in turn", ", ".join(f"{rmse:.1f}" for rmse in without), ""
    means = [one.soc_mean for one in _WARM.each(data, wrong_start, "dual-ekf")]
    yield (
        "dual-ekf, five NCA drives at 25 °C: mean SOC error",
        f"{np.mean(means):.1f}; in the worst drive, {max(means):.1f}",
        "",
    )

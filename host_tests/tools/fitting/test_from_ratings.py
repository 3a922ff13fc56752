import json

import numpy as np
import pytest

from accuracy import left_out
from accuracy.scores import together
from accuracy.trials import boot_under_load, from_full
from support.command import run
from support.rig import LFP, NCA, Rig
from support.sweeps import long
from wattleft import Gauge
from wattleft_tools.errors import UserError
from wattleft_tools.export import cell_module
from wattleft_tools.fitting import CHEMISTRIES, Ratings, fit_cell
from wattleft_tools.profile import load_profile, save_profile

NMC = ["--chemistry", "nmc", "--capacity-ah", 5, "--v-min", 2.5, "--v-max", 4.2]


def typical(chemistry, capacity_ah, **more):
    usual = CHEMISTRIES[chemistry]
    return fit_cell([], Ratings(capacity_ah, usual.v_min, usual.v_max, chemistry=chemistry, **more)).profile


def on_ratings(name, chemistry, **rig):
    """A simulated cell, and a gauge that knows only its datasheet."""
    rig, truth = Rig(name, **rig), load_profile(name)
    ratings = Ratings(round(truth.capacity_ah, 1), truth.v_min, truth.v_max, 20, 5, chemistry)
    rig.gauge = Gauge(cell_module(fit_cell([], ratings).profile), len(rig.pack.soc))
    rig.step(0, 1)
    return rig


@pytest.mark.parametrize("capacity_ah", [0.1, 314])
@pytest.mark.parametrize("chemistry", CHEMISTRIES)
def test_each_chemistry_gives_a_cell_of_any_size(tmp_path, chemistry, capacity_ah):
    save_profile(typical(chemistry, capacity_ah), tmp_path / "cell.json")
    profile, usual = load_profile(tmp_path / "cell.json"), CHEMISTRIES[chemistry]
    assert profile.capacity_ah == capacity_ah and profile.format == cell_module(profile).FORMAT == 2
    assert profile.energy_wh == pytest.approx(capacity_ah * usual.nominal_v, rel=0.05)
    empty_v, full_v = np.interp([0, 100], profile.soc_pct, profile.ocv_v)
    assert empty_v == pytest.approx(usual.v_min, abs=0.1) and usual.v_max - 0.1 < full_v < usual.v_max


def test_a_stated_resistance_is_the_profiles_after_a_second():
    profile = typical("lfp", 280, resistance_ohm=0.0004)
    twice = typical("lfp", 280, resistance_ohm=0.0008)
    assert np.array(twice.ohmic_ohm) == pytest.approx(2 * np.array(profile.ohmic_ohm), rel=0.002)
    ohms = np.array([profile.ohmic_ohm, profile.transfer_ohm, *profile.branch_ohm])[:, 5, 12]
    assert ohms @ [1, 1, *(1 - np.exp(-1 / np.array([2, 16, 131, 1049])))] == pytest.approx(0.0004, rel=0.1)
    assert profile.uncertainty.resistance < typical("lfp", 280).uncertainty.resistance


@pytest.mark.parametrize(
    ("ratings", "cause"),
    [
        ((280, 2.5, 4.2, None, None, "lfp"), "--v-max"),
        ((3, 1.5, 4.2, None, None, "nmc"), "--v-min"),
        ((3, 2.5, 4.2, None, None, "lead"), "sodium-ion"),
        ((280, 2.5, 3.65, None, None, "lfp", 0.25), "milliohms"),
        ((3, 2.5, 4.2), "--chemistry"),
    ],
)
def test_ratings_that_cannot_make_a_profile_are_named(ratings, cause):
    with pytest.raises(UserError, match=cause):
        fit_cell([], Ratings(*ratings))


def test_fit_says_what_is_not_known_and_keeps_a_users_edits(tmp_path):
    path = tmp_path / "cell.json"
    printed = run("fit", *NMC, "-o", path, "--report", tmp_path / "fit.html").out
    assert printed.count("Not settled") == 3 and "Not settled" in (tmp_path / "fit.html").read_text()
    edits = {"charge_c": [5, 40], "name": "Mine", "charge_max_a": 1.5}
    path.write_text(json.dumps(json.loads(path.read_text()) | edits), encoding="utf-8-sig")
    printed = run("fit", *NMC, "-o", path).out
    assert load_profile(path).charge_c == (5, 40) and load_profile(path).name == "Mine"
    assert "charge_c = 5 to 40" in printed and "charge_max_a was 1.5 and is now 2.5" in printed

    path.write_text(broken := path.read_text().replace('"charge_c": [', '"charge_c": [,'))
    assert "edits would be lost" in run("fit", *NMC, "-o", path, status=2).err
    assert path.read_text() == broken


def test_the_margins_start_wide_and_narrow_as_the_gauge_learns():
    rough, tested = on_ratings(NCA, "nmc", soc=1), Rig(NCA, soc=1)
    for rig in (rough, tested):
        rig.run_to(0.6, 0.5, 20)
    assert rough.gauge.soc_bound_bp > 2 * tested.gauge.soc_bound_bp
    rough = on_ratings(NCA, "nmc", soc=0.3, ambient_c=5)
    first_ma = rough.gauge.discharge_limit_ma
    for _ in range(20):
        rough.run(-1, 10, 2)
        rough.run(1, 10, 2)
    rough.run(0, 60, 2)
    assert rough.gauge.discharge_limit_ma > 1.1 * first_ma
    rough.run(-rough.gauge.discharge_limit_ma / 1000 / rough.pack.capacity_ah, 10, 1)
    assert rough.pack.cell_v.min() > rough.profile.v_min


@pytest.mark.parametrize(("name", "chemistry"), [(NCA, "nmc"), *long(("nissan_leaf_2013", "nca"))])
def test_the_bound_holds_on_a_curve_that_is_not_the_cells(name, chemistry):
    rig, outside = on_ratings(name, chemistry, soc=1), []
    while rig.pack.soc.mean() > 0.15:
        rig.run(-0.3, 120, 20)
        outside.append(abs(rig.soc_error) > rig.gauge.soc_bound_bp / 100)
    assert np.mean(outside) <= 0.05 and rig.gauge.doubts == 0


def test_a_cell_that_lags_beside_full_ones_is_not_put_in_the_middle_of_its_plateau():
    rig = Rig(LFP, 4, soc=[0.96, 1, 1, 1])
    rig.run_to(0.8, 0.8, 10)
    assert rig.gauge.cell_soc_bp(0) / 100 == pytest.approx(100 * rig.pack.soc[0], abs=4)
    assert rig.gauge.soc_bound_bp < 1200


def test_a_better_profile_keeps_the_cycles_and_the_soc_and_learns_the_age_anew():
    rig = on_ratings(LFP, "lfp", series=2, soc=1)
    rig.run_to(0.55, 0.5, 20)
    before, rig.gauge = rig.gauge, Gauge(rig.cell, 2)
    rig.gauge.restore(before.save())
    rig.step(-0.5, 1)
    assert rig.gauge.cycles_centi == before.cycles_centi > 20
    assert rig.gauge.soc_bp == pytest.approx(before.soc_bp, abs=50)
    assert rig.gauge.resistance_bp == 10_000 != before.resistance_bp
    for other in (typical("lfp", 4), typical("nmc", 2.1)):
        with pytest.raises(ValueError, match="another cell profile"):
            Gauge(cell_module(other), 2).restore(before.save())


@pytest.mark.long
def test_real_cells_are_gauged_by_a_chemistry_made_without_them(data):
    full, booted = (
        [together(left_out.each_left_out(data, name, way)) for name in left_out.CELLS]
        for way in (from_full, boot_under_load)
    )
    mean = together(full)
    assert mean.soc_rmse < 3 and mean.usable_rmse < 5 and mean.median_bound < 8
    assert all(one.outside_pct < 5 for one in full + booted)

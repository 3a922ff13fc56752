import json
from dataclasses import replace

import numpy as np
import pytest

from support.command import run
from support.rig import NCA, cycler_test, fitted
from wattleft_tools.demo import RECORDING
from wattleft_tools.errors import UserError
from wattleft_tools.fitting import Ratings, fit_cell
from wattleft_tools.profile import load_profile

RATINGS = Ratings(2.9, 2.5, 4.2)


def test_a_fit_recovers_a_simulated_cells_capacity_and_ocv():
    truth, profile = load_profile(NCA), fitted(NCA)
    assert profile.capacity_ah == pytest.approx(truth.capacity_ah, rel=0.015)
    soc_pct = np.arange(15, 96)
    found_v, true_v = (np.interp(soc_pct, one.soc_pct, one.ocv_v) for one in (profile, truth))
    assert found_v == pytest.approx(true_v, abs=0.02)
    assert np.interp(-3, profile.soc_pct, profile.ocv_v) < profile.v_min  # nothing is promised below empty


def test_the_soc_of_a_test_that_starts_midway_is_worked_out():
    pulses = [(0, 100, 10), (-2, 20, 1), (-0.5, 200, 4)]
    fit = fit_cell([cycler_test(NCA, [(-0.1, 60, 60)]), cycler_test(NCA, pulses, soc=0.6)], RATINGS)
    assert fit.runs[1].soc[0] == pytest.approx(0.6, abs=0.02)
    assert any("no charging" in warning for warning in fit.profile.warnings)


@pytest.mark.long
def test_a_recording_with_a_bad_contact_is_left_out_and_named(data):
    from wattleft_tools.recordings import read_recording

    names = ("ocv_c15_24C", "hppc_10C", "hppc_25C", "hppc_40C")
    recordings = [read_recording(data / f"recordings/nissan_leaf_2013/{name}.csv.gz") for name in names]
    profile = fit_cell(recordings, Ratings(33.1, 3, 4.2)).profile
    assert profile.capacity_ah == pytest.approx(31, rel=0.03)
    assert any("ocv_c15_24C" in warning and "left out" in warning for warning in profile.warnings)


def test_a_real_cell_fitted_to_one_drive_gauges_another(data, tmp_path):
    folder, profile = data / "recordings/calce_inr18650_20r", tmp_path / "cell.json"
    ratings = ["--capacity-ah", 2, "--v-min", 2.5, "--v-max", 4.2]
    printed = run("fit", folder / "dst_from80_25C.csv.gz", *ratings, "-o", profile).out
    assert "SOE map: a = " in printed and "Voltage RMSE" in printed and "a typical cell is assumed" in printed
    assert json.loads(profile.read_text())["format"] == 1
    run("replay", folder / "us06_from80_25C.csv.gz", "--cell", profile, "--max-error", "soc_rmse=1.5")


@pytest.mark.parametrize(
    ("ratings", "cause"), [((50, 2.5, 4.2), "--capacity-ah"), ((5, 1.5, 2.7), "--v-min"), ((5, 4.2, 2.5), "--v-min")]
)
def test_wrong_ratings_are_named(tmp_path, ratings, cause):
    options = [word for pair in zip(("--capacity-ah", "--v-min", "--v-max"), ratings, strict=True) for word in pair]
    done = run("fit", RECORDING, *options, "-o", tmp_path / "cell.json", status=2)
    assert cause in done.err
    assert not any(tmp_path.iterdir())


def test_a_pack_is_not_fitted_as_one_cell():
    recording = cycler_test(NCA, [(-1, 60, 60)])
    with pytest.raises(UserError, match="several cells"):
        fit_cell([replace(recording, cell_v=np.tile(recording.cell_v, 2))], RATINGS)

from dataclasses import replace

import numpy as np
import pytest

from accuracy import left_out
from support.rig import NCA, cycler_test
from support.sweeps import long
from wattleft_tools.errors import UserError
from wattleft_tools.fitting import Ratings, fit_cell
from wattleft_tools.fitting.evidence import one_cell, read_as_one_cell
from wattleft_tools.profile import load_profile
from wattleft_tools.recordings import Recording, read_recording
from wattleft_tools.replaying import Setup, replay

LCO = Ratings(2.9, 2.5, 4.2, chemistry="lco")  # far from the simulated NCA cell
TRUTH = load_profile(NCA)


def fitted(paths, ratings, series=None):
    return fit_cell([one for path in paths for one in read_as_one_cell(path, None, 25, ratings, series, 1)], ratings)


def ocv_miss_v(profile, soc_pct=range(15, 96)):
    return np.abs(np.subtract(*(np.interp(soc_pct, one.soc_pct, one.ocv_v) for one in (profile, TRUTH)))).mean()


def part(recording, rows):
    return Recording(
        "trip", *(x[rows] for x in (recording.time_s, recording.cell_v, recording.current_a, recording.temperature_c))
    )


@pytest.mark.parametrize(("heading", "scale"), [("Capacity (mAh)", 1000), *long(("Discharged (%)", 100 / 2.9))])
def test_a_typed_curve_improves_the_curve_and_settles_nothing(tmp_path, heading, scale):
    test = cycler_test(NCA, [(-0.2, 20, 20)])
    rows = np.rint(np.array([0.03, 0.1, 0.2, 0.4, 0.6, 0.8, 0.9, 0.96, 1]) * (len(test.time_s) - 1)).astype(int)
    drawn = scale * 0.2 * TRUTH.capacity_ah * test.time_s[rows] / 3600
    lines = [f"{x:.0f},{volts:.2f}" for x, volts in zip(drawn, test.cell_v[rows, 0], strict=True)]
    (tmp_path / "curve.csv").write_text("\n".join([f"{heading},Voltage (V)", *lines]))
    before, after = fit_cell([], LCO).profile, fitted([tmp_path / "curve.csv"], LCO).profile
    assert ocv_miss_v(after) < 0.025 < ocv_miss_v(before) / 3
    assert after.ohmic_ohm[5][12] == pytest.approx(before.ohmic_ohm[5][12], rel=0.5)
    assert after.capacity_ah == pytest.approx(TRUTH.capacity_ah, rel=0.02)
    assert 0.02 < after.uncertainty.curve < before.uncertainty.curve


def test_a_packs_log_is_scaled_to_the_cell_that_limits_it():
    cell = cycler_test(NCA, [(-1, 60, 60)])
    pack = replace(cell, cell_v=14 * cell.cell_v, current_a=4 * cell.current_a)
    scaled = one_cell(pack, LCO, 14, 4)
    assert scaled.cell_v == pytest.approx(cell.cell_v) and scaled.current_a == pytest.approx(cell.current_a)
    for series in (None, 7, 24):
        with pytest.raises(UserError, match="--series"):
            one_cell(pack, LCO, series, 4)

    cells = replace(cell, cell_v=np.maximum(cell.cell_v, [0, 3.3, 3.3]))
    ends = replace(
        pack, cell_v=cells.cell_v.sum(axis=1)[:, None], lowest_v=cell.cell_v[:, 0], highest_v=cells.cell_v[:, 1]
    )
    for found in (one_cell(cells, LCO, None, 1), one_cell(ends, LCO, 3, 4)):
        assert found.cell_v[[0, -1], 0] == pytest.approx(cell.cell_v[[0, -1], 0])
    with pytest.raises(UserError, match="each of 3 cells"):
        one_cell(cells, LCO, 4, 1)


@pytest.mark.long
def test_a_sparse_log_of_a_restless_load_gives_the_ohmic_resistance():
    rates = np.random.default_rng(3).normal(-0.6, 1, 900).repeat(2)
    drive = cycler_test(NCA, [(rate, 1, 1) for rate in np.convolve(rates, np.ones(3) / 3, "same")], soc=0.9)
    profile = fit_cell([part(drive, slice(0, 4000, 5))], replace(LCO, chemistry="nmc")).profile
    assert profile.ohmic_ohm[5][12] == pytest.approx(TRUTH.ohmic_ohm[5][12], rel=0.2)


def test_a_slow_count_sets_the_capacity_and_files_that_differ_are_named():
    slow = replace(cycler_test(NCA, [(-0.05, 60, 60)]), name="slow")
    drive = cycler_test(NCA, [(0, 100, 10), (-2, 20, 2), (-0.5, 200, 10)])
    drives = [drive, replace(drive, name="again"), replace(drive, name="miscounted", current_a=0.95 * drive.current_a)]
    profile = fit_cell([slow, *drives], Ratings(2.9, 2.5, 4.2)).profile
    assert profile.capacity_ah == pytest.approx(0.05 * TRUTH.capacity_ah * slow.time_s[-1] / 3600, rel=0.01)
    told = [warning for warning in profile.warnings if "disagrees" in warning]
    assert [warning.split()[0] for warning in told] == ["miscounted"]
    assert 2 < float(told[0].split()[-3]) < 6 and told[0].endswith("less.")  # the model takes up a part of the 5 %


@pytest.mark.long
def test_a_slow_count_that_its_own_charge_contradicts_is_outvoted_aloud(data):
    names = ("ocv_c20_25C", "hppc_25C", "mixed1_25C")
    profile = fitted([data / f"recordings/{NCA}/{name}.csv.gz" for name in names], Ratings(2.9, 2.5, 4.2)).profile
    told = " ".join(profile.warnings)
    assert profile.capacity_ah == pytest.approx(2.9, rel=0.01)
    assert "ocv_c20_25C.csv.gz counts 2.997 Ah" in told and "puts back 2.6" in told


@pytest.mark.long
def test_six_flights_gauge_the_seventh(data):
    flights = sorted(data.glob("field/dji_airdata/flight_*"))
    profile = fitted(flights[:6], Ratings(5.88, 3, 4.2, chemistry="nmc"), 6).profile
    last = read_recording(flights[6], extra=["battery_percent"])
    result = replay(last, profile, Setup(series=6))
    miss = np.abs(result.column("soc_pct") - last.extra["battery_percent"])
    assert np.all(miss <= result.column("soc_bound_pct")) and miss.mean() < 4
    assert any("No recording reaches the cut-off" in warning for warning in profile.warnings)


@pytest.mark.parametrize(
    ("name", "files", "counted_ah"), [("zketech_lfp", "zketech*", 20.8), ("bms_logger_lfp", "bms_logger*", 91.5)]
)
@pytest.mark.long
def test_one_lfp_cycle_on_a_hobby_tester_is_enough(data, name, files, counted_ah):
    paths = sorted(data.glob(f"field/{files}"))
    profile = fitted(paths, replace(left_out.CELLS[name].ratings, chemistry=None)).profile
    assert profile.capacity_ah == pytest.approx(counted_ah, rel=0.03)
    discharge = read_recording(paths[1], temperature_c=25)
    steps_s = np.diff(discharge.time_s, prepend=discharge.time_s[0])
    drawn_wh = np.cumsum(-discharge.cell_v.sum(axis=1) * discharge.current_a * steps_s) / 3600
    miss_wh = replay(discharge, profile).column("energy_usable_wh") - (drawn_wh[-1] - drawn_wh)
    assert np.sqrt(np.mean(miss_wh**2)) < 0.03 * drawn_wh[-1]


def test_one_file_has_no_rest_to_disagree_with():
    drive = cycler_test(NCA, [(0, 100, 10), (-2, 20, 2), (-0.5, 200, 10)])
    time_s = np.concatenate([drive.time_s + day * 86_400 for day in range(3)])
    current_a = np.concatenate([share * drive.current_a for share in (1, 1, 0.93)])
    days = Recording("days", time_s, np.tile(drive.cell_v, (3, 1)), current_a, np.tile(drive.temperature_c, 3))
    assert not any("disagrees" in warning for warning in fit_cell([days], Ratings(2.9, 2.5, 4.2)).profile.warnings)

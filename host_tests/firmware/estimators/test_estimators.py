"""The three estimators on real recordings that their fits did not use, on the real ulab, and in 32-bit floats."""

import functools
import math
from array import array
from dataclasses import replace

import numpy as np
import pytest

from support.command import run
from support.sweeps import quick_only
from wattleft.estimators import NAMES, _numpy, load
from wattleft.estimators._fractional import Branch
from wattleft_tools.demo import RECORDING
from wattleft_tools.export import cell_module, module_source
from wattleft_tools.fitting import Ratings, fit_cell
from wattleft_tools.fitting.estimators import with_estimators
from wattleft_tools.profile import load_profile
from wattleft_tools.recordings import Recording, read_recording
from wattleft_tools.replaying import Setup, find_truth, replay
from wattleft_tools.replaying.truth import discharges
from wattleft_tools.simulation.host import find_board
from wattleft_tools.toolchain.runtimes import ScriptError, run_script

NCA, LFP, NMC = "panasonic_18650pf", "a123_26650", "calce_inr18650_20r"
PARTS = ["identifies", "is_dual", "tracks_energy", "adapts"]  # of the fractional EKF


def rows_of(recording, rows):
    columns = (recording.time_s, recording.cell_v, recording.current_a, recording.temperature_c)
    return Recording(recording.name, *(column[rows] for column in columns))


def discharge(data, cell, name, which=-1):
    recording = read_recording(data / f"recordings/{cell}/{name}.csv.gz")
    charge_ah = np.cumsum(recording.current_a * np.diff(recording.time_s, prepend=0)) / 3600
    top, bottom = discharges(100 * charge_ah / np.ptp(charge_ah[:20_000]))[which]
    return rows_of(recording, slice(top, bottom + 1))


def errors(name, profile, recording, seen=None, **switches):
    """SOC and SOE in points and the voltage in mV, from a start of 48 %, once the load has run for 500 s."""
    seen = seen or recording
    estimator, said = type("Chosen", (load(name),), switches)(cell_module(profile, [name]), soc_bp=4800), []
    steps_ms = np.diff(np.rint(1000 * seen.time_s), prepend=1000 * seen.time_s[0] - 10)
    readings = np.rint([1000 * seen.cell_v[:, 0], 1000 * seen.current_a, 10 * seen.temperature_c, steps_ms])
    for mv, *rest in readings.T.astype(int).tolist():
        estimator.step(array("i", [mv]), *rest)
        said.append([getattr(estimator, result, math.nan) for result in ("soc_bp", "soe_bp", "model_mv")])
    truth = find_truth(recording, profile, soc=100)
    drawn = np.cumsum(recording.cell_v[:, 0] * recording.current_a * steps_ms)
    true = [truth.columns["soc_pct"], 100 * (1 - drawn / drawn[-1]), 1000 * recording.cell_v[:, 0]]
    return (np.array(said).T / [[100], [100], [1]] - true)[:, truth.scored]


def rms(values):
    return float(np.sqrt(np.mean(values**2)))


@functools.cache
def nmc_profile(data):
    tests = [read_recording(data / f"recordings/{NMC}/dst_from80_{celsius}C.csv.gz") for celsius in (0, 25, 45)]
    return with_estimators(fit_cell(tests, Ratings(2, 2.5, 4.2)), ["fractional-ekf"])


@pytest.mark.long
def test_wavelet_pf_on_real_lfp_and_with_biased_sensors(data):
    profile, recording = load_profile(LFP), discharge(data, LFP, "dynamic_35C")
    _, soe, mv = errors("wavelet-pf", profile, recording)
    assert rms(mv) <= 20 and rms(soe) <= 1.6 and np.abs(soe).max() <= 4
    biased = replace(recording, current_a=1.01 * recording.current_a - 0.02, cell_v=recording.cell_v + 0.003)
    filtered, counted = (rms(errors(name, profile, recording, biased)[1]) for name in ("wavelet-pf", "power-integral"))
    assert filtered < counted / 4


@functools.cache
def fractional_soe_errors(data, name, **switches):
    return errors("fractional-ekf", nmc_profile(data), discharge(data, NMC, name), **switches)[1]


@pytest.mark.parametrize("name", ["dst_from50_25C", "us06_from80_25C", "us06_from80_45C"])
@pytest.mark.long
def test_fractional_ekf_on_real_dst_and_us06(data, name):
    assert rms(fractional_soe_errors(data, name)) <= 2


@pytest.mark.parametrize("part", PARTS)
def test_each_of_its_parts_can_be_switched_off(data, part):
    profile, start = load_profile(NCA), rows_of(discharge(data, NCA, "us06_25C"), slice(1200))
    whole, without = (errors("fractional-ekf", profile, start, **off)[1] for off in ({}, {part: False}))
    assert 0.01 < rms(whole - without) < 5


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.long
def test_without_any_one_part_it_still_follows_a_whole_drive(data, part):
    whole, without = (fractional_soe_errors(data, "us06_from80_25C", **off) for off in ({}, {part: False}))
    assert rms(whole - without) > 0.01 and rms(without) < 5


@pytest.mark.long
def test_on_an_aged_cell_tracking_the_maximum_energy_beats_keeping_it_fixed(data):
    life = read_recording(data / "recordings/nasa_b0005/ageing_24C.csv.gz", extra=["Cycle Count / 1"])
    cycle = life.extra["Cycle Count / 1"]
    fit = fit_cell([rows_of(life, (cycle == 2) | (cycle == 3))], Ratings(2, 2.7, 4.2))
    profile, loaded = with_estimators(fit, ["fractional-ekf"]), np.flatnonzero((cycle == 140) & (life.current_a < -1.9))
    loaded = loaded[loaded > loaded[-1] - 400]
    aged = rows_of(life, slice(loaded[0] - 1, loaded[-1] + 1))
    tracked, fixed = (rms(errors("fractional-ekf", profile, aged, tracks_energy=on)[1]) for on in (True, False))
    assert tracked < 0.6 * fixed


def test_the_power_integral_loses_the_watt_hours_that_are_drawn():
    counter, volts = load("power-integral")(cell_module(load_profile(NCA)), soc_bp=9000), array("i", [3600])
    counter.step(volts, 0, 250, 1000)
    before_mwh = counter.energy_usable_mwh
    for _ in range(1800):
        counter.step(volts, -2000, 250, 1000)
    assert before_mwh - counter.energy_usable_mwh == pytest.approx(3600, abs=5)


def test_a_branch_of_order_1_is_a_plain_rc_and_a_lower_order_has_a_longer_tail():
    rates = np.random.default_rng(0).normal(size=300)
    for tau_s in (8, 200):
        branch, level = Branch(1, tau_s), 0
        for rate in rates:
            branch.step(rate)
            level += (rate - level) * -math.expm1(-1 / tau_s)
            assert branch.level == pytest.approx(level, abs=1e-12)
    whole, half = Branch(1, 3), Branch(0.5, 3)
    for rate in [1] * 10 + [0] * 15:
        whole.step(rate)
        half.step(rate)
    assert half.level > 5 * whole.level


@pytest.mark.long
def test_dual_ekf_on_real_nca_drives(data):
    drives = [discharge(data, NCA, name) for name in ("us06_25C", "hwfet_25C", "us06_10C", "hwfet_10C")]
    assert np.mean([np.abs(errors("dual-ekf", load_profile(NCA), drive)[0]).mean() for drive in drives]) <= 3


@pytest.mark.parametrize("name", NAMES)
def test_the_real_ulab_agrees_with_numpy_to_a_tenth_of_a_point(data, name):
    recording = rows_of(discharge(data, NCA, "us06_25C"), slice(1500))
    host, board = (replay(recording, load_profile(NCA), Setup(on, name, 48)) for on in ("cpython", "wasm32"))
    column = "soc_pct" if name == "dual-ekf" else "soe_pct"
    assert board.column(column) == pytest.approx(host.column(column), abs=0.1)
    assert board.column("energy_stored_wh") is None  # none of them estimates it


@pytest.mark.parametrize("name", quick_only(["fractional-ekf"], NAMES))
def test_32_bit_floats_stay_stable_through_a_whole_drive(data, monkeypatch, name):
    recording, which = discharge(data, NCA, "hwfet_25C"), int(name != "dual-ekf")
    wide = errors(name, load_profile(NCA), recording)[which]
    monkeypatch.setattr(_numpy, "FLOAT", np.float32)
    narrow = errors(name, load_profile(NCA), recording)[which]
    assert np.abs(narrow - wide).max() < 1


def test_without_ulab_the_message_says_so_and_the_gauge_needs_none():
    files = {"cell.py": module_source(load_profile(NCA), NAMES)}
    assert run_script("import cell, wattleft\nprint(wattleft.Gauge(cell).ready)", "micropython", files) == "False\n"
    with pytest.raises(ScriptError, match="needs ulab"):
        run_script("from wattleft.estimators import load\nload('dual-ekf')", "micropython")


def test_a_board_can_choose_one(tmp_path):
    source = find_board("esp32_ina228").read_text().replace('"series"', '"estimator": "dual-ekf", "series"')
    (tmp_path / "mine.py").write_text(source)
    assert "discharge on" in run("simulate", "--board", tmp_path / "mine.py", "--minutes", 1).out
    run("build", "--board", tmp_path / "mine.py", "--cell", NCA, "-o", tmp_path / "out")
    assert (tmp_path / "out/wattleft/estimators/_dual_ekf.mpy").exists()
    assert '"ulab"' in (tmp_path / "out/build.json").read_text()
    done = run("build", "--board", tmp_path / "mine.py", "--cell", "lg_m50", "-o", tmp_path / "out", status=2)
    assert "--estimator dual-ekf" in done.err


@pytest.mark.long
def test_fit_adds_them_and_compare_runs_them_all(tmp_path):
    ratings = ["--capacity-ah", 5, "--v-min", 2.5, "--v-max", 4.2]
    run("fit", RECORDING, *ratings, "--estimator", "all", "-o", tmp_path / "cell.json")
    options = ["--cell", tmp_path / "cell.json", "--initial-soc", 48, "--report", tmp_path / "out.html"]
    rows = {line.split()[0]: line.split()[1:] for line in run("compare", RECORDING, *options).out.splitlines()}
    assert rows["dual-ekf"][2] == rows["wavelet-pf"][0] == "-"
    assert max(float(rows[name][2]) for name in ("gauge", "fractional-ekf")) < 5 < float(rows["power-integral"][2])
    assert "charge-counter" in (tmp_path / "out.html").read_text()

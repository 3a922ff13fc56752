import re
import subprocess
import sys

import pytest

from support.command import run
from wattleft import Gauge
from wattleft_tools.demo import RECORDING
from wattleft_tools.profile import built_in_names, load_profile, save_profile
from wattleft_tools.recordings import read_recording

HOSTILE = '"""\n\'; import os #</script><img src=x onerror=alert(1)> [red]=1+1 \\ é'


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "wattleft_tools", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "replay" in done.stdout and "typer" in done.stderr
    assert not re.search(r"\| +(numpy|scipy|polars|plotly)\b", done.stderr)


def test_a_name_stays_text_in_the_exported_module(tmp_path):
    save_profile(load_profile("lg_m50").model_copy(update={"name": HOSTILE, "credit": HOSTILE}), tmp_path / "cell.json")
    run("export", tmp_path / "cell.json", "-o", tmp_path / "my_cell.py")
    cell = type(sys)("cell")
    exec((tmp_path / "my_cell.py").read_text(), vars(cell))
    assert cell.NAME == HOSTILE
    assert Gauge(cell, parallel=2).capacity_mah == 2 * cell.CAPACITY_MAH


@pytest.mark.parametrize("name", built_in_names())
def test_a_built_in_profile_credits_its_measurements(name):
    assert load_profile(name).credit.startswith("Fitted to measurements by")


def test_convert_writes_what_reads_back_the_same(tmp_path):
    run("convert", RECORDING, "-o", tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text().startswith("Test Time / s,Voltage / V,Current / A,")
    before, after = read_recording(RECORDING), read_recording(tmp_path / "out.csv")
    for name in ("time_s", "cell_v", "current_a", "temperature_c"):
        assert getattr(after, name) == pytest.approx(getattr(before, name))


def test_an_option_that_is_given_twice_says_which_counts_unless_it_takes_several(tmp_path):
    words = ["replay", RECORDING, "--cell", "lg_m50", "--max-error", "soc_rmse=9", "--max-error", "soc_max=99"]
    assert "is given" not in run(*words, "--json", "--json").err
    said = run(*words, "--temperature", 10, "--temperature=25").err
    assert "--temperature is given 2 times, and only the last counts: 25. To give each file its own" in said


@pytest.mark.parametrize(
    ("words", "status", "hint"),
    [
        (["--chemistry", "lipo", "--capacity-ah", 350], 0, "give 0.35"),
        (["--chemistry", "lipo", "--capacity-ah", 350, "--voltage-only"], 0, "give 0.35"),
        (["--chemistry", "nmc", "--capacity-ah", 3400], 2, "are 3.4 Ah"),
        (["--chemistry", "lfp", "--capacity-ah", 280], 0, "Without --pack-discharge-a, the discharge limit is 100 A"),
        (["--chemistry", "lfp", "--capacity-ah", 100, "--board", "esp32_jk"], 0, "the limits are only shown"),
    ],
)
def test_init_points_out_what_its_user_may_not_have_meant(tmp_path, words, status, hint):
    done = run("init", tmp_path / "pack", "--series", 4, *words, status=status)
    assert hint in done.out + done.err and ("mAh" in done.out + done.err) == ("lfp" not in words)


def test_a_build_with_no_folder_only_prints_its_limits(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed = run("build", "--board", "esp32_ina228", "--cell", "panasonic_18650pf").out
    assert printed.startswith("Checked") and "trips over" in printed and not any(tmp_path.iterdir())


def test_a_simulation_says_that_it_adds_to_a_log_and_refuses_another_packs_before_it_starts(tmp_path):
    words = ["simulate", "--minutes", 0.1, "--log", tmp_path / "log.csv"]
    assert re.search(r"Wh usable .* SOC [\d.]+ ± [\d.]+ %", (first := run(*words)).out) and "added to" not in first.err
    assert "this run is added to" in run(*words).err
    other = run(*words, "--board", "esp32_ebike", status=2)
    assert "not a log of 13 cells" in other.err and not other.out

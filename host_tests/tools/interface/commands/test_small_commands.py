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

"""The example project is green as shipped, and red where the profile or the firmware gets worse."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from wattleft_tools.demo import RECORDING
from wattleft_tools.profile import load_profile, save_profile

ROOT = Path(__file__).resolve().parents[2]
CELL = load_profile(RECORDING.with_name("simulated_cell.json"))


def red_limits(folder, *options, **environment):
    """Runs a copy of the project."""
    project = shutil.copytree(ROOT / "examples/gauge_ci", folder / "project")
    command = [sys.executable, "-m", "pytest", "--junitxml=results.xml", *options]
    environment = {**os.environ, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", **environment}
    done = subprocess.run(command, cwd=project, env=environment, capture_output=True, text=True)
    cases = ElementTree.parse(project / "results.xml").findall(".//testcase")
    assert len(cases) > 10 and all(case.find("error") is None for case in cases), done.stdout
    red = {re.search(r"(\w+)]?$", case.get("name"))[1] for case in cases if case.find("failure") is not None}
    assert done.returncode == bool(red)
    return red


def test_it_is_green(tmp_path):
    assert red_limits(tmp_path) == set()


@pytest.mark.parametrize(
    ("changes", "red"),
    [
        ({"ocv_v": [volts - 0.04 for volts in CELL.ocv_v]}, {"soc_rmse", "outside_bound_pct"}),
        pytest.param({"discharge_max_a": 2}, {"discharge_timid_pct"}, marks=pytest.mark.long),
    ],
    ids=["curve", "rating"],
)
def test_a_worse_profile_turns_it_red(tmp_path, changes, red):
    save_profile(CELL.model_validate(CELL.model_dump() | changes), tmp_path / "worse.json")
    assert red <= red_limits(tmp_path, f"--cell={tmp_path / 'worse.json'}", "-k", "limit")


@pytest.mark.long
def test_worse_firmware_turns_it_red(tmp_path):
    firmware, tools = (shutil.copytree(ROOT / folder, tmp_path / folder) for folder in ("firmware", "tools"))
    limiter = firmware / "wattleft/gauge/power/_limiter.py"
    source = limiter.read_text()
    limiter.write_text(source.replace("model.lowest - model.v_min", "model.lowest"))  # it forgets the cut-off
    assert limiter.read_text() != source
    path = os.pathsep.join([str(firmware), str(tools)])
    red = red_limits(tmp_path, "-k", "limit", PYTHONPATH=path, WATTLEFT_CACHE=str(tmp_path / "cache"))
    assert red == {"discharge_unsafe_pct"}

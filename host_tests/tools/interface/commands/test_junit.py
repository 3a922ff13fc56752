"""`replay` in continuous integration: its limits, its exit status and its JUnit XML."""

import json
import os
import shutil
from pathlib import Path
from xml.etree import ElementTree

import polars as pl
import pytest

from support.command import run
from wattleft_tools.demo import RECORDING
from wattleft_tools.replaying.scoring import FIGURES, SCORED_COLUMNS, why_missed

CELL = ["--cell", RECORDING.with_name("simulated_cell.json")]


def verdicts(path):
    """By file and case. The counts must agree with them."""
    root = ElementTree.parse(path).getroot()
    for element in (root, *root):
        found = [len(element.findall(f".//{tag}")) for tag in ("testcase", "failure", "error")]
        assert found == [int(element.get(name)) for name in ("tests", "failures", "errors")]
    return {
        (os.path.basename(case.get("classname")), case.get("name")): [(one.tag, one.get("message")) for one in case]
        for case in root.iter("testcase")
    }


def test_limits_that_hold_that_are_missed_and_that_cannot_be_checked(tmp_path):
    limits = "maximum_max=1,outside_bound_pct=1,discharge_unsafe_pct=0,held_back=0.1,charge_timid_pct=100"
    done = run("replay", RECORDING, *CELL, "--max-error", limits, "--junit", tmp_path / "new/out.xml", status=1)
    *held, missed, unchecked = verdicts(tmp_path / "new/out.xml").values()
    assert held == [[], [], []] and missed[0][0] == unchecked[0][0] == "failure"
    assert "over the limit of 0.1" in missed[0][1] and "held for 10 s" in unchecked[0][1] in done.err
    assert "held back" in done.out


def test_a_bad_file_is_an_error_and_any_name_gives_valid_xml(wattleft, tmp_path):
    odd = shutil.copy(RECORDING, tmp_path / '<a & "b">\x01é.csv.gz')
    (bad := tmp_path / os.fsdecode(b"\xff]]>.csv")).touch()
    wattleft("replay", odd, bad, *CELL, "--junit", out := tmp_path / "out.xml", check=False, errors="replace")
    good, failed = verdicts(out).items()
    assert good == (('<a & "b">\\x01é.csv.gz', "replay"), []) and failed[1][0][0] == "error"


@pytest.mark.parametrize("words", [["--cell", "absent.json"], [*CELL, "--columns", "current=absent"]])
def test_a_run_that_fails_leaves_no_earlier_success_behind(tmp_path, words):
    options = ["--max-error", "soc_rmse=1", "--junit", out := tmp_path / "out.xml"]
    run("replay", RECORDING, *CELL, *options)
    run("replay", RECORDING, *words, *options, status=2)
    ((tag, message),) = verdicts(out)[RECORDING.name, "soc_rmse"]
    assert tag == "error" and "absent" in message


def test_it_replaces_no_other_file(tmp_path):
    (out := tmp_path / "out.xml").write_text(theirs := '<?xml version="1.0"?><testsuites name="pytest tests"/>')
    assert "Name another file" in run("replay", RECORDING, *CELL, "--junit", out, status=2).err
    assert out.read_text() == theirs
    both = ["--junit", tmp_path / "both", "--csv", tmp_path / "both"]
    assert "different names" in run("replay", RECORDING, *CELL, *both, status=2).err


def test_the_power_limits_need_no_truth(tmp_path):
    pl.read_csv(RECORDING).tail(1500).write_csv(tmp_path / "end.csv")
    words = ["replay", tmp_path / "end.csv", *CELL, "--json", "--max-error"]
    assert json.loads(run(*words, "discharge_unsafe_pct=0").out)["files"][0]["errors"]["discharge_unsafe_pct"] == 0
    assert "never shows the cell full" in run(*words, "soc_max=9", status=2).err


def test_outputs_make_their_folders(tmp_path):
    twin = shutil.copy(RECORDING, tmp_path / "twin.csv.gz")
    run("replay", RECORDING, twin, *CELL, "--csv", tmp_path / "a")
    run("replay", twin, *CELL, "--csv", f"{tmp_path}/b/")
    found = sorted(path.relative_to(tmp_path).as_posix() for path in tmp_path.glob("*/*"))
    assert found == ["a/simulated_dst.csv", "a/twin.csv", "b/twin.csv"]


def test_the_manual_defines_every_figure():
    page = (Path(__file__).parents[4] / "docs/reference/recordings.md").read_text()
    assert [name for name in FIGURES if f"`{name}`" not in page] == []


@pytest.mark.parametrize("figure", FIGURES)
def test_a_figure_that_is_lacking_names_the_result_that_it_needs(figure):
    needs = why_missed(figure, {}, 1).split()[-1].rstrip(".")
    odd = {"outside_bound_pct": "soc_bound_pct", "bound_median": "soc_bound_pct", "held_back": "energy_sure_wh"}
    word = {"overpromised": "energy_sure", "maximum": "energy_max", "usable": "energy_usable"}
    first = figure.split("_")[0]
    assert needs in SCORED_COLUMNS and needs.startswith(odd.get(figure, word.get(first, first)))


def test_a_figure_just_over_its_limit_shows_that():
    assert why_missed("held_back", {"held_back": 3.72413}, 3.724) == "held_back is 3.72413, over the limit of 3.724."

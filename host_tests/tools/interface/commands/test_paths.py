"""Folders as profiles, outputs in new folders, and names that a terminal cannot show."""

import io
import json
import os
import shutil
import sys
from pathlib import Path

import polars as pl
import pytest

from support.command import run
from wattleft_tools import CellProfile, UserError, read, replay
from wattleft_tools.cli import main
from wattleft_tools.demo import RECORDING
from wattleft_tools.files import replacing
from wattleft_tools.profile import BUILT_IN, load_profile

RATINGS = ["--chemistry", "lfp", "--capacity-ah", 3, "--v-min", 2.5, "--v-max", 3.65]
# Each takes its output last.
WRITERS = {
    "csv": ["replay", RECORDING, "--cell", "lg_m50", "--csv"],
    "report": ["replay", RECORDING, "--cell", "lg_m50", "--report"],
    "convert": ["convert", RECORDING, "-o"],
    "export": ["export", "lg_m50", "-o"],
    "fit": ["fit", *RATINGS, "-o"],
    "log": ["simulate", "--minutes", 0.05, "--log"],
}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def folder_with(name, profile):
    Path(name).mkdir()
    shutil.copy(BUILT_IN / f"{profile}.json", Path(name, "cell.json"))


def test_a_folder_stands_for_its_profile_in_commands_and_in_python():
    folder_with("bank", "lg_m50")
    name = load_profile("lg_m50").name
    assert json.loads(run("replay", RECORDING, "--cell", "bank", "--json").out)["cell"] == name
    assert name in run("simulate", "--cell", "bank/", "--minutes", 0).out
    run("export", "bank", "-o", "my_cell.py")
    assert CellProfile.load(Path("bank")).name == name
    assert replay(RECORDING, "bank").frame.equals(replay(RECORDING, "lg_m50").frame)
    Path("bank/cell.json").unlink()
    assert "no profile bank/cell.json" in run("export", "bank", "-o", "my_cell.py", status=2).err


def test_a_folder_with_a_board_gives_its_pack_unless_that_is_overridden():
    run("init", "bank", "--cell", "lg_m50", "--series", 8, "--parallel", 3, "--board", "esp32_jk")
    log = read(RECORDING).frame.with_columns(pl.col("Voltage / V") * 8, pl.col("Current / A") * 3)
    log.write_csv("log.csv")
    stated = {"series": 8, "parallel": 3, "dead_band_a": 1}
    expected = replay(log, "bank/cell.json", **stated).frame
    assert (result := replay(log, "bank")).frame.equals(expected) and "8 x 3 cells" in result.notes[0]
    for change in ({"parallel": 4}, {"dead_band_a": 0}):
        changed = replay(log, "bank", **change).frame
        assert changed.equals(replay(log, "bank/cell.json", **stated | change).frame) and not changed.equals(expected)
    (replayed,) = json.loads(run("replay", "log.csv", "--cell", "bank", "--json").out)["files"]
    assert replayed["final"]["energy_max_wh"] == pytest.approx(expected["energy_max_wh"][-1], rel=1e-3)
    log.head(900).write_csv("log.csv")
    assert "8 x 3 cells" in run("compare", "log.csv", "--cell", "bank", "--reference-soc", 100).err


def test_a_folder_with_no_current_sensor_gives_its_pack_too():
    run("init", "lamp", "--voltage-only", "--chemistry", "lipo", "--capacity-ah", 1, "--series", 2, "--parallel", 2)
    Path("log.csv").write_text("Time (s),Voltage (V)\n0,8.2\n3600,8.12\n7200,8.04\n")
    assert replay("log.csv", "lamp", voltage_only=True).frame["energy_max_wh"][-1] == pytest.approx(15, abs=1)


def test_a_folder_does_not_hide_the_built_in_profile_of_its_name():
    folder_with("lg_m50", "a123_26650")
    assert load_profile("lg_m50").v_max > 4 > load_profile("./lg_m50").v_max


def test_a_profile_over_the_limit_is_refused_for_that():
    text = (BUILT_IN / "lg_m50.json").read_bytes()
    Path("cell.json").write_bytes(text.rjust(20_000_000))
    assert load_profile("cell.json") == load_profile("lg_m50")
    Path("cell.json").write_bytes(text.rjust(21_000_000))
    with pytest.raises(UserError, match="larger than 20 MB"):
        CellProfile.load("cell.json")


@pytest.mark.parametrize("name", WRITERS)
def test_an_outputs_folder_is_made_and_holds_nothing_else(name):
    run(*WRITERS[name], "new/deep/out.py")
    assert [path.as_posix() for path in sorted(Path().rglob("*"))] == ["new", "new/deep", "new/deep/out.py"]
    Path("mine.py").write_text("mine")
    assert "mine.py is not a folder" in run(*WRITERS[name], "mine.py/deep/out.py", status=2).err
    assert "Name another file" in run(*WRITERS[name], "absent/../mine.py", status=2).err


@pytest.mark.parametrize(
    "words",
    [
        ["replay", RECORDING, "--cell", "lg_m50", "--on", "nowhere", "--report", "pages/a.html", "--csv"],
        ["convert", RECORDING, "--columns", "time=absent", "-o"],
        ["fit", "absent.csv", *RATINGS, "--report", "pages/a.html", "-o"],
        ["export", "absent", "-o"],
        ["monitor", "--port", "nowhere", "--log"],
        ["simulate", "--board", "esp32_divider", "--log"],
    ],
    ids=lambda words: words[0],
)
def test_a_refused_command_leaves_no_folder(words):
    run(*words, "new/deep/out.py", status=2)
    assert not os.listdir()


def test_python_makes_folders_too_and_files_of_one_name_keep_apart():
    CellProfile.load("lg_m50").save("cells/m50.json")
    assert load_profile("cells/m50.json") == load_profile("lg_m50")
    with replacing(Path("a/out")) as first, replacing(Path("b/out")) as second:
        first.write_text("a")
        second.write_text("b")
    assert Path("a/out").read_text() + Path("b/out").read_text() == "ab"


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "utf-8"])
@pytest.mark.parametrize("name", ["电池", os.fsdecode(b"caf\xe9")], ids=["chinese", "no text"])
def test_any_name_is_printed_on_any_terminal(monkeypatch, encoding, name):
    monkeypatch.setattr(sys, "stdout", out := io.TextIOWrapper(io.BytesIO(), encoding, write_through=True))
    shutil.copy(RECORDING, f"{name}.csv.gz")
    for words in (
        ["fit", *RATINGS, "-o", f"{name}.json"],
        ["init", name, "--cell", f"{name}.json", "--series", 4],
        ["replay", f"{name}.csv.gz", "--cell", "lg_m50"],
    ):
        monkeypatch.setattr(sys, "argv", ["wattleft", *map(str, words)])
        with pytest.raises(SystemExit) as ending:
            main()
        assert not ending.value.code
    assert f"Wrote {name}.json".encode(encoding, "backslashreplace") in out.buffer.getvalue()
    print("5 ± 1 ██░")
    assert encoding != "ascii" or out.buffer.getvalue().endswith(b"5 +- 1 ##.\n")

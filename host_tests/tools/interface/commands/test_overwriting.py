"""No command replaces a file of another kind than it writes."""

import gzip
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from support.command import run
from wattleft_tools.demo import RECORDING
from wattleft_tools.kinds import Kind, kind_of
from wattleft_tools.profile import BUILT_IN
from wattleft_tools.shipped import BOARDS

STORED = Path(__file__).resolve().parents[3] / "project/stored"
CELL = ["--cell", "lg_m50"]
# Each takes its output last. `out.py` suits them all, so no refusal can come from a name.
WRITERS = {
    "replay --csv": (Kind.RESULTS, ["replay", RECORDING, *CELL, "--csv"]),
    "replay --report": (Kind.REPORT, ["replay", RECORDING, *CELL, "--report"]),
    "convert": (Kind.CONVERTED, ["convert", RECORDING, "-o"]),
    "export": (Kind.MODULE, ["export", "lg_m50", "-o"]),
    "demo": (Kind.REPORT, ["demo", "--simulated", "--report"]),
    "simulate": (Kind.LOG, ["simulate", "--minutes", 0.05, "--log"]),
}
SLOW_WRITERS = {
    "compare": (Kind.REPORT, ["compare", RECORDING, *CELL, "--report"]),
    "monitor": (Kind.LOG, ["monitor", "--port", "no-such-port", "--log"]),
}


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    """Contents, each with its kind."""
    found = [(None, content) for content in (b"notes", b"<!doctype html><p>Mine</p>", b'{"format": 1}', b"\x1f\x8b\0")]
    found += [(None, RECORDING.read_bytes()), (None, gzip.decompress(RECORDING.read_bytes()))]
    found += [(Kind.PROFILE, (BUILT_IN / "lg_m50.json").read_bytes())]
    found += [(Kind.BOARD, (BOARDS / "esp32_ina228/board.py").read_bytes())]
    for kind, words in WRITERS.values():
        run(*words, out := tmp_path_factory.mktemp("sample") / "out.py")
        found.append((kind, out.read_bytes()))
    return found


@pytest.mark.parametrize("name", WRITERS | SLOW_WRITERS)
def test_no_command_replaces_a_file_of_another_kind(samples, tmp_path, name):
    own, words = (WRITERS | SLOW_WRITERS)[name]
    for content in (content for kind, content in samples if kind != own):
        (out := tmp_path / "out.py").write_bytes(content)
        assert "Name another file" in run(*words, out, status=2).err
        assert out.read_bytes() == content and list(tmp_path.iterdir()) == [out]


@pytest.mark.parametrize("name", WRITERS)
def test_a_command_writes_over_an_empty_file_and_then_over_its_own(tmp_path, name):
    kind, words = WRITERS[name]
    (out := tmp_path / "out.py").touch()
    for _ in range(2):
        run(*words, out)
        assert kind_of(out) == kind


def test_a_recording_that_a_forgotten_output_name_would_replace_is_kept(tmp_path):
    for name in ("a.csv", "b.csv"):
        run("convert", RECORDING, "-o", tmp_path / name)
    run("replay", *CELL, "--csv", tmp_path / "a.csv", tmp_path / "b.csv", status=2)
    assert (tmp_path / "a.csv").read_bytes() == (tmp_path / "b.csv").read_bytes()


def test_a_recording_in_the_output_folder_is_kept_and_nothing_is_written(tmp_path):
    (out := tmp_path / "out").mkdir()
    for path in (tmp_path / "a.csv.gz", tmp_path / "b.csv.gz", out / "b.csv"):
        shutil.copy(RECORDING, path)
    run("replay", tmp_path / "a.csv.gz", tmp_path / "b.csv.gz", *CELL, "--csv", out, status=2)
    assert [path.read_bytes() for path in out.iterdir()] == [RECORDING.read_bytes()]


def test_files_of_the_first_release_and_files_that_were_saved_again_are_known(tmp_path):
    first = {"cell_v1.json": Kind.PROFILE, "cell_v1.txt": Kind.MODULE, "log_v1.csv": Kind.LOG}
    assert {name: kind_of(STORED / name) for name in first} == first
    text = (STORED / "cell_v1.json").read_text()
    for edited in (
        text.replace("\n", "\r\n"),
        text.replace("3.0,", "3,0"),
        json.dumps(json.loads(text), sort_keys=True),
    ):
        for encoding in ("utf-8-sig", "utf-16"):
            (tmp_path / "cell").write_bytes(edited.encode(encoding))
            assert kind_of(tmp_path / "cell") == Kind.PROFILE
    for _ in range(2):
        run("convert", RECORDING, "-o", tmp_path / "out.csv.gz")


def test_standard_output_is_written_whether_it_is_a_pipe_or_a_file_that_has_begun(wattleft, tmp_path):
    words = ["convert", RECORDING, "-o", "/dev/stdout"]
    piped = wattleft(*words).stdout
    (tmp_path / "job.log").write_text("begun\n")
    with (tmp_path / "job.log").open("a") as log:
        subprocess.run([sys.executable, "-m", "wattleft_tools", *words], stdout=log, check=True)
    assert piped.startswith("Test Time") and (tmp_path / "job.log").read_text() == "begun\n" + piped


@pytest.mark.parametrize(
    ("words", "more", "mine"),
    [
        (["build", "--board", "esp32_ina228", *CELL, "--portable"], [], "main.py"),
        (["package", "--arch", "portable"], ["--gauge-only"], "wattleft/bms/loop.mpy"),
    ],
)
def test_a_file_of_the_users_in_an_earlier_build_or_package_is_kept(tmp_path, words, more, mine):
    run(*words, *more, "-o", tmp_path)
    (tmp_path / "wattleft/__init__.mpy").write_bytes(b"damaged")
    run(*words, *more, "-o", tmp_path)
    (tmp_path / mine).parent.mkdir(exist_ok=True)
    (tmp_path / mine).write_text("print('mine')")
    assert mine in run(*words, "-o", tmp_path, status=2).err
    assert (tmp_path / mine).read_text() == "print('mine')"

"""The demo, and getting its real recordings. Every index here is a folder, or a server of the test's own."""

import hashlib
import os
import re
import shutil
import socket
import subprocess
import sys
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import pytest

from support.command import run
from wattleft_tools.demo.leaf import DISCHARGES
from wattleft_tools.demo.package_index import download
from wattleft_tools.errors import UserError

CONTENT = b"an archive"
SHA256 = hashlib.sha256(CONTENT).hexdigest()


@pytest.fixture
def pip(monkeypatch, tmp_path):
    """Sets pip's settings, in place of the computer's own, and empties the cache of recordings."""
    for name in [name for name in os.environ if name.startswith("PIP_") or name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("PIP_CONFIG_FILE", os.devnull)
    monkeypatch.setattr("wattleft_tools.demo.leaf.cache_folder", lambda: tmp_path / "cache")

    def set_to(**settings):
        for name, value in settings.items():
            monkeypatch.setenv(f"PIP_{name.upper()}", str(value))

    return set_to


@pytest.fixture
def index(tmp_path):
    (folder := tmp_path / "served/cells").mkdir(parents=True)
    for name in ("cells-1.0.tar.gz", "cells-1.0-py3-none-any.whl", "cells-2.0.tar.gz"):
        (folder / name).write_bytes(CONTENT if name == "cells-1.0.tar.gz" else b"another")
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder.parent)) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture
def dead_index():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{unheard.getsockname()[1]}"


def soc_rmse(printed):
    return float(re.search(r"SOC ([\d.]+) points", printed)[1])


def test_the_demo_finds_the_truth_of_a_real_cell_and_credits_its_makers(leaf):
    done = run("demo")
    assert "real Nissan Leaf" in done.out and "Wiggins" in done.out and soc_rmse(done.out) < 1 and not done.err


def test_the_real_files_are_copied_out_with_their_credit_and_replace_no_other(leaf, tmp_path):
    assert "Wiggins" in run("demo", "--files", tmp_path).out
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {
        path.name: path.read_bytes() for path in leaf.iterdir()
    }
    (tmp_path / DISCHARGES[1]).unlink()
    (tmp_path / DISCHARGES[3]).write_text("mine")
    assert "holds something else" in run("demo", "--files", tmp_path, status=2).err
    assert (tmp_path / DISCHARGES[3]).read_text() == "mine" and not (tmp_path / DISCHARGES[1]).exists()
    assert "without it" in run("demo", "--files", tmp_path, "--simulated", status=2).err


def test_the_simulated_demo_downloads_nothing(pip):
    pip(no_index=1)
    done = run("demo", "--simulated")
    assert "simulated" in done.out and soc_rmse(done.out) < 1 and not done.err


def test_with_no_network_the_demo_says_why_it_is_simulated_and_the_cure(pip, dead_index):
    pip(index_url=dead_index)
    done = run("demo")
    assert "simulated" in done.out and "Leaf" not in done.out
    assert all(words in done.err for words in ("refused", "PIP_FIND_LINKS", "simulated drive is shown instead"))


@pytest.mark.parametrize("is_changed", [False, True])
def test_the_cache_serves_with_no_network_unless_a_file_in_it_has_changed(leaf, pip, tmp_path, is_changed):
    pip(no_index=1)
    copy = shutil.copytree(leaf, tmp_path / "cache/recordings" / leaf.name)
    if is_changed:
        (copy / DISCHARGES[3]).write_text("Time(s)")
    assert ("could not be downloaded" in run("demo").err) == is_changed


def test_the_source_archive_comes_from_the_index_in_pips_own_file(pip, index, tmp_path):
    (tmp_path / "pip.conf").write_text(f"[global]\nindex-url = {index}/none\n[install]\nindex-url = {index}\n")
    pip(config_file=tmp_path / "pip.conf")
    assert download("cells", "1.0", SHA256, tmp_path).read_bytes() == CONTENT


def test_a_place_that_fails_does_not_hide_the_next(pip, index, dead_index, tmp_path):
    pip(find_links=tmp_path / "gone", index_url=dead_index, extra_index_url=index)
    assert download("cells", "1.0", SHA256, tmp_path).read_bytes() == CONTENT


def test_a_folder_can_stand_in_for_the_index(pip, index, tmp_path):
    pip(no_index=1, find_links=tmp_path / "served/cells")
    assert download("cells", "1.0", SHA256, tmp_path).read_bytes() == CONTENT


def test_another_archive_of_that_name_is_refused_and_no_password_is_shown(pip, index, tmp_path):
    pip(index_url=index.replace("//", "//me:secret@"))
    with pytest.raises(UserError, match="Hash mismatch") as refusal:
        download("cells", "2.0", SHA256, tmp_path)
    assert "secret" not in str(refusal.value)


def test_without_the_recordings_the_tests_say_so_once_with_the_cure(pip, monkeypatch, tmp_path):
    pip(no_index=1)
    monkeypatch.setenv("WATTLEFT_CACHE", str(tmp_path))
    monkeypatch.delenv("CI", raising=False)
    tests = Path(__file__).parents[2] / "firmware/test_real_cell.py"
    done = subprocess.run([sys.executable, "-m", "pytest", "-p", "no:cacheprovider", tests], capture_output=True)
    assert done.returncode == 0 and b"5 skipped" in done.stdout and done.stdout.count(b"PIP_FIND_LINKS") == 1

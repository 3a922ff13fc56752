"""Run the manual: each page's `sh` and `python` blocks, in order, in a folder of its own.

`console` blocks need a board, real recordings or the network; their `wattleft` lines are only checked for options
that exist.
"""

import os
import re
import shutil
import subprocess
import sys
from importlib import import_module
from operator import attrgetter
from pathlib import Path

import pytest
import typer.main

from wattleft.bms.states import STATE_NAMES
from wattleft_tools.cli import app
from wattleft_tools.demo import RECORDING

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, kinds):
    return re.findall(rf"(?ms)^```({kinds})\n(.*?)^```", page.read_text())


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh|python")], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    shutil.copy(RECORDING, tmp_path / "drive.csv.gz")
    shutil.copytree(ROOT / "boards", tmp_path / "boards")
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for kind, code in blocks(page, "sh|python"):
        command = ["bash", "-ec", code] if kind == "sh" else [sys.executable, "-c", code]
        done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, env=environment)
        assert done.returncode == 0, f"{code}\n{done.stderr}"


def test_every_command_option_and_link_in_the_manual_exists():
    commands, checked = typer.main.get_command(app).commands, 0
    for page in PAGES:
        for name, rest in re.findall(
            r"(?m)^(?:\$ )?wattleft (\w+)(.*)$", "".join(c for _, c in blocks(page, "console"))
        ):
            known = {option for parameter in commands[name].params for option in parameter.opts}
            assert set(re.findall(r" (--?[a-z][\w-]*)", rest)) <= known, f"{page.name}: {name}{rest}"
            checked += 1
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
    assert checked > 5


def test_how_it_works_leads_to_classes_and_methods_that_exist():
    links = re.findall(
        r"\[`([A-Z][\w.]+)`\]\(\.\./firmware/([\w/]+)\.py\)", (ROOT / "docs/how-it-works.md").read_text()
    )
    assert len(links) > 25
    for name, path in links:
        assert attrgetter(name)(import_module(path.replace("/", ".")))


def test_the_manual_draws_every_state_and_lists_every_setting():
    (drawing,) = [code for _, code in blocks(ROOT / "docs/protection.md", "mermaid")]
    assert all(name in drawing for name in STATE_NAMES)
    settings = re.findall(r'_take\("(\w+)"', (ROOT / "firmware/wattleft/bms/settings.py").read_text())
    assert len(settings) > 15 and all(f"`{name}`" in (ROOT / "docs/board.md").read_text() for name in settings)

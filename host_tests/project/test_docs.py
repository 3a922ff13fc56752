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

ROOT = Path(__file__).resolve().parents[2]
RECORDING_FOLDER = "tools/wattleft_tools/demo"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, kinds):
    return re.findall(rf"(?ms)^```({kinds})\n(.*?)^```", page.read_text())


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh|python")], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    for folder in ("boards", RECORDING_FOLDER):  # as a fresh clone has them
        shutil.copytree(ROOT / folder, tmp_path / folder)
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for kind, code in blocks(page, "sh|python"):
        command = ["bash", "-ec", code] if kind == "sh" else [sys.executable, "-c", code]
        done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, env=environment)
        assert done.returncode == 0, f"{code}\n{done.stderr}"


def test_every_command_and_option_in_the_manual_exists():
    commands, checked = typer.main.get_command(app).commands, 0
    for page in PAGES:
        for name, rest in re.findall(
            r"(?m)^(?:\$ )?wattleft (\w+)(.*)$", "".join(c for _, c in blocks(page, "console"))
        ):
            known = {option for parameter in commands[name].params for option in parameter.opts}
            assert set(re.findall(r" (--?[a-z][\w-]*)", rest)) <= known, f"{page.name}: {name}{rest}"
            checked += 1
    assert checked > 5


def anchors(page):
    """As GitHub makes them from the headings."""
    prose = re.sub(r"(?ms)^```.*?^```", "", page.read_text())
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in re.findall(r"(?m)^#+ (.+)", prose)}


def broken_links(page, root):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text()):
        path, _, anchor = link.partition("#")
        target = (page.parent / (path or page.name)).resolve()
        if not (target.is_relative_to(root) and target.exists()) or (anchor and anchor not in anchors(target)):
            broken.append(link)
    return broken


def paths_outside(page, root):
    """Also in prose and commands: a path that climbs to nothing in the repository, or one on somebody's machine."""
    text = page.read_text()
    targets = {path: (page.parent / path).resolve() for path in re.findall(r"(?<![\w./])\.\./[\w./-]*[\w/]", text)}
    climbing = [path for path, to in targets.items() if not (to.is_relative_to(root) and to.exists())]
    return climbing + re.findall(r"(?<![\w./])/(?:home|Users|root|work|tmp)/[\w./-]*", text)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings_and_nothing_points_outside_the_repository(page):
    assert broken_links(page, ROOT) == [] and paths_outside(page, ROOT) == []


def test_no_table_swallows_the_line_after_it():
    assert [page.name for page in PAGES if re.search(r"(?m)^\|.*\|\n[^|\n]", page.read_text())] == []


def test_those_checks_find_what_they_look_for(tmp_path):
    (root := tmp_path.resolve() / "clone").mkdir()
    (tmp_path / "outside.md").touch()
    (page := root / "page.md").write_text(
        "# Fit, then `replay`\n```sh\n# comment\nls ../data /home/me/data /dev/ttyUSB0\n```\n"
        "[a](#fit-then-replay) [b](page.md#comment) [c](gone.md) [d](../outside.md) [e](https://example.org/a#b)"
    )
    assert broken_links(page, root) == ["page.md#comment", "gone.md", "../outside.md"]
    assert paths_outside(page, root) == ["../data", "../outside.md", "/home/me/data"]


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
    sources = [(ROOT / "firmware/wattleft" / name).read_text() for name in ("bms/settings.py", "peaks.py")]
    settings = re.findall(r'take\("(\w+)"', "".join(sources))
    assert len(settings) > 15 and all(f"`{name}`" in (ROOT / "docs/board.md").read_text() for name in settings)

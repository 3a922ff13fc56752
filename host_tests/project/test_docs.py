"""The manual is short, and agrees with the code. test_guides.py follows the guides, and test_links.py the links."""

import re
from importlib import import_module
from operator import attrgetter

import pytest
import typer.main

from manual.examples import ROOT, Shell, blocks, commands
from support.pages import GUIDES, PAGES, named
from wattleft.bms.states import STATE_NAMES
from wattleft_tools.cli import app


@pytest.mark.parametrize(("pages", "most"), [(GUIDES, 6000), (PAGES, 24_000)], ids=["guides", "all"])
def test_it_is_short(pages, most):
    """Words are counted as `wc -w` counts them, with those of the examples and the tables' bars."""
    assert sum(len(page.read_bytes().split()) for page in pages) <= most


@pytest.mark.parametrize("page", [one for one in PAGES if one not in GUIDES and blocks(one, "sh", "python")], ids=named)
def test_the_examples_of_the_other_pages_run(page, tmp_path, request):
    if any("wattleft demo" in block.code for block in blocks(page, "sh")):
        request.getfixturevalue("leaf")
    assert Shell(tmp_path).run_page(page)


def test_every_command_and_option_in_the_manual_exists():
    """Of the `console` blocks, which need a board or the user's own files, only the guides' are run."""
    known, checked = typer.main.get_command(app).commands, 0
    for page in PAGES:
        for command in commands("".join(block.code for block in blocks(page, "console"))):
            if found := re.match(r"wattleft (\w+)", command):
                options = {option for parameter in known[found[1]].params for option in parameter.opts}
                assert set(re.findall(r" (--?[a-z][\w-]*)", command)) <= options, f"{named(page)}: {command}"
                checked += 1
    assert checked > 5


def test_no_table_swallows_the_line_after_it():
    assert [named(page) for page in PAGES if re.search(r"(?m)^\|.*\|\n[^|\n]", page.read_text())] == []


def test_how_it_works_leads_to_classes_and_methods_that_exist():
    links = re.findall(
        r"\[`([A-Z][\w.]+)`\]\(\.\./firmware/([\w/]+)\.py\)", (ROOT / "docs/how-it-works.md").read_text()
    )
    assert len(links) > 25
    for name, path in links:
        assert attrgetter(name)(import_module(path.replace("/", ".")))


def test_the_manual_draws_every_state():
    (drawing,) = blocks(ROOT / "docs/reference/protection.md", "mermaid")
    assert all(name in drawing.code for name in STATE_NAMES)

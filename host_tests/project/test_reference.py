"""The pages of docs/reference/ that `make manual` writes from the code."""

import shutil
from array import array

import pytest
import typer.main

from manual import commands, reference, settings
from manual.__main__ import ROOT, main
from manual.docstrings import section
from wattleft import Gauge
from wattleft.bms.settings import Settings
from wattleft.gauge._results import Results
from wattleft.gauge.voltage_only import VoltageGauge
from wattleft.links.status import Status
from wattleft_tools.cli import app


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(ROOT / reference.FOLDER, tmp_path / reference.FOLDER)


def test_the_pages_are_up_to_date():
    for name, text in reference.pages(ROOT).items():
        assert (ROOT / reference.FOLDER / name).read_text(encoding="utf-8") == text, f"{name}: run make manual"


def test_a_change_of_the_code_reaches_its_page_and_leaves_the_prose(copy, tmp_path, monkeypatch):
    before = (copy / "results.md").read_text(encoding="utf-8")
    old = Results.model_mv.__doc__
    monkeypatch.setattr(Results.model_mv, "__doc__", "Something\n    else.\n\n    A detail.")
    main(tmp_path)
    assert (copy / "results.md").read_text(encoding="utf-8") == before.replace(old, "Something else.") != before


def test_a_page_that_lost_its_marker_is_refused(copy, tmp_path):
    (copy / "python.md").write_text("# Python\n")
    with pytest.raises(ValueError, match="make manual: functions"):
        reference.pages(tmp_path)


def test_a_result_with_no_description_is_refused(monkeypatch):
    monkeypatch.setattr(Results, "new_mv", property(lambda self: 0), raising=False)
    with pytest.raises(ValueError, match="new_mv"):
        reference.pages(ROOT)


def test_each_options_text_is_under_its_command_or_among_the_shared():
    sections = dict(part.split("\n", 1) for part in commands.page().replace("`", "").split("\n## "))
    for name, command in typer.main.get_command(app).commands.items():
        for one in command.params:
            start = one.help.replace("`", "").split(":")[0].splitlines()[0]
            assert start in sections[name] or (start in sections["Shared options"] and one.opts[0] in sections[name])


def test_an_option_with_no_description_is_refused(monkeypatch):
    def command(count: int = 3):
        """Do something."""

    monkeypatch.setattr(app, "registered_commands", [*app.registered_commands])
    app.command("new")(command)
    with pytest.raises(ValueError, match="--count"):
        commands.page()


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("absorb_s:", "absorb_ms:", "absorb_ms, absorb_s"),
        ("default: C/20", "least: C/20", "default of trickle_ma"),
        ("may last", "may last\n            default: 5", "default of peak_s"),
    ],
)
def test_the_settings_docstring_must_match_what_is_read(monkeypatch, old, new, named):
    monkeypatch.setattr(Settings, "__doc__", Settings.__doc__.replace(old, new))
    with pytest.raises(ValueError, match=named):
        settings.table()


def test_the_status_has_what_is_described():
    described = section(Status, "Attributes")
    assert len(described) > 15 and described.keys() <= vars(Status(None, array("i"), 0, 0)).keys()


def test_no_result_is_defined_where_the_page_would_miss_it():
    def results(owner):
        return {name for name in dir(owner) if isinstance(getattr(owner, name), property)}

    assert results(VoltageGauge) < results(Gauge) == results(Results)

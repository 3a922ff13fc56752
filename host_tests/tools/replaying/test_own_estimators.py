"""A user's class, from the shell and from Python."""

import json
import textwrap
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest

from support.command import run
from wattleft_tools import UserError, compare, replay
from wattleft_tools.demo import RECORDING
from wattleft_tools.profile import load_profile

CELL = RECORDING.with_name("simulated_cell.json")
DRIVE = pl.read_csv(RECORDING)
FAST = ["--cell", CELL, "--on", "native"]
SOURCE = """\
class Mine:
    def __init__(self, battery):
        self.battery, self.soc_pct, self.time_s = battery, battery.initial_soc_pct, 0

    def step(self, cell_v, current_a, temperature_c, dt_s):
        self.time_s += dt_s
        self.soc_pct += current_a * dt_s / 36 / self.battery.capacity_ah
"""


class Counter:
    def __init__(self, battery, gain=1):
        self.pct_per_as, self.soc_pct = gain / 36 / battery.capacity_ah, battery.initial_soc_pct

    def step(self, cell_v, current_a, temperature_c, dt_s):
        self.soc_pct += current_a * dt_s * self.pct_per_as


@pytest.fixture(scope="module")
def short(tmp_path_factory):
    DRIVE.head(700).write_csv(path := tmp_path_factory.mktemp("drive") / "short.csv")
    return path


def saved(folder, more=""):
    """`more` goes on from line 8, inside `step`."""
    (path := folder / "mine.py").write_text(SOURCE + textwrap.indent(more, 8 * " "))
    return f"{path}:Mine"


def test_a_counter_scores_as_the_built_in_one_and_the_shell_agrees_with_python(short, tmp_path):
    spec = saved(tmp_path, "print('chatter')")
    options = ["--estimator", spec, "--estimator", spec, "--initial-soc", 90, "--json"]
    document = json.loads(run("compare", short, *FAST, *options).out)
    rows = {row["method"]: row for row in document["by_method"]}
    assert list(rows) == ["gauge", "Mine", "Mine (2)", "zheng-2016", "charge-counter", "power-integral"]
    assert rows["Mine"]["soc_rmse"] == pytest.approx(10, abs=0.02) == rows["charge-counter"]["soc_rmse"]
    assert document["version"] == 1 and rows["Mine"]["soe_rmse"] is None and rows["gauge"]["soc_rmse"] < 1
    found = compare(short, CELL, estimators=[spec, spec], initial_soc_pct=90, on=None)
    assert found.frame.drop("step_us").equals(pl.DataFrame(document["by_method"], found.frame.schema).drop("step_us"))
    assert json.loads(found.to_json()).keys() == document.keys()


def test_the_frames_are_by_method_and_by_file_in_the_callers_library(tmp_path):
    drives = [pd.DataFrame(DRIVE.head(rows).to_dict(as_series=False)) for rows in (700, 1000)]
    found = compare(drives, CELL, estimators={"high": partial(Counter, gain=1.5)}, on=None)
    each = found.by_file.query("method == 'high'").set_index("file")
    whole = found.frame.set_index("method").loc["high"]
    assert (
        list(each.index) == ["frame 1", "frame 2"] and 1 < each.soc_max.iloc[0] < each.soc_max.iloc[1] == whole.soc_max
    )
    assert whole.soc_rmse == pytest.approx(each.soc_rmse.mean(), abs=1e-3) and "high" in repr(found)
    found.write_report(tmp_path / "new/page.html")
    assert "high" in (tmp_path / "new/page.html").read_text()


def test_files_of_one_name_are_kept_apart(short, tmp_path):
    (twin := tmp_path / short.name).write_bytes(short.read_bytes())
    assert compare([short, twin], CELL, on=None).by_file["file"].unique().sort().to_list() == sorted(
        map(str, [short, twin])
    )


def test_it_sees_the_gauges_readings_one_row_at_a_time_and_nothing_else():
    seen = []

    class Spy(Counter):
        def __init__(self, battery):
            super().__init__(battery)
            seen.append(vars(battery))

        def step(self, *readings):
            seen.append(readings)

    rows = {"time_s": [0, 1, 3, 4, 8], "current_a": [0.0, -1.0004, -2, -900, -4], "temperature_c": 25.04}
    table = pl.DataFrame(rows | {"cell_1_v": [3.8, 3.7004, 3.6, 3.6, 3.5], "cell_2_v": 3.9, "soc": 77.0})
    replay(table, CELL, estimator=Spy, parallel=2, reference_soc_pct="soc", columns="current=+current_a")
    battery, *steps = seen
    assert battery.keys() == {"profile", "series", "parallel", "initial_soc_pct"} and battery["series"] == 2
    profile = battery["profile"]
    assert np.interp(battery["initial_soc_pct"], profile.soc_pct, profile.ocv_v) == pytest.approx(3.8)
    assert steps == [  # the impossible current is left out, and its second goes to the next row
        ([3.8, 3.9], 0, 25, 0.01),
        ([3.7, 3.9], -1, 25, 1),
        ([3.6, 3.9], -2, 25, 2),
        ([3.5, 3.9], -4, 25, 5),
    ]


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("if self.time_s > 99: 1 / 0", "line 8: Mine raised ZeroDivisionError: division by zero, 100 s after"),
        ("import json; json.loads('')", "line 8: Mine raised JSONDecodeError"),
        ("raise SystemExit(0)", "line 8: Mine raised SystemExit"),
        ("if self.time_s > 99: self.soc_pct = float('nan')", "line 5: Mine gave soc_pct = nan, 100 s after"),
        ("self.soe_pct = 10**400", "line 5: Mine gave soe_pct = 1000"),
        ("self.soe_pct = [50]", "line 5: Mine gave soe_pct = [50]"),
        ("self.soe_pct = 50 if self.time_s < 99 else None", "line 5: Mine stopped giving soe_pct"),
        ("if self.time_s > 99: self.energy_max_wh = 18", "line 5: Mine began to give energy_max_wh only"),
        ("return self.__dict__.pop('soc_pct')", "line 5: Mine gave no result"),
        ("if", "line 8: this is not valid Python"),
    ],
)
def test_a_fault_is_named_with_its_file_and_line(short, tmp_path, more, words):
    done = run("compare", short, *FAST, "--estimator", saved(tmp_path, more), status=2)
    assert f"mine.py, {words}" in done.err and not done.out


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("class Other: pass", "has no class Mine (found: Other)"),
        ("\nimport absent", "line 2: loading it raised ModuleNotFoundError"),
        ("class Mine: pass", "It needs __init__(self, battery)"),
        (SOURCE.replace("temperature_c, ", ""), "step(self, cell_v, current_a, temperature_c, dt_s)"),
        (SOURCE + "    @property\n    def soe_pct(self):\n        return self.typo", "line 10: Mine raised Attr"),
    ],
)
def test_a_class_of_the_wrong_shape_is_told_the_right_one(short, tmp_path, source, words):
    (tmp_path / "mine.py").write_text(source)
    assert words in run("replay", short, "--cell", CELL, "--estimator", f"{tmp_path}/mine.py:Mine", status=2).err


def test_a_file_may_import_its_neighbour_and_hold_a_dataclass(short, tmp_path):
    saved(tmp_path)
    (tmp_path / "a:b.py").write_text(
        "from __future__ import annotations\nimport dataclasses\nfrom mine import Mine\n"
        "@dataclasses.dataclass\nclass Gains:\n    q: float = 1"
    )
    run("replay", short, "--cell", CELL, "--estimator", f"{tmp_path}/a:b.py:Mine", "--max-error", "soc_max=0.1")


def test_it_cannot_sit_out_a_recording(short):
    class Choosy(Counter):
        def step(self, cell_v, current_a, temperature_c, dt_s):
            self.soe_pct = 90 if temperature_c > 15 else None

    cold = pl.read_csv(short).with_columns(pl.col("Surface Temperature / degC") - 20)
    with pytest.raises(UserError, match=r"test_own_estimators.py, line \d+: Choosy gave soe_pct in only some"):
        compare([short, cold], CELL, estimators=Choosy, on=None)


def test_python_gets_the_cause_and_clear_words_for_wrong_arguments(short):
    with pytest.raises(UserError, match="Counter raised TypeError") as raised:
        compare(short, CELL, estimators=partial(Counter, gain="1"), on=None)
    assert isinstance(raised.value.__cause__, TypeError)
    with pytest.raises(UserError, match="not an instance"):
        compare(short, CELL, estimators=Counter.__new__(Counter))
    with pytest.raises(UserError, match=r"FILE\.py:CLASS"):
        compare(short, CELL, estimators="mine.py")
    with pytest.raises(UserError, match="empty"):
        compare([], CELL)


def test_a_share_given_for_a_percentage_gets_a_note(short, tmp_path):
    assert "stays under 2" in run("compare", short, *FAST, "--estimator", saved(tmp_path, "self.soc_pct = 0.9")).err


def test_a_gap_that_only_the_built_in_methods_allow_for_gets_a_note(short):
    time_s = pl.col("Test Time / s")
    paused = pl.read_csv(short).with_columns(time_s + 3600 * (time_s > 105))
    for drive, has_note in (paused, True), (short, False):
        notes = compare(drive, CELL, estimators=Counter, reference_soc_pct="True SOC / %", on=None).notes
        assert any("whole dt_s" in note for note in notes) == has_note


def test_a_gap_that_ends_in_a_refused_row_is_not_counted_at_the_next_rows_current():
    rows = {"time_s": [0, 1, 9000, 9036], "voltage_v": [3.8, 3.8, 1.0, 3.7], "current_a": [0, 0, 0, -5]}
    result = replay(pl.DataFrame(rows), CELL, estimator=Counter, initial_soc_pct=60, temperature_c=25)
    drawn_pct = 100 * 0.05 / load_profile(CELL).capacity_ah  # 5 A for 36 s
    assert result.frame["soc_pct"].to_list() == pytest.approx([60, 60, 60, 60 - drawn_pct], abs=0.01)

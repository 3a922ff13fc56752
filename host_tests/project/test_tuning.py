"""The script that chooses the tuned entries, and the gauge that it adjusts."""

import shutil

import numpy as np
import pytest

from accuracy import scores
from accuracy.cells import LEAF, LFP, NCA
from accuracy.tuning import mechanisms, search
from accuracy.tuning.adjustable import AdjustableGauge
from accuracy.tuning.goals import GOALS, Figure, Goal
from wattleft.gauge import _tuning
from wattleft_tools.demo.leaf import CELL
from wattleft_tools.profile import load_profile

FIRST = {name: first for name, (first, _) in search.START.items()}


def measure(tries):
    """One made-up cell does best with twice the HUBER, and the other with half the DROP_NOISE."""

    def figure(cell, share):
        return Figure(Goal("", cell, "", (), {"soc_rmse": 1}), "soc_rmse", 0.3 + abs(share - 1) / 2)

    return [
        [figure(NCA, one["HUBER"] / FIRST["HUBER"] / 2), figure(LFP, 2 * one["DROP_NOISE"] / FIRST["DROP_NOISE"])]
        for one in tries
    ]


@pytest.mark.parametrize(
    ("left_out", "changed"), [([], {"HUBER", "DROP_NOISE"}), ([NCA.folder], {"DROP_NOISE"}), ([LFP.folder], {"HUBER"})]
)
def test_a_cell_that_is_left_out_has_no_say(left_out, changed):
    values = search.search(measure, left_out)
    assert {name for name in values if values[name] != FIRST[name]} == changed


def test_only_the_tuned_entries_are_written(tmp_path):
    table = shutil.copy(search.TABLE, tmp_path / "table.py")
    search.write_entries(values := {name: 2 * first for name, first in FIRST.items()}, table)
    exec(table.read_text(), written := {})
    before = {name: value for name, value in vars(_tuning).items() if name.isupper()}
    assert {name: written[name] for name in before} == before | search.as_counts(values)
    assert [line.partition("#")[2] for line in table.read_text().splitlines()] == [
        line.partition("#")[2] for line in search.TABLE.read_text().splitlines()
    ]


def test_no_goal_is_scored_on_a_recording_that_was_fitted_and_each_figure_has_its_words():
    for goal in GOALS:
        assert not any(goal.cell.was_fitted_to(run[-1] if isinstance(run, tuple) else run) for run in goal.runs)
        assert goal.most.keys() <= mechanisms.WORDS.keys()


def test_the_adjustable_gauge_is_the_shipped_one_until_something_is_changed(leaf):
    gauge = AdjustableGauge([*search.START, *(name for changes in mechanisms.MECHANISMS.values() for name in changes)])
    run, profile = LEAF.discharge(leaf, "cc_1c_25C#1"), load_profile(CELL)
    shipped, same = scores.results_of(run, profile), gauge.replay({}, run, profile)
    assert all(np.array_equal(same[name], column) for name, column in shipped.items() if name != "model_v")
    for changes, column in (({"LASTING_ERROR": 0}, "soc_bound_pct"), ({"MovingWindow._average": 1}, "energy_max_wh")):
        assert not np.array_equal(gauge.replay(changes, run, profile)[column], same[column])
    with pytest.raises(ValueError, match="not compiled to change TAPER"):
        gauge.replay({"TAPER": 1}, run, profile)

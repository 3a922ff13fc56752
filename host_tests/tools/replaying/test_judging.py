from dataclasses import replace

import numpy as np
import pytest

from support.owner import STEP_S, owners_log
from wattleft_tools.demo import RECORDING
from wattleft_tools.profile import load_profile
from wattleft_tools.recordings import read_recording
from wattleft_tools.replaying import Setup, replay
from wattleft_tools.replaying.judging import Checkpoint, Judgement, judge

DAYS = ("fill", -40, "fill", -4, "fill", "drain", 30)


def judged(log, profile, **setup):
    return judge(replay(log, profile, Setup(**setup)))


def moments(judgement):
    return [(one.before, one.time_s, one.true_soc_pct) for one in judgement.checkpoints]


@pytest.mark.parametrize("off_pct", [-8, 7])
def test_a_bms_that_jumps_to_the_truth_at_each_end_is_judged_by_what_it_said_before(off_pct):
    log, profile, true_pct = owners_log(*DAYS, bms_off_pct=off_pct)
    found = judged(log, profile, initial_soc_pct=60)
    assert [one.before for one in found.checkpoints] == ["full", "full", "cut-off"]  # a top-up proves nothing
    rows = [round(one.time_s / STEP_S) for one in found.checkpoints]
    stranded_pct = np.array([0, 0, true_pct.min()])  # the cut-off counts as empty
    assert [one.true_soc_pct for one in found.checkpoints] == pytest.approx(true_pct[rows] - stranded_pct, abs=0.5)
    assert found.errors_pct[1] == pytest.approx(off_pct + stranded_pct, abs=0.5)
    assert "2 full charges and 1 cut-off" in found.verdict and found.verdict.endswith("wattleft was closer.")
    assert found.as_json()["bms_soc_mean_error"] == pytest.approx(abs(off_pct), abs=1)


def test_a_better_bms_wins():
    log, profile, _ = owners_log("fill")
    verdict = judged(log, profile, estimator="charge-counter", initial_soc_pct=50).verdict
    assert "the BMS was closer. The log has no cut-off" in verdict


@pytest.mark.parametrize("errors", [[(2, 2.8)], [(0, 9), (5, 0), (1, 2)]])
def test_a_small_or_a_chance_lead_names_no_winner(errors):
    checkpoints = tuple(Checkpoint("full", 0, 90, 90 + ours, 90 - theirs) for ours, theirs in errors)
    assert "too close to call" in Judgement(checkpoints).verdict


def test_the_moments_depend_on_neither_soc():
    log, profile, _ = owners_log(*DAYS)
    wild = replace(log, bms_soc_pct=np.resize([0.0, 100.0, 50.0], len(log.time_s)))
    assert moments(judged(wild, profile, initial_soc_pct=5)) == moments(judged(log, profile)) != []


def test_a_packs_voltage_and_cells_in_parallel_give_the_same_moments():
    log, profile, _ = owners_log(*DAYS)
    pack = replace(log, cell_v=log.cell_v.sum(axis=1, keepdims=True), current_a=2 * log.current_a)
    times_s = [
        [one.time_s for one in found.checkpoints]
        for found in (judged(log, profile), judged(pack, profile, series=4, parallel=2))
    ]
    assert times_s[1] == pytest.approx(times_s[0], abs=2 * STEP_S)


def test_a_log_that_shows_no_truth_says_so():
    log, profile, _ = owners_log(25, -60, 30)
    log.bms_soc_pct[100:200], log.cell_v[400], log.cell_v[250, 0] = 100, 0, 2.5  # a claim, a dropout and a sag
    found = judged(log, profile)
    assert "no full charge and no cut-off" in found.verdict
    assert found.as_json() == {"soc_mean_error": None, "bms_soc_mean_error": None, "checkpoints": []}
    assert "no current" in judged(replace(log, current_a=0 * log.current_a), profile, voltage_only=True).verdict
    assert judged(replace(log, bms_soc_pct=None), profile) is None


def test_an_approach_with_a_hole_in_it_is_not_judged():
    log, profile, true_pct = owners_log("fill")
    late = np.argmax(true_pct > 95)
    assert len(judged(log, profile).checkpoints) == 1
    assert not judged(replace(log, time_s=log.time_s + 2000 * (log.time_s > log.time_s[late])), profile).checkpoints
    log.bms_soc_pct[50:late] = np.nan
    assert not judged(log, profile).checkpoints


def test_a_drive_with_peaks_is_judged_once_before_its_cut_off():
    log = read_recording(RECORDING, None, None)
    (one,) = judged(replace(log, bms_soc_pct=np.full(len(log.time_s), 50.0)), load_profile("lg_m50")).checkpoints
    drawn_ah = -np.sum((log.current_a[1:] * np.diff(log.time_s))[log.time_s[1:] > one.time_s]) / 3600
    assert one.before == "cut-off" and one.true_soc_pct == pytest.approx(10, abs=0.5)
    assert drawn_ah == pytest.approx(0.1 * load_profile("lg_m50").capacity_ah, rel=0.05)

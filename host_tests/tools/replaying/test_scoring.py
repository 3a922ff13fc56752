"""Each figure, on made-up rows whose answer is known."""

from dataclasses import replace

import numpy as np
import pytest

from wattleft_tools.profile import load_profile
from wattleft_tools.recordings import Recording
from wattleft_tools.replaying import Replay, Setup, find_truth, score
from wattleft_tools.replaying.columns import COLUMNS
from wattleft_tools.replaying.power_limits import judge_power
from wattleft_tools.replaying.readings import Pack
from wattleft_tools.replaying.stepper import BLANK

CELL = load_profile("lg_m50").model_copy(update={"capacity_ah": 5, "v_min": 2.5, "v_max": 4.2})
TOP_UP = (10, 60, 4.2, 0.1)


def recorded(*legs):
    """Each leg is a number of rows, their step in s, their voltage and their current."""
    steps_s, volts, amps = np.repeat([leg[1:] for leg in legs], [leg[0] for leg in legs], axis=0).T
    return Recording("made up", np.cumsum(steps_s), volts[:, None], amps, np.full(len(amps), 25.0))


def said(recording, **columns):
    counts = {name: np.full(len(recording.time_s), BLANK) for name in COLUMNS}
    for name, values in ({"faults": 0} | columns).items():
        counts[name] = np.broadcast_to(np.rint(values * COLUMNS[name].per_unit), recording.time_s.shape)
    return Replay(recording, CELL, Setup(), Pack(1), "", counts, {}, 0)


def discharge(minutes):
    """At 5 A, it gives 0.3 Wh a minute."""
    return (1, 60, 4.19, 0), (minutes - 1, 60, 3.6, -5), (1, 60 * 3.6 / 2.5, 2.5, -5), (5, 60, 3.3, 0)


@pytest.mark.parametrize("soc", [None, 100])
def test_a_life_has_a_maximum_energy_for_each_discharge_from_full_to_the_cut_off(soc):
    life = recorded(
        *(TOP_UP, *discharge(60), (1, 2, 3.0, -9)),  # the cycler's test pulse
        *((50, 60, 4.0, 5), TOP_UP, *discharge(50)),  # after a charge that the count falls short of
        *((40, 60, 4.0, 5), *discharge(40)),  # not from full
        *((1, 9000, 4.19, 0), *discharge(45)),  # after a charge that was not logged
        *((45, 60, 4.0, 5), TOP_UP, (30, 60, 3.6, -5)),  # not to the cut-off
    )
    truth = find_truth(life, CELL, soc=soc)
    assert [one.energy_wh for one in truth.full_discharges] == pytest.approx([18, 15, 13.5], abs=0.01)
    figures = score(said(life, energy_max_wh=15), truth)
    errors = np.array([15 / 18 - 1, 0, 15 / 13.5 - 1]) * 100
    assert figures == pytest.approx({"maximum_rmse": np.sqrt(np.mean(errors**2)), "maximum_max": 100 / 6}, abs=0.05)


def test_the_bound_and_the_sure_energy_are_scored_both_ways():
    run = recorded(*discharge(60))
    truth = find_truth(run, CELL)
    truth = replace(truth, scored=(np.arange(len(run.time_s)) >= 10) & (np.arange(len(run.time_s)) < 50))
    is_wrong = np.arange(len(run.time_s)) % 4 == 0
    sure_wh = np.nan_to_num(truth.columns["energy_usable_wh"]) + np.where(is_wrong, 0.18, -0.72)
    soc_pct = truth.columns["soc_pct"] - np.where(is_wrong, 3, 1)
    figures = score(said(run, soc_pct=soc_pct, soc_bound_pct=2, energy_sure_wh=sure_wh), truth)
    expected = {"outside_bound_pct": 25, "bound_median": 2, "overpromised_pct": 25, "held_back": 3}
    assert {name: figures[name] for name in expected} == pytest.approx(expected, abs=0.01)


REST = (20, 1, 3.6, 0)


@pytest.mark.parametrize(("way", "sign", "end_v"), [("discharge", -1, 2.5), ("charge", 1, 4.2)])
def test_a_limit_is_unsafe_if_a_current_within_it_reaches_the_voltage_limit(way, sign, end_v):
    pulses = recorded(
        *(leg for amps in (8, 12) for leg in (REST, (4, 1, 3.5, sign * amps), (3, 1, end_v, sign * amps)))
    )
    found = [judge_power(said(pulses, **{f"{way}_limit_a": amps})) for amps in (7, 10, 13)]
    assert found == [{f"{way}_unsafe_pct": share} for share in (0, 50, 100)]


def test_a_limit_holds_for_its_own_time_and_no_longer():
    load = recorded(REST, (30, 1, 3.0, -8), (1, 1, 2.5, -8))
    for warned_s, peak_a, unsafe_pct in (11, 7, 0), (9, 7, 100), (11, 9, 100):
        limit_a = np.where(load.time_s >= load.time_s[-1] - warned_s, 7, 9)
        found = judge_power(said(load, discharge_limit_a=limit_a, discharge_peak_a=peak_a))
        assert found["discharge_unsafe_pct"] == unsafe_pct


def test_a_limit_is_timid_if_the_cell_bears_more_with_ease():
    easy = [leg for amps in (4, 8, 11, 16) for leg in (REST, (10, 1, 3.4, -amps))]
    brief, strained = (9, 1, 3.4, -30), (10, 1, 2.6, -30)
    assert judge_power(said(recorded(*easy, REST, brief, REST, strained), discharge_limit_a=10)) == {
        "discharge_timid_pct": 25
    }


def test_what_the_recording_does_not_show_is_no_figure():
    slow = recorded(REST, (3, 60, 2.6, -8), (1, 60, 2.5, -8))  # the last limit had lapsed
    assert judge_power(said(slow, discharge_limit_a=99, charge_limit_a=99)) == {}
    glitch = recorded(REST, (2, 1, 3.5, -8), (1, 1, 0, -8), REST)
    assert judge_power(said(glitch, discharge_limit_a=99, faults=glitch.cell_v[:, 0] == 0)) == {}


def test_the_weakest_cell_of_a_pack_decides():
    one = recorded(REST, (3, 1, 2.5, -8))
    pack = replace(one, cell_v=np.column_stack([one.cell_v, one.cell_v + 0.5]))
    assert judge_power(said(pack, discharge_limit_a=9)) == {"discharge_unsafe_pct": 100}

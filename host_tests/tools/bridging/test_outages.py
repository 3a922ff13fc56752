"""Readings that stop, time away, the state file, and a month's memory."""

import gc
import sys
from itertools import islice

import pytest

from support.bridging import Desk, check_after_a_restart, metered_wh, replayed
from support.command import run
from support.integrations import Batmon, EspHome, home
from wattleft_tools.bridging import saved
from wattleft_tools.profile import load_profile

ROWS = list(home(60, 5))


@pytest.mark.parametrize("how", ["nan", "will", "silence", "no cells", "impossible"])
def test_it_is_unavailable_when_readings_stop_and_comes_back(how):
    desk, side = Desk(), EspHome("jk")
    assert desk.follow(ROWS[:10], side)
    if how in ("nan", "will"):
        desk.hear(side.lose_bms(ROWS[10]) if how == "nan" else side.die(), ROWS[10].at_s)
    for row in ROWS[10:17] if how not in ("nan", "will") else ():
        messages = side.publish(row._replace(amps=1e6) if how == "impossible" else row)
        lost = {"silence": "/", "no cells": "cell_voltage_7"}.get(how, "nothing")
        desk.hear([one for one in messages if lost not in one[0]], row.at_s)
    desk.wait(2)
    assert desk.state() is None and "so it is unavailable" in desk.text
    assert desk.follow(ROWS[17:20], side)["current_a"] == ROWS[19].amps and "are back" in desk.text


def test_a_slow_bms_stays_available_between_its_readings():
    desk, side = Desk(), EspHome("daly")
    for k, row in enumerate(home(6, 60)):
        desk.follow([row], side, connects=not k)
        desk.wait(55)
        assert desk.state()
    desk.wait(130)
    assert desk.state() is None


def test_a_dalys_reading_in_parts_is_one_reading():
    rows, desk, side = list(home(40, 30)), Desk(), EspHome("daly")
    desk.hear(side.connect(rows[0]), rows[0].at_s - 1)
    for row in rows:
        messages = list(side.publish(row))
        desk.hear(messages[:3], row.at_s)
        desk.wait(0.8)
        desk.hear(messages[3:])
        desk.wait(3)
    assert desk.state()["soc_pct"] == replayed(rows)["soc_pct"]


def test_the_bound_allows_for_the_time_away_and_for_a_clock_that_went_back(tmp_path):
    rows, desk = list(home(62, 30, rates_c=(0, *[-0.1] * 61), rows_each=1, is_full=True)), Desk(sign=1)
    before, bounds = desk.follow(rows[:60], Batmon()), []
    saved.save(tmp_path / "state.json", desk.bank.saved)
    for away_s in (-20, 1200, -86_400):
        later = [row._replace(at_s=row.at_s + away_s) for row in rows[60:]]
        state = Desk(saved.load(tmp_path / "state.json"), sign=1).follow(later, Batmon())
        bounds.append(state["soc_bound_pct"])
        assert 0 < state["discharged_wh"] - before["discharged_wh"] < 20 and state["cycles"] >= before["cycles"] > 0
    assert bounds[0] < before["soc_bound_pct"] + 0.5 < 8 and min(bounds[1:]) > before["soc_bound_pct"] + 8


def test_the_dead_band_is_allowed_for_as_in_a_replay():
    rows = list(home(150, 240, rates_c=(0, -0.3, -0.3, -0.3, *[-0.002] * 146), rows_each=1, is_full=True))
    bounds = [Desk(sign=1, dead_band_a=amps).follow(rows, Batmon())["soc_bound_pct"] for amps in (0, 1)]
    assert bounds[1] > bounds[0] + 1 and bounds[1] == pytest.approx(replayed(rows)["soc_bound_pct"], abs=0.02)


@pytest.mark.parametrize("cut", [10, 14, 20, 26, 40])
def test_a_restart_under_load_near_the_top_keeps_the_soc(cut, tmp_path):
    """The first voltage after it seems to contradict the SOC."""
    rows, desk = list(home(60, 5, rates_c=(-0.002, -0.3, -0.1, -0.4), is_full=True)), Desk()
    desk.follow(rows[:cut], EspHome("jk"))
    saved.save(tmp_path / "state.json", desk.bank.saved)
    check_after_a_restart(Desk(saved.load(tmp_path / "state.json")).follow(rows[cut:], EspHome("jk")), rows)


def test_another_profile_starts_the_gauge_afresh_and_keeps_the_totals():
    (desk := Desk()).follow(ROWS[:40], Batmon())
    again = Desk(desk.bank.saved, profile=load_profile("a123_26650"), parallel=112)
    state = again.follow(ROWS[40:], Batmon())
    assert "starts afresh" in again.text and state["discharged_wh"] == pytest.approx(metered_wh(ROWS)[1], abs=0.01)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,voltage\n", "is not a bridge's state"),
        ('{"format": 1}', "is not a bridge's state"),
        ('{"bridge_format": 2}', "Upgrade it"),
        ('{"bridge_format": 1, "packs": {"a": {"series": 16, "sign": 5}}}', "is damaged"),
    ],
)
def test_a_state_file_that_cannot_be_used_is_refused_and_kept(text, cause, tmp_path):
    (path := tmp_path / "state.json").write_text(text)
    done = run("bridge", "--mqtt", "127.0.0.1:1", "--cell", "a123_26650", "--state", path, status=2)
    assert cause in done.err and path.read_text() == text


def test_no_name_leads_the_state_file_out_of_its_folder_or_onto_anothers():
    paths = [saved.usual_path(name) for name in ("Battery", "../../x", "C:\\x", "電" * 40, "電" * 39 + "池")]
    assert len({path.parent for path in paths}) == 1 and len(set(paths)) == 5
    assert max(len(path.name) for path in paths) < 200


def _blocks_after(desk, rows, side):
    """With each reading comes a stranger: a plug, a cell or a whole BMS, with topics of its own."""
    for row in rows:
        stranger, k = EspHome("daly", f"node-{row.at_s}"), row.at_s // 300
        news = [stranger.announce(f"Cell {k % 3} Voltage", "V"), (f"{row.at_s}/soc/current", "1", False)]
        news += [stranger.announce("Current", "A", topic=f"own/{row.at_s}"), (f"{row.at_s}/status", "online", False)]
        desk.hear([*side.publish(row), *news, (f"b{row.at_s}/cell_voltages/1", "3.3", False)], row.at_s)
        assert k % 12 < 11 or desk.state()  # once an hour
    desk.said.clear()
    gc.collect()
    return sys.getallocatedblocks()


@pytest.mark.long
def test_memory_is_flat_over_a_month_in_which_topics_keep_appearing():
    rates_c = (-0.03, -0.002, 0.06, -0.028)
    rows, desk, side = home(30 * 288, 300, rates_c=rates_c, rows_each=72), Desk(), Batmon()
    blocks = [_blocks_after(desk, islice(rows, 5 * 288), side) for _ in range(6)]
    assert desk.state()["soc_pct"] and list(desk.bank.followers) == ["battery1"]
    assert max(blocks[1:]) - blocks[1] < 500, blocks

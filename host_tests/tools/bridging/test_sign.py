"""The current's sign: settled by the readings, and never claimed before."""

import numpy as np
import pytest

from support.bridging import Desk, metered_wh, replayed
from support.integrations import Batmon, EspHome, home

ROWS = list(home(60, 5))


def test_a_steady_current_is_in_doubt_until_the_bmss_own_soc_has_moved():
    rows, desk, side = list(home(80, 30, rates_c=(-0.1,))), Desk(), Batmon(sign=-1)
    state, right = desk.follow(rows[:20], side), replayed(rows[:20])
    assert "sign is not settled" in state["doubts"] and state["problem"] == "ON"
    assert state["soc_bound_pct"] >= abs(state["soc_pct"] - right["soc_pct"]) + right["soc_bound_pct"] - 1e-6
    assert state["energy_sure_wh"] <= right["energy_sure_wh"]
    assert (state["charged_wh"], state["discharged_wh"], state["time_to_full_min"]) == (0, 0, None)
    state = (desk := Desk(desk.bank.saved)).follow(rows[20:] + list(home(120, 30, rates_c=(-0.1,)))[80:], side)
    assert "a positive current is discharging" in desk.text and state["doubts"] == "none"
    assert state["charged_wh"] == 0 and state["discharged_wh"] > 1400 and state["current_a"] < 0


def test_a_pack_at_rest_raises_no_doubt():
    assert Desk().follow(list(home(9, 5, rates_c=(0,))), Batmon())["doubts"] == "none"


@pytest.mark.parametrize("lag", [-1, 1])
@pytest.mark.parametrize("rows_each", [1, 2, 3])
def test_voltages_that_come_a_reading_early_or_late_never_settle_the_wrong_sign(lag, rows_each):
    for rates_c in ((-0.3, -0.05), tuple(np.random.default_rng(rows_each).uniform(-0.4, 0.4, 40))):
        rows, desk = list(home(40, 5, rates_c=rates_c, rows_each=rows_each, series=4)), Desk()
        rows = [row._replace(cell_v=rows[k + lag].cell_v) for k, row in enumerate(rows[1:-1], 1)]
        desk.follow(rows, Batmon())
        assert "discharging" not in desk.text


def test_the_option_is_taken_at_once_and_doubted_if_the_readings_contradict_it():
    state = Desk(sign=-1).follow(ROWS[:5], Batmon(sign=-1))
    assert (state["doubts"], state["current_a"]) == ("none", ROWS[4].amps)
    assert state["discharged_wh"] == pytest.approx(metered_wh(ROWS[:5])[1], abs=0.01)
    state = Desk(sign=1).follow(ROWS[:6], EspHome("jk", sign=-1))
    assert "the current's sign" in state["doubts"] and (state["soc_bound_pct"], state["energy_sure_wh"]) == (100, 0)


def test_it_follows_when_batmons_option_is_changed():
    rows, desk, side = list(home(240, 5)), Desk(), Batmon()
    desk.follow(rows[:60], side)
    side.sign = -1
    for row in rows[60:]:
        state = desk.follow([row], side)
        assert abs(state["soc_pct"] - row.soc_pct) <= state["soc_bound_pct"]
    assert (state["current_a"], state["doubts"]) == (rows[-1].amps, "none")

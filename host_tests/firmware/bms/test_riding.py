"""The whole firmware on an emulated JBD or JK BMS, which has the switches."""

import numpy as np
import pytest

from support.lab import RIDDEN, Lab
from support.rig import LFP, NCA
from wattleft.bms import states
from wattleft.links.status import Status

pytestmark = pytest.mark.parametrize("monitor", RIDDEN.values(), ids=RIDDEN)


def riding(folder, monitor, name=NCA, amps=-10, **options):
    return Lab(folder, name, lambda seconds: amps, monitor=monitor, arch="xtensawin", **options)


def test_the_inverter_is_stopped_while_the_bms_is_silent_and_the_bound_allows_for_the_gap(tmp_path, monitor):
    lab = riding(tmp_path, monitor, LFP, soc=1, habits={"obeys_current": False})
    lab.world.demand_a = lambda seconds: -40 if 60 < seconds < 140 else -2
    lab.at(50, unplugged=True)
    lab.at(150, unplugged=False)
    last = lab.run(175)
    sent = lab.sent()
    assert not sent.discharge_a[(sent.seconds > 68) & (sent.seconds < 150)].any()
    assert sent.discharge_a[(sent.seconds > 10) & (sent.seconds < 60)].all() and sent.discharge_a[-1]
    assert sum("does not reply" in message for message in lab.messages) == 1
    error_bp, before = last.soc_bp - 10_000 * lab.pack.soc.mean(), lab.samples[4 * 49]
    assert before.soc_bound_bp < abs(error_bp) < min(last.soc_bound_bp, 1000)
    assert len(lab.samples) == pytest.approx(4 * 175, abs=1) and not lab.chip.writes


def test_a_switch_that_the_bms_opens_stops_the_inverter_that_way_only(tmp_path, monitor):
    lab = riding(tmp_path, monitor, amps=10)
    lab.at(20, on=lab.chip, charge_enabled=False)
    lab.at(30, on=lab.chip, charge_enabled=True)
    lab.run(45)
    sent = lab.sent(10)
    assert not sent.charge_a[(sent.seconds > 24) & (sent.seconds < 30)].any() and sent.charge_a[-1]
    assert sent.discharge_a.all() and not sent.alarms.any()
    assert lab.states_seen()[-3:] == [states.RUNNING, states.ONE_WAY, states.RUNNING]


@pytest.mark.parametrize("cause", ["silence", "its own switch", "frost"])
def test_a_charge_that_must_stop_lowers_the_voltage_limit_to_about_the_packs(tmp_path, monitor, cause):
    lab = riding(tmp_path, monitor, LFP, amps=3)
    on, change = {
        "silence": (lab.bench, {"unplugged": True}),
        "its own switch": (lab.chip, {"charge_enabled": False}),
        "frost": (lab.pack, {"ambient_c": -3, "temperature_c": -3}),
    }[cause]
    lab.at(10, on=on, **change)
    lab.run(35)
    sent = lab.sent(8)
    assert sent.volts[0] > 14 and sent.charge_a[-1] == 0 and 0 < sent.volts[-1] - lab.pack.cell_v.sum() < 0.2


def test_loads_that_ignore_the_limits_latch_nothing(tmp_path, monitor):
    lab = riding(tmp_path, monitor, soc=0.9, settings={"discharge_ma": 10_000}, habits={"obeys_current": False})
    lab.world.demand_a = lambda seconds: -40 if seconds < 120 and seconds % 30 < 3 else -1
    lab.run(190)
    assert sum("short circuit" in message for message in lab.messages) >= 3
    assert states.LATCHED not in lab.states_seen() and lab.state.state == states.RUNNING


def test_a_charge_ends_below_the_bms_s_own_cut_off(tmp_path, monitor):
    lab = riding(tmp_path, monitor, LFP, amps=20, soc=np.array([0.95, 0.96, 0.97, 0.95]), habits={"lag_s": 10})
    lab.chip.over_mv = lab.settings.v_max_mv + 20  # test_home_bank.py has narrower ones
    lab.run(600)
    trace = lab.trace(5)
    assert trace.charge_closed.all() and lab.pack.soc.max() > 0.99 and trace.amps[-1] < 2
    assert not any(state.causes for seconds, state in lab.states if seconds > 5)


def test_the_board_sleeps_on_an_empty_pack_and_wakes_for_a_charger(tmp_path, monitor):
    lab = riding(tmp_path, monitor, soc=0.005, settings={"shutdown_s": 20}, habits={"obeys_current": False})
    lab.chip.under_mv = lab.settings.v_min_mv + 300
    lab.world.demand_a = lambda seconds: -20 if seconds < 200 else 5
    lab.run(300)
    assert any(state.state == states.SHUT_DOWN and state.causes & Status.UNDER_VOLTAGE for _, state in lab.states)
    assert len(lab.samples) < 4 * 200 and lab.state.state == states.RUNNING

"""A vehicle's key, and the sleep of a parked board."""

import numpy as np
import pytest

from support.lab import FITTED, KEY_PIN, RIDDEN, Lab
from support.rig import NCA
from wattleft.bms import states
from wattleft.links.key import KeySwitch
from wattleft.links.status import Status

DEAF = {"obeys_current": False, "obeys_voltage": False}
SOON = {"awake_s": 5, "sleep_s": 20}


def parked(folder, demand_a=lambda seconds: -10, key=SOON, **options):
    """`awake` goes beside the history."""
    lab = Lab(folder, NCA, demand_a, key=key, **{"habits": DEAF} | options)
    lab.awake = []
    lab.world.watchers.insert(0, lambda: lab.awake.append(lab.bench.awake))
    return lab


def awake_share(lab, since_s):
    seconds = lab.trace().seconds
    return np.average(lab.awake, weights=np.diff(seconds, prepend=0) * (seconds > since_s))


@pytest.mark.parametrize("period_ms", [250, 1000])
@pytest.mark.parametrize("monitor", ["bq76952", "ina228"])
def test_the_pack_gives_nothing_until_the_key_is_on_and_a_bounce_does_not_cut_it(tmp_path, monitor, period_ms):
    lab = parked(tmp_path, monitor=monitor, settings={"period_ms": period_ms})
    for seconds, is_on in ((15, True), (24.1, False), (24.8, True), (30, False)):
        lab.turn_key(seconds, is_on)
    lab.run(35)
    assert not lab.trace(0, 15).discharge_closed.any() and lab.trace(20, 30).discharge_closed.all()
    assert not lab.trace(32.5).amps.any()
    assert lab.states_seen()[-2:] == [states.RUNNING, states.PARKED]
    assert not any(state.causes for _, state in lab.states) and not lab.sent(33).discharge_a.any()


@pytest.mark.parametrize("monitor", FITTED)
def test_a_parked_board_sleeps_with_both_switches_open_and_keeps_its_soc(tmp_path, monitor):
    lab = parked(tmp_path, key={}, monitor=monitor, soc=0.7, ambient_c=-3)
    lab.bench.offset_ma = 90
    last = lab.run(1200)
    trace, asleep = lab.trace(), ~np.array(lab.awake)
    assert awake_share(lab, 120) < 0.07 and not (trace.charge_closed + trace.discharge_closed)[asleep].any()
    assert abs(last.soc_bp - lab.samples[20].soc_bp) < 50 and last.soc_bound_bp <= lab.samples[20].soc_bound_bp
    assert lab.state.causes == Status.CHARGE_COLD and sum("wattleft:" in line for line in lab.messages) == 1


@pytest.mark.parametrize("monitor", ["bq76952", "ina228"])
def test_a_charger_is_found_and_keeps_the_board_awake_until_it_is_gone(tmp_path, monitor):
    lab = parked(tmp_path, lambda seconds: 4 if 12 < seconds < 70 else -10, monitor=monitor)
    lab.run(110)
    assert (lab.trace(35, 69).amps == 4).all() and lab.longest_s(lab.trace().diode_a > 0) <= 1
    assert not lab.trace(71).amps.any() and awake_share(lab, 80) < 0.3
    assert not any(state.causes for _, state in lab.states)


@pytest.mark.parametrize("fault", ["charge_fet_shorted", "discharge_fet_shorted"])
def test_a_board_stays_awake_to_count_what_a_failed_switch_lets_through(tmp_path, fault):
    lab = parked(tmp_path, lambda seconds: (4 if fault[0] == "c" else -10) * (seconds > 12))
    lab.at(10, on=lab.path, **{fault: True})
    lab.run(70)
    assert awake_share(lab, 35) == 1 and (lab.state.state == states.LATCHED or fault[0] == "c")


def test_an_empty_parked_pack_offers_no_voltage_and_shuts_down(tmp_path):
    lab = parked(tmp_path, lambda seconds: -40 * (seconds < 60), soc=0.003, settings={"shutdown_s": 100})
    lab.turn_key(0, True)
    lab.turn_key(25, False)
    lab.run(150)
    assert any(state.causes & Status.UNDER_VOLTAGE for seconds, state in lab.states if seconds < 25)
    assert not lab.trace(25).discharge_closed.any() and lab.state.state == states.SHUT_DOWN


def test_with_another_makers_switches_the_key_only_zeroes_the_limit(tmp_path):
    lab = parked(tmp_path, lambda seconds: 0, monitor=RIDDEN["jk"], arch="xtensawin")
    lab.run(40)
    assert awake_share(lab, 0) == 1 and not lab.sent().discharge_a.any() and lab.state.state == states.PARKED


def test_a_trip_that_ends_just_before_a_sleep_closes_no_switch_in_it(tmp_path):
    def run(warm_s):
        lab = parked(tmp_path / str(warm_s), key={"awake_s": 18, "sleep_s": 5}, settings={"period_ms": 100})
        lab.bench.warmer_dc = {"TS1": -270}
        lab.at(warm_s, warmer_dc={})
        lab.run(24)
        return lab.trace(), ~np.array(lab.awake)

    trace, _ = run(5)
    closed_s = trace.seconds[trace.charge_closed > 0]
    for late_s in (-0.1, 0, 0.1, 0.2):  # the order to close comes in the last passes before that sleep
        trace, asleep = run(5 + closed_s[-1] - closed_s[0] + late_s)
        assert asleep.any() and not trace.charge_closed[asleep].any()


def test_a_key_turned_off_in_a_charge_waits_for_its_end(tmp_path):
    lab = parked(tmp_path, lambda seconds: 25 if seconds < 20 else -10)
    lab.turn_key(0, True)
    lab.turn_key(10, False)
    lab.run(25)
    assert not lab.trace(8).diode_a.any() and not lab.trace(21).amps.any()


def test_a_board_can_be_told_never_to_sleep(tmp_path):
    lab = parked(tmp_path, key={"awake_s": 3, "sleep_s": 0})
    lab.run(20)
    assert awake_share(lab, 0) == 1 and lab.trace(6).charge_closed.all()


@pytest.mark.parametrize("times", [{"awake_s": 0}, {"sleep_s": 601}, {"sleep_s": 1.5}])
def test_times_out_of_range_are_refused(times):
    with pytest.raises(ValueError, match=next(iter(times))):
        KeySwitch(KEY_PIN, **times)

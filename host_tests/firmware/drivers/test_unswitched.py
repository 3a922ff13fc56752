"""A board with no switches goes on gauging through all that would cut another off."""

import pytest

from support.aircraft import MONITORS, aircraft
from support.rig import NCA
from wattleft.links.status import Status
from wattleft_tools.boards.building.firmware import checked
from wattleft_tools.errors import UserError
from wattleft_tools.profile import load_profile
from wattleft_tools.simulation.host import find_board

both_monitors = pytest.mark.parametrize("monitor", MONITORS)


def causes_seen(lab):
    seen = 0
    for _, state in lab.states:
        seen |= state.causes
    return seen


def assert_it_only_watched(lab):
    assert all(sample.measured for sample in lab.samples)
    assert not {5, 6} & set(lab.states_seen())  # latched, and shut down
    assert not causes_seen(lab) & (Status.SWITCH_FAILED | Status.PRECHARGE)
    assert abs(lab.samples[-1].soc_bp / 100 - 100 * lab.pack.soc.min()) < lab.samples[-1].soc_bound_bp / 100
    if hasattr(lab.chip, "guard"):
        assert not (lab.trace().charge_closed.any() or lab.trace().discharge_closed.any())


@both_monitors
def test_it_starts_under_load_and_again_after_a_reset_in_flight(tmp_path, monitor):
    lab = aircraft(tmp_path, lambda seconds: -50, monitor, soc=0.8)
    before = lab.run(15)
    after = lab.run(10)
    assert_it_only_watched(lab)
    assert not causes_seen(lab)
    assert all(abs(sample.current_ma + 50_000) < 200 for sample in lab.samples[2:])
    assert 20 < before.soc_bp - after.soc_bp < 150  # 10 s of this load are 48
    assert all(status.health == status.mode == 0 for status in lab.heard.of("NodeStatus"))
    assert lab.longest_s([not lab.heard.of("BatteryInfo", row.seconds - 1, row.seconds) for row in lab.history]) < 4


def test_a_first_reading_under_a_heavy_load_is_not_passed_off_as_the_charge(tmp_path):
    lab = aircraft(tmp_path, lambda seconds: -58, soc=0.15)
    assert lab.run(5).soc_bound_bp > 6000
    assert {info.state_of_charge_pct for info in lab.heard.of("BatteryInfo")} == {127}
    assert "charge unknown" in lab.pilot.last_heard() and lab.pilot.battery.amps == 58


@pytest.mark.parametrize("soc", [0.06, 0.6])
def test_the_avionics_load_does_not_hide_the_charge(tmp_path, soc):
    lab = aircraft(tmp_path, lambda seconds: -2, soc=soc)
    lab.run(5)
    assert lab.pilot.battery.soc_pct == pytest.approx(100 * soc, abs=3) and not lab.pilot.warnings


def overheat(lab):
    lab.at(3, warmer_dc={"TS1": 700, "HDQ": 700})


@both_monitors
@pytest.mark.parametrize(
    ("amps", "upset", "cause"),
    [
        (-80, None, Status.DISCHARGE_CURRENT),
        (-200, None, Status.SHORT_CIRCUIT),
        (-50, overheat, Status.DISCHARGE_HOT),
        (-50, lambda lab: lab.at(3, stuck_dc={"TS1": -900}), Status.SENSOR),
        (-50, lambda lab: lab.at(3, stuck_dc={"HDQ": 2500}), Status.SENSOR),
        (-50, lambda lab: lab.bench.stuck_dc.update(TS1=-900, HDQ=-900), Status.SENSOR),
    ],
    ids=["over-current", "short circuit", "95 C", "open thermistor", "shorted thermistor", "none from the start"],
)
def test_a_trip_is_a_warning_and_the_count_goes_on(tmp_path, monitor, amps, upset, cause):
    lab = aircraft(tmp_path, lambda seconds: amps if seconds > 4 else 0, monitor, soc=0.9)
    if upset:
        upset(lab)
    lab.run(15)
    assert_it_only_watched(lab)
    assert lab.state.causes & cause
    assert cause != Status.SENSOR or lab.state.causes == cause  # a lost thermistor is neither heat nor cold
    assert (lab.samples[-25].soc_bp - lab.samples[-1].soc_bp) * 29 * 3600 / 60_000 == pytest.approx(-amps, rel=0.25)
    assert lab.heard.of("NodeStatus")[-1].health == 1 and lab.pilot.warnings
    assert lab.pilot.battery.seconds > 14.5 and lab.pilot.battery.amps == pytest.approx(-amps, abs=0.3)


@both_monitors
@pytest.mark.parametrize("take_off_s", [-1, 5])
def test_an_empty_pack_is_told_as_empty_and_never_left_for_a_sleep(tmp_path, monitor, take_off_s):
    def demand_a(seconds):
        return -40 if 0 < seconds - take_off_s < 23 else -1

    lab = aircraft(tmp_path, demand_a, monitor, settings={"shutdown_s": 1}, soc=0.035)
    lab.run(40)
    assert_it_only_watched(lab)
    assert lab.samples[-1].uptime_s >= 35
    assert {info.state_of_charge_pct for info in lab.heard.of("BatteryInfo", 20, 30)} == {0}
    assert "Battery: cell under-voltage" in lab.pilot.warnings
    assert not lab.pilot.may_arm(40)


def test_short_circuits_in_a_row_do_not_latch(tmp_path):
    lab = aircraft(tmp_path, lambda seconds: -200 if int(seconds) in (4, 17, 40) else -10, soc=0.9)
    lab.run(43)
    assert_it_only_watched(lab)
    assert sum("short circuit" in message for message in lab.messages) >= 3


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ('"series": 6', '"series": 6, "precharge_ms": 100', "cannot precharge"),
        ('("TS1", "HDQ?")))', '("TS1",)), object())', "a BQ76952 alone"),
        ("monitor = ", "from wattleft.drivers.jk import JK; Unswitched(JK(None)); monitor = ", "switches of its own"),
    ],
)
def test_what_it_cannot_wrap_is_refused(tmp_path, old, new, said):
    (tmp_path / "mine.py").write_text(find_board("esp32_aircraft").read_text().replace(old, new))
    with pytest.raises(UserError, match=said):
        checked(tmp_path / "mine.py", load_profile(NCA))

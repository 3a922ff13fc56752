"""Ways in which other battery firmware has failed its users. Those of the gauge alone are in test_in_service.py."""

import struct

import numpy as np
import pytest

from support.lab import Lab
from support.rig import LFP, NCA
from support.sweeps import long
from wattleft.links.status import Status
from wattleft_tools.simulation.bench import WatchdogReset

SLOW = {"period_ms": 1000}


def test_switches_start_open_and_close_only_on_good_readings(tmp_path):
    lab = Lab(tmp_path, NCA)
    last = lab.run(5)
    assert lab.closed_at(3) == (False, False)  # the chip takes 2 s to set up
    assert lab.closed_at(4.5) == (True, True)
    assert last.trips == 0 and not any(sample.trips for sample in lab.samples)


def test_a_switch_never_closes_on_a_pack_that_is_out_of_range_at_boot(tmp_path):
    lab = Lab(tmp_path, NCA, ambient_c=-2)
    assert lab.run(10).trips == Status.CHARGE_COLD
    assert not any(row[4] for row in lab.history)
    assert lab.chip.memory[0x9261] == 0xBC


def test_only_discharge_allowed_is_the_exact_fet_byte(tmp_path):
    lab, sent = Lab(tmp_path, NCA, ambient_c=50), []
    lab.at(9, lambda: sent.append(lab.chip.guard.host_off))
    lab.run(10)
    assert sent == [0b1100]  # CHG and PCHG forced off; DSG and PDSG left alone
    assert lab.closed_at(9) == (False, True)


@pytest.mark.long
def test_nothing_is_counted_while_the_switches_are_open(tmp_path):
    lab = Lab(tmp_path, LFP, ambient_c=62, settings=SLOW, soc=1)
    lab.bench.offset_ma = -500
    last = lab.run(1800)
    assert (last.charge_on, last.discharge_on, last.current_ma) == (False, False, -500)
    assert last.soc_bp == pytest.approx(lab.samples[0].soc_bp, abs=5) and last.cycles_centi == 0


@pytest.mark.parametrize("name", [NCA, LFP])
@pytest.mark.long
def test_a_reset_in_mid_discharge_keeps_the_soc_within_a_point(tmp_path, name):
    lab = Lab(tmp_path, name, lambda seconds: -25, settings=SLOW, soc=1)
    before = lab.run(1300)
    lab.samples.clear()
    lab.run(600)
    assert lab.samples[0].soc_bp == pytest.approx(before.soc_bp, abs=50)
    assert lab.samples[-1].soc_bp / 100 == pytest.approx(100 * lab.pack.soc[0], abs=1)
    assert lab.samples[-1].cycles_centi > before.cycles_centi > 10


def test_with_no_saved_state_no_made_up_zero_goes_to_the_inverter(tmp_path):
    lab, sent_pct = Lab(tmp_path, NCA, lambda seconds: -25, soc=0.6), []
    hear = lab.bench.can.listener
    lab.bench.can.listener = lambda id, data: (id == 0x355 and sent_pct.append(data[0]), hear(id, data))
    lab.bench.i2c_errno = 110
    lab.at(5, i2c_errno=0)
    lab.at(4.9, lambda: sent_pct.append("silent" if not sent_pct else "too early"))
    lab.run(30)
    assert sent_pct[0] == "silent" and len(sent_pct) > 20
    assert all(45 < pct < 65 for pct in sent_pct[1:])


def test_saved_state_outlives_a_better_profile_and_is_dropped_for_another_cell(tmp_path):
    lab = Lab(tmp_path, NCA, lambda seconds: -50, settings=SLOW)
    before = lab.run(200)
    lab.profile = lab.profile.model_copy(update={"capacity_ah": 3.1})
    after = lab.run(3)
    assert after.cycles_centi == before.cycles_centi > 0 and after.soc_bp == pytest.approx(before.soc_bp, abs=100)
    lab.profile = lab.profile.model_copy(update={"capacity_ah": 5})
    assert lab.run(3).cycles_centi == 0
    assert any("another cell profile" in message for message in lab.messages)


@pytest.mark.parametrize(("name", "soc"), [*long((NCA, [0.84, 0.84, 0.92, 0.84])), (LFP, [0.86, 0.86, 0.93, 0.86])])
def test_with_one_high_cell_and_a_lagging_inverter_the_charge_limit_tapers(tmp_path, name, soc):
    lab = Lab(tmp_path, name, lambda seconds: 30, settings={"period_ms": 500}, soc=soc)
    lab.world.habits.lag_s = 5
    lab.run(1500)
    trace = lab.trace(10)
    amps, highest_v, charging = trace.amps, trace.highest_v, trace.charge_closed
    assert lab.profile.v_max - 0.06 < highest_v.max() <= lab.profile.v_max
    assert charging.all()
    after_peak = amps[np.argmax(amps) :]
    assert after_peak[-1] < 0.25 * amps.max()
    assert (after_peak - np.minimum.accumulate(after_peak)).max() < 0.1 * amps.max()  # no square wave


@pytest.mark.parametrize(("amps", "soc", "fet"), [*long((-20, 0.1, 5)), (20, [0.9, 0.9, 0.99, 0.9], 4)])
def test_a_cell_that_relaxes_after_a_trip_does_not_make_the_switch_chatter(tmp_path, amps, soc, fet):
    lab = Lab(tmp_path, NCA, lambda seconds: amps if seconds < 1500 else -amps, settings=SLOW, soc=soc)
    lab.world.obeys = False
    lab.run(1800)
    trace = lab.trace(8)
    seconds, closed = trace.seconds, trace[fet]
    opened, closed_again = seconds[np.flatnonzero(np.diff(closed))]
    assert opened < 1000 and closed_again > 1500
    assert any("-voltage" in message for message in lab.messages)


def test_an_overload_is_retried_ever_more_slowly(tmp_path):
    lab = Lab(tmp_path, NCA, lambda seconds: -80, soc=0.9)
    lab.world.obeys = False
    lab.run(260)
    seconds, closed = np.array(lab.history)[:, [0, 5]].T
    closings = seconds[np.flatnonzero(np.diff(closed) > 0)]
    assert np.diff(closings) == pytest.approx([35, 65, 125], abs=2)  # each with its precharge, and 2 s of overload


def test_the_wrap_of_the_tick_counter_changes_nothing(tmp_path):
    runs = []
    for name, ticks_ms in (("plain", 0), ("wrapping", 2**30 - 20_000)):
        lab = Lab(tmp_path / name, NCA, lambda seconds: -80 if seconds > 10 else -20, ticks_ms)
        lab.world.obeys = False  # so that a release timer is pending at the wrap
        lab.run(60)
        runs.append(lab.samples)
    assert runs[0] == runs[1]
    assert any(sample.trips for sample in runs[0])


def test_a_late_pass_counts_its_charge_exactly_and_trips_nothing(tmp_path):
    lab = Lab(tmp_path, LFP, lambda seconds: -40, soc=1)
    sleep_ms, passes = lab.bench.sleep_ms, iter(range(10**6))
    lab.bench.sleep_ms = lambda ms: sleep_ms(ms + (480 if 30 < ms < 100 and next(passes) % 21 == 0 else 0))
    starts = []  # once under way, since `soc_bp` hides an estimate that starts a little over 100 %
    lab.at(15, lambda: starts.append((lab.samples[-1], lab.pack.soc[0])))
    last, [(first, first_soc)] = lab.run(135), starts
    assert np.diff([sample.clock_ms for sample in lab.samples]).max() >= 550
    counted_ah = (first.soc_bp - last.soc_bp) / 10_000 * last.capacity_mah / 1000
    assert counted_ah == pytest.approx((first_soc - lab.pack.soc[0]) * lab.pack.capacity_ah, abs=0.02)
    assert not any(sample.trips for sample in lab.samples)


@pytest.mark.parametrize("fault", ["timeout", "nack", "crc"])
def test_a_bus_that_fails_opens_the_switches_only_if_it_lasts_and_then_recovers(tmp_path, fault):
    lab = Lab(tmp_path, NCA, lambda seconds: -20)

    def failing(on):
        lab.chip.corrupt = on and fault == "crc"
        lab.bench.i2c_errno = {"timeout": 110, "nack": 19, "crc": 0}[fault] * on

    for seconds, on in ((10, True), (10.5, False), (20, True), (30, False)):
        lab.at(seconds, lambda on=on: failing(on))
    last = lab.run(45)
    assert [lab.closed_at(seconds) for seconds in (11, 19, 24, 29)] == [(True, True)] * 2 + [(False, False)] * 2
    unread = [sample for sample in lab.samples if 20_500 < sample.clock_ms < 29_500]
    assert not any(sample.measured for sample in unread) and len({sample.soc_bp for sample in unread}) == 1
    assert unread[-1].trips == Status.SENSOR and unread[-1].discharge_limit_ma == 0
    assert last.trips == 0 and last.current_ma == -20_000


def test_a_monitor_chip_that_resets_gets_its_protections_back(tmp_path):
    lab = Lab(tmp_path, NCA, lambda seconds: -20)
    lab.at(10, lab.chip.reset)
    assert lab.run(20).current_ma == -20_000
    assert lab.chip.memory[0x9261] == 0xBC


def test_the_chip_protects_the_pack_by_itself_when_the_firmware_hangs(tmp_path):
    lab = Lab(tmp_path, NCA, lambda seconds: -20)
    closed = []

    def hang():
        for _ in range(33):
            lab.bench.sleep_ms(100)
        closed.append(lab.chip.discharge_closed)
        lab.bench.sleep_ms(2000)

    lab.at(10, hang)
    with pytest.raises(WatchdogReset):
        lab.run(30)
    assert closed == [False]


def test_an_unhandled_error_opens_the_switches_and_is_in_the_log_at_the_next_boot(tmp_path):
    lab = Lab(tmp_path, NCA, lambda seconds: -20)
    lab.at(10, lambda: struct.pack("?"))
    with pytest.raises(struct.error):
        lab.run(30)
    assert lab.closed_at(9) == (True, True) and not (lab.chip.charge_closed or lab.chip.discharge_closed)
    lab.events.clear()
    lab.run(2)
    assert any("tripped earlier: internal error" in message for message in lab.messages)


def test_balancing_bleeds_the_high_cells_but_never_two_neighbours(tmp_path):
    lab, bled = Lab(tmp_path, NCA, settings=SLOW, soc=[0.95, 0.96, 0.9, 0.95]), set()
    lab.world.watchers.append(lambda: bled.add(lab.chip.bleeding))
    before = lab.pack.soc.copy()
    lab.run(600)
    assert bled == {0, 0x8002}  # the last cell is on the 16th input
    assert (before - lab.pack.soc > 1e-4).tolist() == [False, True, False, True]

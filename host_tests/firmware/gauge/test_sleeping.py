"""Sleeps, restarts and standby loads: charge that the gauge did not see, or could take for an offset."""

from array import array

import numpy as np
import pytest

from support.integrations import home
from support.native import Diary, FastGauge, discharge, held_pct, recorded, rows_of
from support.rig import LFP, NCA, Rig, fitted, results
from wattleft import Gauge
from wattleft_tools.export import cell_module
from wattleft_tools.fitting import Ratings, fit_cell
from wattleft_tools.profile import load_profile
from wattleft_tools.simulation.pack import VirtualPack

HOUR_MS = 3_600_000


@pytest.mark.parametrize("recording", [f"{NCA}/ocv_c20_25C", f"{LFP}/ocv_c30_discharge_15C"])
@pytest.mark.parametrize("every_min", [10, 60])
def test_a_device_that_restarts_at_every_wake_follows_as_one_that_stays_awake(data, recording, every_min):
    profile = load_profile(recording.partition("/")[0])
    rows, true_pct = discharge(data, recording, profile.capacity_ah)
    clock_ms = np.cumsum(rows[:, 2])
    wakes = np.unique(clock_ms // (60_000 * every_min), return_index=True)[1]
    rows = rows[wakes]
    rows[:, 2] = np.diff(clock_ms[wakes], prepend=0)
    cell, saved, found = cell_module(profile), None, []
    for current_ma, temperature_dc, dt_ms, mv in np.rint(rows).astype(int).tolist():
        gauge = Gauge(cell)
        if saved:
            gauge.restore(saved)
        gauge.step(array("i", [mv]), current_ma, temperature_dc, dt_ms)
        saved = gauge.save()
        found.append((gauge.soc_bp, gauge.soc_bound_bp, gauge.display_bp))
    soc_pct, bound_pct, display_pct = np.transpose(found) / 100
    awake = FastGauge(profile).live(rows)
    assert np.mean(np.abs(soc_pct - true_pct[wakes]) <= bound_pct) >= 0.95
    assert np.abs(soc_pct - true_pct[wakes]).max() < 5
    assert np.abs(soc_pct - awake["soc_pct"]).max() < 0.5
    assert np.abs(display_pct - awake["display_pct"]).max() < 1.5


def test_the_first_step_after_a_restore_counts_its_time_and_keeps_the_forecasts():
    rig = Rig(LFP, 3, soc=0.7, soc_bp=7000)
    rig.run(-0.2, 1200, 20)
    twin, before_bp = Gauge(rig.cell, 3), rig.gauge.soc_bp
    twin.restore(rig.gauge.save())
    rig.pack.step(-0.2 * rig.pack.capacity_ah, 900)
    readings = array("i", [round(1000 * v) for v in rig.pack.cell_v]), round(1000 * rig.pack.current_a), 250, 900_000
    for gauge in (rig.gauge, twin):
        gauge.step(*readings)
    assert before_bp - twin.soc_bp == pytest.approx(500, abs=50)
    assert results(twin) == pytest.approx(results(rig.gauge), rel=0.02, abs=2)


def test_a_restart_keeps_the_soc_on_the_steep_top_of_a_borrowed_curve():
    profile = fit_cell([], Ratings(280, 2.5, 3.65, 1400, 280, chemistry="lfp"), "rated").profile
    read = home(40, 5, series=4, rates_c=(-0.002, -0.3, -0.1, -0.4), is_full=True)
    rows = np.rint(
        [[1000 * amps, 10 * celsius, 5000, *np.multiply(1000, volts)] for _, amps, volts, celsius, _ in read]
    )
    unbroken, gauge = FastGauge(profile, 4).live(rows), FastGauge(profile, 4)
    for row in range(1, len(rows)):
        gauge.live(rows[row - 1 : row])
        restarted = FastGauge(profile, 4, saved=gauge.save()).live(rows[row : row + 1])
        assert restarted["soc_pct"][0] == pytest.approx(unbroken["soc_pct"][row], abs=1)


def test_22_cells_fit_the_retained_ram_of_an_esp32():
    assert 16 + 8 + 192 + len(Gauge(cell_module(load_profile(NCA)), 22, soc_bp=5000).save()) + 4 <= 2048


@pytest.mark.parametrize("name", [NCA, LFP])
@pytest.mark.parametrize("woke_at", [0.85, 0.75, 0.6, 0.4])
@pytest.mark.parametrize("wakes_under", [0, -0.5, 0.3])
def test_the_bound_holds_after_a_sleep_whatever_was_drawn_meanwhile(name, woke_at, wakes_under):
    diary, gauge = Diary(VirtualPack(load_profile(name), 2, soc=1)), FastGauge(fitted(name), 2)
    diary.drain(0.5, 0.85)
    diary.run(0, 3600, 120)
    gauge.live(diary.take()[0])
    diary.drain(0.3, woke_at)
    diary.run(0, 3600, 600)
    diary.take()
    diary.run(wakes_under, 900, 10)
    diary.drain(0.5, 0.1)
    rows, true_pct = diary.take()
    rows[0, 2] = 5 * HOUR_MS
    out = gauge.live(rows)
    assert held_pct(out, true_pct) > 95 and out["soc_bound_pct"][-1] < 7
    assert out["soh_capacity_pct"][-1] == pytest.approx(100, abs=6)
    if woke_at == 0.85:  # nothing was drawn, and a good SOC must not be thrown away
        assert np.abs(out["soc_pct"] - true_pct)[:90].max() < 2.5


def test_a_first_voltage_that_has_felt_the_load_is_not_taken_for_a_rested_one(data):
    profile = load_profile("lg_m50")
    rows, true_pct = discharge(data, "lg_m50/cc_1p5c_45C", profile.capacity_ah)
    assert rows[0, 0] == 0 and rows[0, 3] < 4060  # a full cell, whose current was read just before the load began
    out, half = FastGauge(profile).live(rows), len(rows) // 2
    assert held_pct(out, true_pct) > 95 and out["soc_pct"][half] == pytest.approx(true_pct[half], abs=3)


def test_the_bound_holds_after_a_restart_that_does_not_know_how_long_it_was_off():
    diary, gauge = Diary(VirtualPack(load_profile(LFP), soc=1)), FastGauge(fitted(LFP))
    for soc in (0.85, 0.5):
        diary.drain(0.5, soc)
        diary.run(0, 3600, 120)
        if soc > 0.5:
            gauge.live(diary.take()[0])
    diary.take()
    diary.run(0, 1800, 1)
    rows, true_pct = diary.take()
    assert held_pct(FastGauge(fitted(LFP), saved=gauge.save()).live(rows), true_pct) > 95


def test_a_sleep_with_the_switches_open_costs_no_certainty():
    bounds = []
    for isolated in (False, True):
        rig = Rig(LFP, soc=1)
        rig.run_to(0.6, 0.5, 30)
        rig.gauge.set_isolated(isolated)
        rig.run(0, 600, 60)
        rig.step(0, 86_400)
        bounds.append(rig.gauge.soc_bound_bp)
    assert bounds[1] < 700 < 1500 < bounds[0]


@pytest.mark.parametrize("name", [NCA, LFP])
@pytest.mark.parametrize(("standby_c", "offset_c"), [(0.001, 0), (0.003, 0), (0.006, 0), (0.002, -0.003)])
def test_a_standby_load_is_counted_or_within_the_bound(name, standby_c, offset_c):
    diary = Diary(VirtualPack(load_profile(name), 1, 100, soc=1), offset_c)
    diary.drain(0.2, 0.9, 300)
    diary.drain(standby_c, 0.15, 600)
    rows, true_pct = diary.take()
    out = FastGauge(fitted(name), 1, 100).live(rows)
    assert held_pct(out, true_pct) > 95 and not out["doubts"].any()
    assert np.abs(out["soc_pct"] - true_pct).mean() < 5


def hourly(name, rate):
    diary = Diary(VirtualPack(load_profile(name), soc=0.95))
    diary.take()
    diary.drain(rate, 0.08, 600)
    rows, true_pct = (column[5::6] for column in diary.take())
    rows[:, 2] = HOUR_MS
    return rows, true_pct


@pytest.mark.parametrize("name", [NCA, LFP])
@pytest.mark.parametrize("rate", [0.01, 0.1])
def test_hourly_readings_under_a_real_load_are_counted(name, rate):
    rows, true_pct = hourly(name, rate)
    out, half = FastGauge(fitted(name)).live(rows), len(rows) // 2
    assert np.abs(out["soc_pct"] - true_pct).max() < 6 and held_pct(out, true_pct) == 100
    assert out["time_to_empty_s"][half] == pytest.approx(36 * true_pct[half] / rate, rel=0.1)


@pytest.mark.parametrize("name", [NCA, LFP])
@pytest.mark.parametrize("rate", [0.002, 0.01])
def test_the_current_of_an_hourly_wake_is_not_taken_for_the_whole_hours(name, rate):
    rows, true_pct = hourly(name, rate)
    rows[:, 0] *= 30
    rows[:, 3] -= 29 * rate * (75 if name == NCA else 20)  # mV at 1C
    out = FastGauge(fitted(name)).live(rows)
    assert np.abs(out["soc_pct"] - true_pct).max() < 10 and held_pct(out, true_pct) == 100 and not out["doubts"].any()
    assert np.mean(out["time_to_empty_s"] < 18 * true_pct / rate) < 0.05  # half the truth; NaN claims nothing


@pytest.mark.parametrize("awake_s", [2, 120])
def test_the_time_to_empty_of_a_device_that_wakes_hourly_includes_its_sleeps(awake_s):
    diary, rate = Diary(VirtualPack(load_profile(NCA), soc=0.9)), 0.3
    for _ in range(24):
        diary.run(0, 3600 - awake_s, 3600 - awake_s)
        diary.run(-rate, awake_s, 2)
    rows, true_pct = diary.take()
    said_s = FastGauge(fitted(NCA)).live(rows)["time_to_empty_s"][-1]
    assert said_s == pytest.approx(36 * true_pct[-1] / (rate * awake_s / 3600), rel=0.15)


@pytest.mark.parametrize(("before", "after"), [(0.6, 0.46), (0.45, 0.6), (0.9, 0.76), (0.8, 0.35)])
@pytest.mark.parametrize("was_charged", [False, True])
@pytest.mark.parametrize("slept_ms", [250, 600_000, 3 * HOUR_MS])
def test_the_bound_holds_after_lfp_cells_were_swapped(before, after, was_charged, slept_ms):
    old, gauge = Diary(VirtualPack(load_profile(LFP), soc=1)), FastGauge(fitted(LFP))
    old.drain(0.3, before)
    old.run(0, 1800, 60)
    gauge.live(old.take()[0])
    new = Diary(VirtualPack(load_profile(LFP), soc=after + (-0.15 if was_charged else 0.15)))
    new.run(0.3 if was_charged else -0.3, 1800, 60)
    new.run(0, 7200, 600)
    new.take()
    new.run(0, 600, 10)
    new.drain(0.3, 0.05)
    rows, true_pct = new.take()
    rows[0, 2] = slept_ms
    out = FastGauge(fitted(LFP), saved=gauge.save()).live(rows)
    assert held_pct(out, true_pct) >= 95


@pytest.mark.parametrize("name", [NCA, LFP])
@pytest.mark.parametrize("rate", [0.2, 1])
def test_the_bound_holds_after_a_first_boot_on_a_running_charger(name, rate):
    diary = Diary(VirtualPack(load_profile(name), soc=0.03))
    diary.charge(load_profile(name).v_max - 0.05 * (name == LFP), rate, tail=0.05, dt_s=10)
    rows, true_pct = diary.take()
    for from_pct in (20, 50, 80, 92):
        late = true_pct > from_pct
        assert held_pct(FastGauge(fitted(name)).live(rows[late]), true_pct[late]) >= 95, from_pct


@pytest.mark.parametrize("from_pct", [20, 50, 80, 92])
def test_the_bound_holds_after_a_first_boot_in_a_real_charge(data, from_pct):
    profile, rows = load_profile("lg_m50"), rows_of(recorded(data, "lg_m50/cc_1c_25C"))
    rows = rows[rows[:, 0] > 100]
    charge_pct = np.cumsum(rows[:, 0] * rows[:, 2]) / 3.6e7 / profile.capacity_ah
    true_pct = 100 + charge_pct - charge_pct[-1]
    late = true_pct > from_pct
    assert held_pct(FastGauge(profile).live(rows[late]), true_pct[late]) >= 95

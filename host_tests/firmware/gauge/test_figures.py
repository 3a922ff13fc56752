"""The figures that people look at: the display, the time to empty, and the energy."""

from array import array

import numpy as np
import pytest

from support.native import Diary, FastGauge, discharge, held_pct
from support.rig import LFP, NCA, Rig, fitted
from wattleft import Gauge
from wattleft_tools.export import cell_module
from wattleft_tools.profile import load_profile
from wattleft_tools.simulation.pack import VirtualPack


def diary_of(name, parallel=1, **pack):
    return Diary(VirtualPack(load_profile(name), 1, parallel, **pack))


def test_the_display_comes_back_under_load_when_a_cold_cell_warms(data):
    profile = load_profile(NCA)
    gauge, (cold, cold_pct) = FastGauge(profile), discharge(data, f"{NCA}/us06_-20C", profile.capacity_ah)
    assert gauge.live(cold)["display_pct"][-1] < 5
    rows, true_pct = discharge(data, f"{NCA}/ocv_c20_25C", profile.capacity_ah)
    rows, true_pct = rows[true_pct < cold_pct[-1]], true_pct[true_pct < cold_pct[-1]]
    hours = np.cumsum(rows[:, 2]) / 3.6e6
    rows[:, [1, 3]] += np.outer(np.exp(-6 * hours), [cold[-1, 1] - 250, 3300 - rows[0, 3]])
    shown_pct = gauge.live(rows)["display_pct"]
    assert np.abs(shown_pct - true_pct)[hours > 2].max() < 5
    assert np.abs(np.diff(shown_pct)).max() < 2.5


@pytest.mark.parametrize("dt_s", [0.5, 20, 600])
def test_the_display_moves_smoothly_at_any_step_length(dt_s):
    diary = diary_of(NCA, soc=0.9)
    diary.run(-0.3, 1800, dt_s)
    diary.pack.ambient_c = diary.pack.temperature_c = -20  # the cut-off leaps up
    diary.run(-0.3, 3000, dt_s)
    rows, true_pct = diary.take()
    gauge = FastGauge(load_profile(NCA))
    moves = np.diff(gauge.live(rows)["display_pct"])
    assert moves.max() <= 0 and moves.sum() < true_pct[-1] - true_pct[0] - 1
    assert np.all(moves >= 4.1 * np.diff(true_pct) - min(dt_s / 55, 1.01) - 0.01)


@pytest.mark.parametrize(
    ("name", "volts", "tail"), [(LFP, 3.45, 0.002), (LFP, 3.42, 0.01), (NCA, 4.05, 0.02), (NCA, 4.2, 0.1)]
)
def test_the_display_reaches_100_at_the_end_of_a_charge_that_will_not_get_better(name, volts, tail):
    diary, gauge = diary_of(name, 50, soc=0.6), FastGauge(fitted(name), 1, 50)
    for _ in range(2):
        diary.charge(volts, 0.3, tail, 2)
        diary.run(0, 1800, 60)
        rows, true_pct = diary.take()
        out = gauge.live(rows)
        assert out["display_pct"][-1] == 100 and out["display_pct"][true_pct < true_pct[-1] - 6].max() < 100
        assert abs(out["soc_pct"][-1] - true_pct[-1]) < 2.5  # the SOC itself does not pretend
        diary.drain(0.1, 0.6, 60)
        shown_pct = gauge.live(diary.take()[0])["display_pct"]
        assert shown_pct[0] > 99 and np.diff(shown_pct).min() > -0.5


def test_a_charger_that_holds_no_voltage_is_done_when_it_stops_as_it_did_before():
    diary, gauge, tops_pct = diary_of(LFP, 50, soc=0.6), FastGauge(fitted(LFP), 1, 50), []
    for _ in range(2):
        diary.run(0.3, 1e5, 5, lambda pack: pack.cell_v[0] > 3.45)
        diary.run(0, 600, 20)
        diary.drain(0.2, 0.6)
        tops_pct.append(gauge.live(diary.take()[0])["display_pct"].max())
    assert tops_pct[0] < tops_pct[1] == 100


@pytest.mark.parametrize(("name", "soc"), [(LFP, 0.65), (NCA, 0.55)])
def test_a_sunset_is_not_the_end_of_a_charge(name, soc):
    diary = diary_of(name, 50, soc=soc)
    for rate in np.linspace(0.2, 0, 150):
        diary.run(rate, 60, 60)
    diary.run(0, 1800, 60)
    assert FastGauge(fitted(name), 1, 50).live(diary.take()[0])["display_pct"].max() < 97


@pytest.mark.parametrize(
    ("rate", "on_s", "off_s", "dt_s"), [(0.1, 300, 900, 20), (0.5, 60, 20, 5), (0.1, 1800, 5400, 60), (1, 10, 3590, 10)]
)
def test_time_to_empty_includes_the_pauses(rate, on_s, off_s, dt_s):
    diary, cycle_s = diary_of(LFP, 50, soc=1), on_s + off_s
    for _ in range(12):
        diary.run(-rate, on_s, dt_s)
        diary.run(0, off_s, dt_s)
    rows, true_pct = diary.take()
    told_s = FastGauge(fitted(LFP), 1, 50).live(rows)["time_to_empty_s"]
    known = np.cumsum(rows[:, 2]) / 1000 > 7 * cycle_s
    assert told_s[known] == pytest.approx(36 * true_pct[known] * cycle_s / (rate * on_s), rel=0.2)


def test_time_to_empty_follows_a_new_load_and_a_single_pause_is_no_habit():
    diary, gauge = diary_of(NCA, soc=0.95), FastGauge(fitted(NCA))
    for rate, seconds in ((0.3, 1500), (0, 7200), (0.5, 300), (0.02, 1800), (1, 180)):
        diary.run(-rate, seconds, 10)
        rows, true_pct = diary.take()
        told_s = gauge.live(rows)["time_to_empty_s"][-1]
        assert told_s == pytest.approx(36 * true_pct[-1] / rate if rate else np.nan, rel=0.2, nan_ok=True), rate


@pytest.mark.parametrize(("load_ma", "on_s", "off_s"), [(40, 5, 0), (15, 5, 0), (1, 5, 0), (20, 1, 600), (25, 1, 1200)])
def test_time_to_empty_is_right_down_to_microamps(load_ma, on_s, off_s):
    profile, mean_ma = load_profile(NCA), load_ma * on_s / (on_s + off_s)
    cycle = [[-load_ma, 250, 1000 * on_s, 3800]] + [[0, 250, 60_000, 3800]] * (off_s // 60)
    rows = np.array(cycle * (20 if off_s else 1500), float)
    rows[:, 3] += 900 * np.cumsum(rows[:, 0] * rows[:, 2]) / 3.6e9 / profile.capacity_ah
    out = FastGauge(profile).live(rows)
    assert out["time_to_empty_s"][-1] == pytest.approx(
        36e3 * profile.capacity_ah * out["soc_pct"][-1] / mean_ma, rel=0.2
    )


@pytest.mark.parametrize("load_ma", [1, 5, 3000])
def test_time_to_empty_under_a_stated_load(load_ma):
    gauge = Gauge(cell := cell_module(load_profile(NCA)))
    gauge.step(array("i", [3800]), 0, 250, 1000)
    gauge.expect_load(load_ma)
    assert gauge.time_to_empty_s == pytest.approx(0.36 * cell.CAPACITY_MAH * gauge.soc_bp / load_ma, rel=0.1)


def test_the_noise_of_an_idle_sensor_is_seldom_a_load():
    rig, told_s = Rig(NCA), []
    for _ in range(3000):
        rig.step(0, 1)
        told_s.append(rig.gauge.time_to_empty_s)
    assert np.mean(np.array(told_s[300:]) == -1) > 0.8


def errors_pct(data, names):
    """Of the usable and the sure energy in the last of these drives, against what it went on to give."""
    profile = load_profile(NCA)
    gauge = FastGauge(profile)
    for name in names:
        rows, true_pct = discharge(data, f"{NCA}/{name}", profile.capacity_ah)
        rows[0, 2] = 10_000_000
        out = gauge.live(rows)
    drawn_wh = np.cumsum(-rows[:, 0] * rows[:, 2] * rows[:, 3])[true_pct < 97] / 3.6e12
    return [
        100 * (out[f"energy_{kind}_wh"][true_pct < 97] + drawn_wh - drawn_wh[-1]) / drawn_wh[-1]
        for kind in ("usable", "sure")
    ]


def test_a_habit_is_remembered_from_one_discharge_to_the_next(data):
    alone, after = (errors_pct(data, [*past, "mixed2_10C"]) for past in ([], ["mixed3_10C"]))
    assert np.mean(alone[1] > 0) > 0.1 and np.mean(after[1] > 0.25) < 0.05  # its first peaks come late
    assert np.abs(after[0][:1000]).mean() < np.abs(alone[0][:1000]).mean()


@pytest.mark.parametrize(
    ("past", "last"), [("us06_25C", "hwfet_10C"), ("hwfet_25C", "us06_10C"), ("us06_25C", "ocv_c20_25C")]
)
def test_another_habit_does_little_harm(data, past, last):
    alone, after = (np.sqrt(np.mean(errors_pct(data, names)[0] ** 2)) for names in ([last], [past, last]))
    assert after < alone + 0.5


def test_the_sure_energy_of_a_stated_load_is_delivered():
    rig = Rig(NCA, soc=0.9, capacity=0.97)
    rig.run(0, 900, 30)
    rig.gauge.expect_load(6000)
    sure_wh = rig.gauge.energy_sure_mwh / 1000
    assert sure_wh < rig.drain(6 / rig.pack.capacity_ah, 2) < 1.15 * sure_wh


def test_the_bound_narrows_after_a_boot_under_load_in_deep_cold(data):
    profile = load_profile(NCA)
    rows, true_pct = discharge(data, f"{NCA}/hwfet_-20C", profile.capacity_ah)
    late = true_pct < 70
    out = FastGauge(profile).live(rows[late])
    assert held_pct(out, true_pct[late]) >= 95 and np.median(out["soc_bound_pct"]) < 15


@pytest.mark.parametrize("name", ["mixed2_-10C", "mixed3_-10C", "mixed4_-20C", "hwfet_-20C", "hppc_0C"])
def test_a_cold_cell_that_carries_its_load_is_not_shown_empty(data, name):
    profile = load_profile(NCA)
    rows, _ = discharge(data, f"{NCA}/{name}", profile.capacity_ah)
    rows = rows[: np.argmax(rows[:, 3] < 2504) or None]
    out, drawn = FastGauge(profile).live(rows), np.cumsum(rows[:, 0] * rows[:, 2] * rows[:, 3])
    early = drawn / drawn[-1] < 0.9
    assert out["display_pct"][early].min() >= 1 and np.mean(out["energy_usable_wh"][early] == 0) == 0


def test_one_hard_peak_in_the_cold_does_not_empty_the_best_guess():
    diary = diary_of(NCA, soc=0.6, ambient_c=-10)
    diary.run(-0.2, 300, 5)
    diary.run(-6, 20, 0.5, lambda pack: pack.cell_v[0] < 2.6)
    diary.run(-0.2, 600, 5)
    out = FastGauge(fitted(NCA)).live(diary.take()[0])
    assert out["energy_sure_wh"][-1] < 0.1 < out["energy_usable_wh"][-100:].min() and out["display_pct"].min() >= 1

"""Wrong wiring and wrong settings are named, and faults of a sound pack are learned."""

from array import array

import numpy as np
import pytest

from support.native import Diary, FastGauge, discharge, held_pct, recorded, rows_of
from support.rig import LFP, NCA, Rig, fitted, results
from wattleft import Gauge
from wattleft.gauge import DOUBT_CAPACITY, DOUBT_CHEMISTRY, DOUBT_REPLACED, DOUBT_REVERSED, DOUBT_UNCOUNTED
from wattleft.links.doubts import in_sentences
from wattleft_tools.profile import load_profile
from wattleft_tools.simulation.pack import VirtualPack

DRIVES = [f"{NCA}/mixed1_25C", f"{NCA}/us06_-10C", f"{LFP}/dynamic_35C"]


def real(data, name):
    profile = load_profile(name.partition("/")[0])
    return profile, *discharge(data, name, profile.capacity_ah)


def cycled(name, cycles, **pack):
    diary = Diary(VirtualPack(load_profile(name), **pack))
    for _ in range(cycles):
        diary.charge(load_profile(name).v_max)
        diary.run(0, 1800, 60)
        diary.drain(0.5, 0.08)
        diary.run(0, 1800, 60)
    return diary.take()


@pytest.mark.parametrize("name", DRIVES)
def test_a_reversed_shunt_is_named_within_ten_minutes_of_load_and_teaches_nothing_false(data, name):
    profile, rows, true_pct = real(data, name)
    sound, swapped = FastGauge(profile).live(rows), FastGauge(profile).live(rows * [-1, 1, 1, 1])
    seconds = np.cumsum(rows[:, 2]) / 1000
    late = seconds > seconds[np.argmax(true_pct < 99.9)] + 600
    assert not sound["doubts"].any()
    assert set(swapped["doubts"][late]) == {DOUBT_REVERSED}
    assert not swapped["energy_sure_wh"][late].any()
    assert held_pct(swapped, true_pct) > 95
    assert abs(swapped["soc_pct"][-1] - true_pct[-1]) < 5
    assert swapped["soh_capacity_pct"][-1] == pytest.approx(100, abs=5)
    for limit in ("discharge_limit_a", "charge_limit_a"):
        assert swapped[limit][late].sum() <= 0.5 * sound[limit][late].sum()


def test_a_reversed_shunt_is_named_under_a_current_that_never_changes():
    diary = Diary(VirtualPack(load_profile(NCA), soc=0.9))
    diary.drain(0.1, 0.5, 60)
    rows, _ = diary.take()
    assert FastGauge(fitted(NCA)).live(rows[30:] * [-1, 1, 1, 1])["doubts"][-1] == DOUBT_REVERSED


def test_a_doubt_outlives_a_restart_and_ends_when_the_wires_are_mended(data):
    profile, rows, true_pct = real(data, DRIVES[0])
    first = FastGauge(profile)
    first.live(rows[:2000] * [-1, 1, 1, 1])
    out = FastGauge(profile, saved=first.save()).live(rows[2000:])
    assert out["doubts"][0] == DOUBT_REVERSED and not out["doubts"][300:].any()
    assert held_pct(out, true_pct[2000:]) > 95 and out["soc_bound_pct"][-1] < 10


@pytest.mark.parametrize(("told", "true"), [(2, 3), (1, 2), (3, 2), (5, 2)])
def test_a_wrong_parallel_count_is_learned_or_doubted(data, told, true):
    rows = rows_of(recorded(data, f"{NCA}/cycling_1c_new_25C")) * [true, 1, 1, 1]
    last_full = np.flatnonzero((rows[1:, 0] < -1000) & (rows[:-1, 0] > -1000))[4]
    wrong, right = (FastGauge(load_profile(NCA), 1, count).live(rows[:last_full]) for count in (told, true))
    assert not right["doubts"].any()
    if 0.5 < true / told < 1.15:
        assert wrong["energy_usable_wh"][-1] == pytest.approx(right["energy_usable_wh"][-1], rel=0.1)
    else:
        assert wrong["doubts"][-1] == DOUBT_CAPACITY
        assert wrong["discharge_limit_a"][-1] <= 0.5 * told * load_profile(NCA).discharge_max_a


@pytest.mark.parametrize(("cell", "recording"), [(LFP, DRIVES[0]), (NCA, DRIVES[2])])
def test_another_chemistry_is_doubted(data, cell, recording):
    _, rows, _ = real(data, recording)
    assert DOUBT_CHEMISTRY in FastGauge(load_profile(cell)).live(rows)["doubts"]


def test_a_sensor_that_reads_nothing_is_doubted(data):
    profile, rows, _ = real(data, f"{NCA}/ocv_c20_25C")
    assert FastGauge(profile).live(rows[: len(rows) // 3] * [0, 1, 1, 1])["doubts"][-1] == DOUBT_UNCOUNTED


@pytest.mark.parametrize("name", [f"{NCA}/ocv_c20_25C", f"{NCA}/hwfet_25C", "lg_m50/cc_0p5c_25C"])
@pytest.mark.parametrize("from_pct", [101, 80, 60, 40])
def test_the_bound_holds_after_the_sensor_dies(data, name, from_pct):
    profile, rows, true_pct = real(data, name)
    rows[np.argmax(true_pct < from_pct) :, 0] = 0
    assert held_pct(FastGauge(profile).live(rows), true_pct) > 95


@pytest.mark.parametrize("name", [NCA, LFP])
@pytest.mark.parametrize(("before", "after"), [((0.75, 1.6), (1, 1)), ((1, 1), (0.75, 1.6))])
def test_cells_that_were_changed_are_noticed_and_learned_again(name, before, after):
    old = FastGauge(fitted(name))
    assert not old.live(cycled(name, 3, capacity=before[0], resistance=before[1])[0])["doubts"].any()
    rows, true_pct = cycled(name, 3, capacity=after[0], resistance=after[1])
    out = FastGauge(fitted(name), saved=old.save(), recent=False).live(rows)
    assert set(out["doubts"]) == {0, DOUBT_REPLACED}
    assert out["soh_capacity_pct"][-1] == pytest.approx(100 * after[0], abs=4)
    assert held_pct(out, true_pct) > 85


@pytest.mark.parametrize("name", [f"{NCA}/hwfet_25C", f"{LFP}/dynamic_35C", "lg_m50/cc_0p5c_25C"])
@pytest.mark.parametrize(("contact_mv", "from_pct"), [(30, 101), (120, 101), (120, 70)])
def test_a_poor_contact_is_resistance_and_no_loss_of_capacity(data, name, contact_mv, from_pct):
    profile, rows, true_pct = real(data, name)
    sound = FastGauge(profile).live(rows)
    rows[:, 3] += contact_mv * rows[:, 0] / (1000 * profile.capacity_ah) * (true_pct < from_pct)
    out, middle = FastGauge(profile).live(rows), np.argmax(true_pct < 40)
    assert out["soh_capacity_pct"][middle:].min() > 95 and not out["doubts"].any()
    assert held_pct(out, true_pct) > 95
    assert out["resistance_pct"][middle] > 1.1 * sound["resistance_pct"][middle]
    assert out["energy_usable_wh"][middle] < sound["energy_usable_wh"][middle]


def test_resistance_alone_leaves_the_capacity_as_it_was_and_widens_only_the_margin():
    new, resistive = Rig(LFP, soc=0.9), Rig(LFP, soc=0.9, resistance=1.6)
    for rig in (new, resistive):
        for rate in (-1, 0) * 10:
            rig.run(rate, 20, 2)
    assert resistive.gauge.resistance_bp > 1.25 * new.gauge.resistance_bp and resistive.gauge.soh_capacity_bp > 9900
    assert resistive.gauge.energy_sure_mwh < 0.9 * new.gauge.energy_sure_mwh


def test_forget_drops_all_that_was_learned_and_every_doubt():
    rig = Rig(NCA, 2, soc=0.9, capacity=0.8, resistance=1.5, offset_c=0.003)
    rig.run_to(0.4, 0.5, 20)
    for rate in (1, -1) * 5:
        rig.pack.step(rate * rig.pack.capacity_ah, 10)
        rig.gauge.step(array("i", [round(1000 * v) for v in rig.pack.cell_v]), -3000 * rate, 250, 10_000)
    assert rig.gauge.doubts == DOUBT_REVERSED and rig.gauge.soh_capacity_bp < 9000
    rig.gauge.forget()
    assert (rig.gauge.doubts, rig.gauge.soh_capacity_bp, rig.gauge.cycles_centi) == (0, 10_000, 0)
    gauges = [rig.gauge, Gauge(rig.cell, 2), Gauge(rig.cell, 2)]
    gauges[2].restore(rig.gauge.save(), recent=False)
    for gauge in gauges:
        for _ in range(20):
            gauge.step(array("i", [4000, 4000]), 0, 250, 1000)
    assert results(gauges[0]) == pytest.approx(results(gauges[1]), rel=0.01)
    assert results(gauges[2]) == pytest.approx(results(gauges[1]), rel=0.01)


def test_each_doubt_has_its_own_sentence():
    assert "sense wires" in in_sentences(DOUBT_REVERSED)[0]
    assert len(set(in_sentences(31))) == 5
    assert in_sentences(0) == [] and "upgrade" in in_sentences(64)[0]


@pytest.mark.parametrize("name", [NCA, LFP])
def test_a_swollen_cell_with_40_percent_of_its_rating_is_doubted_and_still_gauged(name):
    diary = Diary(VirtualPack(load_profile(name), soc=0.99, capacity=0.4, resistance=2))
    for _ in range(7):
        diary.drain(0.15, 0.05)
        diary.run(0, 3600, 120)
        diary.charge(load_profile(name).v_max - 0.05 * (name == LFP), 0.2)
        diary.run(0, 3600, 120)
    rows, true_pct = diary.take()
    out, last = FastGauge(fitted(name)).live(rows), slice(-len(rows) // 7, None)
    assert out["soh_capacity_pct"][-1] == pytest.approx(40, abs=4) and out["doubts"][-1] == DOUBT_CAPACITY
    assert np.abs(out["soc_pct"] - true_pct)[last].max() < 7

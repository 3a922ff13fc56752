"""The gauge on simulated cells, whose physics is not its own model's."""

import copy
import itertools
import random
from array import array

import numpy as np
import pytest

from support.rig import LFP, NCA, Rig, results
from support.sweeps import long
from wattleft import Gauge

DAY_S = 86_400


def test_ageing_is_learned_from_partial_cycles_alone():
    rig = Rig(NCA, soc=0.8, capacity=0.8, resistance=1.5, fast=True)
    for _ in range(12):
        for soc, rate in ((0.3, 0.7), (0.8, 0.4)):
            rig.run_to(soc, rate, 10)
            rig.run(0, 1800, 30)
    gauge = rig.gauge
    print("capacity", gauge.soh_capacity_bp, "resistance", gauge.resistance_bp, "energy", gauge.soh_energy_bp)
    assert gauge.soh_capacity_bp / 100 == pytest.approx(80, abs=2)
    assert gauge.resistance_bp / 100 == pytest.approx(150, abs=10)
    assert 7500 < gauge.soh_energy_bp < gauge.soh_capacity_bp
    assert gauge.cycles_centi == pytest.approx(12 * 50 * 0.8, rel=0.03)


def half_discharged(name, offset_c, fast=False):
    rig = Rig(name, soc=1, offset_c=offset_c, fast=fast)
    rig.run_to(0.55, 0.5, 10)
    return rig


def unequal_pack():
    order = np.random.default_rng(3).permutation(16)
    return Rig(NCA, 16, soc=np.linspace(0.82, 0.9, 16), capacity=np.linspace(0.95, 1, 16)[order], fast=True)


@pytest.mark.parametrize("rest_s", [1800, 0])
def test_a_pack_of_unequal_cells_has_its_usable_energy_within_2_percent(rest_s):
    rig = unequal_pack()
    for soc in (0.25, 0.86) * 3:  # in service, and never near empty: that is all it knows of the cells
        rig.run_to(soc, 0.5, 20)
        rig.run(0, rest_s, 30)
    rig.run(-0.5, 600, 4)
    said_wh, seconds = rig.gauge.energy_usable_mwh / 1000, rig.gauge.time_to_empty_s
    soc = rig.pack.soc.copy()
    delivered_wh = rig.drain(0.5, 4)
    print("said", said_wh, "delivered", delivered_wh)
    assert said_wh == pytest.approx(delivered_wh, rel=0.02)
    assert seconds == pytest.approx((soc - rig.pack.soc)[0] * rig.pack.capacity[0] * 7200, rel=0.03)
    assert rig.gauge.weakest_cell == np.argmin(rig.pack.soc)


def test_a_pack_names_its_fullest_cell_and_what_balancing_would_win():
    rig = Rig(NCA, 4, soc=[0.6, 0.55, 0.65, 0.6])
    rig.run(0, 120, 1)
    gauge = rig.gauge
    assert (gauge.weakest_cell, gauge.fullest_cell) == (1, 2)
    assert gauge.cell_soc_bp(2) == pytest.approx(6500, abs=100)
    assert gauge.soc_bp == pytest.approx(10_000 * 0.55 / 0.9, abs=100)
    assert gauge.balance_gain_mwh / 1000 == pytest.approx(0.1 * 4 * rig.profile.energy_wh, rel=0.15)
    assert Rig(NCA, 4).gauge.balance_gain_mwh / 1000 < 0.005 * 4 * rig.profile.energy_wh


@pytest.mark.parametrize("name", [NCA, LFP])
@pytest.mark.parametrize("aged", [False, True])
def test_drawing_the_reported_limit_for_10_s_never_crosses_a_voltage_limit(name, aged):
    spread = {"soc": [0.97, 0.93, 0.95], "capacity": 0.85 if aged else 1, "resistance": 1.4 if aged else 1}
    rig, nearest_v = Rig(name, 3, **spread), []
    capacity_mah = 1000 * rig.pack.capacity_ah
    for rate in itertools.cycle([-1.0, 0, -0.3, 0.5, -2]):
        for _ in range(20):  # a load that keeps to its limits
            lowest, highest = -rig.gauge.discharge_limit_ma, rig.gauge.charge_limit_ma
            rig.step(min(max(rate, lowest / capacity_mah), highest / capacity_mah), 2)
        if rig.gauge.discharge_limit_ma < 0.5 * capacity_mah:
            break
        for current_ma in (-rig.gauge.discharge_limit_ma, rig.gauge.charge_limit_ma):
            pack = copy.deepcopy(rig.pack)
            for _ in range(5 if current_ma else 0):
                pack.step(current_ma / 1000, 2)
                nearest_v.append(min(pack.cell_v.min() - rig.profile.v_min, rig.profile.v_max - pack.cell_v.max()))
    assert 0 < min(nearest_v) < 0.1  # and it is not safe merely by being timid


@pytest.mark.parametrize(
    ("celsius", "charges", "discharges"), [(-30, 0, 0), (-1, 0, 1), (25, 1, 1), (50, 0, 1), (61, 0, 0)]
)
def test_limits_follow_the_cells_temperature_range(celsius, charges, discharges):
    gauge = Rig(NCA, ambient_c=celsius).gauge
    assert (gauge.charge_limit_ma > 0, gauge.discharge_limit_ma > 0) == (charges, discharges)
    assert gauge.discharge_peak_cw >= gauge.discharge_limit_cw


def test_limits_fall_at_once_and_recover_smoothly():
    rig = Rig(NCA)
    gauge, before_ma = rig.gauge, rig.gauge.discharge_limit_ma
    gauge.step(array("i", [2500]), 0, 250, 100)
    assert gauge.discharge_limit_ma == 0
    limits_ma = [0]
    for _ in range(120):
        rig.step(0, 0.1)
        limits_ma.append(gauge.discharge_limit_ma)
    assert np.diff(limits_ma).max() < 0.02 * rig.profile.discharge_max_a * 1000
    assert limits_ma[-1] == pytest.approx(before_ma, rel=0.05)


def test_a_stated_load_gives_the_energy_for_that_load():
    said_wh, delivered_wh = [], []
    for rate in (0.2, 2):
        rig = Rig(NCA, soc=0.9)
        rig.gauge.expect_load(round(rate * rig.pack.capacity_ah * 1000))
        said_wh.append(rig.gauge.energy_usable_mwh / 1000)
        delivered_wh.append(rig.drain(rate, 3 / rate))
    assert said_wh == pytest.approx(delivered_wh, rel=0.03)
    gauge = Rig(NCA, soc=0.9).gauge
    unstated = gauge.energy_usable_mwh
    gauge.expect_load(3000)
    steady = gauge.energy_usable_mwh
    gauge.expect_load(3000, peak_ma=15_000)
    assert gauge.energy_usable_mwh < 0.97 * steady
    gauge.expect_load(None)
    assert gauge.energy_usable_mwh == pytest.approx(unstated, rel=0.002)


def test_time_to_full_allows_for_the_taper():
    rig, seconds = Rig(NCA, soc=0.3), 0
    assert rig.gauge.time_to_full_s == rig.gauge.time_to_empty_s == -1
    rig.run(0.7, 300, 5)
    said_s = rig.gauge.time_to_full_s
    while rig.pack.current_a > 0.05 * rig.pack.capacity_ah:
        rig.charge(4.2, 0.7, 5)
        seconds += 5
    assert said_s == pytest.approx(seconds, rel=0.15)


def test_the_display_never_jumps_or_rises_in_discharge_and_meets_both_ends():
    rig, shown = Rig(NCA, soc=0.9, capacity=0.85), []
    while rig.pack.cell_v.min() > rig.profile.v_min:
        rig.step(-1.5 if len(shown) < 900 else -0.5, 1)
        shown.append(rig.gauge.display_bp)
    assert np.diff(shown).max() <= 0
    assert shown[-1] == 0 < shown[-300]
    while rig.pack.current_a < 0 or rig.pack.current_a > 0.05 * rig.pack.capacity_ah:
        rig.charge(4.2, 1, 1)
        shown.append(rig.gauge.display_bp)
    assert shown[-1] == 10_000
    assert np.abs(np.diff(shown)).max() <= 120


def test_the_bound_is_wide_on_a_plateau_and_after_a_blind_boot():
    rested, flat = Rig(NCA, soc=0.5), Rig(LFP, soc=0.5)
    for rig in (rested, flat):
        rig.run(0, 600, 5)
    blind = Gauge(rested.cell)
    blind.step(array("i", [3550]), -3000, 250, 1000)
    assert rested.gauge.soc_bound_bp < 250 < 600 < min(flat.gauge.soc_bound_bp, blind.soc_bound_bp)
    assert abs(flat.soc_error) < flat.gauge.soc_bound_bp / 100


def test_a_given_soc_is_kept_unless_the_voltage_contradicts_it():
    assert Rig(LFP, soc=0.5, soc_bp=4200).gauge.soc_bp == pytest.approx(4200, abs=15)
    assert Rig(NCA, soc=0.9, soc_bp=4200).gauge.soc_bp == pytest.approx(9000, abs=150)


@pytest.mark.long
def test_results_barely_depend_on_the_step():
    chance, finals = random.Random(4), []
    for next_step in (lambda: 0.1, lambda: 1, lambda: 10, lambda: chance.choice([0.2, 0.5, 1.3, 3])):
        rig = Rig(NCA, soc=0.9)
        for rate in [-1, -2, 0, 0.5, -1] * 4:
            left_s = 60
            while left_s > 1e-6:
                dt_s = min(next_step(), left_s)
                rig.step(rate, dt_s)
                left_s -= dt_s
        finals.append(results(rig.gauge))
    for name, spread in {
        "soc_bp": 0.004,
        "soe_bp": 0.01,
        "energy_usable_mwh": 0.015,
        "discharge_limit_ma": 0.02,
    }.items():
        assert [final[name] for final in finals] == pytest.approx([finals[0][name]] * 4, rel=spread), name


@pytest.mark.parametrize("name", [NCA, LFP])
@pytest.mark.parametrize("offset_c", [0.005, *long(-0.005)])
def test_a_month_at_rest_with_a_sensor_offset_moves_soc_under_a_point(name, offset_c):
    rig = half_discharged(name, offset_c, fast=True)
    before, moves = results(rig.gauge), []
    for step in range(30 * DAY_S // 300):
        rig.step(0, 300) if step > 24 else rig.run(0, 300, 10)
        moves.append(abs(rig.gauge.soc_bp - before["soc_bp"]))
        if step == DAY_S // 300:
            rested = results(rig.gauge)
    print("moved", max(moves) / 100)
    assert max(moves) < 100
    assert rig.gauge.current_offset_ma == pytest.approx(1000 * offset_c * rig.pack.capacity_ah, abs=2)
    assert rig.gauge.capacity_mah == pytest.approx(rested["capacity_mah"], rel=0.002)  # more rest cannot show it
    assert rig.gauge.resistance_bp == pytest.approx(rested["resistance_bp"], rel=0.02)


@pytest.mark.parametrize("name", [NCA, LFP])
@pytest.mark.parametrize("soc", [0.08, 0.96])
@pytest.mark.parametrize("offset_c", [-0.012, 0.012])
def test_a_pack_that_rests_near_full_or_empty_learns_its_offset_and_is_not_doubted(name, soc, offset_c):
    rig = Rig(name, 2, offset_c=offset_c, fast=True, soc=[soc, soc + 0.02])
    rig.run(0, 2 * DAY_S, 300)
    assert rig.gauge.current_offset_ma == pytest.approx(1000 * offset_c * rig.pack.capacity_ah, abs=2)
    assert abs(rig.soc_error) < 2 and not rig.gauge.doubts


def test_nothing_is_counted_while_the_switches_are_open():
    rig = half_discharged(LFP, 0)
    before, rig.offset_c = results(rig.gauge), 0.02
    rig.gauge.set_isolated(True)
    rig.run(0, 3600, 5)
    assert rig.gauge.soc_bp == pytest.approx(before["soc_bp"], abs=30)
    assert rig.gauge.cycles_centi == before["cycles_centi"]
    assert rig.gauge.current_offset_ma == pytest.approx(20 * rig.pack.capacity_ah, abs=2)


@pytest.mark.parametrize("offset_c", [0.001, -0.001])
@pytest.mark.long
def test_lfp_that_never_fills_stays_within_6_points_for_90_days(offset_c):
    rig, errors = Rig(LFP, soc=0.7, offset_c=offset_c, soc_bp=7000, fast=True), []
    for _ in range(90):
        for rate, hours in ((-0.05, 10), (0, 4), (0.125, 4), (0, 6)):
            for _ in range(hours):
                rig.run(rate, 3600, 300)
                errors.append(abs(rig.soc_error))
    print("worst", max(errors))
    assert max(errors) < 6


@pytest.mark.parametrize(("name", "float_v"), [(NCA, 4.19), (LFP, 3.45)])
@pytest.mark.long
def test_a_charger_that_hovers_about_full_reaches_100_once(name, float_v):
    rig, shown = Rig(name, soc=0.85, fast=True), []
    for step in range(3600):
        rig.charge(rig.profile.v_max + 0.025 * np.sin(step / 10) if step < 2400 else float_v, 0.5, 3)
        shown.append((rig.gauge.display_bp, rig.gauge.soc_bp))
    for column in np.array(shown).T:
        assert column.max() == 10_000
        assert column[np.argmax(column) :].min() == 10_000


def test_a_long_sleep_is_not_counted_and_a_changed_cell_is_noticed():
    rig = Rig(NCA, soc=0.8)
    rig.run(0, 60, 5)
    week_ms = 7 * DAY_S * 1000
    rig.gauge.step(array("i", [round(1000 * rig.pack.cell_v[0])]), -20, 250, week_ms)
    assert abs(rig.soc_error) < 1
    rig.pack.soc[:] = 0.4
    rig.gauge.step(array("i", [round(1000 * rig.pack.volts_at(0)[0])]), 0, 250, week_ms)
    assert abs(rig.soc_error) < 2


def test_a_sleep_that_ends_under_load_settles_as_a_boot_does():
    rig = Rig(NCA, soc=0.98)
    pack = rig.pack
    while pack.soc[0] > 0.4:
        pack.step(-pack.capacity_ah, 5)
    readings = array("i", [round(1000 * pack.cell_v[0])]), round(1000 * pack.current_a), round(10 * pack.temperature_c)
    rig.gauge.step(*readings, 2_100_000)
    rig.run(-1, 600, 4)
    assert abs(rig.soc_error) < 2


def test_saved_state_carries_all_that_was_learned_and_refuses_damage():
    rig = Rig(NCA, 2, soc=0.9, capacity=0.8, resistance=1.3, offset_c=0.002)
    rig.run_to(0.4, 0.5, 10)
    old, data = rig.gauge, rig.gauge.save()
    for damaged in (data[:-1], data[:40] + bytes([data[40] ^ 1]) + data[41:], b"", data + b"\0"):
        with pytest.raises(ValueError, match="damaged"):
            Gauge(rig.cell, 2).restore(damaged)
    for other in (Gauge(rig.cell, 3), Gauge(rig.cell, 2, 2), Gauge(Rig(LFP).cell, 2)):
        with pytest.raises(ValueError, match="another cell profile or pack"):
            other.restore(data)
    rig.gauge = Gauge(rig.cell, 2)
    rig.gauge.restore(data)
    rig.step(-0.5, 1)
    assert old.soh_capacity_bp < 9000
    for name in ("soc_bp", "capacity_mah", "resistance_bp", "cycles_centi", "current_offset_ma", "display_bp"):
        assert getattr(rig.gauge, name) == pytest.approx(getattr(old, name), rel=0.005), name

"""The gauge with no current sensor: on simulated cells behind a noisy ADC, and on a real cell."""

import functools
import struct
from binascii import crc32
from collections import namedtuple

import numpy as np
import pytest

from accuracy import voltage_only
from accuracy.cells import LEAF
from accuracy.trials import boot_under_load, from_full
from support.rig import LFP, NCA, RESULTS
from wattleft import Gauge
from wattleft.gauge import BAD_TEMPERATURE, BAD_TIME, BAD_VOLTAGE, DOUBT_CHEMISTRY
from wattleft_tools.export import cell_module
from wattleft_tools.fitting import Ratings, fit_cell
from wattleft_tools.profile import load_profile
from wattleft_tools.simulation.pack import VirtualPack

LIPO, HOUR_S, MONTH_C = "lipo", 3600, -1 / 720
GIVEN = [
    "soc_bp",
    "soc_bound_bp",
    "display_bp",
    "soe_bp",
    "energy_usable_mwh",
    "energy_sure_mwh",
    "energy_stored_mwh",
    "energy_max_mwh",
    "time_to_empty_s",
    "doubts",
]
Life = namedtuple("Life", ["seconds", "true_bp", "left_mwh", *GIVEN])


@functools.cache
def profile(name):
    return fit_cell([], Ratings(0.5, 3.0, 4.2, chemistry=LIPO)).profile if name == LIPO else load_profile(name)


@functools.cache
def cell(name=NCA):
    return cell_module(profile(name))


def new(name=NCA, *given, **named):
    return Gauge(cell(name), *given, voltage_only=True, **named)


def shown(gauge):
    return [getattr(gauge, name) for name in GIVEN]


def live(name, plan, soc=0.99, bias_mv=0, noise_mv=4, error_mv=20, reboots=False, resistance=1):
    """`plan` has spells of (C-rate, seconds a step, steps). It ends early at the cut-off."""
    pack, chance = VirtualPack(profile(name), soc=soc, resistance=resistance), np.random.default_rng(0)
    gauge, rows, seconds, drawn_mwh = new(name), [], 0, 0
    for rate_c, dt_s in (spell[:2] for spell in plan for _ in range(spell[2])):
        amps, parts = rate_c * pack.capacity_ah, min(max(dt_s // 30, 1), 10)
        for _ in range(parts):
            pack.step(pack.current_for(profile(name).v_max, amps) if amps > 0 else amps, dt_s / parts)
            drawn_mwh -= pack.current_a * pack.cell_v[0] * dt_s / parts / 3.6
        if reboots and rows:
            saved, gauge = gauge.save(), new(name)
            gauge.restore(saved)
        gauge.set_voltage_error(error_mv)
        assert not gauge.step([round(1000 * pack.cell_v[0] + chance.normal(bias_mv, noise_mv))], 0, 250, 1000 * dt_s)
        seconds += dt_s
        rows.append([seconds, 1e4 * min(pack.soc[0], 1), drawn_mwh, *shown(gauge)])
        if pack.cell_v[0] < profile(name).v_min:
            break
    life = Life(*np.array(rows).T)
    return life._replace(left_mwh=drawn_mwh - life.left_mwh)


def outside(life):
    return np.mean(np.abs(life.soc_bp - life.true_bp) > life.soc_bound_bp)


@pytest.mark.parametrize("name", [LIPO, NCA])
@pytest.mark.parametrize(("rate_c", "dt_s"), [(-0.5, 10), (-1 / 24, 120), (MONTH_C, HOUR_S)])
def test_a_steady_discharge_gets_its_soc_energy_time_and_display(name, rate_c, dt_s):
    life = live(name, [(0, 60, 1), (rate_c, dt_s, 1000)])
    middle = (life.true_bp < 7500) & (life.true_bp > 2500)
    assert np.sqrt(np.mean((life.soc_bp - life.true_bp) ** 2)) < 400 and outside(life) == 0
    assert np.abs(life.energy_usable_mwh - life.left_mwh)[middle].max() < 0.08 * life.left_mwh[0]
    assert np.mean(life.energy_sure_mwh > life.left_mwh + 1) < 0.02
    assert np.median(life.time_to_empty_s[middle] / (life.seconds[-1] - life.seconds[middle])) == pytest.approx(
        1, abs=0.2
    )
    assert life.display_bp[0] > 9800 and life.display_bp[-1] < 300 and (np.diff(life.display_bp) <= 0).all()
    assert life.display_bp[life.true_bp > 500].min() >= 100


def test_a_gauge_that_is_restored_at_each_wake_gives_just_what_one_in_memory_does():
    plan = [(MONTH_C, HOUR_S, 100), (-0.5, 7, 200), (0.5, 60, 30), (MONTH_C, 5 * 24 * HOUR_S, 3)]
    assert np.array_equal(live(LIPO, plan, reboots=True), live(LIPO, plan))


def test_a_charge_ends_at_100_percent_even_if_the_adc_reads_low():
    life = live(LIPO, [(0, 60, 10), (0.5, 60, 170), (0, 60, 60)], soc=0.1, bias_mv=-15)
    assert outside(life) == 0 and (life.time_to_empty_s[:180] == -1).all()
    assert (life.display_bp[179:] == 10_000).all() and (np.diff(life.display_bp[20:]) >= 0).all()
    assert np.diff(life.display_bp).max() < 300


def test_a_slow_charge_shows_across_sleeps():
    life = live(LIPO, [(-0.02, HOUR_S, 20), (0.01, HOUR_S, 60)], soc=0.7)
    assert abs(life.display_bp[-1] - life.true_bp[-1]) < 700 and life.time_to_empty_s[-1] == -1


def test_days_of_rest_do_not_lengthen_the_time_left_under_a_load():
    life = live(NCA, [(0, HOUR_S, 100), (-0.5, 30, 300)])
    assert life.time_to_empty_s[99] == -1
    assert life.time_to_empty_s[130] == pytest.approx(life.seconds[-1] - life.seconds[130], rel=0.25)


def test_the_time_left_includes_the_pauses_of_a_load():
    life = live(NCA, [(-1, 10, 3), (0, 90, 3)] * 130)
    at = len(life.seconds) // 2
    assert life.time_to_empty_s[at] == pytest.approx(life.seconds[-1] - life.seconds[at], rel=0.2)


@pytest.mark.parametrize("bias_mv", [-18, 18])
def test_on_a_plateau_the_bound_is_wide_and_holds(bias_mv):
    life = live(LFP, [(MONTH_C, HOUR_S, 800)], bias_mv=bias_mv, noise_mv=2)
    plateau = (life.true_bp > 3500) & (life.true_bp < 9000)
    assert np.abs(life.soc_bp - life.true_bp).max() > 2000
    assert outside(life) < 0.05 and np.median(life.soc_bound_bp[plateau]) > 2000


def test_the_bound_holds_for_an_uncalibrated_adc_once_its_error_is_stated():
    stated, unstated = (live(NCA, [(MONTH_C, HOUR_S, 800)], bias_mv=-110, error_mv=mv) for mv in (127, 20))
    assert outside(stated) == 0 and outside(unstated) > 0.5


@pytest.mark.parametrize("rate_c", [-1, 0.5])
def test_the_bound_holds_from_the_first_reading_of_a_boot_under_load_or_on_a_charger(rate_c):
    life = live(NCA, [(rate_c, 600, 1), (rate_c, 10, 180)], soc=0.4 - rate_c / 2)
    error = np.abs(life.soc_bp - life.true_bp)
    assert outside(life) == 0 and error[0] > 500 and error[-1] < error[0] / 2


def test_the_current_is_ignored():
    gauges = [new() for _ in range(3)]
    for mv in range(3900, 3700, -2):
        assert [one.step([mv], ma, 250, 5000) for one, ma in zip(gauges, (0, 10**9, None), strict=True)] == [0] * 3
    assert shown(gauges[0]) == shown(gauges[1]) == shown(gauges[2]) and gauges[0].time_to_empty_s > 0


def test_what_a_voltage_cannot_tell_is_no_attribute():
    assert sorted(name for name in RESULTS if hasattr(new(), name)) == sorted(GIVEN)
    with pytest.raises(AttributeError, match=r"VoltageGauge.*discharge_limit_ma"):
        _ = new().discharge_limit_ma
    assert type(Gauge(cell(), voltage_only=False)) is Gauge


def test_a_pack_follows_its_lowest_cell():
    pack, alone = new(NCA, 3, parallel=2), new()
    pack.step([3900, 3700, 3800], 0, 250, 1000), alone.step([3700], 0, 250, 1000)
    assert pack.soc_bp == alone.soc_bp and pack.energy_stored_mwh == pytest.approx(6 * alone.energy_stored_mwh, abs=6)
    with pytest.raises(ValueError, match="each series cell"):
        pack.step([3700], 0, 250, 1000)


def test_bad_readings_are_flagged_and_a_lost_thermometer_stops_nothing():
    gauge, sound = new(), new()
    assert gauge.step([0], 0, 250, 1000) == BAD_VOLTAGE and not gauge.ready
    gauge.step([3900], 0, 100, 1000), sound.step([3900], 0, 100, 1000)
    before = shown(gauge)
    assert (gauge.step([9000], 0, 100, 4000), gauge.step([3700], 0, 100, 0)) == (BAD_VOLTAGE, BAD_TIME)
    assert shown(gauge) == before
    assert (gauge.step([3700], 0, -2730, 56_000), sound.step([3700], 0, 100, 60_000)) == (BAD_TEMPERATURE, 0)
    assert shown(gauge) == shown(sound) != before


def test_a_voltage_far_over_the_cells_raises_a_doubt():
    (gauge := new(LFP)).step([3900], 0, 250, 1000)
    assert (gauge.doubts, gauge.soc_bound_bp, gauge.energy_sure_mwh) == (DOUBT_CHEMISTRY, 10_000, 0)


def test_a_told_soc_is_kept_unless_no_load_could_explain_the_voltage():
    near, far, untold = new(soc_bp=6000), new(soc_bp=500), new()
    for gauge in (near, far, untold):
        gauge.step([3700], 0, 250, 1000)
    assert near.soc_bp == 6000 != untold.soc_bp == far.soc_bp


def test_a_stated_load_gives_the_time_and_the_energy_for_it():
    (gauge := new()).step([3800], 0, 250, 1000)
    at_rest = shown(gauge)
    gauge.expect_load(30)
    assert gauge.time_to_empty_s == pytest.approx(0.36 * gauge.soc_bp * cell().CAPACITY_MAH / 30, rel=0.03)
    light_mwh = gauge.energy_usable_mwh
    gauge.expect_load(3000, peak_ma=15_000)
    assert gauge.energy_usable_mwh < 0.85 * light_mwh
    gauge.expect_load(None)
    assert shown(gauge) == at_rest
    for wrong in ((0,), (100, 99), (1.5,)):
        with pytest.raises(ValueError, match="_ma must be"):
            gauge.expect_load(*wrong)


def test_forgetting_and_a_stale_state_both_find_the_soc_anew():
    used, stale, fresh = new(), new(), new()
    for _ in range(50):
        used.step([3500], 0, 250, 10_000)
    stale.restore(used.save(), recent=False)
    used.forget()
    for gauge in (used, stale, fresh):
        gauge.step([4000], 0, 250, 1000)
    assert shown(used) == shown(stale) == shown(fresh)


def test_state_that_is_damaged_or_anothers_is_refused_and_changes_nothing():
    gauge, counting = new(), Gauge(cell())
    with pytest.raises(ValueError, match="nothing to save"):
        gauge.save()
    gauge.step([3800], 0, 250, 1000), counting.step([3800], 0, 250, 1000)
    saved = gauge.save()
    newer = saved[:4] + b"\2" + saved[5:-4]
    for target, data, why in (
        (new(), b"", "damaged"),
        (new(), saved[:30] + bytes([saved[30] ^ 1]) + saved[31:], "damaged"),
        (new(), counting.save(), "not a voltage-only"),
        (Gauge(cell()), saved, "damaged"),
        (new(), newer + struct.pack("<I", crc32(newer)), "version 2"),
        (new(LFP), saved, "another cell"),
        (new(NCA, 1, 2), saved, "another cell"),
    ):
        with pytest.raises(ValueError, match=why):
            target.restore(data)
        with pytest.raises(ValueError, match="nothing to save"):
            target.save()


def test_the_stored_format_is_as_the_manual_lays_it_out():
    head = struct.pack("<4sHHII", b"WLVS", 1, 1, 1, cell().CHECKSUM)
    soc, drawn, month_s = 1 << 27, 1 << 25, 30 * 24 * HOUR_S
    body = struct.pack("<i5i2i3ih4iib", soc, *[0] * 5, 0, 0, drawn, 0, month_s // 8, 0, *[0] * 4, soc, 0)
    (gauge := new()).restore(head + body + struct.pack("<I", crc32(head + body)))
    assert (gauge.soc_bp, gauge.display_bp) == (5000, 5000)
    assert gauge.time_to_empty_s == pytest.approx(month_s / 2, rel=0.01)
    assert gauge.save()[:-4] == head + body


@pytest.mark.parametrize("way", [from_full, boot_under_load])
def test_on_a_real_cell_it_is_far_nearer_than_a_look_up_and_within_its_bound(leaf, way):
    run = LEAF.discharge(leaf, "cc_1c_25C#1")
    found = voltage_only.of_trial(way(run, LEAF.measured_ah), load_profile(LEAF.folder), LEAF.measured_ah)
    assert found.soc_rmse < found.look_up_rmse / (4 if way is from_full else 1.5) and found.outside_pct < 5

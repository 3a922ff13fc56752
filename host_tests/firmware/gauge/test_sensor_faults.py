"""A sensor that drops out, and a current that is read wrongly or does not reach the cells. All cells are simulated."""

import functools

import numpy as np
import pytest

from support.native import Diary, FastGauge, held_pct
from support.rig import LFP, NCA, fitted
from support.sweeps import long
from wattleft.gauge import BAD_CURRENT, BAD_TEMPERATURE, BAD_VOLTAGE
from wattleft_tools.profile import load_profile
from wattleft_tools.simulation.pack import VirtualPack

HOUR_S = 3600
IMPOSSIBLE = {BAD_CURRENT: (0, 10**7), BAD_TEMPERATURE: (1, -2730), BAD_VOLTAGE: (3, 0)}  # a column, and its value


@functools.cache
def ride(name, meanwhile_c):
    """The rows of a dropout of 25 min are marked. The first one after it falls on a hard pulse."""
    diary = Diary(VirtualPack(load_profile(name), soc=1))
    for rate, seconds in [(-2, 20), (0, 40)] * 15 + [(meanwhile_c, 1500)] + [(-2, 20), (0, 40)] * 15:
        diary.run(rate, seconds, 2)
    rows, true_pct = diary.take()
    return rows, true_pct, (np.arange(len(rows)) - 451) // 750 == 0


def spoiled(rows, lost, fault):
    rows = rows.copy()
    rows[lost, IMPOSSIBLE[fault][0]] = IMPOSSIBLE[fault][1]
    return rows


@pytest.mark.parametrize("name", [NCA, LFP])
@pytest.mark.parametrize("meanwhile_c", [0, -0.7])
@pytest.mark.parametrize("fault", IMPOSSIBLE)
def test_while_one_sensor_is_lost_the_others_are_used_and_the_bound_holds(name, meanwhile_c, fault):
    rows, true_pct, lost = ride(name, meanwhile_c)
    out = FastGauge(fitted(name)).live(spoiled(rows, lost, fault))
    assert np.array_equal(out["faults"], fault * lost) and not out["discharge_limit_a"][lost].any()
    assert held_pct(out, true_pct) >= 99 and not out["doubts"].any() and out["discharge_limit_a"][-1] > 0
    if fault == BAD_CURRENT and meanwhile_c:  # nothing could count that
        assert out["soc_bound_pct"][lost][-1] > 25
    else:
        assert np.abs(out["soc_pct"] - true_pct).max() < 3


@pytest.mark.parametrize("fault", IMPOSSIBLE)
def test_a_bad_reading_now_and_then_costs_next_to_nothing(fault):
    rows, _, _ = ride(LFP, -0.7)
    sound, out = (FastGauge(fitted(LFP)).live(one) for one in (rows, spoiled(rows, slice(6, None, 7), fault)))
    assert np.abs(out["soc_pct"] - sound["soc_pct"]).max() < 0.5
    assert out["soc_bound_pct"][-1] < sound["soc_bound_pct"][-1] + 1


def heated_days(heater_c, hours, when_full):
    """At 5 degC. The charger feeds a heater through the shunt, so the cells get none of that."""
    diary, days = Diary(VirtualPack(load_profile(LFP), soc=0.99, ambient_c=5)), []

    def charge():
        diary.run(0.15, 1e6, 120, lambda pack: pack.soc[0] > 0.9)
        diary.charge(3.55, 0.15)

    for _ in range(6):
        diary.drain(0.1, 0.3, 120)
        diary.run(0, 2 * HOUR_S, 120)
        if when_full:
            charge()
        days.append(diary.take())
        diary.run(0, hours * HOUR_S, 60)
        days.append(diary.take())
        days[-1][0][:, 0] += 1000 * heater_c * diary.pack.capacity_ah
        if not when_full:
            charge()
        diary.run(0, HOUR_S, 120)
    return [np.concatenate(column) for column in zip(*days, strict=True)]


@pytest.mark.parametrize(("heater_c", "hours", "when_full"), [(0.05, 2, False), (0.05, 2, True), *long((0.1, 6, True))])
def test_a_heater_inside_the_shunt_leaves_no_false_offset(heater_c, hours, when_full):
    rows, true_pct = heated_days(heater_c, hours, when_full)
    out = FastGauge(fitted(LFP)).live(rows)
    discharging = rows[:, 0] < -100
    assert np.abs(out["current_offset_a"][discharging]).max() < 0.003 * fitted(LFP).capacity_ah
    assert (out["soc_pct"] - true_pct).min() > -3 and held_pct(out, true_pct) >= 95 and not out["doubts"].any()


def test_health_does_not_creep_up_on_a_plateau_when_charge_is_read_3_percent_high():
    diary = Diary(VirtualPack(load_profile(LFP), soc=1))
    for _ in range(40):
        diary.drain(0.03, 0.45, 600)
        diary.run(0, 3 * HOUR_S, 600)
        diary.run(0.05, 1e6, 600, lambda pack: pack.soc[0] > 0.7)
        diary.run(0, 7 * HOUR_S, 600)
    rows, true_pct = diary.take()
    rows[rows[:, 0] > 0, 0] *= 1.03
    out = FastGauge(fitted(LFP)).live(rows)
    assert out["soh_capacity_pct"].max() < 102.5 and np.abs(out["soc_pct"] - true_pct).max() < 3

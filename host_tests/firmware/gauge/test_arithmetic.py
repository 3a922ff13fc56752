"""The integer parts against floats that share no code with them."""

import math
import random
from array import array
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from wattleft.gauge._energy import SoeMap
from wattleft.gauge._meter import CoulombCounter, Meter, fine_rate
from wattleft.gauge._model import LAG_16_S, LAG_17_MIN, NOW, Circuit, Load
from wattleft.gauge._polarisation import Polarisation
from wattleft.gauge._tables import Tables
from wattleft.gauge._window import MovingWindow

from support.rig import NCA, linear_profile
from support.sweeps import long
from wattleft import Gauge
from wattleft.gauge import _fixed
from wattleft_tools.export import cell_module
from wattleft_tools.profile import TAUS_S, load_profile

ONE = 1 << 28
TABLES = Tables(cell_module(load_profile(NCA))._MODEL)
small = st.integers(-(2**30) + 2**16, 2**30 - 2**16)


@given(small, st.integers(-ONE, ONE))
def test_times_is_the_rounded_product(value, share):
    assert abs(_fixed.times(value, share) - Fraction(value * share, ONE)) < 0.501


@given(small, st.integers(1, 2**29))
def test_ratio_is_the_quotient_up_to_one(part, whole):
    assert _fixed.ratio(part, whole) == pytest.approx(max(-1, min(part / whole, 1)) * ONE, rel=1 / 8000, abs=1)


@given(st.integers(0, 2**30 - 1))
def test_root_is_never_below_the_true_one(square):
    assert math.sqrt(square) <= _fixed.root(square) <= math.sqrt(square) + 2


@given(st.integers(1, 2**29), st.integers(2048, 2**25 - 1))
def test_approach_is_the_exponential(time, tau):
    assert _fixed.approach(time, tau) == pytest.approx(-math.expm1(-time / tau) * ONE, rel=1e-3, abs=32)


@pytest.mark.parametrize("capacity_mah", [100, 2997, 2_000_000])
@pytest.mark.parametrize("sign", [1, -1])
def test_counting_is_exact_at_a_hundredth_of_c_in_10_ms_steps(capacity_mah, sign):
    counter, current_ma, steps = CoulombCounter(), sign * round(capacity_mah / 100), 60_000
    rate = fine_rate(current_ma, capacity_mah)
    counted = sum(counter.count(rate, 10) for _ in range(steps))
    assert counted / ONE == pytest.approx(current_ma * steps * 0.01 / 3600 / capacity_mah, rel=1e-5)


def test_charge_counted_does_not_depend_on_how_time_is_cut():
    rate, chance = fine_rate(-1234, 3000), random.Random(1)
    steps_ms = [chance.choice([10, 997, 2048, 61_003]) for _ in range(100)]
    counter = CoulombCounter()
    assert sum(counter.count(rate, dt_ms) for dt_ms in steps_ms) == CoulombCounter().count(rate, sum(steps_ms))


def test_the_slowest_lag_follows_its_exponential_in_10_ms_steps_and_arrives():
    polarisation, rate = Polarisation(), fine_rate(-300, 3000)
    meter, rates = Meter(polarisation), polarisation.load.rates
    for _ in range(50_000):
        meter.count(rate, 10)
    assert rates[LAG_17_MIN] == pytest.approx(-102.4 * -math.expm1(-500 / TAUS_S[3]), abs=1)
    for _ in range(20_000):
        meter.count(rate, 1000)
    assert rates[LAG_17_MIN] == rates[NOW]


@pytest.mark.parametrize(("soc", "soe"), [(0, -0.427), (50, 48.321), (100, 100.068)])
def test_the_map_gives_zhengs_values(soc, soe):
    cell = cell_module(linear_profile(soe_map={"a": 0.000600, "b": 0.944954, "c": -0.426930}))
    assert 100 * SoeMap(cell).soe(round(soc / 100 * 2**14)) / 2**14 == pytest.approx(soe, abs=0.01)
    gauge = Gauge(cell)
    gauge._chain.pack.available_soc = round(soc / 100 * 2**14)
    assert gauge.soe_bp == pytest.approx(100 * min(max(soe, 0), 100), abs=1)


def test_the_window_is_the_plain_sum_of_the_last_200_s():
    window, chance, energies, changes = MovingWindow(), random.Random(2), [], []
    for second in range(1, 2001):
        energies.append(chance.randint(-20_000, 60_000))
        changes.append(chance.randint(-20_000, 60_000))
        window.integrate(energies[-1], changes[-1], 1000)
        if second % 10 == 0:
            assert (window._energy.total, window._change.total) == (sum(energies[-200:]), sum(changes[-200:]))


def test_the_window_finds_energy_over_change_and_ignores_a_rest():
    window = MovingWindow()
    for _ in range(20_000):
        window.integrate(18_000, 20_000, 1000)
    assert window.level / 2**26 == pytest.approx(0.9, abs=0.001)
    for _ in range(1000):
        window.integrate(0, 0, 1000)
    learned = window.level
    for _ in range(5000):
        window.integrate(50, 1, 1000)
    assert window.level == learned


@pytest.mark.parametrize("charge", [False, True])
@pytest.mark.parametrize("before_a", [0, -9, 4.5])
@pytest.mark.parametrize("rated_a", [60, 12])
def test_the_limiter_equals_knaps_equations(charge, before_a, rated_a):
    """With no margin, and an OCV that is level over the pulse, as the paper assumes."""
    ocv_v, r0, rp, omega, limit_v = 3.6, 0.02, 0.015, 1 / TAUS_S[1], 4.2 if charge else 3.0
    ratings = {"discharge_max_a": rated_a, "charge_max_a": rated_a}
    cell = cell_module(linear_profile(soc_pct=[0, 10, 90, 100], ocv_v=[3, ocv_v, ocv_v, 4.2], **ratings))
    chain = Gauge(cell, soc_bp=5000)._chain
    way = chain.limiter.charge if charge else chain.limiter.discharge
    way._margin = way._doubted_recovery = chain.limiter._error_share = 0
    chain.pack.worst_resistance = 1024
    chain.meter.count(fine_rate(round(1000 * before_a), 3000), 20_000)
    vp = -before_a * rp * -math.expm1(-20 * omega)  # the paper's is positive in discharge
    measured_mv = round(1000 * (ocv_v - vp + r0 * before_a))
    assert chain.readings.take([measured_mv], 0, 250, 1000) == 0
    chain.limiter.update(chain.pack, 0, 10_000)
    for seconds, hold in ((1, way.peak), (10, way.held)):
        decay, sign = math.exp(-omega * seconds), 1 if charge else -1
        v_prime, r_prime = ocv_v - vp * decay, (r0 + rp) * (1 - rp / (r0 + rp) * decay)
        amps = min(abs(limit_v - v_prime) / r_prime, rated_a)
        found_a = hold.rate * 3 / 1024
        assert found_a == pytest.approx(amps, rel=0.003)
        found_w = found_a * (measured_mv + hold.change / 16) / 1000
        assert found_w == pytest.approx((v_prime + sign * r_prime * amps) * amps, rel=0.003)


@pytest.mark.parametrize("temperature_dc", [-200, *long(100, 250)])
def test_the_search_ends_at_the_limit_whatever_its_last_answer_was(temperature_dc):
    gauge, chance = Gauge(cell_module(load_profile(NCA))), random.Random(3)
    for _ in range(1500):
        gauge.step(array("i", [chance.randint(2900, 4150)]), chance.randint(-6000, 3000), temperature_dc, 2_000_000)
        way = chance.choice([gauge._chain.limiter.charge, gauge._chain.limiter.discharge])
        hold, room, most = chance.choice([way.peak, way.held]), chance.randint(-500, 12_000), chance.randint(1, 8000)
        hold.rate = chance.choice([0, most, chance.randint(0, 30_000)])
        hold.search(way._outlook, way._sign, room, most)
        left, further = (
            room - way._outlook.change(hold, rate, way._sign) * way._sign for rate in (hold.rate, hold.rate + 1)
        )
        assert hold.rate == 0 or left >= 0
        assert hold.rate == most or left <= 8 or further < 0


@pytest.mark.parametrize("rate", [-2.5, -1, 0.02, 2])
def test_the_integer_model_gives_the_profiles_voltage(rate):
    profile = load_profile(NCA)
    circuit, load = Circuit(TABLES), Load()
    load.rates[NOW] = load.rates[LAG_16_S] = round(1024 * rate)
    load.side = -1024
    amps = round(1024 * rate) / 1024 * profile.capacity_ah
    for row in (3, 5, 7):
        for column in (6, 12, 19):
            soc = profile.table_soc_pct[column] / 100
            surface = soc + profile.diffusion_s[row][0] / 3600 * amps / profile.capacity_ah
            ohm = profile.ohmic_ohm[row][column] + profile.branch_ohm[1][row][column]
            bent_v = profile.transfer_v * math.asinh(profile.transfer_ohm[row][column] * amps / profile.transfer_v)
            rested_v = np.interp(100 * surface, profile.soc_pct, profile.ocv_v) - profile.hysteresis_v[row][column]
            circuit.look_up(round(soc * 65536), round(10 * profile.temperatures_c[row]))
            found_v = circuit.voltage(load, round(soc * 65536), 1024) / 16_000
            assert found_v == pytest.approx(rested_v + ohm * amps + bent_v, abs=0.0015)


def test_stored_energy_is_the_integral_of_the_ocv():
    gauge = Gauge(cell_module(linear_profile()), series=4, parallel=2)
    gauge.step(array("i", [3600] * 4), 0, 250, 1000)
    assert gauge.soc_bp == pytest.approx(5000, abs=3)
    assert gauge.energy_stored_mwh == pytest.approx(8 * 1500 * 3.3, rel=0.001)

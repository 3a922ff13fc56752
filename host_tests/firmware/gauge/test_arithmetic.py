"""The integer kernels against floats that share no code with them."""

import math
import random
from array import array
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.rig import NCA, linear_profile
from wattleft import Gauge
from wattleft.gauge import _energy, _fixed, _limiter, _meter, _model, _pack, _window
from wattleft.gauge._meter import count, fine_rate
from wattleft_tools.export import cell_module
from wattleft_tools.profile import TAUS_S, load_profile

ONE = 1 << 28
AT_REST = Gauge(cell_module(load_profile(NCA)))
small = st.integers(-(2**30) + 2**16, 2**30 - 2**16)


def new_state():
    return Gauge(cell_module(linear_profile()))._state


@given(small, st.integers(-ONE, ONE))
def test_times_is_the_rounded_product(value, share):
    assert abs(_fixed.times(value, share) - Fraction(value * share, ONE)) < 0.501


@given(st.integers(-ONE, ONE), st.integers(-ONE, ONE), st.integers(-ONE // 2, ONE // 2))
def test_a_table_of_terms_gives_what_times_does(value, share, onto):
    words = array("i", [word + _fixed._BIAS for word in (value, share, onto, 0)])
    _fixed.accumulate(words, _fixed.terms([3, 2, 0, 1]))
    assert words[3] - _fixed._BIAS == onto + _fixed.times(value, share)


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
    s, current_ma, steps = new_state(), sign * round(capacity_mah / 100), 60_000
    rate = fine_rate(current_ma, capacity_mah)
    counted = sum(count(s, rate, 10) for _ in range(steps))
    assert counted / ONE == pytest.approx(current_ma * steps * 0.01 / 3600 / capacity_mah, rel=1e-5)


def test_charge_counted_does_not_depend_on_how_time_is_cut():
    rate, chance = fine_rate(-1234, 3000), random.Random(1)
    steps_ms = [chance.choice([10, 997, 2048, 61_003]) for _ in range(100)]
    s = new_state()
    assert sum(count(s, rate, dt_ms) for dt_ms in steps_ms) == count(new_state(), rate, sum(steps_ms))


def test_the_slowest_lag_follows_its_exponential_in_10_ms_steps_and_arrives():
    s, rate = new_state(), fine_rate(-300, 3000)
    for _ in range(50_000):
        count(s, rate, 10)
    assert s[_meter._LOAD + 4] - _model._AT_REST == pytest.approx(-102.4 * -math.expm1(-500 / TAUS_S[3]), abs=1)
    for _ in range(20_000):
        count(s, rate, 1000)
    assert s[_meter._LOAD + 4] == s[_meter._LOAD]


@pytest.mark.parametrize(("soc", "soe"), [(0, -0.427), (50, 48.321), (100, 100.068)])
def test_the_map_gives_zhengs_values(soc, soe):
    gauge = Gauge(cell_module(linear_profile(soe_map={"a": 0.000600, "b": 0.944954, "c": -0.426930})))
    gauge._state[_pack._AVAILABLE_SOC] = round(soc / 100 * 2**14)
    assert 100 * _energy.soe(gauge._state) / 2**14 == pytest.approx(soe, abs=0.01)
    assert gauge.soe_bp == pytest.approx(100 * min(max(soe, 0), 100), abs=1)


def test_the_window_is_the_plain_sum_of_the_last_200_s():
    s, chance, energies, changes = new_state(), random.Random(2), [], []
    for second in range(1, 2001):
        energies.append(chance.randint(-20_000, 60_000))
        changes.append(chance.randint(-20_000, 60_000))
        _window.integrate(s, energies[-1], changes[-1], 1000)
        if second % 10 == 0:
            assert (s[_window._RING_ENERGY], s[_window._RING_CHANGE]) == (sum(energies[-200:]), sum(changes[-200:]))


def test_the_window_finds_energy_over_change_and_ignores_a_rest():
    s = new_state()
    for _ in range(20_000):
        _window.integrate(s, 18_000, 20_000, 1000)
    assert s[_window._LEVEL] / 2**26 == pytest.approx(0.9, abs=0.001)
    for _ in range(1000):
        _window.integrate(s, 0, 0, 1000)
    learned = s[_window._LEVEL]
    for _ in range(5000):
        _window.integrate(s, 50, 1, 1000)
    assert s[_window._LEVEL] == learned


@pytest.mark.parametrize("charge", [False, True])
@pytest.mark.parametrize("before_a", [0, -9, 4.5])
@pytest.mark.parametrize("rated_a", [60, 12])
def test_the_limiter_equals_knaps_equations(charge, before_a, rated_a):
    """With no margin, and an OCV that is level over the pulse, as the paper assumes."""
    ocv_v, r0, rp, omega, limit_v = 3.6, 0.02, 0.015, 1 / TAUS_S[1], 4.2 if charge else 3.0
    ratings = {"discharge_max_a": rated_a, "charge_max_a": rated_a}
    cell = cell_module(linear_profile(soc_pct=[0, 10, 90, 100], ocv_v=[3, ocv_v, ocv_v, 4.2], **ratings))
    s, limit = Gauge(cell, soc_bp=5000)._state, _limiter._CHARGE_LIMIT if charge else _limiter._DISCHARGE_LIMIT
    s[limit + _limiter._MARGIN] = s[_limiter._ERROR_SHARE] = 0
    s[_limiter._MOST_WORST_RESISTANCE] = 1024
    count(s, fine_rate(round(1000 * before_a), 3000), 20_000)
    vp = -before_a * rp * -math.expm1(-20 * omega)  # the paper's is positive in discharge
    measured_mv = s[_limiter._LOWEST_MV] = s[_limiter._HIGHEST_MV] = round(1000 * (ocv_v - vp + r0 * before_a))
    _limiter.update_limits(s, cell._MODEL, 10_000)
    for seconds, at in ((1, limit + _limiter._PEAK_RATE), (10, limit + _limiter._HELD_RATE)):
        decay, sign = math.exp(-omega * seconds), 1 if charge else -1
        v_prime, r_prime = ocv_v - vp * decay, (r0 + rp) * (1 - rp / (r0 + rp) * decay)
        amps = min(abs(limit_v - v_prime) / r_prime, rated_a)
        found_a = s[at] * 3 / 1024
        assert found_a == pytest.approx(amps, rel=0.003)
        found_w = found_a * (measured_mv + s[at + 1] / 16) / 1000
        assert found_w == pytest.approx((v_prime + sign * r_prime * amps) * amps, rel=0.003)


@pytest.mark.parametrize("rate", [-2.5, -1, 0.02, 2])
def test_the_integer_model_gives_the_profiles_voltage(rate):
    profile = load_profile(NCA)
    model, s, load = cell_module(profile)._MODEL, new_state(), _meter._LOAD
    s[load] = s[load + 2] = _model._AT_REST + round(1024 * rate)
    s[load + _model._SIDE] = _model._AT_REST - 1024
    amps = round(1024 * rate) / 1024 * profile.capacity_ah
    for row in (3, 5, 7):
        for column in (6, 12, 19):
            soc = profile.table_soc_pct[column] / 100
            surface = soc + profile.diffusion_s[row][0] / 3600 * amps / profile.capacity_ah
            ohm = profile.ohmic_ohm[row][column] + profile.branch_ohm[1][row][column]
            bent_v = profile.transfer_v * math.asinh(profile.transfer_ohm[row][column] * amps / profile.transfer_v)
            rested_v = np.interp(100 * surface, profile.soc_pct, profile.ocv_v) - profile.hysteresis_v[row][column]
            _model.look_up(s, model, round(soc * 65536), round(10 * profile.temperatures_c[row]))
            found_v = _model.respond(s, load, model, round(soc * 65536), 1024) / 16_000
            assert found_v == pytest.approx(rested_v + ohm * amps + bent_v, abs=0.0015)


def test_stored_energy_is_the_integral_of_the_ocv():
    gauge = Gauge(cell_module(linear_profile()), series=4, parallel=2)
    gauge.step(array("i", [3600] * 4), 0, 250, 1000)
    assert gauge.soc_bp == pytest.approx(5000, abs=3)
    assert gauge.energy_stored_mwh == pytest.approx(8 * 1500 * 3.3, rel=0.001)


@given(st.integers(-(2**17), 2**17))
def test_with_no_load_the_model_gives_the_ocv(soc):
    """`respond` has the look-up written out."""
    assert _model.respond(AT_REST._state, _meter._LOAD, AT_REST._model, soc, 1024) == _model.ocv(AT_REST._model, soc)

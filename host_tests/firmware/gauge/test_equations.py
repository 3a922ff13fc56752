"""Each equation of the gauge, against a few lines of floating point or a paper's check values."""

import math
import random
from array import array

import numpy as np
import pytest
from scipy.optimize import brentq

from support.native import FastGauge, discharge
from support.rig import LFP, NCA, linear_profile
from support.sweeps import long
from wattleft import Gauge
from wattleft.gauge import _tuning as tuning
from wattleft.gauge.energy._moving_window import MovingWindow
from wattleft.gauge.energy._soe_map import SoeMap
from wattleft.gauge.model._circuit import NOW, RC_16_S, Circuit, Load
from wattleft.gauge.model._tables import Tables
from wattleft.gauge.soc._cell import probability_of_new
from wattleft.gauge.soc._counter import fine_rate
from wattleft.gauge.soc._filter import BIAS, CONTACT, FADE, GROWTH, OFFSET, SOC, Filter, Gain
from wattleft.gauge.soc._observer import Observer
from wattleft_tools.export import cell_module
from wattleft_tools.profile import TAUS_S, load_profile

ONE = 1 << 28
TABLES = Tables(cell_module(load_profile(NCA))._MODEL)
# One count of each state: of the capacity, of the capacity, in C, of the resistance, in V, and in V at 1C
COUNTS = np.array([2**-16, 2**-16, 2**-21, 2**-15, 1e-3 / 256, 1e-3 / 128])
LOWER = np.tril_indices(6)


def random_filter(seed):
    chance, estimate = np.random.default_rng(seed), Filter()
    mixed = chance.normal(size=(6, 9))
    deviations = chance.uniform(400, 4000, 6)
    estimate.p[:] = array("i", (np.corrcoef(mixed) * np.outer(deviations, deviations))[LOWER].astype(int))
    estimate.x[:] = array("i", (4096 * np.array([30_000, *chance.uniform(-3000, 3000, 5)])).astype(int))
    return estimate


def as_floats(estimate):
    """x and P, in physical units."""
    lower = np.zeros((6, 6))
    lower[LOWER] = estimate.p
    return np.array(estimate.x) / 4096 * COUNTS, (lower + np.tril(lower, -1).T) * np.outer(COUNTS, COUNTS)


def assert_same(estimate, x, p):
    """To half a percent of each deviation."""
    found_x, found_p = as_floats(estimate)
    deviations = np.sqrt(np.diag(p))
    assert np.abs((found_x - x) / deviations).max() < 0.005
    assert np.abs((found_p - p) / np.outer(deviations, deviations)).max() < 0.005


@pytest.mark.parametrize("seed", range(5))
def test_the_prediction_is_f_p_f_transposed_plus_q(seed):
    estimate, moved, hours, lasting, bias_v = random_filter(seed), -0.2, 0.05, 0.7, 0.002
    x, p = as_floats(estimate)
    f = np.eye(6)
    f[SOC, FADE], f[SOC, OFFSET], f[BIAS, BIAS] = moved, -hours, lasting
    drifts = [
        tuning.SOC_DRIFT / 2**16,
        tuning.FADE_DRIFT / 2**16,
        0,
        tuning.GROWTH_DRIFT / 2**10,
        0,
        tuning.CONTACT_DRIFT / 16e3,
    ]
    daily = [tuning.SOC_LEAK / 2**16, 0, tuning.OFFSET_DRIFT / 2**24, 0, 0, 0]
    q = np.square(drifts) * abs(moved) + np.square(daily) * hours / 24 + np.eye(6)[BIAS] * bias_v**2
    x[SOC], x[BIAS] = x[SOC] + (1 + x[FADE]) * moved, lasting * x[BIAS]
    expected = f @ p @ f.T + np.diag(q)
    expected[CONTACT, CONTACT] = min(
        expected[CONTACT, CONTACT], max(p[CONTACT, CONTACT], (tuning.CONTACT_PRIOR / 16e3) ** 2)
    )

    estimate.predict(round(moved * ONE), round(-hours * COUNTS[OFFSET] / COUNTS[SOC] * ONE), round(lasting * ONE))
    estimate.add_process_noise(round(-moved * ONE), round(hours * 3.6e6), round((bias_v / COUNTS[BIAS]) ** 2))
    assert_same(estimate, x, expected)


@pytest.mark.parametrize("slope_v", [0.03, 0.8, 20])  # a plateau, the middle of a curve, and a knee
@pytest.mark.parametrize(("weight", "score"), [(1, 1.5), (0.2, -0.5), (0.01, 30)])
def test_the_gain_and_the_update_are_a_kalman_filters(slope_v, weight, score):
    estimate, gain, noise_v = random_filter(7), Gain(), 0.004 + 0.005 * slope_v
    x, p = as_floats(estimate)
    h = np.array([slope_v, 0, 0, -0.09, 1, -1.5])
    s = h @ p @ h + noise_v**2
    expected_gain = p @ h / s

    by_soc, by_growth, by_contact = (round(16e3 * 2**16 * (h * COUNTS)[state]) for state in (SOC, GROWTH, CONTACT))
    gain.update(estimate, by_soc, by_growth, by_contact, round(16e3 * noise_v))
    assert gain.deviation / 16e3 == pytest.approx(s**0.5, rel=0.01)
    assert np.array(gain.steps) / 2**14 * COUNTS == pytest.approx(expected_gain * s**0.5, rel=0.01)

    innovation = round(16e3 * score * s**0.5)
    estimate.update(gain, innovation, round(weight * ONE))
    found_x, found_p = as_floats(estimate)
    assert found_x - x == pytest.approx(weight * expected_gain * innovation / 16e3, rel=0.02)
    assert p - found_p == pytest.approx(weight * np.outer(expected_gain, h @ p), rel=0.02, abs=1e-9)


@pytest.mark.parametrize(("name", "soc_bp"), [(NCA, 2500), (NCA, 6000), (NCA, 9000), (LFP, 1500)])
@pytest.mark.parametrize("rate", [-2, 0.5])
def test_the_jacobian_is_the_models_by_finite_differences(monkeypatch, name, soc_bp, rate):
    chain, given = Gauge(cell_module(load_profile(name)), soc_bp=soc_bp)._chain, []
    model, cell, soc = chain.model, chain.pack.weakest, soc_bp * 2**16 // 10_000
    cell.place(soc, 100, False)
    chain.counter.count(round(rate * 2**24), 60_000)
    monkeypatch.setattr(chain.observer.gain, "update", lambda estimate, *slopes: given.extend(slopes))
    monkeypatch.setattr(cell.filter, "update", lambda *_: None)
    chain.observer.predict(cell, 0)
    chain.observer.correct(cell.filter)

    def volts(more_soc=0, more_r=0, contact=0):  # the elements are held where they are, as the observer holds them
        return model.circuit.voltage(model.branches.load, soc + more_soc, 1024 + more_r, contact)

    by_soc, by_r = (volts(256) - volts(-256)) * 2**16 / 512, (volts(0, 64) - volts(0, -64)) * 1024 / 128
    by_contact = (volts(contact=1600) - volts()) / 1600
    assert given[:3] == pytest.approx([by_soc, 2**16 * COUNTS[GROWTH] * by_r, 2**16 / 8 * by_contact], rel=0.03)


def test_the_soc_moves_with_the_offset_by_the_time_that_passed():
    chain = Gauge(cell_module(load_profile(NCA)), soc_bp=5000)._chain
    chain.counter.count(0, 1000)
    chain.pack.weakest.count(0, 360_000)
    by_offset = chain.observer._soc_by_offset(chain.pack.weakest) / ONE * COUNTS[SOC] / COUNTS[OFFSET]
    assert by_offset == pytest.approx(-0.1, rel=0.03)


@pytest.mark.parametrize("score", [0, 1, 2, 3, 5, -2, -6])
def test_the_probability_of_a_new_cell_is_bayes_rule(score):
    likelihood, odds = math.exp(-((score if score > 0 else score / 2) ** 2) / 2), tuning.AGED_ODDS / 1024
    assert probability_of_new(1024 * score) / 1024 == pytest.approx(
        likelihood / (likelihood + odds * (1 - likelihood)), abs=0.015
    )


@pytest.mark.parametrize(
    ("recording", "least"), [(f"{NCA}/us06_25C", 0.25), (f"{NCA}/mixed2_10C", 0.25), (f"{LFP}/dynamic_35C", 0.02)]
)
def test_the_innovations_variance_against_what_the_filter_expects(data, monkeypatch, recording, least):
    """On a plateau the fit's error changes so slowly that the innovations are far smaller than it."""
    profile, scores, correct = load_profile(recording.partition("/")[0]), [], Observer.correct

    def noted(observer, estimate):
        correct(observer, estimate)
        scores.append(observer.innovation / observer.gain.deviation)

    monkeypatch.setattr(Observer, "correct", noted)
    gauge = Gauge(cell_module(profile))
    for current_ma, temperature_dc, dt_ms, mv in (
        np.rint(discharge(data, recording, profile.capacity_ah)[0]).astype(int).tolist()[:9000]
    ):
        gauge.step([mv], current_ma, temperature_dc, dt_ms)
    print(f"variance {np.mean(np.square(scores)):.2f}")
    assert least < np.mean(np.square(scores)) < 4


def test_the_soc_for_a_voltage_is_the_inverse_of_the_ocv():
    for soc in range(-3000, 66_000, 777):
        assert TABLES.ocv(TABLES.soc_at(TABLES.ocv(soc))) == pytest.approx(TABLES.ocv(soc), abs=16)


@pytest.mark.parametrize(("mean_a", "peak_a"), [(0.6, 0.6), (6, 6), (3, 12)])
def test_the_cut_off_is_where_the_peaks_reach_the_lowest_voltage_and_the_energy_is_what_lies_above(mean_a, peak_a):
    gauge, r0, r1 = Gauge(cell_module(linear_profile())), 0.02, 0.015
    gauge.step([4080], 0, 250, 1000)
    gauge.expect_load(round(1000 * mean_a), round(1000 * peak_a))
    branch_a = mean_a + (peak_a - mean_a) * -math.expm1(-10 / TAUS_S[1])
    cutoff = brentq(lambda soc: 3 + 1.2 * soc - r0 * peak_a - r1 * branch_a - 3, 0, 1)
    assert gauge._chain.cutoff.soc / 2**16 == pytest.approx(cutoff, abs=0.001)
    assert gauge._chain.cutoff.loss / 16e3 == pytest.approx((r0 + r1) * mean_a, abs=0.0005)

    def delivered_wh(soc):
        return 3 * (soc - cutoff) * (3 + 0.6 * (soc + cutoff) - (r0 + r1) * mean_a)

    soe = (0.9 - cutoff) / (1 - cutoff)  # this profile's map is a straight line
    assert gauge.energy_max_mwh / 1000 == pytest.approx(delivered_wh(0.9) + (1 - soe) * delivered_wh(1), rel=0.003)


@pytest.mark.parametrize("recording", [f"{NCA}/us06_25C", f"{NCA}/mixed2_-10C"])
def test_usable_energy_is_the_soe_times_the_maximum_energy(data, recording):
    out = FastGauge(profile := load_profile(NCA)).live(discharge(data, recording, profile.capacity_ah)[0])
    assert out["energy_usable_wh"] == pytest.approx(out["soe_pct"] / 100 * out["energy_max_wh"], abs=0.002)


@pytest.mark.parametrize(("soc", "soe"), [(0, -0.427), (50, 48.321), (100, 100.068)])
def test_the_map_gives_zhengs_values(soc, soe):
    cell = cell_module(linear_profile(soe_map={"a": 0.000600, "b": 0.944954, "c": -0.426930}))
    assert 100 * SoeMap(cell).soe(round(soc / 100 * ONE)) / ONE == pytest.approx(np.clip(soe, 0, 100), abs=0.01)
    gauge = Gauge(cell)
    gauge._chain.pack.available_soc, gauge._chain.pack.available = round(soc / 100 * ONE), 1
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
def test_the_limiter_equals_knaps_equations(monkeypatch, charge, before_a, rated_a):
    """With no margin, and an OCV that is level over the pulse, as the paper assumes."""
    ocv_v, r0, rp, omega, limit_v = 3.6, 0.02, 0.015, 1 / TAUS_S[1], 4.2 if charge else 3.0
    ratings = {"discharge_max_a": rated_a, "charge_max_a": rated_a}
    cell = cell_module(linear_profile(soc_pct=[0, 10, 90, 100], ocv_v=[3, ocv_v, ocv_v, 4.2], **ratings))
    chain = Gauge(cell, soc_bp=5000)._chain
    way = chain.limiter.charge if charge else chain.limiter.discharge
    way._margin = chain.limiter._margin = 0
    monkeypatch.setattr(tuning, "RECOVERY_DOUBT", 0)
    chain.pack.worst_resistance = 1024
    chain.counter.count(fine_rate(round(1000 * before_a), 3000), 20_000)
    vp = -before_a * rp * -math.expm1(-20 * omega)  # the paper's is positive in discharge
    measured_mv = round(1000 * (ocv_v - vp + r0 * before_a))
    assert chain._readings.take([measured_mv], 0, 250, 1000) == 0
    chain.limiter.update(0, 1024, 10_000)
    for seconds, pulse in ((1, way.peak), (10, way.held)):
        decay, sign = math.exp(-omega * seconds), 1 if charge else -1
        v_prime, r_prime = ocv_v - vp * decay, (r0 + rp) * (1 - rp / (r0 + rp) * decay)
        amps = min(abs(limit_v - v_prime) / r_prime, rated_a)
        found_a = pulse.rate * 3 / 1024
        assert found_a == pytest.approx(amps, rel=0.003)
        found_w = found_a * (measured_mv + pulse.change / 16) / 1000
        assert found_w == pytest.approx((v_prime + sign * r_prime * amps) * amps, rel=0.003)


@pytest.mark.parametrize("temperature_dc", [-200, *long(100, 250)])
def test_the_search_ends_at_the_limit_whatever_its_last_answer_was(temperature_dc):
    gauge, chance = Gauge(cell_module(load_profile(NCA))), random.Random(3)
    for _ in range(1500):
        gauge.step(array("i", [chance.randint(2900, 4150)]), chance.randint(-6000, 3000), temperature_dc, 2_000_000)
        way = chance.choice([gauge._chain.limiter.charge, gauge._chain.limiter.discharge])
        pulse, room, most = chance.choice([way.peak, way.held]), chance.randint(-500, 12_000), chance.randint(1, 8000)
        pulse.rate = chance.choice([0, most, chance.randint(0, 30_000)])
        pulse.search(way._circuit, way._sign, room, most)
        left, further = (
            room - pulse.change_at(way._circuit, rate, way._sign) * way._sign for rate in (pulse.rate, pulse.rate + 1)
        )
        assert pulse.rate == 0 or left >= 0
        assert pulse.rate == most or left <= 8 or further < 0


@pytest.mark.parametrize("rate", [-2.5, -1, 0.02, 2])
def test_the_integer_model_gives_the_profiles_voltage(rate):
    profile = load_profile(NCA)
    circuit, load = Circuit(TABLES), Load()
    load.rates[NOW] = load.rates[RC_16_S] = round(1024 * rate)
    load.hysteresis = -1024
    amps = round(1024 * rate) / 1024 * profile.capacity_ah
    for row in (3, 5, 7):
        for column in (6, 12, 19):
            soc = profile.table_soc_pct[column] / 100
            surface = soc + profile.diffusion_s[row][0] / 3600 * amps / profile.capacity_ah
            ohm = profile.ohmic_ohm[row][column] + profile.branch_ohm[1][row][column]
            bent_v = profile.transfer_v * math.asinh(profile.transfer_ohm[row][column] * amps / profile.transfer_v)
            rested_v = np.interp(100 * surface, profile.soc_pct, profile.ocv_v) - profile.hysteresis_v[row][column]
            circuit.look_up(round(soc * 65536), round(10 * profile.temperatures_c[row]))
            found_v = circuit.voltage(load, round(soc * 65536), 1024, 0) / 16_000
            assert found_v == pytest.approx(rested_v + ohm * amps + bent_v, abs=0.0015)


def test_stored_energy_is_the_integral_of_the_ocv():
    gauge = Gauge(cell_module(linear_profile()), series=4, parallel=2)
    gauge.step(array("i", [3600] * 4), 0, 250, 1000)
    assert gauge.soc_bp == pytest.approx(5000, abs=3)
    assert gauge.energy_stored_mwh == pytest.approx(8 * 1500 * 3.3, rel=0.001)

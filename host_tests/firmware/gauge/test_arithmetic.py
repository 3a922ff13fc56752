"""The fixed-point arithmetic and the counting, against floats that share no code with them."""

import math
import random
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from wattleft.gauge import _fixed
from wattleft.gauge.model._branches import Branches
from wattleft.gauge.model._circuit import NOW, RC_17_MIN
from wattleft.gauge.soc._counter import Counter, Integrator, fine_rate
from wattleft_tools.profile import TAUS_S

ONE = 1 << 28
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


@given(st.integers(0, 2**28), st.integers(0, 2**28))
def test_hypot_is_the_root_of_the_sum_of_squares(one, other):
    assert _fixed.hypot(one, other) == pytest.approx(math.hypot(one, other), rel=0.031, abs=1.5)


@given(st.integers(1, 2**29), st.integers(2048, 2**25 - 1))
def test_approach_is_the_exponential(time, tau):
    assert _fixed.approach(time, tau) == pytest.approx(-math.expm1(-time / tau) * ONE, rel=1e-3, abs=32)


@pytest.mark.parametrize("capacity_mah", [100, 2997, 2_000_000])
@pytest.mark.parametrize("sign", [1, -1])
def test_counting_is_exact_at_a_hundredth_of_c_in_10_ms_steps(capacity_mah, sign):
    counter, current_ma, steps = Integrator(), sign * round(capacity_mah / 100), 60_000
    rate = fine_rate(current_ma, capacity_mah)
    counted = sum(counter.charge(rate, 10) for _ in range(steps))
    assert counted / ONE == pytest.approx(current_ma * steps * 0.01 / 3600 / capacity_mah, rel=1e-5)


def test_charge_counted_does_not_depend_on_how_time_is_cut():
    rate, chance = fine_rate(-1234, 3000), random.Random(1)
    steps_ms = [chance.choice([10, 997, 2048, 61_003]) for _ in range(100)]
    counter = Integrator()
    assert sum(counter.charge(rate, dt_ms) for dt_ms in steps_ms) == Integrator().charge(rate, sum(steps_ms))


def test_the_slowest_lag_follows_its_exponential_in_10_ms_steps_and_arrives():
    branches, rate = Branches(), fine_rate(-300, 3000)
    counter, rates = Counter(branches), branches.load.rates
    for _ in range(50_000):
        counter.count(rate, 10)
    assert rates[RC_17_MIN] == pytest.approx(-102.4 * -math.expm1(-500 / TAUS_S[3]), abs=1)
    for _ in range(20_000):
        counter.count(rate, 1000)
    assert rates[RC_17_MIN] == rates[NOW]

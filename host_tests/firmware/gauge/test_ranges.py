"""On wasm32 with the heap locked, any overflow or float raises. Viper would wrap silently, so it must agree."""

from array import array

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.rig import LFP, NCA, RESULTS, linear_profile, results
from support.sweeps import long, quick_only
from wattleft import Gauge
from wattleft.gauge import BAD_CURRENT, BAD_TEMPERATURE, BAD_TIME, BAD_VOLTAGE
from wattleft_tools.export import cell_module, module_source
from wattleft_tools.fitting import Ratings, fit_cell
from wattleft_tools.profile import load_profile
from wattleft_tools.replaying.native import NativeGauge
from wattleft_tools.toolchain.runtimes import open_runtime

DRIVER = f"""
import cell, sys
from array import array
from wattleft import Gauge

def walk(gauge, cell_mv, rows):
    digest = 0
    for mv, spread, current_ma, temperature_dc, dt_ms, isolated in rows:
        for k in range(len(cell_mv)):
            cell_mv[k] = mv + spread * (k % 5 - 2)
        gauge.set_isolated(isolated)
        digest = (digest * 31 + gauge.step(cell_mv, current_ma, temperature_dc, dt_ms)) & 0xFFFFF
        for name in {tuple(RESULTS)}:
            digest = (digest * 31 + (getattr(gauge, name) & 0xFFFFF)) & 0xFFFFF
        if min(gauge.charge_limit_ma, gauge.discharge_limit_cw, gauge.energy_usable_mwh, gauge.soc_bp) < 0:
            return -1
    return digest

def run(series, parallel, rows):
    gauge, cell_mv = Gauge(cell, series, parallel), array("i", [0] * series)
    if sys.implementation.name != "micropython":
        return walk(gauge, cell_mv, rows)
    import micropython
    micropython.heap_lock()
    try:
        return walk(gauge, cell_mv, rows)
    finally:
        micropython.heap_unlock()
"""


def extreme_profile(capacity_ah, ohm_ah, **changes):
    table, rated_a = [[ohm_ah / capacity_ah]], 30 * capacity_ah
    sizes = {"capacity_ah": capacity_ah, "discharge_max_a": rated_a, "charge_max_a": rated_a}
    return linear_profile(ohmic_ohm=table, transfer_ohm=table, branch_ohm=[table] * 4, **sizes, **changes)


PACKS = {
    "one cell": (lambda: load_profile(NCA), 1, 1),
    "flat cells": (lambda: load_profile(LFP), 16, 50),
    "500 kWh": (lambda: load_profile(NCA), 192, 238),
    "2000 Ah, no resistance": (lambda: extreme_profile(2000, 0), 69, 1),
    "0.1 Ah, the most of everything": (
        lambda: extreme_profile(
            0.1, 2, v_min=1, v_max=5, soc_pct=[0, 1, 99, 100], ocv_v=[0.2, 3, 3, 5.5], hysteresis_v=[[0.5]],
            diffusion_s=[[3600] * 3], transfer_v=1, warming_k_per_w=10_000, warming_s=60, error_v=0.25,
            error_share=0.5, full_pct=[75], soe_map={"a": 0.008, "b": 1.8, "c": 10},
        ), 3, 1,
    ),
    "the least known": (
        lambda: extreme_profile(
            0.1, 2, v_min=1, v_max=5, soc_pct=[0, 1, 99, 100], ocv_v=[0.2, 1, 5, 5.5], hysteresis_v=[[0.5]],
            diffusion_s=[[3600] * 3], error_v=0.25, error_share=0.5,
            uncertainty={"curve": 0.06, "capacity": 0.1, "resistance": 0.45},
        ), 3, 1,
    ),
    "ratings alone": (lambda: fit_cell([], Ratings(314, 2.5, 3.65, chemistry="lfp")).profile, 4, 6),
    "the least of everything": (
        lambda: extreme_profile(
            1, 1, v_min=1, v_max=1.1, ocv_v=[0.2, 0.21], transfer_v=0.01, warming_s=30_000, warming_k_per_w=1000,
            tested_a=0, error_v=0, error_share=0, soe_map={"a": -0.008, "b": 0.2, "c": -10},
        ), 2, 1,
    ),
}  # fmt: skip


def wild_rows(profile, parallel, seed, count):
    """Spells of readings that are possible one by one, and that no cell would give together."""
    chance, rows = np.random.default_rng(seed), []
    most_ma = 30 * round(1000 * profile.capacity_ah) * parallel
    low_mv, high_mv = round(500 * profile.v_min), round(1000 * profile.v_max) + 1000
    while len(rows) < count:
        mv = chance.choice([low_mv, high_mv, *chance.integers(1000 * profile.v_min, 1000 * profile.v_max, 4)])
        current_ma = chance.choice([0, most_ma // 3000, most_ma // 30, most_ma, chance.integers(most_ma)])
        dt_ms = chance.choice(
            [1, 10, 1000, 5000, 60_000, 1_800_000, 2**30 - 1], p=[0.05, 0.1, 0.2, 0.3, 0.2, 0.1, 0.05]
        )
        row = [mv, chance.choice([0, 0, 40]), current_ma * chance.choice([-1, 1]), chance.choice([-400, 0, 250, 850])]
        rows += [(*map(int, row), int(dt_ms), bool(chance.random() < 0.05))] * chance.choice([1, 1, 3, 40])
    return rows[:count]


@pytest.mark.parametrize("seeds", [[0], *long([1, 2, 3, 4, 5])], ids=str)
@pytest.mark.parametrize("name", quick_only(["500 kWh", "0.1 Ah, the most of everything"], PACKS))
def test_every_runtime_gives_the_same_at_the_corners_and_none_allocates(name, seeds):
    make, series, parallel = PACKS[name]
    profile, digests = make(), []
    for on, compiled in (("wasm32", False), ("wasm32", True), ("micropython", True)):
        with open_runtime(on, {"cell.py": module_source(profile)}, compiled=compiled) as runtime:
            runtime.run(DRIVER)
            cases = (wild_rows(profile, parallel, seed, 3000 // (series + 3)) for seed in seeds)
            digests.append([runtime.evaluate(f"run({series}, {parallel}, {rows})") for rows in cases])
    assert digests[0] == digests[1] == digests[2]
    assert min(digests[0]) >= 0


@pytest.mark.parametrize("name", PACKS)
def test_the_hosts_machine_code_gives_the_plain_results_at_the_corners(name):
    make, series, parallel = PACKS[name]
    profile = make()
    plain, compiled = Gauge(cell_module(profile), series, parallel), NativeGauge(profile, series, parallel, None)
    rows = [
        [*rest, *(mv + spread * (k % 5 - 2) for k in range(series))]
        for mv, spread, *rest, _ in wild_rows(profile, parallel, 6, 12_000 // (series + 3))
    ]
    expected = [[plain.step(array("i", row[3:]), *row[:3]), *results(plain).values()] for row in rows]
    found = compiled.run(np.array(rows), [], "")
    assert np.transpose([found[name] for name in sorted(found, key="faults".__ne__)]).tolist() == expected


@pytest.fixture(scope="module")
def locked():
    with open_runtime("wasm32", {"cell.py": module_source(load_profile(NCA))}) as runtime:
        runtime.run(DRIVER)
        yield runtime


anything = st.integers(-(2**30) + 1000, 2**30 - 1000)
row = st.tuples(
    st.integers(1200, 5300) | anything,
    st.integers(0, 100),
    st.integers(-90_000, 90_000) | anything,
    st.integers(-400, 850) | anything,
    st.integers(1, 2_000_000) | anything,
    st.booleans(),
)


@settings(max_examples=150)
@given(st.lists(row, min_size=1, max_size=40))
def test_no_readings_at_all_make_a_step_raise(locked, rows):
    assert locked.evaluate(f"run(3, 1, {rows})") >= 0


@pytest.mark.parametrize(
    ("reading", "flag"),
    [
        ((0, -3000, 250, 1), BAD_VOLTAGE),
        ((65_000, -3000, 250, 1), BAD_VOLTAGE),
        ((-3700, -3000, 250, 1), BAD_VOLTAGE),
        ((3700, 90_001, 250, 1), BAD_CURRENT),
        ((3700, -(2**40), 250, 1), BAD_CURRENT),
        ((3700, -3000, 851, 1), BAD_TEMPERATURE),
        ((3700, -3000, 250, 0), BAD_TIME),
        ((3700, -3000, 250, -5), BAD_TIME),
    ],
)
def test_an_impossible_reading_is_flagged_and_misleads_no_estimate(reading, flag):
    gauge = Gauge(cell_module(linear_profile()))
    for _ in range(100):
        gauge.step(array("i", [3700]), -3000, 250, 1000)
    before, saved = results(gauge), gauge.save()
    assert gauge.step(array("i", [reading[0]]), *reading[1:]) == gauge.faults == flag
    limits = [name for name in before if "limit" in name or "peak" in name]
    assert all(before[name] > 0 for name in limits)
    if flag == BAD_TIME:
        assert results(gauge) == before and gauge.save() == saved
    else:  # a millisecond has passed
        assert results(gauge) == pytest.approx(before | dict.fromkeys(limits, 0), rel=1e-3, abs=1)
        assert not any(getattr(gauge, name) for name in limits)
    assert gauge.step(array("i", [3700]), -3000, 250, 1000) == 0
    assert gauge.discharge_limit_ma > 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"series": 0}, "series"),
        ({"series": 193}, "series"),
        ({"series": 2.0}, "series"),
        ({"parallel": 700}, "parallel"),
        ({"series": 192, "parallel": 300}, "500 kWh"),
        ({"soc_bp": 10_001}, "soc_bp"),
    ],
)
def test_an_unsupported_pack_is_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        Gauge(cell_module(linear_profile()), **arguments)


def test_what_is_not_a_cell_or_not_its_voltages_is_refused():
    with pytest.raises(ValueError, match="wattleft export"):
        Gauge(np)
    with pytest.raises(ValueError, match="each series cell"):
        Gauge(cell_module(linear_profile()), 4).step(array("i", [3700] * 3), 0, 250, 1000)


VOLTAGE_ONLY_DRIVER = """
import cell, sys
from array import array
from wattleft import Gauge

def walk(gauge, cell_mv, rows, names):
    digest = 0
    for mv, spread, current_ma, temperature_dc, dt_ms, states in rows:
        for k in range(len(cell_mv)):
            cell_mv[k] = mv + spread * (k % 5 - 2)
        digest = (digest * 31 + gauge.step(cell_mv, current_ma, temperature_dc, dt_ms)) & 0xFFFFF
        if states:
            gauge.set_voltage_error(500 * (mv & 1))
            gauge.expect_load(None if mv & 2 else 1, 16 * cell.CAPACITY_MAH)
        for name in names:
            digest = (digest * 31 + (getattr(gauge, name) & 0xFFFFF)) & 0xFFFFF
        if not 0 <= gauge.energy_sure_mwh <= gauge.energy_usable_mwh <= gauge.energy_max_mwh:
            return -1
    return digest

def run(series, parallel, rows, names):
    gauge, cell_mv = Gauge(cell, series, parallel, voltage_only=True), array("i", [0] * series)
    if sys.implementation.name == "micropython":
        import micropython
        micropython.heap_lock()
    try:
        digest = walk(gauge, cell_mv, rows, names)
    finally:
        if sys.implementation.name == "micropython":
            micropython.heap_unlock()
    return digest, gauge.save()
"""


@pytest.mark.parametrize("seeds", [[0], *long([1, 2, 3, 4, 5])], ids=str)
@pytest.mark.parametrize("name", quick_only(["500 kWh", "the least known"], PACKS))
def test_by_voltage_only_every_runtime_gives_the_same_at_the_corners_and_none_allocates(name, seeds):
    make, series, parallel = PACKS[name]
    profile, found = make(), []
    names = [one for one in RESULTS if hasattr(Gauge(cell_module(profile), voltage_only=True), one)]
    for on, compiled in (("cpython", False), ("wasm32", False), ("wasm32", True), ("micropython", True)):
        with open_runtime(on, {"cell.py": module_source(profile)}, compiled=compiled) as runtime:
            runtime.run(VOLTAGE_ONLY_DRIVER)
            cases = (wild_rows(profile, parallel, seed, 500) for seed in seeds)
            found.append([runtime.evaluate(f"run({series}, {parallel}, {rows}, {names})") for rows in cases])
    assert found[0] == found[1] == found[2] == found[3]
    assert min(found[0])[0] >= 0

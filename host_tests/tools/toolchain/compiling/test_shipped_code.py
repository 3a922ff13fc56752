"""The very bytes that a board gets, on an emulated processor, against the plain source on CPython."""

import functools
import pickle
from array import array
from collections import deque

import numpy as np
import pytest
import unicorn

from support.native import recorded, rows_of
from support.processor import ARCH_NUMBERS, load
from wattleft import Gauge
from wattleft.gauge._results import Results
from wattleft_tools.caching import cached
from wattleft_tools.demo.leaf import CELL, DISCHARGES, ROOM_C
from wattleft_tools.export import cell_module
from wattleft_tools.profile import load_profile
from wattleft_tools.recordings import read_recording
from wattleft_tools.toolchain.compiling.library import translated
from wattleft_tools.toolchain.compiling.linking import GAUGE, Linker
from wattleft_tools.toolchain.compiling.mpy import linked_library

NATIVE = "wattleft/_gauge_native.mpy"
RESULTS = [name for name, member in vars(Results).items() if isinstance(member, property)]
HOUR_MS = 3_600_000


@functools.cache
def cell(name="panasonic_18650pf"):
    return cell_module(load_profile(name))


def frozen_library(arch):
    def make():
        return pickle.dumps(translated(Linker(sets_aside=False), arch, GAUGE, True))

    return pickle.loads(cached(f"frozen gauge {arch}", make))


def shipped(arch, is_frozen=False):
    """Its `Gauge`, and the processor. Frozen code may start in the middle of a word."""
    library, offset = (frozen_library(arch), 2) if is_frozen else (linked_library(arch), 0)
    mpy = library.machine_code[NATIVE]
    assert mpy[2] >> 2 == ARCH_NUMBERS[arch]
    return on_processor(library, mpy, offset)


def on_processor(library, mpy, offset=0):
    source, seldom = (library.sources.get(f"wattleft/{name}.py") for name in ("gauge/__init__", "_gauge_seldom"))
    names, processor = load(source, {NATIVE: mpy}, offset, seldom)
    return names["Gauge"], processor


def readings(row, series):
    """The cells of a pack differ a little."""
    current_ma, temperature_dc, dt_ms, mv = (round(one) for one in row[:4])
    return [array("i", [mv + k * 7 % 11 for k in range(series)]), current_ma, temperature_dc, dt_ms]


def thinned(rows, many):
    """Fewer and longer steps, which move the same charge."""
    return [
        [np.average(some[:, 0], weights=some[:, 2]), some[-1, 1], some[:, 2].sum(), some[-1, 3]]
        for some in np.array_split(rows, min(many, len(rows)))
    ]


def live(make, profile, series, rows):
    """All that a gauge shows on a discharge with faults, a restart and two sleeps, of which it can believe one."""
    gauge, seen, third = make(cell(profile), series), [], (len(rows) - 50) // 3

    def look():
        results = {name: getattr(gauge, name) for name in RESULTS}
        seen.append(results | {"saved": gauge.save(), "cells": [gauge.cell_soc_bp(k) for k in range(series)]})

    def drive(some):
        for k, row in enumerate(some):
            seen.append(gauge.step(*readings(row, series)))
            if k % 25 == 0:
                look()

    drive(rows[:30])
    for column, impossible in enumerate((10**8, -900, 0, 9000)):
        drive([np.where(np.arange(4) == column, impossible, rows[30 + column]), rows[30 + column]])
    gauge.expect_load(2000, 5000)
    drive(rows[34:50])
    saved, gauge = gauge.save(), make(cell(profile), series)
    gauge.restore(saved)
    drive(thinned(rows[50 : 50 + third], 150))
    rested_mv = rows[50 + third, 3] + 40
    drive([[0, 250, 60_000, rested_mv]] * 5 + [[0, 250, 9 * HOUR_MS, rested_mv]])
    gauge.allow_for(20)
    drive([[0, 250, 9 * HOUR_MS, rows[-third, 3]], *thinned(rows[-third:], 150)])
    drive([[1500, 250, 30_000, 3500 + 8 * k] for k in range(26)])
    gauge.forget()
    drive(rows[:2])
    return seen


def discharged(recording):
    rows = rows_of(recording)
    first = np.argmax(rows[:, 0] < -100)
    return rows[max(first - 5, 0) : first + np.argmax(rows[first:, 3] < rows[:, 3].min() + 20)]


@pytest.fixture(scope="module", params=[("drive", 1), ("drive", 5), ("leaf", 2)], ids=str)
def journey(request):
    """Every clone has the Leaf's discharge. The drive is the US06 cycle."""
    kind, series = request.param
    if kind == "leaf":
        profile, recording = CELL, read_recording(request.getfixturevalue("leaf") / DISCHARGES[1], None, ROOM_C)
    else:
        profile, recording = (
            "panasonic_18650pf",
            recorded(request.getfixturevalue("data"), "panasonic_18650pf/us06_25C"),
        )
    run = functools.partial(live, profile=profile, series=series, rows=discharged(recording))
    expected = run(Gauge)
    socs = [one["soc_bp"] for one in expected if isinstance(one, dict)]
    assert {one for one in expected if isinstance(one, int)} == {0, 1, 2, 4, 8}
    assert max(socs) > 9000 and min(socs) < 3000
    return run, expected


@pytest.mark.parametrize("build", [*ARCH_NUMBERS, "armv6m frozen", "armv7m frozen"])
def test_every_result_and_every_saved_byte_is_that_of_cpython(journey, build):
    run, expected = journey
    assert run(shipped(build.split()[0], "frozen" in build)[0]) == expected


GOOD = [3700, 3710, 3690]
CALLS = {
    **{kind.__name__: (kind(GOOD), -900, 250, 1000) for kind in (list, tuple, deque)},
    **{f"array {code}": (array(code, GOOD), -900, 250, 1000) for code in "HhiIq"},
    **{f"short {code}": (array(code, GOOD[:2]), -900, 250, 1000) for code in "Hi"},
    "long": (array("i", GOOD * 2), -900, 250, 1000),
    "empty": (array("i"), -900, 250, 1000),
    "bytes": (bytes(array("i", GOOD)), -900, 250, 1000),
    "three bytes": (b"abc", -900, 250, 1000),
    "one number": (3700, -900, 250, 1000),
    "huge": (array("i", GOOD), (1 << 32) - 900, 250, 1000),
    "huge voltage": ([3700, 3710, (1 << 32) + 3690], -900, 250, 1000),
    "largest voltage": (array("i", [3700, 2**31 - 1, -(2**31)]), -900, 250, 1000),
    "least current": (array("i", GOOD), -(1 << 30), 250, 1000),
    "bool": (array("i", GOOD), False, 250, True),
    "too few": (array("i", GOOD), -900, 250),
    "too many": (array("i", GOOD), *range(12)),
}


def outcome(make, *given, **named):
    gauge = make(cell(), 3)
    gauge.step(GOOD, 0, 250, 1000)
    try:
        return gauge.step(*given, **named), gauge.save()
    except (TypeError, ValueError) as error:
        return type(error), "argument" in str(error) or str(error), gauge.save()


@pytest.mark.parametrize("arch", ARCH_NUMBERS)
def test_step_takes_and_refuses_what_it_does_on_cpython(arch):
    make = shipped(arch)[0]
    found = {name: outcome(make, *given) for name, given in CALLS.items()}
    assert found == {name: outcome(Gauge, *given) for name, given in CALLS.items()}
    assert found["list"] == found["array H"] == outcome(make, array("i", GOOD), -900, dt_ms=1000, temperature_dc=250)
    assert (found["list"][0], found["short H"][0], found["huge"][0]) == (0, ValueError, 2)


@pytest.mark.parametrize("arch", ARCH_NUMBERS)
def test_a_float_gets_an_error_that_names_it(arch):
    gauge = shipped(arch)[0](cell(), 3)
    good = {"cell_mv": array("i", GOOD), "current_ma": -900, "temperature_dc": 250, "dt_ms": 1000}
    floats = [("cell_mv", array("f", GOOD)), ("cell_mv", [3700, 3.7, 3700]), *((name, 1.0) for name in list(good)[1:])]
    for name, value in floats:
        with pytest.raises(TypeError, match=f"{name} must be a whole number"):
            gauge.step(*(good | {name: value}).values())
    assert not gauge.ready


CALL_INSTRUCTIONS = 1400  # of MicroPython's own, around the machine code, as `bench` finds on a Cortex-M3


def instructions(series, rows, saved=None):
    """Of each step on a Cortex-M3, with MicroPython's call; and the gauge. `bench` on qemu counts some 3 % more."""
    make, processor = shipped("armv7m")
    gauge, counts = make(cell(), series), []
    if saved:
        gauge.restore(saved)
    processor.count_instructions()
    for row in rows:
        processor.instructions = CALL_INSTRUCTIONS
        assert gauge.step(*readings(row, series)) == 0
        counts.append(processor.instructions)
    return counts, gauge


@pytest.mark.parametrize(("series", "most"), [(1, 8000), (16, 13_000)])
def test_a_step_stays_within_its_instructions(series, most):
    loads_ma = [0, *((-900, -3000, -8000, -1500, 0, 2500, -4500)[k // 4 % 7] for k in range(150))]  # those of `bench`
    rows = [[ma, 250, 1000, 3700 + ma // 32] for ma in loads_ma]
    (first, *others), _ = instructions(series, rows)
    assert 2 * CALL_INSTRUCTIONS < np.mean(others) <= most
    assert max(first, *others) <= 200_000


@pytest.mark.parametrize("is_restored", [False, True])
@pytest.mark.parametrize(("slept_mv", "woken_mv"), [(4050, 3600), (3800, 3800), (4150, 4150), (4190, 4190)])
def test_so_does_the_step_after_a_sleep(slept_mv, woken_mv, is_restored):
    before, woken = [[0, 250, 1000, slept_mv]] * 2, [0, 250, 9 * HOUR_MS, woken_mv]
    plain = Gauge(cell(), 16)
    for row in before:
        plain.step(*readings(row, 16))
    counts, gauge = instructions(16, [woken], plain.save()) if is_restored else instructions(16, [*before, woken])
    assert (abs(gauge.soc_bp - plain.soc_bp) < 300) == (woken_mv == slept_mv)
    assert counts[-1] <= 200_000


def test_the_emulated_cortex_m0_lacks_what_the_real_one_does():
    library = linked_library("armv7m")
    mpy = bytearray(library.machine_code[NATIVE])
    mpy[2] = ARCH_NUMBERS["armv6m"] << 2 | 3
    with pytest.raises(unicorn.UcError, match="UC_ERR_INSN_INVALID"):
        on_processor(library, mpy)[0](cell())


@pytest.mark.parametrize("arch", ["armv6m", "armv7emsp", "rv32imc"])
def test_the_voltage_only_gauge_gives_the_plain_results(arch):
    library, native = linked_library(arch), "wattleft/_voltage_only_native.mpy"
    names, _ = load(library.sources["wattleft/gauge/voltage_only/__init__.py"], {native: library.machine_code[native]})
    compiled, plain = names["VoltageGauge"](cell()), Gauge(cell(), voltage_only=True)
    for step, mv in enumerate([*range(4100, 3300, -20), *range(3600, 4200, 50)]):
        for gauge in (compiled, plain):
            assert gauge.step(array("i", [mv]), 0, 100, HOUR_MS if step % 7 == 0 else 15_000) == 0
        assert [getattr(compiled, name, None) for name in RESULTS] == [getattr(plain, name, None) for name in RESULTS]
    assert compiled.save() == plain.save()

"""A simulated pack in service, with reboots and sensor faults. WATTLEFT_SOAK_DAYS=365 makes it a year."""

import os

import numpy as np
import pytest

from support.rig import NCA, fitted
from wattleft_tools.export import module_source
from wattleft_tools.profile import load_profile
from wattleft_tools.simulation.pack import VirtualPack
from wattleft_tools.toolchain.runtimes import open_runtime

DAYS = int(os.environ.get("WATTLEFT_SOAK_DAYS", 12))
STEP_S = 120

BOARD = """
import cell, gc, micropython
from array import array
from wattleft import Gauge
gauge, cell_mv = Gauge(cell, 2), array("i", [0, 0])

def live(rows):
    micropython.heap_lock()
    try:
        for cell_mv[0], cell_mv[1], current_ma, temperature_dc, dt_ms in rows:
            gauge.step(cell_mv, current_ma, temperature_dc, dt_ms)
    finally:
        micropython.heap_unlock()
    return gauge.cell_soc_bp(0), gauge.soh_capacity_bp, gauge.cycles_centi

def reboot():
    global gauge
    saved, gauge = gauge.save(), Gauge(cell, 2)
    gauge.restore(saved)
"""


def a_day(pack, chance):
    """A load by night and the sun by day, which on some days fills the pack."""
    rows, sun_c = [], chance.uniform(0.08, 0.2)
    for step in range(86_400 // STEP_S):
        if 9 <= step * STEP_S / 3600 < 16:
            amps = pack.current_for(4.19 * pack.cell_v.sum() / pack.cell_v.max(), sun_c * pack.capacity_ah)
        else:
            amps = -chance.uniform(0, 0.08) * pack.capacity_ah * (pack.soc.min() > 0.2)
        pack.step(amps, STEP_S)
        row = [*np.rint(1000 * pack.cell_v + chance.normal(0, 1, 2)), 1000 * amps + 4, 10 * pack.temperature_c]
        if chance.random() < 0.005:
            row[chance.integers(4)] = chance.choice([2**30 - 1, -(2**30)])
        rows.append((*map(round, row), 1000 * STEP_S))
    return rows


@pytest.mark.long
def test_there_is_no_drift_overflow_or_growth_in_memory():
    """On 32 bits with the heap locked, where an overflow or any allocation raises."""
    pack, chance = VirtualPack(load_profile(NCA), 2, soc=[0.8, 0.82]), np.random.default_rng(6)
    errors, cycles, held = [], [], []
    with open_runtime("wasm32", {"cell.py": module_source(fitted(NCA))}) as board:
        board.run(BOARD)
        for day in range(DAYS):
            pack.ambient_c = 22 + 8 * np.sin(day / 58)
            pack.capacity *= 1 - 0.08 / 365
            soc_bp, health_bp, cycles_centi = board.evaluate(f"live({a_day(pack, chance)})")
            errors.append((soc_bp / 100 - 100 * pack.soc[0], health_bp / 100 - 100 * pack.capacity[0]))
            cycles.append(cycles_centi)
            if day % 5 == 3:
                board.run("reboot()")
            board.run("gc.collect()")
            held.append(board.evaluate("gc.mem_alloc()"))
    worst = np.abs(errors).max(axis=0)
    print(f"{DAYS} days: worst SOC {worst[0]:.2f}, capacity {worst[1]:.2f}; heap {held[4]} then {held[-1]}")
    assert worst[0] < 3 and worst[1] < 4
    assert np.all(np.diff(cycles) > 0)
    assert held[-1] <= held[4] + 512

"""A gauge on a simulated pack."""

import functools
from array import array

import numpy as np

from support.native import FastGauge
from wattleft import Gauge
from wattleft_tools.export import cell_module
from wattleft_tools.fitting import Ratings, fit_cell
from wattleft_tools.profile import Profile, load_profile
from wattleft_tools.recordings import Recording
from wattleft_tools.replaying.columns import COLUMNS
from wattleft_tools.simulation.pack import VirtualPack

NCA, LFP = "panasonic_18650pf", "a123_26650"
RESULTS = [column.result for column in COLUMNS.values() if column.result != "faults"]


def results(gauge):
    return {name: getattr(gauge, name) for name in RESULTS}


def linear_profile(**changes):
    """3 Ah, a straight OCV and one RC branch: a cell that can be worked out by hand."""
    zeros = [[0]]
    fields = {
        "name": "linear", "capacity_ah": 3, "energy_wh": 10.8, "v_min": 3, "v_max": 4.2,
        "discharge_max_a": 60, "charge_max_a": 60, "soe_map": {"a": 0, "b": 1, "c": 0},
        "soc_pct": [0, 100], "ocv_v": [3, 4.2], "temperatures_c": [25], "table_soc_pct": [50],
        "hysteresis_v": zeros, "ohmic_ohm": [[0.02]], "transfer_ohm": zeros,
        "branch_ohm": [zeros, [[0.015]], zeros, zeros], "transfer_v": 0.05, "diffusion_s": [[0, 0, 0]],
        "full_pct": [100], "warming_k_per_w": 0, "warming_s": 600, "error_v": 0.002, "error_share": 0.02,
        "tested_a": 60,
    }  # fmt: skip
    return Profile.model_validate(fields | changes)


def cycler_test(name, plan, soc=1.0):
    """The recording of a simulated cell under `plan`: (C-rate, seconds, step) again and again, to a voltage limit."""
    profile = load_profile(name)
    pack, time_s, rows = VirtualPack(profile, soc=soc), 0, []
    rows.append((0, pack.cell_v[0], 0, pack.temperature_c))
    while True:
        for rate, seconds, dt_s in plan:
            for _ in range(seconds // dt_s):
                pack.step(rate * profile.capacity_ah, dt_s)
                time_s += dt_s
                rows.append((time_s, pack.cell_v[0], pack.current_a, pack.temperature_c))
                if pack.cell_v[0] <= profile.v_min or (pack.cell_v[0] >= profile.v_max and soc < 0.5):
                    time_s, volts, amps, celsius = np.array(rows).T
                    return Recording(f"simulated {name}", time_s, volts[:, None], amps, celsius)


@functools.cache
def fitted(name):
    """The profile that a user would get from testing a new simulated cell."""
    source = load_profile(name)
    pulses = [(0, 600, 10), (-2, 20, 1), (0, 60, 2), (1, 10, 1), (0, 60, 2), (-1, 160, 2)]
    tests = [cycler_test(name, plan) for plan in ([(-0.05, 60, 60)], [(-1, 5, 5)], pulses)]
    tests.append(cycler_test(name, [(0.3, 20, 20)], 0.02))
    ratings = Ratings(source.capacity_ah, source.v_min, source.v_max, source.discharge_max_a, source.charge_max_a)
    return fit_cell(tests, ratings, f"simulated {name}").profile


class Rig:
    """Steps a pack and its gauge together, through noisy sensors. A `fast` gauge has only `step` and results."""

    def __init__(self, name, series=1, offset_c=0.0, soc_bp=None, fast=False, **pack):
        self.profile = fitted(name)
        self.cell = cell_module(self.profile)
        self.pack = VirtualPack(load_profile(name), series, **pack)
        self.gauge = FastGauge(self.profile, series, soc_bp=soc_bp) if fast else Gauge(self.cell, series, soc_bp=soc_bp)
        self.offset_c = offset_c
        self._random = np.random.default_rng(1)
        self.step(0, 1)

    def step(self, rate, dt_s):
        pack = self.pack
        pack.step(rate * pack.capacity_ah, dt_s)
        noise = self._random.standard_normal(len(pack.soc) + 1)
        cell_mv = array("i", np.rint(1000 * pack.cell_v + 0.5 * noise[1:]).astype(int).tolist())
        current_ma = round(1000 * pack.capacity_ah * (rate + self.offset_c + 0.0005 * noise[0]))
        assert self.gauge.step(cell_mv, current_ma, round(10 * pack.temperature_c), round(1000 * dt_s)) == 0

    def run(self, rate, seconds, dt_s):
        for _ in range(round(seconds / dt_s)):
            self.step(rate, dt_s)

    def run_to(self, soc, rate, dt_s):
        rate = rate if soc > self.pack.soc.mean() else -rate
        while (soc - self.pack.soc.mean()) * rate > 0:
            self.step(rate, dt_s)

    def charge(self, volts, rate, dt_s):
        """One step of a CC-CV charger."""
        pack = self.pack
        self.step(pack.current_for(volts, rate * pack.capacity_ah) / pack.capacity_ah, dt_s)

    def drain(self, rate, dt_s):
        """Discharge to the first cell's cut-off; return the Wh delivered."""
        delivered_wh = 0
        while self.pack.cell_v.min() > self.profile.v_min:
            self.step(-rate, dt_s)
            delivered_wh -= self.pack.cell_v.sum() * self.pack.current_a * dt_s / 3600
        return delivered_wh

    @property
    def soc_error(self):
        return self.gauge.soc_bp / 100 - 100 * self.pack.soc.mean()

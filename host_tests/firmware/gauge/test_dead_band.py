"""The gauge behind a BMS that reports no small current.

`WATTLEFT_MONTHS=20 pytest -s -k month` prints the manual's figures. The gauge's one constant for a dead band was set
with those months in view.
"""

import os
from types import SimpleNamespace

import numpy as np
import pytest

from support import solar
from support.native import Diary, FastGauge, discharge, held_pct
from support.rig import NCA, Rig, fitted
from support.sweeps import long
from wattleft.bms.settings import Settings
from wattleft.drivers._serial_feed import Feed
from wattleft_tools.export import cell_module
from wattleft_tools.fitting import Ratings, fit_cell
from wattleft_tools.profile import load_profile
from wattleft_tools.recordings import Recording
from wattleft_tools.replaying import Setup, replay
from wattleft_tools.simulation.pack import VirtualPack

MONTHS = int(os.environ.get("WATTLEFT_MONTHS", 2))
STANDBY_C = (0.002, 0.004, 0.0055)
HIDDEN_MA, STATED_MA = 780, 1000  # the BMS's dead band, and the board file's


class Behind(FastGauge):
    """Fed by the firmware's own Feed, in steps far longer than a board's. A batch ends where it speaks of a loss."""

    charge_limit_ma = discharge_limit_ma = 0

    def __init__(self, profile, series, parallel=1):
        super().__init__(profile, series, parallel)
        pack = {"series": series, "parallel": parallel, "charge_ma": 50_000, "discharge_ma": 100_000}
        self.settings = Settings(SimpleNamespace(FORMAT=1, PACK=pack), cell_module(profile))
        self._rows, self._results = [], []

    def step(self, cell_mv, current_ma, temperature_dc, dt_ms):
        self._rows.append([current_ma, temperature_dc, dt_ms, *cell_mv])

    def _catch_up(self):
        if self._rows:
            self._results.append(self.live(self._rows))
        self._rows = []

    def allow_for(self, uncounted_mah):
        self._catch_up()
        self.as_python(lambda gauge: gauge.allow_for(uncounted_mah))

    def behind(self, rows, dead_band_ma):
        bms = SimpleNamespace(dead_band_ma=dead_band_ma, isolated=False, serial_number=0, limits=[0] * 4)
        feed = Feed(self, bms, self.settings, gap_ms=200_000)
        for bms.current_ma, bms.temperature_dc, dt_ms, *bms.cell_mv in np.rint(rows).astype(int).tolist():
            bms.serial_number += 1
            feed.step(None, None, None, dt_ms)
        self._catch_up()
        return {name: np.concatenate([one[name] for one in self._results]) for name in self._results[0]}


def counted_pct(rows, true_pct, capacity_ah):
    """At its best: it knows the start, and is set right at each full charge."""
    found = [true_pct[0]]
    for moved, true in zip(rows[:, 0] * rows[:, 2] / 3.6e7 / capacity_ah, true_pct, strict=True):
        found.append(100 if true > 99.3 else min(max(found[-1] + moved, 0), 100))
    return np.array(found[1:])


@pytest.mark.parametrize("seed", range(100, 100 + MONTHS))
@pytest.mark.long
def test_through_a_month_with_a_hidden_standby_load_the_bound_holds_and_a_counter_drifts(seed):
    profile = fit_cell([], Ratings(100, 2.5, 3.65, chemistry="lfp"), "lfp").profile
    gauge = Behind(profile, 4)
    rows, true_pct = solar.month(gauge.settings, seed, STANDBY_C[seed % 3])
    rows[np.abs(rows[:, 0]) < HIDDEN_MA, 0] = 0
    out = gauge.behind(rows, STATED_MA)

    def mean(values):
        return np.average(values, weights=rows[:, 2])

    error, drift = out["soc_pct"] - true_pct, counted_pct(rows, true_pct, 100) - true_pct
    held, width = 100 * mean(np.abs(error) <= out["soc_bound_pct"]), mean(out["soc_bound_pct"])
    rms, counter_rms = np.sqrt(mean(error**2)), np.sqrt(mean(drift**2))
    print(f"held {held:.1f} width {width:.1f} rms {rms:.1f} most {np.abs(error).max():.1f}", end=" ")
    print(f"counter: rms {counter_rms:.1f} most {np.abs(drift).max():.1f}")
    assert held >= 95 and width < 25 and not out["doubts"].any()
    assert np.abs(drift).max() > 30 and rms < counter_rms / 2


@pytest.mark.parametrize("standby_c", [0.005, 0.03, *long(0, -0.005)])
def test_off_a_plateau_the_voltage_keeps_track_of_a_hidden_current(standby_c):
    diary = Diary(VirtualPack(load_profile(NCA), 1, 10, soc=0.2 if standby_c < 0 else 0.9))
    diary.run(-standby_c, 4 * 86_400, 120, lambda pack: pack.soc.min() < 0.1)
    rows, true_pct = diary.take()
    rows[:, 0] = 0
    out = Behind(fitted(NCA), 1, 10).behind(rows, 1200)
    assert held_pct(out, true_pct) >= 95 and np.abs(out["soc_pct"] - true_pct).max() < 3 and not out["doubts"].any()


@pytest.mark.parametrize("on", ["native", "micropython"])
def test_a_replay_allows_for_a_dead_band_just_as_a_board_does(on):
    diary = Diary(VirtualPack(fitted("a123_26650"), 2, 10, soc=0.6))
    for rate in (-0.02, -0.3, -0.01, 0.2, 0):
        diary.run(rate, 3000, 30)
    rows = np.rint(diary.take()[0])
    rows[np.abs(rows[:, 0]) < HIDDEN_MA, 0], rows[0, 2] = 0, 10
    log = Recording("log", np.cumsum(rows[:, 2]) / 1000, rows[:, 3:] / 1000, rows[:, 0] / 1000, rows[:, 1] / 10)
    board = Behind(fitted("a123_26650"), 2, 10).behind(rows, STATED_MA)
    told, untold = (replay(log, fitted("a123_26650"), Setup(on, parallel=10, dead_band_a=amps)) for amps in (1, None))
    for name in ("soc_pct", "soc_bound_pct"):
        assert told.column(name).tolist() == board[name].tolist() != untold.column(name).tolist()


@pytest.mark.parametrize("late_s", [1, 2])
def test_voltages_that_are_older_than_the_current_do_little_harm(data, late_s):
    profile = load_profile(NCA)
    rows, true_pct = discharge(data, f"{NCA}/us06_25C", profile.capacity_ah)
    rows[late_s:, 3] = rows[:-late_s, 3].copy()
    out = FastGauge(profile).live(rows)
    assert held_pct(out, true_pct) >= 95 and np.sqrt(np.mean((out["soc_pct"] - true_pct) ** 2)) < 1.5
    assert not out["doubts"].any()


def test_any_whole_amount_can_be_allowed_for():
    rig = Rig(NCA)
    for bad in (-1, 0.5, 2**31):
        with pytest.raises(ValueError, match="uncounted_mah"):
            rig.gauge.allow_for(bad)
    rig.gauge.allow_for(10**9)
    assert rig.gauge.soc_bound_bp == 10_000
    rig.run(0, 1800, 10)
    assert abs(rig.soc_error) < 1 and rig.gauge.soc_bound_bp < 600

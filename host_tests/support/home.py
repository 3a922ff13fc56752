"""A simulated 16-cell 280 Ah LFP bank behind an emulated JK, at its hard moments.

The JK trips at 3.60 and 2.60 V, or at 3.45 and 3.00 V. Each meets six kinds of equipment at the end of an absorption,
in a frost, and in an outage that empties the bank, with 15 to 90 A of sun. The JK must never trip, the bank must start
again, and nothing may go to the grid because of a limit. The frost may let in 0.1 Ah.

The tests run half the cases, on one bank each. For all, on six banks: PYTHONPATH=host_tests python -m support.home 6
"""

import functools
import itertools
import sys
import tempfile
from multiprocessing import Pool
from pathlib import Path

import numpy as np

from support.lab import RIDDEN, Lab
from support.rig import LFP
from support.solar import bank
from wattleft.bms.charging import FLOAT
from wattleft_tools.fitting import Ratings, fit_cell

JKS = {"3.60": (3600, 2600, 150_000, 150_000), "3.45": (3450, 3000, 43_000, 80_000)}  # the second is a captured one
EQUIPMENT = {
    "late": ("Growatt", {"lag_s": 60}),
    "feeds in": ("Victron", {"lag_s": 6, "feed_in_v": 0.4}),
    "follows": ("Deye", {"follows_a": 100}),
    "follows, unnamed": ("Pylontech", {"follows_a": 100}),
    "needs frames": ("SMA", {"lag_s": 10, "follows_a": 100, "needs_frames_s": 60, "stops_on_alarm": True}),
    "ignores zeros": ("Sofar", {"ignores_zeros": True}),
}
SUN_A = (40, 90, 15)  # by seed


class Over(BaseException):
    """The run has shown what it is for."""


@functools.cache
def from_ratings():
    return fit_cell([], Ratings(280, 2.5, 3.65, chemistry="lfp"), "lfp 280 Ah").profile


class Home:
    """`wanted_a` is the sun less the house's load. The cells are unlike each other, and unlike their profile."""

    def __init__(self, folder, jk, equipment, seed=0, monitor="jk", **settings):
        brand, habits = EQUIPMENT[equipment]
        settings |= {"parallel": 1, "charge_ma": 100_000, "discharge_ma": 100_000, "period_ms": 1000}
        self.sun_a = SUN_A[seed % len(SUN_A)]
        if habits.get("feed_in_v"):  # no limit holds its current, so its owner must keep that inside the JK's
            self.sun_a = min(self.sun_a, JKS[jk][2] // 1000 - 3)
        self.cells, self.wanted_a, self.tripped = bank(16, 280, np.random.default_rng(seed)), 0, False
        self.lab = lab = Lab(
            folder, LFP, lambda seconds: self.wanted_a, 0, settings, RIDDEN[monitor], 16, brand, "xtensawin", habits,
            from_ratings(), self.cells,
        )  # fmt: skip
        lab.chip.over_mv, lab.chip.under_mv, lab.chip.charge_ma, lab.chip.discharge_ma = JKS[jk]
        lab.chip.step_ms = 500
        lab.chip.cold_dc = -200  # as in JK's example, so that only the limits stop a frost's charge
        lab.world.board_a = 0.06
        lab.world.watchers.append(self._watch)

    def fill(self, highest=None, lowest=None):
        self.cells.soc += highest - self.cells.soc.max() if highest else lowest - self.cells.soc.min()
        self.cells.cell_v = self.cells.volts_at(0)
        self.lab.world._sense()
        self.lab.chip.tick(1000)

    def _watch(self):
        lab = self.lab
        self.tripped |= lab.chip.is_over or lab.chip.is_under or bool(lab.chip.overload)
        if lab.world.seconds > self._next_s and (self._until() or lab.world.seconds > self._latest_s):
            self._begin(next(self._story, None))

    def _begin(self, wait):
        if wait is None:
            raise Over
        seconds = self.lab.world.seconds
        until, self._latest_s = wait if isinstance(wait, tuple) else (lambda: False, wait)
        self._until, self._next_s, self._latest_s = until, seconds + 1, seconds + self._latest_s

    def live(self, story):
        """`story` yields each wait: its seconds, or what it waits for and the most seconds. It asserts as it goes."""
        self._story = story(self)
        self._begin(next(self._story))
        try:
            self.lab.run(100_000)
        except Over:
            return self

    def amps(self):
        return self.lab.pack.current_a

    def charge_ah(self, since_s):
        trace = self.lab.trace(since_s)
        return float(np.diff(trace.seconds) @ trace.amps[1:].clip(0)) / 3600


def end_of_absorption(home):
    lab, sun_a = home.lab, home.sun_a
    home.fill(highest=0.97)
    yield 8
    home.wanted_a = sun_a
    yield lambda: lab.state.charge_stage == FLOAT, 5000
    assert lab.state.charge_stage == FLOAT and lab.pack.soc.max() > 0.98, "it never filled"
    yield 400
    home.wanted_a = -70
    yield lambda: lab.state.charge_stage != FLOAT, 1500
    home.wanted_a = sun_a
    yield lambda: home.amps() > 5, 300
    assert home.amps() > 5, "it did not charge again"


def frost(home):
    lab, sun_a = home.lab, home.sun_a
    home.fill(highest=0.8)
    lab.pack.ambient_c = lab.pack.temperature_c = 6
    yield 8
    home.wanted_a = sun_a
    for tenths in range(60, -20, -1):
        lab.pack.ambient_c = lab.pack.temperature_c = tenths / 10
        yield 4
    since_s = lab.world.seconds
    for home.wanted_a in (sun_a, -60, sun_a):
        yield 100
    # When the sun follows the load, a charger that heeds only the voltage needs some seconds to hear of it.
    assert home.charge_ah(since_s) < 0.1, f"it took {home.charge_ah(since_s):.2f} Ah in the frost"
    lab.pack.ambient_c = lab.pack.temperature_c = 8
    yield lambda: home.amps() > 5, 300
    assert home.amps() > 5, "it did not charge again"


def outage(home):
    lab = home.lab
    home.fill(lowest=0.07 if lab.chip.under_mv > 2800 else 0.025)
    yield 8
    home.wanted_a = -70
    yield lambda: not lab.bench.awake, 5000
    assert not lab.bench.awake and 1000 * lab.trace().lowest_v.min() < lab.chip.under_mv + 60, (
        "it did not sleep on an empty bank"
    )
    yield 100
    home.wanted_a = home.sun_a
    yield lambda: lab.frames[-1].discharge_a > 1 and lab.bench.awake, 2500
    home.wanted_a = -10
    yield lambda: home.amps() < -1, 100
    assert home.amps() < -1, "it did not start again"


MOMENTS = {"absorption": end_of_absorption, "frost": frost, "outage": outage}


def run(moment, jk, equipment, seed=0, **options):
    """What went wrong, in words; and the Home."""
    with tempfile.TemporaryDirectory() as folder:
        home = Home(Path(folder), jk, equipment, seed, **{"absorb_s": 300, "shutdown_s": 300} | options)
        try:
            home.live(MOMENTS[moment])
        except AssertionError as error:
            return [str(error).splitlines()[0]], home
    exported_wh = home.lab.world.exported_wh
    return ["the JK tripped"] * home.tripped + [f"{exported_wh:.2f} Wh went to the grid"] * (exported_wh > 0), home


def _line(case):
    problems, home = run(*case)
    trace = home.lab.trace(3)
    volts = f"{trace.lowest_v.min():.3f} to {trace.highest_v.max():.3f} V"
    return bool(problems), f"{case}: {volts} in {trace.seconds[-1]:.0f} s. {'; '.join(problems)}"


if __name__ == "__main__":
    seeds, moments = range(int(sys.argv[1]) if sys.argv[1:] else 1), sys.argv[2:] or MOMENTS
    cases, failed = list(itertools.product(moments, JKS, EQUIPMENT, seeds)), 0
    with Pool() as pool:
        for is_bad, line in pool.imap(_line, cases):
            failed += is_bad
            print(line, flush=True)
    print(f"{len(cases)} runs: {failed} failed.")
    sys.exit(bool(failed))

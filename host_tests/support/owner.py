"""An owner's log of a simulated LFP bank, with the SOC of a BMS that is wrong by a known amount."""

import functools
from datetime import datetime

import numpy as np

from support.home import from_ratings
from support.solar import bank
from wattleft_tools.recordings import Recording

RATED_AH, STEP_S = 280, 30


@functools.cache
def _lived(legs, series):
    pack, rows = bank(series, RATED_AH, np.random.default_rng(1)), []
    pack.soc[:], pack.capacity[:] = 0.6, 1

    def step(amps):
        pack.step(amps, STEP_S)
        rows.append([amps, 100 * pack.soc.mean(), *pack.cell_v])

    for leg in legs:
        if leg == "fill":  # to 3.48 V a cell, as an inverter does, and far under the profile's top
            while pack.cell_v.max() < 3.46:
                step(0.2 * RATED_AH)
            for _ in range(120):
                step(np.clip(pack.current_a + (3.48 - pack.cell_v.max()) * 0.4 * RATED_AH, 0, 0.2 * RATED_AH))
        elif leg == "drain":
            while pack.cell_v.min() > 2.7:
                step(-0.15 * RATED_AH)
        else:
            for _ in range(round(abs(leg) / 20 * 3600 / STEP_S)):
                step(np.sign(leg) * 0.2 * RATED_AH)
        for _ in range(20):
            step(0)
    return np.array(rows)


def owners_log(*legs, bms_off_pct=0, series=4):
    """The log, its profile and the true SOC. From 60 %, each leg is "fill", "drain" or the points to move.

    The BMS jumps to 100 or 0 % when the voltage shows an end, and so is right there.
    """
    rows = _lived(legs, series).copy()
    amps, true_pct, cell_v = rows[:, 0], rows[:, 1], rows[:, 2:]
    shown_pct = np.select([cell_v.max(1) > 3.45, cell_v.min(1) < 2.9], [100, 0], (true_pct + bms_off_pct).clip(0, 100))
    time_s, celsius = STEP_S * np.arange(len(rows), dtype=float), np.full(len(rows), 25.0)
    log = Recording("bank", time_s, cell_v, amps, celsius, bms_soc_pct=shown_pct, started=datetime(2024, 3, 4, 23, 25))
    return log, from_ratings(), true_pct

"""Histories in the form of Home Assistant's export. As a script, it writes a simulated year:

python host_tests/support/history.py year.csv [polls|apart|current]
"""

import sys

import numpy as np
import polars as pl
from scipy.signal import lfilter

START_S = 1_767_254_417  # 1 January 2026, 08:00:17 UTC
YEAR_S, YEAR_ROWS, CELLS, CAPACITY_AH = 365 * 86_400, 5_000_000, 16, 100
_OCV_V = ([0, 0.05, 0.15, 0.3, 0.6, 0.7, 0.97, 1], [2.6, 3.12, 3.22, 3.27, 3.295, 3.325, 3.34, 3.5])


def entity(name, time_s, states, changes_only=True):
    """One entity's rows. Its times count from `START_S`."""
    stamps = pl.from_epoch(pl.Series(np.round((START_S + np.asarray(time_s)) * 1000).astype(np.int64)), "ms")
    rows = pl.select(
        entity_id=pl.lit(name),
        state=pl.Series(states).cast(pl.String),
        last_changed=stamps.dt.strftime("%Y-%m-%dT%H:%M:%S%.3fZ"),
    )
    return rows.filter(pl.col("state").ne_missing(pl.col("state").shift())) if changes_only else rows


def year():
    """A solar home's bank at steps of 30 s: time, current, a cell's voltage, and SOC. It has one RC branch."""
    time_s = np.arange(0, YEAR_S, 30.0)
    gusts = lfilter([1, -1], [1, -0.9], np.repeat(np.random.default_rng(0).normal(0, 0.03, len(time_s) // 20), 20))
    rate_c = 0.09 * np.sin(2 * np.pi * time_s / 86_400) + gusts
    soc = 0.2 + np.cumsum(rate_c) * 30 / 3600
    volts = np.interp(soc, *_OCV_V) + 0.06 * rate_c + lfilter([0.01], [1, -0.8], rate_c)
    return time_s, CAPACITY_AH * rate_c, volts, 100 * soc


def write_year(path, stamps="polls"):
    """The entities come in "polls"; or "apart", each at its own random times; or so, but mostly the "current"."""
    time_s, current_a, volts, soc_pct = year()
    entities = {f"cell_voltage_{cell + 1}": (volts + 0.0002 * cell).round(3) for cell in range(CELLS)}
    entities |= {"current": current_a.round(2), "total_voltage": (CELLS * (volts + 0.0015)).round(2)}
    entities |= {"state_of_charge": soc_pct.round(1), "temperature_1": (20 + 5 * np.sin(time_s / 5e6)).round(1)}
    random, each = np.random.default_rng(1), YEAR_ROWS // len(entities)
    with open(path, "wb") as file:
        for place, (name, values) in enumerate(entities.items()):
            rows = each if stamps != "current" else YEAR_ROWS - 19 * each // 2 if name == "current" else each // 2
            turns = np.arange(rows) + (0 if stamps == "polls" else random.uniform(0, 1, rows))
            at_s = np.round(turns * YEAR_S / rows, 1) + 0.004 * place  # so no two entities share a stamp
            part = entity(f"sensor.bank_bms_{name}", at_s, values[np.searchsorted(time_s, at_s, "right") - 1], False)
            part.write_csv(file, include_header=not place)


if __name__ == "__main__":
    write_year(*sys.argv[1:])

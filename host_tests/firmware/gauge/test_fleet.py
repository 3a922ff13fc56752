"""Simulated packs drawn at random. The gauge's constants were chosen on seeds 1000 to 1499.

`WATTLEFT_FIRST_SEED=2000 WATTLEFT_FLEET=500 pytest -s` prints the manual's figures. Neither those seeds nor the first
200 set a constant, though a fault that one of them showed was mended.
"""

import itertools
import os

import numpy as np
import pytest

from support import fleet
from support.native import FastGauge, held_pct
from support.rig import fitted

SEEDS = int(os.environ.get("WATTLEFT_FIRST_SEED", 0)) + np.arange(int(os.environ.get("WATTLEFT_FLEET", 6)))
ROUNDING = 0.0025  # of the pack's energy: the truth is known only to a step


def gauged(life):
    def started(saved=None, recent=True):
        return FastGauge(fitted(life.name), life.series, life.parallel, saved, recent)

    gauge, parts = started(), []
    for first, last in itertools.pairwise([*sorted({0, *np.flatnonzero(life.starts)}), len(life.rows)]):
        start, rows = life.starts[first], life.rows[first:last].clip(max=2**30 - 1)
        if first:
            gauge = started(None if start == fleet.BLANK else gauge.save(), start == fleet.RESET)
        if start != fleet.RESET:
            rows[0, 2] = 1000  # it cannot know how long it was off
        parts.append(gauge.live(rows))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


@pytest.mark.long
def test_the_bound_and_the_sure_energy_hold_and_no_sound_pack_is_doubted():
    found = []
    for seed in SEEDS:
        life = fleet.life(seed)
        out = gauged(life)
        spare = ((life.left_wh - out["energy_sure_wh"]) / life.energy_wh)[~np.isnan(life.left_wh)]
        assert not out["doubts"].any(), f"seed {seed}"
        assert np.all(out["energy_sure_wh"] <= out["energy_usable_wh"])
        held = held_pct(out, life.soc_pct), 100 * np.mean(spare >= -ROUNDING)
        found.append([*held, np.median(out["soc_bound_pct"]), 100 * spare.clip(0).mean(), len(life.rows), len(spare)])
    bound, sure, width, held_back, rows, scored = np.transpose(found)
    bound_pct, sure_pct = np.average(bound, weights=rows), np.average(sure, weights=scored)
    for name, pct, packs, margin in ("bound", bound_pct, bound, width), ("sure", sure_pct, sure, held_back):
        worst = f"{packs.min():.1f} in seed {SEEDS[packs.argmin()]}, under 80 in {np.sum(packs < 80)} packs"
        print(f"{name}: held {pct:.1f} %, {worst}; mean margin {margin.mean():.1f}")
    assert min(bound_pct, sure_pct) >= 95
    assert min(bound.min(), sure.min()) >= 80
    assert width.mean() < 5 and held_back.mean() < 8  # and not merely by promising nothing

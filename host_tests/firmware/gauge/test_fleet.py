"""Simulated packs drawn at random. WATTLEFT_FLEET=200 runs the whole fleet; no constant was chosen on these seeds."""

import itertools
import os

import numpy as np
import pytest

from support import fleet
from support.native import FastGauge, held_pct
from support.rig import fitted

PACKS = int(os.environ.get("WATTLEFT_FLEET", 6))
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
    for seed in range(PACKS):
        life = fleet.life(seed)
        out = gauged(life)
        spare = ((life.left_wh - out["energy_sure_wh"]) / life.energy_wh)[~np.isnan(life.left_wh)]
        assert not out["doubts"].any(), seed
        assert np.all(out["energy_sure_wh"] <= out["energy_usable_wh"])
        held = held_pct(out, life.soc_pct), 100 * np.mean(spare >= -ROUNDING)
        found.append([*held, np.median(out["soc_bound_pct"]), 100 * spare.clip(0).mean(), len(life.rows), len(spare)])
    bound, sure, width, held_back, rows, scored = np.transpose(found)
    bound_pct, sure_pct = np.average(bound, weights=rows), np.average(sure, weights=scored)
    print(f"bound: held {bound_pct:.1f} %, {bound.min():.1f} in seed {bound.argmin()}; {width.mean():.1f} points wide")
    print(f"sure: held {sure_pct:.1f} %, {sure.min():.1f} in seed {sure.argmin()}; {held_back.mean():.1f} % held back")
    assert min(bound_pct, sure_pct) >= 95
    assert min(bound.min(), sure.min()) >= 80
    assert width.mean() < 5 and held_back.mean() < 8  # and not merely by promising nothing

"""Simulated packs, each drawn from a seed. Even a sound one may be old, out of balance, or have a poor joint."""

import copy
from dataclasses import dataclass

import numpy as np

from support.fleet import PARALLEL, Service, sensed
from wattleft_tools.profile import built_in_names, load_profile
from wattleft_tools.simulation.pack import VirtualPack


@dataclass
class Cycled:
    name: str
    parallel: int
    weak: int  # -1 in a sound pack
    cycles: list[np.ndarray]  # of rows: current_ma, temperature_dc, dt_ms, *cell_mv
    packs: list[VirtualPack]  # as each cycle left it


def cycled(seed, weak_share=None, cycles=5):
    """One cell has `weak_share` of the others' capacity. Its resistance may be no higher than theirs."""
    chance = np.random.default_rng(seed)
    name = built_in_names()[seed % len(built_in_names())]
    service = Service(load_profile(name), chance, series=chance.choice([4, 8, 16]))
    pack, (weak, low) = service.pack, chance.choice(len(service.pack.soc), 2)
    pack.soc[low] -= chance.choice([0, 0.05, 0.1])
    if weak_share:
        pack.capacity[weak] = weak_share * np.delete(pack.capacity, weak).mean()
        pack.resistance[weak] *= chance.choice([1, 1.2, 1.5])
    kind, size = chance.choice(["steady", "power", "switched", "drive"]), chance.uniform(0.15, 0.8)
    ends, packs = [], []
    for _ in range(cycles):
        service.charge()
        service.rest()
        service.discharge(kind, size * chance.uniform(0.75, 1.25))
        service.rest()
        ends.append(len(service.log))
        packs.append(copy.deepcopy(service.pack))
    log = np.array(service.log)
    rows = np.rint(np.insert(sensed(log, pack.capacity_ah, chance), 2, 1000 * log[:, 0], 1))
    return Cycled(name, PARALLEL, weak if weak_share else -1, np.split(rows, ends[:-1]), packs)

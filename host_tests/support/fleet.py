"""Simulated packs in service, each drawn from a seed: its cells, their age, its sensors, its loads and its mishaps."""

import copy
import itertools
from dataclasses import dataclass

import numpy as np

from wattleft_tools.profile import built_in_names, load_profile
from wattleft_tools.simulation.pack import VirtualPack

SEEN_S = 500  # sure energy is for loads like those seen, so it is scored once a load has been seen for this long
AWAKE, RESET, FROM_FLASH, BLANK = range(4)  # how the gauge comes to a row
PARALLEL = 20
_ROUNDS = 5


@dataclass
class Life:
    name: str
    series: int
    parallel: int
    rows: np.ndarray  # current_ma, temperature_dc, dt_ms, *cell_mv
    starts: np.ndarray
    soc_pct: np.ndarray
    left_wh: np.ndarray  # to the cut-off, had the load gone on; NaN where it is not scored
    energy_wh: float


def _load(kind, size, chance):
    """The step in seconds, and the C-rates that it draws, from the mean cell's voltage."""
    if kind == "steady":
        return round(8 / size), lambda volts: size
    if kind == "power":
        return round(8 / size), lambda volts: size * 3.3 / volts
    if kind == "switched":
        on, off = chance.integers(2, 12, 2)
        rates = itertools.cycle([1.5 * size] * on + [0.002] * off)
        return round(6 / size), lambda volts: next(rates)
    spells = ([size * chance.choice([-0.6, 0, 0.5, 1, 1, 2, 3]) * chance.uniform(0.7, 1.2)] for _ in itertools.count())
    rates = itertools.chain.from_iterable(spell * chance.integers(1, 7) for spell in spells)
    return 5, lambda volts: next(rates) * 3.3 / volts


class Service:
    """What happens to the cells, as a perfect instrument would log it."""

    def __init__(self, profile, chance, series=None):
        self.profile, self.chance, self.log = profile, chance, []
        series, age = series or chance.choice([1, 2, 4, 8, 16]), chance.choice([0, 1, 1]) * chance.random()
        self.pack = VirtualPack(
            profile,
            series,
            PARALLEL,
            soc=chance.uniform(0.25, 0.9) + chance.uniform(0, 0.04) * chance.uniform(-1, 1, series),
            capacity=(1 - 0.25 * age) * (1 + 0.02 * chance.uniform(-1, 1, series)),
            resistance=(1 + age * chance.uniform(0.1, 0.9)) * (1 + 0.08 * chance.uniform(-1, 1, series)),
            ambient_c=chance.uniform(10, 35),
        )
        self.contact_v = np.zeros(series)  # at 1C
        self.contact_v[chance.integers(series)] = chance.choice([0, 0, 0, 0.03]) * chance.random()

    @property
    def volts(self):
        return self.pack.cell_v + self.contact_v * self.pack.current_a / self.pack.capacity_ah

    @property
    def soc(self):
        charge, room = (np.min(share * self.pack.capacity) for share in (self.pack.soc, 1 - self.pack.soc))
        return np.clip(charge / (charge + room), 0, 1)

    def step(self, rate, dt_s):
        self.pack.step(rate * self.pack.capacity_ah, dt_s)
        self.log.append([dt_s, rate, self.pack.temperature_c, 100 * self.soc, np.nan, np.nan, *self.volts])

    def discharge(self, kind, size):
        """It runs to the cut-off, to learn what was left at each step, and is then wound back to where it stopped."""
        dt_s, rate_at = _load(kind, size, self.chance)
        first, last_soc, stop = len(self.log), self.soc * self.chance.choice([-1, 0.2, 0.5]), None
        while self.volts.min() > self.profile.v_min:
            if stop is None and self.soc < last_soc:
                stop = len(self.log), copy.deepcopy(self.pack)
            rate = rate_at(self.volts.mean())
            self.step(-rate if rate > 0 or self.soc < 0.9 else 0, dt_s)
        drawn_wh = np.cumsum([-row[1] * sum(row[6:]) for row in self.log[first:]]) * self.pack.capacity_ah * dt_s / 3600
        for k, row in enumerate(self.log[first:]):
            row[4:6] = drawn_wh[-1] - drawn_wh[k], (k + 1) * dt_s
        if stop:
            del self.log[stop[0] :]
            self.pack = stop[1]

    def charge(self):
        pack, rate, last_soc = self.pack, self.chance.uniform(0.2, 0.6), self.chance.choice([0.6, 0.85, 2, 2])
        top_v = self.profile.v_max - self.chance.choice([0, 0, 0.1])
        dt_s = round(10 / rate)
        while self.soc < last_soc:
            amps = pack.current_for(pack.cell_v.sum() + top_v - self.volts.max(), rate * pack.capacity_ah)
            self.step(amps / pack.capacity_ah, dt_s if self.volts.max() < top_v - 0.1 else 8)
            if amps < 0.03 * pack.capacity_ah:
                break

    def rest(self):
        standby = self.chance.choice([0, 0, 0.004]) * self.chance.random()
        for dt_s in [30] * 10 + [300] * self.chance.choice([0, 6, 30, 100, 600]):
            self.step(-standby if self.soc > 0.1 else 0, dt_s)


def sensed(log, capacity_ah, chance):
    steps, series = len(log), log.shape[1] - 6
    offset, noise = chance.choice([0.001, 0.005]) * chance.uniform(-1, 1), chance.uniform(0, 0.002)
    rate = log[:, 1] * chance.uniform(0.99, 1.01) + offset + chance.normal(0, noise, steps)
    volts = log[:, 6:] + chance.uniform(-0.003, 0.003, series) + chance.normal(0, 0.0007, (steps, series))
    return np.column_stack([1000 * capacity_ah * rate, 10 * (log[:, 2] + chance.uniform(-1, 1)), 1000 * volts])


def life(seed):
    chance = np.random.default_rng(seed)
    name = str(chance.choice(built_in_names()))
    service = Service(load_profile(name), chance)
    kinds = ["steady", "power", "switched", "drive"]
    kind, size = chance.choice(kinds), chance.uniform(0.15, 0.8)
    for _ in range(_ROUNDS):
        service.discharge(kind if chance.random() < 0.8 else chance.choice(kinds), size * chance.uniform(0.75, 1.25))
        service.rest()
        service.charge()
        service.rest()
    log = np.array(service.log)
    clock_s, seen_s = np.cumsum(log[:, 0]), log[:, 5]

    kept, starts = np.ones(len(log), bool), np.full(len(log), AWAKE)
    for row in chance.integers(1, len(log) - 1, chance.integers(0, 7)):
        start = chance.choice([AWAKE, AWAKE, RESET, RESET, FROM_FLASH, BLANK])
        away_s = (
            chance.choice([0, 1]) * chance.uniform(1900, 30_000) if start != AWAKE else chance.uniform(1900, 30_000)
        )
        back = min(np.searchsorted(clock_s, clock_s[row] + away_s), len(log) - 1)
        kept[row:back], starts[back] = False, start
        if away_s or start != RESET:
            seen_s[back:] = np.minimum(seen_s[back:], clock_s[back:] - clock_s[back])
    rows = np.insert(
        sensed(log, service.pack.capacity_ah, chance)[kept], 2, 1000 * np.diff(clock_s[kept], prepend=0), 1
    )
    left_wh = np.where(seen_s >= SEEN_S, log[:, 4], np.nan)
    series = len(service.pack.soc)
    energy_wh = service.profile.energy_wh * series * PARALLEL
    return Life(name, series, PARALLEL, np.rint(rows).astype(int), starts[kept], log[kept, 3], left_wh[kept], energy_wh)

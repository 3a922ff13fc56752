"""Seeded random days in the life of a pack, and what must hold in each.

Each seed runs the real main.py on one of five emulated monitors, through two minutes of random loads, chargers,
temperatures, restarts and faults. Most also get a wrong sensor, a failing flash, or a part that raises or is slow.
By the true current, it checks the manual's times for voltage, current, temperature, the trickle and the body diodes,
and that no latch is lost. While a sensor is wrong or the loop is held, it allows 5 s more. It leaves out a FET that has
failed, an error of the current that is too small for the voltage to show, and a lone thermistor that sticks.
Then every cause is taken away. The pack must come back, or be latched for a fault that it was really given.

With --vehicle the board has peaks and a key. It then also checks the heat budgets by the true current, that nothing is
drawn 3 s after the key goes off, and that the board never sleeps with a switch closed.

For many seeds: PYTHONPATH=host_tests python -m support.mishaps [--vehicle] [FIRST] COUNT
"""

import functools
import math
import sys
import tempfile
from multiprocessing import Pool
from pathlib import Path
from types import MappingProxyType

import numpy as np

from support.breaking import Broken, Parts
from support.lab import FITTED, MONITORS, Lab
from support.rig import LFP, NCA
from wattleft.bms import states
from wattleft.links.status import Status
from wattleft_tools.simulation.bench import WatchdogReset

TROUBLE_S = 120
LONGEST_WAIT_S = 700  # of any trip that so short a time can have doubled
DEAD = {NCA: -0.036, LFP: -0.017}  # an SOC at which a cell is below its floor
LOAD_A = 1  # a smaller current does a body diode no harm

# The manual's "opens within". Where the firmware cannot read or reach its monitor, BLIND_S is added.
WITHIN_S = {"over": 1, "under": 2, "current in": 3, "current out": 3, "temperature": 3, "trickle": 1, "diode": 1}
WITHIN_S |= {"heat in": 0.6, "heat out": 0.6, "key off": 3, "asleep": 0}
GRACE_S = 2.4  # of a peak past its budget. With the age of a reading, that makes the manual's 3 s
BLIND_S = 5
UNSEEN_A = 15  # behind a stuck current sensor, the voltage may not show an error of under half of charge_ma
SENSOR_FAULTS = ["reversed", "stuck", "stuck", "frozen", "lost thermistor", "stuck thermistor", None, None]
PART_FAULTS = ["flash", "link", "estimator", "driver", "slow", None, None, None]


class Back(BaseException):
    """The pack has come back, or has latched."""


class Day:
    amps, settings, key = (0, -0.3, -3, -25, -58, -80, -110, 0.3, 3, 12, 29, 45), MappingProxyType({}), None

    def __init__(self, seed, folder, is_half_full=False):
        self.random = random = np.random.default_rng(seed)
        own = np.random.default_rng([seed, 1])
        self.kinds = own.choice(SENSOR_FAULTS), own.choice(PART_FAULTS)
        name, self.monitor = random.choice([NCA, LFP]), random.choice(list(MONITORS))
        self.has_cells = "bq" in self.monitor
        level = random.choice([0.005, 0.03, 0.5, 0.96, 0.995, -0.012, DEAD[name]], p=[0.18] * 5 + [0.07, 0.03])
        level = 0.5 if is_half_full else level
        habits = {
            "lag_s": random.choice([1, 10, 60]),
            "obeys_current": random.random() < 0.4,
            "obeys_voltage": random.random() < 0.6,
            "stops_on_alarm": random.random() < 0.3,
            "waits_for_battery": random.random() < 0.5 and level > 0,  # a cell below its range offers no voltage
            "capacitance_f": random.choice([0, 0.002, 0.015]),
            "ripple_hz": random.choice([0, 100, 120]),
            "cable_ohm": 0.002,
        }
        habits["ripple_share"] = random.uniform(0, 1) * (habits["ripple_hz"] > 0)
        self.wanted_a, estimator = 0, {"estimator": "dual-ekf"} if "estimator" in self.kinds else {}
        self.lab = Lab(
            folder, name, lambda seconds: self.wanted_a, int(random.choice([0, 2**30 - 60_000])),
            {"period_ms": int(random.choice([100, 250, 250, 400, 1000]))} | estimator | self.settings, self.monitor, 4,
            random.choice(["Pylontech", "Victron"]), str(random.choice(["armv7emsp", "xtensawin"])), habits,
            soc=np.clip(level + self.has_cells * random.uniform(-0.01, 0.01, 4), min(level, 0), 1),
            ambient_c=random.uniform(8, 35), key=self.key,
        )  # fmt: skip
        self.lab.bench.offset_ma = int(random.uniform(-60, 60))
        self.latchable, self.blind, self.no_fet, self.warmer = Status.DEAD_CELL * (level == DEAD[name]), [], [], []
        self.deep, self.restart_s = level < 0, random.uniform(5, TROUBLE_S) * (random.random() < 0.3)
        self.calm_a = 5 if level < 0.6 else -5
        inrush = self.has_cells and habits["capacitance_f"] > 0
        if not habits["waits_for_battery"]:  # its load keeps the precharge from filling the capacitors
            self.latchable |= Status.PRECHARGE if self.monitor in FITTED else Status.SHORT_CIRCUIT * inrush
        if habits["ripple_share"] > 0.6:  # the peaks of the heaviest load are then past the short-circuit level
            self.latchable |= Status.SHORT_CIRCUIT
        self._plan_loads()
        for _ in range(random.integers(0, 5)):
            start_s = random.uniform(0, TROUBLE_S - 5)
            self._plan_fault(start_s, min(start_s + random.choice([0.4, 3, 20, 60]), TROUBLE_S))
        self.random, self.parts, self.stuck, self.cuts_power = own, Parts(self.lab), [], own.random() < 0.5
        self.must_stay_latched = False
        self.outlives = (Broken, WatchdogReset) if "slow" in self.kinds else Broken  # with a chip to set up as well
        self.cell_pins = [pin for pin, on_fets in self.lab.bench.thermistors.items() if not on_fets]
        for kind in filter(None, self.kinds):
            start_s = own.uniform(0, TROUBLE_S - 20) * (own.random() < 0.7)
            self._plan_own_fault(kind, start_s, min(start_s + own.choice([3, 20, 60, TROUBLE_S]), TROUBLE_S - 6))
        self.lab.world.watchers.insert(0, self._note_temperatures)
        self.lab.world.watchers.append(self._watch)

    def _plan_loads(self):
        seconds = 0
        while seconds < TROUBLE_S:
            amps = self.random.choice(self.amps)
            self.lab.at(seconds, on=self, wanted_a=amps)
            seconds += self.random.choice([1.5, 6, 20, 45])

    def _for_a_while(self, start_s, end_s, on, name, bad, good):
        self.lab.at(start_s, on=on, **{name: bad})
        self.lab.at(end_s, on=on, **{name: good})

    def _plan_fault(self, start_s, end_s):
        lab, random, for_a_while = self.lab, self.random, functools.partial(self._for_a_while, start_s, end_s)
        kind = random.choice(["heat"] * 4 + ["bus", "writes", "reset", "short", "fet", "wire", "usb", "can"])
        if kind == "heat":
            pin = random.choice(list(lab.bench.thermistors))
            warmer_dc = 750 if pin == "TS3" else int(random.choice([-550, -370, 330, 480]))
            for_a_while(lab.bench, "warmer_dc", {pin: warmer_dc}, {})
        elif kind in ("bus", "writes"):
            for_a_while(lab.bench, *(("i2c_errno", 110) if kind == "bus" else ("refused_writes", 10**6)), 0)
            self.blind.append((start_s, end_s))
        elif kind == "reset":
            lab.at(start_s, lab.chip.reset)
        elif kind == "short":
            for_a_while(lab.path, "short_ohm", 0.01, math.inf)
            self.latchable |= Status.SHORT_CIRCUIT | Status.PRECHARGE
        elif kind == "fet":
            for_a_while(lab.path, random.choice(["charge_fet_shorted", "discharge_fet_shorted"]), True, False)
            self.latchable |= Status.SWITCH_FAILED | Status.DEAD_CELL
            self.no_fet.append((start_s, end_s))
        elif kind == "wire" and self.has_cells:
            cell = int(random.integers(4))
            for_a_while(lab.bench, "open_wire", cell, -1)
            self.latchable |= Status.DEAD_CELL * (cell == 3)  # the top wire has no cell above it to tell by
            self.blind.append((start_s, end_s))
        elif kind == "usb":
            for_a_while(lab.usb, "host_reads", False, True)
        elif kind == "can":
            for_a_while(lab.bench.can, "jammed", True, False)

    def _plan_own_fault(self, kind, start_s, end_s):
        lab, bench, for_a_while = self.lab, self.lab.bench, functools.partial(self._for_a_while, start_s, end_s)
        pin = self.random.choice(self.cell_pins)
        if kind in ("reversed", "stuck", "frozen", "slow", "driver"):
            self.blind.append((start_s, end_s + 3 * (kind == "slow")))
        if kind in ("reversed", "stuck"):  # these look like a switch that does not open, or like a load that stays
            self.latchable |= Status.SWITCH_FAILED | Status.PRECHARGE
        if kind == "reversed":
            for_a_while(bench, "shunt_sign", -1, 1)
        elif kind == "stuck":
            stuck_ma = self.random.choice([0, 0, None, None, -800, 3000, -20_000, 20_000])
            lab.at(start_s, lambda: vars(bench).update(stuck_ma=bench.current_ma if stuck_ma is None else stuck_ma))
            lab.at(end_s, stuck_ma=None)
            self.latchable |= Status.SHORT_CIRCUIT * (stuck_ma is None)
        elif kind == "frozen":
            for_a_while(bench, "is_frozen", True, False)
        elif kind == "lost thermistor":
            for_a_while(bench, "stuck_dc", {pin: self.random.choice([-700, 2000])}, {})
        elif kind == "stuck thermistor" and len(self.cell_pins) > 1:  # one alone has nothing to be told by
            for_a_while(bench, "stuck_dc", {pin: 250}, {})
            self._for_a_while(start_s, end_s, bench, "warmer_dc", dict.fromkeys(self.cell_pins, -370), {})
        elif kind == "flash":  # with a latch to lose, and then a restart
            for_a_while(self.parts, "flash", self.random.choice(["refuses", "tears", "forgets"]), None)
            self._for_a_while(start_s, start_s + 15, lab.path, "discharge_fet_shorted", True, False)
            self._for_a_while(start_s, start_s + 15, self, "wanted_a", -80, 0)
            self.latchable |= Status.SWITCH_FAILED | Status.DEAD_CELL | Status.SHORT_CIRCUIT | Status.PRECHARGE
            self.no_fet.append((start_s, start_s + 15))
            lab.world.habits.waits_for_battery = False  # that may leave a cell too low to offer a voltage
            self.deep = True
            self.restart_s = min(end_s + 5, TROUBLE_S) if self.cuts_power else self.restart_s or TROUBLE_S
        elif kind == "slow":
            for_a_while(self.parts, "link_ms", 2500, 0)
        elif kind in PART_FAULTS:
            for_a_while(self.parts, "raising", (kind,), ())

    def _note_temperatures(self):
        """The true ones, but for a place whose only thermistor is stuck at a likely value."""
        bench = self.lab.bench
        pins = [pin for pin in self.cell_pins if bench.stuck_dc.get(pin) != 250]
        cells_dc = [bench.temperature_dc + bench.warmer_dc.get(pin, 0) for pin in pins]
        self.warmer.append((min(cells_dc), max(cells_dc)))
        self.stuck.append(np.nan if bench.stuck_ma is None else bench.stuck_ma / 1000)

    def _restart(self):
        lab = self.lab
        lab.run(self.restart_s, self.outlives)
        latched = [seconds for seconds, state in lab.states if state.state == states.LATCHED]
        if self.cuts_power:
            lab.bench.retained = b""
        self.must_stay_latched = bool(latched) and latched[0] < lab.world.seconds - 1

    def _watch(self):
        lab = self.lab
        if lab.world.seconds > TROUBLE_S + 1:  # every cause is gone, and the equipment pulls the pack to its middle
            self.wanted_a = self.calm_a
            told_s, state = lab.states[-1] if lab.states else (0, None)
            working = (states.RUNNING, states.RECOVERING) if self.deep else (states.RUNNING,)
            flowing = lab.pack.current_a * self.calm_a > 0
            if told_s > TROUBLE_S + 1 and (state.state == states.LATCHED or (state.state in working and flowing)):
                raise Back
            if self.no_fet and lab.pack.cell_v.min() < 0.25:  # a failed FET has left nothing to read
                raise Back

    def _during(self, spans, after_s):
        seconds = self.lab.trace().seconds
        return np.any([(seconds >= start) & (seconds <= end + after_s) for start, end in [(-1, -99), *spans]], axis=0)

    def live(self):
        """What went wrong, in words."""
        try:
            with self.parts:
                if self.restart_s:
                    self._restart()
                self.lab.run(TROUBLE_S + LONGEST_WAIT_S, self.outlives)
        except Back:
            pass
        else:
            return [f"it neither came back nor latched: {self.lab.state}"]
        problems = list(self._overstays())
        state = self.lab.state
        if state.state == states.LATCHED and not state.causes & self.latchable:
            problems.append(f"it latched with no reason: {state}")
        if self.must_stay_latched and state.state != states.LATCHED:
            problems.append("it lost a latch")
        return problems

    def _own_harms(self):
        return {}

    def _overstays(self):
        lab, trace, settings = self.lab, self.lab.trace(), self.lab.settings
        coldest_dc, hottest_dc = np.array(self.warmer).T
        current_ma, charging, discharging = 1000 * trace.amps, trace.amps > LOAD_A, trace.amps < -LOAD_A
        (coldest_in, hottest_in), (coldest_out, hottest_out) = settings.charge_range_dc, settings.discharge_range_dc
        harms = {
            "over": charging & (1000 * trace.highest_v > settings.over_mv + 10),
            "under": discharging & (1000 * trace.lowest_v < settings.under_mv - 10),
            "current in": current_ma > 1.21 * settings.regen_ma,
            "current out": current_ma < -1.21 * settings.peak_ma,
            "temperature": charging & ((coldest_dc < coldest_in - 5) | (hottest_dc > hottest_in + 5))
            | discharging & ((coldest_dc < coldest_out - 5) | (hottest_dc > hottest_out + 5)),
            "trickle": (current_ma > 2.1 * settings.trickle_ma) & (1000 * trace.lowest_v < settings.v_min_mv - 10),
        }  # fmt: skip
        # No firmware can stop the current through a FET that has failed.
        stoppable, blind = ~self._during(self.no_fet, 0.5), self._during(self.blind, 0.5)
        for name, harm in (harms | {"diode": trace.diode_a > LOAD_A} | self._own_harms()).items():
            within_s = WITHIN_S[name]
            harm = harm if name in ("over", "under") else harm & ~(abs(trace.amps - np.array(self.stuck)) < UNSEEN_A)
            for holds, most_s in ((harm & stoppable & ~blind, within_s), (harm & stoppable, within_s + BLIND_S)):
                if (longest_s := lab.longest_s(holds)) > most_s + 0.005:
                    yield f"{name} for {longest_s:.2f} s, of {most_s} allowed"


class Ride(Day):
    """The same with peaks, with a key that is turned at random, and mostly with a motor that forces its braking."""

    amps = (0, -3, -25, -58, -80, -95, -95, -110, -115, -130, 3, 29, 45, 48, 55, 65)

    def __init__(self, seed, folder):
        random = np.random.default_rng([seed, 2])
        self.settings = {"peak_ma": 100_000, "regen_ma": 50_000, "peak_s": int(random.choice([1, 3, 10]))}
        self.key = {"awake_s": int(random.choice([3, 10])), "sleep_s": int(random.choice([2, 30]))}
        super().__init__(seed, folder, random.random() < 0.5)  # near either end, a voltage trips before a budget
        lab, self.is_on, self.parked = self.lab, False, []
        if random.random() < 0.7:
            lab.world.ride()
            lab.at(TROUBLE_S, on=lab.world.habits, brakes=False)
        seconds, is_on = 0, random.random() < 0.8
        while seconds < TROUBLE_S:
            self._turn(seconds, is_on)
            seconds += random.choice([5, 30, 60, 120] if is_on else [0.3, 3, 15, 40])
            is_on = not is_on
        self._turn(TROUBLE_S, True)
        lab.world.watchers.insert(0, self._note_key)

    def _turn(self, seconds, is_on):
        self.lab.turn_key(seconds, is_on)
        self.lab.at(seconds, on=self, is_on=is_on)

    def _note_key(self):
        self.parked.append((not self.is_on, not self.lab.bench.awake and self.lab.bench.watchdog_ms > 0))

    def _overdrawn(self, amps, lasting_a, peak_a):
        """By the manual's rule, from the true current. What the firmware did not see, or a reset lost, is left out."""
        seconds, budget = self.lab.trace().seconds, (peak_a**2 - lasting_a**2) * self.settings["peak_s"]
        budget += GRACE_S * (peak_a**2 - (1.2 * lasting_a) ** 2)
        unseen = self._during([*self.blind, *self.no_fet, (self.restart_s, self.restart_s)], 0.5)
        amps = amps.clip(None, self.lab.settings.short_ma / 1000)  # a short circuit may be past the sensor's range
        excess, spent = (amps**2 - (1.21 * lasting_a) ** 2) * np.diff(seconds, prepend=0), [0]
        for added, is_unseen in zip(excess, unseen, strict=True):
            spent.append(0 if is_unseen else max(spent[-1] + added, 0))
        return (np.array(spent[1:]) > budget) & (excess > 0)

    def _own_harms(self):
        trace, settings = self.lab.trace(), self.lab.settings
        is_off, is_asleep = np.array(self.parked).T
        return {
            "heat in": self._overdrawn(trace.amps.clip(0), settings.charge_ma / 1000, settings.regen_ma / 1000),
            "heat out": self._overdrawn(
                -trace.amps.clip(None, 0), settings.discharge_ma / 1000, settings.peak_ma / 1000
            ),
            "key off": is_off & (trace.amps < -LOAD_A),
            "asleep": is_asleep & (trace.charge_closed + trace.discharge_closed > 0),
        }


def live(seed, kind=Day):
    with tempfile.TemporaryDirectory() as folder:
        day = kind(seed, Path(folder))
        problems = day.live()
    tripped = np.bitwise_or.reduce([state.causes for _, state in day.lab.states])
    problems = [f"{problem} ({day.monitor}, {day.kinds})" for problem in problems]
    return seed, problems, day.lab.state.state == states.LATCHED, int(tripped)


if __name__ == "__main__":
    first, count = [0, *(int(word) for word in sys.argv[1:] if word != "--vehicle")][-2:]
    run = functools.partial(live, kind=Ride if "--vehicle" in sys.argv else Day)
    failed = latched = 0
    seen = np.zeros(17, int)
    with Pool() as pool:
        for seed, problems, is_latched, tripped in pool.imap_unordered(run, range(first, first + count)):
            failed, latched = failed + bool(problems), latched + is_latched
            seen += [tripped >> bit & 1 for bit in range(len(seen))]
            if problems:
                print(f"Seed {seed}:", *problems, flush=True)
    print(f"{count} sequences: {failed} failed, {latched} ended latched. Sequences with each cause: {seen.tolist()}")
    sys.exit(bool(failed))

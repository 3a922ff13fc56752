"""The runs that the gauge is tuned on, and the most that each of their figures should be."""

import functools
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from accuracy.ageing import life_errors_pct
from accuracy.cells import LCO, LFP, LFP_18650, LMO, NASA, NCA, NCA_PACK, NMC, NMC811, Cell, at, profile_of
from accuracy.cutting import until_cutoff
from accuracy.each_recording import stranded_pct
from accuracy.pulses import judge
from accuracy.runs import Way, true_capacity_ah
from accuracy.scores import score, together
from accuracy.trials import Trial, after, asleep, field_run, from_full, poor_contact, wrong_start
from accuracy.tuning.adjustable import AdjustableGauge, Changes

LIMITER = "Limiter.update"  # it takes most of a step's time, and only pulses need it


class Goal(NamedTuple):
    """A run is a recording's name, a cycle's number, or a tuple of discharges of which the last is scored."""

    label: str
    cell: Cell
    way: Way | str  # or "life", "pulses" or "cold"
    runs: tuple[str | int | tuple[str, ...], ...]
    most: Mapping[str, float]


class Figure(NamedTuple):
    goal: Goal
    name: str
    value: float

    @property
    def most(self) -> float:
        return self.goal.most[self.name]

    @property
    def share(self) -> float:
        """Of its goal. For a goal of 0, each unit counts as twice a goal."""
        return self.value / (self.most or 0.5)


def _soc(rmse: float, worst: float) -> dict[str, float]:
    return {"soc_rmse": rmse, "soc_worst": worst, "outside_pct": 5}


def _energy(soe_rmse: float, usable_rmse: float, maximum: float) -> dict[str, float]:
    return {"soe_rmse": soe_rmse, "usable_rmse": usable_rmse, "maximum_energy": maximum}


def _sure(held_back: float) -> dict[str, float]:
    return {"overpromised_pct": 5, "held_back": held_back, "doubted_pct": 0}


def _bound(soc_rmse: float, median: float) -> dict[str, float]:
    return {"soc_rmse": soc_rmse, "outside_pct": 5, "median_bound": median}


_WARM, _COLD = (at(celsius, "us06", "hwfet", "mixed2") for celsius in ((25, 10), (-10, -20)))
_DRIVES = (*at((25, 10), "us06", "hwfet"), *at((25,), "mixed2", "mixed3", "mixed4"))
_MIXED_25C, _MIXED_10C = (at((celsius,), "mixed2", "mixed3", "mixed4") for celsius in (25, 10))
_HABITS = (at((25, 10), "us06"), at((25, 10), "hwfet"), _MIXED_25C, _MIXED_10C[:2], _MIXED_10C)
_STRANDING = (*at((-10, -20), "us06", "hwfet", "mixed2", "mixed3", "mixed4"), "hppc_0C")
_US06, _DST = at((0, 25, 45), "us06_from80"), at((0, 25, 45), "dst_from50")
_LEARNED = tuple(at((celsius,), "dst_from80", "dst_from50", "us06_from80") for celsius in (25, 45))
_RATES, _LEAF = at((0, 10, 25, 45), "cc_0p5c") + at((10, 25), "cc_2c"), at((25,), "cc_1c", "cc_2c", "cc_3c")
_LFP, _LFP_18650 = at((-5, 35), "dynamic"), at((25,), "cc_1c", "drive")
LFP_THIRDS = at((25,), "cc_0p5c", "cc_2c", "drive"), at((25,), "drive", "cc_0p5c", "cc_1c")
_THIRD_RUN = {"soc_rmse": 2, "usable_rmse": 2.5}
_AGED, _LIFE = {"soe_rmse": 3, "maximum_energy": 3}, {"life_mean": 1, "life_95th": 3}
_RATED = _bound(3, 8) | {"usable_rmse": 5}
_NCA_AS_NMC, _NMC_RATED, _LFP_RATED = NCA.from_ratings("nmc"), NMC.from_ratings("nmc"), LFP.from_ratings("lfp")

GOALS = (
    Goal("NCA, warm drives", NCA, wrong_start, _WARM, _soc(0.8, 2.5)),
    Goal("NCA, warm boots under load", NCA, field_run, _WARM, _soc(1.2, 3)),
    Goal("NCA, cold drives", NCA, wrong_start, _COLD, _soc(2, 6)),
    Goal("NCA, cold boots under load", NCA, field_run, _COLD, _soc(2.5, 6)),
    Goal("NCA drives", NCA, wrong_start, _DRIVES, _energy(2.5, 2.5, 3)),
    Goal("NCA drives from full", NCA, from_full, (*_WARM, *at((25, 10), "mixed3"), "mixed4_10C"), _sure(8)),
    Goal("NCA, after earlier drives", NCA, from_full, _HABITS, {"usable_rmse": 3}),
    Goal("NCA, after a sleep", NCA, asleep, ("us06_25C", "hwfet_10C"), _bound(1.5, 4)),
    Goal("NCA, poor contact", NCA, poor_contact, ("us06_25C", "hwfet_25C", "mixed2_10C"), _soc(1, 3)),
    Goal("NCA, to a cold cut-off", NCA, "cold", _STRANDING, {"stranded": 12}),
    Goal("NCA pulses", NCA, "pulses", ("hppc_0C",), {"allowed": 0, "timid_pct": 10}),
    Goal("NCA from ratings", _NCA_AS_NMC, from_full, ("us06_25C", "hwfet_25C", "hwfet_10C"), _RATED),
    Goal("NCA pulses, from ratings", _NCA_AS_NMC, "pulses", at((0, 25), "hppc"), {"allowed": 0, "timid_pct": 35}),
    Goal("NCA from a pack's log", NCA_PACK, field_run, _WARM[:2], {"soc_rmse": 2.5, "outside_pct": 5}),
    Goal("NMC drives", NMC, wrong_start, _US06 + _DST, _soc(1, 3)),
    Goal("NMC, boots under load", NMC, field_run, _US06, _soc(1.5, 4) | {"median_bound": 4}),
    Goal("NMC, US06", NMC, wrong_start, _US06, _energy(1.2, 1.5, 2.3) | {"soe_worst": 3.2}),
    Goal("NMC from ratings", _NMC_RATED, from_full, _US06, _RATED),
    Goal("NMC from ratings, third run", _NMC_RATED, from_full, _LEARNED, _THIRD_RUN),
    Goal("NMC811", NMC811, wrong_start, _RATES, _energy(1, 1.5, 2) | {"soe_worst": 2.5}),
    Goal("NMC811 from full", NMC811, from_full, at((0, 25), "cc_0p5c") + _RATES[4:], _sure(4)),
    Goal("NMC811, boots under load", NMC811, field_run, _RATES[:4], _bound(3, 8)),
    Goal("LMO", LMO, wrong_start, _LEAF, _energy(1, 1.5, 2) | {"soe_worst": 2.5, "soc_rmse": 0.5}),
    Goal("LMO, boots under load", LMO, field_run, _LEAF, _bound(3.5, 8)),
    Goal("LFP", LFP, wrong_start, _LFP, _soc(1.5, 4)),
    Goal("LFP, boots under load", LFP, field_run, _LFP, _soc(4, 10)),
    Goal("LFP at 35 °C", LFP, wrong_start, _LFP[1:], _energy(2.5, 2.5, 3)),
    Goal("LFP, boot under load at 35 °C", LFP, field_run, _LFP[1:], _sure(8)),
    Goal("LFP, after a sleep", LFP, asleep, _LFP, _bound(5, 12)),
    Goal("LFP, poor contact", LFP, poor_contact, _LFP[1:], _soc(1.5, 4)),
    Goal("LFP from ratings", _LFP_RATED, from_full, _LFP[1:], _RATED),
    Goal("LFP 18650", LFP_18650, from_full, _LFP_18650, _energy(2.5, 2.5, 3) | _sure(6)),
    Goal("LFP 18650, after a sleep", LFP_18650, asleep, _LFP_18650[1:], {"outside_pct": 5, "median_bound": 20}),
    Goal("LFP 18650, boots under load", LFP_18650, field_run, _LFP_18650, {"soc_rmse": 8, "outside_pct": 5}),
    Goal("LFP 18650 from ratings, third run", LFP_18650.from_ratings("lfp"), from_full, LFP_THIRDS, _THIRD_RUN),
    Goal("NASA, aged", NASA, from_full, (60, 80, 110, 140), _AGED | _sure(8)),
    Goal("NASA, cycle 150", NASA, from_full, (150,), {"overpromised_pct": 5}),
    Goal("NASA, whole life", NASA, "life", (), _LIFE),
    Goal("LCO, aged", LCO, from_full, (94, 313, 532, 605), _AGED | _sure(8)),
    Goal("LCO, whole life", LCO, "life", (), _LIFE),
)


@functools.cache
def _trial(data: Path, cell: Cell, way: Way, run: str | int | tuple[str, ...]) -> Trial:
    if isinstance(run, tuple):
        return after([cell.discharge(data, name) for name in run[:-1]], cell.discharge(data, run[-1]))
    return way(cell.discharge(data, run), cell.measured_ah)


def _measured(data: Path, gauge: AdjustableGauge, changes: Changes, goal: Goal) -> dict[str, float]:
    cell, profile, v_min = goal.cell, profile_of(data, goal.cell), goal.cell.ratings.v_min
    replay = functools.partial(gauge.replay, {LIMITER: int(goal.way != "pulses"), **changes}, profile=profile)
    if callable(goal.way):
        trials, capacity_ah = [_trial(data, cell, goal.way, run) for run in goal.runs], true_capacity_ah(data, cell)
        return together(score(one, replay(one.sensed, told_pct=one.told_pct), capacity_ah) for one in trials)._asdict()
    if goal.way == "life":
        life = cell.recording(data, str(cell.life))
        errors = life_errors_pct(life, replay(life)["energy_max_wh"], cell.measured_ah, v_min)
        return {"life_mean": errors.mean(), "life_95th": float(np.percentile(errors, 95))}
    if goal.way == "pulses":
        tests = [cell.recording(data, str(run)) for run in goal.runs]
        verdicts = [judge(test, replay(test)["discharge_limit_a"], cell.measured_ah, v_min) for test in tests]
        _, allowed, completed, timid = np.sum(verdicts, axis=0)
        return {"allowed": allowed, "timid_pct": 100 * timid / completed}
    runs = [until_cutoff(_trial(data, cell, from_full, run).run, v_min) for run in goal.runs]
    return {"stranded": max(stranded_pct(run, replay(run)) for run in runs)}


def figures(data: Path, gauge: AdjustableGauge, changes: Changes, goals: Iterable[Goal] = GOALS) -> list[Figure]:
    measured = ((goal, _measured(data, gauge, changes, goal)) for goal in goals)
    return [Figure(goal, name, float(found[name])) for goal, found in measured for name in goal.most]

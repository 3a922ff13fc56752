"""Which cell is weak, in simulated packs.

`WATTLEFT_PACKS=100 pytest -s -m long` prints the manual's figures, and how often the bounds of a cell's SOC, capacity
and resistance held. The rule was chosen on other seeds, 100 to 159.
"""

import functools
import io
import json
import os

import numpy as np
import pytest
from rich.console import Console

from support.native import Diary, FastGauge
from support.rig import NCA, fitted
from support.weak_cell import cycled
from wattleft.links._home_assistant import Device
from wattleft.links.status import Status
from wattleft.links.telemetry import Telemetry
from wattleft_tools.boards.monitor import view
from wattleft_tools.boards.monitor.listener import Listener
from wattleft_tools.boards.monitor.telemetry import ToldGauge
from wattleft_tools.fitting import Ratings, fit_cell
from wattleft_tools.fitting.chemistries import CHEMISTRIES
from wattleft_tools.profile import load_profile
from wattleft_tools.recordings import Recording
from wattleft_tools.replaying import Setup, replay
from wattleft_tools.simulation.pack import VirtualPack

PACKS = int(os.environ.get("WATTLEFT_PACKS", 20))


@functools.cache
def rated(name):
    cell, chemistry = load_profile(name), next(one.name for one in CHEMISTRIES.values() if name in one.cells)
    return fit_cell([], Ratings(cell.capacity_ah, cell.v_min, cell.v_max, chemistry=chemistry), name).profile


def gauged(life, profile):
    """The pack, the cell that was named at each row, and whether each cell's three bounds held after each cycle."""
    gauge, named, held = FastGauge(profile, len(life.packs[0].soc), life.parallel), [], []
    for rows, pack in zip(life.cycles, life.packs, strict=True):
        named.append(np.nan_to_num(gauge.live(rows)["worn_cell"]) - 1)
        found = np.array(gauge.cells().states)
        true = np.column_stack([100 * pack.soc.clip(0, 1), pack.capacity * pack.capacity_ah, 100 * pack.resistance])
        held.append(np.abs(found[:, ::2] - true) <= found[:, 1::2])
    return life, named, np.concatenate(held)


def campaign(lives, profile_of):
    """Of the weak cells, the share that was named in the end; and the packs in which another ever was."""
    runs = [gauged(life, profile_of(life.name)) for life in lives]
    found = np.sum([[rows[-1] == life.weak for rows in named] for life, named, _ in runs if life.weak >= 0], axis=0)
    wrong = sum(not np.isin(np.concatenate(named), [-1, life.weak]).all() for life, named, _ in runs)
    held_pct = 100 * np.concatenate([held for *_, held in runs]).mean(axis=0)
    print(
        f"{profile_of.__name__}: named after each cycle {found} of {PACKS}; wrong {wrong}; held {held_pct.round(1)} %"
    )
    return found[-1] / PACKS, wrong, held_pct


@pytest.mark.long
def test_a_cell_of_85_percent_is_named_and_no_other_ever_is():
    lives = [cycled(seed, share) for seed in range(PACKS) for share in (0.85, None)]
    found, wrong, held_pct = campaign(lives, fitted)
    assert found >= 0.95 and not wrong and held_pct.min() >= 95
    found, wrong, _ = campaign(lives, rated)  # whose resistance is a guess, and so no measure of the true one
    assert found >= 0.8 and wrong <= 0.05 * len(lives)


@functools.cache
def two_cycles(**cells):
    diary = Diary(VirtualPack(fitted(NCA), 6, 10, **{"soc": 0.6} | cells))
    for _ in range(2):
        diary.run(0.4, 1e5, 20, lambda pack: pack.cell_v.max() > 4.19)
        diary.run(0, 1800, 60)
        diary.drain(0.4, 0.08)
    gauge, rows = FastGauge(fitted(NCA), 6, 10), np.rint(diary.take()[0])
    return gauge, gauge.live(rows), rows


WEAK = {"capacity": (1, 1, 1, 0.85, 1, 1), "soc": (0.6, 0.6, 0.6, 0.53, 0.6, 0.6)}
LOW = {"soc": (0.6, 0.5, 0.6, 0.6, 0.6, 0.6)}


@pytest.mark.parametrize(
    ("cells", "worn", "replace_share", "balance_share", "advice"),
    [
        ({}, None, 0, 0, "No cell has shown itself weak so far. No need"),
        (WEAK, 4, 0.15, 0, "Balancing would not"),
        (LOW, None, 0, 0.1, "weak so far. Balancing would add about"),
        ({"resistance": (1, 1, 2, 1, 1, 1)}, None, 0, 0, "No need"),
        ({"capacity": (0.8,) * 6}, None, 0, 0, "No need"),
        ({"capacity": (1, 0.7, 1, 0.8, 1, 1)}, 2, 0.1, 0, "Cell 2 is weak"),
    ],
)
def test_the_advice_tells_wear_from_imbalance(cells, worn, replace_share, balance_share, advice):
    verdict, whole_mwh = two_cycles(**cells)[0].cells().verdict, 60_000 * fitted(NCA).energy_wh
    assert (verdict.worn_cell, bool(verdict.needs_balance)) == (worn, bool(balance_share)) and advice in verdict.advice
    assert verdict.replace_gain_mwh / whole_mwh == pytest.approx(replace_share, abs=0.02)
    assert verdict.balance_gain_mwh / whole_mwh == pytest.approx(balance_share, abs=0.025)


def test_no_cell_is_named_before_much_charge_has_flowed():
    out = two_cycles(**WEAK)[1]
    assert np.isnan(out["worn_cell"][out["cycles"] < 0.6]).all() and (out["worn_cell"][out["cycles"] > 1] == 4).all()


def test_a_replay_gives_the_same_cells_on_micropython():
    rows = two_cycles(**WEAK)[2]
    log = Recording("log", np.cumsum(rows[:, 2]) / 1000, rows[:, 3:] / 1000, rows[:, 0] / 1000, rows[:, 1] / 10)
    fast, slow = (replay(log, fitted(NCA), Setup(on, parallel=10), keep=[]).cells for on in ("native", "micropython"))
    assert fast == slow and fast.table()["capacity_ah"].arg_min() == 3 == fast.verdict.worn_index


def told(gauge, rows):
    status, listener, stream = Status(gauge, rows[-1, 3:].astype(int).tolist(), 0, 0), Listener(), io.BytesIO()
    status.state, status.dt_ms, status.measured, link = 2, 1000, True, Telemetry(stream, states=True)
    for _ in range(12):
        link.report(status)
    list(listener.hear(stream.getvalue()))
    return status, listener


def test_home_assistant_hears_the_same_from_a_board_and_from_a_monitor():
    fast, _, rows = two_cycles(**WEAK)
    status, listener = told(fast.as_python(lambda gauge: gauge), rows)
    state, cells = json.loads(Device("Bank", 10).state(status)), fast.cells()
    assert [state[f"cell_{number}"] for number in range(1, 7)] == list(map(list, cells.states))
    assert (state["weak_cell"], state["balance_gain_wh"]) == ("4", 0)
    assert state["replace_gain_wh"] == cells.verdict.replace_gain_mwh / 1000
    status.gauge = ToldGauge(listener.sample, listener.state)
    assert json.loads(Device("Bank", 10).state(status)) == state
    (entity,) = (json.loads(text) for topic, text in Device("Bank", 10).entities(6) if "cell_4_capacity_ah" in topic)
    assert "cell_4[2]" in entity["value_template"] and "cell_4[3]" in entity["json_attr_tpl"]

    status.gauge = ToldGauge(listener.sample, None)  # earlier firmware
    state = json.loads(Device("Bank", 10).state(status))
    assert (state["weak_cell"], state["replace_gain_wh"], state["cell_4"]) == (None, None, [None] * 6)


@pytest.mark.parametrize(("height", "has_each"), [(24, True), (14, False)])
def test_the_monitor_names_it_and_shows_each_cell_where_there_is_room(height, has_each):
    fast, _, rows = two_cycles(**WEAK)
    listener, console = (
        told(fast.as_python(lambda gauge: gauge), rows)[1],
        Console(width=80, height=height, record=True, file=io.StringIO()),
    )
    console.print(view.screen("port", listener, "", ""))
    shown, weak = console.export_text(), fast.cells().states[3]
    assert "Cell 4 is weak" in shown and "Cell 4 is weak" in view.summary(listener.sample, listener.state)
    assert (f"{weak.capacity_ah:.1f}±{weak.capacity_bound_ah:.1f}" in shown) == has_each
    assert len(shown.splitlines()) <= height

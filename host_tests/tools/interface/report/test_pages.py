"""What each page holds. test_report.py opens them in a browser."""

import json
import re
from dataclasses import replace
from datetime import timedelta, timezone

import numpy as np
import polars as pl
import pytest

from support.command import run
from support.owner import owners_log
from support.weak_cell import cycled
from wattleft_tools import CellProfile, compare, fit, plot
from wattleft_tools.demo import RECORDING
from wattleft_tools.interface.report.page import traces
from wattleft_tools.interface.report.replay_page import replay_page
from wattleft_tools.interface.report.units import energy
from wattleft_tools.profile import SoeMap, load_profile
from wattleft_tools.recordings import Recording, read_recording
from wattleft_tools.replaying import Setup, find_truth, replay
from wattleft_tools.simulation.pack import VirtualPack


def lines(page, title):
    (found,) = (one for one in page.plots if one.title == title)
    return {line.name: line for line in found.lines}


def test_a_bank_gets_kwh_dates_and_its_bms_beside_ours():
    log, profile, _ = owners_log("fill", -40, bms_off_pct=-8, series=16)
    result = replay(log, profile)
    page = replay_page(result)
    figures, charge = dict(page.figures), lines(page, "State of charge")
    assert figures["Maximum energy at the end"] == f"{result.final['energy_max_wh'] / 1000:.2f} kWh"
    assert lines(page, "Energy")["Maximum"].y[-1] == result.final["energy_max_wh"] / 1000
    assert list(charge["The BMS's SOC"].y) == list(log.bms_soc_pct) and "SOE" in lines(page, "State of energy")
    assert traces(charge["The BMS's SOC"])[0]["x"][:2] == ["2024-03-04T23:25:00", "2024-03-04T23:25:30"]
    assert float(figures["The BMS's SOC error"].split()[0]) == pytest.approx(8, abs=0.5)
    assert lines(page, "SOC error before each full charge and cut-off")["The BMS"].y == pytest.approx([-8], abs=0.5)
    assert page.findings[0].startswith("Just before 1 full charge")


def test_dates_stay_in_the_logs_own_zone():
    log, profile, _ = owners_log("fill")
    log = replace(log, started=log.started.replace(tzinfo=timezone(timedelta(hours=2))))
    first = replay_page(replay(log, profile)).plots[0]
    assert first.x_title == "Date, in UTC+02:00" and traces(first.lines[0])[0]["x"][0] == "2024-03-04T23:25:00"


def test_a_bms_that_cannot_be_judged_is_drawn_and_the_page_says_so():
    page = replay_page(replay(*owners_log(25, -60, 30)[:2]))
    assert "no full charge and no cut-off" in page.findings[0] and "The BMS's SOC" in lines(page, "State of charge")
    assert not any("error" in label for label, _ in page.figures)


@pytest.mark.parametrize(
    ("value_wh", "largest_wh", "words"),
    [
        (13_580, 14_000, "13.58 kWh"),
        (2.5e6, 2.5e6, "2,500 kWh"),
        (4e-5, 0.37, "0.000 Wh"),
        (999.96, 999.96, "1,000.0 Wh"),
    ],
)
def test_no_energy_has_an_exponent(value_wh, largest_wh, words):
    assert energy(value_wh, largest_wh) == words


def test_nothing_is_drawn_across_days_without_rows():
    log, profile, _ = owners_log("fill")
    log = replace(log, time_s=log.time_s + 3 * 86400 * (log.time_s > 3000), started=None)
    low, high, soc = traces(lines(replay_page(replay(log, profile)), "State of charge")["SOC, with its bound"])
    blanks = [k for k, value in enumerate(soc["y"]) if value is None]
    assert [soc["x"][k] for k in blanks] == pytest.approx([3000 / 3600, 72 + 3030 / 3600])
    assert all(low["y"][k] == high["y"][k] is not None for k in blanks)


@pytest.fixture(scope="module")
def life():
    """Twelve simulated cycles, each 2 points smaller than the last; and the Ah and Wh that each gave."""
    profile = load_profile("lg_m50")
    cell, rows, gave = VirtualPack(profile, soc=0.9), [], []

    def step(amps):
        cell.step(amps, 60)
        rows.append((cell.cell_v[0], amps))

    for cycle in range(12):
        cell.capacity[:], amps = 1 - 0.02 * cycle, 2.5
        while amps > 0.1:
            step(amps)
            amps *= 0.8 if cell.cell_v[0] > 4.19 else 1
        step(0)
        start = len(rows)
        while cell.cell_v[0] > 2.6:
            step(-2)
        gave.append((2 * (len(rows) - start) / 60, 2 * sum(volts for volts, _ in rows[start:]) / 60))
    volts, amps = np.array(rows).T
    log = Recording("life", 60.0 * np.arange(len(rows)), volts[:, None], amps, np.full(len(rows), 25.0))
    return replay(log, profile), *np.array(gave).T


@pytest.mark.parametrize("with_reference", [True, False])
def test_a_life_leads_with_health_and_shows_each_cycle(life, with_reference):
    result, gave_ah, gave_wh = life
    page = replay_page(result, find_truth(result.recording, result.profile) if with_reference else None)
    assert [label.split()[0] for label, _ in page.figures[:2]] == ["Health:", "Maximum"]
    assert not any("SOC" in label for label, _ in page.figures) and "True SOC" not in lines(page, "State of charge")
    energies, capacities = (lines(page, one.title) for one in page.plots[:2])
    assert energies["Measured"].y == pytest.approx(gave_wh, rel=0.01)
    assert capacities["Measured"].y == pytest.approx(gave_ah, rel=0.01)
    assert energies["Estimated"].y == pytest.approx(gave_wh, rel=0.1)
    assert capacities["Estimated"].y[-1] < 0.9 * capacities["Estimated"].y[0]
    curves = lines(page, "Discharge curves")
    assert [curves[name].x[-1] for name in ("Cycle 1", "Cycle 12")] == pytest.approx(gave_ah[[0, -1]], rel=0.01)


def test_the_soe_map_is_drawn_against_the_discharge_so_a_wrong_one_shows():
    log, profile = read_recording(RECORDING, None, None), load_profile("lg_m50")

    def missed_pct(profile):
        page = replay_page(replay(log, profile), find_truth(log, profile))
        return lines(page, "What the SOE map misses")["This recording"].y

    wrong = profile.model_copy(
        update={"soe_map": SoeMap(**profile.soe_map.model_dump() | {"c": profile.soe_map.c + 5})}
    )
    assert np.nanmax(np.abs(missed_pct(profile))) < 1
    assert missed_pct(wrong)[:-1] == pytest.approx(missed_pct(profile)[:-1] - 5)


def test_a_fit_draws_the_data_that_its_soe_map_came_from(tmp_path):
    cell = fit(RECORDING, capacity_ah=5, v_min=2.5, v_max=4.2)
    dots, soe = lines(cell._page(), "SOE map")["Measured"], cell._profile.soe_map
    assert np.polyval(np.polyfit(dots.x, dots.y, 2), 50) == pytest.approx(2500 * soe.a + 50 * soe.b + soe.c, abs=0.1)
    cell.save(tmp_path / "cell.json")
    names = {trace.name for trace in plot(CellProfile.load(tmp_path / "cell.json")).data}
    assert {"SOE map", "From the OCV"} <= names and "Measured" not in names  # a file holds no recordings


def test_a_comparison_shows_errors_of_any_size(tmp_path):
    pl.read_csv(RECORDING).head(100).write_csv(tmp_path / "short.csv")
    run("compare", tmp_path / "short.csv", "--cell", "lg_m50", "--initial-soc", 50, "--report", tmp_path / "out.html")
    first, *_ = json.loads(
        re.search(r'application/json">(.*?)</script>', (tmp_path / "out.html").read_text("utf-8"))[1]
    )
    assert first["range"] is None and min(trace["y"][-1] for trace in first["traces"]) < -45
    figure = plot(compare(tmp_path / "short.csv", "lg_m50", initial_soc_pct=50))
    assert figure.layout.yaxis.range is None and "charge-counter" in {trace.name for trace in figure.data}


@pytest.mark.parametrize("weak_share", [0.85, None])
def test_each_cell_is_shown_and_a_weak_one_comes_first(weak_share):
    pack = cycled(101, weak_share)
    rows = np.concatenate(pack.cycles)
    log = Recording("pack", np.cumsum(rows[:, 2]) / 1000, rows[:, 3:] / 1000, rows[:, 0] / 1000, rows[:, 1] / 10)
    result = replay(log, load_profile(pack.name), Setup(parallel=pack.parallel))
    page, states = replay_page(result), result.cells.states
    for title, value, bound in (("capacity", 2, 3), ("SOC", 0, 1), ("resistance, with its joint", 4, 5)):
        _, *marks = lines(page, f"Each cell's {title}").values()
        drawn = sorted(point for line in marks for point in zip(line.x, line.y, line.spread, strict=True))
        assert drawn == [(number, one[value], one[bound]) for number, one in enumerate(states, 1)]
    assert page.findings[0].startswith(f"Cell {pack.weak + 1} is weak" if weak_share else "No cell")
    assert (f"Cell {pack.weak + 1}: weak" in [line.name for line in page.plots[0].lines]) == bool(weak_share)


def test_a_log_of_another_cell_gets_its_cause_and_no_verdict():
    page = replay_page(replay(owners_log("fill", "drain")[0], load_profile("lg_m50"), Setup(parallel=56)))
    assert "chemistry" in page.warnings[0] and not page.findings and "The BMS's SOC" in lines(page, "State of charge")

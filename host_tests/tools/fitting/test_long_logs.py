"""Logs with more cycles than a fit takes, or with hourly means. The cell is simulated."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest

from support.history import START_S, entity
from support.rig import NCA
from wattleft_tools.errors import UserError
from wattleft_tools.fitting import Ratings, fit_cell
from wattleft_tools.fitting.evidence import read_as_one_cell
from wattleft_tools.profile import load_profile
from wattleft_tools.recordings import Recording
from wattleft_tools.simulation.pack import VirtualPack

TRUTH, RATINGS = load_profile(NCA), Ratings(3.1, 2.5, 4.2, chemistry="nca")
STEP_S, DAY_ROWS = 600, 144


def day(depth):
    """From nearly full down by that share at C/8, or to the cut-off, and back."""
    pack, rows = VirtualPack(TRUTH, soc=0.99), []

    def step(rate_c):
        pack.step(rate_c * TRUTH.capacity_ah, STEP_S)
        rows.append((max(pack.cell_v[0], 2.5), pack.current_a))

    while pack.soc[0] > 0.99 - depth and pack.cell_v[0] > 2.5:
        step(-1 / 8)
    for _ in range(len(rows)):
        step(1 / 8)
    while len(rows) < DAY_ROWS:
        step(0)
    return np.array(rows)


def log(days):
    volts, amps = np.concatenate(days).T
    time_s = STEP_S * np.arange(len(volts), dtype=float)
    return Recording("home", time_s, volts[:, None], amps, np.full(len(volts), 25.0), started=datetime(2026, 1, 1))


@pytest.mark.long
def test_of_a_long_log_the_month_around_the_deepest_discharge_is_fitted_and_named():
    home = log([day(0.4)] * 40 + [day(1)] + [day(0.4)] * 80)
    found = fit_cell([home], RATINGS)
    assert "from day 26 of home to day 55 of home" in found.profile.warnings[0]
    assert found.runs[0].soc.min() < 0.06 and not any("reaches the cut-off" in one for one in found.profile.warnings)
    assert abs(found.runs[0].recording.started - datetime(2026, 1, 26)) < timedelta(hours=1)
    with pytest.raises(UserError, match="give --chemistry"):
        fit_cell([home], replace(RATINGS, chemistry=None))


def test_a_life_on_a_cycler_is_not_cut_for_its_owner():
    with pytest.raises(UserError, match="Keep a few cycles of the new cell"):
        fit_cell([log([day(1)] * 110)], RATINGS)


def fitted_history(path, mean_days, ratings=RATINGS):
    """Three days, of which the first are kept only as hourly means."""
    home = log([day(0.7)] * 3)
    time_s, old = home.time_s + -START_S % 3600, mean_days * DAY_ROWS
    entities = [
        entity(
            f"sensor.bms_{name}",
            np.concatenate([time_s[:old:6] + 3600, time_s[old:] + 1]),
            np.concatenate([values[:old].reshape(-1, 6).mean(axis=1), values[old:]]).round(3),
            changes_only=False,
        )
        for name, values in (("current", home.current_a), ("voltage", home.cell_v[:, 0]))
    ]
    pl.concat(entities).write_csv(path)
    return fit_cell(read_as_one_cell(path, None, 25, ratings, None, 1), ratings)


def test_hourly_means_are_left_out_where_there_are_readings(tmp_path):
    found = fitted_history(tmp_path / "history.csv", 2)
    assert "means are left out" in found.profile.warnings[0]
    assert np.ptp(found.runs[0].recording.time_s) == pytest.approx(86_400, abs=3600)


def test_hourly_means_alone_settle_nothing(tmp_path):
    profile, rated = fitted_history(tmp_path / "history.csv", 3).profile, fit_cell([], RATINGS).profile
    assert "rests on hourly means" in profile.warnings[0]
    assert all(size >= getattr(rated.uncertainty, name) for name, size in profile.uncertainty)
    with pytest.raises(UserError, match="Give --chemistry"):
        fitted_history(tmp_path / "history.csv", 3, replace(RATINGS, chemistry=None))

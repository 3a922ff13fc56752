"""A bank that was set up from its ratings alone, through simulated months.

`WATTLEFT_MONTHS=20 pytest -s` prints the manual's figures. The curve and the uncertainty of `lfp`, and the rule for a
steady offset, were chosen with those months in view.
"""

import os

import numpy as np
import pytest

from support import solar
from support.command import run
from support.native import FastGauge
from wattleft_tools.boards.building.firmware import checked
from wattleft_tools.profile import load_profile

MONTHS = int(os.environ.get("WATTLEFT_MONTHS", 3))


@pytest.mark.parametrize("seed", range(MONTHS))
@pytest.mark.long
def test_a_solar_month_is_within_3_points_rms_and_the_bound_holds(tmp_path, seed):
    run("init", tmp_path, "--chemistry", "lfp", "--capacity-ah", 280, "--series", 16, "--inverter", "victron")
    profile = load_profile(tmp_path / "cell.json")
    settings = checked(tmp_path / "board.py", profile).settings
    rows, true_pct = solar.month(settings, seed)
    steps_ms, cell_mv = rows[:, 2], rows[:, 3:]
    days_filled = np.unique((np.cumsum(steps_ms) // 86_400_000)[true_pct > 99])
    assert 5 <= len(days_filled) <= 20 and true_pct.min() < 15
    assert settings.under_mv < cell_mv.min() and cell_mv.max() < settings.over_mv  # the board would not have tripped

    out = FastGauge(profile, settings.series).live(rows)
    error = out["soc_pct"] - true_pct
    held_pct = 100 * np.average(np.abs(error) <= out["soc_bound_pct"], weights=steps_ms)
    rms, width = np.sqrt(np.average(error**2, weights=steps_ms)), np.average(out["soc_bound_pct"], weights=steps_ms)
    print(f"ends {error[-1]:+.1f} points off, {rms:.1f} RMS; the bound held {held_pct:.1f} %, {width:.1f} points wide")
    assert rms <= 3 and abs(error[-1]) <= 4
    assert held_pct >= 95 and width < 15  # and not merely by promising nothing
    assert not out["doubts"].any()

"""Zheng et al. 2016, equation by equation."""

import numpy as np
import pytest

from wattleft_tools.demo import RECORDING
from wattleft_tools.profile import SoeMap, load_profile
from wattleft_tools.recordings import read_recording
from wattleft_tools.replaying.hosted import Battery
from wattleft_tools.replaying.hosted.zheng import Zheng

CELL = load_profile(RECORDING.with_name("simulated_cell.json"))
DRIVE = read_recording(RECORDING, extra=["True SOC / %"])


def stepped(method, rows):
    """Its SOC, SOE and maximum energy after each row."""
    results = []
    for volts, amps, celsius, dt_s in rows:
        method.step([volts], amps, celsius, dt_s)
        results.append((method.soc_pct, method.soe_pct, method.energy_max_wh))
    return np.array(results).T


@pytest.mark.parametrize(("soc_pct", "soe_pct"), [(0, -0.427), (50, 48.321), (100, 100.068)])
def test_the_map_gives_the_papers_values(soc_pct, soe_pct):
    cell = CELL.model_copy(update={"soe_map": SoeMap(a=0.0006, b=0.944954, c=-0.42693)})
    battery = Battery(cell, 1, 1, soc_pct)
    assert stepped(Zheng(battery), [(battery.ocv_v(soc_pct), 0, 25, 0.01)])[1, 0] == pytest.approx(soe_pct, abs=0.002)


def test_the_observer_is_within_the_papers_two_points_after_500_s():
    steps_s = np.diff(DRIVE.time_s, prepend=-0.01)
    rows = np.column_stack([DRIVE.cell_v[:, 0], DRIVE.current_a, DRIVE.temperature_c, steps_s])
    soc_pct = stepped(Zheng(Battery(CELL, 1, 1, 48)), rows.tolist())[0]
    assert soc_pct[0] < 49 and np.abs(soc_pct - DRIVE.extra["True SOC / %"])[DRIVE.time_s > 500].max() < 2


def test_maximum_energy_is_the_plain_mean_of_every_200_s_window_after_500_s():
    battery = Battery(CELL, 1, 1, 90)
    volts = [battery.ocv_v(90 - second / 36) - 0.15 for second in range(1, 1501)]
    _, soe_pct, maximum_wh = stepped(Zheng(battery), [(one, -5, 25, 1) for one in volts])
    windows_wh = [
        5 * sum(volts[first + 1 : first + 201]) / 36 / (soe_pct[first] - soe_pct[first + 200])
        for first in range(499, 1300)
    ]
    assert set(maximum_wh[:699]) == {battery.energy_wh}
    assert maximum_wh[699:] == pytest.approx(np.cumsum(windows_wh) / np.arange(1, 802))


def test_a_rest_changes_nothing_and_a_charge_starts_a_new_mean():
    battery = Battery(CELL, 1, 1, 90)
    method, soc_pct = Zheng(battery), 90

    def leg(rate_c, seconds, drop_v):
        nonlocal soc_pct
        socs = soc_pct + rate_c * np.arange(10, seconds + 1, 10) / 36
        soc_pct = socs[-1]
        return stepped(method, [(battery.ocv_v(soc) + rate_c * drop_v, 5 * rate_c, 25, 10) for soc in socs])[2]

    leg(-1, 1500, 0.15)
    rested_wh = leg(0, 3000, 0)[20:]
    assert set(rested_wh) == set(leg(1, 1500, 0.15)) == {rested_wh[0]}
    assert np.abs(np.diff(leg(-1, 300, 0.3))).max() > 0.05 * rested_wh[0]  # one window of 80 could not move it so


def test_long_steps_on_the_steep_end_of_the_curve_stay_stable():
    battery = Battery(CELL, 1, 1, 48)
    soc_pct = stepped(Zheng(battery), [(battery.ocv_v(1), 0, 25, 600)] * 10)[0]
    assert soc_pct[3:] == pytest.approx(1, abs=0.1)


def test_a_long_float_above_the_curve_leaves_the_soc_at_100():
    assert stepped(Zheng(Battery(CELL, 1, 1, 90)), [(4.3, 0.1, 25, 60)] * 200)[0].max() == 100

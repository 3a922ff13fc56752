"""Make the demo's data: `pip install ".[pybamm]"`, then `python tools/wattleft_tools/demo/record.py`.

The cell is simulated: PyBaMM's Doyle-Fuller-Newman model with a lumped temperature, and the LG M50 parameters of
Chen et al. (2020). It shares nothing with the gauge's model. Its profile is fitted to other simulated tests, as a
user's would be: a slow discharge, a 1C discharge, and pulses.
"""

import gzip
from pathlib import Path
from typing import Any

import numpy as np

from wattleft_tools.fitting import Ratings, fit_cell
from wattleft_tools.fitting.physics.cycler import Cycler
from wattleft_tools.fitting.physics.library import load_pybamm
from wattleft_tools.profile import Profile, save_profile
from wattleft_tools.recordings import Recording

PEAK_W = 40
V_MIN, V_MAX = 2.5, 4.2

# The Dynamic Stress Test's 360 s: seconds, and percent of the peak power drawn.
_RIPPLE = [(16, 0), (24, 12.5), (12, 25), (8, -12.5)]
_CLIMB = [(16, 0), (36, 12.5), (8, 100), (24, 62.5), (8, -25), (32, 25), (8, -50), (44, 0)]
DST = [(16, 0), (28, 12.5), (12, 25), (8, -12.5), *_RIPPLE, *_RIPPLE, *_CLIMB]


def _step(seconds: int, percent: float) -> Any:
    step = load_pybamm().step
    if not percent:
        return step.current(0, duration=seconds)
    return step.power(PEAK_W * percent / 100, duration=seconds, termination=f"{V_MIN if percent > 0 else V_MAX} V")


def record() -> tuple[np.ndarray, Profile]:
    """The drive's time, voltage, current, temperature and true SOC; and a profile that was fitted without it."""
    cycler = Cycler(load_pybamm().ParameterValues("Chen2020"), {"thermal": "lumped"})
    tests = [cycler.rows(solution).T for solution in cycler.characterise().values()]
    capacity_ah = tests[0][-1, -1]
    # Plain recordings, since this simulated cell is the very one that the profile is for.
    recordings = [Recording("simulated", time_s, volts[:, None], *rest) for time_s, volts, *rest, _ in tests]
    profile = fit_cell(recordings, Ratings(5, V_MIN, V_MAX, 15, 5), "Simulated LG M50").profile
    drive = cycler.rows(cycler.run([tuple(_step(*step) for step in DST)] * 40))
    drive[:, -1] = 100 * (1 - drive[:, -1] / capacity_ah)
    return drive, profile


if __name__ == "__main__":
    header = "Test Time / s,Voltage / V,Current / A,Surface Temperature / degC,True SOC / %"
    recorded, fitted = record()
    save_profile(fitted, Path(__file__).with_name("simulated_cell.json"))
    with gzip.GzipFile(Path(__file__).with_name("simulated_dst.csv.gz"), "wb", mtime=0) as file:
        np.savetxt(file, recorded, fmt="%.2f,%.3f,%.3f,%.1f,%.2f", header=header, comments="")

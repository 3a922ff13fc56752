"""The recordings of a fit as discharges on an even clock, which is how the estimators learn from them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from wattleft_tools.errors import UserError
from wattleft_tools.fitting import Fit
from wattleft_tools.replaying.truth import discharges

_LONGEST_STEP_S = 60  # a longer one is a rest or a gap, and is shortened to this


@dataclass(frozen=True)
class Discharge:
    """A row each second, from a top of the SOC to the bottom after it."""

    volts: np.ndarray
    rate_c: np.ndarray
    celsius: np.ndarray
    soc: np.ndarray
    whole: bool  # it runs from full to the cut-off, and all of its current was logged

    @property
    def varies(self) -> bool:
        return bool(np.count_nonzero(np.abs(np.diff(self.rate_c)) > 0.1) >= 20)

    @property
    def loaded(self) -> np.ndarray:
        return np.abs(self.rate_c) >= 0.1 * np.abs(self.rate_c).mean()

    @property
    def duty(self) -> float:
        """The share of the time under load, from its first load to its last: near 1 in a drive, 0.1 in a pulse test."""
        rows = np.flatnonzero(self.loaded)
        return len(rows) / (np.ptp(rows) + 1)

    @property
    def work(self) -> np.ndarray:
        """Each row's energy, over the capacity: in volts."""
        return self.volts * self.rate_c / 3600


def find_discharges(fit: Fit) -> list[Discharge]:
    """Those with a varying load, if there are any: a steady one shows nothing of the dynamics."""
    profile, found = fit.profile, []
    for run in fit.runs:
        recording = run.recording
        for top, bottom in discharges(100 * run.soc):
            rows = slice(top, bottom + 1)
            steps_s = np.diff(recording.time_s[rows], prepend=recording.time_s[top]).clip(max=_LONGEST_STEP_S)
            time_s, amps = np.cumsum(steps_s), recording.current_a[rows]
            grid_s = np.arange(time_s[-1] + 1)
            rate_c = np.diff(np.interp(grid_s, time_s, np.cumsum(amps * steps_s)), prepend=0) / profile.capacity_ah
            columns = (recording.cell_v[rows, 0], recording.require_temperature()[rows], run.soc[rows])
            volts, celsius, soc = (np.interp(grid_s, time_s, column) for column in columns)
            last_v = recording.cell_v[rows][time_s > time_s[-1] - 600].min()
            low = last_v < profile.v_min + 0.2 * (profile.v_max - profile.v_min)
            logged = abs(rate_c.sum() / 3600 + soc[0] - soc[-1]) < 0.05
            found.append(Discharge(volts, rate_c, celsius, soc, bool(soc[0] > 0.95 and low and logged)))
    if not found:
        raise UserError("--estimator needs a recording with a discharge in it.")
    return [one for one in found if one.varies] or found


def plain(values: Any) -> Any:
    """For JSON, to the digits that a board's floats hold."""
    return [plain(value) for value in values] if np.ndim(values) else float(f"{values:.7g}")

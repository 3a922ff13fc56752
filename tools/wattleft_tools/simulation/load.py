"""A recording, as what a vehicle asks of its pack."""

import math
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from wattleft.gauge.checks._readings import GAP_MS
from wattleft_tools.recordings import Recording, logging_gaps


def unlogged(time_s: np.ndarray) -> np.ndarray:
    """The rows that end a long gap, as between two rides. As in a replay, their current says nothing of it."""
    return logging_gaps(time_s) & (np.diff(time_s, prepend=time_s[0]) > GAP_MS / 1000)


class Load:
    """A row's current holds over the interval that ends at it; positive brakes. Time counts from the first row.

    `distance_m` is a running total. The rows are cut short, or repeated, to fill `lasts_s`. Outside it, all is still.
    """

    def __init__(self, time_s: ArrayLike, current_a: ArrayLike, distance_m: ArrayLike | None = None) -> None:
        times_s = np.asarray(time_s, float)
        totals_m = np.zeros_like(times_s) if distance_m is None else np.asarray(distance_m, float)
        self._time_s, self._distance_m = times_s - times_s[0], totals_m - totals_m[0]
        self._charge_as = np.cumsum(np.asarray(current_a) * np.diff(times_s, prepend=times_s[0]))
        self.lasts_s = self.lap_s = float(self._time_s[-1])

    @classmethod
    def of(cls, recording: Recording, scale: float = 1) -> Self:
        return cls(recording.time_s, scale * recording.current_a * ~unlogged(recording.time_s), recording.distance_m)

    def mean_a(self, start_s: float, dt_s: float) -> float:
        """A mean, so that no charge is lost between the rows, however long the step."""
        return self._change(self._charge_as, start_s, dt_s) / dt_s

    def metres(self, start_s: float, dt_s: float) -> float:
        return max(self._change(self._distance_m, start_s, dt_s), 0)

    def reaches_s(self, distance_m: float) -> float:
        """When it has gone so far; infinite if it never does."""
        if not self._distance_m[-1]:
            return math.inf
        laps, rest_m = divmod(distance_m, self._distance_m[-1])
        seconds = float(laps * self.lap_s + np.interp(rest_m, self._distance_m, self._time_s))
        return seconds if seconds <= self.lasts_s else math.inf

    def _change(self, total: np.ndarray, start_s: float, dt_s: float) -> float:
        (laps, from_s), (more_laps, to_s) = (
            divmod(min(max(seconds, 0), self.lasts_s), self.lap_s) for seconds in (start_s, start_s + dt_s)
        )
        before, after = np.interp((from_s, to_s), self._time_s, total)
        return float((more_laps - laps) * total[-1] + (after - before))

"""A recording, as what a vehicle asks of its pack."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from wattleft_tools.recordings import Recording


class Load:
    """A row's current holds over the interval that ends at it; positive brakes. Time counts from the first row.

    `distance_m` is a running total. Before the first row and after the last, the vehicle stands still.
    """

    def __init__(self, time_s: ArrayLike, current_a: ArrayLike, distance_m: ArrayLike | None = None) -> None:
        times_s = np.asarray(time_s, float)
        self._time_s = times_s - times_s[0]
        self._charge_as = np.cumsum(np.asarray(current_a) * np.diff(times_s, prepend=times_s[0]))
        self._distance_m = None if distance_m is None else np.array(distance_m, float)
        self.duration_s = float(self._time_s[-1])

    @classmethod
    def of(cls, recording: Recording, scale: float = 1) -> Self:
        return cls(recording.time_s, scale * recording.current_a, getattr(recording, "distance_m", None))

    def mean_a(self, start_s: float, dt_s: float) -> float:
        """A mean, so that no charge is lost between the rows, however long the step."""
        return self._change(self._charge_as, start_s, dt_s) / dt_s

    def metres(self, start_s: float, dt_s: float) -> float:
        return 0 if self._distance_m is None else self._change(self._distance_m, start_s, dt_s)

    def _change(self, total: np.ndarray, start_s: float, dt_s: float) -> float:
        before, after = np.interp((start_s, start_s + dt_s), self._time_s, total)
        return float(after - before)

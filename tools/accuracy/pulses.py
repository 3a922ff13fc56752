"""The 10 s discharge limit, against pulse tests in which the hardest pulses hit the cut-off."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from accuracy.cells import Cell, profile_of
from accuracy.scores import results_of
from wattleft_tools.recordings import Recording
from wattleft_tools.replaying.power_limits import AT_LIMIT_V, FLOWING_C, TIMID_SHARE

_LONGEST_S = 10.5


class Verdicts(NamedTuple):
    """Counts of pulses."""

    cut_off: int
    allowed: int  # of those that hit the cut-off: the limit would have let them run
    completed: int
    timid: int  # of those that completed: the limit was well under their current


def judge(test: Recording, limit_a: np.ndarray, capacity_ah: float, v_min: float) -> Verdicts:
    """A pulse starts from rest, and is judged by the limit in the last row of that rest."""
    flowing = np.abs(test.current_a) > FLOWING_C * capacity_ah
    last_rests = np.flatnonzero(~flowing[:-1] & flowing[1:] & (test.current_a[1:] < 0))
    ends = np.flatnonzero(flowing & ~np.append(flowing[1:], False))
    allowed, timid = [], []
    for rest, end in zip(last_rests, ends[np.searchsorted(ends, last_rests)], strict=True):
        if test.time_s[end] - test.time_s[rest] <= _LONGEST_S:
            pulse = slice(rest + 1, end + 1)
            share = limit_a[rest] / -test.current_a[pulse].min()
            if test.cell_v[pulse].min() <= v_min + AT_LIMIT_V:
                allowed.append(share >= 1)
            else:
                timid.append(share < TIMID_SHARE)
    return Verdicts(len(allowed), int(sum(allowed)), len(timid), int(sum(timid)))


def pulse_tests(data: Path, cell: Cell, names: tuple[str, ...]) -> Verdicts:
    found = []
    for name in names:
        test = cell.recording(data, name)
        limit_a = results_of(test, profile_of(data, cell), names=["discharge_limit_a"])["discharge_limit_a"]
        found.append(judge(test, limit_a, cell.measured_ah, cell.ratings.v_min))
    return Verdicts(*np.sum(found, axis=0).tolist())

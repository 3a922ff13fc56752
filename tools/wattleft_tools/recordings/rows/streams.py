"""Quantities that each have their own times, and the polls in which they came."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from wattleft_tools.recordings.common import fillers
from wattleft_tools.recordings.common.refusals import FileError, listed
from wattleft_tools.recordings.layout.labels import Column

FLOWS = ("current", "power")  # the roles whose values add up over time
_POLL_SHARE = 0.25  # of the fastest quantity's usual step: readings that are closer than this came together


class Stream(NamedTuple):
    """One quantity's readings, in time order."""

    time_s: np.ndarray
    values: np.ndarray

    def at(self, time_s: np.ndarray, limit_s: float = np.inf) -> np.ndarray:
        """The latest value at each of these times; NaN if there is none, or it is older than the limit."""
        latest = np.searchsorted(self.time_s, time_s, "right") - 1
        if not len(self.time_s):
            return np.full(len(time_s), np.nan)
        return np.where((latest >= 0) & (time_s - self.time_s[latest] <= limit_s), self.values[latest], np.nan)


def whole_rows(needed: Mapping[Column, np.ndarray]) -> tuple[np.ndarray, Column]:
    """Which rows have a value in each of these columns, and the column that most often lacks one."""
    lacking = {column: np.isnan(values) for column, values in needed.items()}
    if not (whole := ~np.any(list(lacking.values()), axis=0)).any():
        labels = listed([column.label for column in needed])
        raise FileError(f"has no time at which all of these have a value: {labels}. Name others with --columns.")
    return whole, max(lacking, key=lambda column: lacking[column].sum())


def lasting(seconds: float) -> str:
    """A duration in words."""
    size, unit = (seconds, "s") if seconds < 120 else (seconds / 60, "min") if seconds < 3600 else (seconds / 3600, "h")
    return f"{size:,.0f} {unit}" if size >= 100 else f"{size:.3g} {unit}"


def usual_step_s(time_s: np.ndarray) -> float:
    """0 if there is no step."""
    steps_s = np.diff(time_s)
    return float(np.nan_to_num(fillers.median_of_known(steps_s[steps_s > 0])))


def poll_starts(time_s: np.ndarray, is_fastest: np.ndarray, most_apart_s: float = np.inf) -> np.ndarray:
    """Which of the readings of all quantities, in time order, begin a poll. `is_fastest` marks those of one."""
    starts = np.diff(time_s, prepend=-np.inf) > min(_POLL_SHARE * usual_step_s(time_s[is_fastest]), most_apart_s)
    # Polls that follow each other with no pause still have one reading each of the fastest quantity.
    fastest = np.flatnonzero(is_fastest)
    starts[fastest[1:][np.diff(np.cumsum(starts)[fastest]) == 0]] = True
    return starts


def polls(streams: Iterable[Stream], most_apart_s: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
    """The times of the first and of the last reading of each poll."""
    times_s = sorted((np.unique(stream.time_s) for stream in streams), key=len, reverse=True)
    time_s = np.unique(np.concatenate(times_s))
    is_fastest = np.zeros(len(time_s), bool)
    is_fastest[np.searchsorted(time_s, times_s[0])] = True
    starts = poll_starts(time_s, is_fastest, most_apart_s)
    return time_s[starts], time_s[np.roll(starts, -1)]

"""The part of a log in service that is worth fitting. Its owner can hardly cut it by hand."""

from collections.abc import Sequence
from dataclasses import fields, replace
from datetime import timedelta
from typing import Any

import numpy as np

from wattleft_tools.errors import UserError
from wattleft_tools.fitting.counted import AT_CUTOFF
from wattleft_tools.fitting.disagreement import LONG
from wattleft_tools.fitting.legs import Leg, legs_of
from wattleft_tools.fitting.ratings import Ratings
from wattleft_tools.recordings import Recording

MOST_LEGS = 200
_LEGS = 60  # about a month of daily cycles, in which a cell does not age
_AS_DEEP = 0.98
_DAY_S = 86_400


def has_means(recording: Recording) -> bool:
    return bool(recording.time_s[0] < recording.means_until_s)


def without_means(recordings: Sequence[Recording], ratings: Ratings) -> tuple[Sequence[Recording], list[str]]:
    """Hourly means blur a load's steps and a cycle's ends. They serve only where the readings show too little."""
    if not any(map(has_means, recordings)):
        return recordings, []
    firsts = [int(np.searchsorted(one.time_s, one.means_until_s, "right")) for one in recordings]
    readings = [
        _cut(one, slice(first, None))
        for one, first in zip(recordings, firsts, strict=True)
        if first < len(one.time_s) - 1
    ]
    if any(leg.depth_ah.max() > LONG * ratings.capacity_ah for leg in legs_of(readings, ratings)):
        return readings, ["The hourly means are left out, since the readings show more."]
    if not ratings.chemistry:
        raise UserError(
            "Hourly means cannot show a cell's resistance. Give --chemistry, or a history of the last days."
        )
    return recordings, ["The fit rests on hourly means, so it settles nothing. Add a history of the last few days."]


def around_deepest(legs: list[Leg], ratings: Ratings) -> tuple[list[Recording], str]:
    """The recordings around the deepest discharge, or the latest that is as deep; and a note that says which."""
    _check_in_service(legs, ratings)
    depths_ah = np.array([leg.depth_ah.max() * (not leg.charges) for leg in legs])
    deepest = np.flatnonzero(depths_ah >= _AS_DEEP * depths_ah.max())[-1]
    first = max(min(deepest - _LEGS // 2, len(legs) - _LEGS), 0)
    by_recording: dict[int, list[Leg]] = {}
    for leg in (chosen := legs[first : first + _LEGS]):
        by_recording.setdefault(id(leg.signals), []).append(leg)
    parts = [
        _cut(own[0].signals.recording, slice(own[0].rows.start, own[-1].rows.stop)) for own in by_recording.values()
    ]
    span = f"from {_day(chosen[0], 0)} to {_day(chosen[-1], -1)}"
    return parts, f"Of {len(legs)} charges and discharges, only the {_LEGS} around the deepest are fitted: {span}."


def _check_in_service(legs: list[Leg], ratings: Ratings) -> None:
    """A life on a cycler goes to the cut-off again and again. Which cycles stand for the cell is the user's to say."""
    emptied = sum(not leg.charges and leg.volts.min() < ratings.v_min + AT_CUTOFF * ratings.range_v for leg in legs)
    too_many = f"The recordings hold {len(legs)} charges and discharges; a fit takes up to {MOST_LEGS}."
    if 2 * emptied > sum(not leg.charges for leg in legs):
        raise UserError(f"{too_many} Keep a few cycles of the new cell: the gauge learns its ageing by itself.")
    if not ratings.chemistry:
        raise UserError(f"{too_many} Keep fewer, or give --chemistry, and those around the deepest are fitted.")


def _day(leg: Leg, row: int) -> str:
    recording = leg.signals.recording
    return f"day {(recording.time_s[leg.rows][row] - recording.time_s[0]) // _DAY_S + 1:.0f} of {recording.name}"


def _cut(recording: Recording, rows: slice) -> Recording:
    columns = {field.name: getattr(recording, field.name) for field in fields(recording)}
    cut: dict[str, Any] = {name: column[rows] for name, column in columns.items() if isinstance(column, np.ndarray)}
    skipped = timedelta(seconds=float(recording.time_s[rows.start] - recording.time_s[0]))
    return replace(
        recording,
        **cut,
        extra={name: column[rows] for name, column in recording.extra.items()},
        started=recording.started and recording.started + skipped,
    )

"""Cut recordings into the discharges that are scored, and count what flowed in them."""

import numpy as np

from wattleft_tools.errors import UserError
from wattleft_tools.recordings import Recording
from wattleft_tools.replaying.truth import discharges

CYCLE = "Cycle Count / 1"
_LOADED_C = 0.02
_AT_CUTOFF_V = 0.003
_CHARGING_C = 0.005  # below the end of any taper


def rows_of(recording: Recording, rows: slice | np.ndarray) -> Recording:
    return Recording(
        recording.name,
        recording.time_s[rows],
        recording.cell_v[rows],
        recording.current_a[rows],
        recording.require_temperature()[rows],
        None if recording.charge_ah is None else recording.charge_ah[rows],
        ambient=recording.ambient,
    )


def cycles_of(life: Recording, *numbers: int) -> Recording:
    rows = np.isin(life.extra[CYCLE], numbers)
    if not rows.any():
        raise UserError(f"{life.name} has no cycle {numbers[0]} in its column '{CYCLE}'.")
    return rows_of(life, rows)


def _summed_hours(recording: Recording, values: np.ndarray) -> np.ndarray:
    """A row's value holds over the interval that ends at it."""
    return np.cumsum(values * np.diff(recording.time_s, prepend=recording.time_s[0])) / 3600


def drawn_ah(recording: Recording) -> np.ndarray:
    """Since the first row: by the cycler's own counter, where it has one."""
    if recording.charge_ah is None:
        return _summed_hours(recording, -recording.current_a)
    return recording.charge_ah[0] - recording.charge_ah


def drawn_wh(recording: Recording) -> np.ndarray:
    return _summed_hours(recording, -recording.current_a * recording.cell_v.sum(axis=1))


def loaded_rows(recording: Recording, capacity_ah: float) -> np.ndarray:
    return np.flatnonzero(recording.current_a < -_LOADED_C * capacity_ah)


def discharge_rows(recording: Recording, capacity_ah: float) -> list[slice]:
    """Each discharge, from the row before its load starts to its last row under load."""
    loaded = loaded_rows(recording, capacity_ah)
    spans = (
        loaded[(top <= loaded) & (loaded <= bottom)]
        for top, bottom in discharges(-100 * drawn_ah(recording) / capacity_ah)
    )
    return [slice(max(rows[0] - 1, 0), rows[-1] + 1) for rows in spans if len(rows)]


def first_discharge(recording: Recording, capacity_ah: float, with_rest: bool, skipped: int = 0) -> Recording:
    """`with_rest` includes the rest before it: from the end of the charge, or from the first row if none is logged."""
    found = discharge_rows(recording, capacity_ah)
    if not found:
        raise UserError(f"{recording.name} holds no discharge. Its current must be negative in one.")
    if len(found) > 1 and found[0].start == 0:  # nothing shows that this one starts full
        del found[0]
    del found[:skipped]
    start = found[0].start
    if with_rest:
        charging = np.flatnonzero(recording.current_a[: start + 1] > _CHARGING_C * capacity_ah)
        start = charging[-1] if len(charging) else 0
    return rows_of(recording, slice(start, found[0].stop))


def until_cutoff(run: Recording, v_min: float) -> Recording:
    """To the first touch. A cycler may go on from there, with its current cut back."""
    touches = np.flatnonzero(run.cell_v[:, 0] <= v_min + _AT_CUTOFF_V)
    return rows_of(run, slice(touches[0] + 1 if len(touches) else None))


def in_a_row(runs: list[Recording], pause_s: float) -> Recording:
    """One after another, with nothing logged in the pauses."""
    times_s, start_s = [], 0.0
    for run in runs:
        times_s.append(run.time_s - run.time_s[0] + start_s)
        start_s = times_s[-1][-1] + pause_s
    names = ("cell_v", "current_a", "temperature_c")
    volts, amps, celsius = (np.concatenate([getattr(run, name) for run in runs]) for name in names)
    return Recording(runs[-1].name, np.concatenate(times_s), volts, amps, celsius)

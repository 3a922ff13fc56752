"""Turn a recording into the integers that a board's sensors would have given."""

import math
from dataclasses import dataclass

import numpy as np

from wattleft_tools.errors import UserError
from wattleft_tools.profile import Profile
from wattleft_tools.recordings import Recording

FIRST_STEP_MS = 10  # nothing is known of the time before the first row: the shortest supported step
_LARGEST = 2**30 - 1  # still a small integer on a board, and far outside what the gauge accepts


@dataclass(frozen=True)
class Pack:
    """How a recording's voltage columns map onto the gauge's cells."""

    series: int
    cells_per_column: int = 1  # more where the one column is the whole pack's voltage
    notes: tuple[str, ...] = ()

    def highest_v(self, recording: Recording) -> np.ndarray:
        """The highest cell in each row: as logged, or else of the voltage columns."""
        logged = recording.highest_v
        return recording.cell_v.max(axis=1) / self.cells_per_column if logged is None else logged

    def lowest_v(self, recording: Recording) -> np.ndarray:
        logged = recording.lowest_v
        return recording.cell_v.min(axis=1) / self.cells_per_column if logged is None else logged


def find_pack(recording: Recording, profile: Profile, series: int | None) -> Pack:
    columns = recording.cell_v.shape[1]
    if columns > 1:
        if series not in (None, columns):
            raise UserError(f"{recording.name} has a column for each of {columns} cells, but --series is {series}.")
        return Pack(columns)
    series = series or 1
    volts = recording.cell_v[:, 0]
    typical_v = float(np.median(volts))
    cells = typical_v / ((profile.v_min + profile.v_max) / 2)
    per_column = series if cells > math.sqrt(series) else 1
    if not np.any((volts > 0.5 * profile.v_min * per_column) & (volts < 1.2 * profile.v_max * per_column)):
        raise UserError(
            f"{recording.name} reads about {typical_v:.4g} V, but the cell works from {profile.v_min:g} to "
            f"{profile.v_max:g} V. For a pack give its cells with --series; else check --cell and --columns."
        )
    if series == 1:
        return Pack(1)
    if per_column == 1:
        return Pack(series, 1, (f"The voltage is one cell's: all {series} cells are taken to be like it.",))
    return Pack(series, series, (f"The voltage is the pack's: it is shared equally by {series} cells.",))


def readings(recording: Recording, pack: Pack, start: int, stop: int) -> np.ndarray:
    """Rows of `current_ma, temperature_dc, dt_ms, *cell_mv`."""
    rows = slice(start, stop)
    table = np.empty((stop - start, 3 + pack.series))
    with np.errstate(over="ignore", invalid="ignore"):
        # Round the clock, not the steps: their sum then never drifts from it.
        clock_ms = np.rint((recording.time_s[max(start - 1, 0) : stop] - recording.time_s[0]) * 1000)
        table[:, 0] = recording.current_a[rows] * 1000
        table[:, 1] = recording.require_temperature()[rows] * 10
        table[:, 2] = np.diff(clock_ms) if start else np.diff(clock_ms, prepend=-FIRST_STEP_MS)
        table[:, 3:] = recording.cell_v[rows] * (1000 / pack.cells_per_column)
    return np.rint(np.nan_to_num(table, nan=_LARGEST).clip(-_LARGEST, _LARGEST)).astype("<i4")

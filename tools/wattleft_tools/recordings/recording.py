"""A recording or a discharge curve in memory, whatever file it came from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Literal

import numpy as np

from wattleft_tools.errors import UserError


@dataclass(frozen=True)
class Recording:
    """Rows in time order. A row's current holds over the interval that ends at it; positive charges."""

    name: str
    time_s: np.ndarray
    cell_v: np.ndarray  # one row per sample, one column per series cell
    current_a: np.ndarray
    temperature_c: np.ndarray | None  # None where none was logged or given
    charge_ah: np.ndarray | None = None  # the cycler's own net counter
    notes: tuple[str, ...] = ()  # what the reader assumed or dropped
    pack_v: np.ndarray | None = None  # where it was logged beside the cells
    ambient: bool = False  # the temperature is that of the surroundings, not of the cell
    extra: Mapping[str, np.ndarray] = field(default_factory=dict)  # columns asked for by name; NaN where blank
    # The highest and the lowest cell, of a log that has these in place of a column for each cell. Both or neither.
    highest_v: np.ndarray | None = None
    lowest_v: np.ndarray | None = None
    frame_rows: np.ndarray | None = None  # the place of each row in the frame that was read; None for a file
    bms_soc_pct: np.ndarray | None = None  # what the pack's own BMS showed, which is no truth; NaN where blank
    dead_band_a: float = 0  # the BMS reads a smaller current as 0, where the log says so
    started: datetime | None = None  # the date of the first row, where the log has dates; aware if it states its zone
    means_until_s: float = -np.inf  # rows up to this time are made of hourly means, which hide peaks and the cut-off
    distance_m: np.ndarray | None = None  # a running total from 0, of a log with a speed or an odometer that moves

    def moment(self, time_s: float) -> str:
        """For a note: its date where the log has dates, or else its seconds."""
        if not self.started:
            return f"{time_s:.10g} s"
        return f"{self.started + timedelta(seconds=time_s - self.time_s[0]):%Y-%m-%d %H:%M:%S %Z}".strip()

    def require_temperature(self) -> np.ndarray:
        """The temperatures, for work that cannot do without them."""
        if self.temperature_c is None:
            advice = "Give it with --temperature DEGC, or name its column with --columns temperature=NAME."
            raise UserError(f"{self.name} logs no usable temperature. {advice}")
        return self.temperature_c


@dataclass(frozen=True)
class Curve:
    """Voltage against the charge drawn from full. The conditions are None where nothing states them."""

    name: str
    drawn: np.ndarray  # strictly rising; it starts above 0 if the table leaves out the top
    unit: Literal["Ah", "%"]
    volts: np.ndarray
    current_a: float | None = None  # the size of the discharge current
    rate_c: float | None = None
    temperature_c: float | None = None
    notes: tuple[str, ...] = ()  # what the reader assumed or dropped

"""A recording in the Battery Data Format, as a table or as a file."""

import gzip
from pathlib import Path

import numpy as np
import polars as pl

from wattleft_tools.files import replacing
from wattleft_tools.recordings.recording import Recording

_ROWS_AT_ONCE = 100_000
_DECIMALS = 12  # finer than any cycler, and coarse enough to hide the residue of a change of unit


def _columns(recording: Recording) -> dict[str, np.ndarray]:
    """By the format's preferred labels. A pack gets a column per cell."""
    cells = recording.cell_v.T
    columns = {
        "Test Time / s": recording.time_s,
        "Voltage / V": cells.sum(axis=0) if recording.pack_v is None else recording.pack_v,
        "Current / A": recording.current_a,
        "Ambient Temperature / degC" if recording.ambient else "Surface Temperature T1 / degC": recording.temperature_c,
        "Net Capacity / Ah": recording.charge_ah,
        "Highest Cell Voltage / V": recording.highest_v,
        "Lowest Cell Voltage / V": recording.lowest_v,
        "BMS SOC / %": recording.bms_soc_pct,
        "Dead Band / A": np.broadcast_to(recording.dead_band_a, len(cells[0])) if recording.dead_band_a else None,
    }
    if len(cells) > 1:
        columns |= {f"Cell {number} Voltage / V": volts for number, volts in enumerate(cells, 1)}
    columns["Distance / m"] = recording.distance_m
    return {label: values for label, values in columns.items() if values is not None}


def _table(columns: dict[str, np.ndarray], rows: slice) -> pl.DataFrame:
    table = pl.DataFrame({label: values[rows] for label, values in columns.items()}, nan_to_null=True)
    return table.select(pl.nth(0).round(6), pl.exclude("Test Time / s").round(_DECIMALS))


def recording_table(recording: Recording) -> pl.DataFrame:
    return _table(_columns(recording), slice(None))


def write_recording(path: Path, recording: Recording) -> None:
    """Write CSV, gzipped if `path` ends in `.gz`."""
    columns = _columns(recording)
    opener = gzip.open if path.suffix.lower() == ".gz" else open
    with replacing(path) as draft, opener(draft, "wb") as file:
        for first in range(0, len(recording.time_s), _ROWS_AT_ONCE):
            part = _table(columns, slice(first, first + _ROWS_AT_ONCE))
            file.write(part.write_csv(include_header=not first, float_scientific=False).encode())

"""The columns of a replay, and how each comes from a result of the gauge."""

from collections.abc import Mapping
from typing import BinaryIO, NamedTuple

import numpy as np
import polars as pl

from wattleft_tools.replaying.stepper import BLANK


class Column(NamedTuple):
    result: str  # the gauge's name for it
    per_unit: int  # counts of the result in one unit of the column
    blank: int = BLANK  # the count that means "none"
    offset: int = 0


# The order is part of the CSV format: add at the end.
COLUMNS = {
    "soc_pct": Column("soc_bp", 100),
    "capacity_ah": Column("capacity_mah", 1000),
    "soe_pct": Column("soe_bp", 100),
    "energy_max_wh": Column("energy_max_mwh", 1000),
    "energy_stored_wh": Column("energy_stored_mwh", 1000),
    "energy_usable_wh": Column("energy_usable_mwh", 1000),
    "resistance_pct": Column("resistance_bp", 100),
    "discharge_limit_a": Column("discharge_limit_ma", 1000),
    "charge_limit_a": Column("charge_limit_ma", 1000),
    "discharge_limit_w": Column("discharge_limit_cw", 100),
    "charge_limit_w": Column("charge_limit_cw", 100),
    "soc_bound_pct": Column("soc_bound_bp", 100),
    "display_pct": Column("display_bp", 100),
    "soh_capacity_pct": Column("soh_capacity_bp", 100),
    "soh_energy_pct": Column("soh_energy_bp", 100),
    "cycles": Column("cycles_centi", 100),
    "current_offset_a": Column("current_offset_ma", 1000),
    "time_to_empty_s": Column("time_to_empty_s", 1, blank=-1),
    "time_to_full_s": Column("time_to_full_s", 1, blank=-1),
    "discharge_peak_a": Column("discharge_peak_ma", 1000),
    "charge_peak_a": Column("charge_peak_ma", 1000),
    "discharge_peak_w": Column("discharge_peak_cw", 100),
    "charge_peak_w": Column("charge_peak_cw", 100),
    "weakest_cell": Column("weakest_cell", 1, offset=1),  # recordings count cells from 1
    "fullest_cell": Column("fullest_cell", 1, offset=1),
    "balance_gain_wh": Column("balance_gain_mwh", 1000),
    "model_v": Column("model_mv", 1000),
    "faults": Column("faults", 1),
    "energy_sure_wh": Column("energy_sure_mwh", 1000),
    "doubts": Column("doubts", 1),
    "worn_cell": Column("worn_cell", 1, blank=-1, offset=1),
    "replace_gain_wh": Column("replace_gain_mwh", 1000),
}
# These follow, where a recording has a distance. `ranging` gives them, and not the gauge.
RANGE_COLUMNS = {
    "distance_km": Column("trip_m", 1000),
    "wh_per_km": Column("mwh_per_km", 1000, blank=-1),
    "sure_wh_per_km": Column("sure_mwh_per_km", 1000, blank=-1),
    "likely_range_km": Column("likely_m", 1000, blank=-1),
    "sure_range_km": Column("sure_m", 1000, blank=-1),
}
_ALL = COLUMNS | RANGE_COLUMNS


def in_units(name: str, counts: np.ndarray) -> np.ndarray:
    """The column `name` from the gauge's integers; NaN where it gave none."""
    column = _ALL[name]
    return np.where((counts == BLANK) | (counts == column.blank), np.nan, (counts + column.offset) / column.per_unit)


def write_header(file: BinaryIO, has_range: bool = False) -> None:
    file.write(",".join(["time_s", *(_ALL if has_range else COLUMNS)]).encode() + b"\n")


def results_table(time_s: np.ndarray, counts: Mapping[str, np.ndarray]) -> pl.DataFrame:
    series = [pl.Series("time_s", time_s)]
    for name, column in (_ALL if RANGE_COLUMNS.keys() <= counts.keys() else COLUMNS).items():
        values = pl.Series(name, in_units(name, counts[name]), nan_to_null=True)
        series.append(values.cast(pl.Int32) if column.per_unit == 1 else values)
    return pl.DataFrame(series)


def write_rows(file: BinaryIO, time_s: np.ndarray, counts: Mapping[str, np.ndarray]) -> None:
    file.write(results_table(time_s, counts).write_csv(include_header=False).encode())

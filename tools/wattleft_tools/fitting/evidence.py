"""Whatever a user has, as recordings of one cell: a pack's log, or a datasheet's curve."""

from dataclasses import dataclass, replace

import numpy as np
import scipy  # its parts load at first use, which spares most commands a second

from wattleft_tools.errors import UserError
from wattleft_tools.fitting.ratings import Ratings
from wattleft_tools.recordings import Curve, Origin, Recording, read_evidence

_CURVE_ROWS = 500
_CURVE_RATE_C = 0.2  # IEC 61960's, and so most datasheets'
_CURVE_C = 25.0
_END_SHARE = 0.1  # of the voltage range


@dataclass(frozen=True)
class Typed(Recording):
    """The steady discharge that a datasheet's curve stands for. It is of a typical cell, and read off a plot."""

    first_row: int = 0  # those before it only hold the place of a top that the table leaves out


@dataclass(frozen=True)
class Simulated(Recording):
    """A test of a model of the cell. The fit may follow it closely, but the real cell does not."""

    parameter_set: str = ""


def read_as_one_cell(
    origin: Origin,
    columns: str | None,
    temperature_c: float | None,
    ratings: Ratings,
    series: int | None,
    parallel: int,
) -> list[Recording]:
    """A datasheet's curve is one cell's, even beside a pack's logs, unless its voltage is the pack's."""
    found = read_evidence(origin, columns, temperature_c)
    if isinstance(found, Recording):
        return [one_cell(found, ratings, series, parallel)]
    recordings = []
    for curve in found:
        cells = parallel if _cells_in(curve.name, curve.volts, ratings, series) > 1 else 1
        recordings.append(one_cell(_from_curve(curve, cells * ratings.capacity_ah), ratings, series, cells))
    return recordings


def _from_curve(curve: Curve, capacity_ah: float) -> Typed:
    drawn_ah = curve.drawn * (capacity_ah / 100 if curve.unit == "%" else 1)
    amps = curve.current_a or (curve.rate_c or _CURVE_RATE_C) * capacity_ah
    notes = list(curve.notes)
    if curve.current_a is None and curve.rate_c is None:
        notes.append(f"No current is stated, so {_CURVE_RATE_C}C is assumed. Put it in the heading: 'Voltage at 1C'.")
    celsius = _CURVE_C if curve.temperature_c is None else curve.temperature_c
    grid_ah = np.linspace(0, drawn_ah[-1], _CURVE_ROWS)
    volts = scipy.interpolate.PchipInterpolator(drawn_ah, curve.volts)(grid_ah.clip(drawn_ah[0]))
    return Typed(
        curve.name,
        grid_ah * 3600 / amps,
        volts[:, None],
        np.full(_CURVE_ROWS, -amps),
        np.full(_CURVE_ROWS, celsius),
        charge_ah=-grid_ah,
        notes=tuple(notes),
        ambient=True,
        first_row=int(np.searchsorted(grid_ah, drawn_ah[0])),
    )


def one_cell(recording: Recording, ratings: Ratings, series: int | None, parallel: int) -> Recording:
    """A pack's log, scaled to one of its cells. `series` is None where it was not given."""
    columns = recording.cell_v.shape[1]
    if columns > 1 and series not in (None, columns):
        raise UserError(f"{recording.name} has a column for each of {columns} cells, but --series is {series}.")
    volts, lowest_v, highest_v = recording.cell_v.mean(axis=1), recording.lowest_v, recording.highest_v
    if columns > 1:
        lowest_v, highest_v = recording.cell_v.min(axis=1), recording.cell_v.max(axis=1)
    else:
        volts = volts / _cells_in(recording.name, volts, ratings, series)
    if lowest_v is not None and highest_v is not None:
        volts = _limiting_cell(volts, lowest_v, highest_v, ratings)
    return replace(
        recording,
        cell_v=volts[:, None],
        current_a=recording.current_a / parallel,
        charge_ah=None if recording.charge_ah is None else recording.charge_ah / parallel,
        pack_v=None,
        lowest_v=None,
        highest_v=None,
    )


def _cells_in(name: str, volts: np.ndarray, ratings: Ratings, series: int | None) -> int:
    """How many cells the one voltage column spans: a log of a pack may hold just one of them."""
    typical_v = float(np.median(volts))
    if typical_v < ratings.v_max + _END_SHARE * ratings.range_v:
        return 1
    if series and ratings.v_min < typical_v / series < ratings.v_max + _END_SHARE * ratings.range_v:
        return series
    raise UserError(
        f"{name} reads about {typical_v:.4g} V, and {series or 1} cell(s) work from "
        f"{(series or 1) * ratings.v_min:g} to {(series or 1) * ratings.v_max:g} V. --v-min and --v-max are one "
        "cell's; for a pack's log give its cells in series with --series."
    )


def _limiting_cell(mean_v: np.ndarray, lowest_v: np.ndarray, highest_v: np.ndarray, ratings: Ratings) -> np.ndarray:
    """The mean cell; but near an end that the log reaches, the cell that stops the pack there."""
    near_v = _END_SHARE * ratings.range_v
    low_v = lowest_v if lowest_v.min() < ratings.v_min + 3 * near_v else mean_v
    high_v = highest_v if highest_v.max() > ratings.v_max - near_v / 2 else mean_v
    ends_v = np.percentile(mean_v, [10, 90])
    level = np.interp(mean_v, [ends_v[0] - 0.001, ends_v[1] + 0.001], [-1, 1])
    return mean_v + np.where(level < 0, mean_v - low_v, high_v - mean_v) * level

"""Where partial cycles lie on the SOC axis, and so what the capacity is.

Any shift or stretch of that axis fits the recordings equally well, as the curve moves along. Only the chemistry and the
rating can choose one, and however many rows there are, they all share the few ways in which this cell is not typical.
"""

from dataclasses import dataclass

import numpy as np

from wattleft_tools.fitting import priors
from wattleft_tools.fitting.ratings import Ratings
from wattleft_tools.profile import OCV_SOC

RATING_ERROR = 0.04
_PLATEAU_V = 0.2  # over the middle half of the SOC
_READING_SOC = 0.2  # so much of the curve tells as much as one independent reading
_EMPTY_SOC = 0.03  # about what a discharge to the cut-off leaves
_READINGS = 40
_LOG_SPANS = np.linspace(-1.5, 1.5, 301)


@dataclass(frozen=True)
class Stretch:
    """The part of the curve that the recordings cover, on the SOC axis that the solver has so far."""

    ocv_v: np.ndarray
    capacity_ah: float
    lowest: float
    highest: float
    full: float | None  # None where no recording shows it
    reaches_empty: bool
    level_error_v: float  # by which all of it may be off
    count_error: float


@dataclass(frozen=True)
class Placement:
    empty: float  # on that same axis
    full: float
    capacity_error: float
    reaches_empty: bool


def is_flat(ocv_v: np.ndarray) -> bool:
    return bool(np.ptp(np.interp([0.25, 0.75], OCV_SOC, ocv_v)) < _PLATEAU_V)


def place(seen: Stretch, ratings: Ratings) -> Placement:
    """Weigh every placement by how likely it is. Arrays are by capacity, top SOC and reading."""
    assert ratings.typical
    readings, spans = np.linspace(seen.lowest, seen.highest, _READINGS), np.exp(_LOG_SPANS)[:, None, None]
    tops = np.linspace(0, 1, 201)[:, None] if seen.full is None else 1 - max(seen.full - seen.highest, 0) / spans
    soc = tops - (seen.highest - readings) / spans
    error_v = np.hypot(np.interp(soc, OCV_SOC, priors.curve_error_v(ratings)), seen.level_error_v)
    typical_v = np.interp(soc, OCV_SOC, ratings.typical.ocv_v(ratings.v_min, ratings.v_max))
    misses = (np.interp(readings, OCV_SOC, seen.ocv_v) - typical_v) / error_v
    cost = (1 + (seen.highest - seen.lowest) / _READING_SOC) * np.mean(misses**2 / 2 + np.log(error_v), axis=2)
    # Student's t: most cells are near their rating, but a worn or mislabelled one may be anywhere.
    from_rated = _LOG_SPANS[:, None] + np.log(seen.capacity_ah / ratings.capacity_ah)
    cost += 2 * np.log1p((from_rated / np.hypot(RATING_ERROR, seen.count_error)) ** 2 / 3)
    cost += (soc[..., 0].clip(max=0) / 0.005) ** 2 / 2  # nothing was drawn below empty
    if seen.reaches_empty:
        cost += (soc[..., 0] / _EMPTY_SOC - 1) ** 2 / 2
    likely = np.exp(cost.min() - cost).sum(axis=1)
    mean = np.average(from_rated[:, 0], weights=likely)
    variance = np.average((from_rated[:, 0] - mean) ** 2, weights=likely)
    # The rating stands unless the voltage is clearly against it, or the recordings moved more charge than that.
    span = np.exp(mean * max(1 - variance / (mean**2 + 1e-12), 0)) * ratings.capacity_ah / seen.capacity_ah
    span = float(max(span, (seen.full or seen.highest) - seen.lowest))
    row = np.argmin(np.abs(_LOG_SPANS - np.log(span)))
    top = float(np.average(soc[row, :, -1], weights=np.exp(cost[row].min() - cost[row])))
    full = seen.highest + (1 - top) * span if seen.full is None else seen.full
    return Placement(full - span, full, float(np.sqrt(variance)), seen.reaches_empty)

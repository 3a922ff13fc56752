"""What is true of cells in general. It decides whatever the recordings leave open."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from wattleft_tools.fitting.first_guess import Guess
from wattleft_tools.fitting.model import HYSTERESIS, INDEX, Model
from wattleft_tools.fitting.ratings import Ratings
from wattleft_tools.profile import OCV_SOC, TABLE_C, TABLE_SOC

# Hysteresis, ohmic, charge transfer, then the branches: shares of a step's resistance, and their fall with heat.
_SHARES = np.array([np.nan, 0.6, 0.3, 0.1, 0.2, 0.15, 0.1])
_ACTIVATION_K = np.array([800, 1200, 5500, 3500, 3000, 3000, 3000])
_HYSTERESIS_V = 0.004
_SHIFTS = np.array([0.003, 0.007, 0.008])
_SHIFT_ACTIVATION_K = 3000
_CEILINGS = np.array([0.15, *[1.9] * 6])
_BEND_V = 0.07
_LEAST_RISE_V = 0.0001  # from one OCV node to the next

_EMPTY_RISE = np.array([0, 0.3, 1.5, 1.5, 2, 0.3, 0.7])  # of each table, for a cell of a known chemistry
_EMPTY_SOC = 0.12
_QUICK_FACTORS = np.array([1, 1, 15, 1, 0.5, 1, 0.1])  # of each table
_KNEE_RISE = 30
_LEVEL_ERROR_V = 0.01  # even where the OCV is flat
_LEAST_CURVE_ERROR = 0.03  # at its knees, a curve that is mostly flat is no better known
_CURVE_REACH = 0.3  # the SOC over which a curve's error lasts


def typical_model(guess: Guess, ratings: Ratings) -> Model:
    cold = 1 / (TABLE_C + 273.15) - 1 / 298.15
    typical = ratings.typical
    levels = (np.array([np.nan, *typical.shares]) if typical else _SHARES) * guess.ohm * guess.capacity_ah
    levels[0] = typical.hysteresis_v if typical else _HYSTERESIS_V
    by_temperature = np.log(levels)[:, None] + _ACTIVATION_K[:, None] * cold
    by_soc = np.log1p(_EMPTY_RISE[:, None] * np.exp(-TABLE_SOC / _EMPTY_SOC) * bool(typical))
    tables = by_temperature[:, :, None] + by_soc[:, None, :]
    shifts = np.log(typical.shifts if typical else _SHIFTS)[:, None] + _SHIFT_ACTIVATION_K * cold
    return Model(guess.ocv_v, tables, shifts, np.log([_BEND_V]))


def curve_error_v(ratings: Ratings) -> np.ndarray:
    """How far a cell's OCV may be from its chemistry's, at each node."""
    assert ratings.typical
    ocv_v, error = (
        ratings.typical.ocv_v(ratings.v_min, ratings.v_max),
        max(ratings.typical.curve_error, _LEAST_CURVE_ERROR),
    )
    across_v = np.interp(OCV_SOC + error, OCV_SOC, ocv_v) - np.interp(OCV_SOC - error, OCV_SOC, ocv_v)
    return across_v / 2 + _LEVEL_ERROR_V


def curve_penalties(ratings: Ratings, size: int) -> sparse.csr_array:
    """Rows that cost 1 for each standard deviation by which the OCV leaves its chemistry's, as a Markov process."""
    lasts = np.exp(-(OCV_SOC[1] - OCV_SOC[0]) / _CURVE_REACH)
    count, renewed = len(OCV_SOC), np.sqrt(1 - lasts**2)
    steps = sparse.diags_array(
        [np.r_[1, np.full(count - 1, 1 / renewed)], np.full(count - 1, -lasts / renewed)], offsets=[0, -1]
    )
    return (steps @ _differences(INDEX.ocv_v, size, (0,), curve_error_v(ratings))).tocsr()


def _differences(index: np.ndarray, size: int, orders: tuple[int, ...], sigma: float | np.ndarray) -> sparse.csr_array:
    """Differences of the parameters at `index`, of the given order along each of its last axes, over `sigma`."""
    terms = [(1.0, index)]
    for axis, order in zip(range(-len(orders), 0), orders, strict=True):
        for _ in range(order):
            terms = [
                (sign * weight, np.delete(part, end, axis))
                for weight, part in terms
                for sign, end in ((1, 0), (-1, -1))
            ]
    shape = terms[0][1].shape
    rows = np.tile(np.arange(terms[0][1].size), len(terms))
    values = np.concatenate([np.broadcast_to(weight / sigma, shape).ravel() for weight, _ in terms])
    columns = np.concatenate([part.ravel() for _, part in terms])
    return sparse.csr_array((values, (rows, columns)), shape=(terms[0][1].size, size))


def table_penalties(size: int, ratings: Ratings, is_steady: bool) -> sparse.csr_array:
    """Rows that cost 1 for each standard deviation by which the tables leave those of the typical model.

    A steady current cannot tell a lower curve from a higher resistance, so there the resistance stays near its own.
    """
    middle = (TABLE_SOC[1:] + TABLE_SOC[:-1]) / 2
    freedom = 1 + 3 * np.exp(-middle / 0.12) + np.exp((middle - 1) / 0.06)  # resistance changes most at the ends
    if ratings.typical:  # its shape is known, and on a few trips a free one would stand in for the curve
        freedom = freedom * np.interp(middle, [0.1, 0.3], [1, 0.4])
    return sparse.vstack(
        [
            _differences(INDEX.tables, size, (0, 0), 0.7 if is_steady and ratings.typical else 12),
            _differences(INDEX.tables, size, (0, 1), 0.5 * freedom),
            _differences(INDEX.tables, size, (0, 2), 0.4 * freedom[1:]),
            _differences(INDEX.tables, size, (1, 0), 1.5),
            _differences(INDEX.tables, size, (2, 0), 0.8),
            _differences(INDEX.tables, size, (1, 1), 0.08 * freedom),
            _differences(INDEX.shifts, size, (0,), 1.2),
            _differences(INDEX.shifts, size, (1,), 0.3),
            _differences(INDEX.shifts, size, (2,), 0.2),
            _differences(INDEX.bend, size, (0,), 0.2),
        ]
    ).tocsr()


def slow_penalties(size: int) -> sparse.csr_array:
    """Rows that keep the hysteresis and the slowest branch typical: on a drive, either can stand in for the curve."""
    return _differences(INDEX.tables[[HYSTERESIS, -1]], size, (0, 0), np.array([0.7, 2])[:, None, None])


def hysteresis_penalties(size: int) -> sparse.csr_array:
    """Rows that fix it. Steady discharges cannot show it, and would use it to bend the curve."""
    return _differences(INDEX.tables[HYSTERESIS], size, (0, 0), 0.03)


def with_quick_drop(model: Model) -> Model:
    """Where to start from, if steady discharges of LFP drop less than in proportion to their current.

    From a typical start the solver puts that bend down to the slowest branch, which fits worse and fails on a drive.
    No steady load shows how fast the knee builds up, so that starts in the middle branch.
    This choice rests on one real cell.
    """
    tables = model.tables + np.log(_QUICK_FACTORS)[:, None, None]
    tables[-2] += np.log1p(_KNEE_RISE * np.exp(-2 * TABLE_SOC / _EMPTY_SOC))
    return replace(model, tables=tables)


def ceiling_penalties(tables: np.ndarray, size: int) -> tuple[sparse.csr_array, np.ndarray]:
    """Rows and targets that keep the tables within what the firmware holds, so that none stands in for the knee."""
    ceilings = np.broadcast_to(np.log(_CEILINGS)[:, None, None], tables.shape)
    sigma = np.where(tables > ceilings, 0.03, np.inf)
    return _differences(INDEX.tables, size, (0, 0), sigma), (ceilings / sigma).ravel()


def ocv_penalties(ocv_v: np.ndarray, bends_v: np.ndarray, size: int) -> tuple[sparse.csr_array, np.ndarray]:
    """Rows and their targets that keep the OCV rising, and its bends near `bends_v`. A steep part may bend more."""
    rise_v = np.diff(ocv_v)
    steepness_v = np.abs(rise_v[1:] + rise_v[:-1]) / 2
    at_ends = 1 + 2 * (np.abs(OCV_SOC[1:-1] - 0.5) > 0.45)
    slack_v = 0.0003 + 0.12 * at_ends * steepness_v
    smooth = _differences(INDEX.ocv_v, size, (2,), slack_v)
    sigma_v = np.where(rise_v < 1.5 * _LEAST_RISE_V, 0.0001, 10)
    rising = _differences(INDEX.ocv_v, size, (1,), sigma_v)
    return sparse.vstack([smooth, rising]).tocsr(), np.concatenate([bends_v / slack_v, _LEAST_RISE_V / sigma_v])

"""Whether a current with no sign runs both ways, in a log that has no clean steps or rests to show it.

More current raises the voltage in a charge and lowers it in a discharge. A log that has much of each runs both ways.
"""

import numpy as np

_MOST_ROWS = 200_000  # more tell nothing new
_NOISE = 2e-4  # of the voltage
_FEWEST_ROWS = 3  # a spike or two may be read out of step with the voltage
_BLOCKS = 50
# Tuned on real logs with their signs taken off, as shares of all the charge: the least that must flow the rarer way.
_LEAST_IN_HUMPS, _LEAST_IN_DRIFT = 0.005, 0.05
_DRIFT = 0.01  # of the voltage; a cold cell that warms can recover by about as much


def runs_both_ways(steps_s: np.ndarray, gaps: np.ndarray, volts: np.ndarray, current_a: np.ndarray) -> bool:
    """`steps_s` is the time for which each row's current holds, and `gaps` marks the rows that follow a pause."""
    charge = current_a * steps_s
    if len(volts) < 20 or not charge.any() or not (level_v := abs(np.median(volts))):
        return False
    level = volts / level_v
    # Telemetry repeats a reading until the next, and a repeat is no further evidence.
    fresh = np.flatnonzero(np.append(True, (np.diff(volts) != 0) | (np.diff(current_a) != 0)))
    charges, fresh = np.add.reduceat(charge, fresh)[:_MOST_ROWS], fresh[:_MOST_ROWS]
    ways = _humps(level[fresh], current_a[fresh])
    if all(rows.sum() >= _FEWEST_ROWS and charges[rows].sum() > _LEAST_IN_HUMPS * charges.sum() for rows in ways):
        return True
    return _drift_share(level, current_a, charge, gaps) > _LEAST_IN_DRIFT


def _humps(level: np.ndarray, current_a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows that charge and those that discharge: at two spans or more, and at none the other way.

    Such a row has more current than the rows a span before and after, and a voltage beyond both of theirs.
    """
    least_a = 0.02 * np.quantile(current_a, 0.99)
    above, below, span = np.zeros(len(level), int), np.zeros(len(level), int), 1
    while 2 * span < len(level):
        before, rows, after = slice(-2 * span), slice(span, -span), slice(2 * span, None)
        excess_a = current_a[rows] - np.maximum(current_a[before], current_a[after])
        if (hump := excess_a > np.maximum(least_a, 0.3 * current_a[rows])).any():
            bends, bends_a = ((x[rows] - (x[before] + x[after]) / 2)[hump] for x in (level, current_a))
            margin = np.maximum(0.4 * np.median(np.abs(bends) / bends_a) * excess_a, _NOISE)  # of the usual response
            above[rows] += hump & (level[rows] - np.maximum(level[before], level[after]) > margin)
            below[rows] += hump & (np.minimum(level[before], level[after]) - level[rows] > margin)
        span = max(span + 1, int(1.5 * span))
    return (above >= 2) & (below == 0), (below >= 2) & (above == 0)


def _drift_share(level: np.ndarray, current_a: np.ndarray, charge: np.ndarray, gaps: np.ndarray) -> float:
    """Of the charge, the lesser share that flows above, or below, the voltage of an earlier and lighter load."""
    edges = np.linspace(0, len(level), min(_BLOCKS, len(level) // 4) + 1).astype(int)
    levels, loads = (np.add.reduceat(x, edges[:-1]) / np.diff(edges) for x in (level, current_a))
    charges, parts = np.add.reduceat(charge, edges[:-1]), np.cumsum(gaps)
    # Each pair is of an earlier block, down the side, and a later one. A gap may hide a charge, so none spans one.
    pairs = np.triu(parts[edges[:-1], None] == parts[edges[1:] - 1], 1)
    pairs &= (loads >= 0.98 * loads[:, None]) & (loads > 0.02 * loads.max())
    rises = levels - levels[:, None]
    return float(min(charges[(pairs & (way * rises > _DRIFT)).any(axis=0)].sum() for way in (1, -1)) / charges.sum())

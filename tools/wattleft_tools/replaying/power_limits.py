"""Judge the stated current limits by what a recording then shows. No truth is needed: the cell's voltage tells.

A `sign` is 1 for charge and -1 for discharge. Both currents and the room to the voltage limit are positive that way.

unsafe  Of the times that a current took a cell to within 3 mV of its voltage limit, the share that a stated limit had
        allowed: the 10 s limit in the 10 s before, or the peak limit in the second before.
timid   Of the rows that end 10 s of load over C/20, with a tenth of the voltage range to spare, the share whose limit
        beforehand was under 85 % of that load. The profile's rated currents and temperatures count as limits too.

The limits in watts follow from those in amperes, and are not judged.
"""

import numpy as np
import polars as pl

from wattleft.gauge.checks._readings import GAP_MS
from wattleft_tools.replaying.run import Replay

_SIGNS = {"discharge": -1, "charge": 1}
_HELD_S, _PEAK_S = 10, 1
_HORIZONS_S = {"limit_a": _HELD_S, "peak_a": _PEAK_S}
POWER_COLUMNS = tuple(f"{way}_{kind}" for way in _SIGNS for kind in _HORIZONS_S)
POWER_FIGURES = tuple(f"{way}_{kind}_pct" for way in _SIGNS for kind in ("unsafe", "timid"))

FLOWING_C = 0.05
AT_LIMIT_V = 0.003  # a cycler stops at the limit, and may log its last row just short of it
TIMID_SHARE = 0.85  # of the current that the cell did bear
_JITTER = 0.05  # of a horizon: a pulse of 10 s is not logged as exactly that
_EASE = 0.1  # of the voltage range, left all through a load


def judge_power(result: Replay) -> dict[str, float]:
    """Those of POWER_FIGURES for which the recording has evidence."""
    recording, profile, figures = result.recording, result.profile, {}
    is_refused = result.counts["faults"] != 0  # such a reading is no evidence either way
    flowing_a = FLOWING_C * profile.capacity_ah * result.setup.parallel
    for way, sign in _SIGNS.items():
        stated = {seconds: result.column(f"{way}_{kind}") for kind, seconds in _HORIZONS_S.items()}
        limits_a = {seconds: limit_a for seconds, limit_a in stated.items() if limit_a is not None}
        if _HELD_S not in limits_a:
            continue
        amps, room_v = sign * recording.current_a, np.where(is_refused, np.nan, _room_v(result, sign))
        is_flowing = amps > flowing_a
        reached = np.flatnonzero((room_v[:-1] > AT_LIMIT_V) & (room_v[1:] <= AT_LIMIT_V) & is_flowing[1:]) + 1
        verdicts = [_was_allowed(row, recording.time_s, amps, room_v, limits_a) for row in reached.tolist()]
        if judged := [verdict for verdict in verdicts if verdict is not None]:
            figures[f"{way}_unsafe_pct"] = 100 * float(np.mean(judged))
        is_easy = is_flowing & (room_v >= _EASE * (profile.v_max - profile.v_min))
        if len(shares := _shares_of_borne(recording.time_s, np.where(is_easy, amps, 0), limits_a[_HELD_S])):
            figures[f"{way}_timid_pct"] = 100 * float(np.mean(shares < TIMID_SHARE))
    return figures


def _room_v(result: Replay, sign: int) -> np.ndarray:
    """Of the cell that is nearest to the limit."""
    recording, profile, pack = result.recording, result.profile, result.pack
    return profile.v_max - pack.highest_v(recording) if sign > 0 else pack.lowest_v(recording) - profile.v_min


def _was_allowed(
    reached: int, time_s: np.ndarray, amps: np.ndarray, room_v: np.ndarray, limits_a: dict[int, np.ndarray]
) -> bool | None:
    """Whether any limit that still held at the row `reached` allowed all the current since. None if none still held."""
    allowed = []
    for seconds, limit_a in limits_a.items():
        rows = np.arange(np.searchsorted(time_s, time_s[reached] - seconds * (1 + _JITTER)), reached)
        most_since_a = np.maximum.accumulate(amps[rows + 1][::-1])[::-1]
        is_stated = np.isfinite(limit_a[rows]) & (room_v[rows] > AT_LIMIT_V)
        allowed += (most_since_a <= limit_a[rows])[is_stated].tolist()
    return any(allowed) if allowed else None


def _shares_of_borne(time_s: np.ndarray, easy_a: np.ndarray, limit_a: np.ndarray) -> np.ndarray:
    """For each row that ends 10 s of easy load: the limit just before them, over the least current in them."""
    time_ms, window_ms = np.rint(1000 * (time_s - time_s[0])).astype(np.int64), round(1000 * _HELD_S * (1 - _JITTER))
    borne_a = (
        pl.select(pl.lit(pl.Series(easy_a)).rolling_min_by(pl.Series(time_ms), f"{window_ms}i")).to_series().to_numpy()
    )
    ends = np.flatnonzero((borne_a > 0) & (time_ms >= window_ms))
    before = np.searchsorted(time_ms, time_ms[ends] - window_ms, side="right") - 1
    shares = (limit_a[before] / borne_a[ends])[time_ms[ends] - time_ms[before] <= GAP_MS]
    return shares[np.isfinite(shares)]

"""The truth that a recording holds. It is worked out with hindsight, and the gauge never sees it.

The SOC is counted from each full charge. The energy is known only for a discharge that the cut-off ended, which the
lowest cell in the last minute of load decides. Within 3 % of the voltage range from `v_min` it did, and beyond 20 % it
did not. In between, `_ends_empty` looks for further signs.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from wattleft.gauge.checks._readings import GAP_MS
from wattleft_tools.errors import UserError
from wattleft_tools.profile import Profile
from wattleft_tools.recordings import Recording
from wattleft_tools.replaying.readings import Pack, find_pack

SETTLE_S = 500  # errors count from this long after the load starts

_LOADED_C = 0.02
_TAPER_C = 0.1  # a charge held at the top voltage below this rate...
_TAPER_S = 60  # ...for this long ends full; a burst of regeneration does not
_TOP_V = 0.02
_FULL_START_PCT = 97
_AT_CUTOFF, _NEAR_CUTOFF = 0.03, 0.2  # of the voltage range
_CUTOFF_WITHIN_S = 60
_LAST_DIP_S = 3
_HIDDEN_SWINGS = 3
_EMPTY_PCT = 3
_AFTER_END_PCT = 0.5  # so little, drawn after a rest, is no part of the discharge


class FullDischarge(NamedTuple):
    """From full to the cut-off, so its energy is the true maximum energy. The first three are rows."""

    start: int
    halfway: int  # by energy. An estimate is judged here: it has felt the load, and has yet to see the end
    end: int
    energy_wh: float

    @classmethod
    def of(cls, start: int, drawn_wh: np.ndarray) -> Self:
        """`drawn_wh` counts from 0, at the row `start`."""
        halfway = start + int(np.argmax(drawn_wh > drawn_wh[-1] / 2))
        return cls(start, halfway, start + len(drawn_wh) - 1, float(drawn_wh[-1]))

    def error_pct(self, maximum_wh: np.ndarray) -> float:
        """Of an estimate that has a value for each row of the recording."""
        return float(100 * (maximum_wh[self.halfway] / self.energy_wh - 1))


@dataclass(frozen=True)
class Truth:
    columns: dict[str, np.ndarray]  # by the replay's column names; NaN where unknown
    scored: np.ndarray  # the rows in which errors count
    run_wh: np.ndarray  # all the energy of the discharge that a row is in
    notes: tuple[str, ...]
    full_discharges: tuple[FullDischarge, ...] = ()  # in time order: one for each cycle of a life


def find_truth(
    recording: Recording,
    profile: Profile,
    parallel: int = 1,
    soc: float | np.ndarray | None = None,
    series: int | None = None,
) -> Truth:
    """`soc` is the true SOC in %, at the first row or at all; without it, the recording must show a full cell."""
    pack = find_pack(recording, profile, series)
    capacity_ah = profile.capacity_ah * parallel
    hours = np.diff(recording.time_s, prepend=recording.time_s[0]) / 3600
    if isinstance(soc, np.ndarray):
        if np.isnan(soc).all() or np.nanmax(soc) <= 1.5:
            raise UserError(f"{recording.name}: the column named by --reference-soc must hold the SOC in percent.")
        soc_pct, since_full_pct, notes = soc, soc, []
    else:
        counter = recording.charge_ah
        counted_pct = (np.cumsum(recording.current_a * hours) if counter is None else counter) * (100 / capacity_ah)
        charged = _charged_rows(recording, profile, pack, capacity_ah)
        if soc is None:
            anchors, anchor_pct = _full_rows(recording, profile, pack, capacity_ah, charged), 100.0
            soc_pct = since_full_pct = _counted_from(dict.fromkeys(anchors, 100), counted_pct)
        else:
            anchors, anchor_pct = [0], soc
            soc_pct = _counted_from({0: soc}, counted_pct)
            # Over a life, a count from the first row drifts too far to tell which discharges start full.
            since_full_pct = _counted_from({0: soc} | dict.fromkeys(charged, 100), counted_pct)
        source = "the current, summed" if counter is None else "the file's own count of charge"
        again = " and at each later full charge" if len(anchors) > 1 else ""
        notes = [f"True SOC is {source}, set to {anchor_pct:g} % at {recording.time_s[anchors[0]]:.10g} s{again}."]

    loaded = np.abs(recording.current_a) > _LOADED_C * capacity_ah
    energies, run_wh, full = _energies(recording, profile, pack, since_full_pct, loaded, hours)
    if not energies:
        notes.append(
            f"No discharge ends at the cut-off of {profile.v_min:g} V, so the true energy is unknown and is not scored."
        )
    scored = recording.time_s > recording.time_s[np.argmax(loaded)] + SETTLE_S
    return Truth({"soc_pct": soc_pct, **energies}, scored, run_wh, tuple(notes), tuple(full))


def _runs(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last row of each unbroken run of `mask`."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2] - 1


def _counted_from(anchors_pct: dict[int, float], counted_pct: np.ndarray) -> np.ndarray:
    """The SOC, from the latest row at which it is known."""
    rows = list(anchors_pct)
    latest = np.maximum(np.searchsorted(rows, np.arange(len(counted_pct)), side="right") - 1, 0)
    return counted_pct + (np.array(list(anchors_pct.values())) - counted_pct[rows])[latest]


def _charged_rows(recording: Recording, profile: Profile, pack: Pack, capacity_ah: float) -> list[int]:
    """Those at which a full charge ends, or which follow one that was not logged."""
    top_v = recording.cell_v.max(axis=1) / pack.cells_per_column
    rate_c = recording.current_a / capacity_ah
    first, last = _runs((top_v > profile.v_max - _TOP_V) & (rate_c > 0) & (rate_c < _TAPER_C))
    held_s = recording.time_s[last] - recording.time_s[np.maximum(first - 1, 0)]
    before = np.flatnonzero(1000 * np.diff(recording.time_s) > GAP_MS)
    half_v, full_v = np.interp([50, _FULL_START_PCT], profile.soc_pct, profile.ocv_v)
    was_low = (top_v[before] < half_v) & (np.abs(rate_c[before]) < _LOADED_C)
    is_full = (top_v[before + 1] >= full_v) & (rate_c[before + 1] < _LOADED_C)
    return np.union1d(last[held_s >= _TAPER_S], before[was_low & is_full] + 1).tolist()


def _full_rows(recording: Recording, profile: Profile, pack: Pack, capacity_ah: float, charged: list[int]) -> list[int]:
    """With the first row, if that looks full."""
    rows, rate_c = list(charged), recording.current_a / capacity_ah
    first_v = recording.cell_v[0].max() / pack.cells_per_column
    looks_full = first_v >= np.interp(_FULL_START_PCT, profile.soc_pct, profile.ocv_v) and rate_c[0] < _LOADED_C
    if looks_full and (not rows or np.any(rate_c[: rows[0]] < -_LOADED_C)):  # a top-up before any use knows better
        rows.insert(0, 0)
    if not rows:
        raise UserError(
            f"{recording.name} never shows the cell full, so its true SOC is unknown. "
            "Give the SOC at the first row, or a column that holds it, with --reference-soc."
        )
    return rows


def _energies(
    recording: Recording, profile: Profile, pack: Pack, soc_pct: np.ndarray, loaded: np.ndarray, hours: np.ndarray
) -> tuple[dict[str, np.ndarray], np.ndarray, list[FullDischarge]]:
    """The energy columns and `run_wh`, in each discharge that ends at the cut-off; and those that start full."""
    time_s, lowest_v = recording.time_s, pack.lowest_v(recording)
    watts = recording.cell_v.mean(axis=1) * (pack.series / pack.cells_per_column) * recording.current_a
    usable_wh, run_wh, max_wh = np.full((3, len(time_s)), np.nan)
    full = []
    for start, bottom in discharges(soc_pct):
        stops = _last_stops(start + np.flatnonzero(loaded[start : bottom + 1]), time_s, soc_pct)
        end = next((row for row in stops if _ends_empty(profile, time_s, lowest_v, soc_pct, row)), start)
        if end == start:
            continue
        rows = slice(start, end + 1)
        drawn_wh = -np.cumsum(watts[rows] * hours[rows])
        usable_wh[rows] = drawn_wh[-1] - drawn_wh
        run_wh[rows] = usable_wh[start]
        if soc_pct[start] >= _FULL_START_PCT:
            max_wh[rows] = usable_wh[start]
            full.append(FullDischarge.of(int(start), drawn_wh - drawn_wh[0]))
    columns = {"energy_usable_wh": usable_wh, "energy_max_wh": max_wh, "soe_pct": 100 * usable_wh / max_wh}
    return {name: values for name, values in columns.items() if not np.isnan(values).all()}, run_wh, full


def _last_stops(loaded_rows: np.ndarray, time_s: np.ndarray, soc_pct: np.ndarray) -> list[int]:
    """The rows at which a discharge may have ended, latest first. A cycler may add a test pulse, after a rest."""
    stops = loaded_rows[np.diff(time_s[loaded_rows], append=np.inf) > _CUTOFF_WITHIN_S][::-1]
    return stops[~(soc_pct[stops] - soc_pct[stops[:1]] > _AFTER_END_PCT)].tolist()


def _ends_empty(profile: Profile, time_s: np.ndarray, lowest_v: np.ndarray, soc_pct: np.ndarray, end: int) -> bool:
    """Whether the load ended at the row `end` because the cell was spent. A trip that only sagged does not tell."""
    first = int(np.searchsorted(time_s, time_s[end] - _CUTOFF_WITHIN_S))
    dip = first + int(np.argmin(lowest_v[first : end + 1]))
    spare_v, range_v = lowest_v[dip] - profile.v_min, profile.v_max - profile.v_min
    if not _AT_CUTOFF * range_v < spare_v <= _NEAR_CUTOFF * range_v:
        return bool(spare_v <= _AT_CUTOFF * range_v)
    if soc_pct[end] <= _EMPTY_PCT:
        return True
    if dip < end - 1 and time_s[end] - time_s[dip] > _LAST_DIP_S:  # the load went on, so that dip did not end it
        return False
    # A log of averages hides the last dip, which is a few times what the voltage moves from row to row.
    if spare_v <= _HIDDEN_SWINGS * np.abs(np.diff(lowest_v[max(min(first, dip - 1), 0) : end + 1])).max():
        return True
    # On the curve's last knee, the fall of the last few points would go on to the cut-off in as few again.
    earlier = np.flatnonzero(soc_pct[:dip] >= soc_pct[dip] + _EMPTY_PCT)
    knee_v = lowest_v[earlier[-1] : dip + 1] if len(earlier) else lowest_v[dip : dip + 1]
    has_only_fallen = (knee_v - np.minimum.accumulate(knee_v)).max() < _AT_CUTOFF * range_v
    return bool(has_only_fallen and knee_v[0] - knee_v[-1] >= spare_v)


def discharges(soc_pct: np.ndarray, swing_pct: float = 10) -> list[tuple[int, int]]:
    """Rows from each top of the SOC to the bottom after it. A charge of less than `swing_pct` is part of the drive."""
    known = np.flatnonzero(~np.isnan(soc_pct))
    level = soc_pct[known]
    rising = np.diff(level) >= 0
    turns = [0, *(np.flatnonzero(np.diff(rising)) + 1).tolist(), len(level) - 1]
    found, top, bottom = [], 0, 0
    for row in turns:
        fell = level[top] - level[bottom] >= swing_pct
        if fell and level[row] - level[bottom] >= swing_pct:
            found.append((top, bottom))
            top = bottom = row
        elif not fell and level[row] >= level[top]:
            top = bottom = row
        elif level[row] < level[bottom]:
            bottom = row
    if level[top] - level[bottom] >= swing_pct:
        found.append((top, bottom))
    return [(known[top], known[bottom]) for top, bottom in found]

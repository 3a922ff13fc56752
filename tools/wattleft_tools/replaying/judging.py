"""Judge our SOC and the BMS's own where the log shows the truth: before a full charge, and before the cut-off.

Any gauge is right once the voltage shows an end, so each is judged a little earlier, against the charge that then still
flowed. Those moments come from voltage and current alone.
"""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from wattleft.gauge.checks._readings import GAP_MS
from wattleft_tools.replaying.run import Replay

LEAD_PCT = 10  # of the capacity, still to flow: before LFP's knee, yet a capacity that is 10 % off costs only a point
_TIE_PCT = 1  # so the truth is no surer than this
_LONGEST_LEAD_S = 12 * 3600  # over longer, the current sensor's offset would rival the lead
_FINISH_S = 2 * 3600  # for the last charge to flow, once the voltage shows the end
_OVERRUN_PCT = 3  # if more flows after the voltage last showed an end, that was only a peak
_KNEE_PCT = 2  # this near to an end, the voltage tells the SOC of any chemistry
_HELD_S = 60
_TOP_V = 0.02  # a charger holds its voltage to this
_TAPER_C, _TRICKLE_C, _GENTLE_C = 0.1, 0.05, 0.2
_AT_CUTOFF = 0.03  # of the voltage range
_DROPOUT = 0.8  # of the cut-off voltage: a reading below it is the sensor's fault

End = Literal["full", "cut-off"]


@dataclass(frozen=True)
class Checkpoint:
    """A moment before an end, and what each gauge said then."""

    before: End
    time_s: float
    true_soc_pct: float
    soc_pct: float
    bms_soc_pct: float


@dataclass(frozen=True)
class Judgement:
    checkpoints: tuple[Checkpoint, ...]
    has_current: bool = True

    @property
    def errors_pct(self) -> tuple[np.ndarray, np.ndarray]:
        """Ours and the BMS's, at each checkpoint."""
        said = np.array([(one.soc_pct, one.bms_soc_pct, one.true_soc_pct) for one in self.checkpoints]).reshape(-1, 3)
        return said[:, 0] - said[:, 2], said[:, 1] - said[:, 2]

    @property
    def verdict(self) -> str:
        if not self.checkpoints:
            lack = f"the log has no full charge and no cut-off with an unbroken approach of {LEAD_PCT} points"
            lack = lack if self.has_current else "no current was read to count the truth from"
            return f"Neither the BMS's SOC nor wattleft's can be judged: {lack}."
        ours, theirs = map(np.abs, self.errors_pct)
        fulls = sum(one.before == "full" for one in self.checkpoints)
        counts = {"full charge": fulls, "cut-off": len(ours) - fulls}
        ends = " and ".join(f"{count} {end}{'s' * (count > 1)}" for end, count in counts.items() if count)
        missing = "".join(f" The log has no {end} to judge them at." for end, count in counts.items() if not count)
        figures = f"wattleft's SOC was off by {ours.mean():.1f} points and the BMS's by {theirs.mean():.1f}"
        if len(ours) > 1:
            figures += f" on average (at worst {ours.max():.1f} and {theirs.max():.1f})"
        return f"Just before {ends}, {figures}: {_closer(theirs - ours)}.{missing}"

    def as_json(self) -> dict[str, Any]:
        ours, theirs = (round(float(np.abs(one).mean()), 4) if len(one) else None for one in self.errors_pct)
        checkpoints = [asdict(one) for one in self.checkpoints]
        return {"soc_mean_error": ours, "bms_soc_mean_error": theirs, "checkpoints": checkpoints}


def _closer(gains_pct: np.ndarray) -> str:
    """A lead counts if it passes the truth's own error, and twice its standard error."""
    scatter_pct = gains_pct.std(ddof=1) / np.sqrt(len(gains_pct)) if len(gains_pct) > 1 else 0
    if abs(gains_pct.mean()) <= max(_TIE_PCT, 2 * scatter_pct):
        return "too close to call"
    return "wattleft was closer" if gains_pct.mean() > 0 else "the BMS was closer"


class _Signs(NamedTuple):
    """What the voltage says of one end, in each row."""

    near: np.ndarray  # it is at that end's level under any current, so a gauge may have jumped
    reached: np.ndarray


def judge(run: Replay) -> Judgement | None:
    """None if there are not two SOCs to judge. `run` must have kept `soc_pct` if its log has the BMS's."""
    recording = run.recording
    theirs = recording.bms_soc_pct
    if theirs is None or np.isnan(theirs).all() or (ours := run.column("soc_pct")) is None:
        return None
    time_s = recording.time_s
    rate_c = recording.current_a / (run.profile.capacity_ah * run.setup.parallel)
    # Not the log's own counter of charge: a BMS resets that along with its SOC.
    counted_pct = np.cumsum(np.nan_to_num(rate_c) * np.diff(time_s, prepend=time_s[0])) * (100 / 3600)
    both_said = np.isfinite(ours) & np.isfinite(theirs)
    ends: tuple[tuple[End, int, int, _Signs], ...] = (
        ("full", 100, 1, _of_full(run, rate_c)),
        ("cut-off", 0, -1, _of_cut_off(run, rate_c)),
    )
    found = [
        Checkpoint(end, float(time_s[row]), round(end_pct - way * left_pct, 2), float(ours[row]), float(theirs[row]))
        for end, end_pct, way, signs in ends
        for row, left_pct in _approaches(time_s, way * counted_pct, signs, both_said)
    ]
    return Judgement(tuple(sorted(found, key=lambda one: one.time_s)), bool(rate_c.any()))


def _of_full(run: Replay, rate_c: np.ndarray) -> _Signs:
    """A charger holds the highest cell at the top, and the current has tapered. LFP is full far below `v_max`."""
    recording, profile = run.recording, run.profile
    volts = run.pack.highest_v(recording)
    at_top = volts > profile.v_max - _TOP_V
    near = at_top | (volts > np.interp(100 - _KNEE_PCT, profile.soc_pct, profile.ocv_v) + 2 * _TOP_V)
    return _Signs(near, _held(recording.time_s, at_top & (rate_c < _TAPER_C) | near & (rate_c < _TRICKLE_C)))


def _of_cut_off(run: Replay, rate_c: np.ndarray) -> _Signs:
    """A load takes the lowest cell to `v_min`, or a gentle one down the last knee, where most banks are cut off."""
    recording, profile = run.recording, run.profile
    volts = run.pack.lowest_v(recording)
    is_read = volts > _DROPOUT * profile.v_min
    at_cut_off = is_read & (volts <= profile.v_min + _AT_CUTOFF * (profile.v_max - profile.v_min))
    near = at_cut_off | is_read & (volts < np.interp(_KNEE_PCT, profile.soc_pct, profile.ocv_v) - 2 * _TOP_V)
    return _Signs(near, at_cut_off & (rate_c < 0) | _held(recording.time_s, near & (rate_c > -_GENTLE_C)))


def _held(time_s: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """The rows in which `mask` has lasted `_HELD_S`."""
    rows, held = np.flatnonzero(mask), np.zeros_like(mask)
    began = np.maximum.accumulate(np.where(np.diff(rows, prepend=-2) > 1, rows, 0))
    held[rows] = time_s[rows] - time_s[began] >= _HELD_S
    return held


def _approaches(
    time_s: np.ndarray, onward_pct: np.ndarray, signs: _Signs, usable: np.ndarray
) -> Iterator[tuple[int, float]]:
    """For each approach to an end, the row to judge and the charge that followed. `onward_pct` rises towards it."""
    since = 0  # the pack was last at this end here
    for first, stop in np.flatnonzero(np.diff(signs.reached, prepend=False, append=False)).reshape(-1, 2).tolist():
        start = max(since, int(np.searchsorted(time_s, time_s[first] - _LONGEST_LEAD_S)))
        if start >= first or onward_pct[first] - onward_pct[start:first].min() < LEAD_PCT:  # it had not been far away
            since = max(since, stop)
            continue
        end = _turn(time_s, onward_pct, first)
        last_sign = first + np.flatnonzero(signs.reached[first : end + 1])[-1]
        if onward_pct[end] - onward_pct[last_sign] > _OVERRUN_PCT:
            continue
        since = max(end, stop)
        left_pct = onward_pct[end] - onward_pct[start:first]
        early = np.flatnonzero((left_pct >= LEAD_PCT) & ~signs.near[start:first])
        if not len(early):
            continue
        early = early[usable[start + early] & (left_pct[early] <= left_pct[early[-1]] + LEAD_PCT / 2)]
        if len(early) and 1000 * np.diff(time_s[start + early[-1] : last_sign + 1]).max() <= GAP_MS:
            yield start + int(early[-1]), float(left_pct[early[-1]])


def _turn(time_s: np.ndarray, onward_pct: np.ndarray, first: int) -> int:
    """The row, from `first` on, at which the charge stopped flowing this way."""
    finish_pct = onward_pct[first : np.searchsorted(time_s, time_s[first] + _FINISH_S, side="right")]
    has_left = np.maximum.accumulate(np.maximum.accumulate(finish_pct) - finish_pct) > _OVERRUN_PCT
    return first + int(np.argmax(finish_pct[~has_left]))

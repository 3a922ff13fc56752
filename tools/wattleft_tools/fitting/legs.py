"""Cut recordings into legs: sweeps down or up, in each of which SOC follows the counted charge."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from wattleft_tools.errors import UserError
from wattleft_tools.fitting.evidence import Typed
from wattleft_tools.fitting.ratings import Ratings
from wattleft_tools.profile import TAUS_S
from wattleft_tools.recordings import Recording

HYSTERESIS_SWING = 1 / 16  # of the capacity: this much charge takes the cell from one branch to the other
FEW_STEPS = 20
_GAP_S = 1800
_HOLE_S = 120  # a step longer than this, and ten times the usual, is a logger that was off
_QUICK_S = 1.5
_RAMP_S = 20  # a slower row is of a rest or a steady charge
_TURN = 0.12  # of the capacity: a smaller reversal is part of a drive
_HELD_V = 0.015


@dataclass(frozen=True)
class Signals:
    """What the model needs of each row of a recording."""

    recording: Recording
    volts: np.ndarray
    dt_s: np.ndarray  # 0 across a gap
    charge_ah: np.ndarray
    lagged_a: np.ndarray  # the current through each RC branch's resistor
    side: np.ndarray  # of the hysteresis: -1 after a discharge, 1 after a charge
    possible: np.ndarray


@dataclass(frozen=True)
class Leg:
    signals: Signals
    rows: slice
    follows: bool  # it goes on from the leg before, with no gap

    @property
    def depth_ah(self) -> np.ndarray:
        """How far each row is below the leg's highest."""
        charge_ah = self.signals.charge_ah[self.rows]
        return charge_ah.max() - charge_ah

    @property
    def start_ah(self) -> float:
        """The depth before its first row, which in a sparse log has moved a good deal."""
        charge_ah = self.signals.charge_ah
        return float(charge_ah[self.rows].max() - charge_ah[self.rows.start - self.follows])

    @property
    def volts(self) -> np.ndarray:
        return self.signals.volts[self.rows]

    @property
    def amps(self) -> np.ndarray:
        return self.signals.recording.current_a[self.rows]

    @property
    def temperature_c(self) -> np.ndarray:
        return self.signals.recording.require_temperature()[self.rows]

    @property
    def charges(self) -> bool:
        return bool(self.depth_ah[0] > self.depth_ah[-1])

    @property
    def count_error_ah(self) -> float:
        """Without a counter, a log misses what the current did between its rows."""
        if self.signals.recording.charge_ah is not None:
            return 0.0
        dt_s = self.signals.dt_s[self.rows]
        unseen_s = np.minimum(dt_s[1:], dt_s[:-1])  # a cycler that logs more often in a pulse has its edges
        return float(np.linalg.norm(np.diff(self.amps) * unseen_s * (unseen_s > _QUICK_S))) / 3600

    def held(self, ratings: Ratings) -> np.ndarray:
        """The rows in which a charger holds the top voltage."""
        return (self.volts > ratings.v_max - _HELD_V) & (self.amps > 0)

    def ends_full(self, ratings: Ratings) -> bool:
        """Whether it is a CC-CV charge that tapers."""
        held = self.held(ratings)
        if not self.charges or self.signals.dt_s[self.rows][held].sum() < 300:
            return False
        return bool(self.amps[held].min() < min(0.1 * ratings.capacity_ah, 0.5 * self.amps[held].max()))


def count_error(legs: list[Leg]) -> float:
    """As a share of the charge. It is taken to repeat from leg to leg, as it does under a periodic load."""
    return sum(leg.count_error_ah for leg in legs) / max(sum(float(leg.depth_ah.max()) for leg in legs), 1e-9)


def current_steps(legs: list[Leg], ratings: Ratings) -> int:
    """How many are large enough to show the resistance."""
    return sum(int(np.sum(np.abs(np.diff(leg.amps)) > 0.3 * ratings.capacity_ah)) for leg in legs)


def lag(values: np.ndarray, dt_s: np.ndarray, tau_s: float) -> np.ndarray:
    """A first-order lag from 0, exact for values that hold over uneven steps."""
    keep = np.exp(-dt_s / tau_s)
    level = values * (1 - keep)
    reach = 1
    while reach < len(level):  # a scan by doubling: numpy has no recurrence with varying weights
        level[reach:] += keep[reach:] * level[:-reach]
        keep[reach:] = keep[reach:] * keep[:-reach]
        reach *= 2
    return level


def _is_sampled(rate_c: np.ndarray, dt_s: np.ndarray) -> bool:
    """Whether the rows are glimpses of a current that changes faster than they come."""
    loaded = np.abs(rate_c) > 0.05
    is_restless = np.abs(np.diff(rate_c, prepend=rate_c[0])) > 0.05
    return bool(loaded.any() and np.median(dt_s[loaded]) > _QUICK_S and is_restless[loaded].mean() > 0.3)


def _ramped(amps: np.ndarray, dt_s: np.ndarray, tau_s: float) -> np.ndarray:
    """The steady currents that move a lag as ramps from row to row do. Held ones would pass ohmic drop off as a lag."""
    spans = np.maximum(dt_s / tau_s, 1e-4)
    earlier = (1 / spans - 1 / np.expm1(spans.clip(max=50))) * (dt_s > 0) * (dt_s < _RAMP_S)
    return amps - earlier * np.diff(amps, prepend=amps[0])


def find_signals(recording: Recording, ratings: Ratings) -> Signals:
    if recording.cell_v.shape[1] > 1:
        raise UserError(f"{recording.name} holds several cells. Choose one to fit with --columns voltage=NAME.")
    temperature_c, volts = recording.require_temperature(), recording.cell_v[:, 0]
    possible = (volts > ratings.v_min - 0.3 * ratings.range_v) & (volts < ratings.v_max + 0.1 * ratings.range_v)
    if possible.mean() < 0.8:
        raise UserError(
            f"{recording.name} reads {volts.min():.4g} to {volts.max():.4g} V, mostly outside "
            f"{ratings.v_min:g} to {ratings.v_max:g} V. Check --v-min, --v-max and --columns."
        )
    possible &= (np.abs(temperature_c - 22.5) <= 62.5) & (np.abs(recording.current_a) < 40 * ratings.capacity_ah)
    if possible.mean() < 0.5:
        raise UserError(
            f"{recording.name} is mostly beyond 40C, or outside -40 to 85 degC. Check --capacity-ah and --columns."
        )
    if isinstance(recording, Typed):
        possible[: recording.first_row] = False
    elapsed_s = np.diff(recording.time_s, prepend=recording.time_s[0])
    gap = elapsed_s > _GAP_S
    if recording.charge_ah is None:  # what flows after a hole did not flow during it, unless it also did before
        is_new = np.abs(np.diff(recording.current_a, prepend=0)) > 0.3 * np.abs(recording.current_a)
        gap |= is_new & (elapsed_s > max(_HOLE_S, 10 * float(np.median(elapsed_s))))
    dt_s, amps = np.where(gap, 0, elapsed_s), np.where(gap, 0, recording.current_a)
    charge_ah = np.cumsum(amps * dt_s) / 3600 if recording.charge_ah is None else recording.charge_ah
    is_sampled = recording.charge_ah is None and _is_sampled(amps / ratings.capacity_ah, dt_s)
    lagged_a = np.column_stack(
        [lag(_ramped(amps, dt_s, tau_s) if is_sampled else amps, elapsed_s, tau_s) for tau_s in TAUS_S]
    )
    moves = np.diff(charge_ah, prepend=charge_ah[0]) * (2 / HYSTERESIS_SWING / ratings.capacity_ah)
    side = np.empty(len(moves))
    level = 1.0 if charge_ah.max() - charge_ah[0] < charge_ah[0] - charge_ah.min() else -1.0  # how it got there
    for row, move in enumerate(moves.tolist()):
        side[row] = level = min(1.0, max(-1.0, level + move))
    return Signals(recording, volts, dt_s, charge_ah, lagged_a, side, possible)


def find_legs(signals: Signals, ratings: Ratings) -> list[Leg]:
    gaps = np.flatnonzero(np.diff(signals.recording.time_s) > _GAP_S) + 1
    unlogged = np.abs(np.diff(signals.charge_ah))[gaps - 1] > 0  # the counter ran on, so nothing is lost
    legs = []
    for start, stop in pairwise([0, *gaps[~unlogged].tolist(), len(signals.volts)]):
        turns = _turns(signals.charge_ah[start:stop], _TURN * ratings.capacity_ah)
        for first, end in pairwise([0, *turns, stop - start]):
            legs.append(Leg(signals, slice(start + first, start + end), follows=first > 0))
    return legs


def legs_of(recordings: Sequence[Recording], ratings: Ratings) -> list[Leg]:
    return [leg for recording in recordings for leg in find_legs(find_signals(recording, ratings), ratings)]


def _turns(charge_ah: np.ndarray, turn_ah: float) -> list[int]:
    """The first row of each new sweep. A rest belongs to the sweep before it."""
    turns: list[int] = []
    direction, extreme, start = 0, 0, charge_ah[0]
    levels = charge_ah.tolist()
    for row, level in enumerate(levels):
        if direction == 0:
            if abs(level - start) > turn_ah:
                direction, extreme = (1 if level > start else -1), row
        elif (level - levels[extreme]) * direction >= 0:
            extreme = row
        elif abs(level - levels[extreme]) > turn_ah:
            turns.append(extreme + 1)
            direction, extreme = -direction, row
    return turns

"""The discharges that run from full to the cut-off. No fit may outvote a sound count, or contradict any in silence.

A count is unsound if the next charge puts back much more or less. The public C/20 test of the Panasonic 18650PF draws
2.997 Ah and puts back 2.614, so the other files must decide.
"""

from dataclasses import dataclass

import numpy as np

from wattleft_tools.fitting.evidence import Typed
from wattleft_tools.fitting.legs import Leg
from wattleft_tools.fitting.ratings import Ratings

AT_CUTOFF = 0.08  # of the voltage range
_SLOW_C = 0.125
GENTLE_C = 0.25
LEFT_PER_C = 0.08  # of the capacity: what a warm cell may well keep back
COLD_C = 15
_HOT_C = 35
_BALANCED = 0.05  # of the count: a charge without a CV phase, or a cold one, puts back this much less


@dataclass(frozen=True)
class WholeRun:
    leg: int
    name: str
    counted_ah: float
    rate_c: float  # its mean, by charge
    is_typed: bool
    is_warm: bool
    is_slow: bool  # and warm, so that it leaves next to nothing in the cell
    returned_ah: float | None  # by a whole charge that follows it

    @property
    def is_gentle(self) -> bool:
        """It shows where empty is, with little help from the model."""
        return self.rate_c < GENTLE_C

    @property
    def is_balanced(self) -> bool:
        """If not, the current has an offset, which adds to the one count what it takes from the other."""
        return self.returned_ah is None or abs(self.returned_ah / self.counted_ah - 1) < _BALANCED


def anchor(runs: list[WholeRun]) -> WholeRun | None:
    """The run that sets the capacity, whatever the others show."""
    return next((run for run in runs if run.is_slow and run.is_balanced and not run.is_typed), None)


def whole_runs(legs: list[Leg], ratings: Ratings, from_full: np.ndarray) -> list[WholeRun]:
    """The slowest first."""
    found = []
    for k, leg in enumerate(legs):
        counted_ah, drawn_a = float(leg.depth_ah.max()), -leg.amps.clip(max=0)
        moved = drawn_a * leg.signals.dt_s[leg.rows]
        last_v = leg.volts[leg.depth_ah >= 0.97 * counted_ah].min()
        if leg.charges or not from_full[k] or last_v > ratings.v_min + AT_CUTOFF * ratings.range_v or not moved.any():
            continue
        rate_c = float(np.average(drawn_a, weights=moved)) / ratings.capacity_ah
        is_warm = bool(leg.temperature_c.mean() > COLD_C)
        is_slow = rate_c < _SLOW_C and is_warm and leg.temperature_c.mean() < _HOT_C
        recording = leg.signals.recording
        returned_ah = None
        if k + 1 < len(legs) and legs[k + 1].follows and legs[k + 1].held(ratings).any():
            returned_ah = float(legs[k + 1].depth_ah.max())
        found.append(
            WholeRun(k, recording.name, counted_ah, rate_c, isinstance(recording, Typed), is_warm, is_slow, returned_ah)
        )
    return sorted(found, key=lambda run: (run.is_typed, run.rate_c))

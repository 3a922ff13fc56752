"""Evidence of which way a BMS's current counts. batmon-ha has an option for it, and Daly's firmwares differ.

A vote is cast when the voltage follows a step of the current, when the BMS's own SOC moves by a point, and when its
"charging power" or "discharging power" fits. A lead of three settles the sign. If the votes later contradict it, the
bridge turns it round; if they contradict `--positive`, it raises a doubt.
"""

from collections import deque
from statistics import fmean

from wattleft_tools.bridging.source import Reading
from wattleft_tools.profile import Profile

_ENOUGH = 3  # votes
MOST_VOTES = 4
_LEAST_STEP_C = 0.02
_LEAST_ANSWER_MV = 1
_KNEE_V = 0.2  # so near an end of its range, a cell's voltage runs on whatever the current does
_MISCOUNT = 2  # the BMS's capacity may be off by this factor


class SignEvidence:
    """`votes` are for a positive current charging, less those against."""

    def __init__(self, profile: Profile, capacity_ah: float, votes: int = 0) -> None:
        self.votes = votes
        self._capacity_mah = 1000 * capacity_ah
        self._range_mv = 1000 * (profile.v_min + 2 * _KNEE_V), 1000 * (profile.v_max - _KNEE_V)
        self._recent: deque[tuple[int, float]] = deque(maxlen=4)  # each current, and the mean cell's voltage
        self._soc_pct: float | None = None
        self._counted_pct = 0.0  # since the BMS's SOC was that

    @property
    def verdict(self) -> int:
        """1, -1, or 0 while there is too little."""
        return (self.votes >= _ENOUGH) - (self.votes <= -_ENOUGH)

    def interrupt(self) -> None:
        self._recent.clear()
        self._soc_pct = None

    def add(self, reading: Reading, dt_ms: int) -> None:
        votes = self._by_voltage(reading) + self._by_soc(reading, dt_ms) + reading.direction * _sign(reading.current_ma)
        self.votes = max(-MOST_VOTES, min(self.votes + votes, MOST_VOTES))

    def _by_voltage(self, reading: Reading) -> int:
        """It follows a step of the current. Two steady readings on each side, since it may come a reading late."""
        if not self._range_mv[0] < min(reading.cell_mv) <= max(reading.cell_mv) < self._range_mv[1]:
            self._recent.clear()
            return 0
        self._recent.append((reading.current_ma, fmean(reading.cell_mv)))
        if len(self._recent) < 4:
            return 0
        ma, mv = zip(*self._recent, strict=True)
        step_ma, answer_mv = ma[2] - ma[1], (mv[3] + mv[2] - mv[1] - mv[0]) / 2
        is_step = abs(step_ma) > max(_LEAST_STEP_C * self._capacity_mah, 4 * abs(ma[1] - ma[0]), 4 * abs(ma[3] - ma[2]))
        is_answer = abs(answer_mv) >= max(_LEAST_ANSWER_MV, (max(mv) - min(mv)) / 3)
        return _sign(step_ma * answer_mv) if is_step and is_answer else 0

    def _by_soc(self, reading: Reading, dt_ms: int) -> int:
        """The BMS's own SOC rises in a charge. A jump that no count explains says nothing."""
        self._counted_pct += reading.current_ma * dt_ms / 36_000 / self._capacity_mah
        if reading.soc_pct is None or self._soc_pct is None:
            self._soc_pct, self._counted_pct = reading.soc_pct, 0
            return 0
        moved_pct, counted_pct = reading.soc_pct - self._soc_pct, self._counted_pct
        if abs(moved_pct) < 1:
            return 0
        self._soc_pct, self._counted_pct = reading.soc_pct, 0
        return _sign(moved_pct * counted_pct) if 1 / _MISCOUNT < abs(counted_pct / moved_pct) < _MISCOUNT else 0


def _sign(value: float) -> int:
    return (value > 0) - (value < 0)

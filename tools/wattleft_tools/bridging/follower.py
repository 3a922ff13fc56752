"""Gathers a BMS's messages, which come one value at a time, into whole readings for its pack."""

import math
from collections.abc import Callable

from wattleft_tools.bridging.pack import Pack, State
from wattleft_tools.bridging.source import Source

_QUIET_S = 0.3, 2  # the least and the most after a reading's last message; a Daly is asked in several parts
_LEAST_GAP_S = 15  # as on a board
_OF_CELLS = ("weak_cell", "replace_gain_wh", "balance_gain_wh")


class Follower:
    """A reading has ended when its sensors fall quiet, or when one of them speaks again."""

    def __init__(self, source: Source, pack: Pack, now_s: float, say: Callable[[str], None]) -> None:
        self.source, self.pack, self._say = source, pack, say
        self.is_live = self.has_news = False
        self._heard = {source.current.description.topic}  # of the reading that is being gathered
        self._began_s, self._ended_s = source.current.heard_s, now_s
        self._has_read = self._is_refused = False  # a good reading since the last trouble; and a bad last one
        self._trouble = ""

    def expect(self, topic: str, now_s: float) -> None:
        """Call it before that topic's sensor takes its value."""
        if topic in self._heard or now_s - self._ended_s >= self._quiet_s:
            self.finish()
        if not self._heard:
            self._began_s = now_s
        self._heard.add(topic)
        self._ended_s = now_s

    @property
    def _quiet_s(self) -> float:
        return max(_QUIET_S[0], min(min(self.source.current.intervals_s, default=math.inf) / 4, _QUIET_S[1]))

    def finish(self) -> None:
        reading = self.source.reading(self._began_s, self.pack.series) if self._heard else None
        self._heard.clear()
        if reading:
            pace_s = self.source.current.pace_s  # 0 after a restart
            self.pack.step(reading, max(_LEAST_GAP_S, pace_s and (self.source.timeout_s or 2.5 * pace_s)))
            self.has_news, self._is_refused = True, not self.pack.status.measured
            self._has_read = not self._is_refused

    def turn(self, now_s: float) -> None:
        if now_s - self._ended_s >= self._quiet_s:
            self.finish()
        trouble = ""
        if self.source.value("current", now_s) is None:
            trouble = "No current comes"
        elif not all(self.source.cell_v(now_s, self.pack.series)):
            trouble = "Not every cell's voltage comes"
        elif self._is_refused:
            trouble = "Its readings are impossible for this profile"
        self.is_live = self._has_read = self._has_read and not trouble
        if (self.is_live and self._trouble) or (trouble and not self._trouble):
            self._say(f"{trouble}, so it is unavailable." if trouble else "Its readings are back.")
            self._trouble = trouble

    def state(self, now_s: float) -> State:
        state, self.has_news = self.pack.state(), False
        for key in ("charge_on", "discharge_on"):
            state[key] = {None: None, 0.0: "OFF", 1.0: "ON"}[self.source.value(key, now_s)]
        if not self.source.roles["cells"]:
            for key in (key for key in state if key.startswith("cell_") or key in _OF_CELLS):
                state[key] = [None] * len(state[key]) if isinstance(state[key], list) else None
        return state

"""The last few trips. It is saved with the gauge's state, and printed at each boot."""

from array import array

from wattleft._console import say
from wattleft._faults import in_words
from wattleft._shim import TYPE_CHECKING, const

if TYPE_CHECKING:
    from typing import Any

_ENTRIES = const(8)
_FIELDS = const(6)  # uptime in s, causes, lowest and highest cell in mV, mA, dc
LOG_BYTES = const(4 * _ENTRIES * _FIELDS)


class FaultLog:
    def __init__(self) -> None:
        self.words = array("i", [0] * (_ENTRIES * _FIELDS))  # the oldest first

    def add(self, uptime_s: int, causes: int, readings: "Any") -> None:
        words, at = self.words, (_ENTRIES - 1) * _FIELDS
        for k in range(at):
            words[k] = words[k + _FIELDS]
        words[at], words[at + 1] = uptime_s, causes
        words[at + 2], words[at + 3] = readings.lowest_mv, readings.highest_mv
        words[at + 4], words[at + 5] = readings.current_ma, readings.temperature_dc
        self._print("tripped", at)

    def print_all(self) -> None:
        for at in range(0, len(self.words), _FIELDS):
            self._print("tripped earlier", at)

    def _print(self, opening: str, at: int) -> None:
        uptime_s, causes, lowest_mv, highest_mv, current_ma, temperature_dc = self.words[at : at + _FIELDS]
        if causes:
            readings = "%d to %d mV, %d mA, %d dc" % (lowest_mv, highest_mv, current_ma, temperature_dc)
            say("%s: %s at %d s; %s" % (opening, in_words(causes), uptime_s, readings))

"""Hands the status to the links. Protection depends on none of them, whether one fails or is slow.

A link that takes over 0.4 s misses reports: it gets an eighth of the time, and none while a trip is being timed.
The time that it took counts toward any trip.
"""

from array import array

from wattleft import _clock
from wattleft._console import say
from wattleft._shim import TYPE_CHECKING, const

if TYPE_CHECKING:
    from collections.abc import Iterable

    from wattleft.interfaces import Link
    from wattleft.links.status import Status

_SLOW_MS = const(400)
_CREDIT_MS = const(1000)
_SHARE = const(8)  # a slow link gets this part of the time


class Reporter:
    def __init__(self, links: "Iterable[Link]") -> None:
        self._links, self._has_failed = tuple(links), False
        self._owed_ms = array("i", [0] * len(self._links))  # for each one's slow reports

    def report(self, status: "Status") -> None:
        """A link that has used up its credit waits. So does one that owes anything, while a trip is being timed."""
        for k in range(len(self._links)):
            owed_ms = self._owed_ms[k]
            if owed_ms < _CREDIT_MS and not (owed_ms and status.warnings):
                began = _clock.ticks_ms()
                try:
                    self._links[k].report(status)
                except Exception as error:
                    if not self._has_failed:
                        say("A link has failed, and the BMS goes on without it: %r" % error)
                    self._has_failed = True
                took_ms = _clock.ticks_diff(_clock.ticks_ms(), began)
                owed_ms += took_ms if took_ms > _SLOW_MS else 0
            if owed_ms:
                self._owed_ms[k] = max(owed_ms - status.dt_ms // _SHARE, 0)

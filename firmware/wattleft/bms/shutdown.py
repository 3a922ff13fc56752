"""When to stop draining an empty pack. A board draws tens of milliamps, which would ruin it within weeks."""

from wattleft._shim import TYPE_CHECKING, const
from wattleft.bms.protection import HYSTERESIS_MV
from wattleft.links.status import Status

if TYPE_CHECKING:
    from typing import Any

    from wattleft.bms.protection import Protection
    from wattleft.bms.readings import Readings
    from wattleft.bms.settings import Settings

_SPENT_MS = const(600_000)  # a cell that does not recover once it is cut off has no charge to wait with
_LISTEN_MS = const(3000)
_LISTEN_BEFORE_S = const(6)  # a board that wakes later in the minute has just listened
_MOST_MS = const(1 << 29)


class Shutdown:
    """Shut down, the board sleeps and wakes each minute. `listening`: it has only woken to look for a charger."""

    def __init__(self, settings: "Settings", monitor: "Any") -> None:
        self.listening = False
        self._settings, self._monitor = settings, monitor
        self._possible = settings.shutdown_s > 0 and hasattr(monitor, "shut_down")
        self._empty_ms = 0

    def goes_on(self, protection: "Protection", second: int) -> bool:
        """After a deep sleep, at this second of the minute: whether to go straight back to it."""
        if not self._possible:
            return False
        protection.trips |= Status.UNDER_VOLTAGE
        if hasattr(self._monitor, "is_shut_down"):  # a charger or a person wakes such a one
            return self._monitor.is_shut_down()
        self.listening = second < _LISTEN_BEFORE_S
        return not self.listening

    def is_due(self, readings: "Readings", protection: "Protection", dt_ms: int) -> bool:
        settings = self._settings
        if not (protection.trips and self._possible):
            self._empty_ms, self.listening = 0, False
            return False
        if readings.answered and not (protection.is_empty and readings.flow_ma > -settings.leak_ma):
            self._empty_ms, self.listening = 0, False
        elif self._empty_ms or self.listening or readings.answered:
            self._empty_ms = min(self._empty_ms + dt_ms, _MOST_MS)
        if self.listening:
            return self._empty_ms > _LISTEN_MS
        spent = self._empty_ms > _SPENT_MS and readings.lowest_mv < settings.under_mv + HYSTERESIS_MV
        return spent or self._empty_ms > 1000 * settings.shutdown_s

"""When to stop draining an empty pack. A board draws tens of milliamps, which would ruin it within weeks.

A BQ76952 is woken by a charger's voltage, or by a button on its TS2 pin. A ShuntMonitor closes its charge switch for
2 s and looks for a current, which keeps the board awake for some 4 s of each minute. Each quarter of an hour, if an
inverter acknowledges its frames, the board stays awake for `charger_lag_s` and 30 s more.
"""

from wattleft._faults import Fault
from wattleft._shim import TYPE_CHECKING, const, seldom
from wattleft.bms.protection import HYSTERESIS_MV
from wattleft.links.status import Status

if TYPE_CHECKING:
    from wattleft.bms.protection import Protection
    from wattleft.bms.readings import Readings
    from wattleft.bms.settings import Settings
    from wattleft.interfaces import Monitor

_SPENT_MS = const(600_000)  # a cell that does not recover once it is cut off has no charge to wait with
_LISTEN_MS = const(3000)
_LINGER_EVERY_MIN = const(15)  # a charger may start only while frames arrive, which takes longer than a listen
_LINGER_S = const(30)  # beside the charger's lag
_LISTEN_BEFORE_S = const(6)  # a board that wakes later in the minute has just listened
_MOST_MS = const(1 << 29)


class Shutdown:
    """Shut down, the board sleeps and wakes each minute. `listening`: it has only woken to look for a charger."""

    def __init__(self, settings: "Settings", monitor: "Monitor") -> None:
        self.listening = False
        self._settings, self._monitor = settings, monitor
        self._possible = settings.shutdown_s > 0 and hasattr(monitor, "shut_down")
        self._empty_ms, self._may_linger = 0, False

    @seldom
    def goes_on(self, protection: "Protection", minute: int, second: int) -> bool:
        """After a deep sleep, at this time of the hour: whether to go straight back to it."""
        if not self._possible:
            return False
        protection.trips |= Fault.UNDER_VOLTAGE
        if hasattr(self._monitor, "is_shut_down"):  # a charger or a person wakes such a one
            if self._monitor.is_shut_down():
                return True
            if not getattr(self._monitor, "stayed_on", False):
                return False
        self.listening, self._may_linger = second < _LISTEN_BEFORE_S, not minute % _LINGER_EVERY_MIN
        return not self.listening

    def is_due(self, readings: "Readings", is_empty: bool, status: Status, dt_ms: int) -> bool:
        settings = self._settings
        if not (is_empty and self._possible):
            self._empty_ms, self.listening = 0, False
            return False
        self._empty_ms = min(self._empty_ms + dt_ms, _MOST_MS)
        if self.listening:
            lingers = self._may_linger and status.inverter_heard and status.charge_on
            return self._empty_ms > (1000 * (settings.charger_lag_s + _LINGER_S) if lingers else _LISTEN_MS)
        is_spent = readings.unjudged & Fault.UNDER_VOLTAGE or readings.lowest_mv < settings.under_mv + HYSTERESIS_MV
        return self._empty_ms > min(_SPENT_MS if is_spent else _MOST_MS, 1000 * settings.shutdown_s)

"""Passive balancing: near the top, where voltage tells cells apart, bleed those that are ahead."""

from array import array

from wattleft._faults import Fault
from wattleft._shim import TYPE_CHECKING, const

if TYPE_CHECKING:
    from wattleft.bms.readings import Readings
    from wattleft.bms.settings import Settings
    from wattleft.interfaces import Monitor

_START_MV = const(15)  # above the lowest cell
_STOP_MV = const(8)
_AT_ONCE = const(4)  # more would overheat the monitor chip
_EVERY_MS = const(4000)
_BELOW_DC = const(500)


def choose(cell_mv: array, lowest_mv: int, floor_mv: int, bleeding: int) -> int:
    """A bit for each cell to bleed: the highest ones over `floor_mv`, and never two neighbours."""
    chosen = 0
    for _ in range(_AT_ONCE):
        best, best_mv = -1, floor_mv
        for cell in range(len(cell_mv)):
            ahead = cell_mv[cell] - lowest_mv > (_STOP_MV if bleeding >> cell & 1 else _START_MV)
            if ahead and cell_mv[cell] > best_mv and not (chosen << 1) >> cell & 7:
                best, best_mv = cell, cell_mv[cell]
        if best < 0:
            break
        chosen |= 1 << best
    return chosen


class Balancer:
    def __init__(self, settings: "Settings", monitor: "Monitor") -> None:
        self._settings, self._monitor = settings, monitor
        self._bleeding = self._waited_ms = 0

    def step(self, readings: "Readings", trips: int, dt_ms: int) -> int:
        """A bit for each cell that is being bled. Raises OSError."""
        if not self._monitor.balances:
            return 0
        settings, blind = self._settings, trips & (Fault.SENSOR | Fault.OPEN_WIRE)
        self._waited_ms += dt_ms
        if self._waited_ms >= _EVERY_MS or (self._bleeding and blind):
            self._waited_ms = 0
            gentle = -settings.capacity_mah // 50 < readings.current_ma < settings.capacity_mah // 4
            if gentle and readings.trusted and not blind and readings.hottest_dc < _BELOW_DC:
                self._bleeding = choose(readings.cell_mv, readings.lowest_mv, settings.balance_mv, self._bleeding)
            else:
                self._bleeding = 0
            self._monitor.balance(self._bleeding)  # type: ignore[attr-defined]  # it `balances`
        return self._bleeding

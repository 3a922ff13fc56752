"""A board on a bench: its clock, its emulated chips, and the pack as they sense it. Plain MicroPython."""

from array import array

from wattleft import _clock
from wattleft_tools.simulation.can_chips import CanBus
from wattleft_tools.simulation.monitor_chips import Bq76952Chip, InaChip

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_TICKS = (1 << 30) - 1
_SHORT_SLEEP_MS = 10  # a driver's wait, too short to step the world for


class WatchdogReset(BaseException):
    """The board went too long without feeding its watchdog."""


class Bench:
    """`world(dt_ms)` is called as time passes, to set the pack's readings. `machine` uses the `current` one."""

    current: "Any" = None

    def __init__(self, world: "Any" = None, ticks_ms: int = 0) -> None:
        self.cell_mv = array("i")
        self.current_ma = self.offset_ma = 0
        self.temperature_dc = 250
        self.chip: Any = None
        self.i2c_errno = 0  # raised by every transfer while it is set
        self.can = CanBus()
        self.spi_chip: Any = None
        self.pins: dict[Any, int] = {}
        self.select_pin = None
        self.retained = b""
        self.watchdog_ms = self.unfed_ms = 0
        self.world, self._ticks_ms, self._owed_ms = world, ticks_ms, 0

    def install(self) -> None:
        Bench.current = self
        _clock.ticks_ms, _clock.sleep_ms = self._now, self.sleep_ms
        _clock.ticks_add, _clock.ticks_diff = _ticks_add, _ticks_diff

    def wire(self, board: "Any") -> None:
        """Put the chips where the board's drivers look for them."""
        monitor, links = board.connect()
        series = board.PACK["series"]
        self.cell_mv = array("i", [3700] * series)
        if hasattr(monitor, "_bus"):
            inputs = monitor._inputs or (1 << series - 1) - 1 | 0x8000
            self.chip = Bq76952Chip(self, monitor._shunt_uohm, monitor._bus.crc, inputs)
        else:
            number, pins = int(type(monitor._sensor).__name__[3:]), (monitor._charge_pin, monitor._discharge_pin)
            self.chip = InaChip(self, number, monitor._sensor.shunt_uohm, pins)
        for link in links:
            if hasattr(getattr(link, "_can", None), "_cs"):
                self.select_pin = link._can._cs.id

    def sensed_ma(self) -> int:
        return self.current_ma + self.offset_ma

    def _now(self) -> int:
        return self._ticks_ms

    def sleep_ms(self, dt_ms: int) -> None:
        self._ticks_ms = _ticks_add(self._ticks_ms, dt_ms)
        self._owed_ms += dt_ms
        if dt_ms < _SHORT_SLEEP_MS:
            return
        dt_ms, self._owed_ms = self._owed_ms, 0
        if self.world:
            self.world(dt_ms)
        self.chip.tick(dt_ms)
        self.unfed_ms += dt_ms
        if 0 < self.watchdog_ms < self.unfed_ms:
            raise WatchdogReset


def _ticks_add(ticks: int, delta: int) -> int:
    return ticks + delta if ticks <= _TICKS - delta else delta - (_TICKS - ticks) - 1


def _ticks_diff(later: int, earlier: int) -> int:
    ahead = (later - earlier) & _TICKS
    return ahead if ahead <= _TICKS >> 1 else ahead - _TICKS - 1

"""Another maker's BMS, and the UART that leads to it. Plain MicroPython; a pass allocates nothing.

Its documents give only its frames. How it measures is typical of what owners report. It trips at its own limits.
"""

from array import array

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_CURRENT_MS = 250
_CELLS_MS = 1000  # so that a frame's voltages are mostly older than its current
_TRIP_MS = 2000
_RELEASE_MV = 50  # as in a JK whose log is in ArminJo/JK-BMSToPylontechCAN, extras/JK-BMS.log
_OVERLOAD_MS = 30_000  # the same, both to trip and to try again
_THAWED_DC = 50


class SerialChip:
    """A protocol gives `BAUD` and `answer`. `writes` counts the requests that would have changed something."""

    BAUD = 0
    step_ms = 100
    address = 1
    trickle_closed = precharge_closed = False
    bleeding = 0
    supply_ua = 10_000

    def __init__(self, bench: "Any", dead_band_ma: int) -> None:
        self.dead_band_ma, self.over_mv, self.under_mv = dead_band_ma, 4250, 2400
        self.charge_ma = self.discharge_ma = 200_000
        self.cold_dc = 0  # it stops a charge below this
        self.charge_enabled = self.discharge_enabled = True  # in its app
        self.is_over = self.is_under = self.is_cold = False
        self.overload = 0  # 1 while it has tripped on the charge current, and -1 on the discharge current
        self.writes = self.current_ma = self.temperature_dc = self.fet_dc = 0
        self.cell_mv = array("i", bench.cell_mv)
        self.reply, self.size = bytearray(400), 0
        self._bench = bench
        self._current_ms = self._sum_ma_ms = self._over_ms = self._under_ms = self._overload_ms = 0
        self._cells_ms = _CELLS_MS

    @property
    def charge_closed(self) -> bool:
        """It closes a blocking FET while current flows the other way, to spare the body diode."""
        return (self.charge_enabled and not (self.is_over or self.is_cold or self.overload > 0)) or self.current_ma < 0

    @property
    def discharge_closed(self) -> bool:
        return (self.discharge_enabled and not (self.is_under or self.overload < 0)) or self.current_ma > 0

    def tick(self, dt_ms: int) -> None:
        bench = self._bench
        self._current_ms += dt_ms
        self._sum_ma_ms += (bench.current_ma + bench.offset_ma) * dt_ms
        if self._current_ms >= _CURRENT_MS:
            mean_ma = self._sum_ma_ms // self._current_ms
            self.current_ma = mean_ma if abs(mean_ma) >= self.dead_band_ma else 0
            self._current_ms = self._sum_ma_ms = 0
        self._cells_ms += dt_ms
        if self._cells_ms >= _CELLS_MS:
            for cell in range(len(self.cell_mv)):
                self.cell_mv[cell] = bench.cell_mv[cell]
            self.temperature_dc, self.fet_dc, self._cells_ms = bench.temperature_dc, bench.fet_dc, 0
        lowest_mv, highest_mv = min(self.cell_mv), max(self.cell_mv)
        self._over_ms = min(self._over_ms + dt_ms, _TRIP_MS) if highest_mv > self.over_mv else 0
        self._under_ms = min(self._under_ms + dt_ms, _TRIP_MS) if lowest_mv < self.under_mv else 0
        self.is_over = self._over_ms == _TRIP_MS or (self.is_over and highest_mv > self.over_mv - _RELEASE_MV)
        self.is_under = self._under_ms == _TRIP_MS or (self.is_under and lowest_mv < self.under_mv + _RELEASE_MV)
        is_overloaded = not -self.discharge_ma <= self.current_ma <= self.charge_ma
        self._overload_ms = self._overload_ms + dt_ms if is_overloaded or self.overload else 0
        if self._overload_ms >= _OVERLOAD_MS:
            self.overload, self._overload_ms = 0 if self.overload else 1 if self.current_ma > 0 else -1, 0
        self.is_cold = self.temperature_dc < self.cold_dc + (_THAWED_DC if self.is_cold else 0)

    def answer(self, request: "bytes | bytearray") -> None:
        """Add the reply with `put`, if the request earns one."""
        raise NotImplementedError

    def put(self, value: int, size: int = 1) -> None:
        while size:
            size -= 1
            self.reply[self.size] = value >> 8 * size & 0xFF
            self.size += 1

    def sum_from(self, start: int) -> int:
        found = 0
        for at in range(start, self.size):
            found += self.reply[at]
        return found


class SerialLine:
    """`machine.UART`. `bench.spoil(chip)` may change a reply, and the line is cut while `bench.unplugged`."""

    def __init__(self, bench: "Any", baud: int, buffer_bytes: int) -> None:
        self._bench, self._baud, self._buffer_bytes = bench, baud, buffer_bytes
        self._start_ms = self._taken = self._size = 0

    def _arrived(self) -> int:
        return max(0, min(min(self._bench.elapsed_ms - self._start_ms, 1000) * self._baud // 10_000, self._size))

    def write(self, request: "bytes | bytearray") -> int:
        bench, chip = self._bench, self._bench.chip
        is_heard = self._baud == getattr(chip, "BAUD", None) and not bench.unplugged
        if is_heard and self._arrived() == self._size:  # else it is busy
            chip.size = 0
            chip.answer(request)
            if bench.spoil and chip.size:
                bench.spoil(chip)
            self._start_ms, self._taken, self._size = bench.elapsed_ms + bench.reply_ms, 0, chip.size
        return len(request)

    def any(self) -> int:
        if self._arrived() - self._taken > self._buffer_bytes:  # the rest is lost
            self._size = self._taken + self._buffer_bytes
        return self._arrived() - self._taken

    def readinto(self, into: bytearray, count: int) -> "int | None":
        count = min(count, self.any())
        for at in range(count):
            into[at] = self._bench.chip.reply[self._taken + at]
        self._taken += count
        return count or None

"""An INA228, INA226 or INA219 at its registers, after TI's datasheets. Plain MicroPython; a pass allocates nothing."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_AVERAGED = (1, 4, 16, 64, 128, 256, 512, 1024)
_INA226_US = (140, 204, 332, 588, 1100, 2116, 4156, 8244)
_INA228_US = (50, 84, 150, 280, 540, 1052, 2074, 4120)
_INA219_US = (84, 148, 276, 532) * 2 + (532, 1060, 2130, 4260, 8510, 17_020, 34_050, 68_100)
_RANGE_NV = {219: 320_000_000, 226: 81_920_000, 228: 163_840_000}
_SUPPLY_UA = {219: (6, 700), 226: (3, 330), 228: (3, 640)}  # powered down, and running


class InaChip:
    """`number` says which. `pins` are the board's charge, discharge and precharge pins; the last may be None."""

    step_ms = 100  # how long the world may stand still under it
    trickle_closed = False
    bleeding = 0

    def __init__(self, bench: "Any", number: int, shunt_uohm: int, pins: tuple) -> None:
        self._bench, self._number, self._shunt_uohm, self._pins = bench, number, shunt_uohm, pins
        self.reset()

    def reset(self) -> None:
        self.registers = {0: 0, 1: 0xFB68, 0x3E: 0x5449, 0x3F: 0x2281, 4: 0, 5: 0, 0x0B: 1}
        if self._number == 226:
            self.registers = {0: 0x4127, 0xFE: 0x5449, 0xFF: 0x2260, 1: 0, 2: 0, 6: 0}
        elif self._number == 219:
            self.registers = {0: 0x399F, 1: 0, 2: 0, 3: 0}
        self._restart()

    def _restart(self) -> None:
        """It converts shunt and bus in turn, and a result is the mean of so many turns. A write starts anew."""
        if self._number == 219:  # this one takes all its shunt readings first
            config = self.registers[0]
            self._running, averaged = config & 7 == 7, 0
            turn_us = _INA219_US[config >> 7 & 15] + _INA219_US[config >> 3 & 15]
        elif self._number == 226:
            config = self.registers[0]
            self._running, averaged = config & 7 == 7, config >> 9 & 7
            turn_us = _INA226_US[config >> 6 & 7] + _INA226_US[config >> 3 & 7]
        else:
            config = self.registers[1]
            self._running, averaged = config >> 12 & 11 == 11, config & 7
            turn_us = _INA228_US[config >> 9 & 7] + _INA228_US[config >> 6 & 7]
            turn_us += _INA228_US[config >> 3 & 7] * (config >> 14 & 1)
        self._result_ms = max(turn_us * _AVERAGED[averaged] + 500, 1000) // 1000
        self._window_ms = self._window_ma_ms = self._window_mv_ms = 0

    @property
    def charge_closed(self) -> bool:
        return bool(self._pins[0]())

    @property
    def discharge_closed(self) -> bool:
        return bool(self._pins[1]())

    @property
    def precharge_closed(self) -> bool:
        return bool(self._pins[2] and self._pins[2]())

    @property
    def supply_ua(self) -> int:
        """Typical, from the datasheets."""
        return _SUPPLY_UA[self._number][self._running]

    def tick(self, dt_ms: int) -> None:
        bench = self._bench
        start_ms = bench.elapsed_ms - dt_ms
        while dt_ms and self._running and not bench.is_frozen:
            part_ms = min(dt_ms, self._result_ms - self._window_ms)
            end_ms = start_ms + part_ms
            ripple_mv = len(bench.cell_mv) * bench.ripple(bench.ripple_mv, start_ms, end_ms)
            self._window_ma_ms += self._mean_ma(start_ms, end_ms) * part_ms
            self._window_mv_ms += (sum(bench.cell_mv) + ripple_mv) * part_ms
            self._window_ms += part_ms
            start_ms, dt_ms = end_ms, dt_ms - part_ms
            if self._window_ms == self._result_ms:
                self._publish(self._window_ma_ms // self._result_ms, self._window_mv_ms // self._result_ms)
                self._window_ms = self._window_ma_ms = self._window_mv_ms = 0

    def _mean_ma(self, start_ms: int, end_ms: int) -> int:
        """Each conversion is clipped to the range, before they are averaged."""
        bench, most_ma = self._bench, _RANGE_NV[self._number] // self._shunt_uohm
        if self._number == 219:
            most_ma >>= 3 - (self.registers[0] >> 11 & 3)
        mean_ma = bench.current_ma + bench.offset_ma
        if abs(mean_ma) + abs(bench.ripple_ma) <= most_ma:
            return bench.sensed_ma(mean_ma + bench.ripple(bench.ripple_ma, start_ms, end_ms))
        total_ma = 0
        for ms in range(start_ms, end_ms):
            total_ma += max(
                -most_ma, min(bench.sensed_ma(mean_ma + bench.ripple(bench.ripple_ma, ms, ms + 1)), most_ma)
            )
        return total_ma // (end_ms - start_ms)

    def _publish(self, current_ma: int, pack_mv: int) -> None:
        shunt_nv = current_ma * self._shunt_uohm
        if self._number == 219:
            most_mv = 32_000 if self.registers[0] & 0x2000 else 16_000
            self.registers[1], self.registers[2] = shunt_nv // 10_000, min(pack_mv, most_mv) // 4 << 3 | 2
        elif self._number == 226:
            self.registers[1], self.registers[2] = max(-32768, min(shunt_nv // 2500, 32767)), pack_mv * 4 // 5
            self.registers[6] |= 8
        else:
            self.registers[4] = max(-1 << 19, min(2 * shunt_nv // 625, (1 << 19) - 1)) << 4
            self.registers[5] = pack_mv * 128 // 25 << 4
            self.registers[0x0B] |= 2

    def read(self, register: int, into: bytearray) -> None:
        for k in range(len(into)):
            into[k] = self.registers[register] >> 8 * (len(into) - 1 - k) & 0xFF
        # Each has its own way to clear the flag of a new result.
        if self._number == 219 and register == 3:
            self.registers[2] &= ~2
        elif self._number == 226 and register == 6:
            self.registers[6] &= ~8
        elif self._number == 228 and register == 0x0B and self.registers[0x0B] & 0x8000:
            self.registers[0x0B] &= ~2

    def write(self, register: int, data: "bytes | bytearray") -> bool:
        self._bench.catch_up()
        self.registers[register] = data[0] << 8 | data[1]
        if register <= 1:
            self._restart()
        return True

"""JK's inverter BMS on RS485, after JK's "BMS RS485 Modbus general protocol", V1.1. Plain MicroPython."""

from wattleft_tools.simulation.serial_chip import SerialChip

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_READ = 3
_SETTINGS, _READINGS, _AREA_BYTES = 0x1000, 0x1200, 0x120
_NO_FUNCTION, _NO_REGISTER = 1, 2


def _crc(data: "bytes | bytearray", size: int) -> int:
    """Modbus's, a bit at a time; high byte first as it goes on the wire."""
    rest = 0xFFFF
    for bit in range(8 * size):
        rest = rest >> 1 ^ (0xA001 if (rest ^ data[bit >> 3] >> (bit & 7)) & 1 else 0)
    return (rest & 0xFF) << 8 | rest >> 8


class JkPbChip(SerialChip):
    BAUD = 115_200

    def __init__(self, bench: "Any", dead_band_ma: int) -> None:
        super().__init__(bench, dead_band_ma)
        self._area = bytearray(_AREA_BYTES)

    def answer(self, request: "bytes | bytearray") -> None:
        if len(request) < 8 or request[0] != self.address:
            return
        if _crc(request, len(request) - 2) != request[-2] << 8 | request[-1]:
            return
        self.writes += request[1] != _READ
        register, size = request[2] << 8 | request[3], 2 * (request[4] << 8 | request[5])
        start = register & 0x1FF
        self.put(self.address)
        if request[1] != _READ:
            self.put((request[1] | 0x80) << 8 | _NO_FUNCTION, 2)
        elif not _SETTINGS <= register < _READINGS + 0x200 or start + size > _AREA_BYTES or size > 250:
            self.put(0x8300 | _NO_REGISTER, 2)
        else:
            self._fill(register >= _READINGS)
            self.put(_READ << 8 | size, 2)
            for at in range(start, start + size):
                self.put(self._area[at])
        self.put(_crc(self.reply, self.size), 2)

    def _set(self, at: int, value: int, size: int = 4) -> None:
        for k in range(size):
            self._area[at + k] = value >> 8 * (size - 1 - k) & 0xFF

    def _fill(self, with_readings: bool) -> None:
        for at in range(_AREA_BYTES):
            self._area[at] = 0
        if not with_readings:
            self._set(0x04, self.under_mv)
            self._set(0x0C, self.over_mv)
            self._set(0x2C, self.charge_ma)
            self._set(0x38, self.discharge_ma)
            self._set(0x6C, len(self.cell_mv))
            return
        for cell in range(len(self.cell_mv)):
            self._set(2 * cell, self.cell_mv[cell], 2)
            self._area[0x43 - cell // 8] |= 1 << cell % 8
        self._set(0x8A, self.fet_dc, 2)
        self._set(0x90, sum(self.cell_mv))
        self._set(0x98, self.current_ma)
        for at in (0x9C, 0x9E, 0xFA, 0xFC):
            self._set(at, self.temperature_dc, 2)
        self._set(0xF8, self.fet_dc, 2)
        overloads = (self.overload > 0) << 6 | (self.overload < 0) << 13
        self._set(0xA0, overloads | self.is_over << 4 | self.is_cold << 9 | self.is_under << 11)
        self._set(0xC0, self.charge_closed << 8 | self.discharge_closed, 2)

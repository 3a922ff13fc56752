"""A JK BMS at its GPS socket, after JK's "Communication protocol between monitoring platform and BMS", V2.5.

Its settings are numbered as in captured frames (syssi/esphome-jk-bms, docs/pdus): the English text skips three.
"""

from wattleft_tools.simulation.serial_chip import SerialChip

_READ, _READ_ALL = 3, 6
# The first and the last register of each run of settings, and the bytes of each
_SETTINGS = (
    (0x8E, 0x9C, 2), (0x9D, 0x9D, 1), (0x9E, 0xA8, 2), (0xA9, 0xA9, 1), (0xAA, 0xAA, 4), (0xAB, 0xAC, 1),
    (0xAD, 0xAD, 2), (0xAE, 0xAF, 1), (0xB0, 0xB0, 2), (0xB1, 0xB1, 1), (0xB2, 0xB2, 10), (0xB3, 0xB3, 1),
    (0xB4, 0xB4, 8), (0xB5, 0xB6, 4), (0xB7, 0xB7, 15), (0xB8, 0xB8, 1), (0xB9, 0xB9, 4), (0xBA, 0xBA, 24),
)  # fmt: skip


def _degrees(temperature_dc: int) -> int:
    degrees = (temperature_dc + 5) // 10
    return degrees if degrees >= 0 else 100 - degrees


class JkChip(SerialChip):
    BAUD = 115_200
    version = 1  # of the protocol; 0 has no register that says so

    def answer(self, request: "bytes | bytearray") -> None:
        if len(request) < 21 or request[0] != 0x4E or request[1] != 0x57 or request[3] != len(request) - 2:
            return
        if sum(request) - request[-2] - request[-1] != request[-2] << 8 | request[-1]:
            return
        self.writes += request[8] != _READ and request[8] != _READ_ALL
        if request[8] != _READ_ALL:
            return
        self.put(0x4E57, 2)
        self.put(0, 6)  # the length, and the terminal's number
        self.put(0x060001, 3)  # all data, from the BMS, in reply
        self._put_readings()
        for first, last, size in _SETTINGS:
            for register in range(first, last + 1):
                self._put_register(register, self._setting(register), size)
        if self.version:
            self._put_register(0xC0, self.version, 1)
        self.put(0x68, 5)  # after the record's number
        self.reply[2], self.reply[3] = self.size + 2 >> 8, self.size + 2 & 0xFF
        self.put(self.sum_from(0), 4)

    def _setting(self, register: int) -> int:
        if register == 0x90 or register == 0x93:
            return self.over_mv if register == 0x90 else self.under_mv
        return (self.discharge_ma if register == 0x97 else self.charge_ma if register == 0x99 else 0) // 1000

    def _put_register(self, register: int, value: int, size: int = 2) -> None:
        self.put(register)
        self.put(value, size)

    def _put_readings(self) -> None:
        series, current = len(self.cell_mv), (self.current_ma + 5) // 10
        self._put_register(0x79, 3 * series, 1)
        for cell in range(series):
            self._put_register(cell + 1, self.cell_mv[cell])
        self._put_register(0x80, _degrees(self.fet_dc))
        self._put_register(0x81, _degrees(self.temperature_dc))
        self._put_register(0x82, _degrees(self.temperature_dc))
        self._put_register(0x83, sum(self.cell_mv) // 10)
        self._put_register(0x84, abs(current) | (current > 0) << 15 if self.version else 10_000 - current)
        self._put_register(0x85, 0, 1)
        self._put_register(0x86, 2, 1)
        self._put_register(0x87, 0)
        self._put_register(0x89, 0, 4)
        self._put_register(0x8A, series)
        overloads = (self.overload > 0) << 5 | (self.overload < 0) << 6
        self._put_register(0x8B, overloads | self.is_cold << 9 | self.is_over << 10 | self.is_under << 11)
        self._put_register(0x8C, self.charge_closed | self.discharge_closed << 1 | 8)

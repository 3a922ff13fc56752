"""A BQ76952 as its I2C port and its FETs show it. Plain MicroPython; a normal pass allocates nothing.

Sources: TI's manual SLUUBY2B, sections 3.1 and 13.1, and threads of TI's forum E2E.
"""

import struct

from wattleft_tools.simulation.bq_guard import CHG, DSG, PCHG, PDSG, Guard
from wattleft_tools.simulation.bq_memory import END, START, Memory
from wattleft_tools.simulation.bq_meter import PINS, Meter

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_NO_DEVICE = 19
_FULL_SCAN_MS = 189
_MS_A_SETTING = 50  # after CONFIG_UPDATE, a subcommand any sooner can trip the chip's own watchdog (E2E 1560742)
_SCANNED = 0x02  # in the alarm status
_WAKE_MV = 1450  # on the LD pin


def _crc_table() -> bytes:
    table = bytearray(256)
    for byte in range(256):
        rest = byte << 8
        for bit in range(15, 7, -1):
            rest ^= 0x107 << bit - 8 if rest >> bit & 1 else 0
        table[byte] = rest
    return bytes(table)


_CRC = _crc_table()


class Bq76952Chip:
    """`inputs` says where the cells are wired. `corrupt` flips a bit of every read after its CRC is made."""

    step_ms = 200  # how long the world may stand still under it

    def __init__(self, bench: "Any", shunt_uohm: int, crc: bool, inputs: int) -> None:
        self.corrupt = False
        self.watchdog_resets = 0
        self.memory, self.registers = Memory(), bytearray(128)
        self._bench, self._shunt_uohm, self._crc, self._inputs = bench, shunt_uohm, crc, inputs
        self._meter = Meter(bench, self.memory, inputs)
        self.guard = Guard(bench, self.memory, self._meter, shunt_uohm)
        self.reset()

    def reset(self) -> None:
        """Settings live in RAM, so a reset or a shutdown loses them."""
        self.memory.reset()
        self.guard.reset()
        self.bleeding = self._balance_ms = self._settings_written = self._busy_until_ms = self._asked_ms = 0
        self._alarms = 0
        self.is_shut_down = self._shutting_down = self._configuring = False
        self._was_reset = self._may_sleep = True
        self._apply_settings()

    def _apply_settings(self) -> None:
        gain = struct.unpack_from("<f", self.memory.data, 0x91A8 - START)[0]
        self._gain_q10 = round(gain * self._shunt_uohm / 7.391)
        self._meter.restart()
        self._meter.tick(0)

    @property
    def charge_closed(self) -> bool:
        return bool(self.guard.fets & CHG)

    @property
    def discharge_closed(self) -> bool:
        return bool(self.guard.fets & DSG)

    @property
    def precharge_closed(self) -> bool:
        return bool(self.guard.fets & PDSG)

    @property
    def trickle_closed(self) -> bool:
        return bool(self.guard.fets & PCHG)

    @property
    def supply_ua(self) -> int:
        """Typical, from the datasheet."""
        return 1 if self.is_shut_down else 286

    def bleeds(self, cell: int) -> bool:
        for k in range(16):
            cell -= self._inputs >> k & 1
            if cell < 0:
                return bool(self.bleeding >> k & 1)
        return False

    def tick(self, dt_ms: int) -> None:
        """The chip's own life, which goes on without the host."""
        if self._shutting_down:
            # It waits for LD to fall, and only a rise after that wakes it (E2E 1273427).
            if self._meter.terminal_mv() < _WAKE_MV:
                self.is_shut_down = True
            elif self.is_shut_down:
                self.reset()
        elif not self._configuring:
            self._balance_ms += dt_ms
            if self._balance_ms > 1000 * self.memory[0x9339]:
                self.bleeding = self._balance_ms = 0
            self._meter.tick(dt_ms)
            self._alarms |= 0 if self._bench.is_frozen else self.memory[0x926D] & _SCANNED
            self.guard.tick(dt_ms)

    def _put(self, register: int, value: int) -> None:
        self.registers[register], self.registers[register + 1] = value & 0xFF, value >> 8 & 0xFF

    def _put_current(self, register: int, current_ma: int) -> None:
        unit = 10 ** ((self.memory[0x9303] & 3) - 1)
        self._put(register, max(-32768, min(((current_ma * self._gain_q10 >> 10) + unit // 2) // unit, 32767)))

    def _refresh(self, first: int, end: int) -> None:
        registers, meter = self.registers, self._meter
        if first < 0x14:
            registers[3], registers[5], registers[7] = self.guard.faults
            self._put(0x12, self._configuring | self._may_sleep << 2 | self._was_reset << 3 | self._shutting_down << 13)
        if first < 0x3C and end > 0x14 and not self._bench.is_frozen:
            meter.put_cells(registers)
            self._put(0x34, meter.stack_mv() // 10)
            self._put(0x36, meter.terminal_mv() // 10)
            self._put(0x38, meter.terminal_mv() // 10)
            self._put_current(0x3A, meter.cc2_ma())
        if first < 0x7C and end > 0x6A:
            for k in range(len(PINS)):
                self._put(0x6A + 2 * k, meter.pin_dc[k] + 2732)
        self._put(0x62, self._alarms)
        registers[0x7F] = self.guard.fets

    def read(self, register: int, into: bytearray) -> None:
        if register == 0x12:  # a driver's pass begins here
            self._bench.catch_up()
        if self.is_shut_down:
            raise OSError(_NO_DEVICE)
        count, registers = len(into) >> self._crc, self.registers
        self._refresh(register, register + count)
        self.guard.heard()
        busy = register == 0x3E and self._asked_ms == self._bench.elapsed_ms  # a subcommand takes most of a ms
        crc = _CRC[_CRC[_CRC[0x10] ^ register] ^ 0x11]
        for k in range(count):
            byte = 0xFF if busy else registers[register + k]
            if self._crc:
                into[2 * k], into[2 * k + 1], crc = byte, _CRC[crc ^ byte], 0
            else:
                into[k] = byte
        into[0] ^= 0x40 if self.corrupt else 0
        if register <= 0x60 and register + count > 0x61:  # read together, checksum and length fetch the next block
            code = registers[0x3E] | registers[0x3F] << 8
            self._answer(code + (32 if code >= START else 1))

    def write(self, register: int, data: "bytes | bytearray") -> bool:
        """False if a data byte is not acknowledged."""
        if self.is_shut_down:
            raise OSError(_NO_DEVICE)
        count, crc = len(data) >> self._crc, _CRC[_CRC[0x10] ^ register]
        for k in range(count):
            if self._crc and data[2 * k + 1] != _CRC[(0 if k else crc) ^ data[2 * k]]:
                return False
            self.registers[register + k] = data[k << self._crc]
        self.guard.heard()
        code = self.registers[0x3E] | self.registers[0x3F] << 8
        if register == 0x3E and self._bench.elapsed_ms < self._busy_until_ms:
            self.watchdog_resets += 1
            self.reset()
        elif register == 0x62:
            self._alarms &= ~self.registers[0x62]
        elif register == 0x3E and count == 2:
            self._command(code)
            self._answer(code)
        elif register == 0x60 and count == 2 and self.registers[0x60] == self._checksum(self.registers[0x61] - 4):
            self._store(code, self.registers[0x61] - 4)
        return True

    def _checksum(self, size: int) -> int:
        total = 0
        for k in range(2 + size):
            total += self.registers[0x3E + k]
        return ~total & 0xFF

    def _command(self, code: int) -> None:
        guard = self.guard
        if code == 0x0010:
            self._shutting_down, guard.enabled, self.bleeding = True, False, 0
        elif code == 0x0012:
            self.reset()
        elif code == 0x0022:
            guard.enabled = not guard.enabled
        elif code == 0x0090:
            self._configuring, self._settings_written, guard.fets = True, 0, 0
        elif code == 0x0092:
            self._configuring = self._was_reset = False
            self._busy_until_ms = self._bench.elapsed_ms + max(_MS_A_SETTING * self._settings_written, _FULL_SCAN_MS)
            guard.host_off = 0x0F if self.memory[0x9308] & 0x20 else guard.host_off
            self._may_sleep = True
            self._apply_settings()
        elif code == 0x0096:
            guard.host_off = 0
        elif code == 0x009A:
            self._may_sleep = False
        guard.drive(False)

    def _answer(self, code: int) -> None:
        size, self._asked_ms = 0, self._bench.elapsed_ms
        self._put(0x3E, code)
        if code == 0x0057:
            self._put(0x40, 0x40 | self.guard.enabled << 4)
            size = 2
        elif code == 0x0075:  # of its 32 bytes, only CC1 is emulated
            self._put_current(0x40 + 22, self._meter.cc1_ma)
            size = 32
        elif START <= code < END - 32:
            self.registers[0x40:0x60] = self.memory.data[code - START : code - START + 32]
            size = 32
        self.registers[0x60], self.registers[0x61] = self._checksum(size), size + 4

    def _store(self, code: int, size: int) -> None:
        if code == 0x0097:
            if self.guard.host_off != self.registers[0x40]:
                self._bench.catch_up()
                self.guard.host_off = self.registers[0x40]
                self.guard.drive(False)
        elif code == 0x0083:
            self.bleeding, self._balance_ms = self.registers[0x40] | self.registers[0x41] << 8, 0
        elif self._configuring and START <= code < END - size:
            self.memory.data[code - START : code - START + size] = self.registers[0x40 : 0x40 + size]
            self._settings_written += 1

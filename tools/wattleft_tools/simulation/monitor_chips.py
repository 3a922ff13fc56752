"""The BQ76952, INA228 and INA226 at their registers. Plain MicroPython; a normal pass allocates nothing."""

import struct

TYPE_CHECKING = False
if TYPE_CHECKING:
    from wattleft_tools.simulation.bench import Bench

_MEMORY, _MEMORY_END = 0x9180, 0x9380
_CHARGE_OFF, _DISCHARGE_OFF = 0x04, 0x01  # in subcommand 0x0097
_NACK = 19
_SHORT_MV = (10, 20, 40, 60, 80, 100, 125, 150, 175, 200, 250, 300, 350, 400, 450, 500)
# Address, value and size at power-on.
_DEFAULTS = (
    (0x9303, 0x05, 1), (0x9308, 0x0D, 1), (0x9339, 20, 1), (0x933A, 1, 1), (0x9261, 0x88, 1),
    (0x9265, 0x98, 1), (0x9269, 0xE4, 1), (0x9278, 86, 1), (0x9279, 74, 2), (0x91A8, 0x40F23055, 4),
)  # fmt: skip
# Protections: the status register, its bit, and where its delay is.
_PROTECTIONS = (
    (0, 0x04, 0x9276), (0, 0x08, 0x9279), (0, 0x10, 0x9281), (0, 0x20, 0x9283), (0, 0x80, 0),
    (1, 0x01, 0), (1, 0x02, 0), (1, 0x10, 0), (1, 0x20, 0),
)  # fmt: skip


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

    def __init__(self, bench: "Bench", shunt_uohm: int, crc: bool, inputs: int) -> None:
        self.corrupt = False
        self.memory, self.registers = bytearray(_MEMORY_END - _MEMORY), bytearray(128)
        self._bench, self._shunt_uohm, self._crc, self._inputs = bench, shunt_uohm, crc, inputs
        self._faults, self._alert_ms = bytearray(3), [0] * len(_PROTECTIONS)
        self.reset()

    def reset(self) -> None:
        self.memory[:] = bytes(len(self.memory))
        for address, value, size in _DEFAULTS:
            self.memory[address - _MEMORY : address - _MEMORY + size] = value.to_bytes(size, "little")
        self._faults[:] = bytes(3)
        self.host_off = self.bleeding = self._silent_ms = self._balance_ms = 0
        self._fets_enabled = self._configuring = False
        self._was_reset = True
        self._take_gain()

    def _take_gain(self) -> None:
        self._gain_q10 = round(struct.unpack_from("<f", self.memory, 0x91A8 - _MEMORY)[0] * self._shunt_uohm / 7.391)

    def _byte(self, address: int) -> int:
        return self.memory[address - _MEMORY]

    def _word(self, address: int) -> int:
        return self._byte(address) | self._byte(address + 1) << 8

    def _allows(self, host_off: int, masks: int) -> bool:
        stopped = self.host_off & host_off or self._configuring or not self._fets_enabled
        for k in range(3):
            stopped = stopped or self._faults[k] & self._byte(masks + k)
        return not stopped

    @property
    def charge_closed(self) -> bool:
        return self._allows(_CHARGE_OFF, 0x9265)

    @property
    def discharge_closed(self) -> bool:
        return self._allows(_DISCHARGE_OFF, 0x9269)

    def bleeds(self, cell: int) -> bool:
        for k in range(16):
            cell -= self._inputs >> k & 1
            if cell < 0:
                return bool(self.bleeding >> k & 1)
        return False

    def _broken(self, protection: int, tripped: bool) -> bool:
        bench = self._bench
        if protection == 0:
            return min(bench.cell_mv) * 10 < (self._byte(0x9275) + 2 * tripped) * 506
        if protection == 1:
            return max(bench.cell_mv) * 10 > (self._byte(0x9278) - 2 * tripped) * 506
        shunt_uv = bench.current_ma * (self._shunt_uohm // 10) // 100
        if protection == 2:  # an over-current ends only when some current flows the other way
            return bench.current_ma > -200 if tripped else shunt_uv > 2000 * self._byte(0x9280)
        if protection == 3:
            return bench.current_ma < 200 if tripped else -shunt_uv > 2000 * self._byte(0x9282)
        if protection == 4:
            return -shunt_uv > 1000 * _SHORT_MV[self._byte(0x9286) & 15]
        level_dc = 10 * ((self._byte((0x92A6, 0x92A9, 0x929A, 0x929D)[protection - 5] + 2 * tripped) ^ 128) - 128)
        return bench.temperature_dc <= level_dc if protection < 7 else bench.temperature_dc >= level_dc

    def tick(self, dt_ms: int) -> None:
        """The chip's own life, which goes on without the host."""
        self._silent_ms += dt_ms
        self._balance_ms += dt_ms
        if self._balance_ms > 1000 * self._byte(0x9339):
            self.bleeding = self._balance_ms = 0
        if self._configuring:
            return
        if 0 < 1000 * self._word(0x92B2) < self._silent_ms:
            self._faults[2] = self._byte(0x9263) & 0x02
        for k in range(len(_PROTECTIONS)):
            status, bit, delay = _PROTECTIONS[k]
            tripped = bool(self._faults[status] & bit)
            changing = self._byte(0x9261 + status) & bit and self._broken(k, tripped) != tripped
            self._alert_ms[k] = self._alert_ms[k] + dt_ms if changing else 0
            steps = 0 if not delay else self._word(delay) if k < 2 else self._byte(delay)
            if changing and self._alert_ms[k] >= (3000 if tripped else 2000 if status else steps * 33 // 10):
                self._faults[status] ^= bit
                self._alert_ms[k] = 0

    def _put(self, register: int, value: int) -> None:
        self.registers[register], self.registers[register + 1] = value & 0xFF, value >> 8 & 0xFF

    def _refresh(self, register: int) -> None:
        bench = self._bench
        if register == 0x14:
            cell = 0
            for k in range(16):
                self._put(0x14 + 2 * k, bench.cell_mv[cell] if self._inputs >> k & 1 else 3)
                cell += self._inputs >> k & 1
        elif not 0x3E <= register < 0x62:
            self.registers[3], self.registers[5], self.registers[7] = self._faults[0], self._faults[1], self._faults[2]
            self._put(0x12, self._configuring | self._was_reset << 3)
            self._put(0x34, sum(bench.cell_mv) // 10)
            unit = 10 ** ((self._byte(0x9303) & 3) - 1)
            self._put(0x3A, max(-32768, min(((bench.sensed_ma() * self._gain_q10 >> 10) + unit // 2) // unit, 32767)))
            self._put(0x70, bench.temperature_dc + 2732 if self._byte(0x92FD) == 0x07 else 0)
            self.registers[0x7F] = self.charge_closed | self.discharge_closed << 2

    def read(self, register: int, into: bytearray) -> None:
        self._refresh(register)
        self._silent_ms = self._faults[2] = 0
        if not self._crc:
            for k in range(len(into)):
                into[k] = self.registers[register + k]
        else:
            crc = _CRC[_CRC[_CRC[0x10] ^ register] ^ 0x11]
            for k in range(len(into) // 2):
                into[2 * k] = self.registers[register + k]
                into[2 * k + 1], crc = _CRC[crc ^ into[2 * k]], 0
        into[0] ^= 0x40 if self.corrupt else 0

    def write(self, register: int, data: "bytes | bytearray") -> None:
        self._silent_ms = 0
        count, crc = len(data) // 2 if self._crc else len(data), _CRC[_CRC[0x10] ^ register]
        for k in range(count):
            if self._crc and data[2 * k + 1] != _CRC[(0 if k else crc) ^ data[2 * k]]:
                raise OSError(_NACK)
            self.registers[register + k] = data[2 * k if self._crc else k]
        code = self.registers[0x3E] | self.registers[0x3F] << 8
        if register == 0x3E and count == 2:
            self._command(code)
        elif register == 0x60 and count == 2 and self.registers[0x60] == self._checksum(self.registers[0x61] - 4):
            self._store(code, self.registers[0x61] - 4)

    def _checksum(self, size: int) -> int:
        total = 0
        for k in range(2 + size):
            total += self.registers[0x3E + k]
        return ~total & 0xFF

    def _command(self, code: int) -> None:
        size = 0
        if code == 0x0022:
            self._fets_enabled = not self._fets_enabled
        elif code == 0x0057:
            self._put(0x40, 0x40 | self._fets_enabled << 4)
            size = 2
        elif code == 0x0090:
            self._configuring = True
        elif code == 0x0092:
            self._configuring = self._was_reset = False
            self.host_off = 0x0F if self._byte(0x9308) & 0x20 else self.host_off
            self._take_gain()
        elif code == 0x0096:
            self.host_off = 0
        elif _MEMORY <= code < _MEMORY_END - 32:
            self.registers[0x40:0x60] = self.memory[code - _MEMORY : code - _MEMORY + 32]
            size = 32
        self.registers[0x60], self.registers[0x61] = self._checksum(size), size + 4

    def _store(self, code: int, size: int) -> None:
        if code == 0x0097:
            self.host_off = self.registers[0x40]
        elif code == 0x0083:
            self.bleeding, self._balance_ms = self.registers[0x40] | self.registers[0x41] << 8, 0
        elif self._configuring and _MEMORY <= code < _MEMORY_END - size:
            self.memory[code - _MEMORY : code - _MEMORY + size] = self.registers[0x40 : 0x40 + size]


class InaChip:
    """An INA228 or an INA226, by its `number`. The switches are two of the board's pins."""

    def __init__(self, bench: "Bench", number: int, shunt_uohm: int, pins: tuple) -> None:
        self._bench, self._number, self._shunt_uohm, self._pins = bench, number, shunt_uohm, pins
        self.reset()

    def reset(self) -> None:
        self.registers = {0: 0, 1: 0xFB68, 0x3E: 0x5449, 0x3F: 0x2281, 4: 0, 5: 0}
        if self._number == 226:
            self.registers = {0: 0x4127, 0xFE: 0x5449, 0xFF: 0x2260, 1: 0, 2: 0}

    @property
    def charge_closed(self) -> bool:
        return bool(self._pins[0]())

    @property
    def discharge_closed(self) -> bool:
        return bool(self._pins[1]())

    def bleeds(self, cell: int) -> bool:
        return False

    def tick(self, dt_ms: int) -> None:
        pack_mv, shunt_nv = sum(self._bench.cell_mv), self._bench.sensed_ma() * self._shunt_uohm
        if self._number == 226:
            self.registers[1], self.registers[2] = max(-32768, min(shunt_nv // 2500, 32767)), pack_mv * 4 // 5
        else:
            self.registers[4] = max(-1 << 19, min(2 * shunt_nv // 625, (1 << 19) - 1)) << 4
            self.registers[5] = pack_mv * 128 // 25 << 4

    def read(self, register: int, into: bytearray) -> None:
        for k in range(len(into)):
            into[k] = self.registers[register] >> 8 * (len(into) - 1 - k) & 0xFF

    def write(self, register: int, data: "bytes | bytearray") -> None:
        self.registers[register] = data[0] << 8 | data[1]

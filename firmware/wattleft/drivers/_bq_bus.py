"""The BQ769x2's I2C protocol: direct commands, subcommands and data memory, with or without CRC."""

from wattleft import _clock
from wattleft._shim import TYPE_CHECKING, Bytes, const, fast, seldom

if TYPE_CHECKING:
    from typing import Any

_SUBCOMMAND = const(0x3E)
_DATA = const(0x40)
_CHECKSUM = const(0x60)
_LENGTH = const(0x61)
_SETTLE_MS = const(2)
_POLLS = const(10)


def _crc8(byte: int) -> int:
    for _ in range(8):
        byte = (byte << 1 ^ 7 if byte & 0x80 else byte << 1) & 0xFF
    return byte


_CRC8 = bytes([_crc8(byte) for byte in range(256)])  # indexed by the CRC so far, xor the next byte


@fast
def _strip(raw: Bytes, into: Bytes, count: int, crcs: Bytes, crc: int) -> bool:
    """Copy each byte from before its CRC; return whether all agree. The first CRC goes on from `crc`."""
    for k in range(count):
        byte = raw[2 * k]
        if crcs[crc ^ byte] != raw[2 * k + 1]:
            return False
        into[k] = byte
        crc = 0
    return True


class BqBus:
    @seldom
    def __init__(self, i2c: "Any", address: int, crc: bool) -> None:
        self._i2c, self._address, self.crc = i2c, address, crc
        # A transfer's length is its buffer's, and a slice would allocate.
        self._buffers = {size: bytearray(size) for size in (1, 2, 3, 4, 6, 8, 12, 32, 40, 64, 80)}

    def _opening(self, register: int) -> int:
        return _CRC8[_CRC8[self._address << 1] ^ register]

    def read(self, register: int, count: int) -> bytearray:
        """The result is good until the next transfer."""
        data = self._buffers[count]
        if not self.crc:
            self._i2c.readfrom_mem_into(self._address, register, data)
            return data
        raw = self._buffers[2 * count]
        self._i2c.readfrom_mem_into(self._address, register, raw)
        if not _strip(raw, data, count, _CRC8, _CRC8[self._opening(register) ^ (self._address << 1 | 1)]):
            raise OSError("wrong CRC")
        return data

    def word(self, register: int) -> int:
        data = self.read(register, 2)
        return data[0] | data[1] << 8

    def _write(self, register: int, data: bytearray) -> None:
        if self.crc:
            raw = self._buffers[2 * len(data)]
            for k in range(len(data)):
                raw[2 * k], raw[2 * k + 1] = data[k], _CRC8[(0 if k else self._opening(register)) ^ data[k]]
            data = raw
        self._i2c.writeto_mem(self._address, register, data)

    def write_word(self, register: int, value: int) -> None:
        data = self._buffers[2]
        data[0], data[1] = value & 0xFF, value >> 8
        self._write(register, data)

    def send(self, code: int, value: int = 0, size: int = 0) -> None:
        """A subcommand with `size` bytes of data, or a write to data memory at `code`.

        It may be lost with no error: an STM32 does not report a data byte that is not acknowledged.
        """
        data = self._buffers[2 + size]
        data[0], data[1] = code & 0xFF, code >> 8
        for k in range(size):
            data[2 + k] = value >> 8 * k & 0xFF
        checksum = ~sum(data) & 0xFF
        self._write(_SUBCOMMAND, data)
        if size:
            self.write_word(_CHECKSUM, checksum | size + 4 << 8)
        _clock.sleep_ms(_SETTLE_MS)

    def fetch(self, code: int, size: int) -> bytearray:
        """A subcommand's reply, or data memory, of at least `size` bytes. It is good until the next transfer."""
        self.send(code)
        for _ in range(_POLLS):
            if self.word(_SUBCOMMAND) == code:
                # Length, data, checksum: to read the first and the last together would move the chip on a block.
                length = self.read(_LENGTH, 1)[0] - 4
                reply, total = self.read(_DATA, 32), (code & 0xFF) + (code >> 8)
                if not size <= length <= 32:
                    raise OSError("wrong length")
                for k in range(length, 32):
                    reply[k] = 0
                if ~(total + sum(reply)) & 0xFF != self.read(_CHECKSUM, 1)[0]:
                    raise OSError("wrong checksum")
                return reply
            _clock.sleep_ms(1)
        raise OSError("no reply to subcommand 0x%04X" % code)

    def ask(self, code: int, size: int) -> int:
        return int.from_bytes(self.fetch(code, size)[:size], "little")

"""DroneCAN's encoding and transport: fields packed bit by bit, and sent as the frames of one transfer."""

from wattleft import _clock
from wattleft._shim import TYPE_CHECKING, const

if TYPE_CHECKING:
    from typing import Any

_CRC_BYTES = const(2)  # they go before the payload of a transfer of several frames
_MOST_BYTES = const(408)  # the cells of the largest pack, with their message's other fields
_FRAME_BYTES = const(7)  # the eighth is the tail byte
_FIRST = const(0x80)
_LAST = const(0x40)
_TOGGLE = const(0x20)
_PATIENCE_MS = const(4)  # some 25 frames of other nodes, at 1 Mbit/s
_NAN = const(0x7FFF)
_MOST_MILLI = const(65_504_000)


def float16(milli: "int | None") -> int:
    """The bits of the IEEE half-precision number nearest to `milli` / 1000, which saturates. None is NaN."""
    if not milli:
        return _NAN if milli is None else 0
    rest, unit, exponent = min(abs(milli), _MOST_MILLI), 1000, 25  # it is rest / unit x 2 ^ (exponent - 25)
    while rest < 1024 * 1000:
        rest, exponent = rest << 1, exponent - 1
    while rest >= 2048 * unit:
        unit, exponent = unit << 1, exponent + 1
    return (milli < 0) << 15 | (exponent << 10) + (rest + (unit >> 1)) // unit - 1024


class Wire:
    """Put a message's fields in their order, and then `send` it."""

    def __init__(self, can: "Any") -> None:
        self._can, self._data = can, bytearray(_MOST_BYTES)
        self._by_length = [bytearray(length + 1) for length in range(_FRAME_BYTES + 1)]  # a slice would allocate
        self._bits = 8 * _CRC_BYTES

    def put(self, value: int, bits: int) -> None:
        """Its lowest byte goes first, and each byte's highest bit."""
        data, at = self._data, self._bits
        self._bits += bits
        while bits:
            count, used = min(bits, 8), at & 7
            pair = (value & (1 << count) - 1) << 16 - used - count
            data[at >> 3] = (data[at >> 3] if used else 0) | pair >> 8
            data[(at >> 3) + 1] = pair & 0xFF
            value, bits, at = value >> 8, bits - count, at + count

    def put_milli(self, milli: "int | None") -> None:
        self.put(float16(milli), 16)

    def put_text(self, text: bytes) -> None:
        """With no length before it, as a message's last array has none."""
        for at in range(len(text)):
            self.put(text[at], 8)

    def send(self, can_id: int, crc: int, transfer_id: int) -> bool:
        """`crc` is that of the data type's signature. False if the bus does not take it all; the rest is dropped."""
        data, start, end = self._data, _CRC_BYTES, self._bits + 7 >> 3
        self._bits = 8 * _CRC_BYTES
        if end - start > _FRAME_BYTES:
            for at in range(start, end):  # CRC-16-CCITT, a byte at a time
                high = crc >> 8 ^ data[at]
                high ^= high >> 4
                crc = (crc << 8 ^ high << 12 ^ high << 5 ^ high) & 0xFFFF
            data[0], data[1], start = crc & 0xFF, crc >> 8, 0
        tail = _FIRST | transfer_id & 31
        while start < end:
            length = min(end - start, _FRAME_BYTES)
            frame = self._by_length[length]
            for at in range(length):
                frame[at] = data[start + at]
            start += length
            frame[length] = tail | (_LAST if start == end else 0)
            if not self._offer(can_id, frame):
                return False
            tail = tail & ~_FIRST ^ _TOGGLE
        return True

    def _offer(self, can_id: int, frame: bytearray) -> bool:
        """A controller queues three frames at most, and the motors' commands go first."""
        for _ in range(_PATIENCE_MS):
            if self._can.send(can_id, frame):
                return True
            _clock.sleep_ms(1)
        return False

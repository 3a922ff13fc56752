"""A record of saved state while it is written or read. Its last bytes hold what is being done, and how far that is.

Each part has one method, `keep`, that lists its fields for both directions: `self.x = kept(record, self.x)`.
"""

from wattleft._shim import Bytes, const

BLANK = const(0)  # every field is read as 0
WRITING = const(1)
_READING = const(2)


def record_of(size_bytes: int, way: int, first: int = 0) -> Bytes:
    """All zeros. Its first field is at `first`."""
    record = bytearray(size_bytes + 3)
    record[-3], record[-2] = way, first
    return record


def reading(data: bytes) -> Bytes:
    return bytearray(data) + record_of(0, _READING)


def kept(record: Bytes, value: int, size_bytes: int = 4, dropped_bits: int = 0) -> int:
    """Write the next field and return `value`, or return the next field."""
    at = record[-1] << 8 | record[-2]
    record[-2], record[-1] = at + size_bytes & 255, at + size_bytes >> 8
    if record[-3] == WRITING:
        stored = (1 << dropped_bits >> 1) + value >> dropped_bits
        for byte in range(size_bytes):
            record[at + byte] = stored >> 8 * byte & 255
        return value
    if record[-3] == BLANK:
        return 0
    value = (record[at + size_bytes - 1] ^ 128) - 128
    for byte in range(2, size_bytes + 1):
        value = value << 8 | record[at + size_bytes - byte]
    return value << dropped_bits

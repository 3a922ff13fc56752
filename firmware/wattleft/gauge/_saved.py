"""The gauge's saved state as bytes. docs/formats.md gives the layout."""

import struct
from array import array
from binascii import crc32

from wattleft._shim import const
from wattleft.gauge._correction import show
from wattleft.gauge._filter import predict
from wattleft.gauge._pack import close_cell, open_cell

# Constants of other modules. `make format` writes this block.
_SERIES = const(103)
_TRIM = const(242)
_CYCLES_CENTI = const(247)
_FLOWED = const(248)
_FILTER_WORDS = const(20)
_ONE = const(1 << 28)
_DISPLAY = const(299)
_SENSOR_OFFSET = const(85)
_FULL_SOC = const(124)
_FULL_KNOWN = const(132)
_MOVED = const(26)
_BIAS = const(1 << 29)

_MAGIC = b"WLGS"
_VERSION = const(1)
_HEAD = "<4sHHII"  # magic, version, series, parallel, the cell's checksum
_HEAD_BYTES = const(16)
_PLAIN = (_FULL_SOC, _TRIM, _CYCLES_CENTI, _FLOWED, _DISPLAY)
_METER_WORDS = const(6)  # from _SENSOR_OFFSET


def to_bytes(s: array, identity: tuple) -> bytes:
    words = array("i", [s[at] for at in _PLAIN] + [s[_SENSOR_OFFSET + k] - _BIAS for k in range(_METER_WORDS)])
    for cell in range(s[_SERIES]):
        open_cell(s, cell)  # and never close it: saving must not change what the gauge goes on to say
        predict(s, s[_MOVED] - _BIAS, 0, 0, _ONE)
        for k in range(_FILTER_WORDS):
            words.append(s[k] - _BIAS)
    data = struct.pack(_HEAD, _MAGIC, _VERSION, *identity) + bytes(words)
    return data + struct.pack("<I", crc32(data))


def from_bytes(s: array, identity: tuple, data: bytes) -> None:
    """Raises ValueError, and then changes nothing."""
    if len(data) < _HEAD_BYTES + 4 or data[:4] != _MAGIC or struct.unpack("<I", data[-4:])[0] != crc32(data[:-4]):
        raise ValueError("The saved state is damaged.")
    head = struct.unpack_from(_HEAD, data)
    if head[1] != _VERSION:
        raise ValueError("The saved state has version %d, and this firmware reads version %d." % (head[1], _VERSION))
    if head[2:] != identity:
        raise ValueError("The saved state is from another cell profile or pack.")
    if len(data) != _HEAD_BYTES + 4 * (len(_PLAIN) + _METER_WORDS + s[_SERIES] * _FILTER_WORDS) + 4:
        raise ValueError("The saved state is damaged.")
    words = iter(array("i", bytes(data[_HEAD_BYTES:-4])))
    for at in _PLAIN:
        s[at] = next(words)
    for k in range(_METER_WORDS):
        s[_SENSOR_OFFSET + k] = next(words) + _BIAS
    for cell in range(s[_SERIES]):
        open_cell(s, cell)
        for k in range(_FILTER_WORDS):
            s[k] = next(words) + _BIAS
        show(s)
        close_cell(s, cell)
    s[_FULL_KNOWN] = 1

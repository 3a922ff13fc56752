"""The gauge's saved state as bytes. docs/formats.md gives the layout."""

import struct
from binascii import crc32

from wattleft._shim import Bytes, const
from wattleft.gauge._chain import Chain
from wattleft.gauge._filter import CONTACT
from wattleft.gauge._record import BLANK, READING, WRITING, kept, record_of

_MAGIC = b"WLGS"
_VERSION = const(3)
_HEAD = "<4sHHII"  # magic, version, series, parallel, the cell's checksum
_HEAD_BYTES = const(16)
_PACK_BYTES = const(340)
_CELL_BYTES = const(66)
_KIND_BYTES = const(4)  # from version 3 on
_SAME_MV = const(150)  # of the nominal voltage
_FIRST_PACK_WORDS = const(11)  # of version 1
_FIRST_PAIRS = const(15)
_DAMAGED = "The saved state is damaged."


def _keep_all(chain: Chain, record: Bytes) -> None:
    chain.keep_first(record)
    chain.keep_rest(record)
    for cell in chain.pack.cells:
        cell.keep(record)


def _size_bytes(chain: Chain) -> int:
    """Without the kind of cell and the CRC."""
    return _HEAD_BYTES + _PACK_BYTES + chain.pack.series * _CELL_BYTES


def to_bytes(chain: Chain, identity: tuple) -> bytes:
    end = _size_bytes(chain) + _KIND_BYTES
    record = record_of(end + 4, WRITING, _HEAD_BYTES)
    struct.pack_into(_HEAD, record, 0, _MAGIC, _VERSION, *identity)
    _keep_all(chain, record)
    kept(record, chain.ratings.capacity_mah << 8 | chain.ratings.nominal_mv >> 5)
    struct.pack_into("<I", record, end, crc32(memoryview(record)[:end]))
    return bytes(memoryview(record)[:-3])


def _is_same_kind(chain: Chain, data: bytes) -> bool:
    """Whether another profile may be of the same cells: within a third of their capacity, and of their chemistry."""
    kind, ratings = struct.unpack("<I", data[-8:-4])[0], chain.ratings
    capacity_mah, off_mv = kind >> 8, ((kind & 255) << 5) + 16 - ratings.nominal_mv
    return abs(off_mv) < _SAME_MV and 3 * abs(capacity_mah - ratings.capacity_mah) < max(
        capacity_mah, ratings.capacity_mah
    )


def from_bytes(chain: Chain, identity: tuple, data: bytes) -> None:
    """Raises ValueError, and then changes nothing."""
    if len(data) < _HEAD_BYTES + 4 or data[:4] != _MAGIC or struct.unpack("<I", data[-4:])[0] != crc32(data[:-4]):
        raise ValueError(_DAMAGED)
    head = struct.unpack_from(_HEAD, data)
    if not 1 <= head[1] <= _VERSION:
        raise ValueError("The saved state has version %d, and this firmware reads up to %d." % (head[1], _VERSION))
    if head[2:] != identity and not (head[2:4] == identity[:2] and head[1] > 2 and _is_same_kind(chain, data)):
        raise ValueError("The saved state is from another cell profile or pack.")
    series, record = chain.pack.series, record_of(len(data), READING, _HEAD_BYTES)
    record[:-3] = data
    if head[1] == 1 and len(data) == _HEAD_BYTES + 4 * (_FIRST_PACK_WORDS + series * (CONTACT + _FIRST_PAIRS)) + 4:
        _from_version_1(chain, record)
    elif head[1] > 1 and len(data) == _size_bytes(chain) + (_KIND_BYTES if head[1] > 2 else 0) + 4:
        _keep_all(chain, record)
    else:
        raise ValueError(_DAMAGED)
    if head[2:] != identity:
        chain.unlearn(record_of(0, BLANK))
    chain.pack.show()


def _from_version_1(chain: Chain, record: Bytes) -> None:
    """It has no contact, and of the pack only the first words. The rest stays as at a first boot."""
    chain.keep_first(record)
    for cell in chain.pack.cells:
        for state in range(CONTACT):
            cell.filter.set_state(state, kept(record, 0))
        for at in range(_FIRST_PAIRS):
            cell.filter.set_covariance(at, kept(record, 0))

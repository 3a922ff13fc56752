"""The gauge's saved state as bytes, little-endian. Version 4 is:

    16 bytes    `_HEAD`, which starts with the letters WLGS
    334         the pack's state, in the order of `Chain.keep`
    64 a cell   its states and their covariance, in the order of `Filter.keep`
    4           the kind of cell, which shows whether another profile is of the same cells: mAh * 256 + nominal mV // 32
    4           the CRC-32 of all the bytes before

The earlier versions are read too:

    3   It has 340 bytes for the pack, in another order, and 66 a cell, whose last two are not read. The capacity's
        counts are twice as fine.
    2   The same, without the kind of cell.
    1   It has only the pack's first 44 bytes, as eleven i32: the SOC of a full charge, the trim, the cycles and their
        remainder, the display value, the offset, the four branch currents and the hysteresis. A cell has 80 bytes:
        five states and their covariance as i32, without the contact resistance.
"""

import struct
from binascii import crc32

from wattleft._shim import const
from wattleft.gauge._chain import Chain
from wattleft.gauge._record import BLANK, WRITING, kept, reading, record_of
from wattleft.gauge._units import CHARGE_MS, MV, UNITY, WHOLE

_MAGIC = b"WLGS"
_VERSION = const(4)
_HEAD = "<4sHHII"  # magic, version, series, parallel, the cell's checksum
_HEAD_BYTES = const(16)
_PACK_BYTES = const(334)
_CELL_BYTES = const(64)
_SIZES = ((64, 80), (360, 66), (364, 66), (_PACK_BYTES + 24, _CELL_BYTES))  # by version: bytes, and more for each cell
_SAME_MV = const(150)  # of the nominal voltage


def to_bytes(chain: Chain, identity: tuple) -> bytes:
    end = _HEAD_BYTES + _PACK_BYTES + chain.model.series * _CELL_BYTES + 4
    record = record_of(end + 4, WRITING, _HEAD_BYTES)
    struct.pack_into(_HEAD, record, 0, _MAGIC, _VERSION, *identity)
    chain.keep(record)
    for cell in chain.pack.cells:
        cell.filter.keep(record, cell.moved)
    kept(record, chain.model.capacity_mah << 8 | chain.model.nominal // MV >> 5)
    struct.pack_into("<I", record, end, crc32(memoryview(record)[:end]))
    return bytes(memoryview(record)[:-3])


def _is_same_kind(chain: Chain, data: bytes) -> bool:
    """Whether another profile may be of the same cells: within a third of their capacity, and of their chemistry."""
    kind, now_mah = struct.unpack("<I", data[-8:-4])[0], chain.model.capacity_mah
    then_mah, off_mv = kind >> 8, ((kind & 255) << 5) + 16 - chain.model.nominal // MV
    return abs(off_mv) < _SAME_MV and 3 * abs(then_mah - now_mah) < max(then_mah, now_mah)


def _totals(old: bytes, at: int, blocks: int, v_min_mv: int) -> bytes:
    """Version 3 held a load as means over so many blocks."""
    mean, churn, lift = struct.unpack_from("<3h", old, at)
    net = min(blocks << 12, WHOLE * UNITY // churn, mean << 12) if mean else 0
    gross, active_ms, peak_mv = net * churn // UNITY, net * CHARGE_MS // (mean or 1), v_min_mv * (256 + lift) // 256
    totals = struct.pack("<ii", net, gross)[:7] + struct.pack("<ih", active_ms, peak_mv)
    for branch in range(at + 6, at + 22, 4):
        typical, peak = struct.unpack_from("<hh", old, branch)
        totals += struct.pack("<ih", typical // 8 * gross, peak)
    return totals


def _pack_of_version_3(old: bytes, v_min_mv: int) -> bytes:
    """Its 340 bytes, laid out as now. Between discharges, the load that is expected is the last one."""
    earlier = _totals(old, 168, old[190], v_min_mv) if old[252] else _totals(old, 193, 16, v_min_mv)
    past = earlier + _totals(old, 193, old[252], v_min_mv)
    past += old[215:228]  # the open block, whose sums were twice as fine
    for at in range(228, 252, 6):
        past += struct.pack("<i", struct.unpack_from("<i", old, at)[0] // 2) + old[at + 4 : at + 6]
    usual, periods = old[122:126] + old[130:134], b"\4" if any(old[162:164]) else b"\0"
    first = old[8:16] + old[20:24] + old[44:49] + old[24:44] + old[49:63] + bytes(2) + old[63:80]
    first += old[:4] + old[80:84] + old[16:20]
    draw = old[85:98] + old[104:114] + old[118:122] + usual + usual + bytes(8) + periods + bytes(3)
    return first + draw + past + old[253:257] + old[258:270] + old[4:8] + old[270:307] + old[310:336] + bytes(3)


def from_bytes(chain: Chain, identity: tuple, data: bytes) -> None:
    """Raises ValueError, and then changes nothing."""
    if len(data) < _HEAD_BYTES + 4 or data[:4] != _MAGIC or struct.unpack("<I", data[-4:])[0] != crc32(data[:-4]):
        raise ValueError("The saved state is damaged.")
    head = struct.unpack_from(_HEAD, data)
    if not 1 <= head[1] <= _VERSION:
        raise ValueError("The saved state has version %d, and this firmware reads up to %d." % (head[1], _VERSION))
    if head[2:] != identity and not (head[2:4] == identity[:2] and head[1] > 2 and _is_same_kind(chain, data)):
        raise ValueError("The saved state is from another cell profile or pack.")
    fixed_bytes, cell_bytes = _SIZES[head[1] - 1]
    if len(data) != fixed_bytes + head[2] * cell_bytes:
        raise ValueError("The saved state is damaged.")
    at = len(data) - head[2] * cell_bytes - (8 if head[1] > 2 else 4)
    pack = bytes(data[_HEAD_BYTES:at])
    if head[1] < 4:  # version 1 has only the first 44 bytes
        pack = _pack_of_version_3(pack + bytes(340 - len(pack)), chain.model.v_min // MV)
    chain.keep(reading(pack))
    for cell in chain.pack.cells:
        record, at = reading(data[at : at + cell_bytes]), at + cell_bytes
        if head[1] == 1:
            cell.filter.read_version_1(record)
        else:
            cell.filter.keep(record, 0)
        if head[1] < 4:
            cell.filter.halve_fade()
    if head[2:] != identity:
        chain.unlearn(record_of(0, BLANK))

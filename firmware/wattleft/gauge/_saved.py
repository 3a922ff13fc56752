"""The gauge's saved state as bytes. docs/formats.md gives the layout."""

import struct
from array import array
from binascii import crc32

from wattleft._shim import const
from wattleft.gauge._chain import Chain
from wattleft.gauge._filter import NARROWEST, PAIRS, SOC, STATES
from wattleft.gauge._model import BRANCHES, LAG_2_S

_MAGIC = b"WLGS"
_VERSION = const(1)
_HEAD = "<4sHHII"  # magic, version, series, parallel, the cell's checksum
_HEAD_BYTES = const(16)
_PACK_WORDS = const(11)


def to_bytes(chain: Chain, identity: tuple) -> bytes:
    odometer, polarisation = chain.odometer, chain.polarisation
    words = array("i", [chain.full.soc, chain.maximum_energy.trim, odometer.cycles_centi, odometer.flowed])
    words.append(chain.display.shown)
    words.append(chain.meter.offset)
    for branch in range(LAG_2_S, BRANCHES):
        words.append(polarisation.lag(branch).rate)
    words.append(polarisation.side)
    for cell in chain.pack.cells:
        words.append(cell.filter.soc_after(cell.moved))
        for state in range(SOC + 1, STATES):
            words.append(cell.filter.states[state])
        words.append(max(cell.filter.variance(SOC), NARROWEST))
        for at in range(1, PAIRS):
            words.append(cell.filter.covariance[at])
    data = struct.pack(_HEAD, _MAGIC, _VERSION, *identity) + bytes(words)
    return data + struct.pack("<I", crc32(data))


def from_bytes(chain: Chain, identity: tuple, data: bytes) -> None:
    """Raises ValueError, and then changes nothing."""
    if len(data) < _HEAD_BYTES + 4 or data[:4] != _MAGIC or struct.unpack("<I", data[-4:])[0] != crc32(data[:-4]):
        raise ValueError("The saved state is damaged.")
    head = struct.unpack_from(_HEAD, data)
    if head[1] != _VERSION:
        raise ValueError("The saved state has version %d, and this firmware reads version %d." % (head[1], _VERSION))
    if head[2:] != identity:
        raise ValueError("The saved state is from another cell profile or pack.")
    if len(data) != _HEAD_BYTES + 4 * (_PACK_WORDS + chain.pack.series * (STATES + PAIRS)) + 4:
        raise ValueError("The saved state is damaged.")
    words = iter(array("i", bytes(data[_HEAD_BYTES:-4])))
    chain.full.restore(next(words))
    chain.maximum_energy.restore(next(words))
    chain.odometer.restore(next(words), next(words))
    chain.display.restore(next(words))
    chain.meter.restore(next(words))
    for branch in range(LAG_2_S, BRANCHES):
        chain.polarisation.lag(branch).set_rate(next(words))
    chain.polarisation.set_side(next(words))
    for cell in chain.pack.cells:
        for state in range(STATES):
            cell.filter.set_state(state, next(words))
        for at in range(PAIRS):
            cell.filter.set_covariance(at, next(words))
        cell.show()

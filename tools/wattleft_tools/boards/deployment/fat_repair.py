"""Mend an STM32's FAT12 drive after a power cut, and keep every file whose entry and clusters still agree.

MicroPython formats a drive only if it does not mount (ports/stm32/main.c). One whose sector was half erased or half
written can mount, and then has entries that cannot be removed and clusters that no file owns.
"""

import struct
from collections.abc import Sequence

from wattleft.drivers.stm32_flash import BAD_CLUSTER, BLOCK_BYTES
from wattleft_tools.boards.deployment.state_sectors import Drive, open_drive
from wattleft_tools.toolchain.runtimes.port import Port

_ENTRY = struct.Struct("<11sB14xHI")  # short name, attributes, first cluster, size in bytes
_END, _DELETED = 0, 0xE5  # as an entry's first byte
_LABEL, _FOLDER, _ARCHIVE, _LONG_NAME, _UNUSED_ATTRIBUTES = 0x08, 0x10, 0x20, 0x0F, 0xC0
_NOT_IN_ANY_NAME = frozenset(b'"*/:<>?\\|\x7f') | set(range(32)) - {5}  # 5 stands for a first byte of 0xE5
_NOT_IN_A_SHORT_NAME = _NOT_IN_ANY_NAME | set(b"+,.;=[]abcdefghijklmnopqrstuvwxyz")
_SELF, _PARENT, _LIBRARY = (name.ljust(11) for name in (b".", b"..", b"WATTLEFT"))
_FIRST_CLUSTER, _MOST_CLUSTERS, _ENTRY_BITS, _ENTRY_MASK = 2, 4084, 12, 0xFFF
_MOST_RUN_BYTES = 4096  # the board holds a run in its heap


def repair(board: Port) -> bool:
    """Returns whether it changed the drive. Our library goes too, since a deployment is about to write it anew."""
    drive = open_drive(board)
    if not drive:
        return False
    try:
        volume = _Volume(drive)
    except ValueError:
        return False
    volume.check_folder(volume.root)
    volume.free_unowned()
    return volume.write()


def _is_library(name: bytes, attributes: int) -> bool:
    """Also with bits raised in its name, as half an erase leaves it. It would take the room of the new one."""
    is_folder = attributes & (_FOLDER | _LABEL) == _FOLDER
    return is_folder and name[8:] == b"   " and all(a & b == b for a, b in zip(name, _LIBRARY, strict=True))


def _can_be_opened(long_name: bytes) -> bool:
    """An entry of a long name has 13 letters, in three stretches."""
    letters = (long_name[1:11] + long_name[14:26] + long_name[28:]).decode("utf-16-le", "replace")
    return not _NOT_IN_ANY_NAME.intersection(map(ord, letters.partition("\0")[0]))


class _Volume:
    def __init__(self, drive: Drive) -> None:
        self._drive, self._owned, self._changed = drive, set[int](), dict[int, bytes]()
        boot = drive.read(0)
        block_bytes, self._cluster_blocks, reserved, tables, root_entries, blocks = struct.unpack_from(
            "<HBHBHH", boot, 11
        )
        table_blocks = int.from_bytes(boot[22:24], "little")
        if boot[-2:] != b"\x55\xaa" or block_bytes != BLOCK_BYTES or not (self._cluster_blocks and table_blocks):
            raise ValueError("not FAT")
        self._tables = range(reserved, reserved + tables * table_blocks, table_blocks)
        self.root = range(self._tables.stop, self._tables.stop + root_entries * _ENTRY.size // BLOCK_BYTES)
        self._clusters = range(_FIRST_CLUSTER, _FIRST_CLUSTER + (blocks - self.root.stop) // self._cluster_blocks)
        if not 0 < len(self._clusters) <= _MOST_CLUSTERS:
            raise ValueError("not FAT12")
        self._table = b"".join(drive.read(reserved + at) for at in range(table_blocks))
        self._links = int.from_bytes(self._table, "little")

    def _next(self, cluster: int) -> int:
        return self._links >> cluster * _ENTRY_BITS & _ENTRY_MASK

    def _chain(self, cluster: int) -> list[int]:
        """Empty if it leaves the drive, loops, or runs into another file."""
        chain: list[int] = []
        while cluster in self._clusters and cluster not in self._owned and cluster not in chain:
            chain.append(cluster)
            cluster = self._next(cluster)
        return chain if cluster > BAD_CLUSTER else []

    def _blocks(self, chain: list[int]) -> list[int]:
        starts = (self.root.stop + (cluster - _FIRST_CLUSTER) * self._cluster_blocks for cluster in chain)
        return [start + at for start in starts for at in range(self._cluster_blocks)]

    def check_folder(self, blocks: Sequence[int]) -> None:
        has_ended = False
        for block in blocks:
            old = self._drive.read(block)
            new = bytearray(old)
            for at in range(0, BLOCK_BYTES, _ENTRY.size):
                has_ended = has_ended or old[at] == _END
                if has_ended:  # what lies beyond the end would show once the folder grows
                    new[at] = _END
                elif old[at] != _DELETED and not self._claim(old[at : at + _ENTRY.size], block in self.root):
                    new[at] = _DELETED
            if new != old:
                self._changed[block] = bytes(new)

    def _claim(self, entry: bytes, is_in_root: bool) -> bool:
        """Whether the entry stays. If so, it owns its clusters from now on."""
        name, attributes, cluster, size_bytes = _ENTRY.unpack(entry)
        if attributes == _LONG_NAME:
            return _can_be_opened(entry)
        if attributes & ~_ARCHIVE == _LABEL or name in (_SELF, _PARENT):
            return True
        if attributes & (_UNUSED_ATTRIBUTES | _LABEL) or _NOT_IN_A_SHORT_NAME.intersection(name):
            return False
        if is_in_root and _is_library(name, attributes):
            return False
        chain = self._chain(cluster)
        blocks = self._blocks(chain)
        if attributes & _FOLDER:
            is_sound = bool(chain) and self._drive.read(blocks[0]).startswith(_SELF)
        else:
            needed = -(-size_bytes // (self._cluster_blocks * BLOCK_BYTES))
            is_sound = len(chain) == needed and bool(chain) == bool(cluster)
        if is_sound:
            self._owned.update(chain)
            if attributes & _FOLDER:
                self.check_folder(blocks)
        return is_sound

    def free_unowned(self) -> None:
        """The clusters that are marked bad stay so: they are the saved state's sectors."""
        for cluster in self._clusters:
            if cluster not in self._owned and self._next(cluster) != BAD_CLUSTER:
                self._links &= ~(_ENTRY_MASK << cluster * _ENTRY_BITS)
        table = self._links.to_bytes(len(self._table), "little")
        if table != self._table:
            for start in self._tables:
                for at in range(0, len(table), BLOCK_BYTES):
                    self._changed[start + at // BLOCK_BYTES] = table[at : at + BLOCK_BYTES]

    def write(self) -> bool:
        """Neighbouring blocks go together, since each write erases a whole sector."""
        runs: dict[int, bytes] = {}
        start = 0
        for block in sorted(self._changed):
            if block - 1 not in self._changed or len(runs[start]) >= _MOST_RUN_BYTES:
                start = block
            runs[start] = runs.get(start, b"") + self._changed[block]
        for start, data in runs.items():
            self._drive.write(start, data)
        return bool(runs)

"""The sectors of an STM32's flash that `wattleft deploy` has set aside for saved state.

To change one byte, MicroPython erases a whole sector and writes it anew (ports/stm32/flashbdev.c), so a power cut
takes every file in it. A sector that is set aside holds no file: the FAT lists all its clusters as bad.

sectors = open_sectors()
if sectors:
    sectors.write(0, data)
"""

import struct

from wattleft._shim import TYPE_CHECKING, const

if TYPE_CHECKING:
    from typing import Any

BLOCK_BYTES = const(512)
SECTOR_BLOCKS = const(32)  # 16 KB, the smallest sector and so the quickest to erase
SECTORS = (2, 3)  # counted from the volume's start; the FAT and the root folder reach into sector 1
BAD_CLUSTER = const(0xFF7)
_MOST_FAT12_CLUSTERS = const(4084)
_SYNC = const(3)  # an ioctl of MicroPython's block devices


class FatTable:
    """The first block of a FAT12 volume's allocation table, which covers SECTORS. ValueError on any other volume."""

    def __init__(self, device: "Any") -> None:
        self.entries = block = bytearray(BLOCK_BYTES)
        device.readblocks(0, block)
        size, self._cluster_blocks, first, copies, root_files, blocks, _, length = struct.unpack_from(
            "<HBHBHHBH", block, 11
        )
        self.copies = range(first, first + copies * length, length or 1)  # the block at which each begins
        self._data_block = first + copies * length + root_files * 32 // BLOCK_BYTES
        if not (
            block[510:] == b"\x55\xaa"
            and size == BLOCK_BYTES
            and self._data_block <= SECTORS[0] * SECTOR_BLOCKS
            and blocks >= (SECTORS[-1] + 1) * SECTOR_BLOCKS
            and blocks - self._data_block <= _MOST_FAT12_CLUSTERS * self._cluster_blocks
        ):
            raise ValueError("not FAT12")
        device.readblocks(first, block)

    def clusters(self, sector: int) -> range:
        """All that lie in `sector`, even in part. They are numbered from 2."""
        start = sector * SECTOR_BLOCKS - self._data_block
        return range(2 + start // self._cluster_blocks, 3 + (start + SECTOR_BLOCKS - 1) // self._cluster_blocks)

    def entry(self, cluster: int) -> int:
        """Two entries of 12 bits share three bytes."""
        return struct.unpack_from("<H", self.entries, cluster * 3 // 2)[0] >> 4 * (cluster & 1) & 0xFFF

    def set_aside(self) -> "list[int]":
        return [sector for sector in SECTORS if all(self.entry(at) == BAD_CLUSTER for at in self.clusters(sector))]


class StateSectors:
    """Each slot is one sector."""

    block_bytes = BLOCK_BYTES

    def __init__(self, device: "Any") -> None:
        self._device = device
        self._sectors = FatTable(device).set_aside()

    def __len__(self) -> int:
        return len(self._sectors)

    def read(self, slot: int, size_bytes: int) -> bytearray:
        """At least `size_bytes` from the sector's start, or all of it."""
        data = bytearray(min(-(-size_bytes // BLOCK_BYTES), SECTOR_BLOCKS) * BLOCK_BYTES)
        self._device.readblocks(self._sectors[slot] * SECTOR_BLOCKS, data)
        return data

    def write(self, slot: int, data: bytes) -> None:
        """Takes one erase and 4096 words: 0.3 s, and 0.9 s at most (STM32F405 datasheet, table 40)."""
        sector = self._sectors[slot]
        try:  # a computer on the USB port may have formatted the drive since boot
            ours = sector in FatTable(self._device).set_aside()
        except ValueError:
            ours = False
        if not ours or len(data) > SECTOR_BLOCKS * BLOCK_BYTES:
            raise OSError("no flash sector is set aside for it")
        if len(data) % BLOCK_BYTES:
            data = data + bytes(-len(data) % BLOCK_BYTES)
        error = self._device.writeblocks(sector * SECTOR_BLOCKS, data)
        self._device.ioctl(_SYNC, 0)
        if error:
            raise OSError(-error)


def open_sectors() -> "StateSectors | None":
    """None if this is no STM32, or its flash holds no FAT12 volume."""
    try:
        from pyb import Flash

        return StateSectors(Flash(start=0))
    except (ImportError, ValueError):
        return None

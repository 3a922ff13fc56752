"""Set sectors of an STM32's flash aside for saved state. wattleft/drivers/stm32_flash.py says why, and uses them.

What a power cut during a save then does:
- An STM32F439 has two sectors, and keeps the old state or the new.
- Another STM32F4, an F72x or an F73x has one, if 16 KB are to spare. It can lose the state, but never the firmware.
  An F405 has that room only beside a small bytecode build, once its README.txt and pybcdc.inf are deleted.
- Any other STM32 never writes its flash, so only its RAM keeps the state. Nor does one with littlefs on its internal
  flash, with too little room or with files copied by hand, or any other board with FAT.

Formatting the drive gives the sectors back, and drops the state.
"""

import re
import struct
from collections.abc import Callable, Iterator
from pathlib import Path

from wattleft.drivers.stm32_flash import BAD_CLUSTER, BLOCK_BYTES, SECTOR_BLOCKS, FatTable
from wattleft_tools.boards.deployment.transfer import feed
from wattleft_tools.toolchain.runtimes.port import Port

SECTOR_BYTES = SECTOR_BLOCKS * BLOCK_BYTES
_FREE_CLUSTER = 0

# Which of a volume's first sectors are 16 KB, by its address (ports/stm32/flash.c and boards/*.ld). Other families
# have larger sectors, or error correction, which makes reading a half-written word a processor fault.
_KNOWN_CHIPS = re.compile(r"STM32F(4|7[23])")
_FIRST_BANK = 0x0800_4000, (2,)
_SECOND_BANK = 0x0810_0000, (2, 3)
_SECOND_BANK_BLOCKS = 512  # only the STM32F439's volume is there; on a chip with one bank, looking would be a fault


class Drive:
    """The board's block device."""

    def __init__(self, board: Port) -> None:
        self._board = board

    def read(self, block: int) -> bytes:
        return bytes.fromhex(self._board.evaluate(f"read_block({block})"))

    def readblocks(self, block: int, into: bytearray) -> None:
        """For FatTable."""
        into[:] = self.read(block)

    def write(self, block: int, data: bytes) -> None:
        self._board.run("data = bytearray()")
        feed(self._board, "data.extend", data + bytes(-len(data) % BLOCK_BYTES))
        self._board.run(f"write_blocks([{block}], data)\ndel data")


def open_drive(board: Port) -> Drive | None:
    """None unless the board starts from an STM32's own flash."""
    if "STM32" not in board.description:
        return None
    if not board.evaluate("'flash_blocks' in globals()"):
        board.run(Path(__file__).with_name("stm32_agent.py").read_text(encoding="utf-8"))
    return Drive(board) if board.evaluate("flash_blocks()") else None


def _slot_blocks(board: Port) -> list[int]:
    """Where each sector that is set aside begins."""
    drive = open_drive(board)
    try:
        return [sector * SECTOR_BLOCKS for sector in FatTable(drive).set_aside()] if drive else []
    except ValueError:
        return []


def read_slots(board: Port, size_bytes: Callable[[bytes], int]) -> Iterator[bytes]:
    """Of each sector that is set aside, as much as `size_bytes` asks for on seeing its first block."""
    drive = Drive(board)
    for start in _slot_blocks(board):
        first = drive.read(start)
        blocks = min(-(-size_bytes(first) // BLOCK_BYTES), SECTOR_BLOCKS)
        yield first + b"".join(drive.read(start + at) for at in range(1, blocks))


def write_slot(board: Port, record: bytes) -> bool:
    """False if no sector is set aside."""
    starts = _slot_blocks(board)
    if not starts or len(record) > SECTOR_BYTES:
        return False
    Drive(board).write(starts[0], record)
    return True


def missing_sectors(board: Port) -> list[int]:
    """The sectors that could be set aside, and are not yet."""
    if not _KNOWN_CHIPS.search(board.description) or not open_drive(board):
        return []
    blocks = board.evaluate("flash_blocks()")
    address, sectors = _SECOND_BANK if blocks == _SECOND_BANK_BLOCKS and "F439" in board.description else _FIRST_BANK
    if not board.evaluate(f"volume_is_at({address})"):
        return []
    try:
        done = FatTable(Drive(board)).set_aside()
    except ValueError:
        return []
    return [sector for sector in sectors if sector not in done]


def set_aside(board: Port, sectors: list[int]) -> None:
    """Move other files out of `sectors` as far as needed. A sector that holds a folder of the user's stays in use."""
    for sector in sectors:
        paths = iter(sorted(board.evaluate("sizes(os.getcwd())")))
        while not _claim(board, sector):
            if (path := next(paths, None)) is None:
                _relabel(board, FatTable(Drive(board)), sector, BAD_CLUSTER, _FREE_CLUSTER)
                break
            board.run(f"move({path!r})")


def _claim(board: Port, sector: int) -> bool:
    """Take the sector's free clusters, so that a file that moves cannot land there. True once it has them all."""
    table = FatTable(Drive(board))
    whole = all(table.entry(cluster) in (_FREE_CLUSTER, BAD_CLUSTER) for cluster in table.clusters(sector))
    if whole:  # a record from before the volume was last formatted must not come back
        board.run(f"write_blocks([{sector * SECTOR_BLOCKS}], bytes({BLOCK_BYTES}))")
    _relabel(board, table, sector, _FREE_CLUSTER, BAD_CLUSTER)
    return whole


def _relabel(board: Port, table: FatTable, sector: int, old: int, new: int) -> None:
    clusters = [cluster for cluster in table.clusters(sector) if table.entry(cluster) == old]
    for cluster in clusters:
        at = cluster * 3 // 2
        (pair,) = struct.unpack_from("<H", table.entries, at)
        struct.pack_into("<H", table.entries, at, pair ^ (old ^ new) << 4 * (cluster & 1))
    if clusters:
        board.run(f"write_blocks({list(table.copies)}, bytes.fromhex('{table.entries.hex()}'))")

"""Set sectors of an STM32's flash aside for saved state. wattleft/drivers/stm32_flash.py says why, and uses them."""

import re
import struct
from pathlib import Path

from wattleft.drivers.stm32_flash import BAD_CLUSTER, BLOCK_BYTES, SECTOR_BLOCKS, FatTable
from wattleft_tools.runtimes.port import Port

SECTOR_BYTES = SECTOR_BLOCKS * BLOCK_BYTES
_FREE_CLUSTER = 0

# Which of a volume's first sectors are 16 KB, by its address (ports/stm32/flash.c and boards/*.ld). Other families
# have larger sectors, or error correction, which makes reading a half-written word a processor fault.
_KNOWN_CHIPS = re.compile(r"STM32F(4|7[23])")
_FIRST_BANK = 0x0800_4000, (2,)
_SECOND_BANK = 0x0810_0000, (2, 3)
_SECOND_BANK_BLOCKS = 512  # only the STM32F439's volume is there; on a chip with one bank, looking would be a fault


class _Flash:
    """The board's block device, as far as FatTable needs it."""

    def __init__(self, board: Port) -> None:
        self._board = board

    def readblocks(self, block: int, into: bytearray) -> None:
        into[:] = bytes.fromhex(self._board.evaluate(f"read_block({block})"))


def missing_sectors(board: Port) -> list[int]:
    """The sectors that could be set aside, and are not yet."""
    if not _KNOWN_CHIPS.search(board.description):
        return []
    board.run(Path(__file__).with_name("stm32_agent.py").read_text(encoding="utf-8"))
    blocks = board.evaluate("flash_blocks()")
    address, sectors = _SECOND_BANK if blocks == _SECOND_BANK_BLOCKS and "F439" in board.description else _FIRST_BANK
    if not blocks or not board.evaluate(f"volume_is_at({address})"):
        return []
    try:
        done = FatTable(_Flash(board)).set_aside()
    except ValueError:
        return []
    return [sector for sector in sectors if sector not in done]


def set_aside(board: Port, sectors: list[int]) -> None:
    """Move other files out of `sectors` as far as needed. A sector that holds a folder of the user's stays in use."""
    for sector in sectors:
        paths = iter(sorted(board.evaluate("sizes(os.getcwd())")))
        while not _claim(board, sector):
            if (path := next(paths, None)) is None:
                _relabel(board, FatTable(_Flash(board)), sector, BAD_CLUSTER, _FREE_CLUSTER)
                break
            board.run(f"move({path!r})")


def _claim(board: Port, sector: int) -> bool:
    """Take the sector's free clusters, so that a file that moves cannot land there. True once it has them all."""
    table = FatTable(_Flash(board))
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

"""Carry a board's saved state through writes to a drive that a power cut can wipe.

A copy is on the computer only from before the first write until after the last. So to find one means that the last
change was cut off. The next `deploy` to that board mends its FAT drive and puts back what was lost, with any latch,
unless the board has saved a state since.

State that is only in RAM is not copied. Nor are the network's settings, which hold passwords.
"""

import re
import struct
from binascii import crc32

from wattleft.bms.storage import _FILES, _HEAD, _HEAD_BYTES, _MAGIC, _SMALLEST_ERASE_BYTES
from wattleft_tools.boards.building.bundle import MAIN
from wattleft_tools.boards.deployment import fat_repair, state_copy, state_sectors
from wattleft_tools.boards.deployment.network import FILE as NETWORK_FILE
from wattleft_tools.boards.deployment.state_copy import STATE_FILE, StateCopy
from wattleft_tools.boards.deployment.transfer import read_file, write_file
from wattleft_tools.errors import UserError
from wattleft_tools.toolchain.runtimes.port import Port

_CRC_BYTES = 4


def is_at_risk(board: Port) -> bool:
    """FAT has no safe way to change a file, and an STM32's littlefs has blocks that share one erase."""
    kind, block_bytes = board.evaluate("(filesystem(), room()[0])")
    return bool(kind == "VfsFat" or (kind.startswith("VfsLfs") and block_bytes <= _SMALLEST_ERASE_BYTES))


def _record_bytes(head: bytes) -> int:
    """How long the record that begins so claims to be; 0 if none does."""
    magic, _, length, _, _ = struct.unpack_from(_HEAD, head.ljust(_HEAD_BYTES))  # of any version: none may be lost
    return _HEAD_BYTES + length + _CRC_BYTES if magic == _MAGIC else 0


def _serial(record: bytes) -> int:
    _, _, _, serial, _ = struct.unpack_from(_HEAD, record.ljust(_HEAD_BYTES))
    return int(serial)


def _newest(records: list[bytes]) -> bytes | None:
    return max(records, key=_serial, default=None)


class Rescue:
    """Does nothing on a board that is not at risk."""

    def __init__(self, board: Port) -> None:
        self._board, self.is_needed = board, is_at_risk(board)
        self._id = board.evaluate("unique_id()") if self.is_needed else ""
        self._copy = state_copy.load(self._id) if self._id else None
        self.was_cut_off = self._copy is not None

    def take_copy(self) -> None:
        """Before any other write. It first mends a drive that was cut off, so that the drive can be read."""
        board, earlier = self._board, self._copy
        if not self._id:
            if self.is_needed:
                print(f"{board.name} has no unique id, so its saved state is not copied. Keep its power on.")
            return
        may_have_run = board.evaluate(f"is_ours({MAIN!r})")
        if earlier and fat_repair.repair(board):
            print(f"The last change to {board.name} was cut off. Its drive is mended; check your own files on it.")
        copy = self._read()
        if earlier:
            copy.had_network |= earlier.had_network
            # Serial numbers start again on a wiped drive, so they cannot tell: a record that the copy lacks is newer.
            if _newest(copy.records) in (None, *earlier.records):
                copy.records = earlier.records
                copy.files = earlier.files | copy.files if may_have_run else copy.files | earlier.files
            else:
                print(f"{board.name} has saved its state since the copy on this computer was made, and keeps its own.")
        state_copy.save(copy)
        self._copy = copy

    def _read(self) -> StateCopy:
        board = self._board
        names = [name for name in board.evaluate("top_files()") if re.match(STATE_FILE, name)]
        files = {name: read_file(board, name) for name in names}
        slots = [*state_sectors.read_slots(board, _record_bytes), *(files.get(name, b"") for name in _FILES)]
        records = [slot[: _record_bytes(slot)] for slot in slots]
        whole = [one for one in records if one[-_CRC_BYTES:] == struct.pack("<I", crc32(one[:-_CRC_BYTES]))]
        has_network = board.evaluate(f"uses_tls({NETWORK_FILE!r})") is not None
        return StateCopy(format=1, board=self._id, records=whole, files=files, had_network=has_network)

    def put_back(self) -> None:
        """What the board has lost. Call it before main.py is there, so that no firmware starts without its latch."""
        board, copy = self._board, self._copy
        if not copy:
            return
        found, newest = self._read(), _newest(copy.records)
        lost = {name: content for name, content in copy.files.items() if found.files.get(name) != content}
        for name, content in lost.items():
            write_file(board, name, content)
        is_record_lost = _newest((self._read() if lost else found).records) != newest
        if newest and is_record_lost:
            if not state_sectors.write_slot(board, newest):
                write_file(board, _FILES[0], newest)
            if _newest(self._read().records) != newest:
                raise UserError(f"The saved state does not read back from {board.name}. Deploy again.")
        if lost or is_record_lost:
            print("The board's saved state is put back, from the copy on this computer.")
        if copy.had_network and not found.had_network:
            print("The board has lost its network settings. Run `wattleft network` again.")

    def drop_copy(self) -> None:
        """Once all is in flash. A copy that stayed would bring an old state back after a deliberate format."""
        if self._id:
            state_copy.path_for(self._id).unlink(missing_ok=True)

"""Where state is kept: often in RAM that outlives a reset, and rarely in flash, which outlives a power cut.

Flash holds two records, and a save overwrites the older, so a cut spoils at most that one. They are files where the
filesystem survives a cut, and otherwise have flash sectors to themselves. An STM32's sectors are those of
drivers/stm32_flash.py, and a record starts at a sector's first byte.

A record is `_HEAD`, which starts with the letters WLBS, then the payload of keeper.py, then a CRC-32 of both. Of the
undamaged records in flash, the one with the highest serial number counts. One of another version is passed over.
"""

import os
import struct
from binascii import crc32

from wattleft._console import say
from wattleft._shim import TYPE_CHECKING, const, seldom

if TYPE_CHECKING:
    from typing import Any

_MAGIC = b"WLBS"
_VERSION = const(1)
_HEAD = "<4sHHII"  # magic, version, length of the payload, serial number, seconds since flash was written
_HEAD_BYTES = const(16)
_FILES = ("wattleft_state_a.bin", "wattleft_state_b.bin")
_SMALLEST_ERASE_BYTES = const(512)  # littlefs blocks as small as this are slices of an STM32's larger sectors


def _record(payload: bytes, serial: int, age_s: int, block_bytes: int = 1) -> bytearray:
    """Padded to whole blocks. No step here copies a payload more than once: a full heap has room for only two."""
    end = _HEAD_BYTES + len(payload)
    data = bytearray(end + 4 + -(end + 4) % block_bytes)
    struct.pack_into(_HEAD, data, 0, _MAGIC, _VERSION, len(payload), serial, age_s)
    data[_HEAD_BYTES:end] = payload
    struct.pack_into("<I", data, end, crc32(memoryview(data)[:end]))
    return data


def _parse(data: "Any") -> "tuple | None":
    """(serial, age in s, a view of the payload), if the record is whole."""
    if len(data) < _HEAD_BYTES:
        return None
    magic, version, length, serial, age_s = struct.unpack_from(_HEAD, data)
    data, end = memoryview(data), _HEAD_BYTES + length
    if magic != _MAGIC or version != _VERSION or data[end : end + 4] != struct.pack("<I", crc32(data[:end])):
        return None
    return serial, age_s, data[_HEAD_BYTES:end]


def _files_survive_a_cut() -> bool:
    """Whether a power cut while one file is written spares the others."""
    try:
        import vfs
    except ImportError:
        return True
    home, holder, longest = os.getcwd() + "/", None, -1
    for filesystem, path in vfs.mount():
        if home.startswith(path.rstrip("/") + "/") and len(path) > longest:
            holder, longest = filesystem, len(path)
    kind = type(holder).__name__
    return kind != "VfsFat" and not (kind.startswith("VfsLfs") and os.statvfs(home)[0] <= _SMALLEST_ERASE_BYTES)


class _StateFiles:
    """Each slot is one file."""

    def __len__(self) -> int:
        return len(_FILES)

    def read(self, slot: int, size_bytes: int) -> bytes:
        with open(_FILES[slot], "rb") as file:
            return file.read(size_bytes)

    def write(self, slot: int, data: bytearray) -> None:
        name = _FILES[slot]
        with open(name, "r+b" if name in os.listdir() else "wb") as file:
            file.write(data)


def _read_slot(slots: "Any", slot: int) -> "tuple | None":
    try:
        head = slots.read(slot, _HEAD_BYTES)
        if len(head) >= _HEAD_BYTES and head[:4] == _MAGIC:
            return _parse(slots.read(slot, _HEAD_BYTES + struct.unpack_from(_HEAD, head)[2] + 4))
    except (OSError, MemoryError):  # a torn record may give any length
        pass
    return None


class _Retained:
    """An STM32's backup RAM, or an ESP32's RTC memory; or nothing, where the port offers neither."""

    @seldom
    def __init__(self, machine: "Any") -> None:
        self._rtc = machine.RTC() if hasattr(getattr(machine, "RTC", None), "memory") else None
        self._view = machine.mem_backup() if hasattr(machine, "mem_backup") and not self._rtc else None
        self.size = 2048 if self._rtc else len(self._view) if self._view and self._view.itemsize == 1 else 0

    def read(self) -> "Any":
        return self._rtc.memory() if self._rtc else self._view if self._view and self.size else b""

    def write(self, data: bytearray) -> None:
        if self._rtc:
            self._rtc.memory(data)
        elif self._view:
            self._view[: len(data)] = data


class Storage:
    @seldom
    def __init__(self, machine: "Any") -> None:
        self.flash_age_s = 0  # running time since flash was written
        self._retained = _Retained(machine)
        self._serial = self._next = 0
        self._slots: Any = _StateFiles()
        if not _files_survive_a_cut():
            from wattleft.drivers.stm32_flash import open_sectors  # here, so that other boards spend no RAM on it

            self._slots = open_sectors()
            if not self._slots:
                say("State is not saved to flash: a power cut could erase the firmware. See docs/reference/boards.md.")
            elif len(self._slots) == 1:
                say("State has one flash sector: a power cut during a save loses it.")

    @seldom
    def load(self) -> "tuple[bytes, bytes]":
        """The newest payload in flash, and the one in RAM, which is never older. Each may be empty."""
        payload = b""
        # Files are read even where they are not written: an earlier release kept its state there.
        for slots in (self._slots,) if isinstance(self._slots, _StateFiles) else (self._slots or (), _StateFiles()):
            for slot in range(len(slots)):
                found = _read_slot(slots, slot)
                if found and found[0] > self._serial:
                    self._serial, payload = found[0], bytes(found[2])
                    if slots is self._slots:
                        self._next = (slot + 1) % len(slots)
        found = _parse(self._retained.read())
        if found:
            self.flash_age_s = found[1]
        return payload, bytes(found[2]) if found else b""

    def keep(self, payload: bytes) -> bool:
        """False if there is such RAM, and it is too small."""
        record = _record(payload, self._serial, self.flash_age_s)
        if len(record) <= self._retained.size:
            self._retained.write(record)
        return not 0 < self._retained.size < len(record)

    def write_flash(self, payload: bytes, anywhere: bool = False) -> None:
        """Raises OSError if the flash is full or broken. Does nothing where no write is safe.

        `anywhere`: if this fails, the next write may risk the one good record.
        """
        slots, slot = self._slots, self._next
        if slots:
            self._serial += 1
            self._next = (slot + anywhere) % len(slots)
            slots.write(slot, _record(payload, self._serial, 0, getattr(slots, "block_bytes", 1)))
            if _read_slot(slots, slot) != (self._serial, 0, payload):
                raise OSError("it does not read back")
            self._next = (slot + 1) % len(slots)

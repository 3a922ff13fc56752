"""The board's side of state_sectors.py. It is sent as text, and runs at MicroPython's raw REPL."""

import os

import machine
import vfs

_HOME = "/flash"
_SYNC, _BLOCK_COUNT = 3, 4

try:
    from pyb import Flash
except ImportError:
    Flash = None


def flash_blocks() -> int:
    """0 if the board starts from elsewhere, such as an SD card, or hides its flash."""
    return Flash(start=0).ioctl(_BLOCK_COUNT, 0) if Flash and os.getcwd() == _HOME else 0


def read_block(block: int) -> str:
    data = bytearray(512)
    Flash(start=0).readblocks(block, data)
    return data.hex()


def volume_is_at(address: int) -> bool:
    """False for an external flash chip, or a MicroPython that was linked another way."""
    return bytes(machine.mem8[address + at] & 0xFF for at in range(512)).hex() == read_block(0)


def write_blocks(blocks: list[int], data: bytes) -> None:
    """With the volume unmounted, since a mounted one keeps a copy of the block that it last used."""
    flash = Flash(start=0)
    vfs.umount(_HOME)
    try:
        for block in blocks:
            flash.writeblocks(block, data)
        flash.ioctl(_SYNC, 0)
    finally:
        vfs.mount(vfs.VfsFat(flash), _HOME)
        os.chdir(_HOME)


def move(path: str) -> None:
    """Give a file other clusters. One that is read-only, or has no room for its copy, stays where it is."""
    draft = "wattleft_moved.new"
    try:
        with open(path, "rb") as old, open(draft, "wb") as new:
            while block := old.read(512):
                new.write(block)
        if os.stat(draft)[6] == os.stat(path)[6]:
            os.rename(draft, path)
    except OSError:
        pass
    if draft in os.listdir():
        os.remove(draft)

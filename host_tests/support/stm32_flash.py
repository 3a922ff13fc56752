"""An STM32F4's flash under MicroPython's block device, with a power cut at any point. Plain MicroPython.

Paths are those of MicroPython's ports/stm32. Times are the longest in ST's STM32F405 datasheet (DS8626, table 40), at
the 32-bit width that flash.c uses.
"""

import os

import vfs

KB = 1024
BLOCK = 512
# The volume's address, and each sector's (size, part in use) in KB: boards/*.ld and flash.c. No more of a sector is
# used than fits the RAM cache.
CHIPS = {
    "STM32F439": (0x08100000, [(16, 16)] * 4 + [(64, 64), (128, 64), (128, 64)]),
    "STM32F405": (0x08004000, [(16, 16)] * 3 + [(64, 64)]),
    "STM32H743": (0x08180000, [(128, 128)] * 4),
}
_ERASE_MS = {16: 500, 64: 1100, 128: 2000}
_WORD_MS = 0.1


class PowerCut(BaseException):
    pass


class Flash:
    """As `pyb.Flash(start=0)`. `cut_after` counts the steps of erasing and programming that the power lasts for."""

    def __init__(self, chip, image=None):
        self.address, self._sectors = CHIPS[chip]
        self.image = bytearray(image or b"\xff" * (KB * sum(used for _, used in self._sectors)))
        self.power_on()

    def power_on(self):
        self._start, self._cache, self._dirty, self._dead = None, None, False, False
        self.cut_after, self.stall_ms, self.erased = None, 0, []

    def _locate(self, at):
        start = 0
        for size, used in self._sectors:
            if at < start + used * KB:
                return start, size, used * KB
            start += used * KB
        raise OSError(5)

    def _step(self):
        if self.cut_after is not None:
            self._dead = self.cut_after == 0
            self.cut_after -= 1
        if self._dead:
            raise PowerCut

    def _flush(self):
        """flashbdev.c erases the whole sector, then programs all of the cache from its first word on."""
        if not self._dirty or self._dead:
            return
        start, size, used = self._locate(self._start)
        self.erased.append(start // KB)
        self.stall_ms += _ERASE_MS[size] + _WORD_MS * used / 4
        self._step()
        for at in range(start + 21, start + used, 97):  # an erase that is cut short has raised some bits
            self.image[at] |= 0x55
        self._step()
        self.image[start : start + used] = b"\xff" * used
        done = 0
        while done < used:
            self._step()
            end = min(done + max(4, done // 8 * 4), used)  # word by word at first, where headers are
            self.image[start + done : start + end] = self._cache[done:end]
            done = end
        self._dirty = False

    def readblocks(self, block, into, offset=0):
        done = 0
        while done < len(into):
            at = block * BLOCK + offset + done
            count = min(len(into) - done, BLOCK - at % BLOCK)
            if self._locate(at)[0] == self._start:  # flashbdev.c reads through its cache
                into[done : done + count] = self._cache[at - self._start : at - self._start + count]
            else:
                into[done : done + count] = self.image[at : at + count]
            done += count
        return 0

    def writeblocks(self, block, data, offset=None):
        """Without an offset, storage.c drops what does not fill a block."""
        size = len(data) - (len(data) % BLOCK if offset is None else 0)
        done = 0
        while done < size:
            at = block * BLOCK + (offset or 0) + done
            count = min(size - done, BLOCK - at % BLOCK)
            start, _, used = self._locate(at)
            if start != self._start:  # flashbdev.c caches one sector, and flushes it to make way
                self._flush()
                self._start, self._cache = start, self.image[start : start + used]
            self._cache[at - start : at - start + count] = data[done : done + count]
            self._dirty = True
            done += count
        return 0

    def ioctl(self, request, _):
        """storage.c: littlefs too gets blocks of 512 bytes, and its erases do nothing."""
        if request in (2, 3):
            self._flush()
        return {4: len(self.image) // BLOCK, 5: BLOCK}.get(request, 0)


def boot(flash):
    """Mount /flash as main.c does: what is neither littlefs nor FAT is formatted, as factoryreset.c has it."""
    flash.power_on()
    os.chdir("/")
    if "/flash" in [path for _, path in vfs.mount()]:
        vfs.umount("/flash")
    fresh = False
    try:
        littlefs = b"littlefs" in (flash.image[8:16], flash.image[BLOCK + 8 : BLOCK + 16])
        vfs.mount((vfs.VfsLfs2 if littlefs else vfs.VfsFat)(flash), "/flash")
    except OSError:
        vfs.VfsFat.mkfs(flash)
        vfs.mount(vfs.VfsFat(flash), "/flash")
        fresh = True
    os.chdir("/flash")
    for name, size in (("boot.py", 366), ("main.py", 34), ("pybcdc.inf", 2999), ("README.txt", 528)) * fresh:
        with open(name, "w") as file:
            file.write("#" * size)

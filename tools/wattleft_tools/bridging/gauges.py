"""The gauge as a board runs it, whose whole state is one list of words; and two ways to keep that.

`Gauge.restore` is for a board that cannot know what became of its cells. It drops an SOC that the first voltage seems
to contradict, as an LFP cell's does under load near the top. The words go on as if the bridge had never stopped, but
only the very same firmware can read them.
"""

import hashlib
import json
import zlib
from types import ModuleType

from wattleft import Gauge
from wattleft_tools.caching import sources_digest
from wattleft_tools.errors import UserError
from wattleft_tools.replaying.native import translated_class
from wattleft_tools.toolchain.compiling.translating.syntax import WORDS

_CHECK_BYTES = 32


class Gauges:
    """Makes, saves and restores those of one kind of pack."""

    def __init__(self, cell: ModuleType, series: int, parallel: int) -> None:
        self._arguments = cell, series, parallel
        self._identity = sources_digest() + repr((cell.CHECKSUM, series, parallel)).encode()

    def new(self) -> Gauge:
        try:
            return translated_class()(*self._arguments)
        except ValueError as error:
            raise UserError(str(error)) from error

    def saved(self, gauge: Gauge) -> tuple[bytes, bytes]:
        words = zlib.compress(json.dumps(getattr(gauge, WORDS)).encode())
        return gauge.save(), self._check(words) + words

    def restored(self, saved: tuple[bytes, bytes]) -> Gauge:
        """Raises ValueError as `Gauge.restore` does."""
        gauge, check, words = self.new(), saved[1][:_CHECK_BYTES], saved[1][_CHECK_BYTES:]
        if check == self._check(words):
            getattr(gauge, WORDS)[:] = json.loads(zlib.decompress(words))
        else:
            gauge.restore(saved[0])
        return gauge

    def _check(self, words: bytes) -> bytes:
        return hashlib.sha256(self._identity + words).digest()

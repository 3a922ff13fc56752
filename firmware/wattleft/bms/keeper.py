"""What is saved, and when.

To the RAM that outlives a reset: at each trip, every 10 minutes, and whenever the SOC has moved 0.3 points. Where that
RAM is too small, as an ESP32's is for over 22 cells, it keeps only the latch and the trips.

To flash: every `save_every_s`, on Ctrl-C, at a latch or a shutdown, and when an optional thermistor is first seen.
Also once after a power cut, if the learned capacity has moved. With the default, ten years use under a tenth of the
10,000 erases that an STM32's flash allows. A write that fails is tried again in an hour, and a latch's every 2 s.

The payload is little-endian. Version 3 is:

    8 bytes   the letters WLP and the version's byte; then a u32 with the latched causes, and from bit 24 the count of
              short circuits in a row. Version 1 lacks these
    4         a u32 with a bit for each pin of a BQ76952, from CFETOFF on, whose optional thermistor has been seen.
              Versions 1 and 2 lack it
    192       the last eight trips, each as the six i32 of fault_log.py
    the rest  the gauge's bytes, or none if it has never had a good reading. A record in RAM may lack them, and then
              those in flash hold
"""

import struct
from array import array

from wattleft._console import say
from wattleft._shim import TYPE_CHECKING, const, seldom
from wattleft.bms.fault_log import LOG_BYTES

if TYPE_CHECKING:
    from wattleft import Gauge
    from wattleft.bms.fault_log import FaultLog
    from wattleft.bms.storage import Storage

_CHECK_S = const(2)
_KEEP_S = const(600)
_KEEP_BP = const(30)  # so a reset costs the SOC little more than this
_LEARN_S = const(1800)
_LEARNED_BP = const(150)

_URGENT_S = const(2)  # between tries, while a latch is not in flash
_RETRY_S = const(3600)

_PAYLOAD_MARK = b"WLP"  # then the version; a payload of version 1 begins with its fault log
_SHORTS_BIT = const(24)
_CAUSES = const((1 << _SHORTS_BIT) - 1)


def _head(word: int, seen_pins: int) -> bytes:
    """`word` has the latched causes, under the short circuits in a row."""
    return struct.pack("<4sII", _PAYLOAD_MARK + b"\3", word, seen_pins)


def _split(payload: bytes) -> "tuple[int, int, bytes, bytes]":
    """The two words of its head, its fault log, and the gauge's state."""
    end = 4 * payload[3] if payload[:3] == _PAYLOAD_MARK else 0  # each version has added a word
    word, seen_pins = struct.unpack_from("<II", payload[4:end] + bytes(8))
    return word, seen_pins, payload[end : end + LOG_BYTES] or bytes(LOG_BYTES), payload[end + LOG_BYTES :]


def _load(storage: "Storage") -> "tuple[int, int, bytes, bytes, bool, int]":
    """As `_split`; then whether that state is recent enough for its SOC to be trusted, and what is latched in flash."""
    flashed, kept = storage.load()
    word, seen_pins, log, state = _split(kept or flashed)
    older = _split(flashed)
    return word, seen_pins, log, state or older[3], bool(kept and state), older[0] & _CAUSES


@seldom
def clear_saved_latch(storage: "Storage", forget: bool = False) -> int:
    """Returns the causes that were latched. `forget` drops the gauge's state too. Raises OSError."""
    word, seen_pins, log, state, is_recent, flashed = _load(storage)
    if word or flashed or (forget and state):
        opening, state = _head(0, seen_pins) + log, b"" if forget else state
        storage.write_flash(opening + state)
        if not (is_recent and storage.keep(opening + state)):
            storage.keep(opening)
    return word & _CAUSES


class Keeper:
    """`latched` and `shorts` are protection's, and `seen_pins` the monitor's. No reset may clear them."""

    @seldom
    def __init__(self, storage: "Storage", gauge: "Gauge", log: "FaultLog", save_every_s: int) -> None:
        self.latched = self.shorts = self.seen_pins = 0
        self.saves = 0  # each leaves garbage
        self._storage, self._gauge, self._log, self._save_every_s = storage, gauge, log, save_every_s
        self._now_s = self._kept_s = self._kept_bp = self._retry_s = 0
        self._flashed = self._owed = 0  # what is latched in flash, and the writes that have yet to succeed
        self._flash_bp = -1  # the health in flash at this boot; 0 once that has been looked at
        self._unused, self._recent = b"", False  # the gauge's state as it was found, until the gauge has a newer one
        self._trouble = ""

    @seldom
    def restore(self) -> None:
        word, self.seen_pins, log, self._unused, self._recent, self._flashed = _load(self._storage)
        self.latched, self.shorts, self._log.words = word & _CAUSES, word >> _SHORTS_BIT, array("i", log)
        self._owed = 2 * (self.latched != self._flashed)
        if self._unused:
            try:
                self._gauge.restore(self._unused, self._recent)
                self._flash_bp = 0 if self._recent else self._gauge.soh_capacity_bp
            except ValueError as error:
                say("%s Starting afresh." % error)

    def note_latch(self, latched: int, shorts: int, seen_pins: int = 0) -> None:
        """A change goes into both slots, so that it outlives the loss of one."""
        self.shorts = shorts
        if latched != self.latched or seen_pins != self.seen_pins:
            self.latched, self.seen_pins, self._owed = latched, seen_pins, 2
            self.save(to_flash=True)

    def step(self, uptime_s: int, tripped: int) -> None:
        """Only a call that saves allocates."""
        if uptime_s - self._now_s < _CHECK_S and not tripped:
            return
        self._storage.flash_age_s += uptime_s - self._now_s
        self._now_s = uptime_s
        if self._owed and uptime_s >= self._retry_s:
            self.save(to_flash=True)
        if not self._gauge.ready:
            return
        self._unused = b""
        to_flash = self._storage.flash_age_s >= self._save_every_s
        if self._flash_bp and uptime_s >= _LEARN_S:  # a board that is never on for long must still keep what it learns
            to_flash = to_flash or abs(self._gauge.soh_capacity_bp - self._flash_bp) > _LEARNED_BP
            self._flash_bp = 0
        if (
            to_flash
            or tripped
            or uptime_s - self._kept_s >= _KEEP_S
            or abs(self._gauge.soc_bp - self._kept_bp) >= _KEEP_BP
        ):
            self.save(to_flash)

    def save(self, to_flash: bool) -> None:
        ready = self._gauge.ready
        self.saves += 1
        if ready:
            self._kept_s, self._kept_bp = self._now_s, self._gauge.soc_bp
        storage, is_urgent = self._storage, self.latched != 0 and not self._flashed
        if to_flash:
            storage.flash_age_s, self._owed = 0, max(self._owed, 1)
            self._retry_s = self._now_s + (_URGENT_S if is_urgent else _RETRY_S)
        try:
            opening = _head(self.latched | self.shorts << _SHORTS_BIT, self.seen_pins) + bytes(self._log.words)
            payload = opening + (self._gauge.save() if ready else self._unused)
            try:
                if not (ready or self._recent):  # an old SOC must not pass for a recent one
                    storage.keep(opening)
                elif not storage.keep(payload):
                    storage.keep(opening)
                    self._complain("a reset loses the SOC, with so many cells")
            finally:
                if to_flash:
                    storage.write_flash(payload, is_urgent)
                    self._flashed, self._owed, self._retry_s = self.latched, self._owed - 1, 0
        except (OSError, MemoryError) as error:  # no reason to cut the battery off
            self._complain(str(error))

    def _complain(self, trouble: str) -> None:
        if trouble != self._trouble:
            say("Cannot save the state: " + trouble)
        self._trouble = trouble

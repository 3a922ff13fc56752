"""What is saved, and when."""

import struct
from array import array

from wattleft._console import say
from wattleft._shim import TYPE_CHECKING, const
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

_PAYLOAD_MARK = b"WLP\2"  # ends in the version; a payload of version 1 begins with its fault log
_PAYLOAD_HEAD = "<4sI"  # the mark; then the latched causes, under the short circuits in a row
_PAYLOAD_HEAD_BYTES = const(8)
_SHORTS_BIT = const(24)


def _split(payload: bytes) -> "tuple[int, bytes]":
    """Its latch word, and what follows."""
    if payload[:4] != _PAYLOAD_MARK:
        return 0, payload
    return struct.unpack_from(_PAYLOAD_HEAD, payload)[1], payload[_PAYLOAD_HEAD_BYTES:]


def clear_saved_latch(storage: "Storage", forget: bool = False) -> int:
    """Returns the causes that were latched. `forget` drops the gauge's state too. Raises OSError."""
    payload, recent = storage.load()
    word, rest = _split(payload or b"")
    if word or (forget and rest):
        payload = struct.pack(_PAYLOAD_HEAD, _PAYLOAD_MARK, 0) + (rest[:LOG_BYTES] if forget else rest)
        storage.write_flash(payload)
        if recent:
            storage.keep(payload)
    return word & (1 << _SHORTS_BIT) - 1


class Keeper:
    """`latched` and `shorts` are protection's. They outlive a reset, or a reset would clear a latch."""

    def __init__(self, storage: "Storage", gauge: "Gauge", log: "FaultLog", save_every_s: int) -> None:
        self.latched = self.shorts = 0
        self._storage, self._gauge, self._log, self._save_every_s = storage, gauge, log, save_every_s
        self._now_s = self._kept_s = self._kept_bp = 0
        self._flash_bp = -1  # the health in flash at this boot; 0 once that has been looked at
        self._unused, self._recent = b"", False  # the gauge's state as it was found, until the gauge has a newer one

    def restore(self) -> None:
        payload, self._recent = self._storage.load()
        if payload:
            word, payload = _split(payload)
            self.latched, self.shorts = word & (1 << _SHORTS_BIT) - 1, word >> _SHORTS_BIT
            self._log.words, self._unused = array("i", payload[:LOG_BYTES]), payload[LOG_BYTES:]
        if self._unused:
            try:
                self._gauge.restore(self._unused, self._recent)
                self._flash_bp = 0 if self._recent else self._gauge.soh_capacity_bp
            except ValueError as error:
                say("%s Starting afresh." % error)

    def note_latch(self, latched: int, shorts: int) -> None:
        changed, self.latched, self.shorts = latched != self.latched, latched, shorts
        if changed:
            self.save(to_flash=True)

    def step(self, uptime_s: int, tripped: int) -> None:
        """Only a call that saves allocates."""
        if (uptime_s - self._now_s < _CHECK_S and not tripped) or not self._gauge.ready:
            return
        self._storage.flash_age_s += uptime_s - self._now_s
        self._now_s, self._unused = uptime_s, b""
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
        if ready:
            self._kept_s, self._kept_bp = self._now_s, self._gauge.soc_bp
        try:
            payload = struct.pack(_PAYLOAD_HEAD, _PAYLOAD_MARK, self.latched | self.shorts << _SHORTS_BIT)
            payload += bytes(self._log.words) + (self._gauge.save() if ready else self._unused)
            if to_flash:
                self._storage.flash_age_s = 0
            if ready or self._recent:  # an old SOC must not pass for a recent one
                self._storage.keep(payload)
            if to_flash:
                self._storage.write_flash(payload)
        except (OSError, MemoryError) as error:  # no reason to cut the battery off
            say("Cannot save the state: %s" % error)

"""An MCP2515 that also receives. It is a module of its own, so that a board that only sends has none of it in RAM.

can = MCP2515Receiver(spi, cs)
can.listen(0x1B0A)
can.check()  # starts the chip; repeat about once a second
if can.receive() >= 0:
    print(can.data[: can.length])
"""

from wattleft._shim import TYPE_CHECKING, const
from wattleft.drivers.mcp2515 import MCP2515

if TYPE_CHECKING:
    from typing import Any

_WRITE = const(0x02)
_READ_RX = const(0x90)  # + 4 x buffer; it also frees the buffer
_READ_STATUS = const(0xA0)  # its lowest two bits are the full buffers

_FILTERS = b"\x00\x04\x08\x10\x14\x18"  # their addresses
_MASKS = b"\x20\x24"
_RXB0CTRL = const(0x60)
_BUKT = const(0x04)  # a frame that finds buffer 0 full rolls over into buffer 1
_IDE = const(0x08)  # in SIDL
_STANDARD_REMOTE = const(0x10)  # in SIDL
_EXTENDED_REMOTE = const(0x40)  # in DLC


class MCP2515Receiver(MCP2515):
    """The chip holds two frames, and loses those that come while it is full."""

    def __init__(self, spi: "Any", cs: "Any", crystal_hz: int = 8_000_000, bitrate: int = 500_000) -> None:
        super().__init__(spi, cs, crystal_hz, bitrate)
        self.data, self.length = bytearray(8), 0
        self._received = bytearray(14)  # the instruction, SIDH, SIDL, EID8, EID0, DLC and the data
        self._second_is_older = False
        self.listen(0x1FFFFFFF)  # which no node should send

    def listen(self, can_id: int, mask: int = 0x1FFFFFFF) -> None:
        """From the next `check` on, take only frames that match `can_id` in the bits of `mask`."""
        if can_id >> 29:
            raise ValueError("CAN id too long")
        self._wanted_id, self._wanted_mask = can_id, mask & (0x1FFFFFFF if can_id > 0x7FF else 0x7FF)
        self._has_filters = False

    def check(self) -> bool:
        if self._has_filters:
            return MCP2515.check(self)
        self._start()  # even if it runs: it may have the filters of the program before
        return False

    def receive(self) -> int:
        """The identifier of the oldest frame, which is now in `data` and `length`; -1 if there is none."""
        full = self._exchange(_READ_STATUS, 0, 0) & 3 if self._running else 0
        if not full:
            return -1
        is_second = full == 2 or (full == 3 and self._second_is_older)
        frame = self._received
        frame[0] = _READ_RX + 4 * is_second
        self._transfer(frame)
        self._second_is_older = not is_second and self._exchange(_READ_STATUS, 0, 0) & 2 != 0
        can_id, is_remote = frame[1] << 3 | frame[2] >> 5, frame[2] & _STANDARD_REMOTE
        if frame[2] & _IDE:
            can_id = can_id << 18 | (frame[2] & 3) << 16 | frame[3] << 8 | frame[4]
            is_remote = frame[5] & _EXTENDED_REMOTE
        self.length = 0 if is_remote else min(frame[5] & 0x0F, 8)
        for index in range(self.length):
            self.data[index] = frame[6 + index]
        return can_id

    def _configure(self) -> None:
        MCP2515._configure(self)
        self._write_ids(_FILTERS, self._wanted_id)
        self._write_ids(_MASKS, self._wanted_mask)
        self._exchange(_WRITE, _RXB0CTRL, _BUKT)
        self._has_filters, self._second_is_older = True, False

    def _write_ids(self, addresses: bytes, bits: int) -> None:
        self._put_id(bits, self._wanted_id > 0x7FF)
        for address in addresses:
            for index in range(4):
                self._exchange(_WRITE, address + index, self._header[1 + index])

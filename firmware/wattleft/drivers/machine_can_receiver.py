"""A MachineCan that also receives. It is a module of its own, so that a board that only sends has none of it in RAM.

can = MachineCanReceiver(lambda: machine.CAN(1, 500_000))
can.listen(0x1B0A)
can.check()  # about once a second
if can.receive() >= 0:
    print(can.data[: can.length])
"""

from wattleft._shim import TYPE_CHECKING
from wattleft.drivers.machine_can import MachineCan

if TYPE_CHECKING:
    from typing import Any


class MachineCanReceiver(MachineCan):
    """The controller holds a few frames, three in an STM32, and loses some of those that come while it is full."""

    def __init__(self, can: "Any") -> None:
        super().__init__(can)
        self.data, self.length = bytearray(8), 0
        self._received: list = [0, memoryview(bytearray(64)), 0, 0]  # `recv` does not check that a frame fits
        self._wanted_id = self._wanted_mask = -1

    def listen(self, can_id: int, mask: int = 0x1FFFFFFF) -> None:
        """From the next `check` on, take only frames that match `can_id` in the bits of `mask`."""
        if can_id >> 29:
            raise ValueError("CAN id too long")
        self._wanted_id, self._wanted_mask = can_id, mask & (0x1FFFFFFF if can_id > 0x7FF else 0x7FF)
        if self._running:
            self._set_filter()

    def receive(self) -> int:
        """The identifier of the oldest frame, which is now in `data` and `length`; -1 if there is none."""
        frame = self._received
        if not self._running or self._can.recv(frame) is None:
            return -1
        self.length = 0 if frame[2] & self._can.FLAG_RTR else min(len(frame[1]), 8)
        for index in range(self.length):
            self.data[index] = frame[1][index]
        return frame[0]

    def _start(self) -> None:
        MachineCan._start(self)
        if self._wanted_id >= 0:
            self._set_filter()

    def _set_filter(self) -> None:
        can = self._can
        can.set_filters(((self._wanted_id, self._wanted_mask, can.FLAG_EXT_ID if self._wanted_id > 0x7FF else 0),))

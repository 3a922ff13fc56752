"""A microcontroller's own CAN controller, through `machine.CAN` (MicroPython 1.28 and later).

can = MachineCan(lambda: machine.CAN(1, 500_000))
can.check()  # about once a second
can.send(0x355, data)
"""

from wattleft._shim import TYPE_CHECKING, const

if TYPE_CHECKING:
    from typing import Any

_TRIES = const(64)  # at some 10 us each, they outlast a frame at 250 kbit/s


class MachineCan:
    """`can` is the controller, or a function that makes it: that raises on a jammed bus, so each check tries it."""

    def __init__(self, can: "Any") -> None:
        self._make: Any = can if callable(can) else None
        self._can: Any = None if callable(can) else can
        self._running = self._can is not None
        self._timings: list = []

    def send(self, can_id: int, data: "bytes | bytearray") -> bool:
        """Queue a frame; False if there is no room, or the controller is off the bus. Over 0x7FF, it is extended.

        The controller keeps an identifier's frames in order by refusing one while the last is still on the wire.
        """
        can = self._can
        if not self._running or can.state() == can.STATE_BUS_OFF:
            return False
        for _ in range(_TRIES):  # noqa: SIM110 (a generator would allocate)
            if can.send(can_id, data, can.FLAG_EXT_ID if can_id > 0x7FF else 0) is not None:  # slot 0 is a success
                return True
        return False

    def check(self) -> bool:
        """Start the controller or leave bus-off, and drop unsent frames; True if there was nothing to do."""
        can = self._can
        if not self._running or can.state() == can.STATE_BUS_OFF:
            self._start()
            return False
        drained = True
        for slot in range(can.TX_QUEUE_LEN):
            if can.cancel_send(slot):
                drained = False
        return drained

    def _start(self) -> None:
        """Raises OSError on a jammed bus. There an STM32's `restart` would wait for ever, but `init` gives up."""
        self._running = False
        if self._make:
            self._can = self._make()
        else:
            self._timings = self._timings or self._can.get_timings()
            bitrate, sjw, tseg1, tseg2 = self._timings[:4]
            self._can.init(bitrate, sjw=sjw, tseg1=tseg1, tseg2=tseg2)
        self._running = True

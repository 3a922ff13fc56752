"""A board's REPL on a USB port, whose host may stop reading. Sources are files of MicroPython 1.29."""

import io
from collections.abc import Callable
from typing import Any

from wattleft_tools.simulation.bench import Bench

_BUFFER_BYTES = 1024
_PATIENCE_MS = 500


class UsbPort(io.RawIOBase):
    """`hear` gets what the host reads. It is also the `pyb` module of an STM32, and that module's USB_VCP."""

    CTS = 2

    def __init__(self, bench: Bench, hear: Callable[[bytes], Any]) -> None:
        self.host_reads = True
        self._bench, self._hear = bench, hear
        self._flow, self._unread = 0, b""

    def USB_VCP(self) -> "UsbPort":
        return self

    def init(self, flow: int) -> None:
        self._flow = flow

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        if self.host_reads:
            unread, self._unread = self._unread, b""
            self._hear(unread + bytes(data))
            return len(data)
        room = _BUFFER_BYTES - len(self._unread)
        self._unread += bytes(data[:room])
        if len(data) > room and not self._flow & self.CTS:
            # ports/stm32/usbd_cdc_interface.c waits for each byte, and shared/tinyusb/mp_usbd_cdc.c for each write.
            self._bench.sleep_ms(_PATIENCE_MS * (len(data) - room if self._bench.is_stm32 else 1))
        return len(data)

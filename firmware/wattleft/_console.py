"""Text and telemetry that never hold the loop up. A USB host that stops reading would, until the watchdog bit."""

import sys

from wattleft import _clock
from wattleft._shim import TYPE_CHECKING, const

if TYPE_CHECKING:
    from typing import Any

_STALL_MS = const(400)  # longer than a line takes at 9600 bit/s, and shorter than a USB port waits
_PAUSE_MS = const(10_000)


class Outlet:
    """Drops what is written for a while, after a write that stalled."""

    def __init__(self) -> None:
        self.stalled_at: int | None = None

    def write(self, stream: "Any", data: "Any") -> bool:
        if not _clock.ticks_ms:  # CPython, outside a simulation
            stream.write(data)
            return True
        began = _clock.ticks_ms()
        if self.stalled_at is not None and _clock.ticks_diff(began, self.stalled_at) < _PAUSE_MS:
            return False
        stream.write(data)
        self.stalled_at = began if _clock.ticks_diff(_clock.ticks_ms(), began) > _STALL_MS else None
        return True


_MESSAGES = Outlet()


def say(text: str) -> None:
    """One write for the whole line, since each write may stall."""
    _MESSAGES.write(sys.stdout, "# " + text + "\n")


def wait_for_host(waits: bool) -> None:
    """An STM32's port waits half a second for each byte, unless flow control is on. The REPL needs it off again."""
    _MESSAGES.stalled_at = None
    try:
        import pyb

        port = pyb.USB_VCP()
        port.init(flow=0 if waits else port.CTS)
    except (ImportError, AttributeError):  # another port, or no USB
        pass

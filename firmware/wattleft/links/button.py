"""A push button that clears a latch, when it is held for 3 s.

link = ClearButton(Pin(4, Pin.IN, Pin.PULL_UP))
"""

from wattleft._shim import TYPE_CHECKING, const

if TYPE_CHECKING:
    from typing import Any

    from wattleft.links.status import Status

_HOLD_MS = const(3000)


class ClearButton:
    """`pressed` is the pin's level while it is held."""

    def __init__(self, pin: "Any", pressed: int = 0) -> None:
        self._pin, self._pressed = pin, pressed
        self._held_ms = _HOLD_MS  # it must be let go first, so that a stuck one clears nothing

    def report(self, status: "Status") -> None:
        if self._pin() != self._pressed:
            self._held_ms = 0
        elif self._held_ms < _HOLD_MS:
            self._held_ms += status.dt_ms
            if self._held_ms >= _HOLD_MS:
                status.clear_asked = True

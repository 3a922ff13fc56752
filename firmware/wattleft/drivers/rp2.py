"""The deep sleep that the BMS expects, on an RP2040 or an RP2350. At the top level of a board file:

add_deep_sleep(machine.mem_backup())

The port's own is cut short by the watchdog and by any USB traffic. It ends in a reset that sets the clock back, and
that cannot be told from a crash. `simulate` and `build` also know a Pico by the import of this module.
"""

import sys

from wattleft import _clock
from wattleft._shim import TYPE_CHECKING, const

if TYPE_CHECKING:
    from typing import Any

_SLEPT = const(0x174C5350)
_NAP_MS = const(4000)  # under half of the longest that an RP2040's watchdog waits


class _Machine:
    DEEPSLEEP_RESET = 4

    def __init__(self, machine: "Any", scratch: "Any") -> None:
        self._machine, self._scratch = machine, scratch

    def __getattr__(self, name: str) -> "Any":
        return getattr(self._machine, name)

    def deepsleep(self, time_ms: int) -> None:
        machine = self._machine
        minute, second = machine.RTC().datetime()[5:7]
        watchdog, due = machine.WDT(timeout=2 * _NAP_MS), _clock.ticks_add(_clock.ticks_ms(), time_ms)
        self._scratch[1] = (60 * minute + second + time_ms // 1000) % 3600
        while time_ms > 0:
            machine.lightsleep(min(time_ms, _NAP_MS))
            watchdog.feed()
            time_ms = _clock.ticks_diff(due, _clock.ticks_ms())
        self._scratch[0] = _SLEPT
        machine.reset()

    def reset_cause(self) -> int:
        """Tells of a sleep only once, or the next crash would pass for one. It also puts the time of the hour back."""
        scratch = self._scratch
        if scratch[0] != _SLEPT:
            return self._machine.reset_cause()
        scratch[0] = 0
        self._machine.RTC().datetime((2021, 1, 1, 4, 0, scratch[1] // 60, scratch[1] % 60, 0))
        return self.DEEPSLEEP_RESET


def add_deep_sleep(scratch: "Any") -> None:
    """Later imports of `machine` get it. The first two words of `scratch` carry the sleep through its reset."""
    import machine

    sys.modules["machine"] = _Machine(machine, scratch)  # type: ignore[assignment]

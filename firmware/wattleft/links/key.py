"""A vehicle's key. With the key off the pack can only be charged, and the board sleeps while it is not.

link = KeySwitch(Pin(27, Pin.IN, Pin.PULL_UP))

It wakes for 3 s to look for a charger, so with the defaults a parked board is awake for some 6 % of the time.
An STM32's clock stands still in this sleep, so its uptime leaves the sleep out.
"""

from wattleft._faults import Fault
from wattleft._shim import TYPE_CHECKING, const

if TYPE_CHECKING:
    from typing import Any

    from wattleft.interfaces import Monitor
    from wattleft.links.status import Status

_BOUNCE_MS = const(1000)  # a pothole must not cut the power
_LOOK_MS = const(3000)  # for a charger, after each sleep
_OPENING_MS = const(500)  # a reading of the switches may be older than the last order to close one
_NOT_OPENING_MS = const(2000)  # switches that are not open by then are not the board's to open
_NAP_MS = const(250)  # between looks at the key
_LONGEST_STEP_MS = const(1000)  # the report after a sleep must not count as time awake
_CHARGING_SHARE = const(50)  # of 1C


class KeySwitch:
    """`on` is the pin's level while the key is on. A broken wire should read as off.

    The board sleeps `awake_s` after the key or a charge, and wakes to look for a charger every `sleep_s`; with 0 it
    never sleeps. The BMS reads `is_off` and `wants_sleep`, which can only open switches.
    """

    def __init__(self, pin: "Any", on: int = 0, awake_s: int = 60, sleep_s: int = 60) -> None:
        if not (type(awake_s) is type(sleep_s) is int and 3 <= awake_s <= 86_400 and 0 <= sleep_s <= 600):
            raise ValueError("awake_s must be a whole number from 3 to 86400, and sleep_s from 0 to 600.")
        self.pin, self.on, self.is_off, self.wants_sleep = pin, on, True, False
        self._awake_ms, self._naps = 1000 * awake_s, 1000 * sleep_s // _NAP_MS
        self._off_ms, self._left_ms, self._opening_ms = _BOUNCE_MS, self._awake_ms, 0

    def report(self, status: "Status") -> None:
        status.key, gauge, dt_ms = self, status.gauge, min(status.dt_ms, _LONGEST_STEP_MS)
        self._off_ms = 0 if self.pin() == self.on else min(self._off_ms + dt_ms, _BOUNCE_MS + 1)
        current_ma, still_ma = status.current_ma - gauge.current_offset_ma, gauge.capacity_mah // _CHARGING_SHARE
        # To open the discharge switch during a charge would only put that on its body diode.
        self.is_off = self._off_ms > _BOUNCE_MS and (self.is_off or current_ma <= still_ma)
        # An empty pack is left to the BMS's shutdown, which draws far less than this sleep.
        is_needed = (
            not self.is_off or abs(current_ma) > still_ma or status.trips & Fault.UNDER_VOLTAGE or status.balancing
        )
        self._opening_ms = self._opening_ms + dt_ms if self.wants_sleep else 0
        is_needed = is_needed or self._opening_ms > _NOT_OPENING_MS
        self._left_ms = self._awake_ms if is_needed else max(self._left_ms - dt_ms, 0)
        self.wants_sleep = self._naps > 0 and not self._left_ms

    def sleep(self, monitor: "Monitor", watchdog: "Any") -> None:
        """After each pass. Nothing protects the pack during a sleep, so both switches must be seen open first."""
        if self.wants_sleep and self._opening_ms >= _OPENING_MS and monitor.isolated:
            import machine

            for _ in range(self._naps):
                if self.pin() == self.on:
                    break
                machine.lightsleep(_NAP_MS)  # it keeps the RAM, so the gauge goes on as it was
                watchdog.feed()
            self.wants_sleep, self._left_ms = False, _LOOK_MS

"""Distance from magnets on a wheel, which pass a reed switch or a Hall sensor.

wheel = WheelSensor(Pin(33, Pin.IN, Pin.PULL_UP), circumference_mm=2180)
wheel.read_mm()
"""

from wattleft import _clock
from wattleft._shim import TYPE_CHECKING, const

if TYPE_CHECKING:
    from typing import Any

_PULSE_MASK = const(0xFFFF)  # so many of the largest wheel's millimetres are still a small integer


class WheelSensor:
    """Edges that are less than `debounce_ms` apart are one. A Hall sensor does not bounce, so it can do with 0."""

    def __init__(self, pin: "Any", circumference_mm: int, magnets: int = 1, debounce_ms: int = 5) -> None:
        for name, value, least, most in (
            ("circumference_mm", circumference_mm, 30, 10_000),
            ("magnets", magnets, 1, 1000),
            ("debounce_ms", debounce_ms, 0, 100),
        ):
            if not isinstance(value, int) or not least <= value <= most:
                raise ValueError("WheelSensor's %s must be a whole number from %d to %d." % (name, least, most))
        self.pin, self.pulse_um = pin, 1000 * circumference_mm // magnets
        self._circumference_mm, self._magnets, self._debounce_ms = circumference_mm, magnets, debounce_ms
        self._pulses = self._pulses_read = self._owed = self._edge_ms = 0
        self._was_high = pin()
        pin.irq(handler=self._on_edge)

    def _on_edge(self, pin: "Any") -> None:
        """A reed switch also bounces as it opens. So a burst of edges counts only if the line was high before it."""
        now_ms = _clock.ticks_ms()
        if self._was_high and not 0 <= _clock.ticks_diff(now_ms, self._edge_ms) < self._debounce_ms:
            self._pulses = self._pulses + 1 & _PULSE_MASK
        self._edge_ms, self._was_high = now_ms, pin()

    def read_mm(self) -> int:
        """Since the last call. Only the interrupt writes the count, so none is lost to a race."""
        pulses = self._pulses
        owed = self._owed + (pulses - self._pulses_read & _PULSE_MASK) * self._circumference_mm
        self._pulses_read, self._owed = pulses, owed % self._magnets
        return owed // self._magnets

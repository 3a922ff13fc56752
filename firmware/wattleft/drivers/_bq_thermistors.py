"""The thermistors on a BQ76952's pins."""

from wattleft._console import say
from wattleft._shim import TYPE_CHECKING, const

if TYPE_CHECKING:
    from wattleft.drivers._bq_bus import BqBus

# In the order of their settings and of their readings. TS2 is left to the button that wakes the chip.
PINS = ("CFETOFF", "DFETOFF", "ALERT", "TS1", None, "TS3", "HDQ", "DCHG", "DDSG")
_PIN_READINGS = const(0x6A)
_OPEN_DC = const(-400)
_SHORTED_DC = const(1500)


class Thermistors:
    """A pin whose name ends in "?" may have none. Once it has given a temperature, it must always give one.

    The chip's own protections use only the other pins: they would take a missing thermistor for a frozen one.
    """

    def __init__(self, cell_pins: list, fet_pin: int, optional: int) -> None:
        """`fet_pin` is -1 for none, and `optional` has a bit for each pin with a "?"."""
        self.mean_dc = self.coldest_dc = self.hottest_dc = 0
        self.fet_dc: int | None = None
        self.cell_pins, self.fet_pin, self.optional = cell_pins, fet_pin, optional
        self._untold, self._seen = optional, 0

    def read(self, bus: "BqBus", seen: int) -> int:
        """`seen` has a bit for each such pin that has given a temperature. Returns it, brought up to date."""
        self._seen, total_dc, count = seen, 0, 0
        coldest_dc, hottest_dc = 1 << 16, -1 << 16
        for pin in self.cell_pins:
            found_dc = self._read_dc(bus, pin)
            if found_dc is not None:
                total_dc, count = total_dc + found_dc, count + 1
                coldest_dc, hottest_dc = min(coldest_dc, found_dc), max(hottest_dc, found_dc)
        self.mean_dc, self.coldest_dc, self.hottest_dc = total_dc // count, coldest_dc, hottest_dc
        if self.fet_pin >= 0:
            self.fet_dc = self._read_dc(bus, self.fet_pin)
        return self._seen & self.optional

    def _read_dc(self, bus: "BqBus", pin: int) -> "int | None":
        found_dc, bit = bus.word(_PIN_READINGS + 2 * pin) - 2732, 1 << pin
        if self.optional & ~self._seen & bit and not _OPEN_DC <= found_dc <= _SHORTED_DC:
            if self._untold & bit:
                self._untold &= ~bit
                say("There is no thermistor on %s. Going on without it." % PINS[pin])
            return None
        self._seen |= bit
        return found_dc

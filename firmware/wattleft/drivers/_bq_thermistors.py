"""The thermistors on a BQ76952's pins."""

from wattleft._console import say
from wattleft._shim import TYPE_CHECKING, const

if TYPE_CHECKING:
    from wattleft.drivers._bq_bus import BqBus

# In the order of their settings and of their readings. TS2 is left to the button that wakes the chip.
_PINS = ("CFETOFF", "DFETOFF", "ALERT", "TS1", None, "TS3", "HDQ", "DCHG", "DDSG")
_TS1 = const(3)
_TS3 = const(5)
_HDQ = const(6)
_PIN_SETTINGS = const(0x92FA)
_PIN_READINGS = const(0x6A)
_GUARDS_CELLS = const(0x07)
_ONLY_REPORTS = const(0x0B)
_GUARDS_FETS = const(0x0F)
_PLAIN_INPUT = const(0xB3)
_OPEN_DC = const(-400)
_SHORTED_DC = const(1500)


class Thermistors:
    """A pin whose name ends in "?" may have none. Once it has given a temperature, it must always give one.

    The chip's own protections use only the other pins: they would take a missing thermistor for a frozen one.
    """

    def __init__(self, cell_pins: tuple, fet_pin: "str | None") -> None:
        """Raises ValueError."""
        self.mean_dc = self.coldest_dc = self.hottest_dc = 0
        self.fet_dc: int | None = None
        names = list(cell_pins) + ([] if fet_pin is None else [fet_pin])
        pins = [_PINS.index(name) for name in [str(name).rstrip("?") for name in names] if name in _PINS]
        if len(set(pins)) != len(names) or all(name.endswith("?") for name in cell_pins):
            known = ", ".join([name for name in _PINS if name])
            raise ValueError("Give each thermistor its own pin of %s, and one of the cells' no '?'." % known)
        self._cell_pins, self._fet_pin = pins[: len(cell_pins)], -1 if fet_pin is None else pins[-1]
        self._optional = sum([1 << pins[k] for k in range(len(pins)) if names[k].endswith("?")])
        self._untold, self._seen = self._optional, 0

    def memory(self) -> list:
        """The pins' settings, as (address, value, size)."""
        uses = {pin: _GUARDS_CELLS for pin in self._cell_pins}  # noqa: C420 (MicroPython may lack fromkeys)
        if self._fet_pin >= 0:
            uses[self._fet_pin] = _GUARDS_FETS
        # With three pins a scan takes 63 ms. With two it takes 60, and would meet a 100 Hz ripple at the same phase.
        for pin in (_TS1, _TS3, _HDQ):
            if pin not in uses and (len(uses) < 3 or pin == _TS1):  # TS1 guards the cells until it is told otherwise
                uses[pin] = _PLAIN_INPUT
        return [(_PIN_SETTINGS + pin, _ONLY_REPORTS if self._optional >> pin & 1 else uses[pin], 1) for pin in uses]

    def guards_fets(self) -> bool:
        return self._fet_pin >= 0 and not self._optional >> self._fet_pin & 1

    def read(self, bus: "BqBus", seen: int) -> int:
        """`seen` has a bit for each such pin that has given a temperature. Returns it, brought up to date."""
        self._seen, total_dc, count = seen, 0, 0
        coldest_dc, hottest_dc = 1 << 16, -1 << 16
        for pin in self._cell_pins:
            found_dc = self._read_dc(bus, pin)
            if found_dc is not None:
                total_dc, count = total_dc + found_dc, count + 1
                coldest_dc, hottest_dc = min(coldest_dc, found_dc), max(hottest_dc, found_dc)
        self.mean_dc, self.coldest_dc, self.hottest_dc = total_dc // count, coldest_dc, hottest_dc
        if self._fet_pin >= 0:
            self.fet_dc = self._read_dc(bus, self._fet_pin)
        return self._seen & self._optional

    def _read_dc(self, bus: "BqBus", pin: int) -> "int | None":
        found_dc, bit = bus.word(_PIN_READINGS + 2 * pin) - 2732, 1 << pin
        if self._optional & ~self._seen & bit and not _OPEN_DC <= found_dc <= _SHORTED_DC:
            if self._untold & bit:
                self._untold &= ~bit
                say("There is no thermistor on %s. Going on without it." % _PINS[pin])
            return None
        self._seen |= bit
        return found_dc

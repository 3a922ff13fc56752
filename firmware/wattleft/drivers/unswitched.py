"""A monitor with no switches, as an aircraft needs: it measures and warns, and can cut nothing off.

monitor = Unswitched(BQ76952(i2c, shunt_uohm=500))  # each cell
monitor = Unswitched(INA228(i2c, shunt_uohm=500), Thermistor(adc))  # the pack as one cell

No trip latches, and the gauge goes on through each. "Off" in `wattleft monitor` means only "not allowed".
"""

from wattleft._faults import Fault
from wattleft._shim import TYPE_CHECKING, const

if TYPE_CHECKING:
    from array import array
    from typing import Any

    from wattleft.interfaces import PackSettings

_OPEN_DC = const(-400)  # a thermistor that reads under this is open...
_SHORTED_DC = const(1500)  # ...and over this, shorted
_HOTTEST_DC = const(850)  # the gauge takes no more, and must go on in a pack that is hotter
_ROOM_DC = const(250)
_PASSED_ON = Fault.SHORT_CIRCUIT | Fault.CHIP  # the loop judges the other limits itself, and knows a lost thermistor


def _wire(level: bool = True) -> int:
    """In place of a switch's pin."""
    return 1


class Unswitched:
    """`monitor` is a BQ76952; or else a shunt sensor, and then `thermometer` is one, or a tuple of several.

    With no `shut_down`, the board never sleeps: in flight, a sagging cell looks like an empty one. With no `recent_ma`,
    the loop does not wait for open switches to show it the current sensor's zero, and so it starts under load.
    """

    has_switches = isolated = alarm = False
    charge_on = discharge_on = True
    overloads = 0

    def __init__(self, monitor: "Any", thermometer: "Any" = None) -> None:
        if hasattr(monitor, "gauge_feed"):
            raise ValueError("Another maker's BMS has switches of its own, which Unswitched cannot hold closed.")
        if hasattr(monitor, "switch") != (thermometer is None):
            raise ValueError("Unswitched takes a BQ76952 alone, or a shunt sensor and a thermometer.")
        if thermometer is not None:
            from wattleft.drivers.shunt_monitor import ShuntMonitor

            monitor = ShuntMonitor(monitor, thermometer, _wire, _wire)
        self.monitor, self.balances = monitor, monitor.balances
        self.sees_cells = getattr(monitor, "sees_cells", True)
        self.current_ma = self.faults = self.seen_pins = 0
        self.temperature_dc = self.coldest_dc = self.hottest_dc = _ROOM_DC

    def prepare(self, settings: "PackSettings") -> None:
        if settings.precharge_ms:
            raise ValueError("A board with no switches cannot precharge. Drop PACK['precharge_ms'].")
        self.monitor.prepare(settings)
        settings.latches = False
        if hasattr(self.monitor, "range_ma"):
            self.range_ma = self.monitor.range_ma

    def sample(self) -> None:
        self.monitor.sample()

    def read(self, cell_mv: "array") -> None:
        """Raises OSError."""
        monitor = self.monitor
        monitor.seen_pins = self.seen_pins
        monitor.read(cell_mv)
        self.current_ma, self.seen_pins = monitor.current_ma, monitor.seen_pins
        self.faults = monitor.faults & _PASSED_ON | self._read_temperatures()

    def _read_temperatures(self) -> int:
        """Fault.SENSOR if a thermistor is lost. Another one then stands in for it, or else its last reading does."""
        mean_dc, coldest_dc, hottest_dc = self.monitor.temperature_dc, self.monitor.coldest_dc, self.monitor.hottest_dc
        is_lost = coldest_dc < _OPEN_DC or hottest_dc > _SHORTED_DC
        if is_lost:
            mean_dc = coldest_dc = hottest_dc = hottest_dc if coldest_dc < _OPEN_DC else coldest_dc
        if _OPEN_DC <= mean_dc <= _SHORTED_DC:
            self.temperature_dc = min(mean_dc, _HOTTEST_DC)
            self.coldest_dc, self.hottest_dc = min(coldest_dc, _HOTTEST_DC), min(hottest_dc, _HOTTEST_DC)
        return Fault.SENSOR if is_lost else 0

    def switch(self, charge: bool, discharge: bool) -> None:
        """What the firmware would forbid, only the links pass on."""

    def balance(self, cells: int) -> None:
        self.monitor.balance(cells)

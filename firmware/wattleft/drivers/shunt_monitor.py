"""A monitor made of a shunt sensor, thermometers and switch pins. It sees the pack as one cell.

monitor = ShuntMonitor(INA228(i2c, 500), Thermistor(adc), Pin(25, Pin.OUT, value=0), Pin(26, Pin.OUT, value=0))
"""

from wattleft import _clock
from wattleft._console import say
from wattleft._faults import Fault
from wattleft._shim import TYPE_CHECKING, const

if TYPE_CHECKING:
    from array import array
    from typing import Any

    from wattleft.interfaces import PackSettings

_FRESH_MS = const(300)  # by now, a sensor's mean began after the switch moved
_MOST_STALE = const(6)  # samples in a row; a sensor has a new result for every third
_LOST_DC = const(-2731)
_CHARGED_SHARE = const(24)  # a precharge is done when this part of the pack's voltage is left on its resistor...
_LOADED_SHARE = const(6)  # ...or this part after half its time, which a standby load may hold there


class ShuntMonitor:
    """A high pin closes its switch. The shunt is wired so that charging reads positive.

    `thermometer` is one, or a tuple of several. `precharge_pin` closes `precharge_ohm` around the discharge switch.
    """

    balances = alarm = sees_cells = False
    overloads = 0

    def __init__(
        self,
        sensor: "Any",
        thermometer: "Any",
        charge_pin: "Any",
        discharge_pin: "Any",
        fet_thermometer: "Any" = None,
        precharge_pin: "Any" = None,
        precharge_ohm: int = 0,
    ) -> None:
        self.current_ma = self.recent_ma = self.temperature_dc = self.coldest_dc = self.hottest_dc = self.faults = 0
        self.fet_dc: int | None = None
        self.charge_on = self.discharge_on = self.precharging = False
        self.isolated = True
        self._sensor, self._fet_thermometer = sensor, fet_thermometer
        self._thermometers = thermometer if isinstance(thermometer, (tuple, list)) else (thermometer,)
        self._charge_pin, self._discharge_pin = charge_pin, discharge_pin
        self._precharge_pin, self._precharge_ohm = precharge_pin, precharge_ohm
        self._sum_ma = self._sum_mv = self._samples = self._precharge_at = self._precharge_ms = 0
        self._short_ma = self._full_ma = 1 << 29
        self._flowing_ma = self._stale = 0
        self._shorted = self._was_lost = False

    def prepare(self, settings: "PackSettings") -> None:
        """Raises ValueError if the sensor could not see a trip level."""
        sensor = self._sensor
        if type(sensor.shunt_uohm) is not int or not 10 <= sensor.shunt_uohm <= 1_000_000:
            raise ValueError("shunt_uohm must be a whole number from 10 to 1000000.")
        if settings.series * settings.over_mv >= sensor.MOST_MV:
            raise ValueError("%d cells can pass the sensor's %d V." % (settings.series, sensor.MOST_MV // 1000))
        if max(settings.regen_ma, settings.peak_ma) * sensor.shunt_uohm // 800 > sensor.MOST_SHUNT_UV:
            raise ValueError("An over-current would be past the sensor's range. Use a smaller shunt.")
        if not self._thermometers:
            raise ValueError("A ShuntMonitor needs at least one thermometer.")
        if not (self._precharge_pin is not None) == (self._precharge_ohm > 0) == (settings.precharge_ms > 0):
            raise ValueError("A precharge needs all of precharge_pin, precharge_ohm and PACK['precharge_ms'].")
        self.range_ma = 1000 * sensor.MOST_SHUNT_UV // sensor.shunt_uohm
        self._full_ma = self.range_ma - self.range_ma // 64
        self._short_ma = min(settings.short_ma, self._full_ma)
        self._flowing_ma, self._precharge_ms = settings.flowing_ma, settings.precharge_ms

    def sample(self) -> None:
        """A sensor's mean spans about half a pass, so `read` gives the mean of several. A short circuit cannot wait."""
        sensor = self._sensor
        self._stale = min(self._stale + 1, _MOST_STALE) if sensor.read() is False else 0
        if self._stale == _MOST_STALE:
            raise OSError("the sensor does not measure")
        self.recent_ma = sensor.current_ma
        self._sum_ma += sensor.current_ma
        self._sum_mv += sensor.pack_mv
        self._samples += 1
        if not -self._short_ma <= sensor.current_ma <= self._full_ma:  # its sense wires may be swapped
            self._shorted = True
            self.switch(False, False)

    def read(self, cell_mv: "array") -> None:
        try:
            self.sample()
            half, count = self._samples >> 1, self._samples
            self.current_ma, pack_mv = (self._sum_ma + half) // count, (self._sum_mv + half) // count
        finally:
            self._sum_ma = self._sum_mv = self._samples = 0
        for cell in range(len(cell_mv)):
            cell_mv[cell] = (pack_mv + cell) // len(cell_mv)  # so that they add up exactly
        self._was_lost = self.coldest_dc == _LOST_DC or self.fet_dc == _LOST_DC
        total_dc, coldest_dc, hottest_dc = 0, 1 << 16, -1 << 16
        for thermometer in self._thermometers:
            found_dc = self._read_dc(thermometer)
            total_dc, coldest_dc, hottest_dc = total_dc + found_dc, min(coldest_dc, found_dc), max(hottest_dc, found_dc)
        self.temperature_dc = total_dc // len(self._thermometers)
        self.coldest_dc, self.hottest_dc = coldest_dc, hottest_dc
        if self._fet_thermometer:
            self.fet_dc = self._read_dc(self._fet_thermometer)
        self.faults, self._shorted = Fault.SHORT_CIRCUIT if self._shorted else 0, False

    def _read_dc(self, thermometer: "Any") -> int:
        """One that is lost reads as no pack could, and leaves the voltage and the current to be judged."""
        try:
            return thermometer.read_dc()
        except Exception as error:  # it may be the user's own
            if not self._was_lost:
                say("A temperature cannot be read: %s" % error)
            return _LOST_DC

    def switch(self, charge: bool, discharge: bool) -> None:
        discharge = discharge and not self._shorted
        waits = discharge and self._precharge_pin is not None and not (self.discharge_on or self._is_precharged())
        if waits and not self.precharging:
            self._precharge_at = _clock.ticks_ms()
        self._charge_pin(charge)
        self._discharge_pin(discharge and not waits)
        if self._precharge_pin is not None:
            self._precharge_pin(waits)
        self.charge_on, self.discharge_on, self.precharging = charge, discharge and not waits, waits
        self.isolated = not (charge or discharge)

    def _is_precharged(self) -> bool:
        if self.recent_ma > 2 * self._flowing_ma:  # a charger holds the terminals up
            return True
        elapsed_ms = _clock.ticks_diff(_clock.ticks_ms(), self._precharge_at) if self.precharging else 0
        left_mv = self._sensor.pack_mv // (_LOADED_SHARE if 2 * elapsed_ms > self._precharge_ms else _CHARGED_SHARE)
        return elapsed_ms >= _FRESH_MS and -self.recent_ma * self._precharge_ohm < left_mv

    def shut_down(self) -> bool:
        """The board must wake now and then, and close the charge switch, to find a charger."""
        self.switch(False, False)
        if hasattr(self._sensor, "power_down"):
            try:
                self._sensor.power_down()
            except OSError:  # the microcontroller draws far more
                pass
        return True

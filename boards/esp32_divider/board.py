"""An ESP32 that reads its cell through a divider, and sleeps. It has no current sensor, and protects nothing.

The cell needs its own protection circuit and charger.

From GPIO 35 go 100 kOhm to the cell's plus, 100 kOhm to ground, and 100 nF to ground. Take resistors of 1 %.

The ADC reads 150 to 2450 mV to within 60 mV. With the resistors that comes to `error_mv` at a cell, and a wide bound.
To narrow it, compare the printed voltage with a multimeter's, and set `trim_mv`. Then set `error_mv` to the most by
which the two still differ, between full and empty.

`period_s` is the time from one wake to the next, and `error_mv` how far a cell's reading may be off. The voltage is
shared equally among the cells in `series`. Asleep, the board hears nothing: to deploy again, reset it, and it stays
awake for 30 s. It sends no telemetry, so watch it with `mpremote repl`.
"""

from machine import ADC, Pin

from wattleft.drivers.divider import Divider
from wattleft.gauge.voltage_only import VoltageGauge

FORMAT = 1
ARCH = "xtensawin"
PACK = {"voltage_only": True, "series": 1, "parallel": 1, "period_s": 600, "error_mv": 127}


def connect() -> tuple:
    divider = Divider(ADC(Pin(35), atten=ADC.ATTN_11DB), top_ohm=100_000, bottom_ohm=100_000, trim_mv=0)
    return divider, None  # or a Thermistor; without one the cell is taken to be at 25 degC


def work(gauge: VoltageGauge, pack_mv: int) -> None:
    """Your own work goes here. It runs at each wake, and the board then sleeps, even if this raises an error."""
    if gauge.faults:
        print("%d mV cannot be this cell's voltage. Check the divider." % pack_mv)
        return
    charge = "%d %%, SOC %d +- %d %%" % (gauge.display_bp // 100, gauge.soc_bp // 100, gauge.soc_bound_bp // 100)
    left = ", %.1f h left" % (gauge.time_to_empty_s / 3600) if gauge.time_to_empty_s >= 0 else ""
    print("%d mV: %s, %d mWh%s" % (pack_mv, charge, gauge.energy_usable_mwh, left))

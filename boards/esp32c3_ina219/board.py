"""An ESP32-C3 with an INA219. It sees only the pack's voltage, so the cells need a protection board of their own.

| ESP32-C3 | To                                                                        |
|----------|---------------------------------------------------------------------------|
| GPIO 6   | INA219 SDA, with 4.7 kOhm to 3.3 V                                        |
| GPIO 7   | INA219 SCL, with 4.7 kOhm to 3.3 V                                        |
| GPIO 3   | Against a cell, a 10 kOhm NTC (beta 3435) to ground, and 47 kOhm to 3.3 V |
| GPIO 4   | The charge switch's driver: high closes; 10 kOhm to ground                |
| GPIO 5   | The discharge switch's driver: high closes; 10 kOhm to ground             |
| GPIO 9   | The module's BOOT button: it clears a latch                               |
| 3.3 V    | A regulator on the cells' side of the switches                            |

The INA219 has A0 and A1 grounded. The shunt is in the plus lead, IN- toward the cells: the chip reads the pack's
voltage at that pin.
"""

from machine import ADC, I2C, Pin

from wattleft.drivers.ina219 import INA219
from wattleft.drivers.shunt_monitor import ShuntMonitor
from wattleft.drivers.thermistor import Thermistor
from wattleft.links.button import ClearButton
from wattleft.links.telemetry import Telemetry

FORMAT = 1
ARCH = "rv32imc"
PACK = {"series": 1, "parallel": 1, "charge_ma": 1000, "discharge_ma": 1000, "save_every_s": 21_600}


def connect() -> tuple:
    charge, discharge = [Pin(pin, Pin.OUT, value=0) for pin in (4, 5)]
    sensor = INA219(I2C(0, sda=Pin(6), scl=Pin(7)), shunt_uohm=100_000)
    monitor = ShuntMonitor(sensor, Thermistor(ADC(Pin(3), atten=ADC.ATTN_11DB)), charge, discharge)
    return monitor, (Telemetry(), ClearButton(Pin(9, Pin.IN, Pin.PULL_UP)))

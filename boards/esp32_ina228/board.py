"""An ESP32 with an INA228. It sees only the pack's voltage, so the cells need a protection board of their own.

| ESP32   | To                                                                                    |
|---------|---------------------------------------------------------------------------------------|
| GPIO 21 | INA228 SDA, with 4.7 kOhm to 3.3 V                                                    |
| GPIO 22 | INA228 SCL, with 4.7 kOhm to 3.3 V                                                    |
| GPIO 34 | Against a cell, a 10 kOhm NTC (beta 3435) to ground, and 47 kOhm to 3.3 V             |
| GPIO 35 | The same, at the pack's other end; add it to CELL_PINS                                |
| GPIO 32 | The same, against the switches; name it in FET_PIN                                    |
| GPIO 25 | The charge switch's driver: high closes; 10 kOhm to ground                            |
| GPIO 26 | The discharge switch's driver: high closes; 10 kOhm to ground                         |
| GPIO 27 | The same, for a switch that puts a 22 Ohm precharge resistor around the discharge one |
| GPIO 4  | A button to ground: it clears a latch                                                 |
| 3.3 V   | A regulator on the cells' side of the switches                                        |

The INA228 has A0 and A1 grounded, and VBUS on the pack's plus. The shunt is in the plus lead, IN- toward the cells.
"""

from machine import ADC, I2C, Pin

from wattleft.drivers.ina228 import INA228
from wattleft.drivers.shunt_monitor import ShuntMonitor
from wattleft.drivers.thermistor import Thermistor
from wattleft.links.button import ClearButton
from wattleft.links.telemetry import Telemetry

FORMAT = 1
ARCH = "xtensawin"
PACK = {"series": 10, "parallel": 4, "charge_ma": 6000, "discharge_ma": 30_000, "save_every_s": 21_600}
PACK["precharge_ms"] = 3000
CELL_PINS = (34,)  # a pin with nothing on it reads at random, so name only those that are fitted
FET_PIN: "int | None" = None


def _thermistor(pin: int) -> Thermistor:
    return Thermistor(ADC(Pin(pin), atten=ADC.ATTN_11DB))


def connect() -> tuple:
    charge, discharge, precharge = [Pin(pin, Pin.OUT, value=0) for pin in (25, 26, 27)]
    sensor = INA228(I2C(0, sda=Pin(21), scl=Pin(22)), shunt_uohm=2000)
    cells, fets = tuple([_thermistor(pin) for pin in CELL_PINS]), None if FET_PIN is None else _thermistor(FET_PIN)
    monitor = ShuntMonitor(sensor, cells, charge, discharge, fets, precharge, precharge_ohm=22)
    return monitor, (Telemetry(), ClearButton(Pin(4, Pin.IN, Pin.PULL_UP)))

"""A Raspberry Pi Pico with an INA226. It sees only the pack's voltage, so the cells need their own protection board.

| Pico | To                                                                                        |
|------|-------------------------------------------------------------------------------------------|
| GP4  | INA226 SDA, with 4.7 kOhm to 3V3                                                          |
| GP5  | INA226 SCL, with 4.7 kOhm to 3V3                                                          |
| GP26 | Against a cell, a 10 kOhm NTC (beta 3435) to AGND; 100 nF to AGND; 47 kOhm to ADC_VREF    |
| GP6  | The charge switch's driver: high closes; 4.7 kOhm to ground                               |
| GP7  | The discharge switch's driver: high closes; 4.7 kOhm to ground                            |
| GP8  | A button to ground: it clears a latch                                                     |
| VSYS | Through a Schottky diode, a regulator of at most 5.5 V on the cells' side of the switches |

The INA226 has A0 and A1 grounded. The shunt is in the plus lead, IN- toward the cells.
Join that chip's VBUS pin to its IN-. The Pico's pin of the same name is USB's 5 V, and stays free.

It needs MicroPython 1.29. A Pico keeps no state in RAM through a reset, so the SOC then comes from the voltage.
"""

from machine import ADC, I2C, Pin, mem_backup

from wattleft.drivers.ina226 import INA226
from wattleft.drivers.rp2 import add_deep_sleep
from wattleft.drivers.shunt_monitor import ShuntMonitor
from wattleft.drivers.thermistor import Thermistor
from wattleft.links.button import ClearButton
from wattleft.links.telemetry import Telemetry

FORMAT = 1
ARCH = "armv6m"  # a Pico 2 runs this too; its own is "armv7emsp", and its RISC-V image needs "rv32imc"
PACK = {"series": 4, "parallel": 1, "charge_ma": 1000, "discharge_ma": 2000, "save_every_s": 21_600}

add_deep_sleep(mem_backup())  # or the board would go on draining an empty pack


def connect() -> tuple:
    charge, discharge = [Pin(pin, Pin.OUT, value=0) for pin in (6, 7)]
    sensor = INA226(I2C(0, sda=Pin(4), scl=Pin(5)), shunt_uohm=10_000)
    monitor = ShuntMonitor(sensor, Thermistor(ADC(Pin(26))), charge, discharge)
    return monitor, (Telemetry(), ClearButton(Pin(8, Pin.IN, Pin.PULL_UP)))

"""An ESP32 with a BQ76952 for an e-bike: an MCP2515 for its VESC, a key switch, and a wheel sensor for the range.

| ESP32   | To                                                            |
|---------|---------------------------------------------------------------|
| GPIO 21 | BQ76952 SDA, with 4.7 kOhm to 3.3 V                           |
| GPIO 22 | BQ76952 SCL, with 4.7 kOhm to 3.3 V                           |
| GPIO 18 | MCP2515 SCK                                                   |
| GPIO 23 | MCP2515 SI                                                    |
| GPIO 19 | MCP2515 SO; run it at 3.3 V, 8 MHz crystal                    |
| GPIO 5  | MCP2515 CS                                                    |
| GPIO 4  | A button to ground: it clears a latch                         |
| GPIO 33 | A wheel's reed switch or Hall sensor to ground, for the range |
| GPIO 27 | The key switch to ground: closed while the key is on          |
| 3.3 V   | A regulator on the cells' side of the FETs                    |

The MCP2515 needs a 3.3 V CAN transceiver, and the bus 120 Ohm at each end.

The BQ76952 is wired as for esp32_bq76952. Drop the "?" of each thermistor that you fit.
"""

from machine import I2C, SPI, Pin

from wattleft.drivers.bq76952 import BQ76952
from wattleft.drivers.mcp2515 import MCP2515
from wattleft.drivers.wheel import WheelSensor
from wattleft.links.button import ClearButton
from wattleft.links.key import KeySwitch
from wattleft.links.range import Range
from wattleft.links.telemetry import Telemetry
from wattleft.links.vesc import Vesc

FORMAT = 1
ARCH = "xtensawin"
PACK = {"series": 13, "parallel": 4, "charge_ma": 5000, "discharge_ma": 40_000, "save_every_s": 21_600}
PACK.update(peak_ma=60_000, regen_ma=20_000, peak_s=10, precharge_ms=3000)
LIMIT_IDS = ()  # the VESCs whose battery currents the board sets, in place of yours: see docs/reference/equipment.md


def connect() -> tuple:
    i2c = I2C(0, sda=Pin(21), scl=Pin(22), freq=400_000)
    monitor = BQ76952(i2c, shunt_uohm=1000, cell_thermistors=("TS1", "HDQ?"), fet_thermistor="TS3?")
    spi = SPI(2, 4_000_000, sck=Pin(18), mosi=Pin(23), miso=Pin(19))
    vesc = Vesc(MCP2515(spi, Pin(5, Pin.OUT, value=1)), limit_ids=LIMIT_IDS)
    wheel = WheelSensor(Pin(33, Pin.IN, Pin.PULL_UP), circumference_mm=2180, magnets=1)
    key = KeySwitch(Pin(27, Pin.IN, Pin.PULL_UP))
    return monitor, (Telemetry(), vesc, ClearButton(Pin(4, Pin.IN, Pin.PULL_UP)), Range(wheel), key)

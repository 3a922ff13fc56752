"""An ESP32 with a BQ76952, and an MCP2515 for the inverter.

| ESP32   | To                                                     |
|---------|--------------------------------------------------------|
| GPIO 21 | BQ76952 SDA, with 4.7 kOhm to 3.3 V                    |
| GPIO 22 | BQ76952 SCL, with 4.7 kOhm to 3.3 V                    |
| GPIO 18 | MCP2515 SCK                                            |
| GPIO 23 | MCP2515 SI                                             |
| GPIO 19 | MCP2515 SO; run it at 3.3 V, 8 MHz crystal             |
| GPIO 5  | MCP2515 CS                                             |
| GPIO 4  | A button to ground: it clears a latch                  |
| 3.3 V   | A regulator on the cells' side of the FETs             |

The MCP2515 needs a 3.3 V CAN transceiver, and the bus 120 Ohm at each end.

| BQ76952  | To                                                                      |
|----------|-------------------------------------------------------------------------|
| TS1, HDQ | A 10 kOhm NTC each, against cells at the two ends of the pack           |
| TS3      | A 10 kOhm NTC against the FETs                                          |
| TS2      | A button to ground: it wakes a pack that is shut down                   |
| PDSG     | A P-FET and a precharge resistor around the discharge FET               |
| LD, PACK | The plus terminal, through 10 kOhm each                                 |

With fewer than 16 cells, the top one is on the 16th input. Drop the "?" of each thermistor that you fit.
"""

from machine import I2C, SPI, Pin

from wattleft.drivers.bq76952 import BQ76952
from wattleft.drivers.mcp2515 import MCP2515
from wattleft.links.button import ClearButton
from wattleft.links.inverter import Pylontech
from wattleft.links.telemetry import Telemetry

FORMAT = 1
ARCH = "xtensawin"
PACK = {"series": 14, "parallel": 4, "charge_ma": 20_000, "discharge_ma": 50_000, "save_every_s": 21_600}


def connect() -> tuple:
    i2c = I2C(0, sda=Pin(21), scl=Pin(22), freq=400_000)
    monitor = BQ76952(i2c, shunt_uohm=1000, cell_thermistors=("TS1", "HDQ?"), fet_thermistor="TS3?")
    spi = SPI(2, 4_000_000, sck=Pin(18), mosi=Pin(23), miso=Pin(19))
    inverter = Pylontech(MCP2515(spi, Pin(5, Pin.OUT, value=1)))
    return monitor, (Telemetry(), inverter, ClearButton(Pin(4, Pin.IN, Pin.PULL_UP)))

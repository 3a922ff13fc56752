"""An ESP32 with a BQ76952 and no switches, for an aircraft. It warns over DroneCAN, and cannot cut the pack off.

| ESP32   | To                                            |
|---------|-----------------------------------------------|
| GPIO 21 | BQ76952 SDA, with 4.7 kOhm to 3.3 V           |
| GPIO 22 | BQ76952 SCL, with 4.7 kOhm to 3.3 V           |
| GPIO 18 | MCP2515 SCK                                   |
| GPIO 23 | MCP2515 SI                                    |
| GPIO 19 | MCP2515 SO; run it at 3.3 V, 16 MHz crystal   |
| GPIO 5  | MCP2515 CS                                    |
| 3.3 V   | A regulator on the CAN cable's 5 V            |

The MCP2515 needs a 3.3 V CAN transceiver, and the bus 120 Ohm at each end. An 8 MHz crystal cannot make 1 Mbit/s.

| BQ76952  | To                                                            |
|----------|---------------------------------------------------------------|
| TS1, HDQ | A 10 kOhm NTC each, against cells at the two ends of the pack |
| CHG, DSG | Nothing: FETs here would never close                          |

With fewer than 16 cells, the top one is on the 16th input. Drop the "?" of each thermistor that you fit.
"""

from machine import I2C, SPI, Pin

from wattleft.drivers.bq76952 import BQ76952
from wattleft.drivers.mcp2515_receiver import MCP2515Receiver
from wattleft.drivers.unswitched import Unswitched
from wattleft.links.dronecan import DroneCan
from wattleft.links.telemetry import Telemetry

FORMAT = 1
ARCH = "xtensawin"
PACK = {"series": 6, "parallel": 4, "charge_ma": 10_000, "discharge_ma": 60_000, "save_every_s": 21_600}


def connect() -> tuple:
    i2c = I2C(0, sda=Pin(21), scl=Pin(22), freq=400_000)
    monitor = Unswitched(BQ76952(i2c, shunt_uohm=500, cell_thermistors=("TS1", "HDQ?")))
    spi = SPI(2, 4_000_000, sck=Pin(18), mosi=Pin(23), miso=Pin(19))
    can = MCP2515Receiver(spi, Pin(5, Pin.OUT, value=1), crystal_hz=16_000_000, bitrate=1_000_000)
    return monitor, (Telemetry(), DroneCan(can))

"""An ESP32 that reads a JK BMS (Jikong), and an MCP2515 for the inverter.

| ESP32   | To                                                     |
|---------|--------------------------------------------------------|
| GPIO 25 | RX of the BMS's GPS socket                             |
| GPIO 26 | TX of that socket. Measure it first: 3.3 V at most     |
| GND     | GND of that socket. Its VBAT has the pack's voltage!   |
| GPIO 18 | MCP2515 SCK                                            |
| GPIO 23 | MCP2515 SI                                             |
| GPIO 19 | MCP2515 SO; run it at 3.3 V, 8 MHz crystal             |
| GPIO 5  | MCP2515 CS                                             |
| 3.3 V   | A fused regulator on the cells, between B+ and B-      |

The MCP2515 needs an isolated 3.3 V CAN transceiver, and the bus 120 Ohm at each end.

That BMS goes on protecting the pack, and is never written to. Its switches lie between B- and P-, and its socket's GND
is B-. So let nothing join this board's ground to the loads' side, USB included: it would bridge those switches.
"""

from machine import SPI, UART, Pin

from wattleft.drivers.jk import JK
from wattleft.drivers.mcp2515 import MCP2515
from wattleft.links.inverter import Pylontech
from wattleft.links.mqtt import Mqtt
from wattleft.links.telemetry import Telemetry

FORMAT = 1
ARCH = None  # bytecode, which every kind of ESP32 runs
PACK = {"series": 16, "parallel": 10, "charge_ma": 50_000, "discharge_ma": 100_000, "save_every_s": 21_600}


def connect() -> tuple:
    monitor = JK(UART(1, 115_200, tx=25, rx=26, rxbuf=512), dead_band_ma=1000)
    spi = SPI(2, 4_000_000, sck=Pin(18), mosi=Pin(23), miso=Pin(19))
    inverter = Pylontech(MCP2515(spi, Pin(5, Pin.OUT, value=1)))
    return monitor, (Telemetry(), inverter, Mqtt())

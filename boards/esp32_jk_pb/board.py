"""An ESP32 that reads a JK PB BMS (JK's inverter BMS) over RS485, and an MCP2515 for the inverter.

| ESP32   | To                                                     |
|---------|--------------------------------------------------------|
| GPIO 25 | The data input of an RS485 adapter                     |
| GPIO 26 | Its data output, at 3.3 V                              |
| GPIO 18 | MCP2515 SCK                                            |
| GPIO 23 | MCP2515 SI                                             |
| GPIO 19 | MCP2515 SO; run it at 3.3 V, 8 MHz crystal             |
| GPIO 5  | MCP2515 CS                                             |
| 3.3 V   | A fused regulator on the cells, between B+ and B-      |

The MCP2515 needs an isolated 3.3 V CAN transceiver, and the bus 120 Ohm at each end.

The adapter must be isolated, and change direction by itself. Its B, A and GND go to pins 1, 2 and 3 of the BMS's
RS485-2 socket. Set that BMS's DIP switches to address 1. It goes on protecting the pack, and is never written to.
Let nothing join this board's ground to the loads' side, USB included: it would bridge that BMS's switches.
"""

from machine import SPI, UART, Pin

from wattleft.drivers.jk_pb import JKPB
from wattleft.drivers.mcp2515 import MCP2515
from wattleft.links.inverter import Victron
from wattleft.links.mqtt import Mqtt
from wattleft.links.telemetry import Telemetry

FORMAT = 1
ARCH = None  # bytecode, which every kind of ESP32 runs
PACK = {"series": 16, "parallel": 10, "charge_ma": 50_000, "discharge_ma": 100_000, "save_every_s": 21_600}


def connect() -> tuple:
    monitor = JKPB(UART(1, 115_200, tx=25, rx=26), dead_band_ma=1000, address=1)
    spi = SPI(2, 4_000_000, sck=Pin(18), mosi=Pin(23), miso=Pin(19))
    inverter = Victron(MCP2515(spi, Pin(5, Pin.OUT, value=1)))
    return monitor, (Telemetry(), inverter, Mqtt())

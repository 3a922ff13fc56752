"""An STM32F439 (NUCLEO-F439ZI) with a BQ76952 that uses CRC, and its own CAN controller.

| STM32 | To                                                                                        |
|-------|-------------------------------------------------------------------------------------------|
| PB8   | BQ76952 SCL, with 4.7 kOhm to 3.3 V                                                       |
| PB9   | BQ76952 SDA, with 4.7 kOhm to 3.3 V                                                       |
| PD0   | RXD of a 3.3 V CAN transceiver, supplied from the NUCLEO's 3.3 V; 120 Ohm at each bus end |
| PD1   | TXD of that transceiver                                                                   |
| PC13  | The NUCLEO's blue button: it clears a latch                                               |
| E5V   | 5 V from a regulator on the cells' side of the FETs, with jumper JP3 on E5V               |
| VBAT  | A coin cell, so that the SOC outlives a power cut. REMOVE SOLDER BRIDGE SB156 FIRST       |

SB156 ties VBAT to 3.3 V. Left in place, it charges the coin cell, which may then leak or burst.

The BQ76952 is wired as for esp32_bq76952. Drop the "?" of each thermistor that you fit.
"""

from machine import CAN, I2C, Pin

from wattleft.drivers.bq76952 import BQ76952
from wattleft.drivers.machine_can import MachineCan
from wattleft.links.button import ClearButton
from wattleft.links.inverter import Victron
from wattleft.links.telemetry import Telemetry

FORMAT = 1
ARCH = "armv7emsp"
PACK = {"series": 16, "parallel": 10, "charge_ma": 50_000, "discharge_ma": 100_000}


def connect() -> tuple:
    i2c = I2C(1, freq=400_000)
    monitor = BQ76952(i2c, shunt_uohm=500, crc=True, cell_thermistors=("TS1", "HDQ?"), fet_thermistor="TS3?")
    inverter = Victron(MachineCan(lambda: CAN(1, 500_000)))
    return monitor, (Telemetry(), inverter, ClearButton(Pin("C13", Pin.IN), pressed=1))

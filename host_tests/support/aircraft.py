"""A board with no switches on a DroneCAN bus, and what the `dronecan` package makes of its frames."""

import dronecan
from dronecan.transport import Frame, Transfer, TransferManager

from support.lab import Lab
from support.rig import NCA
from wattleft_tools.profile import load_profile
from wattleft_tools.simulation.flight_controller import FlightController

BOARD = """
from machine import ADC, CAN, I2C, SPI, Pin
from wattleft.drivers.bq76952 import BQ76952
from wattleft.drivers.ina228 import INA228
from wattleft.drivers.machine_can_receiver import MachineCanReceiver
from wattleft.drivers.mcp2515_receiver import MCP2515Receiver
from wattleft.drivers.thermistor import Thermistor
from wattleft.drivers.unswitched import Unswitched
from wattleft.links.dronecan import DroneCan
from wattleft.links.telemetry import Telemetry

FORMAT = 1
ARCH = "xtensawin"
PACK = {{"series": {series}, "parallel": 10, "charge_ma": 30_000, "discharge_ma": 60_000, **{settings}}}

def connect():
    return {monitor}, (Telemetry(), DroneCan({can}))
"""
MONITORS = {
    "bq76952": "Unswitched(BQ76952(I2C(1), 500, cell_thermistors=('TS1', 'HDQ')))",
    "ina228": "Unswitched(INA228(I2C(1), 500), (Thermistor(ADC(Pin('TS1'))), Thermistor(ADC(Pin('HDQ')))))",
}
CONTROLLERS = {
    "mcp2515": "MCP2515Receiver(SPI(2), Pin(5, Pin.OUT, value=1), 16_000_000, 1_000_000)",
    "machine_can": "MachineCanReceiver(lambda: CAN(1, 1_000_000))",
}


class Decoded:
    """`transfers` are the times and the transfers. `unfinished` counts the frames that are in none of them."""

    def __init__(self):
        self.transfers, self.unfinished = [], 0
        self._manager, self._frames = TransferManager(), []

    def hear(self, seconds, can_id, data):
        """Not yet decoded: the firmware would outlive an error here, as it does any link's."""
        self._frames.append((seconds, Frame(can_id, data)))

    def all(self):
        for seconds, frame in self._frames:
            self.unfinished += 1
            if frames := self._manager.receive_frame(frame):
                transfer = Transfer()
                transfer.from_frames(frames)
                self.unfinished -= len(frames)
                self.transfers.append((seconds, transfer))
        self._frames = []
        return self.transfers

    def of(self, name, since_s=0, until_s=float("inf")):
        """The messages of the data type with this short name."""
        found = (transfer for seconds, transfer in self.all() if since_s <= seconds <= until_s)
        return [transfer.payload for transfer in found if name_of(transfer) == name]


def name_of(transfer):
    return dronecan.get_dronecan_data_type(transfer.payload).full_name.rpartition(".")[2]


def aircraft(folder, demand_a, monitor="bq76952", can="mcp2515", series=6, settings=None, **pack):
    """A lab of 10 cells in parallel, 29 Ah, with `heard` and `pilot` on its bus."""
    source = BOARD.format(series=series, settings=settings or {}, monitor=MONITORS[monitor], can=CONTROLLERS[can])
    lab = Lab(folder, NCA, demand_a, series=series, source=source, profile=load_profile(NCA), **pack)
    lab.heard, lab.pilot = Decoded(), FlightController(lab.bench.can)
    lab.world.listeners += [lab.heard, lab.pilot]
    return lab

"""A status with known figures, and CAN drivers on their emulators. Also runs on MicroPython."""

from array import array

from wattleft.drivers.machine_can import MachineCan
from wattleft.drivers.machine_can_receiver import MachineCanReceiver
from wattleft.drivers.mcp2515 import MCP2515
from wattleft.drivers.mcp2515_receiver import MCP2515Receiver
from wattleft.links.status import Status

try:
    from micropython import heap_lock, heap_unlock
except ImportError:
    heap_lock = heap_unlock = int


class Last:
    """A stream that keeps its latest line, and so allocates nothing."""

    def write(self, line):
        self.line = line


class Results:
    """The gauge's results, settable."""

    def __init__(self):
        self.ready = True
        self.soc_bp, self.soc_bound_bp, self.display_bp = 5520, 150, 5432
        self.energy_usable_mwh, self.energy_stored_mwh, self.energy_max_mwh = 2_500_000, 2_650_000, 4_700_000
        self.capacity_mah, self.soh_capacity_bp, self.resistance_bp, self.cycles_centi = 97_000, 9700, 11_000, 12_345
        self.energy_sure_mwh = 2_300_000
        self.time_to_empty_s, self.time_to_full_s = 6700, -1


def captured_status():
    """The state of the Pylontech US5000 whose frames setfirelabs.com published."""
    status = Status(Results(), array("i", [3324] * 15), 53_200, 45_000)
    status.dt_ms = 250
    status.current_ma, status.temperature_dc = -27_000, 363
    status.measured = status.charge_on = status.discharge_on = True
    status.charge_limit_ma = status.discharge_limit_ma = 480_000
    return status


def mcp2515(chips, bus, driver=MCP2515):
    crystal_hz = 16 * bus.bitrate
    chip = chips.Mcp2515Chip(bus, crystal_hz)
    return driver(chip, chip.select, crystal_hz, bus.bitrate), chip


def machine_can(chips, bus, driver=MachineCan):
    chip = chips.MachineCanChip(bus, bus.bitrate)
    return driver(chip), chip


def mcp2515_receiver(chips, bus):
    return mcp2515(chips, bus, MCP2515Receiver)


def machine_can_receiver(chips, bus):
    return machine_can(chips, bus, MachineCanReceiver)

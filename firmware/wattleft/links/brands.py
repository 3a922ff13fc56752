"""An inverter by the name on its box: its dialect, and how it differs.

link = inverter_link(MCP2515(spi, cs), "Deye", grid_charge=True)

`Victron(can)`, `Sma(can)` and `Pylontech(can)` from inverter.py need only their dialect, and so take less RAM.
docs/reference/equipment.md has each brand's setting and cable.

The projects named in the table are on GitHub: Sleeper85/esphome-yambms (YamBMS, which also holds copies of the makers'
documents), stuartpittaway/diyBMSv4ESP32, dalathegreat/Battery-Emulator and victronenergy/dbus-systemcalc-py.
"""

from struct import pack_into

from wattleft._shim import TYPE_CHECKING, const
from wattleft.links.inverter import Pylontech, Sma, Victron, _above_pack_mv

if TYPE_CHECKING:
    from typing import Any

    from wattleft.links.inverter import Can
    from wattleft.links.status import Status

_FOLLOWS = const(1)  # it discharges the pack to reach a voltage limit below the pack's own
_EIGHT_BYTES = const(2)  # in every frame
_NO_ZEROS = const(4)  # it ignores a current limit of 0, and so is sent 0.1 A
_TENTHS = const(8)  # it takes the pack's voltage in 0.1 V
_CELLS = const(16)  # it has the capacity, the cycles and the cells' extremes in the usual frames
_NO_DOUBTS = const(32)  # what it does on an internal warning is not known

_SECOND_SET = (0x35A, 0x372, 0x373, 0x374, 0x375, 0x376, 0x377, 0x379)  # of later Pylontech batteries

# fmt: off
_BRANDS = {
    # brand      dialect    differences                        more frames; above each, its sources
    # dvcc.py of dbus-systemcalc-py, and YamBMS. Tested on an emulated system that feeds in.
    "Victron":  (Victron,   0,                                 ()),
    # Pylontech's protocol V1.2, and YamBMS. Tested on an emulated inverter that follows the voltage limit.
    "Deye":     (Pylontech, _FOLLOWS,                          ()),
    # Only that YamBMS lists it with Deye.
    "Sunsynk":  (Pylontech, _FOLLOWS,                          ()),
    # Sol-Ark's protocol V1.3 and 5K manual, and Battery-Emulator.
    "Sol-Ark":  (Pylontech, _FOLLOWS | _EIGHT_BYTES | _TENTHS, (0x379,)),
    # YamBMS's reports for the SPF 5000 ES.
    "Growatt":  (Pylontech, 0,                                 ()),
    # YamBMS's frames, and its reports for the ES and BP.
    "GoodWe":   (Pylontech, _EIGHT_BYTES,                      _SECOND_SET),
    # YamBMS's frames, and its reports for the RHI and S5.
    "Solis":    (Victron,   _EIGHT_BYTES | _NO_DOUBTS,         (0x35F,)),
    # YamBMS and diyBMS. Tested on an emulated inverter that ignores zeros.
    "Sofar":    (Pylontech, _NO_ZEROS,                         ()),
    # Luxpower's protocol V04, and YamBMS.
    "Luxpower": (Pylontech, _EIGHT_BYTES | _CELLS,             ()),
    # SMA's FSS-ConnectingBat-TI-en-10, for the Sunny Island. Tested on an emulated inverter that needs frames.
    "SMA":      (Sma,       0,                                 ()),
}
# fmt: on
_CHARGE_REQUESTS = const(0x30)
_ZERO_DK = const(2731)


def inverter_link(can: "Can", brand: str, grid_charge: bool = True) -> "Any":
    """`grid_charge`: an empty pack asks for a charge, which the inverter may take from the grid.

    It asks from its under-voltage trip until it has gained 3 points. Victron's dialect has no such request.
    """
    for name, (dialect, differences, more) in _BRANDS.items():
        if name.lower() == str(brand).lower():
            link: Any = dialect(can)
            link._ids += more
            link._data = [data + bytes(8 - len(data)) if differences & _EIGHT_BYTES else data for data in link._data]
            link._data += [bytearray(8) for _ in more]
            if differences & _NO_DOUBTS:
                link._doubt = 0
            link._amend = _Brand(link, differences, grid_charge).amend
            return link
    raise ValueError("There is no inverter %r. Name one of: %s." % (brand, ", ".join(_BRANDS)))


def _number(data: bytearray, number: int) -> None:
    """In ASCII, with no allocation."""
    data[0] = data[1] = data[2] = 0
    for at in range((number > 9) + (number > 99), -1, -1):
        data[at], number = 48 + number % 10, number // 10


class _Brand:
    def __init__(self, link: "Any", differences: int, grid_charge: bool) -> None:
        self._frames, self._differences = dict(zip(link._ids, link._data)), differences
        self._grid_charge = grid_charge
        self._victron: Any = None
        if 0x359 in self._frames and 0x35A in self._frames:  # the other dialect fills that one
            self._victron = Victron(link._can)
            self._victron._data, self._victron._doubt = self._victron._data[:3] + [self._frames[0x35A]], 0

    def amend(self, status: "Status") -> None:
        frames, differences, limits = self._frames, self._differences, self._frames[0x351]
        if differences & _FOLLOWS:
            pack_into("<H", limits, 0, _above_pack_mv(status) // 100)
        if differences & _NO_ZEROS:
            for at in range(2, 6, 2):
                limits[at] |= not (limits[at] or limits[at + 1])
        if 0x35C in frames and not self._grid_charge:
            frames[0x35C][0] &= ~_CHARGE_REQUESTS
        if self._victron:
            self._victron._fill(status)
        if 0x372 in frames:  # modules: there is one, and whether it stops each way
            pack_into("<HHH", frames[0x372], 0, 1, not status.charge_on, not status.discharge_on)
        if status.measured:
            self._fill_readings(status)

    def _fill_readings(self, status: "Status") -> None:
        frames, cell_mv = self._frames, status.cell_mv
        lowest = highest = 0
        for cell in range(len(cell_mv)):
            lowest = cell if cell_mv[cell] < cell_mv[lowest] else lowest
            highest = cell if cell_mv[cell] > cell_mv[highest] else highest
        capacity_ah = (status.gauge.capacity_mah + 500) // 1000
        if self._differences & _TENTHS:
            pack_into("<H", frames[0x356], 0, (sum(cell_mv) + 50) // 100)
        if self._differences & _CELLS:
            pack_into("<HH", frames[0x355], 4, cell_mv[highest], cell_mv[lowest])
            pack_into("<hh", frames[0x356], 4, status.hottest_dc, status.coldest_dc)
            pack_into("<H", frames[0x359], 5, capacity_ah)
            pack_into("<H", frames[0x35C], 2, min(status.gauge.cycles_centi // 100, 0xFFFF))
        if 0x35F in frames:
            pack_into("<H", frames[0x35F], 4, capacity_ah)
        if 0x379 in frames:
            pack_into("<H", frames[0x379], 0, capacity_ah)
        if 0x373 in frames:
            coldest_k, hottest_k = (status.coldest_dc + _ZERO_DK) // 10, (status.hottest_dc + _ZERO_DK) // 10
            pack_into("<HHHH", frames[0x373], 0, cell_mv[lowest], cell_mv[highest], coldest_k, hottest_k)
            _number(frames[0x374], lowest + 1)
            _number(frames[0x375], highest + 1)

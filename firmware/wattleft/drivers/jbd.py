"""A JBD BMS (Jiabaida, Xiaoxiang, Overkill Solar), read through its UART socket. It is never written to.

monitor = JBD(UART(1, 9600, tx=25, rx=26), dead_band_ma=500, over_mv=3650, under_mv=2500)

The source is Jiabaida's "General Protocol V4", checked against that document's example and owners' captures. A reply
is DD, the register, a status, a length, data, a checksum, 77. _serial_bms.py explains `dead_band_ma` and `sensors`.
"""

from wattleft._faults import Fault
from wattleft._shim import TYPE_CHECKING, const
from wattleft.drivers._serial_bms import SerialBms, total, word

if TYPE_CHECKING:
    from typing import Any

_STATUS = const(2)
_LENGTH = const(3)
_DATA = const(4)
_AROUND_DATA = const(7)
_END = const(0x77)

# In the reply of register 3
_CURRENT = const(6)
_REMAINING = const(8)
_PROTECTIONS = const(20)
_SWITCHES = const(24)
_CELLS = const(25)
_SENSORS = const(26)
_TEMPERATURES = const(27)
_ZERO_DK = const(2731)
_BROKEN_CHIP = const(1 << 11)
_COARSE = const(0x80)  # the current is in 100 mA, not 10
_TAIL_BYTES = const(9)
_TAIL_REMAINING = const(5)


class JBD(SerialBms):
    """Its own trip levels cannot be read without a write. So give them as its app shows them, or 0 if not known.

    With `sensors=None`, the first of several sensors is taken to lie on the FETs. Name them all for a model that has
    none there, such as a DP04S007.
    """

    MAKER = "JBD"
    _EXCHANGES = ((b"\xdd\xa5\x03\x00\xff\xfd\x77", b"\xdd\x03"), (b"\xdd\xa5\x04\x00\xff\xfc\x77", b"\xdd\x04"))
    _WAKE = b"\xdd\xa5\x05\x00\xff\xfb\x77"  # its model's name. A BMS that sleeps lets the first request pass
    _MOST_BYTES = 128
    _ALSO = 0xA5  # an early board repeats the request's second byte
    _CAUSES = (
        Fault.OVER_VOLTAGE, Fault.UNDER_VOLTAGE, Fault.OVER_VOLTAGE, Fault.UNDER_VOLTAGE, Fault.CHARGE_HOT,
        Fault.CHARGE_COLD, Fault.DISCHARGE_HOT, Fault.DISCHARGE_COLD, Fault.CHARGE_CURRENT,
        Fault.DISCHARGE_CURRENT, Fault.SHORT_CIRCUIT,
    )  # fmt: skip

    def __init__(
        self,
        uart: "Any",
        dead_band_ma: int = 1000,
        sensors: "tuple | None" = None,
        over_mv: int = 0,
        under_mv: int = 0,
        charge_ma: int = 0,
        discharge_ma: int = 0,
    ) -> None:
        super().__init__(uart, dead_band_ma, sensors)
        for which, value in enumerate((over_mv, under_mv, charge_ma, discharge_ma)):
            if type(value) is not int or (value and not 1000 <= value <= (1_000_000 if which > 1 else 5000)):
                raise ValueError("A JBD's limits are whole numbers of mV for a cell, or of mA, not %r." % (value,))
            self.limits[which] = value

    def _frame_bytes(self, frame: bytearray) -> int:
        return frame[_LENGTH] + _AROUND_DATA

    def _is_sound(self, frame: bytearray, size: int) -> bool:
        is_echo = frame[1] == self._ALSO and not frame[_LENGTH]
        return (
            frame[size - 1] == _END
            and not is_echo
            and not total(frame, _STATUS, size - 3) + word(frame, size - 3) & 0xFFFF
        )

    def _decode(self) -> None:
        basics, cells = self._frames[0], self._frames[1]
        if basics[_STATUS] or cells[_STATUS]:
            raise ValueError("refuses to be read: remove its password")
        end, sensors = _DATA + basics[_LENGTH], basics[_SENSORS]
        tail = _TEMPERATURES + 2 * sensors
        if end < tail or sensors > len(self._sensor_dc) or cells[_LENGTH] != 2 * basics[_CELLS]:
            raise ValueError("speaks another protocol")
        if word(basics, _PROTECTIONS) & _BROKEN_CHIP:
            raise ValueError("reports that its measuring chip has failed")
        self._check(cells[_LENGTH] >> 1, sensors)

        for cell in range(len(self.cell_mv)):
            self.cell_mv[cell] = word(cells, _DATA + 2 * cell)
        # Later firmware flags the unit beside the switches, or in a tail that repeats the remaining capacity.
        has_tail = end >= tail + _TAIL_BYTES and word(basics, tail + _TAIL_REMAINING) == word(basics, _REMAINING)
        is_coarse = (basics[_SWITCHES] | (basics[tail] if has_tail else 0)) & _COARSE
        self.current_ma = ((word(basics, _CURRENT) ^ 0x8000) - 0x8000) * (100 if is_coarse else 10)
        for sensor in range(sensors):
            self._sensor_dc[sensor] = word(basics, _TEMPERATURES + 2 * sensor) - _ZERO_DK
        on_fets = self._sensors is None and sensors > 1  # the first of several, on most boards
        self.fet_dc = self._sensor_dc[0] if on_fets else None
        self._note_temperatures(sensors, int(on_fets))
        self._note_switches(basics[_SWITCHES], word(basics, _PROTECTIONS))

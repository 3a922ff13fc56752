"""JK's inverter BMS (the PB series), read over RS485. It is never written to.

monitor = JKPB(UART(1, 115_200, tx=25, rx=26), dead_band_ma=700, address=1)

The source is JK's "BMS RS485 Modbus general protocol", V1.1, checked against that document's example and
syssi/esphome-jk-bms, but against no capture. A reply is the address, 03, a length, data and a CRC. Unlike in other
Modbus devices, a register's number counts bytes. _serial_bms.py explains `dead_band_ma` and `sensors`.
"""

from wattleft._faults import Fault
from wattleft._shim import TYPE_CHECKING, const
from wattleft.drivers._serial_bms import SerialBms, word

if TYPE_CHECKING:
    from typing import Any

_READ = const(3)
_DATA = const(3)
_AROUND_DATA = const(5)
# The first register of each block that is read, and its bytes. A reply is known only by that length.
_BLOCKS = ((0x1000, 60), (0x1200, 68), (0x128A, 116))

_LIMITS = b"\x0c\x04\x2c\x38"  # in the first block, in the order of `limits`
_PRESENT = const(_DATA + 0x40)  # in the second: a bit for each cell
_FET = const(_DATA)  # in the third
_CURRENT = const(_DATA + 0x98 - 0x8A)
_ALARMS = const(_DATA + 0xA0 - 0x8A)
_SWITCHES = const(_DATA + 0xC0 - 0x8A)
_PROBES = b"\x9c\x9e\xfa\xfc"  # the document's third repeats the FETs' temperature
_BROKEN = const(1 << 2 | 1 << 3 | 1 << 10)  # the count of cells, the current sensor, the link to its measuring chip


def _crc(frame: "bytes | bytearray", size: int) -> int:
    """0 over a whole frame that is sound."""
    crc = 0xFFFF
    for at in range(size):
        crc ^= frame[at]
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 if crc & 1 else crc >> 1
    return crc


def _request(address: int, register: int, size: int) -> bytes:
    head = bytes((address, _READ, register >> 8, register & 0xFF, 0, size >> 1))
    return head + _crc(head, len(head)).to_bytes(2, "little")


def _signed(frame: bytearray, at: int) -> int:
    return (word(frame, at) ^ 0x8000) - 0x8000


def _long(frame: bytearray, at: int) -> int:
    """Held to what a small integer takes."""
    return max(-0x3FFF, min(_signed(frame, at), 0x3FFF)) << 16 | word(frame, at + 2)


class JKPB(SerialBms):
    """`address` is that of its DIP switches. Its four probes are `sensors` 1 to 4."""

    MAKER = "JK PB"
    _MOST_BYTES = 128
    _HINT = "; on RS485, check A and B, the address, and that its port has protocol 001"
    _CAUSES = (
        0, Fault.SWITCH_HOT, 0, 0, Fault.OVER_VOLTAGE, Fault.OVER_VOLTAGE, Fault.CHARGE_CURRENT,
        Fault.SHORT_CIRCUIT, Fault.CHARGE_HOT, Fault.CHARGE_COLD, 0, Fault.UNDER_VOLTAGE, Fault.UNDER_VOLTAGE,
        Fault.DISCHARGE_CURRENT, Fault.SHORT_CIRCUIT, Fault.DISCHARGE_HOT, Fault.SWITCH_FAILED,
        Fault.SWITCH_FAILED,
    )  # fmt: skip

    def __init__(self, uart: "Any", dead_band_ma: int = 1000, sensors: "tuple | None" = None, address: int = 1) -> None:
        if type(address) is not int or not 1 <= address <= 247:
            raise ValueError("address must be a whole number from 1 to 247. At 0 a JK asks, and does not answer.")
        self._EXCHANGES = tuple([(_request(address, *block), bytes((address, _READ, block[1]))) for block in _BLOCKS])
        super().__init__(uart, dead_band_ma, sensors)

    def _frame_bytes(self, frame: bytearray) -> int:
        return frame[2] + _AROUND_DATA

    def _is_sound(self, frame: bytearray, size: int) -> bool:
        return not _crc(frame, size)

    def _decode(self) -> None:
        limits, cells, readings = self._frames
        alarms = (word(readings, _ALARMS) & 0xFF) << 16 | word(readings, _ALARMS + 2)
        if alarms & _BROKEN:
            raise ValueError("reports that it cannot measure: see its app")
        count = 0
        while count < 32 and cells[_PRESENT + 3 - (count >> 3)] >> (count & 7) & 1:
            count += 1
        self._check(count, len(_PROBES))

        for cell in range(count):
            self.cell_mv[cell] = word(cells, _DATA + 2 * cell)
        self.current_ma, self.fet_dc = _long(readings, _CURRENT), _signed(readings, _FET)
        for which in range(4):
            self._sensor_dc[which] = _signed(readings, _DATA + _PROBES[which] - 0x8A)
            self._note_limit(which, max(_long(limits, _DATA + _LIMITS[which]), 0))
        self._note_temperatures(len(_PROBES))
        self._note_switches((readings[_SWITCHES] & 1) | (readings[_SWITCHES + 1] & 1) << 1, alarms)

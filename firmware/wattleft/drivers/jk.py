"""A JK BMS (Jikong, software 6 or later), read through its GPS socket. It is never written to.

monitor = JK(UART(1, 115_200, tx=25, rx=26, rxbuf=512), dead_band_ma=700)

The source is JK's "Communication protocol between monitoring platform and BMS", V2.5, checked against that document's
example and owners' captures. A reply is "NW", a length, seven more bytes of head, registers with their values, a record
number, 68 and a sum. It has up to 339 bytes: hence `rxbuf`. _serial_bms.py explains `dead_band_ma` and `sensors`.

A trip of its measuring chip shows as "monitor chip". Its warning that the cells are far apart is only printed.
"""

from wattleft._console import say
from wattleft._faults import Fault
from wattleft._shim import const
from wattleft.drivers._serial_bms import SerialBms, total, word

_COMMAND = const(8)
_KIND = const(10)
_REGISTERS = const(11)
_TRAILER_BYTES = const(9)
_READ_ALL = const(6)
_REPLY = const(1)
_END = const(0x68)

_CELLS = const(0x79)
_FET = const(0x80)
_SENSOR = const(0x81)  # and the next
_CURRENT = const(0x84)
_ALARMS = const(0x8B)
_SWITCHES = const(0x8C)
_VERSION = const(0xC0)
_LIMITS = b"\x90\x93\x99\x97"  # in mV and A. The English document misnumbers the last three; captured frames have these
_HOT = const(0x0110)  # alarms that open either switch
_UNNAMED = const(0x3080)
# The bytes of each register's value, from 0x80 on; 0 where there is no such register
_WIDTHS = bytes((
    2, 2, 2, 2, 2, 1, 1, 2, 0, 4, 2, 2, 2, 0, 2, 2,
    2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 1, 2, 2,
    2, 2, 2, 2, 2, 2, 2, 2, 2, 1, 4, 1, 1, 2, 1, 1,
    2, 1, 10, 1, 8, 4, 4, 15, 1, 4, 24, 1, 1, 1, 2, 2,
    1,
))  # fmt: skip
_SENSORS = const(2)
_OLD_ZERO = const(10_000)
_CHARGING = const(0x8000)
_ABSENT = const(-1)


def _in_dc(value: int) -> int:
    """101 is -1 degC. By the document 100 is 100 degC, but owners see it as their pack freezes."""
    return 10 * (value if value < 100 else 100 - value)


class JK(SerialBms):
    MAKER = "JK"
    _EXCHANGES = ((b"NW\x00\x13\x00\x00\x00\x00\x06\x03\x00\x00\x00\x00\x00\x00\x68\x00\x00\x01\x29", b"NW"),)
    _MOST_BYTES = 384
    _HINT = ", and that its port has protocol 000"
    _told = 0
    _CAUSES = (
        0, Fault.SWITCH_HOT, Fault.OVER_VOLTAGE, Fault.UNDER_VOLTAGE, Fault.CHARGE_HOT, Fault.CHARGE_CURRENT,
        Fault.DISCHARGE_CURRENT, 0, Fault.CHARGE_HOT, Fault.CHARGE_COLD, Fault.OVER_VOLTAGE, Fault.UNDER_VOLTAGE,
        Fault.CHIP, Fault.CHIP,
    )  # fmt: skip

    def _frame_bytes(self, frame: bytearray) -> int:
        return word(frame, 2) + 2

    def _is_sound(self, frame: bytearray, size: int) -> bool:
        if size <= _REGISTERS + _TRAILER_BYTES or frame[_COMMAND] != _READ_ALL or frame[_KIND] != _REPLY:
            return False
        return frame[size - 5] == _END and total(frame, 0, size - 2) & 0xFFFF == word(frame, size - 2)

    def _find(self, register: int, is_needed: bool = True) -> int:
        """Where its value is. The registers after the cells differ from one version to the next."""
        frame = self._frames[0]
        at, end = _REGISTERS + 2 + frame[_REGISTERS + 1], self._frame_bytes(frame) - _TRAILER_BYTES
        while at < end and _FET <= frame[at] <= _VERSION and _WIDTHS[frame[at] - _FET]:
            after = at + 1 + _WIDTHS[frame[at] - _FET]
            if frame[at] == register and after <= end:
                return at + 1
            at = after
        if is_needed or (at != end and register == _VERSION):
            raise ValueError("speaks another protocol")
        return _ABSENT

    def _decode(self) -> None:
        frame = self._frames[0]
        fet_at, current_at, version_at = self._find(_FET), self._find(_CURRENT), self._find(_VERSION, False)
        alarms, switches = word(frame, self._find(_ALARMS)), word(frame, self._find(_SWITCHES))
        version = 0 if version_at == _ABSENT else frame[version_at]
        if frame[_REGISTERS] != _CELLS or version > 1:  # another version may give the current another sign
            raise ValueError("speaks another protocol")
        self._check(frame[_REGISTERS + 1] // 3, _SENSORS)
        for sensor in range(_SENSORS):
            self._sensor_dc[sensor] = _in_dc(word(frame, self._find(_SENSOR + sensor)))

        for cell in range(len(self.cell_mv)):
            self.cell_mv[cell] = word(frame, _REGISTERS + 3 + 3 * cell)  # each follows its number
        current = word(frame, current_at)
        if version:
            self.current_ma = 10 * (current - _CHARGING if current & _CHARGING else -current)
        else:
            self.current_ma = 10 * (_OLD_ZERO - current)
        self.fet_dc = _in_dc(word(frame, fet_at))
        self._note_temperatures(_SENSORS)
        self._note_switches(switches, alarms, _HOT)
        for which in range(len(_LIMITS)):
            at = self._find(_LIMITS[which], False)
            self._note_limit(which, 0 if at == _ABSENT else word(frame, at) * (1000 if which > 1 else 1))
        if alarms & _UNNAMED & ~self._told:
            say("The JK BMS reports: " + ("its measuring chip has tripped" if alarms >> 12 & 3 else "cells far apart"))
        self._told = alarms

"""A flight controller on DroneCAN, as far as its battery goes.

The frames follow DroneCAN's public definitions. What it makes of them follows ArduPilot's AP_BattMonitor_DroneCAN.cpp
and AP_DroneCAN_DNA_Server.cpp.
"""

import binascii
import math
import struct
from typing import NamedTuple

from wattleft_tools.simulation.can_chips import CanBus

_NODE_ID = 10
_GIVES_UP_S = 5
_NODE_STATUS, _BATTERY_INFO, _BATTERY_AUX, _LOG_MESSAGE = 341, 1092, 20004, 16383
_GET_NODE_INFO = -1  # a service's number may be a message's too, so it is kept negative here
_SIGNATURES = {
    _NODE_STATUS: 0x0F0868D0C1A7C6F1,
    _BATTERY_INFO: 0x249C26548A711966,
    _BATTERY_AUX: 0x7D7F49FC75484882,
    _LOG_MESSAGE: 0xD654A48E0C049D75,
    _GET_NODE_INFO: 0xEE468A8121C46A9E,
}
_IS_SERVICE, _IS_REQUEST = 0x80, 0x8000
_START, _END, _TOGGLE, _TRANSFER_ID = 0x80, 0x40, 0x20, 0x1F
_UNKNOWN_PCT = 127


class Battery(NamedTuple):
    """Positive current discharges. A figure that is not known is NaN."""

    seconds: float
    volts: float
    amps: float
    left_wh: float
    full_wh: float
    soc_pct: float
    deviation_pct: int


class FlightController:
    """With a `bus`, it asks each new node for its name. `warnings` are the texts that it was sent, each once."""

    BITRATE = 1_000_000

    def __init__(self, bus: CanBus | None = None) -> None:
        self.battery: Battery | None = None
        self.cell_v: tuple[float, ...] = ()
        self.warnings: list[str] = []
        self._bus, self._seconds, self._requests = bus, 0.0, 0
        self._partial: dict[int, tuple[int, bytes]] = {}  # by identifier: the tail that is due next, and the bytes
        self._healthy, self._verified, self._is_blocked = set[int](), set[int](), False

    def may_arm(self, seconds: float) -> bool:
        return not self._is_blocked and self.battery is not None and seconds - self.battery.seconds <= _GIVES_UP_S

    def hear(self, seconds: float, can_id: int, data: bytes | bytearray) -> None:
        kind = can_id >> 8 & 0xFFFF
        if can_id & _IS_SERVICE:
            kind = -(kind >> 8) if kind & 0xFF == _NODE_ID else 0
        if can_id <= 0x7FF or kind not in _SIGNATURES or not data:
            return
        self._seconds = seconds
        if (payload := self._assemble(can_id, kind, bytes(data))) is None:
            return
        if kind == _NODE_STATUS:
            self._note_health(can_id & 0x7F, not payload[4] >> 3)
        elif kind == _GET_NODE_INFO:
            self._verified.add(can_id & 0x7F)
        elif kind == _BATTERY_AUX:
            self.cell_v = struct.unpack_from(f"<{payload[7]}e", payload, 8)
        elif kind == _BATTERY_INFO:
            _, volts, amps, _, left_wh, full_wh, _ = struct.unpack_from("<7e", payload)
            soc_pct, deviation_pct = divmod(int.from_bytes(payload[16:18]) & 0x3FFF, 128)
            known_pct = math.nan if soc_pct == _UNKNOWN_PCT else soc_pct
            self.battery = Battery(seconds, volts, amps, left_wh, full_wh, known_pct, deviation_pct)
        elif (text := payload[1 + (payload[0] & 31) :].decode(errors="replace")) not in self.warnings:
            self.warnings.append(text)

    def _assemble(self, can_id: int, kind: int, frame: bytes) -> bytes | None:
        """A transfer's payload, once it is whole and sound."""
        tail = frame[-1]
        due, data = self._partial.pop(can_id, (None, b""))
        if tail & _START:
            due, data = tail & _TRANSFER_ID, b""
        if tail & (_TOGGLE | _TRANSFER_ID) != due:
            return None
        data += frame[:-1]
        if not tail & _END:
            self._partial[can_id] = due ^ _TOGGLE, data
            return None
        if tail & _START:
            return data
        crc = binascii.crc_hqx(_SIGNATURES[kind].to_bytes(8, "little") + data[2:], 0xFFFF)
        return data[2:] if crc == int.from_bytes(data[:2], "little") else None

    def _note_health(self, node: int, is_well: bool) -> None:
        """A node that is not well blocks arming, until the well ones are just those that have given their names."""
        if is_well:
            self._healthy.add(node)
            self._is_blocked = self._is_blocked and self._healthy != self._verified
        else:
            self._healthy.discard(node)
            self._is_blocked = True
        if self._bus and node not in self._verified:
            request_id = 24 << 24 | -_GET_NODE_INFO << 16 | _IS_REQUEST | node << 8 | _IS_SERVICE | _NODE_ID
            self._bus.put(request_id, bytes([_START | _END | self._requests & _TRANSFER_ID]))
            self._requests += 1

    def last_heard(self) -> str | None:
        if not (self._healthy or self._is_blocked):
            return None
        parts = [self._battery_in_words(), "it would arm" if self.may_arm(self._seconds) else "it would not arm"]
        if self.warnings:
            parts.append("it was warned of " + ", ".join(text.removeprefix("Battery: ") for text in self.warnings))
        return "; ".join(parts)

    def _battery_in_words(self) -> str:
        battery = self.battery
        if battery is None or self._seconds - battery.seconds > _GIVES_UP_S:
            return "no reading of the battery"
        words = f"{battery.volts:.1f} V, {abs(battery.amps):.1f} A {'in' if battery.amps < 0 else 'out'}"
        if self.cell_v:
            words += f", cells at {min(self.cell_v):.2f} to {max(self.cell_v):.2f} V"
        if math.isnan(battery.soc_pct):
            return words + ", charge unknown"
        charge = f"{battery.soc_pct} % (deviation {battery.deviation_pct})"
        return f"{words}, {charge}, {battery.left_wh:.1f} of {battery.full_wh:.1f} Wh left"

"""A BMS for VESC motor controllers, over CAN at 500 kbit/s. vesc.dbc describes the frames.

link = Vesc(MCP2515(spi, cs))  # tells them the pack's state
link = Vesc(MCP2515(spi, cs), limit_ids=(1,), most_drive_ma=40_000)  # and sets their battery currents
link.report(status)  # on every pass

It follows VESC's source, vedderb/bldc at b9d287b3. It sends the cells' voltages, the current, the temperatures, the
health, and the display value as the SOC. As it comes, a VESC derates on those only from 45 to 65 degC and from 5 % SOC
to 0, so it needs the settings that `wattleft build` prints.

The battery currents go by command 23, and are repeated each second. At each change a VESC applies its whole
configuration again, which stops a BLDC or DC motor: so use FOC (field-oriented control).
"""

from struct import pack_into

from wattleft._shim import TYPE_CHECKING, const
from wattleft.links._vesc_frames import fill_details, fill_state, make_details

if TYPE_CHECKING:
    from collections.abc import Iterable
    from typing import Any

    from wattleft.links.inverter import Can
    from wattleft.links.status import Status
    from wattleft.links.vesc_tachometer import Tachometer

# An identifier is the command, over a byte for the node.
_SET_BATTERY_CURRENTS = const(23 << 8)  # in RAM only. The next command would wear the flash out
_STATE = const(45 << 8)
_EVERY_NODE = const(255)

_ROUND_MS = const(900)  # about a second, however the passes fall
_NO_CEILING_MA = const(60_000_000)
_UNDERCUT = const(16)  # a fall goes this part further, so that the next few need no change
_RISE = const(8)  # a rise is at least this part
_LEAST_RISE_MA = const(200)


class _Limit:
    """One battery current, never over what is allowed. It seldom changes: a change makes a VESC reconfigure itself.

    It falls at once, and 6 % further than it must. It rises once a round at most: by an eighth or more, or to a value
    that has come to rest.
    """

    def __init__(self, most_ma: "int | None", sharers: int) -> None:
        if most_ma is not None and not (sharers and type(most_ma) is int and 0 <= most_ma <= _NO_CEILING_MA):
            raise ValueError("most_drive_ma and most_brake_ma are whole numbers from 0 up, and need limit_ids.")
        self._ceiling_ma, self._sharers = _NO_CEILING_MA if most_ma is None else most_ma, max(sharers, 1)
        self.told_ma = self._before_ma = 0

    def follow(self, pack_ma: int, may_rise: bool) -> bool:
        """True if `told_ma` has changed."""
        allowed_ma, told_ma = max(0, min(pack_ma // self._sharers, self._ceiling_ma)), self.told_ma
        if allowed_ma < told_ma:
            self.told_ma = allowed_ma - allowed_ma // _UNDERCUT
        elif may_rise and (allowed_ma == self._before_ma or allowed_ma > told_ma + told_ma // _RISE + _LEAST_RISE_MA):
            self.told_ma = allowed_ma  # a limit that has come to rest, such as a rating, is told exactly
        if may_rise:
            self._before_ma = allowed_ma
        return self.told_ma != told_ma


class Vesc:
    """`errors` counts failures of the bus. `node_id` is the BMS's own.

    The controllers of `limit_ids` share the pack's limits equally, in place of their own battery currents. None of them
    is told more than `most_drive_ma` and `most_brake_ma`. With a `tachometer`, `can` must be one that receives.
    """

    def __init__(
        self,
        can: "Can",
        limit_ids: "Iterable[int]" = (),
        most_drive_ma: "int | None" = None,
        most_brake_ma: "int | None" = None,
        tachometer: "Tachometer | None" = None,
        node_id: int = 10,
    ) -> None:
        ids = self.limit_ids = (limit_ids,) if isinstance(limit_ids, int) else tuple(limit_ids)
        for one in ids + (node_id,):
            if type(one) is not int or not 0 <= one < _EVERY_NODE or ids.count(one) > 1:
                raise ValueError("A VESC's ID is a whole number from 0 to 254, given once; not %r." % (one,))
        self.tachometer, self.errors = tachometer, 0
        self._can: Any = can
        if tachometer:
            tachometer.attach(can)
        self._node_id = node_id
        self._drive, self._brake = _Limit(most_drive_ma, len(ids)), _Limit(most_brake_ma, len(ids))
        self._limits_data, self._state_data = bytearray(8), bytearray(8)
        self._details: list[tuple[int, bytearray]] = []
        self._round_ms = _ROUND_MS
        self._untold = self._next_told = self._unsent = self._next = 0

    def report(self, status: "Status") -> None:
        """The state goes on every pass, and a limit as soon as it falls. All else goes once a round."""
        self._round_ms += min(status.dt_ms, _ROUND_MS)
        is_due = self._round_ms >= _ROUND_MS
        # A placeholder 0 % would stop the motor. So a VESC hears nothing, and after 2 s keeps to its own settings.
        is_known = status.measured and status.gauge.ready
        has_changed = self._follow_limits(status, is_due)
        if is_due:
            self._round_ms = 0
            if is_known:
                self._details = self._details or make_details(status)
                fill_details(self._details, status)
        if is_due or has_changed:
            # A VESC that has restarted needs its limits again. At a change, it forgets all that it knew of the pack.
            self._untold, self._unsent = len(self.limit_ids), len(self._details)
        try:
            if is_due:
                self._can.check()
            if self.tachometer:
                self.tachometer.poll()
            if self._send_limits() and is_known:
                self._send_state(status)
        except OSError:
            self.errors += 1

    def read_mm(self) -> int:
        """The distance since the last call, forwards or backwards."""
        if not self.tachometer:
            raise ValueError("For distance, give Vesc a tachometer.")
        return self.tachometer.read_mm()

    def _follow_limits(self, status: "Status", may_rise: bool) -> bool:
        if not self.limit_ids:
            return False
        has_changed = self._drive.follow(status.discharge_limit_ma if status.discharge_on else 0, may_rise)
        return self._brake.follow(status.regen_limit_ma if status.charge_on else 0, may_rise) or has_changed

    def _send_limits(self) -> bool:
        """True once all are sent. The turn carries over, here and below, so that a short queue starves no frame."""
        while self._untold:
            pack_into(">ii", self._limits_data, 0, -self._brake.told_ma, self._drive.told_ma)
            if not self._can.send(_SET_BATTERY_CURRENTS | self.limit_ids[self._next_told], self._limits_data):
                return False
            self._next_told = (self._next_told + 1) % len(self.limit_ids)
            self._untold -= 1
        return True

    def _send_state(self, status: "Status") -> None:
        fill_state(self._state_data, status)
        has_room = self._can.send(_STATE | self._node_id, self._state_data)
        while has_room and self._unsent:
            command, data = self._details[self._next]
            has_room = self._can.send(command << 8 | self._node_id, data)
            if has_room:
                self._next = (self._next + 1) % len(self._details)
                self._unsent -= 1

"""A battery on DroneCAN, for ArduPilot and PX4. The bus usually runs at 1 Mbit/s.

link = DroneCan(MCP2515Receiver(spi, cs, crystal_hz=16_000_000, bitrate=1_000_000))
link.report(status)  # on every pass

| Message        | When                        | Holds                                                                 |
| BatteryInfoAux | every `period_ms`           | the cells, if each is measured; cycles; the voltage from Wh to Ah     |
| BatteryInfo    | after it                    | voltage, current, temperature, usable and full Wh, health and flags;  |
|                |                             | the usable SOC, and its standard deviation                            |
| NodeStatus     | each second                 | the node's health; the vendor's code is the bits of `trips`           |
| LogMessage     | at an alarm, and every 30 s | its cause in words                                                    |
| GetNodeInfo    | when asked                  | an identity made from `node_id`, so ArduPilot accepts a swapped pack  |

| Event                                                                 | Health   | The battery's messages |
| too hot or cold only to charge; an over-current that has ended        | OK       | go on                  |
| any other trip, or a doubt of the capacity                            | warning  | go on                  |
| under-voltage, while the SOC is unknown or a cell is below its floor  | error    | say 0 %                |
| a wrong set-up; a start with no saved SOC and a bound over 60 points  | error    | say SOC 127, unknown   |
| no readings, an open cell wire, or over 30C                           | error    | stop                   |
| an internal error                                                     | critical | stop                   |

The tests decode its transfers with the `dronecan` package.
"""

from wattleft._faults import Fault, in_words
from wattleft._shim import TYPE_CHECKING, const
from wattleft.links._dronecan_battery import ONLY_CHARGING, OVER_CURRENT, SET_UP_WRONG, Battery
from wattleft.links._dronecan_wire import Wire

if TYPE_CHECKING:
    from typing import Any

    from wattleft.links.status import Status

_NODE_STATUS = const(0)
_AUX = const(1)
_INFO = const(2)
_LOG = const(3)
# Each message's priority, its data type, and the CRC of that type's signature. A lower priority wins the bus: so they
# all yield to a motor's commands, and BatteryInfo cannot overtake BatteryInfoAux.
_MESSAGES = ((24, 341, 0xBE5F), (24, 20004, 0xB0C5), (25, 1092, 0xF674), (30, 16383, 0x4570))
_GET_NODE_INFO = const(0x01_0080)  # in an identifier: service 1
_NODE_INFO_CRC = const(0xD9A7)
_REQUEST = const(0x8000)
_ANY_ASKER = const(0xFF_FF80)  # a mask without the priority and the source
_MOST_REQUESTS = const(3)  # a controller holds no more

_OK = const(0)
_WARNING = const(1)
_ERROR = const(2)
_CRITICAL = const(3)
_OPERATIONAL = const(0)
_INITIALIZATION = const(1)
_LOG_WARNING = const(2)

_NAME = b"wattleft"
_PERIOD_MS = const(1000)
_START_S = const(5)  # until then, having no reading yet is no fault
_RETELL_S = const(30)  # a flight controller may boot later than its battery
_FAULTS = const(17)  # the alarms have the faults' bits, and then one for each of these texts
_OWN_TEXTS = (b"check the gauge's set-up", b"charge unknown")


class DroneCan:
    """Each pack on a bus needs its own `node_id` and `battery_id`. `errors` counts failures of the bus."""

    BITRATE = 1_000_000

    def __init__(self, can: "Any", node_id: int = 50, battery_id: int = 0) -> None:
        if not hasattr(can, "listen"):
            raise ValueError("DroneCan must answer ArduPilot. Give it an MCP2515Receiver or a MachineCanReceiver.")
        if type(node_id) is not int or not 1 <= node_id <= 125:
            raise ValueError("node_id must be a whole number from 1 to 125, not %r." % (node_id,))
        if type(battery_id) is not int or not 0 <= battery_id <= 255:
            raise ValueError("battery_id must be a whole number from 0 to 255, not %r." % (battery_id,))
        can.listen(_GET_NODE_INFO | _REQUEST | node_id << 8, _ANY_ASKER)
        self.errors = 0
        self._can, self._node_id, self._wire, self._battery = can, node_id, Wire(can), Battery(battery_id)
        self._transfer_ids = bytearray(len(_MESSAGES))
        self._texts = [in_words(1 << bit).encode() for bit in range(_FAULTS)] + list(_OWN_TEXTS)
        self._uptime_s = self._uptime_ms = self._alarms = self._told = self._health = self._readings = 0
        self._waited_ms, self._mode = _PERIOD_MS, _INITIALIZATION

    def report(self, status: "Status") -> None:
        """Readings that cannot be trusted are not sent: a flight controller gives the battery up after 5 s of that.

        A NaN would pass into ArduPilot's count of charge, and keep the battery healthy in its eyes.
        """
        self._count_time(status.dt_ms)
        has_collapsed = self._has_collapsed(status)
        is_fresh = (status.measured or has_collapsed) and status.gauge.ready and not status.causes & Fault.INTERNAL
        if is_fresh:
            self._battery.follow(status, self._uptime_s)
        self._judge(status, is_fresh)
        try:
            if not self._send(status, is_fresh):
                self.errors += 1
        except OSError:
            self.errors += 1

    def _has_collapsed(self, status: "Status") -> bool:
        """A load has pulled a cell too low for the gauge, which must be told. Stale readings would not move."""
        before, self._readings = self._readings, sum(status.cell_mv) + status.current_ma
        return (
            status.causes & (Fault.UNDER_VOLTAGE | Fault.OPEN_WIRE) == Fault.UNDER_VOLTAGE and before != self._readings
        )

    def _count_time(self, dt_ms: int) -> None:
        before_s = self._uptime_s
        self._uptime_s += (self._uptime_ms + dt_ms) // 1000
        self._uptime_ms = (self._uptime_ms + dt_ms) % 1000
        self._waited_ms += dt_ms
        if before_s // _RETELL_S != self._uptime_s // _RETELL_S:
            self._told = 0

    def _judge(self, status: "Status", is_fresh: bool) -> None:
        """Any health but OK stops ArduPilot from arming. So it tells only of what bears on a flight now."""
        if is_fresh or self._uptime_s >= _START_S or status.causes & Fault.INTERNAL:
            self._mode = _OPERATIONAL
        alarms = status.causes & ~(0 if self._battery.has_charger else ONLY_CHARGING)
        if is_fresh and abs(self._battery.drawn_ma) < status.gauge.capacity_mah >> 1:
            alarms &= ~OVER_CURRENT  # its trip outlasts it by minutes
        if status.doubts & SET_UP_WRONG:
            alarms |= 1 << _FAULTS
        if is_fresh and not self._battery.is_known:
            alarms |= 2 << _FAULTS
        if self._mode == _INITIALIZATION:
            alarms, self._health = 0, _OK
        elif not (is_fresh and status.measured and self._battery.is_known):
            self._health = _CRITICAL if status.causes & Fault.INTERNAL else _ERROR
        else:
            self._health = _WARNING if alarms else _OK
        self._alarms = alarms

    def _send(self, status: "Status", is_fresh: bool) -> bool:
        """It gives up at the first transfer that the bus does not take. The next report has newer values."""
        if self._waited_ms + status.dt_ms > _PERIOD_MS:  # the next report would be too late
            self._waited_ms = 0
            self._can.check()
            self._put_node_status(status)
            if not self._broadcast(_NODE_STATUS):
                return False
        if is_fresh:  # PX4 takes a battery's news in only with each BatteryInfoAux, so both go every time
            self._battery.put_aux(self._wire, status)
            if not self._broadcast(_AUX):
                return False
            self._battery.put_info(self._wire, status)
            if not self._broadcast(_INFO):
                return False
        return self._answer(status) and self._tell()

    def _broadcast(self, message: int) -> bool:
        (priority, data_type, crc), transfer_id = _MESSAGES[message], self._transfer_ids[message]
        self._transfer_ids[message] = transfer_id + 1 & 31
        return self._wire.send(priority << 24 | data_type << 8 | self._node_id, crc, transfer_id)

    def _put_node_status(self, status: "Status") -> None:
        wire = self._wire
        wire.put(self._uptime_s, 32)
        wire.put(self._health << 6 | self._mode << 3, 8)
        wire.put(status.trips, 16)  # the vendor's own code

    def _answer(self, status: "Status") -> bool:
        """GetNodeInfo. Once any node has been unhealthy, ArduPilot does not arm until all have answered this."""
        can, wire = self._can, self._wire
        for _ in range(_MOST_REQUESTS):
            asked = can.receive()
            if asked < 0:
                break
            if asked & _ANY_ASKER != _GET_NODE_INFO | _REQUEST | self._node_id << 8 or not can.length:
                continue
            self._put_node_status(status)
            wire.put(0, 8 * 17)  # no versions of the software and the hardware
            # Not the chip's own unique ID: ArduPilot would refuse the next pack that came with this node_id.
            wire.put_text(_NAME)
            wire.put(self._node_id, 64)
            wire.put(0, 8)  # no certificate
            wire.put_text(_NAME)
            answer_id = asked & 0x1F00_0000 | _GET_NODE_INFO | (asked & 0x7F) << 8 | self._node_id
            if not wire.send(answer_id, _NODE_INFO_CRC, can.data[can.length - 1]):
                return False
        return True

    def _tell(self) -> bool:
        """One new alarm in words, as a LogMessage: neither flight controller reads BatteryInfo's flags for them."""
        untold, wire = self._alarms & ~self._told, self._wire
        for bit in range(len(self._texts) if untold else 0):
            if untold >> bit & 1:
                wire.put(_LOG_WARNING, 3)
                wire.put(len(_NAME), 5)
                wire.put_text(_NAME)
                wire.put_text(b"Battery: ")
                wire.put_text(self._texts[bit])
                if not self._broadcast(_LOG):
                    return False
                self._told |= 1 << bit
                break
        return True

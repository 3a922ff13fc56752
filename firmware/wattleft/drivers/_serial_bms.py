"""Another maker's BMS as the monitor. It protects the pack; this only asks it for readings, and never waits for one.

| Since the request | Its reply                                                                       |
| up to 2 s         | is taken, once it is whole and its checksum is right                            |
| up to 5 s         | is late. Nothing is asked meanwhile, so it cannot pass for the next reply       |

A BMS that trips leaves the house dark, so the settings are kept inside its limits wherever those are narrower. A JK's
come with every reading, so a change in its app holds at once; they are printed then, and every 17 min.

| The BMS's limit | The board                                                                                        |
| over-voltage    | ends a charge 100 mV below it (down to 50 mV, near the float voltage), and stops one 20 mV below |
| under-voltage   | tapers a discharge near it, stops one 50 mV above it, and sends a cut-off 100 mV above it        |
| over-current    | allows nine tenths                                                                               |

Its protections are reported under their own names. Readings come once a second, so no trip of the firmware's is as
quick as on a board that has its own front-end chip.
"""

from array import array

from wattleft import _clock
from wattleft._console import say
from wattleft._faults import STOPS_CHARGE, STOPS_DISCHARGE, Fault
from wattleft._shim import TYPE_CHECKING, const
from wattleft.drivers._serial_feed import Feed

if TYPE_CHECKING:
    from typing import Any

    from wattleft import Gauge
    from wattleft.interfaces import PackSettings

_POLL_MS = const(970)  # a second, since it is looked at only every 62 ms
_REPLY_MS = const(2000)
_LATEST_MS = const(5000)  # JK's document allows a reply this long
_WAKE_MS = const(400)
_STALE_MS = const(15_000)  # two requests in a row may go unanswered
_CHUNKS = const(16)  # of 64 bytes: more than a UART's buffer, and an end to a line that never falls silent
_HEAD_BYTES = const(4)  # these tell a frame's size
_MOST_CELLS = const(32)
_MOST_DEAD_BAND_MA = const(20_000)
_ROOM_DC = const(250)
_IDLE = const(-1)
_INSIDE_MV = const(50)  # of its voltage limits: where a charge ends, and where the firmware stops a discharge
_NEAR_MV = const(20)  # and where the firmware stops a charge
_TELL_EVERY = const(1023)  # readings, for a monitor that is connected later
_UNITS = "mV full,mV empty,mA in,mA out"  # of the limits; a board would keep each short text as a name


def word(frame: bytearray, at: int) -> int:
    return frame[at] << 8 | frame[at + 1]


def total(frame: bytearray, start: int, end: int) -> int:
    found = 0
    for at in range(start, end):
        found += frame[at]
    return found


class SerialBms:
    """`dead_band_ma`: below this the BMS may report no current. Owners report 0.5 to 1 A. A smaller value narrows the
    SOC's bound, but only a true one gives a bound that holds.

    `sensors`: the temperature sensors that lie on cells, counted from 1; None for all, and () for a fixed 25 degC.

    `limits` are its own trip levels: a cell's most and least mV, and the charge and discharge mA; 0 if not known.
    A protocol gives the members in capitals, and `_frame_bytes`, `_is_sound` and `_decode`.
    """

    MAKER = ""
    _EXCHANGES: tuple = ()  # of one reading: each request, and how its reply begins
    _WAKE = b""  # a request whose reply is not needed
    _MOST_BYTES = 0
    _HINT = ""  # what else to check when it is silent
    _ALSO = -1  # a byte that may stand for the second of a reply
    _CAUSES: tuple = ()  # Fault's bits, for each bit of its protections

    balances = alarm = False
    overloads = 0

    def __init__(self, uart: "Any", dead_band_ma: int = 1000, sensors: "tuple | None" = None) -> None:
        self.dead_band_ma, self.limits = dead_band_ma, array("i", [0] * 4)
        self.cell_mv = array("i")
        self.current_ma = self.temperature_dc = self.coldest_dc = self.hottest_dc = self.faults = 0
        self.fet_dc: int | None = None
        self.charge_on = self.discharge_on = self.isolated = False
        self.serial_number = 0  # changes with each new reading
        self._uart, self._sensors = uart, sensors
        self._chunk, self._sensor_dc = bytearray(64), array("i", [0] * 16)
        self._frames = [bytearray(self._MOST_BYTES) for _ in self._EXCHANGES]
        self._exchange, self._filled = _IDLE, 0
        self._asked_at: int | None = None
        self._pause_ms, self._must_wake = _WAKE_MS, True
        self._has_begun = self._is_in_doubt = self._is_news = False
        self._read_at: int | None = None
        self._trouble = ""

    def prepare(self, settings: "PackSettings") -> None:
        if type(self.dead_band_ma) is not int or not 0 <= self.dead_band_ma <= _MOST_DEAD_BAND_MA:
            raise ValueError("dead_band_ma must be a whole number from 0 to %d." % _MOST_DEAD_BAND_MA)
        sensors = () if self._sensors is None else self._sensors
        if not isinstance(sensors, (tuple, list)) or not all(type(one) is int and one > 0 for one in sensors):
            raise ValueError("sensors must be None or a tuple of numbers from 1, as in (1,) or (2, 3).")
        if settings.series > _MOST_CELLS:
            raise ValueError("A %s BMS has at most %d cells in series." % (self.MAKER, _MOST_CELLS))
        settings.latches = False  # a latch would cut the inverter off from a pack that its own BMS has released
        self.cell_mv, self._settings, s = array("i", [0] * settings.series), settings, settings
        self._own = s.absorb_mv, s.under_mv, s.charge_ma, s.discharge_ma
        self._others = s.v_max_mv, s.over_mv, s.float_mv, s.discharge_mv, s.regen_ma, s.peak_ma
        self._keep_inside()

    def _keep_inside(self) -> None:
        """The settings as they were given, but never so near that BMS's limits that it would trip first."""
        s, (over_mv, under_mv, charge_ma, discharge_ma) = self._settings, self.limits
        s.absorb_mv, s.under_mv, s.charge_ma, s.discharge_ma = self._own
        s.v_max_mv, s.over_mv, s.float_mv, s.discharge_mv, regen_ma, peak_ma = self._others
        if over_mv:
            # A late charger overshoots, and the more so where the curve is steep: far above the float voltage.
            inside_mv = max(_INSIDE_MV, min(over_mv - s.float_mv >> 1, 2 * _INSIDE_MV))
            s.v_max_mv, s.over_mv = min(s.v_max_mv, over_mv - inside_mv), min(s.over_mv, over_mv - _NEAR_MV)
            s.absorb_mv, s.float_mv = min(s.absorb_mv, s.v_max_mv), min(s.float_mv, s.v_max_mv)
        s.under_mv, s.discharge_mv = (
            max(s.under_mv, under_mv + _INSIDE_MV),
            max(s.discharge_mv, under_mv + 2 * _INSIDE_MV),
        )
        s.regen_ma = min(regen_ma, charge_ma // 10 * 9 or regen_ma)
        s.peak_ma = min(peak_ma, discharge_ma // 10 * 9 or peak_ma)
        s.charge_ma, s.discharge_ma = min(s.charge_ma, s.regen_ma), min(s.discharge_ma, s.peak_ma)

    def _note_limit(self, which: int, value: int) -> None:
        """A voltage that no such BMS can be set to counts as not known."""
        value = value if which > 1 or 1000 <= value <= 5000 else 0
        self._is_news = self._is_news or value != self.limits[which]
        self.limits[which] = value

    def gauge_feed(self, gauge: "Gauge") -> Feed:
        return Feed(gauge, self, self._settings, _STALE_MS)

    def switch(self, charge: bool, discharge: bool) -> None:
        """The switches are that BMS's own. What the firmware forbids, only the links pass on."""

    def shut_down(self) -> bool:
        """The board is fed from the cells' side, where that BMS cannot cut it off."""
        return True

    def read(self, cell_mv: array) -> None:
        """The newest reading, while it is fresh. Raises OSError."""
        self.sample()
        if self._read_at is not None and _clock.ticks_diff(_clock.ticks_ms(), self._read_at) > _STALE_MS:
            self._read_at = None
        if self._read_at is None:
            raise OSError("the %s BMS %s" % (self.MAKER, self._trouble)) if self._trouble else OSError()
        for cell in range(len(cell_mv)):
            cell_mv[cell] = self.cell_mv[cell]

    def sample(self) -> None:
        now = _clock.ticks_ms()
        if self._asked_at is None:
            self._asked_at = now
        age_ms = _clock.ticks_diff(now, self._asked_at)
        if self._exchange != _IDLE and age_ms > _REPLY_MS:
            self._give_up()
        self._listen()
        if self._exchange != _IDLE:
            return
        if self._must_wake and age_ms >= self._pause_ms - _WAKE_MS:
            self._must_wake = False
            if self._WAKE:
                self._uart.write(self._WAKE)
        elif age_ms >= self._pause_ms:
            self._asked_at, self._pause_ms = now, _POLL_MS
            self._ask(0)

    def _ask(self, exchange: int) -> None:
        self._exchange, self._filled, self._has_begun = exchange, 0, False
        self._uart.write(self._EXCHANGES[exchange][0])

    def _give_up(self) -> None:
        self._exchange = _IDLE
        if self._has_begun:
            self._trouble = "sends damaged replies: check the ground wire, and keep the wires short"
        else:
            self._trouble = (
                "does not reply in time: check the baud rate, and that each TX goes to the other's RX" + self._HINT
            )
            self._pause_ms, self._must_wake, self._is_in_doubt = _LATEST_MS, True, True

    def _listen(self) -> None:
        """What was not asked for is dropped."""
        uart, chunk = self._uart, self._chunk
        for _ in range(_CHUNKS):
            count = uart.any()
            if not count:
                return
            count = uart.readinto(chunk, min(count, len(chunk))) or 0  # no more than has come, so it cannot wait
            for at in range(count):
                if self._exchange != _IDLE:
                    self._hear(chunk[at])

    def _hear(self, byte: int) -> None:
        frame, opening, filled = self._frames[self._exchange], self._EXCHANGES[self._exchange][1], self._filled
        if filled < len(opening) and byte != opening[filled] and not (filled == 1 and byte == self._ALSO):
            filled = 0
            if byte != opening[0]:
                self._filled = 0
                return
        frame[filled] = byte
        self._filled = filled = filled + 1
        if filled < _HEAD_BYTES:
            return
        self._has_begun, size = True, self._frame_bytes(frame)
        if filled < size <= len(frame):
            return
        self._filled = 0
        if filled == size and self._is_sound(frame, size):
            self._take()

    def _take(self) -> None:
        if self._exchange + 1 < len(self._EXCHANGES):
            self._ask(self._exchange + 1)
            return
        self._exchange = _IDLE
        if self._is_in_doubt:  # it may be a very late reply to the request before; if so, the next gets none
            self._is_in_doubt = False
            return
        try:
            self._decode()
        except ValueError as error:
            self._trouble = str(error)
            return
        self._read_at, self.serial_number = self._asked_at, self.serial_number + 1 & 0xFFFF
        if self._is_news or (self.limits[0] and self.serial_number & _TELL_EVERY == 1):
            self._is_news = False
            self._keep_inside()
            self._tell_limits()

    def _tell_limits(self) -> None:
        s, text = self._settings, "Limits:"
        for which, value in enumerate((s.absorb_mv, s.under_mv, s.charge_ma, s.discharge_ma)):
            source = "this board's" if value == self._own[which] else "inside the BMS's %d" % self.limits[which]
            text += " %d %s (%s);" % (value, _UNITS.split(",")[which], source)
        say(text[:-1])

    def _frame_bytes(self, frame: bytearray) -> int:
        raise NotImplementedError

    def _is_sound(self, frame: bytearray, size: int) -> bool:
        raise NotImplementedError

    def _decode(self) -> None:
        """Set the readings from `_frames`; or raise ValueError with the cause, and change none."""
        raise NotImplementedError

    def _check(self, cells: int, sensors: int) -> None:
        if cells != len(self.cell_mv):
            raise ValueError("has %d cells, and PACK['series'] is %d" % (cells, len(self.cell_mv)))
        if sensors < (1 if self._sensors is None else max(self._sensors) if self._sensors else 0):
            raise ValueError("has %d temperature sensors: name those that it has in `sensors`" % sensors)

    def _note_temperatures(self, sensors: int, first: int = 0) -> None:
        """From those of `_sensor_dc`."""
        count, total_dc, coldest_dc, hottest_dc = 0, 0, _ROOM_DC, _ROOM_DC
        for sensor in range(first, sensors):
            if self._sensors is None or sensor + 1 in self._sensors:
                found_dc = self._sensor_dc[sensor]
                coldest_dc = min(coldest_dc, found_dc) if count else found_dc
                hottest_dc = max(hottest_dc, found_dc) if count else found_dc
                count, total_dc = count + 1, total_dc + found_dc
        self.temperature_dc = total_dc // count if count else _ROOM_DC
        self.coldest_dc, self.hottest_dc = coldest_dc, hottest_dc

    def _note_switches(self, closed: int, protections: int, hot: int = 0) -> None:
        """Bit 0 of `closed` is the charge switch, and bit 1 the discharge switch. The current must be set first.

        `hot` are the protections against heat that do not say which way they stop.
        """
        faults = Fault.DISCHARGE_HOT if protections & hot and not closed & 2 else 0
        for bit in range(len(self._CAUSES)):
            faults |= self._CAUSES[bit] if protections >> bit & 1 else 0
        if not (closed & 1 or faults & STOPS_CHARGE) or not (closed & 2 or faults & STOPS_DISCHARGE):
            faults |= Fault.CHIP
        self.faults, self.isolated = faults, not closed & 3
        # Its current may be older than its switches' state, and that must not look like a switch that has failed.
        self.charge_on = closed & 1 != 0 or self.current_ma > self._settings.leak_ma
        self.discharge_on = closed & 2 != 0 or self.current_ma < -self._settings.leak_ma

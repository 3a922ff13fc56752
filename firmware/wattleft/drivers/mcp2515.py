"""Microchip MCP2515 CAN controller, as a sender.

can = MCP2515(SPI(2, 4_000_000), Pin(5, Pin.OUT, value=1), crystal_hz=8_000_000)
can.check()  # starts the chip; repeat about once a second
can.send(0x355, data)
"""

from wattleft._shim import TYPE_CHECKING, const

if TYPE_CHECKING:
    from typing import Any

_WRITE = const(0x02)
_READ = const(0x03)
_LOAD_TX = const(0x40)  # + 2 x buffer
_REQUEST_TO_SEND = const(0x80)  # + one bit a buffer
_READ_STATUS = const(0xA0)
_RESET = const(0xC0)

_CANSTAT = const(0x0E)
_CANCTRL = const(0x0F)
_CNF3 = const(0x28)  # CNF2 and CNF1 follow
_TXB0CTRL = const(0x30)  # the next buffer's is 0x10 further

_MODE = const(0xE0)
_NORMAL = const(0x00)
_BTLMODE = const(0x80)
_TX0_PENDING = const(0x04)  # in the status byte; the next buffer's is two bits higher
_BUFFERS = const(3)
_TRIES = const(16)  # at some 60 us each, they outlast three frames at 500 kbit/s
_EXIDE = const(0x08)  # in SIDL: the identifier is extended


def _bit_timing(crystal_hz: int, bitrate: int) -> bytes:
    """CNF3, CNF2 and CNF1 for a sample point near 75 %. A time quantum is 2 x prescaler clocks."""
    for quanta in (16, 12, 20, 10, 8):
        prescaler, rest = divmod(crystal_hz, 2 * quanta * bitrate)
        if 1 <= prescaler <= 64 and not rest:
            phase2 = quanta // 4
            phase1 = (quanta - phase2) // 2
            propagation = quanta - 1 - phase1 - phase2
            return bytes((phase2 - 1, _BTLMODE | (phase1 - 1) << 3 | propagation - 1, prescaler - 1))
    raise ValueError("an MCP2515 with a %d Hz crystal cannot make %d bit/s" % (crystal_hz, bitrate))


class MCP2515:
    """`spi` is in mode 0, at up to 10 MHz; `cs` is an output pin. A missing chip raises nothing."""

    def __init__(self, spi: "Any", cs: "Any", crystal_hz: int = 8_000_000, bitrate: int = 500_000) -> None:
        self._spi = spi
        self._cs = cs
        self._timing = _bit_timing(crystal_hz, bitrate)
        self._running = False
        self._one = bytearray(1)
        self._three = bytearray(3)
        self._header = bytearray(6)
        cs(1)

    def send(self, can_id: int, data: "bytes | bytearray") -> bool:
        """Queue a frame; False if there is no room, or no chip. An identifier over 0x7FF is extended.

        The chip sends its highest buffer first. So a frame goes below all that are pending, and they leave in order.
        """
        if can_id >> 29 or len(data) > 8:
            raise ValueError("CAN id or data too long")
        if not self._running:
            return False
        for _ in range(_TRIES):
            status = self._exchange(_READ_STATUS, 0, 0)
            if not status & _TX0_PENDING:
                break
        else:
            return False
        buffer = 0
        while buffer < _BUFFERS - 1 and not status & _TX0_PENDING << 2 * (buffer + 1):
            buffer += 1
        header = self._header
        header[0] = _LOAD_TX + 2 * buffer
        self._put_id(can_id, can_id > 0x7FF)
        header[5] = len(data)
        self._cs(0)
        try:
            self._spi.write(header)
            self._spi.write(data)
        finally:
            self._cs(1)
        self._command(_REQUEST_TO_SEND | 1 << buffer)
        return True

    def check(self) -> bool:
        """Restart a chip that lost its settings, and drop unsent frames; True if there was nothing to do.

        The chip leaves bus-off by itself.
        """
        self._running = self._timing_holds() and self._exchange(_READ, _CANSTAT, 0) & _MODE == _NORMAL
        if not self._running:
            self._start()
            return False
        status = self._exchange(_READ_STATUS, 0, 0)
        drained = True
        for buffer in range(_BUFFERS):
            if status & _TX0_PENDING << 2 * buffer:
                self._exchange(_WRITE, _TXB0CTRL + 0x10 * buffer, 0)
                drained = False
        return drained

    def _start(self) -> None:
        self._command(_RESET)
        self._exchange(_READ, _CANSTAT, 0)  # lets the 128 clocks of the reset pass
        self._configure()
        if self._timing_holds():  # at a wrong rate it would destroy the other nodes' frames
            self._exchange(_WRITE, _CANCTRL, _NORMAL)
            self._running = True

    def _configure(self) -> None:
        for index in range(3):
            self._exchange(_WRITE, _CNF3 + index, self._timing[index])

    def _put_id(self, can_id: int, is_extended: bool) -> None:
        """Into the header, as the registers SIDH, SIDL, EID8 and EID0."""
        bits = can_id if is_extended else can_id << 18
        header = self._header
        header[1] = bits >> 21
        header[2] = bits >> 13 & 0xE0 | is_extended * _EXIDE | bits >> 16 & 3
        header[3] = bits >> 8 & 0xFF
        header[4] = bits & 0xFF

    def _timing_holds(self) -> bool:
        for index in range(3):  # noqa: SIM110 (a generator would allocate)
            if self._exchange(_READ, _CNF3 + index, 0) != self._timing[index]:
                return False
        return True

    def _command(self, instruction: int) -> None:
        self._one[0] = instruction
        self._transfer(self._one)

    def _exchange(self, instruction: int, address: int, value: int) -> int:
        three = self._three
        three[0] = instruction
        three[1] = address
        three[2] = value
        self._transfer(three)
        return three[2]

    def _transfer(self, buffer: bytearray) -> None:
        self._cs(0)
        try:
            self._spi.write_readinto(buffer, buffer)
        finally:
            self._cs(1)

"""A CAN bus and the controllers on it, as their drivers see them.

Plain MicroPython, and free of allocation once each identifier has been sent.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

_CANSTAT, _CANCTRL = 0x0E, 0x0F
_CNF3, _CNF2, _CNF1 = 0x28, 0x29, 0x2A
_TXB0CTRL = 0x30
_TXREQ, _ABTF = 0x08, 0x40
_MODE, _CONFIGURATION = 0xE0, 0x80
_EIO = 5


class CanBus:
    """The wire, and a node on it that keeps the latest frame of each identifier."""

    def __init__(self, bitrate: int = 500_000) -> None:
        self.bitrate = bitrate
        self.frames: dict[int, bytearray] = {}  # overwritten in place
        self.count = 0
        self.acknowledged = True  # False: the other node is unplugged
        self.jammed = False  # held dominant, as by a short or a transceiver with no supply
        self.hang: Callable[[], None] | None = None  # what becomes of a board that waits for ever
        self.listener: Callable[[int, bytearray], None] | None = None

    def carry(self, bitrate: int, can_id: int, source: bytearray, start: int, length: int) -> bool:
        """Deliver a frame; False if no node acknowledges it."""
        if not self.acknowledged or self.jammed or bitrate != self.bitrate:
            return False
        if can_id not in self.frames or len(self.frames[can_id]) != length:
            self.frames[can_id] = bytearray(length)
        data = self.frames[can_id]
        for index in range(length):
            data[index] = source[start + index]
        self.count += 1
        if self.listener:
            self.listener(can_id, data)
        return True


class Mcp2515Chip:
    """The sending half of an MCP2515. It is the SPI bus, and `select` is its chip-select pin."""

    def __init__(self, bus: CanBus, crystal_hz: int = 8_000_000) -> None:
        self.registers = bytearray(128)
        self._bus = bus
        self._crystal_hz = crystal_hz
        self._selected = False
        self._position = self._instruction = self._address = self._mask = 0
        self.reset()

    def reset(self) -> None:
        """As at power-on."""
        for address in range(128):
            self.registers[address] = 0
        self.registers[_CANSTAT] = _CONFIGURATION
        self.registers[_CANCTRL] = _CONFIGURATION | 0x07

    def bitrate(self) -> int:
        """What the timing registers give; 0 if they break the datasheet's rules."""
        cnf1, cnf2, cnf3 = self.registers[_CNF1], self.registers[_CNF2], self.registers[_CNF3]
        propagation, phase1 = (cnf2 & 7) + 1, (cnf2 >> 3 & 7) + 1
        phase2 = (cnf3 & 7) + 1 if cnf2 & 0x80 else max(phase1, 2)
        if phase2 < 2 or propagation + phase1 < phase2 or phase2 <= (cnf1 >> 6) + 1:
            return 0
        return self._crystal_hz // (2 * ((cnf1 & 0x3F) + 1) * (1 + propagation + phase1 + phase2))

    def select(self, level: int) -> None:
        if self._selected != (not level):
            self._selected = not level
            self._position = 0
            self._transmit()

    def write(self, data: "bytes | bytearray") -> None:
        for index in range(len(data)):
            self._clock(data[index])

    def write_readinto(self, data: "bytes | bytearray", into: bytearray) -> None:
        for index in range(len(data)):
            into[index] = self._clock(data[index])

    def _clock(self, byte: int) -> int:
        if not self._selected:
            return 0xFF
        position = self._position
        self._position += 1
        if position == 0:
            self._begin(byte)
            return 0xFF
        instruction = self._instruction
        if instruction == 0xA0:  # READ STATUS
            registers = self.registers
            return (registers[0x30] & _TXREQ) >> 1 | (registers[0x40] & _TXREQ) << 1 | (registers[0x50] & _TXREQ) << 3
        if position == 1 and instruction in (0x02, 0x03, 0x05):
            self._address = byte & 0x7F
        elif instruction == 0x05:  # BIT MODIFY
            if position == 2:
                self._mask = byte
            elif position == 3:
                self._store(self._address, self.registers[self._address] & ~self._mask | byte & self._mask)
        elif instruction in (0x02, 0x03) or 0x40 <= instruction <= 0x45:  # WRITE, READ, LOAD TX BUFFER
            address = self._address
            self._address = (address + 1) & 0x7F
            if instruction == 0x03:
                return self.registers[address]
            self._store(address, byte)
        return 0xFF

    def _begin(self, instruction: int) -> None:
        self._instruction = instruction
        if instruction == 0xC0:
            self.reset()
        elif 0x40 <= instruction <= 0x45:
            self._address = _TXB0CTRL + 0x10 * (instruction >> 1 & 3) + (6 if instruction & 1 else 1)
        elif instruction & 0xF8 == 0x80:  # REQUEST TO SEND
            for buffer in range(3):
                if instruction >> buffer & 1:
                    control = _TXB0CTRL + 0x10 * buffer
                    self.registers[control] = self.registers[control] & ~_ABTF | _TXREQ

    def _store(self, address: int, value: int) -> None:
        registers = self.registers
        if address & 0x0F == _CANCTRL:
            registers[_CANCTRL] = value
            registers[_CANSTAT] = value & _MODE
        elif _CNF3 <= address <= _CNF1:
            if registers[_CANSTAT] & _MODE == _CONFIGURATION:
                registers[address] = value
        elif _TXB0CTRL <= address < 0x60 and address & 0x0F == 0:
            registers[address] = registers[address] & 0x70 | value & 0x0B
        elif _TXB0CTRL <= address < 0x60 and registers[address & 0xF0] & _TXREQ:
            raise AssertionError("a transmit buffer was written while it was pending")
        elif address & 0x0F != _CANSTAT:
            registers[address] = value

    def _transmit(self) -> None:
        registers = self.registers
        if registers[_CANSTAT] & _MODE:
            return
        for control in (0x50, 0x40, 0x30):  # at equal priority the highest buffer goes first
            if registers[control] & _TXREQ:
                if registers[control + 2] & 0x08 or registers[control + 5] & 0x40:
                    raise AssertionError("extended and remote frames are not emulated")
                can_id = registers[control + 1] << 3 | registers[control + 2] >> 5
                length = min(registers[control + 5] & 0x0F, 8)
                if self._bus.carry(self.bitrate(), can_id, registers, control + 6, length):
                    registers[control] &= ~_TXREQ


class MachineCanChip:
    """The sending half of `machine.CAN` on an STM32 with three mailboxes. Set `bus_off` to break it.

    The controller leaves its initialisation mode only after 11 recessive bits (ST's manual RM0090). In MicroPython's
    ports/stm32/can.c, `init` gives up waiting for them and `restart` does not.
    """

    TX_QUEUE_LEN = 3
    STATE_STOPPED, STATE_ACTIVE, STATE_WARNING, STATE_PASSIVE, STATE_BUS_OFF = range(5)

    def __init__(self, bus: CanBus, bitrate: int) -> None:
        self.bus_off = False
        self._bus = bus
        self._ids = [-1] * self.TX_QUEUE_LEN
        self._lengths = bytearray(self.TX_QUEUE_LEN)
        self._data = bytearray(8 * self.TX_QUEUE_LEN)
        self.init(bitrate)

    def init(self, bitrate: int, sjw: int = 1, tseg1: int = -1, tseg2: int = -1) -> None:
        self._bitrate, self._started = bitrate, not self._bus.jammed
        self._clear()
        if not self._started:
            raise OSError("CAN init failed")

    def get_timings(self) -> list:
        return [self._bitrate, 1, 15, 5, None, None]

    def state(self) -> int:
        if not self._started:
            return self.STATE_STOPPED
        self.bus_off = self.bus_off or self._bus.jammed
        if self.bus_off:
            return self.STATE_BUS_OFF
        return self.STATE_ACTIVE if self._bus.acknowledged else self.STATE_PASSIVE

    def restart(self) -> None:
        while self._bus.jammed and self._bus.hang:
            self._bus.hang()
        self._clear()

    def _clear(self) -> None:
        self.bus_off = False
        for slot in range(self.TX_QUEUE_LEN):
            self._ids[slot] = -1

    def send(self, can_id: int, data: "bytes | bytearray") -> "int | None":
        if self.bus_off or not self._started:
            raise OSError(_EIO)
        self._transmit()
        if can_id in self._ids or -1 not in self._ids:  # it cannot keep two frames of one identifier in order
            return None
        slot = self._ids.index(-1)
        self._ids[slot] = can_id
        self._lengths[slot] = len(data)
        for index in range(len(data)):
            self._data[8 * slot + index] = data[index]
        self._transmit()
        return slot

    def cancel_send(self, slot: int) -> bool:
        self._transmit()
        pending = self._ids[slot] >= 0
        self._ids[slot] = -1
        return pending

    def _transmit(self) -> None:
        for slot in range(self.TX_QUEUE_LEN):
            can_id = self._ids[slot]
            if can_id < 0 or self.bus_off:
                continue
            if self._bus.carry(self._bitrate, can_id, self._data, 8 * slot, self._lengths[slot]):
                self._ids[slot] = -1

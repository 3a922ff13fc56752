"""A CAN bus and the controllers on it, as their drivers see them.

Plain MicroPython, and free of allocation once each identifier has been sent.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

_CANSTAT, _CANCTRL = 0x0E, 0x0F
_CNF3, _CNF2, _CNF1 = 0x28, 0x29, 0x2A
_TXB0CTRL = 0x30
_TXREQ, _ABTF = 0x08, 0x40
_CANINTF, _RXB0CTRL, _RXM0 = 0x2C, 0x60, 0x20
_FILTERS = ((0x00, 0x04), (0x08, 0x10, 0x14, 0x18))  # of each receive buffer
_EXIDE, _BUKT, _ANY_FRAME = 0x08, 0x04, 0x60
_MODE, _CONFIGURATION = 0xE0, 0x80
_EIO = 5
_LAST_STANDARD = 0x7FF


def _check_id(can_id: int, is_extended: bool) -> None:
    if is_extended and can_id <= _LAST_STANDARD:
        raise AssertionError("this bus tells an extended identifier by its being over 0x7FF")


def _slices(view: memoryview) -> "list[memoryview]":
    return [view[:length] for length in range(9)]


class CanBus:
    """The wire, and a node on it that keeps the latest frame of each identifier. One over 0x7FF is extended."""

    def __init__(self, bitrate: int = 500_000) -> None:
        self.bitrate = bitrate
        self.frames: dict[int, bytearray] = {}  # overwritten in place
        self._by_length: dict[int, list[bytearray]] = {}
        self.count = 0
        self.acknowledged = True  # False: the other node is unplugged
        self.jammed = False  # held dominant, as by a short or a transceiver with no supply
        self.hang: Callable[[], None] | None = None  # what becomes of a board that waits for ever
        self.listener: Callable[[int, bytearray], None] | None = None
        self.slowness = 0  # a frame takes this many of a driver's accesses to leave, so that a queue's order shows
        self.controllers: dict[type, Mcp2515Chip | MachineCanChip] = {}  # the board's: the latest of each kind

    def put(self, can_id: int, data: "bytes | bytearray") -> None:
        """A peer's frame, for the board to receive."""
        if self.acknowledged and not self.jammed:
            for kind in self.controllers:
                self.controllers[kind].hear(can_id, data)

    def settle(self) -> None:
        """Let the frames leave that a slow bus has kept waiting."""
        slowness, self.slowness = self.slowness, 0
        for kind in self.controllers:
            self.controllers[kind]._transmit()
        self.slowness = slowness

    def carry(self, bitrate: int, can_id: int, source: bytearray, start: int, length: int) -> bool:
        """Deliver a frame; False if no node acknowledges it."""
        if not self.acknowledged or self.jammed or bitrate != self.bitrate:
            return False
        if can_id not in self.frames or len(self.frames[can_id]) != length:
            if can_id not in self._by_length:  # the frames of one transfer differ in length
                self._by_length[can_id] = [bytearray(size) for size in range(9)]
            self.frames[can_id] = self._by_length[can_id][length]
        data = self.frames[can_id]
        for index in range(length):
            data[index] = source[start + index]
        self.count += 1
        if self.listener:
            self.listener(can_id, data)
        return True


class Mcp2515Chip:
    """An MCP2515, but for remote frames and errors. It is the SPI bus, and `select` is its chip-select pin."""

    def __init__(self, bus: CanBus, crystal_hz: int = 8_000_000) -> None:
        self.registers = bytearray(128)
        self._bus = bus
        self.crystal_hz = crystal_hz
        self._selected = False
        self._position = self._instruction = self._address = self._mask = self._waited = 0
        self.reset()
        bus.controllers[Mcp2515Chip] = self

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
        return self.crystal_hz // (2 * ((cnf1 & 0x3F) + 1) * (1 + propagation + phase1 + phase2))

    def select(self, level: int) -> None:
        if self._selected != (not level):
            self._selected = not level
            if level and self._instruction & 0xF9 == 0x90:  # the end of READ RX BUFFER frees that buffer
                self.registers[_CANINTF] &= ~(1 << (self._instruction >> 2 & 1))
            self._position = self._instruction = 0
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
            sent = (registers[0x30] & _TXREQ) >> 1 | (registers[0x40] & _TXREQ) << 1 | (registers[0x50] & _TXREQ) << 3
            return sent | registers[_CANINTF] & 3
        if position == 1 and instruction in (0x02, 0x03, 0x05):
            self._address = byte & 0x7F
        elif instruction == 0x05:  # BIT MODIFY
            if position == 2:
                self._mask = byte
            elif position == 3:
                self._store(self._address, self.registers[self._address] & ~self._mask | byte & self._mask)
        elif instruction == 0x03 or instruction & 0xF9 == 0x90:  # READ, READ RX BUFFER
            return self.registers[self._step()]
        elif instruction == 0x02 or 0x40 <= instruction <= 0x45:  # WRITE, LOAD TX BUFFER
            self._store(self._step(), byte)
        return 0xFF

    def _step(self) -> int:
        address = self._address
        self._address = (address + 1) & 0x7F
        return address

    def _begin(self, instruction: int) -> None:
        self._instruction = instruction
        if instruction == 0xC0:
            self.reset()
        elif 0x40 <= instruction <= 0x45:
            self._address = _TXB0CTRL + 0x10 * (instruction >> 1 & 3) + (6 if instruction & 1 else 1)
        elif instruction & 0xF9 == 0x90:
            self._address = _RXB0CTRL + 0x10 * (instruction >> 2 & 1) + (6 if instruction & 2 else 1)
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
        elif address <= _CNF1 and address & 0x0F < 0x0C:  # filters, masks and timing
            if registers[_CANSTAT] & _MODE == _CONFIGURATION:
                registers[address] = value
        elif _TXB0CTRL <= address < 0x60 and address & 0x0F == 0:
            registers[address] = registers[address] & 0x70 | value & 0x0B
        elif _TXB0CTRL <= address < 0x60 and registers[address & 0xF0] & _TXREQ:
            raise AssertionError("a transmit buffer was written while it was pending")
        elif address & 0x0F != _CANSTAT:
            registers[address] = value

    def _bits(self, address: int) -> int:
        """The 29 bits of the four registers of an identifier; a standard one is the top 11."""
        registers = self.registers
        high = registers[address] << 5 | registers[address + 1] >> 5 << 2 | registers[address + 1] & 3
        return high << 16 | registers[address + 2] << 8 | registers[address + 3]

    def _first_in_line(self) -> int:
        """The pending buffer of the highest priority, and of those the highest; 0 if there is none."""
        registers, first = self.registers, 0
        for control in (0x30, 0x40, 0x50):
            if registers[control] & _TXREQ and not (first and registers[control] & 3 < registers[first] & 3):
                first = control
        return first

    def _transmit(self) -> None:
        registers = self.registers
        while not registers[_CANSTAT] & _MODE and (control := self._first_in_line()):
            self._waited += 1
            if self._waited <= self._bus.slowness:
                return
            self._waited = 0
            if registers[control + 5] & 0x40:
                raise AssertionError("remote frames are not emulated")
            is_extended = bool(registers[control + 2] & _EXIDE)
            can_id = self._bits(control + 1) >> (0 if is_extended else 18)
            _check_id(can_id, is_extended)
            if not self._bus.carry(self.bitrate(), can_id, registers, control + 6, min(registers[control + 5] & 15, 8)):
                return
            registers[control] &= ~_TXREQ

    def hear(self, can_id: int, data: "bytes | bytearray") -> None:
        """A frame is lost if its buffer is still full."""
        registers = self.registers
        if registers[_CANSTAT] & _MODE or self.bitrate() != self._bus.bitrate:
            return
        exide = _EXIDE if can_id > _LAST_STANDARD else 0
        bits = can_id if exide else can_id << 18
        # For a standard frame, the low 16 bits of a mask and a filter apply to its first two bytes.
        seen = bits if exide or len(data) < 2 else bits | data[0] << 8 | data[1]
        if self._accepts(0, seen, exide):
            buffer = 1 if registers[_CANINTF] & 1 and registers[_RXB0CTRL] & _BUKT else 0
        elif self._accepts(1, seen, exide):
            buffer = 1
        else:
            return
        if registers[_CANINTF] & 1 << buffer:
            return
        registers[_CANINTF] |= 1 << buffer
        at = _RXB0CTRL + 0x10 * buffer
        registers[at + 1], registers[at + 2] = bits >> 21, (bits >> 18 & 7) << 5 | exide | bits >> 16 & 3
        registers[at + 3], registers[at + 4], registers[at + 5] = bits >> 8 & 0xFF, bits & 0xFF, len(data)
        for index in range(len(data)):
            registers[at + 6 + index] = data[index]

    def _accepts(self, buffer: int, bits: int, exide: int) -> bool:
        if self.registers[_RXB0CTRL + 0x10 * buffer] & _ANY_FRAME == _ANY_FRAME:
            return True
        mask = self._bits(_RXM0 + 4 * buffer)
        for address in _FILTERS[buffer]:
            if self.registers[address + 1] & _EXIDE == exide and not (self._bits(address) ^ bits) & mask:
                return True
        return False


class MachineCanChip:
    """`machine.CAN` on an STM32, with three mailboxes to send and a queue of three to receive.

    The controller leaves its initialisation mode only after 11 recessive bits (ST's manual RM0090). In MicroPython's
    ports/stm32/can.c, `init` gives up waiting for them and `restart` does not. Set `bus_off` to break it.
    """

    TX_QUEUE_LEN = 3
    FLAG_RTR, FLAG_EXT_ID, FLAG_UNORDERED = 1, 2, 16
    STATE_STOPPED, STATE_ACTIVE, STATE_WARNING, STATE_PASSIVE, STATE_BUS_OFF = range(5)

    def __init__(self, bus: CanBus, bitrate: int) -> None:
        self.bus_off = False
        self._bus = bus
        self._ids = [-1] * self.TX_QUEUE_LEN
        self._lengths = bytearray(self.TX_QUEUE_LEN)
        self._data = bytearray(8 * self.TX_QUEUE_LEN)
        self._waited = self._heard = 0
        self._result: list | None = None
        self._heard_ids, self._heard_lengths, self._heard_data = [0] * 3, [0] * 3, bytearray(8 * 3)
        self.init(bitrate)
        bus.controllers[MachineCanChip] = self

    def init(self, bitrate: int, sjw: int = 1, tseg1: int = -1, tseg2: int = -1) -> None:
        self._bitrate, self._started = bitrate, not self._bus.jammed
        self._clear()
        self._heard = 0
        self.set_filters(())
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

    def send(self, can_id: int, data: "bytes | bytearray", flags: int = 0) -> "int | None":
        if self.bus_off or not self._started:
            raise OSError(_EIO)
        if len(data) > 8:
            raise OverflowError("data too long")
        if can_id >> (29 if flags & self.FLAG_EXT_ID else 11):
            raise ValueError("invalid id")
        _check_id(can_id, bool(flags & self.FLAG_EXT_ID))
        self._transmit()
        # It cannot keep two frames of one identifier in order.
        if (can_id in self._ids and not flags & self.FLAG_UNORDERED) or -1 not in self._ids:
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

    def _first_in_line(self) -> int:
        """The mailbox with the lowest identifier; -1 if all are empty."""
        ids, first = self._ids, -1
        for slot in range(self.TX_QUEUE_LEN):
            if ids[slot] >= 0 and (first < 0 or ids[slot] < ids[first]):
                first = slot
        return first

    def _transmit(self) -> None:
        while not self.bus_off and (slot := self._first_in_line()) >= 0:
            self._waited += 1
            if self._waited <= self._bus.slowness:
                return
            self._waited = 0
            if not self._bus.carry(self._bitrate, self._ids[slot], self._data, 8 * slot, self._lengths[slot]):
                return
            self._ids[slot] = -1

    def set_filters(self, filters: "Sequence[tuple[int, int, int]] | None") -> None:
        self._filters = ((0, 0, 0), (0, 0, self.FLAG_EXT_ID)) if filters is None else filters

    def hear(self, can_id: int, data: "bytes | bytearray") -> None:
        """In a full queue, a frame takes the place of the newest."""
        if self.bus_off or not self._started or self._bitrate != self._bus.bitrate:
            return
        for wanted, mask, flags in self._filters:
            if bool(flags & self.FLAG_EXT_ID) == (can_id > _LAST_STANDARD) and not (can_id ^ wanted) & mask:
                slot = min(self._heard, 2)
                self._heard, self._heard_ids[slot], self._heard_lengths[slot] = slot + 1, can_id, len(data)
                for index in range(len(data)):
                    self._heard_data[8 * slot + index] = data[index]
                return

    def recv(self, result: "list | None" = None) -> "list | None":
        """The real one resizes the view in `result`. This one puts a slice of it there, of nine that it makes once."""
        if result is None or (result is not self._result and len(result[1]) < 8):
            result = [0, memoryview(bytearray(8)), 0, 0]
        if result is not self._result:
            self._result, self._views = result, _slices(result[1])
        if not self._heard:
            return None
        ids, lengths, data = self._heard_ids, self._heard_lengths, self._heard_data
        result[1] = self._views[lengths[0]]
        result[0], result[2], result[3] = ids[0], self.FLAG_EXT_ID if ids[0] > _LAST_STANDARD else 0, 0
        for index in range(lengths[0]):
            result[1][index] = data[index]
        self._heard -= 1
        for slot in range(self._heard):
            ids[slot], lengths[slot] = ids[slot + 1], lengths[slot + 1]
        for index in range(8 * self._heard):
            data[index] = data[index + 8]
        return result

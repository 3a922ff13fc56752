"""As much of MicroPython's `machine` as the boards use, connected to the current bench. Plain MicroPython."""

from math import exp

from wattleft_tools.simulation.bench import FALLING, RISING, Bench, DeepSleepReset
from wattleft_tools.simulation.can_chips import MachineCanChip, Mcp2515Chip
from wattleft_tools.simulation.serial_chip import SerialLine

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

PWRON_RESET, HARD_RESET, WDT_RESET, DEEPSLEEP_RESET = range(1, 5)
_CRYSTALS_HZ = (8_000_000, 10_000_000, 12_000_000, 16_000_000, 20_000_000)
_MCP2515_RESET, _MCP2515_READ, _MCP2515_CANCTRL = b"\xc0", 0x03, 0x0F
_MCP2515_SETTINGS = (0x0E, 0x0F, 0x28, 0x29, 0x2A)  # its mode's registers, and its bit timing's
FOR_EVER_MS = (1 << 29) - 1


class Pin:
    IN, OUT, OPEN_DRAIN, PULL_UP, PULL_DOWN = range(5)
    IRQ_RISING, IRQ_FALLING = RISING, FALLING

    def __init__(self, id: "Any", *settings: "Any", **named: "Any") -> None:
        self.id: Any = id.id if isinstance(id, Pin) else id
        Pin.init(self, *settings, **named)

    def init(self, mode: int = -1, pull: "Any" = -1, value: "int | None" = None, **_: "Any") -> None:
        if pull != -1:
            Bench.current.pulls[self.id] = int(pull == Pin.PULL_UP)
        if value is not None:
            self(value)

    def __call__(self, level: "int | None" = None) -> int:
        bench, id = Bench.current, self.id
        if level is not None:
            if bench.selects.get(id):
                bench.selects[id].select(level)
            elif bench.chip and bool(level) != bench.pins.get(id, 0):
                bench.catch_up()
            if not level or id == bench.last_fallen:
                bench.last_fallen = None if level else id
            bench.pins[id] = 1 if level else 0
        return bench.level(id)

    def value(self, level: "int | None" = None) -> int:
        return self(level)

    def on(self) -> None:
        self(1)

    def off(self) -> None:
        self(0)

    high, low = on, off

    def toggle(self) -> None:
        self(not self())

    def irq(self, handler: "Any" = None, trigger: int = RISING | FALLING, **_: "Any") -> None:
        Bench.current.irqs[self.id] = self, handler, trigger


class I2C:
    """Any other device than the monitor's chip takes all that it is sent, and reads as zeros."""

    REFUSED_ERRNO = 19

    def __init__(self, id: "Any" = None, *_: "Any", scl: "Any" = None, **__: "Any") -> None:
        self._bench = Bench.current
        self._bus = getattr(scl, "id", scl) if id in (None, -1) else getattr(id, "id", id)

    def _chip(self, address: int) -> "Any":
        bench, place = self._bench, self._bench.i2c_place
        if bench.is_probing:
            bench.i2c_place, bench.is_probing = (self._bus, address), False
            raise OSError(self.REFUSED_ERRNO)
        if place and (place[0] != self._bus or place[1] != address):
            return None
        if bench.i2c_errno:
            raise OSError(bench.i2c_errno)
        return bench.chip

    def _other(self, address: int, into: "Any" = None) -> None:
        self._bench.unemulated(f"the I2C device at 0x{address:02X}", into is not None)
        _clear(into or b"")

    def readfrom_mem_into(self, address: int, register: int, into: bytearray, addrsize: int = 8) -> None:
        if chip := self._chip(address):
            chip.read(register, into)
        else:
            self._other(address, into)

    def writeto_mem(self, address: int, register: int, data: "bytes | bytearray", addrsize: int = 8) -> None:
        bench, chip = self._bench, self._chip(address)
        if not chip:
            self._other(address)
            return
        if bench.refused_writes:
            bench.refused_writes -= 1
        elif chip.write(register, data):
            return
        if not bench.is_stm32:  # ports/stm32/i2c.c returns a count of acknowledged bytes, which writeto_mem drops
            raise OSError(self.REFUSED_ERRNO)

    def readfrom_mem(self, address: int, register: int, count: int, addrsize: int = 8) -> bytes:
        into = bytearray(count)
        self.readfrom_mem_into(address, register, into)
        return bytes(into)

    def readfrom_into(self, address: int, into: bytearray, stop: bool = True) -> None:
        self._other(address, into)

    def readfrom(self, address: int, count: int, stop: bool = True) -> bytes:
        self._other(address, b"")
        return bytes(count)

    def writeto(self, address: int, data: "bytes | bytearray", stop: bool = True) -> int:
        self._other(address)
        return len(data)

    def writevto(self, address: int, parts: "Any", stop: bool = True) -> int:
        return sum([self.writeto(address, part) for part in parts])


SoftI2C = I2C


class SPI:
    """A device's chip select is the pin that fell last. An MCP2515 is known by how a driver opens the talk with one."""

    MSB, LSB = 0, 1

    def __init__(self, *_: "Any", **__: "Any") -> None:
        self._bench = bench = Bench.current
        bench.spi_chip = bench.spi_chip or Mcp2515Chip(bench.can)

    def _chip(self, data: "Any", is_read: bool) -> "Any":
        bench, pin = self._bench, self._bench.last_fallen
        if pin is not None and not bench.selects.get(pin):
            is_reset = pin not in bench.selects and data == _MCP2515_RESET
            chip = None
            if is_reset or (len(data) == 3 and data[0] == _MCP2515_READ and data[1] in _MCP2515_SETTINGS):
                chip = Mcp2515Chip(bench.can) if bench.spi_chip in bench.selects.values() else bench.spi_chip
                chip.select(0)
            bench.selects[pin] = chip
        chip = bench.selects.get(pin)
        if not chip:
            bench.unemulated("an SPI device", is_read)
        elif len(data) > 2 and data[1] == _MCP2515_CANCTRL:
            _fit_crystal(chip, bench.can.bitrate)
        return chip

    def write(self, data: "bytes | bytearray") -> None:
        if chip := self._chip(data, False):
            chip.write(data)

    def write_readinto(self, data: "bytes | bytearray", into: bytearray) -> None:
        if chip := self._chip(data, True):
            chip.write_readinto(data, into)
        else:
            _clear(into)

    def readinto(self, into: bytearray, write: int = 0) -> None:
        self.write_readinto(bytes([write] * len(into)), into)

    def read(self, count: int, write: int = 0) -> bytes:
        into = bytearray(count)
        self.readinto(into, write)
        return bytes(into)


SoftSPI = SPI


def _fit_crystal(chip: "Any", bitrate: int) -> None:
    """SPI does not tell which it has. So take the usual one with which the timing that it was given suits the bus."""
    if rate := chip.bitrate():
        for crystal_hz in _CRYSTALS_HZ:
            if crystal_hz // 1000 * (rate // 1000) == chip.crystal_hz // 1000 * (bitrate // 1000):
                chip.crystal_hz = crystal_hz
                return


class UART(SerialLine):
    """It leads to the emulated BMS once it has sent a request for that. Any other line is silent."""

    def __init__(self, id: "Any", baudrate: int = 115_200, *_: "Any", rxbuf: int = 256, **__: "Any") -> None:
        super().__init__(Bench.current, baudrate, rxbuf)
        self._name, self._is_bms = f"the device on UART {id}", False

    def init(self, baudrate: int = 0, *_: "Any", rxbuf: int = 0, **__: "Any") -> None:
        self._baud, self._buffer_bytes = baudrate or self._baud, rxbuf or self._buffer_bytes

    def write(self, request: "bytes | bytearray") -> int:
        bench = self._bench
        self._is_bms = self._is_bms or bool(bench.chip and (bench.requests is None or request in bench.requests))
        if self._is_bms:
            return super().write(request)
        bench.unemulated(self._name)
        return len(request)

    def any(self) -> int:
        if not self._is_bms:
            self._bench.unemulated(self._name, True)
        return super().any()

    def readinto(self, into: bytearray, count: int = -1) -> "int | None":
        return super().readinto(into, len(into) if count < 0 else count)

    def read(self, count: int = -1) -> "bytes | None":
        into = bytearray(self.any() if count < 0 else min(count, self.any()))
        return bytes(into) if self.readinto(into) else None

    readline = read


def _clear(buffer: "Any") -> None:
    for at in range(len(buffer)):
        buffer[at] = 0


class CAN(MachineCanChip):
    def __init__(self, id: int, bitrate: int = 500_000, *_: "Any", **__: "Any") -> None:
        super().__init__(Bench.current.can, bitrate)


class ADC:
    """A 10 kOhm NTC of beta 3435 under 47 kOhm, at 3.3 V; or a divider."""

    ATTN_11DB = 3

    def __init__(self, pin: "Any", *__: "Any", **_: "Any") -> None:
        self.pin = getattr(pin, "id", pin)
        self._dc, self._uv = None, 3_300_000

    def read_uv(self) -> int:
        if self.pin in Bench.current.divided_uv:
            return Bench.current.divided_uv[self.pin]()
        found_dc = Bench.current.thermistor_dc(self.pin)
        if found_dc is None:
            Bench.current.unemulated("an ADC input", True)
            return 3_300_000
        if found_dc != self._dc:
            ratio = exp(3435 * (1 / (found_dc / 10 + 273.15) - 1 / 298.15))
            self._dc, self._uv = found_dc, round(3_300_000 * ratio / (ratio + 4.7))
        return self._uv

    def read_u16(self) -> int:
        return min(self.read_uv() // 100 * 1986 // 1000, 0xFFFF)  # 65536 for 3.3 V, within small integers


def reset_cause() -> int:
    return Bench.current.reset_cause


def lightsleep(time_ms: int = FOR_EVER_MS) -> None:
    """The pins hold, and the watchdog runs on."""
    bench = Bench.current
    bench.awake = False
    try:
        bench.sleep_ms(time_ms)
    finally:
        bench.awake = True


def deepsleep(time_ms: int = FOR_EVER_MS) -> None:
    """Pins let go. An STM32's watchdog runs on and ends the sleep, which still counts as one (its modmachine.c)."""
    bench = Bench.current
    if bench.is_stm32 and bench.watchdog_ms:
        time_ms = min(time_ms, bench.watchdog_ms)
    bench.restart(DEEPSLEEP_RESET)
    lightsleep(time_ms)
    raise DeepSleepReset


class WDT:
    def __init__(self, id: int = 0, timeout: int = 5000) -> None:
        Bench.current.watchdog_ms = timeout
        self.feed()

    def feed(self) -> None:
        Bench.current.unfed_ms = 0


class RTC:
    def __init__(self, id: int = 0) -> None:
        pass

    def datetime(self, given: "tuple | None" = None) -> tuple:
        if given:
            Bench.current.unemulated("the setting of the RTC")
        minutes, second = divmod(Bench.current.elapsed_ms // 1000, 60)
        return 2000, 1, 1, 5, minutes // 60 % 24, minutes % 60, second, 0

    def memory(self, data: "bytes | None" = None) -> bytes:
        if data is not None:
            Bench.current.retained = bytes(data)
        return Bench.current.retained

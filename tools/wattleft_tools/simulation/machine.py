"""As much of MicroPython's `machine` as the boards use, connected to the current bench. Plain MicroPython."""

from math import exp

from wattleft_tools.simulation.bench import Bench, DeepSleepReset
from wattleft_tools.simulation.can_chips import MachineCanChip, Mcp2515Chip
from wattleft_tools.simulation.serial_chip import SerialLine

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

PWRON_RESET, HARD_RESET, WDT_RESET, DEEPSLEEP_RESET = range(1, 5)


class Pin:
    IN, OUT, OPEN_DRAIN, PULL_UP, PULL_DOWN = range(5)

    def __init__(self, id: "Any", mode: int = 0, pull: "Any" = None, value: "int | None" = None) -> None:
        self.id, self._rest = id, int(pull == Pin.PULL_UP)
        if value is not None:
            self(value)

    def __call__(self, level: "int | None" = None) -> int:
        bench = Bench.current
        if level is not None:
            if self.id == bench.select_pin:
                bench.spi_chip.select(level)
            elif bench.chip and bool(level) != bench.pins.get(self.id, 0):
                bench.catch_up()
            bench.pins[self.id] = 1 if level else 0
        return bench.pins.get(self.id, self._rest)


class I2C:
    REFUSED_ERRNO = 19

    def __init__(self, *_: "Any", **__: "Any") -> None:
        self._bench = Bench.current

    def _chip(self) -> "Any":
        if self._bench.i2c_errno:
            raise OSError(self._bench.i2c_errno)
        return self._bench.chip

    def readfrom_mem_into(self, address: int, register: int, into: bytearray) -> None:
        self._chip().read(register, into)

    def writeto_mem(self, address: int, register: int, data: "bytes | bytearray") -> None:
        bench, chip = self._bench, self._chip()
        if bench.refused_writes:
            bench.refused_writes -= 1
        elif chip.write(register, data):
            return
        if not bench.is_stm32:  # ports/stm32/i2c.c returns a count of acknowledged bytes, which writeto_mem drops
            raise OSError(self.REFUSED_ERRNO)


SoftI2C = I2C


def SPI(*_: "Any", **__: "Any") -> Mcp2515Chip:
    bench = Bench.current
    bench.spi_chip = bench.spi_chip or Mcp2515Chip(bench.can)
    return bench.spi_chip


def UART(id: int, baudrate: int = 115_200, rxbuf: int = 256, **_: "Any") -> SerialLine:
    return SerialLine(Bench.current, baudrate, rxbuf)


def CAN(id: int, bitrate: int) -> MachineCanChip:
    return MachineCanChip(Bench.current.can, bitrate)


class ADC:
    """A 10 kOhm NTC of beta 3435 under 47 kOhm, at 3.3 V; or a divider."""

    ATTN_11DB = 3

    def __init__(self, pin: "Any", **_: "Any") -> None:
        self.pin = getattr(pin, "id", pin)
        self._dc, self._uv = None, 3_300_000

    def read_uv(self) -> int:
        if self.pin in Bench.current.divided_uv:
            return Bench.current.divided_uv[self.pin]()
        found_dc = Bench.current.thermistor_dc(self.pin)
        if found_dc is None:
            return 3_300_000
        if found_dc != self._dc:
            ratio = exp(3435 * (1 / (found_dc / 10 + 273.15) - 1 / 298.15))
            self._dc, self._uv = found_dc, round(3_300_000 * ratio / (ratio + 4.7))
        return self._uv


def reset_cause() -> int:
    return Bench.current.reset_cause


def deepsleep(time_ms: int) -> None:
    """Pins let go. An STM32's watchdog runs on and ends the sleep, which still counts as one (its modmachine.c)."""
    bench = Bench.current
    if bench.is_stm32 and bench.watchdog_ms:
        time_ms = min(time_ms, bench.watchdog_ms)
    bench.restart(DEEPSLEEP_RESET)
    bench.awake = False
    try:
        bench.sleep_ms(time_ms)
    finally:
        bench.awake = True
    raise DeepSleepReset


class WDT:
    def __init__(self, timeout: int) -> None:
        Bench.current.watchdog_ms = timeout
        self.feed()

    def feed(self) -> None:
        Bench.current.unfed_ms = 0


class RTC:
    def datetime(self) -> tuple:
        minutes, second = divmod(Bench.current.elapsed_ms // 1000, 60)
        return 2000, 1, 1, 5, minutes // 60 % 24, minutes % 60, second, 0

    def memory(self, data: "bytes | None" = None) -> bytes:
        if data is not None:
            Bench.current.retained = bytes(data)
        return Bench.current.retained

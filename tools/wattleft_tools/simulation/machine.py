"""As much of MicroPython's `machine` as the boards use, connected to the current bench. Plain MicroPython."""

from math import exp

from wattleft_tools.simulation.bench import Bench
from wattleft_tools.simulation.can_chips import MachineCanChip, Mcp2515Chip

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class Pin:
    IN, OUT, OPEN_DRAIN, PULL_UP, PULL_DOWN = range(5)

    def __init__(self, id: "Any", mode: int = 0, pull: "Any" = None, value: "int | None" = None) -> None:
        self.id = id
        if value is not None:
            self(value)

    def __call__(self, level: "int | None" = None) -> int:
        bench = Bench.current
        if level is not None:
            bench.pins[self.id] = 1 if level else 0
            if self.id == bench.select_pin:
                bench.spi_chip.select(level)
        return bench.pins.get(self.id, 0)


class I2C:
    def __init__(self, *_: "Any", **__: "Any") -> None:
        self._bench = Bench.current

    def _chip(self) -> "Any":
        if self._bench.i2c_errno:
            raise OSError(self._bench.i2c_errno)
        return self._bench.chip

    def readfrom_mem_into(self, address: int, register: int, into: bytearray) -> None:
        self._chip().read(register, into)

    def writeto_mem(self, address: int, register: int, data: "bytes | bytearray") -> None:
        self._chip().write(register, data)


SoftI2C = I2C


def SPI(*_: "Any", **__: "Any") -> Mcp2515Chip:
    bench = Bench.current
    bench.spi_chip = bench.spi_chip or Mcp2515Chip(bench.can)
    return bench.spi_chip


def CAN(id: int, bitrate: int) -> MachineCanChip:
    return MachineCanChip(Bench.current.can, bitrate)


class ADC:
    """A 10 kOhm NTC of beta 3435 under 47 kOhm, at 3.3 V."""

    ATTN_11DB = 3

    def __init__(self, *_: "Any", **__: "Any") -> None:
        self._dc, self._uv = None, 0

    def read_uv(self) -> int:
        if self._dc != Bench.current.temperature_dc:
            self._dc = celsius_dc = Bench.current.temperature_dc
            ratio = exp(3435 * (1 / (celsius_dc / 10 + 273.15) - 1 / 298.15))
            self._uv = round(3_300_000 * ratio / (ratio + 4.7))
        return self._uv


class WDT:
    def __init__(self, timeout: int) -> None:
        Bench.current.watchdog_ms = timeout
        self.feed()

    def feed(self) -> None:
        Bench.current.unfed_ms = 0


class RTC:
    def memory(self, data: "bytes | None" = None) -> bytes:
        if data is not None:
            Bench.current.retained = bytes(data)
        return Bench.current.retained

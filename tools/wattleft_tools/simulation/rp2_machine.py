"""An RP2040's `machine`, where it differs from the others. Sources are in MicroPython 1.29's ports/rp2."""

from array import array

from wattleft_tools.simulation import machine
from wattleft_tools.simulation.bench import Bench, DeepSleepReset
from wattleft_tools.simulation.machine import PWRON_RESET, SPI, UART, WDT_RESET, Pin, SoftI2C, SoftSPI

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

__all__ = ["PWRON_RESET", "SPI", "UART", "WDT_RESET", "Pin", "SoftI2C", "SoftSPI"]

_LONGEST_WATCHDOG_MS = 8388
_ADC_PINS = range(26, 30)


class I2C(machine.I2C):
    """machine_i2c.h: the two buses take turns at pairs of pins, with SDA on the even one."""

    REFUSED_ERRNO = 5

    def __init__(self, id: int = 0, freq: int = 0, *, scl: "Any" = None, sda: "Any" = None, timeout: int = 0) -> None:
        for name, pin, place in (("SCL", scl, 2 * id + 1), ("SDA", sda, 2 * id)):
            if pin is not None and getattr(pin, "id", pin) % 4 != place:
                raise ValueError(f"bad {name} pin")
        super().__init__(id)


class ADC:
    """machine_adc.c: no options, no `read_uv`, and 12 bits that are stretched to 16."""

    CORE_TEMP = 4

    def __init__(self, source: "Any") -> None:
        self.pin = _ADC_PINS[source] if source in range(len(_ADC_PINS)) else getattr(source, "id", source)
        if self.pin not in _ADC_PINS and source != ADC.CORE_TEMP:
            raise ValueError("Pin doesn't have ADC capabilities")
        self._divider = machine.ADC(self.pin)

    def read_u16(self) -> int:
        counts = min(128 * self._divider.read_uv() // 103_125, 4095)  # 4096 for 3.3 V, within small integers
        return counts << 4 | counts >> 8


class WDT(machine.WDT):
    def __init__(self, id: int = 0, timeout: int = 5000) -> None:
        if timeout > _LONGEST_WATCHDOG_MS:
            raise ValueError(f"timeout exceeds {_LONGEST_WATCHDOG_MS}")
        super().__init__(id, timeout)


class RTC:
    """It has no `memory`, and main.c starts it anew at every boot."""

    def datetime(self, given: "tuple | None" = None) -> "tuple | None":
        bench = Bench.current
        if given:
            bench.midnight_ms = bench.elapsed_ms - 1000 * (3600 * given[4] + 60 * given[5] + given[6])
            return None
        minutes, second = divmod((bench.elapsed_ms - bench.midnight_ms) // 1000, 60)
        return 2021, 1, 1, 4, minutes // 60 % 24, minutes % 60, second, 0


def mem_backup() -> array:
    return Bench.current.scratch


def reset_cause() -> int:
    return WDT_RESET if Bench.current.reset_cause == WDT_RESET else PWRON_RESET


def reset() -> None:
    """modmachine.c has the watchdog do it."""
    Bench.current.restart(WDT_RESET)
    raise DeepSleepReset


def lightsleep(time_ms: int = machine.FOR_EVER_MS) -> None:
    """Any interrupt ends it."""
    machine.lightsleep(min(time_ms, Bench.current.interrupt_every_ms or time_ms))


def deepsleep(time_ms: int = machine.FOR_EVER_MS) -> None:
    lightsleep(time_ms)
    reset()

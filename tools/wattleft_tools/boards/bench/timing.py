"""The benchmark's side on the runtime. Plain MicroPython."""

import gc
import json
import sys
import time
from array import array

from heap import make_room

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

_STEPS = 150
_SLEEP_MS = 8 * 3_600_000
_LOAD_MA = (-900, -3000, -8000, -1500, 0, 2500, -4500)


def _now_us() -> int:
    return time.ticks_us() if hasattr(time, "ticks_us") else time.perf_counter_ns() // 1000


def _used() -> int:
    return gc.mem_alloc() if hasattr(gc, "mem_alloc") else 0


def _held() -> int:
    gc.collect()
    return _used()


def _rounds(start: "Any", runs: int = 1, **more: "Any") -> "Iterator[dict]":
    """`start()` gives a fresh step function. Times are the least of the rounds so far, to shed interruptions.

    The mean is over `runs` unbroken runs, so that code which allocates pays for its garbage.
    """
    if hasattr(gc, "threshold"):
        gc.threshold(-1)  # as the BMS does once its imports are over
    loads = [_LOAD_MA[(k >> 2) % len(_LOAD_MA)] for k in range(_STEPS)]
    best, mean_us, allocated = array("i", [1 << 29] * _STEPS), 1e9, 0
    while True:
        step = None
        gc.collect()
        step = start()
        make_room()  # as the BMS does
        began = _now_us()
        for _ in range(runs):
            for current_ma in loads:
                step(current_ma)
        mean_us = min(mean_us, (_now_us() - began & 0x1FFFFFFF) / (runs * _STEPS))
        for k in range(_STEPS):
            began = _now_us()
            step(loads[k])
            best[k] = min(best[k], _now_us() - began & 0x1FFFFFFF)
        for current_ma in loads[:8]:
            used = _held()
            step(current_ma)
            allocated = max(allocated, _used() - used)
        yield dict(mean_us=mean_us, worst_us=max(best), allocated_bytes=allocated if _used() else None, **more)


def ekf() -> "Iterator[dict]":
    from float_ekf import FloatEkf

    def start() -> "Any":
        step = FloatEkf().step
        return lambda current_ma: step(3.7, current_ma / 1000, 1.0)

    return _rounds(start, runs=14)  # enough to fill a host's heap


def _once_us(function: "Any", *arguments: "Any") -> int:
    """Less the time that the clock itself takes."""
    before, began = _now_us(), _now_us()
    function(*arguments)
    return (_now_us() - began & 0x1FFFFFFF) - (began - before & 0x1FFFFFFF)


def gauge(series: int) -> "Iterator[dict]":
    import bench_cell

    from wattleft import Gauge

    readings = {ma: array("i", [3700 + ma // 32 + k % 7 for k in range(series)]) for ma in _LOAD_MA}

    def start() -> "Any":
        step = Gauge(bench_cell, series).step
        step(readings[0], 0, 250, 1000)
        return lambda current_ma: step(readings[current_ma], current_ma, 250, 1000)

    def rare() -> dict:
        """The second sleep ends at a voltage that the SOC cannot explain."""
        one = Gauge(bench_cell, series)
        make_room()
        first_us = _once_us(one.step, readings[0], 0, 250, 1000)
        for k in range(28):
            one.step(readings[_LOAD_MA[k >> 2]], _LOAD_MA[k >> 2], 250, 1000)
        woken_us = max([_once_us(one.step, readings[ma], 0, 250, _SLEEP_MS) for ma in (0, -8000)])
        return {"first_us": first_us, "woken_us": woken_us, "save_us": _once_us(one.save)}

    before = _held()
    kept = start()
    ram_bytes = _held() - before
    del kept
    return _rounds(start, ram_bytes=ram_bytes or None, **rare())


class _Parts:
    """A monitor chip, a serial port and a CAN controller that take no time, and the board that has them."""

    FORMAT = 1
    PACK = {"series": 16, "charge_ma": 10_000, "discharge_ma": 20_000}  # noqa: RUF012
    balances = charge_on = discharge_on = True
    alarm = isolated = False
    overloads = current_ma = 0
    temperature_dc = 250

    def read(self, cell_mv: array) -> None:
        for k in range(16):
            cell_mv[k] = 3700 + self.current_ma // 32

    def _accept(self, first: "Any" = None, second: "Any" = None) -> bool:
        return True

    switch = balance = write = send = check = _accept


def bms() -> "Iterator[dict]":
    """RAM is all that an STM32 board imports, with its cell and its state."""
    before = _held()
    cell = type("Cell", (), __import__("bench_cell").__dict__)  # as main.py does
    del sys.modules["bench_cell"]
    from wattleft.bms import boot
    from wattleft.drivers import bq76952, machine_can  # noqa: F401
    from wattleft.links.inverter import Victron
    from wattleft.links.telemetry import Telemetry

    def start() -> "Any":
        parts: Any = _Parts()
        loop = boot.Bms(cell, boot.Settings(parts, cell), parts, (Telemetry(parts), Victron(parts)))

        def step(current_ma: int) -> None:
            parts.current_ma = current_ma
            loop.step(250)

        step(0)
        return step

    kept = start()
    ram_bytes = _held() - before
    del kept
    return _rounds(start, ram_bytes=ram_bytes or None)


def report(rounds: "Iterator[dict]") -> None:
    print(json.dumps(next(rounds)))

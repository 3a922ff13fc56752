"""For MicroPython: the gauge as one task among others. You write `sensors.read()`, and export `my_cell`."""

import asyncio
import time

import my_cell
import sensors

from wattleft import Gauge

gauge = Gauge(my_cell)


async def keep_gauging(period_ms: int = 250) -> None:
    last = time.ticks_ms()
    while True:
        await asyncio.sleep_ms(period_ms)
        now = time.ticks_ms()
        cell_mv, current_ma, temperature_dc = sensors.read()
        gauge.step(cell_mv, current_ma, temperature_dc, time.ticks_diff(now, last))
        last = now


async def main() -> None:
    task = asyncio.create_task(keep_gauging())
    for _ in range(3):  # your own work
        await asyncio.sleep(1)
        print(gauge.soc_bp, gauge.energy_sure_mwh)
    task.cancel()


asyncio.run(main())

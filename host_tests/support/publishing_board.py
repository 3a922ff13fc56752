"""Runs a deployed main.py in real time on the unix MicroPython, with an emulated BMS; and times its passes.

The MQTT link is told that time runs ten times as fast, so that its timeouts and its pauses fit into a test.
"""

import os
import sys
import time

from wattleft import _clock
from wattleft_tools.simulation import machine
from wattleft_tools.simulation.bench import Bench

sys.modules["machine"] = machine
machine.unique_id = lambda: os.getcwd().encode()[-6:]
bench = Bench()
bench.install()
overslept_ms = latest_ms = longest_ms = passes = 0
due = None


def sleep_ms(dt_ms):
    """A busy host wakes a process late, which is not the firmware's doing."""
    global overslept_ms
    began = time.ticks_ms()
    time.sleep_ms(dt_ms)
    overslept_ms += max(time.ticks_diff(time.ticks_ms(), began) - dt_ms, 0)
    bench.sleep_ms(dt_ms)
    if "stop" in os.listdir():
        raise KeyboardInterrupt


def ticks_ms():
    return time.ticks_add(time.ticks_ms(), -overslept_ms)


_clock.sleep_ms, _clock.ticks_ms = sleep_ms, ticks_ms
_clock.ticks_add, _clock.ticks_diff = time.ticks_add, time.ticks_diff

import wattleft_board  # noqa: E402

from wattleft.links.mqtt import Mqtt  # noqa: E402


def timed(link, status, report=Mqtt.report):
    global latest_ms, longest_ms, passes, due
    began, dt_ms = ticks_ms(), status.dt_ms
    due = began if due is None else time.ticks_add(due, wattleft_board.PACK["period_ms"])
    status.dt_ms *= 10
    report(link, status)
    status.dt_ms = dt_ms
    latest_ms = max(latest_ms, time.ticks_diff(began, due))
    longest_ms, passes = max(longest_ms, time.ticks_diff(ticks_ms(), began)), passes + 1


Mqtt.report = timed
wattleft_board.PACK.update(series=4, period_ms=int(sys.argv[1]))
bench.wire(wattleft_board)
bench.current_ma = -20_000
try:
    import main  # noqa: F401
except KeyboardInterrupt:
    with open("timing", "w") as file:
        print(passes, latest_ms, longest_ms, file=file)

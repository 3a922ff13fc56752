"""A MicroPython for the manual's `py` blocks, with stand-ins for `machine` and for the user's `sensors`."""

from wattleft_tools.toolchain.runtimes import open_runtime

MACHINE = """
class RTC:
    kept = b""
    def memory(self, data=None):
        RTC.kept = RTC.kept if data is None else data
        return RTC.kept

def deepsleep(ms):
    pass
"""
SENSORS = """
import time
from array import array
reads = []
def read():
    reads.append(time.ticks_ms())
    time.sleep_ms(%d if len(reads) == 3 else 0)
    cell_mv, current_ma = READINGS[len(reads) - 1]
    return array("i", [cell_mv]), current_ma, 250
READINGS = %r
"""


def board_for_recipes(readings, cell_source, held_up_ms=0):
    """`readings` are pairs of mV and mA. The third takes `held_up_ms`."""
    files = {"my_cell.py": cell_source, "stand_in.py": MACHINE, "sensors.py": SENSORS % (held_up_ms, readings)}
    return open_runtime("micropython", files, compiled=True)


def run_recipe(runtime, code, wakes=1):
    """Returns what it printed."""
    runtime.run("import sys, stand_in\nsys.modules['machine'] = stand_in")
    return runtime.run(f"for _ in range({wakes}):\n    exec({code!r}, {{}})")

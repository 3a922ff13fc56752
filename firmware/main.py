"""Starts wattleft.bms.boot, and after an error restarts it."""

import gc
import sys

import machine

if hasattr(gc, "threshold"):
    gc.threshold(1024)  # or the imports leave a small heap in crumbs

try:
    # Keep the cell's names, and let its module go: that holds a second copy of the model, 4 KB.
    cell = type("Cell", (), __import__("wattleft_cell").__dict__)
    del sys.modules["wattleft_cell"]

    from wattleft.bms.boot import run  # before the board's modules, which can then use the crumbs that it leaves

    run(__import__("wattleft_board"), cell)
except Exception:
    wattleft_watchdog = machine.WDT(timeout=4000)  # `deploy` looks for this name
    raise

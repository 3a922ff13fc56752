"""Starts wattleft.bms.boot. `wattleft deploy` writes the other two modules."""

import gc
import sys

if hasattr(gc, "threshold"):
    gc.threshold(4096)  # or the imports leave a small heap in crumbs

# Keep the cell's names, and let its module go: that holds a second copy of the model, 4 KB.
cell = type("Cell", (), __import__("wattleft_cell").__dict__)
del sys.modules["wattleft_cell"]

import wattleft_board  # noqa: E402

from wattleft.bms.boot import run  # noqa: E402

run(wattleft_board, cell)

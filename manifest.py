"""Freezes the library into a MicroPython image, translated for that image's processor. In a board's own manifest:

include("path/to/wattleft/manifest.py")  # gauge_only=True leaves the BMS out; portable=True keeps to bytecode

The computer that builds the image needs Python 3.11. A frozen copy hides any in /lib, as a .py file hides an .mpy.
"""
# ruff: noqa: F821 (MicroPython's build supplies `options`, `freeze` and `package`)

import os
import sys

options.defaults(gauge_only=False, portable=False)
if sys.version_info >= (3, 11):  # noqa: UP036 (an SDK may bring an older one)
    sys.path.insert(0, os.path.abspath("tools"))
    from wattleft_tools.toolchain.compiling.freezing import folder_to_freeze

    freeze(folder_to_freeze(sys.argv, options.gauge_only, options.portable))
else:
    print("wattleft: translating needs Python 3.11. Freezing the plain source, which is far slower.", file=sys.stderr)
    package("wattleft", base_path="firmware")

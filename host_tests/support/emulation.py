"""The files that put emulated chips under the firmware on a MicroPython."""

from pathlib import Path

import wattleft_tools

_TOOLS = Path(wattleft_tools.__file__).parent
_NAMES = ("__init__", "bench", "bq_chip", "bq_guard", "bq_memory", "bq_meter", "can_chips", "ina_chip", "machine")
_NAMES += ("serial_chip", "jbd_chip", "jk_chip", "jk_pb_chip", "rp2_machine")
EMULATORS = {
    "wattleft_tools/__init__.py": _TOOLS / "simulation/__init__.py",  # its own is for CPython
    **{f"wattleft_tools/simulation/{name}.py": _TOOLS / f"simulation/{name}.py" for name in _NAMES},
}

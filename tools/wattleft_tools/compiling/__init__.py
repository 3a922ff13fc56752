"""From the firmware's source to what a MicroPython imports."""

from wattleft_tools.compiling.linking import linked_library
from wattleft_tools.compiling.mpy import to_mpy, without_viper

__all__ = ["linked_library", "to_mpy", "without_viper"]

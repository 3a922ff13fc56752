"""The part of manifest.py that translates the library, inside MicroPython's own build."""

import atexit
import re
import shutil
import tempfile
from pathlib import Path

from wattleft_tools.files import write_all
from wattleft_tools.toolchain.compiling.linking import GAUGE_FILES, Linker
from wattleft_tools.toolchain.compiling.mpy import word_bits


def sources_to_freeze(command: list[str], gauge_only: bool, portable: bool) -> str:
    """A folder that lasts as long as this process. `command` has the flags for mpy-cross, if it makes machine code."""
    arch = None if portable else re.search(r"-march=(\w+)", " ".join(command))
    folder = tempfile.mkdtemp(prefix="wattleft-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    library = Linker().library(word_bits(arch[1] if arch else None))
    write_all(Path(folder), {name: library[name].encode() for name in (GAUGE_FILES if gauge_only else library)})
    return folder

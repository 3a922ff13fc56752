"""The part of manifest.py that translates the library, inside MicroPython's own build."""

import atexit
import re
import shutil
import tempfile
from pathlib import Path

from wattleft_tools.compiling.linking import GAUGE_FILES, Linker
from wattleft_tools.compiling.mpy import word_bits


def sources_to_freeze(command: list[str], gauge_only: bool, portable: bool) -> str:
    """A folder that lasts as long as this process. `command` has the flags for mpy-cross, if it makes machine code."""
    arch = None if portable else re.search(r"-march=(\w+)", " ".join(command))
    folder = tempfile.mkdtemp(prefix="wattleft-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    for name, source in Linker().library(word_bits(arch[1] if arch else None)).items():
        if name in GAUGE_FILES or not gauge_only:
            (path := Path(folder, name)).parent.mkdir(parents=True, exist_ok=True)
            path.write_text(source, encoding="utf-8")
    return folder

"""The part of manifest.py that translates the library, inside MicroPython's own build."""

import atexit
import re
import shutil
import tempfile
from pathlib import Path

from wattleft_tools.files import write_all
from wattleft_tools.toolchain.compiling.library import machine_code_for, translated
from wattleft_tools.toolchain.compiling.linking import GAUGE, Linker


def folder_to_freeze(command: list[str], gauge_only: bool, portable: bool) -> str:
    """It lasts as long as this process. `command` has the flags for mpy-cross, if the image can run machine code."""
    arch = None if portable else re.search(r"-march=(\w+)", " ".join(command))
    linker = Linker(sets_aside=False)
    library = translated(linker, machine_code_for(arch[1] if arch else None), GAUGE * gauge_only, is_frozen=True)
    folder = tempfile.mkdtemp(prefix="wattleft-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    write_all(Path(folder), {name: source.encode() for name, source in library.sources.items()} | library.machine_code)
    return folder

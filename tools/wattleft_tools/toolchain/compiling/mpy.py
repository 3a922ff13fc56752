"""The library, kept in the cache; and one module compiled with mpy-cross."""

import functools
import pickle
import re
import subprocess

from wattleft_tools.caching import cached
from wattleft_tools.files import scratch_folder
from wattleft_tools.toolchain.compiling.library import Library, machine_code_for, translated
from wattleft_tools.toolchain.compiling.linking import Linker

_VIPER = re.compile(r"^[ \t]*@micropython\.viper$", re.MULTILINE)


@functools.cache
def _library(arch: str | None) -> Library:
    return pickle.loads(cached(f"library {arch}", lambda: pickle.dumps(translated(Linker(), arch))))


def linked_library(arch: str | None) -> Library:
    """With machine code for `arch` if there can be any."""
    return _library(machine_code_for(arch))


def without_viper(source: str) -> str:
    """A user's own viper functions as plain bytecode. Line numbers stay, so that tracebacks still match the file."""
    return _VIPER.sub("", source)


def module_name(path: str) -> str:
    return path.rpartition(".")[0].removesuffix("/__init__").replace("/", ".")


def to_mpy(name: str, source: str, arch: str | None) -> bytes | None:
    """`name` is the module's path on a board; `arch` None gives bytecode. None if it does not compile."""
    import mpy_cross

    options = [f"-march={arch}"] if arch else []
    shown = module_name(name) if name.startswith("wattleft/") else name  # a board has that name in RAM already
    with scratch_folder() as scratch:
        path = scratch / "module.py"
        path.write_text(source if arch else without_viper(source), encoding="utf-8")
        compiler = mpy_cross.run(*options, "-s", shown, path, stderr=subprocess.DEVNULL)
        return None if compiler.wait() else path.with_suffix(".mpy").read_bytes()

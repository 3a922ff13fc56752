"""Compile one module with mpy-cross."""

import re
import subprocess

from wattleft_tools.files import scratch_folder

_VIPER = re.compile(r"^[ \t]*@micropython\.viper$", re.MULTILINE)


def without_viper(source: str) -> str:
    """A user's own viper functions as plain bytecode. Line numbers stay, so that tracebacks still match the file."""
    return _VIPER.sub("", source)


def to_mpy(name: str, source: str, arch: str | None) -> bytes | None:
    """`name` is the module's path on a board; `arch` None gives bytecode. None if it does not compile."""
    import mpy_cross

    options = [f"-march={arch}"] if arch else []
    import os

    if os.environ.get("O3"):
        options.append("-O3")
    with scratch_folder() as scratch:
        path = scratch / "module.py"
        path.write_text(source if arch else without_viper(source), encoding="utf-8")
        compiler = mpy_cross.run(*options, "-s", name.removeprefix("wattleft/"), path, stderr=subprocess.DEVNULL)
        return None if compiler.wait() else path.with_suffix(".mpy").read_bytes()

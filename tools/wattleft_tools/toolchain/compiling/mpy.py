"""Compile one module with mpy-cross."""

import re
import subprocess

from wattleft_tools.files import scratch_folder

_VIPER = re.compile(r"^[ \t]*@micropython\.viper$", re.MULTILINE)


def word_bits(arch: str | None) -> int | None:
    """Of viper's numbers on a processor; None where there is only bytecode."""
    return None if not arch else 64 if "64" in arch else 32


def without_viper(source: str) -> str:
    """The same code as plain bytecode. Line numbers stay, so that tracebacks still match the file."""
    return _VIPER.sub("", source)


def to_mpy(name: str, source: str, arch: str | None) -> bytes | None:
    """`name` is the module's path on a board; `arch` None gives bytecode. None if it does not compile."""
    import mpy_cross

    options = [f"-march={arch}"] if arch else []
    if name.startswith("wattleft/"):  # linking has moved its lines, so their numbers are not worth their RAM
        options.append("-O3")
    with scratch_folder() as scratch:
        path = scratch / "module.py"
        path.write_text(source if arch else without_viper(source), encoding="utf-8")
        compiler = mpy_cross.run(*options, "-s", name.removeprefix("wattleft/"), path, stderr=subprocess.DEVNULL)
        return None if compiler.wait() else path.with_suffix(".mpy").read_bytes()

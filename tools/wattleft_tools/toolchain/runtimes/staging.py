"""Lay the firmware out in a folder, in the form that a runtime can import."""

import sys
from collections.abc import Mapping
from pathlib import Path

from wattleft_tools.errors import UserError
from wattleft_tools.files import write_all
from wattleft_tools.shipped import LIBRARY
from wattleft_tools.toolchain.compiling.mpy import linked_library, to_mpy, without_viper
from wattleft_tools.toolchain.compiling.mpy_format import Abi
from wattleft_tools.toolchain.runtimes.runtime import Runtime

Files = Mapping[str, str | Path]  # staged path -> source text, a file, or a folder of sources

_KERNEL = "@micropython.viper\ndef kernel(): pass\n"


def _sources(files: Files) -> dict[str, str]:
    sources = {}
    for name, origin in files.items():
        if isinstance(origin, str):
            sources[name] = origin
        elif origin.is_dir():
            sources |= _sources({f"{name}/{p.relative_to(origin).as_posix()}": p for p in origin.rglob("*.py")})
        else:
            sources[name] = origin.read_text(encoding="utf-8")
    return sources


def _match_compiler(runtime: Runtime, viper: bool) -> None:
    """Refuse a runtime that cannot load what mpy-cross writes; or do without machine code, if only that is amiss."""
    sample = to_mpy("kernel.py", _KERNEL, runtime.arch if viper else None)
    if sample is None:
        raise UserError(f"mpy-cross cannot compile for {runtime.name}. Reinstall it with pip.")
    if obstacle := runtime.abi.bytecode_obstacle(Abi.of_file(sample)):
        raise UserError(f"{runtime.name} {obstacle}")
    if obstacle := runtime.abi.native_obstacle(Abi.of_file(sample)):
        print(f"{runtime.name} {obstacle} Running bytecode instead, which is slower.", file=sys.stderr)
        runtime.arch = None


def stage(folder: Path, files: Files, runtime: Runtime, viper: bool, compiled: bool) -> None:
    """Write the library and `files` under `folder`. CPython imports the installed library instead."""
    compiled = compiled and runtime.is_micropython
    if compiled:
        _match_compiler(runtime, viper)
    arch = runtime.arch if viper else None
    library: Files = {"wattleft": LIBRARY} if runtime.is_micropython else {}
    if compiled:
        library, machine_code = (linked := linked_library(arch)).sources, linked.machine_code
        runtime.has_machine_code = bool(machine_code)
        write_all(folder, machine_code)
    for name, source in _sources({**library, **files}).items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if compiled and path.suffix == ".py" and (code := to_mpy(name, source, arch)):
            path.with_suffix(".mpy").write_bytes(code)
        else:  # a source that does not compile stays too, so that importing it reports the error
            path.write_text(source if arch else without_viper(source), encoding="utf-8")

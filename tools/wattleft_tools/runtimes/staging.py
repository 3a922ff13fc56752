"""Lay the firmware out in a folder, in the form that a runtime can import."""

from collections.abc import Mapping
from pathlib import Path

from wattleft_tools.compiling import linked_library, to_mpy, without_viper
from wattleft_tools.runtimes.runtime import Runtime
from wattleft_tools.shipped import LIBRARY

Files = Mapping[str, str | Path]  # staged path -> source text, a file, or a folder of sources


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


def stage(folder: Path, files: Files, runtime: Runtime, viper: bool, compiled: bool) -> None:
    """Write the library and `files` under `folder`. CPython imports the installed library instead."""
    arch = runtime.arch if viper else None
    compiled = compiled and runtime.is_micropython
    library = linked_library(bool(arch)) if compiled else {"wattleft": LIBRARY} if runtime.is_micropython else {}
    for name, source in _sources({**library, **files}).items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if compiled and path.suffix == ".py" and (code := to_mpy(name, source, arch)):
            path.with_suffix(".mpy").write_bytes(code)
        else:  # a source that does not compile stays too, so that importing it reports the error
            path.write_text(source if arch else without_viper(source), encoding="utf-8")

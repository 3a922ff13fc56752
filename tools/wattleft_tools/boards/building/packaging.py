"""The translated and compiled library, as a folder that mip installs."""

import json
from importlib.metadata import version
from pathlib import Path

from wattleft_tools.boards.building import source_map
from wattleft_tools.boards.building.bundle import check_replaceable
from wattleft_tools.boards.building.firmware import ARCHITECTURES, VOLTAGE_ONLY_FILE, compile_with_library
from wattleft_tools.errors import UserError
from wattleft_tools.files import write_all
from wattleft_tools.toolchain.compiling.mpy import linked_library

INDEX = "package.json"
PORTABLE = "portable"
_GAUGE = ("wattleft/__init__.py", "wattleft/gauge/__init__.py", VOLTAGE_ONLY_FILE)


def _earlier_files(folder: Path) -> list[str]:
    """Those of the package in `folder`; none if it holds anything else."""
    try:
        names = [url for _, url in json.loads((folder / INDEX).read_bytes())["urls"]]
        return names if all(name.startswith("wattleft/") and name.endswith(".mpy") for name in names) else []
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return []


def write_package(folder: Path, arch: str, gauge_only: bool) -> int:
    """Into a new or empty folder, or over an earlier package. Returns its bytes."""
    if arch not in (*ARCHITECTURES, PORTABLE):
        raise UserError(f"--arch must be one of {', '.join(ARCHITECTURES)} or {PORTABLE}, not {arch!r}.")
    earlier = _earlier_files(folder)
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())) and not earlier:
        raise UserError(f"Cannot write into {folder}: it is neither an empty folder nor an earlier package.")
    target = None if arch == PORTABLE else arch
    sources = linked_library(target).sources
    files, library = compile_with_library({name: sources[name] for name in (_GAUGE if gauge_only else sources)}, target)
    check_replaceable(folder, files, earlier)
    index = {"version": version("wattleft"), "urls": [[name, name] for name in files]}
    write_all(folder, {INDEX: json.dumps(index, indent=1).encode() + b"\n", **files})
    write_all(folder, {source_map.FILE: bytes(source_map.map_of(files, library))})
    return sum(map(len, files.values()))

"""Compile what a board needs of the firmware, and no more: an STM32's filesystem is small."""

import ast
import re
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from wattleft.bms.settings import Settings
from wattleft_tools.boards.building.bundle import MAIN, Bundle
from wattleft_tools.boards.building.contradictions import check_settings, check_voltages
from wattleft_tools.boards.building.line_tables import without_lines
from wattleft_tools.boards.building.own_modules import own_modules
from wattleft_tools.boards.building.source_map import map_of
from wattleft_tools.boards.building.summary import summarise
from wattleft_tools.boards.building.voltage_only import SLEEPER, checked_sleeper
from wattleft_tools.errors import UserError
from wattleft_tools.export import cell_module, module_source
from wattleft_tools.profile import Profile, load_profile
from wattleft_tools.shipped import MAIN as MAIN_FILE
from wattleft_tools.simulation.bench import Bench
from wattleft_tools.simulation.host import BOARD_FILE, find_board, is_voltage_only, on_bench, stand_in_note
from wattleft_tools.toolchain.compiling.library import Library
from wattleft_tools.toolchain.compiling.mpy import linked_library, to_mpy

ARCHITECTURES = ("armv6m", "armv7m", "armv7em", "armv7emsp", "armv7emdp", "xtensawin", "rv32imc", "x64")
_BMS = "wattleft.bms.boot"
_ESTIMATORS, _PEAKS = "wattleft/estimators/", "wattleft/peaks.py"
_USES = "wattleft_uses.py"  # names what the user's code imports by other means than a statement in a source
VOLTAGE_ONLY_FILE = "wattleft/gauge/voltage_only/__init__.py"


def _imported(source: str) -> set[str]:
    """The files that `source` may name, with their packages."""
    names = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            names |= {f"{node.module}.{alias.name}" for alias in node.names}
    stems = {"/".join(parts[:depth]) for parts in (name.split(".") for name in names) for depth in range(1, 5)}
    return {stem + ending for stem in stems for ending in (".py", "/__init__.py")}


class Compiled(NamedTuple):
    files: dict[str, bytes]
    library: Library


def compile_with_library(
    sources: dict[str, str], arch: str | None, wanted: Collection[str] = (), lines: bool = False
) -> Compiled:
    """The `.mpy` of `sources`, and of all the library that they lead to, but for optional parts that are not `wanted`.

    `lines` keeps the library's line numbers.
    """
    library, files = linked_library(arch), {}
    sources, unread = dict(sources), list(sources)
    left_out = tuple({VOLTAGE_ONLY_FILE, _ESTIMATORS, _PEAKS}.difference(wanted))  # unless they are among `sources`
    while unread:
        for path in _imported(sources[unread.pop()]) - sources.keys():
            if (native := path.removesuffix(".py") + ".mpy") in library.machine_code:
                files[native] = library.machine_code[native]
            elif path in library.sources and not path.startswith(left_out):
                sources[path] = library.sources[path]
                unread.append(path)
    for name, source in sorted(sources.items()):
        # MicroPython needs none, and each takes a block
        if name in library.sources and name.endswith("/__init__.py") and not source.strip():
            continue
        code = to_mpy(name, source, arch)
        if code is None:
            raise UserError(f"MicroPython cannot compile {name}. Check it for syntax that only CPython has.")
        files[name.removesuffix(".py") + ".mpy"] = code if lines or name not in library.sources else without_lines(code)
    return Compiled(dict(sorted(files.items())), library)


class Checked(NamedTuple):
    arch: str | None
    settings: Settings | None  # a voltage-only board has no BMS to set
    series: int
    summary: tuple[str, ...]


def checked(path: Path, profile: Profile) -> Checked:
    """Refuses a board file and a cell that would not boot, or whose limits the cell contradicts."""
    check_voltages(profile)
    if is_voltage_only(path):
        board, summary = checked_sleeper(path, profile)
        return Checked(getattr(board, "ARCH", None), None, board.PACK["series"], summary)
    cell = cell_module(profile)
    with on_bench(bench := Bench(), path, cell) as (board, settings):
        check_settings(path, board.PACK, settings, profile)
        summary = summarise(board, cell, profile)
        bench.wire(board)
        if note := stand_in_note(board):
            summary += (f"  {'Note':<10} {note}",)
        return Checked(getattr(board, "ARCH", None), settings, settings.series, summary)


def build(board_name: str, cell: str, portable: bool, lines: bool = False) -> Bundle:
    path, profile = find_board(board_name), load_profile(cell)
    arch, settings, series, summary = checked(path, profile)
    arch = None if portable else arch
    if arch not in (None, *ARCHITECTURES):
        raise UserError(f"{path}: ARCH must be None or one of {', '.join(ARCHITECTURES)}, not {arch!r}.")
    chosen = [settings.estimator] if settings and settings.estimator else []
    modules = own_modules(path, arch)
    own = modules.sources | {"wattleft_cell.py": module_source(profile, chosen)}
    own[_USES] = "".join(f"import {name}\n" for name in modules.imported if re.fullmatch(r"wattleft(\.\w+)+", name))
    main = ast.unparse(ast.parse(MAIN_FILE.read_text(encoding="utf-8"))) + "\n"  # its comments would take a block
    if is_voltage_only(path):  # its first line still names the BMS, by which `deploy` knows a main.py for its own
        main = main.replace(f"from {_BMS}", f"from {SLEEPER}").replace(
            f"Starts {_BMS}", f"Starts {SLEEPER}, not {_BMS}"
        )
        own[VOLTAGE_ONLY_FILE] = linked_library(arch).sources[VOLTAGE_ONLY_FILE]
    wanted = [_ESTIMATORS] * bool(chosen) + [_PEAKS] * bool(settings and settings.peaks)
    files, library = compile_with_library({MAIN: main, **own}, arch, wanted, lines)
    del files["main.mpy"], files[_USES.removesuffix(".py") + ".mpy"]  # a board starts only main.py's source
    files |= modules.compiled
    name = path.resolve().parent.name if path.name == BOARD_FILE else path.stem
    needs, source_map = ["ulab"] * bool(chosen), map_of(files, library)
    files[MAIN] = main.encode()
    return Bundle(name, profile.name, arch, needs, files, summary, series, source_map, modules.foreign)

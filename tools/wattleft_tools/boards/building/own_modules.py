"""The user's own modules in a build: the board file, and those beside it that it leads to."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from wattleft_tools.boards.building import mpy_file as mpy
from wattleft_tools.errors import UserError
from wattleft_tools.simulation.own_code.importing import is_foreign
from wattleft_tools.simulation.own_code.neighbours import Import, Neighbour, Neighbours, with_packages
from wattleft_tools.toolchain.compiling.mpy_format import VERSION, Abi

_SMALL_INTEGERS = range(0x80, 0xB0)  # opcodes that load 0, 1 and so on
_EMITTERS = re.compile(r"(?m)^[ \t]*@micropython\.(native|viper)\b.*$")
_NEEDS_ARCH = re.compile(r"(?m)^[^#\n]*?(\bptr(16|32)?\(|:\s*ptr(16|32)\b|@micropython\.asm_)")


class OwnModules(NamedTuple):
    sources: dict[str, str]  # by path on the board
    compiled: dict[str, bytes]  # those that came as .mpy
    imported: set[str]  # every module that they may load
    foreign: list[str]  # those that the board must have, and that nothing here brings


def import_steps(file: mpy.MpyFile, steps: Iterable[tuple[int, int]]) -> Iterator[tuple[str, str]]:
    """Each (module, attribute or ""). A relative module has its dots."""
    level, module = 0, ""
    for opcode, argument in steps:
        if opcode in _SMALL_INTEGERS:  # the last before an import is its level
            level = opcode - _SMALL_INTEGERS.start
        elif opcode == mpy.IMPORT_NAME:
            module = "." * level + file.names[argument]
            yield module, ""
        elif opcode == mpy.IMPORT_FROM:
            yield module, file.names[argument]


def _compiled_imports(module: Neighbour) -> list[Import]:
    code, found = module.path.read_bytes(), list[tuple[str, str]]()
    try:
        if code[:1] != b"M" or Abi.of_file(code).version != VERSION:
            raise ValueError
        for function in (file := mpy.MpyFile(code)).top.family():
            if isinstance(function.body, mpy.Bytecode):
                found += import_steps(file, function.body.steps())
    except (ValueError, IndexError) as error:
        raise UserError(f"{module.path} is not a .mpy file of version {VERSION}. Put its .py there instead.") from error
    return [Import(module.absolute(name), (member,), is_optional=True) for name, member in found]


def _as_bytecode(module: Neighbour, source: str) -> str:
    """Line numbers stay, so that tracebacks still match the file."""
    if found := _NEEDS_ARCH.search(source):
        line = source.count("\n", 0, found.end()) + 1
        raise UserError(f"{module.path}, line {line} needs machine code. Set ARCH, and build without --portable.")
    if _EMITTERS.search(source):
        source = re.sub(r"\buint\(", "int(", re.sub(r"\bptr8\(", "(", _EMITTERS.sub("", source)))
    return source


def own_modules(board_file: Path, arch: str | None) -> OwnModules:
    """Each goes where its name says, so one from lib/ leaves the board's own lib/ alone."""
    files, sources, compiled = Neighbours(board_file, _compiled_imports), {}, {}
    for name, module in files.modules.items():
        stem = name.replace(".", "/") + "/__init__" * module.is_package
        if module.source is None:
            compiled[f"{stem}.mpy"] = module.path.read_bytes()
        else:
            sources[f"{stem}.py"] = module.source if arch else _as_bytecode(module, module.source)
    imported = {name for _, one in files.imports for name in with_packages(one)}
    needed = {one.module for _, one in files.imports if not one.is_optional}
    return OwnModules(sources, compiled, imported, sorted(name for name in needed if is_foreign(name, files)))

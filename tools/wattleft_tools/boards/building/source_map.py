"""The way back from a board's shortened names and lines to the source. It stays on the computer.

`build` and `package` write it as `wattleft_map.json`, for `trace`: a `SourceMap` as JSON, with a `Module` for each of
the library's, by its dotted name. A `Place` and a `Scope` are arrays, and a field that is empty is left out.
line_tables.py says which line a board gives when it was built without `--lines`.
"""

import ast
import functools
import hashlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel, ValidationError

from wattleft_tools.errors import UserError
from wattleft_tools.shipped import LIBRARY
from wattleft_tools.toolchain.compiling.library import Library
from wattleft_tools.toolchain.compiling.mpy import module_name

FILE = "wattleft_map.json"
_OPENING = b'{"format":'
_UNNAMED = {
    ast.Lambda: "<lambda>",
    ast.ListComp: "<listcomp>",
    ast.SetComp: "<setcomp>",
    ast.DictComp: "<dictcomp>",
    ast.GeneratorExp: "<genexpr>",
}
TOP = "<module>"


class Scope(NamedTuple):
    name: str
    first: int
    last: int


class Place(NamedTuple):
    file: str
    line: int
    function: str


class Module(BaseModel):
    path: str  # of the .mpy file that it describes
    sha256: str
    places: list[Place | None]  # by line; in machine code, by the number that a check's error carries
    scopes: list[Scope] = []  # of bytecode, as the board names and numbers them, each before those within it
    starts: dict[int, str] = {}  # the functions of machine code, by their offset in it, for a debugger


class SourceMap(BaseModel):
    format: Literal[1]
    modules: dict[str, Module]

    def __bytes__(self) -> bytes:
        return self.model_dump_json(exclude_defaults=True).encode() + b"\n"


def _scopes(node: Any, outer: str = "") -> Iterator[Scope]:
    """With their dotted names."""
    for child in ast.iter_child_nodes(node):
        name = child.name if isinstance(child, ast.FunctionDef | ast.ClassDef) else _UNNAMED.get(type(child))
        if name:
            yield Scope(outer + name, child.lineno, child.end_lineno)  # type: ignore[attr-defined]
        yield from _scopes(child, f"{outer}{name}." if name else outer)


@functools.cache
def _functions(file: str) -> dict[int, str]:
    """Of each line in a file of the firmware."""
    scopes = _scopes(ast.parse((LIBRARY.parent / file).read_bytes()))
    return {line: name for name, first, last in scopes if "<" not in name for line in range(first, last + 1)}


def _place(text: str) -> Place | None:
    file, _, line = text.partition(":")
    return Place(file, int(line), _functions(file).get(int(line), TOP)) if file else None


def map_of(files: Mapping[str, bytes], library: Library) -> SourceMap:
    """For those of `files` that are compiled from `library`."""
    modules = {}
    for path, content in files.items():
        origin = path if path in library.machine_code else path.removesuffix(".mpy") + ".py"
        if origin in library.places:
            scopes = _scopes(ast.parse(library.sources.get(origin, "")))
            modules[module_name(path)] = Module(
                path=path,
                sha256=hashlib.sha256(content).hexdigest(),
                places=list(map(_place, library.places[origin])),
                scopes=[one._replace(name=one.name.rpartition(".")[2]) for one in scopes],
                starts=library.starts.get(origin, {}),
            )
    return SourceMap(format=1, modules=modules)


def check_replaceable(folder: Path) -> None:
    if (path := folder / FILE).exists() and not _OPENING.startswith(path.read_bytes()[: len(_OPENING)]):
        raise UserError(f"Cannot write {path}: it holds something other than a source map. Delete it first.")


def load(folder: Path) -> SourceMap:
    """That of the build or package in `folder`."""
    path = folder / FILE
    try:
        found = SourceMap.model_validate_json(path.read_bytes())
    except FileNotFoundError:
        raise UserError(
            f"{folder} has no {FILE}. Name a folder from this wattleft's init, build or package: "
            "an earlier one kept no map, so build and deploy again."
        ) from None
    except ValidationError as error:
        for problem in error.errors():
            if problem["loc"] == ("format",) and problem["type"] == "literal_error":
                raise UserError(f"{path} is of format {problem['input']}. Upgrade wattleft to read it.") from None
        raise UserError(f"{path} is not as wattleft wrote it. Build again.") from None
    for module in found.modules.values():
        if (
            not (file := folder / module.path).is_file()
            or hashlib.sha256(file.read_bytes()).hexdigest() != module.sha256
        ):
            raise UserError(f"{path} is of another build than {file}. Build again.")
    return found

"""The modules beside a board file, and which of them it leads to. Nothing is run to find that out."""

import ast
import io
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from importlib.util import resolve_name
from pathlib import Path
from typing import NamedTuple

from wattleft_tools.errors import UserError
from wattleft_tools.kinds import decoded

BOARD_MODULE = "wattleft_board"
_FIRMWARE = ("boot", "main", "wattleft", BOARD_MODULE, "wattleft_cell")
_BUILT_IN = (
    "array binascii bluetooth builtins cmath collections deflate errno esp esp32 framebuf gc hashlib heapq io json "
    "machine math micropython network os platform pyb random re rp2 select socket struct sys time "
    "tls uctypes vfs _thread"
)
BUILT_IN = frozenset(_BUILT_IN.split())  # in a stock MicroPython, or in that of one port


def board_source(path: Path) -> str:
    """A board file's text, however an editor saved it."""
    return io.StringIO(decoded(path.read_bytes()), newline=None).read()


class Import(NamedTuple):
    module: str  # in full
    names: tuple[str, ...] = ()
    line: int = 0
    is_optional: bool = False  # the code goes on without it, or only a type checker reads it


@dataclass(frozen=True)
class Neighbour:
    name: str
    path: Path  # a folder, for a package with no __init__
    source: str | None  # None: a ready .mpy

    @property
    def is_package(self) -> bool:
        return self.path.stem == "__init__" or self.path.is_dir()

    @property
    def package(self) -> str:
        return self.name if self.is_package else self.name.rpartition(".")[0]

    def absolute(self, name: str) -> str:
        """Of a module that it imports; empty if the dots lead out of its package."""
        try:
            return resolve_name(name, self.package)
        except ImportError:
            return ""

    def tree(self) -> ast.Module:
        try:
            return ast.parse(self.source or "", self.path)
        except (SyntaxError, ValueError) as error:
            line, cause = getattr(error, "lineno", None) or 1, getattr(error, "msg", error)
            raise UserError(f"{self.path}, line {line}: SyntaxError: {cause}.") from error


def _forgives(handler: ast.ExceptHandler) -> bool:
    catches = not handler.type or any(kind in ast.unparse(handler.type) for kind in ("ImportError", "Exception"))
    return catches and not isinstance(handler.body[-1], ast.Raise)


def imports_in(node: ast.AST, importer: Neighbour, is_optional: bool = False) -> Iterator[Import]:
    """Also those within functions, and by `__import__` of a literal name."""
    match node:
        case ast.Import(names):
            yield from (Import(alias.name, (), node.lineno, is_optional) for alias in names)
        case ast.ImportFrom(module, names, level):
            if not (module := importer.absolute("." * level + (module or ""))):
                raise UserError(f"{importer.path}, line {node.lineno}: a relative import works only within a package.")
            yield Import(module, tuple(alias.name for alias in names), node.lineno, is_optional)
        case ast.Call(ast.Name("__import__"), [ast.Constant(str(module)), *_]):
            yield Import(module, (), node.lineno, is_optional)
    spared: list[ast.stmt] = []
    if isinstance(node, ast.Try) and any(map(_forgives, node.handlers)):
        spared = node.body + [statement for handler in node.handlers for statement in handler.body]
    elif isinstance(node, ast.If) and ast.unparse(node.test).endswith(("TYPE_CHECKING", "False")):
        spared = node.body
    for child in ast.iter_child_nodes(node):
        yield from imports_in(child, importer, is_optional or child in spared)


def with_packages(one: Import) -> list[str]:
    """The modules that it may load, the outermost first."""
    parts = one.module.split(".")
    return [".".join(parts[: depth + 1]) for depth in range(len(parts))] + [f"{one.module}.{n}" for n in one.names]


class Neighbours:
    """`modules` has the board file too. `read_compiled` tells what a ready .mpy imports."""

    def __init__(self, path: Path, read_compiled: Callable[[Neighbour], Iterable[Import]] = lambda _: ()) -> None:
        self.board = Neighbour(BOARD_MODULE, path, board_source(path))
        self.modules = {BOARD_MODULE: self.board}
        self.imports: list[tuple[Neighbour, Import]] = []
        self._folders = [path.parent, path.parent / "lib"]
        unread = [self.board]
        while unread:
            tree = (importer := unread.pop()).tree()
            self._folders += [path.parent / folder.lstrip("/") for folder in _added_to_path(tree)]
            for one in read_compiled(importer) if importer.source is None else imports_in(tree, importer):
                self.imports.append((importer, one))
                for name in with_packages(one):
                    if name not in self.modules and (found := self._find(name)):
                        self.modules[name] = found
                        unread.append(found)

    @property
    def text(self) -> str:
        return "\n".join(module.source or "" for module in self.modules.values())

    def could_hold(self, name: str) -> bool:
        """Whether there is a file for a module that no literal name leads to."""
        return name not in BUILT_IN and self._find(name) is not None

    def _find(self, name: str) -> Neighbour | None:
        package, _, stem = name.rpartition(".")
        if not stem.isidentifier() or (package and not (package in self.modules and self.modules[package].is_package)):
            return None
        home = self.modules[package].path if package else None
        folders = [home if home.is_dir() else home.parent] if home else self._folders
        for folder in folders:
            for ending in ("/__init__.py", "/__init__.mpy", ".py", ".mpy"):
                if (path := folder / (stem + ending)).is_file() and not (name == "wattleft" and "/" in ending):
                    return self._read(name, path)
        if name not in (*_FIRMWARE, *BUILT_IN):
            for folder in folders:
                if any((folder / stem).glob("**/*py")):
                    return Neighbour(name, folder / stem, "")
        return None

    def _read(self, name: str, path: Path) -> Neighbour:
        if path.samefile(self.board.path):  # on a board it has another name, and must not run twice
            return Neighbour(name, path, f"from {BOARD_MODULE} import *\n")
        if name in (*_FIRMWARE, *BUILT_IN):
            owner = "a module that MicroPython has built in" if name in BUILT_IN else "a file that starts the firmware"
            raise UserError(f"{path} is imported, and `{name}` is the name of {owner}. Rename your file.")
        return Neighbour(name, path, board_source(path) if path.suffix == ".py" else None)


def _added_to_path(tree: ast.Module) -> Iterator[str]:
    for node in ast.walk(tree):
        match node:
            case ast.Call(ast.Attribute(ast.Attribute(_, "path"), "append" | "insert"), [*_, ast.Constant(str(path))]):
                yield path

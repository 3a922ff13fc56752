"""The library as a board gets it: private modules merged and translated, and nothing left that only a reader needs.

Each module costs a board some 400 bytes of RAM, and a call from one to another is slower than a call within one.
"""

import ast
import builtins
import re
from graphlib import TopologicalSorter
from itertools import accumulate
from pathlib import Path
from typing import Any

from wattleft_tools.shipped import LIBRARY
from wattleft_tools.toolchain.compiling.constants import Constants, with_names_imported
from wattleft_tools.toolchain.compiling.setting_aside import SELDOM, split, unmark
from wattleft_tools.toolchain.compiling.shortening import OFFERED, Numbers
from wattleft_tools.toolchain.compiling.translating.methods import mentions
from wattleft_tools.toolchain.compiling.translating.program import Program
from wattleft_tools.toolchain.compiling.translating.syntax import (
    SCOPES,
    Untranslatable,
    bound,
    defined,
    marks,
    names,
    rewrite,
    walk,
)

GAUGE, VOLTAGE_ONLY = "wattleft.gauge", "wattleft.gauge.voltage_only"
# The modules whose names begin like this, and the one that they become.
_MERGED = {
    VOLTAGE_ONLY: VOLTAGE_ONLY,
    "wattleft.gauge.": "wattleft.gauge",
    "wattleft._console": "wattleft._clock",
    "wattleft._heap": "wattleft._clock",
    "wattleft._faults": "wattleft.links.status",
    "wattleft.bms.": "wattleft.bms.boot",
    "wattleft.drivers._bq_": "wattleft.drivers.bq76952",
    "wattleft.drivers._serial_": "wattleft.drivers._serial_bms",
    "wattleft.links._mqtt_": "wattleft.links._mqtt_publisher",
}
_SHIM = "wattleft._shim"
_RESERVED, _BUILT_IN = re.compile(r"_\d"), {name for name in dir(builtins) if name.islower() and name[0] != "_"}


def _home(module: str) -> str:
    return next((home for start, home in _MERGED.items() if module.startswith(start)), module)


def _is_private(module: str) -> bool:
    return module.rpartition(".")[2].startswith("_")


def _is_for_readers(statement: ast.stmt) -> bool:
    match statement:
        case ast.Expr(ast.Constant()) | ast.If(ast.Name("TYPE_CHECKING")) | ast.Assign([ast.Name("__all__")]):
            return True
    return isinstance(statement, ast.ImportFrom) and statement.module == _SHIM


def _unannotated(node: Any) -> Any:
    match node:
        case ast.arg(name):
            return ast.arg(name)
        case ast.FunctionDef():
            node.body, node.returns = node.body or [ast.Pass()], None
        case ast.ClassDef():
            node.body = node.body or [ast.Pass()]
        case ast.AnnAssign(target, _, value):
            return ast.copy_location(ast.Assign([target], value), node) if value else []
        case ast.Expr(ast.Constant()):
            return []
    return node


def _check_names(statement: ast.stmt, outer: set[str]) -> None:
    """Code is moved from one function to another, which is safe only where each name means one thing."""
    inner = [node for node in walk(statement) if isinstance(node, SCOPES)]
    own = (
        [one for one in statement.body if not isinstance(one, ast.FunctionDef)]
        if type(statement) is ast.ClassDef
        else []
    )
    for node in [*own, *inner[::-1]]:
        for name in outer.intersection(bound(list(ast.iter_child_nodes(node)))):
            raise Untranslatable(node, f"{name} also has a meaning outside. Rename one.")
    for name in [
        *filter(_RESERVED.match, [*bound(statement), *mentions(statement)]),
        *_BUILT_IN.intersection(defined(statement)),
    ]:
        raise Untranslatable(statement, f"The name {name} is reserved. Rename it.")


def _unbracketed(node: Any) -> Any:
    """`unparse` would write `a, b = (c, d)`, for which MicroPython builds a tuple."""
    if isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Tuple) and isinstance(node.value, ast.Tuple):
        node.value = ast.Name(", ".join(map(ast.unparse, node.value.elts)))
    return node


def _without_unused(statements: list[ast.stmt], kept: set[str]) -> list[ast.stmt]:
    """Drop each import and assignment that nothing reads."""
    while True:
        used, seen = kept | set(names(statements)), set[str]()
        left: list[ast.stmt] = []
        for node in statements:
            if isinstance(node, ast.Import | ast.ImportFrom):
                pairs = list(zip(defined(node), node.names, strict=True))
                node.names = [alias for name, alias in pairs if name in used - seen]
                seen.update(name for name, _ in pairs)
            if not isinstance(node, ast.Assign | ast.Import | ast.ImportFrom) or used.intersection(defined(node)):
                left.append(node)
        if len(left) == len(statements):
            return left
        statements = left


def _text(statements: list[ast.stmt]) -> tuple[str, list[str]]:
    """With the place in the source of each line."""
    tree = ast.Module(rewrite(statements, _unbracketed), [])
    text = re.sub(r"\n+", "\n", ast.unparse(ast.fix_missing_locations(tree))).lstrip() + "\n"
    before, after = ([node for node in walk(one) if isinstance(node, ast.stmt)] for one in (tree, ast.parse(text)))
    found: Any = {new.lineno: old.lineno for old, new in zip(before, after, strict=True) if isinstance(old.lineno, str)}
    return text, list(accumulate(range(1, text.count("\n") + 1), lambda last, at: found.get(at, last), initial=""))


class Linker:
    def __init__(self, library: Path = LIBRARY, sets_aside: bool = True) -> None:
        """`sets_aside` what is seldom used. That helps only where code takes a board's RAM."""
        self.paths: dict[str, str] = {}  # on a board, by module
        self._bodies: dict[str, list[ast.stmt]] = {}
        self._offering: set[str] = set()  # the modules that also offer what they import
        for path in sorted(library.rglob("*.py")):
            name = path.relative_to(library.parent).as_posix()
            module = name.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
            if module != _SHIM:
                body = ast.parse(path.read_text(encoding="utf-8"), name).body
                self._offering |= {module} if path.stem == "__init__" or "__all__" in bound(body) else set()
                for node in walk(body):
                    node.lineno = f"{name}:{getattr(node, 'lineno', 0)}"
                self.paths[module], self._bodies[module] = name, [one for one in body if not _is_for_readers(one)]
        self._bodies = {module: with_names_imported(body, set(self.paths)) for module, body in self._bodies.items()}
        marked = unmark([one for body in self._bodies.values() for one in body])
        self._seldom = marked if sets_aside else {}
        self._constants = Constants(self._bodies)
        self._mentions = {module: set(mentions(body)) for module, body in self._bodies.items()}
        self._read = {name for body in self._bodies.values() for name in names(body)}
        self._numbers = Numbers(self._bodies, _home)
        self._imports = {module: self._taken_by(module) for module in self._bodies}

    def _taken_by(self, module: str) -> list[tuple[str, str]]:
        """What it imports from the library: each module and name."""
        found = [node for node in walk(self._bodies[module]) if isinstance(node, ast.ImportFrom)]
        return [(str(node.module), alias.name) for node in found if node.module in self._bodies for alias in node.names]

    def _is_part(self, module: str, name: str) -> bool:
        node = self._constants.source(module, name)[1]
        return isinstance(node, ast.ClassDef) and "part" in marks(node)

    def _is_copied(self, module: str, name: str, home: str) -> bool:
        """The voltage-only gauge copies functions too: the other gauge would spend RAM to offer them."""
        return self._is_part(module, name) or (home == VOLTAGE_ONLY and self._constants.value(module, name) is None)

    def _members(self, home: str) -> list[str]:
        """Its modules, each after those that it needs. One that borrows a part gets all that the part needs too."""
        own = {module for module in self._bodies if _home(module) == home}
        needs: dict[str, list[str]] = {}
        waiting = sorted(own)
        while waiting:
            if (module := waiting.pop()) not in needs:
                taken = self._imports[module]
                needs[module] = [
                    source
                    for source, name in taken
                    if source in own or module not in own or self._is_copied(source, name, home)
                ]
                waiting += needs[module]
        return list(TopologicalSorter(needs).static_order())

    def _stub_value(self, module: str, name: str) -> Any:
        """Of a constant, or of a table that the firmware itself never reads: a board need not load those."""
        match self._constants.source(module, name)[1]:
            case ast.Assign([ast.Name()], ast.Tuple(items) as table) if name not in self._read and all(
                isinstance(item, ast.Constant) for item in items
            ):
                return ast.literal_eval(table)
        return self._constants.value(module, name)

    def _exports(self, home: str) -> set[str]:
        """Its public names, and those that other modules import. What was merged into it adds only what is offered."""
        exports = set()
        for module, body in self._bodies.items():
            if _home(module) != home:
                taken = [(source, name) for source, name in self._imports[module] if _home(source) == home]
                if taken and set(self._members(_home(module))).isdisjoint(dict(taken)):  # else it has its own copy
                    exports |= {name for source, name in taken if self._constants.value(source, name) is None}
            elif module == home or not _is_private(module):
                own = [
                    one for one in body if module in self._offering or not isinstance(one, ast.Import | ast.ImportFrom)
                ]
                public = [name for one in own for name in defined(one) if not name.startswith("_")]
                exports |= {name for name in public if module == home or name in OFFERED}
        return exports

    def shipped(self) -> list[str]:
        return [
            module
            for module in self.paths
            if _home(module) == module or (self._bodies[module] and not _is_private(module))
        ]

    def stub(self, module: str) -> str | None:
        """What is left of a module that was merged into another. It is only for a board file that imports it."""
        public = [name for one in self._bodies[module] for name in defined(one) if not name.startswith("_")]
        values = "".join(
            f"{name} = {value}\n" for name in public if (value := self._stub_value(module, name)) is not None
        )
        return None if _home(module) == module else f"from {_home(module)} import *\n{values}"

    def program(self, home: str, word_bits: int | None) -> Program:
        members, exports = self._members(home), self._exports(home)
        statements: list[ast.stmt] = []
        owners: dict[str, str] = {}
        for module in members:
            for source in self._bodies[module]:
                node = self._constants.folded(module, source)
                is_constant = all(self._constants.value(module, name) is not None for name in defined(source) or [""])
                if isinstance(node, ast.ImportFrom) and node.module in self._bodies:
                    node.module = None if node.module in members else _home(node.module)
                if getattr(node, "module", "") is None or (is_constant and not exports.intersection(defined(node))):
                    continue
                for name in [] if isinstance(node, ast.Import | ast.ImportFrom) else defined(node):
                    if owners.setdefault(name, module) != module:
                        raise Untranslatable(node, f"{self.paths[owners[name]]} defines {name} too. Rename one.")
                statements.append(node)
        for module in members:
            outer = {name for node in [*statements, *self._bodies[module]] for name in defined(node)} | _BUILT_IN
            for source in self._bodies[module]:
                _check_names(source, outer)
        others = [self._mentions[module] for module in self._bodies if module not in members]
        seldom = set(self._seldom.values())  # so that none is inlined
        return Program(statements, exports | seldom, seldom.union(*others), word_bits)

    def sources(self, module: str, statements: list[ast.stmt]) -> dict[str, tuple[str, list[str]]]:
        """Its translated statements as text, by path on a board. What is seldom used has a file of its own."""
        exports, side = self._exports(module), f"_{module.rpartition('.')[2]}{SELDOM}"
        statements = self._numbers.for_members(_without_unused(rewrite(statements, _unannotated), exports))
        statements = self._numbers.for_globals(statements, exports, module in _MERGED.values())
        left, moved = split(statements, self._seldom, exports, module, side)
        return {self.paths[module]: _text(left)} | ({f"wattleft/{side}.py": _text(moved)} if moved else {})

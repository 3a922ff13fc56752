"""The library as a board gets it: private modules merged and translated, and nothing left that only a reader needs.

Each module costs a board some 400 bytes of RAM, and a call from one to another is slower than a call within one.
"""

import ast
from graphlib import TopologicalSorter
from pathlib import Path
from typing import Any

from wattleft_tools.shipped import LIBRARY
from wattleft_tools.toolchain.compiling.constants import Constants, defined
from wattleft_tools.toolchain.compiling.shortening import Numbers
from wattleft_tools.toolchain.compiling.translating import Program, Untranslatable
from wattleft_tools.toolchain.compiling.translating.methods import mentions
from wattleft_tools.toolchain.compiling.translating.syntax import marks, names, path_of, rewrite, walk

# The modules whose names begin like this, and the one that they become.
_MERGED = {
    "wattleft.gauge.": "wattleft.gauge",
    "wattleft._console": "wattleft._clock",
    "wattleft._faults": "wattleft.links.status",
    "wattleft.bms.": "wattleft.bms.boot",
    "wattleft.drivers._bq_": "wattleft.drivers.bq76952",
    "wattleft.drivers._serial_": "wattleft.drivers._serial_bms",
    "wattleft.links._mqtt_": "wattleft.links._mqtt_publisher",
}
_SHIM = "wattleft._shim"
GAUGE_FILES = ("wattleft/__init__.py", "wattleft/gauge/__init__.py")  # all that the gauge needs, once linked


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
            return ast.Assign([target], value) if value else []
        case ast.Expr(ast.Constant()):
            return []
    return node


def _finished(statement: ast.stmt) -> list[ast.stmt]:
    is_viper = isinstance(statement, ast.FunctionDef) and "micropython.viper" in marks(statement)
    return [statement] if is_viper else rewrite([statement], _unannotated)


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


class Linker:
    def __init__(self, library: Path = LIBRARY) -> None:
        self.paths: dict[str, str] = {}  # on a board, by module
        self._bodies: dict[str, list[ast.stmt]] = {}
        for path in sorted(library.rglob("*.py")):
            name = path.relative_to(library.parent).as_posix()
            module = name.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
            if module != _SHIM:
                body = ast.parse(path.read_text(encoding="utf-8"), name).body
                self.paths[module], self._bodies[module] = name, [one for one in body if not _is_for_readers(one)]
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
                    if source in own or module not in own or self._is_part(source, name)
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
        """Its public names, and those that other modules import. A merged module's constants stay in its stub."""
        exports = set()
        for module, body in self._bodies.items():
            if _home(module) != home:
                taken = [(source, name) for source, name in self._imports[module] if _home(source) == home]
                if taken and set(self._members(_home(module))).isdisjoint(dict(taken)):  # else it has its own copy
                    exports |= {name for source, name in taken if self._constants.value(source, name) is None}
            elif module == home or not _is_private(module):
                is_package = self.paths[module].endswith("__init__.py")
                own = [one for one in body if is_package or not isinstance(one, ast.Import | ast.ImportFrom)]
                public = [name for one in own for name in defined(one) if not name.startswith("_")]
                exports |= {name for name in public if module == home or self._stub_value(module, name) is None}
        return exports

    def program(self, home: str, word_bits: int | None) -> Program:
        members, exports = self._members(home), self._exports(home)
        statements: list[ast.stmt] = []
        definitions: dict[str, ast.stmt] = {}
        for module in members:
            for source in self._bodies[module]:
                node = self._constants.folded(module, source)
                node.path = self.paths[module]
                is_constant = all(self._constants.value(module, name) is not None for name in defined(source) or [""])
                if isinstance(node, ast.ImportFrom) and node.module in self._bodies:
                    node.module = None if node.module in members else _home(node.module)
                if getattr(node, "module", "") is None or (is_constant and not exports.intersection(defined(node))):
                    continue
                for name in [] if isinstance(node, ast.Import | ast.ImportFrom | ast.AugAssign) else defined(node):
                    if path_of(first := definitions.setdefault(name, node)) != node.path:
                        raise Untranslatable(node.path, node, f"{path_of(first)} defines {name} too. Rename one.")
                statements.append(node)
        others = [self._mentions[module] for module in self._bodies if module not in members]
        return Program(statements, exports, set().union(*others), word_bits)

    def source(self, module: str, word_bits: int | None) -> str:
        if _home(module) == module:
            statements = [one for node in self.program(module, word_bits).statements() for one in _finished(node)]
            exports = self._exports(module)
            statements = _without_unused(statements, exports)
            statements = self._numbers.for_members(statements)
            if module in _MERGED.values():
                statements = self._numbers.for_globals(statements, exports)
            return ast.unparse(ast.fix_missing_locations(ast.Module(rewrite(statements, _unbracketed), []))) + "\n"
        # What is left of a merged module is only for a board file that imports it.
        public = [name for one in self._bodies[module] for name in defined(one) if not name.startswith("_")]
        values = {name: self._stub_value(module, name) for name in public}
        return f"from {_home(module)} import *\n" + "".join(f"{k} = {v}\n" for k, v in values.items() if v is not None)

    def library(self, word_bits: int | None) -> dict[str, str]:
        """Source by path on a board: viper for words of 32 or 64 bits, or with None, bytecode that runs anywhere."""
        shipped = [module for module in self.paths if _home(module) == module or not _is_private(module)]
        return {self.paths[module]: self.source(module, word_bits) for module in shipped}

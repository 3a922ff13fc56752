"""The library as a board gets it: private modules merged, and nothing left that only CPython or mypy needs.

Each module costs a board some 400 bytes of RAM, and a call from one to another is slower than a call within one.
"""

import ast
from graphlib import TopologicalSorter

from wattleft_tools.shipped import LIBRARY

# The modules whose names begin like this, and the one that they become.
_MERGED = {
    "wattleft.gauge.": "wattleft.gauge",
    "wattleft.bms.": "wattleft.bms.boot",
    "wattleft.drivers._bq_": "wattleft.drivers.bq76952",
}
_SHIM = "wattleft._shim"
_CASTS = ("ptr8", "ptr16", "ptr32")


def _home(module: str) -> str:
    return next((home for start, home in _MERGED.items() if module.startswith(start)), module)


def _is_const(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.Assign) and ast.unparse(statement.value).startswith("const(")


class _Trimmer(ast.NodeTransformer):
    """Make one module fit to stand beside others in its home. `needs` are those that must come before it."""

    def __init__(self, module: str, tree: ast.Module, viper: bool) -> None:
        self.needs: set[str] = set()
        self._home, self._viper = _home(module), viper
        constants = [ast.unparse(node).partition(" =")[0] for node in tree.body if _is_const(node)]
        self._own = {name: f"{name}_{module.rpartition('.')[2]}" for name in constants if name.startswith("_")}

    def visit_Name(self, node: ast.Name) -> ast.Name:
        return ast.Name(self._own.get(node.id, node.id), node.ctx)

    def visit_If(self, node: ast.If) -> ast.AST | list[ast.stmt]:
        return node.orelse if ast.unparse(node.test) == "TYPE_CHECKING" else self.generic_visit(node)

    def visit_Assign(self, node: ast.Assign) -> ast.AST | None:
        if ast.unparse(node.targets[0]) == "__all__":
            return None
        self.generic_visit(node)
        if isinstance(node.value, ast.Tuple) and len(node.value.elts) > 1:
            # `unparse` would bracket it, and MicroPython then builds a tuple for `a, b = (c, d)`.
            node.value = ast.Name(", ".join(map(ast.unparse, node.value.elts)))
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        return node.args[0] if not self._viper and ast.unparse(node.func) in _CASTS else node

    def visit_ImportFrom(self, node: ast.ImportFrom) -> ast.AST | None:
        source = str(node.module)
        if source == _SHIM:  # MicroPython's compiler knows all that is left of it
            return None
        if _home(source) == self._home:
            self.needs.add(source)
            return None
        return ast.ImportFrom(_home(source), node.names, 0)


def _merge(bodies: list[list[ast.stmt]]) -> str:
    statements: dict[str, str] = {}  # by the name defined; an import may come twice
    for node in (node for body in bodies for node in body):
        text = ast.unparse(node)
        name = text.partition(" =")[0] if isinstance(node, ast.Assign) else getattr(node, "name", text)
        if statements.setdefault(name, text) != text:
            raise ValueError(f"Two firmware modules that are linked into one both define {name}. Rename one.")
    return "".join(f"{text}\n" for text in statements.values())


def linked_library(viper: bool) -> dict[str, str]:
    """Source by path on a board. Without `viper` it is only fit to be compiled as bytecode."""
    paths, bodies, needs = {}, {}, {}
    for path in sorted(LIBRARY.rglob("*.py")):
        name = path.relative_to(LIBRARY.parent).as_posix()
        module = name.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
        tree = ast.parse(path.read_text(encoding="utf-8"))
        trimmer = _Trimmer(module, tree, viper)
        paths[module], needs[module] = name, trimmer.needs
        bodies[module] = tree.body if module == _SHIM else trimmer.visit(tree).body
    order = list(TopologicalSorter({module: sorted(before) for module, before in needs.items()}).static_order())
    return {
        # What is left of a merged module is only for a board file that imports it.
        name: _merge([bodies[part] for part in order if _home(part) == module])
        if _home(module) == module
        else f"from {_home(module)} import *\n"
        for module, name in paths.items()
    }

"""Turn a class's private methods into functions, which can be inlined and are found faster."""

import ast
import copy
from collections import Counter
from typing import Any

from wattleft_tools.toolchain.compiling.translating.syntax import OWN, call, load, marks, names, rewrite, walk


def mentions(nodes: Any) -> Counter[str]:
    """Each name that may be an attribute's: used, defined, or given as text."""
    fields = {ast.Attribute: "attr", ast.FunctionDef: "name", ast.Constant: "value"}
    found = (getattr(node, fields[type(node)]) for node in walk(nodes) if type(node) in fields)
    return Counter(name for name in found if isinstance(name, str) and name.startswith("_"))


def _own_call(node: ast.AST) -> str | None:
    match node:
        case ast.Call(ast.Attribute(ast.Name("self"), name), _, []):
            return name
    return None


def lifted(owner: ast.ClassDef, everywhere: Counter[str]) -> list[ast.stmt]:
    """The functions, and what is left of the class. A method stays if anything but a call by its own class names it."""
    calls = Counter(map(_own_call, walk(owner)))
    chosen = [
        node
        for node in owner.body
        if isinstance(node, ast.FunctionDef)
        and not node.name.startswith("__")
        and everywhere[node.name] == calls[node.name] + 1 > 1
        and marks(node) <= {"busy"}
        and "super" not in names(node)
    ]
    new_names = {node.name: f"{OWN}{owner.name}_{node.name}" for node in chosen}

    def change(node: Any) -> Any:
        if (name := _own_call(node)) in new_names:
            return ast.copy_location(call(new_names[name], load("self"), *node.args), node)
        if isinstance(node, ast.FunctionDef):
            node.name = new_names.get(node.name, node.name)
        return node

    left = copy.copy(owner)
    left.body = [node for node in owner.body if node not in chosen]
    return rewrite([*chosen, left], change)

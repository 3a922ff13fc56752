"""Put the value of each whole-number constant in its place. MicroPython does so only within a module."""

import ast
from typing import Any

from wattleft_tools.toolchain.compiling.translating.syntax import called, defined, fold, number, rewrite, walk


class Constants:
    """A constant is a name in capitals that is set once, in a module or in a class, to a whole number."""

    def __init__(self, modules: dict[str, list[ast.stmt]]) -> None:
        self._bindings: dict[tuple[str, str], list[ast.stmt]] = {}
        for module, body in modules.items():
            for statement in body:
                for name in defined(statement):
                    self._bindings.setdefault((module, name), []).append(statement)
        attributes = [node for body in modules.values() for node in walk(body) if isinstance(node, ast.Attribute)]
        self._changed = {node.attr for node in attributes if not isinstance(node.ctx, ast.Load)}

    def source(self, module: str, name: str) -> tuple[str, ast.stmt | None]:
        """Where a name is defined, through any imports."""
        match self._bindings.get((module, name)):
            case [ast.ImportFrom(str(other), aliases)] if any(one.name == name and not one.asname for one in aliases):
                return self.source(other, name)
            case [statement]:
                return module, statement
        return module, None

    def value(self, module: str, name: str, owner: str | None = None) -> int | None:
        """`owner` is the class that has it, if any."""
        module, statement = self.source(module, owner or name)
        if owner:
            found = [one for one in getattr(statement, "body", []) if name in defined(one)]
            statement = found[0] if len(found) == 1 and name not in self._changed else None
        if not (name.isupper() and isinstance(statement, ast.Assign) and isinstance(statement.targets[0], ast.Name)):
            return None
        value = number(self.folded(module, statement.value))
        return None if isinstance(value, bool) else value

    def folded(self, module: str, tree: Any) -> Any:
        def change(node: Any) -> Any:
            match node:
                case ast.Name(name, ast.Load()) if name.isupper():
                    value = self.value(module, name)
                case ast.Attribute(ast.Name(owner), name, ast.Load()) if name.isupper():
                    value = self.value(module, name, owner)
                case _:
                    return node.args[0] if called(node) == "const" else fold(node)
            return node if value is None else ast.copy_location(ast.Constant(value), node)

        return rewrite(tree, change)

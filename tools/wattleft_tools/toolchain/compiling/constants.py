"""Put the value of each whole-number constant in its place. MicroPython does so only within a module."""

import ast
from typing import Any

from wattleft_tools.toolchain.compiling.translating.syntax import called, fold, number, rewrite


def defined(statement: ast.stmt) -> list[str]:
    """The names that a statement of a module or of a class binds."""
    match statement:
        case ast.FunctionDef(name) | ast.ClassDef(name):
            return [name]
        case ast.Import(aliases) | ast.ImportFrom(_, aliases):
            return [(alias.asname or alias.name).partition(".")[0] for alias in aliases]
        case ast.Assign() | ast.AugAssign() | ast.AnnAssign():
            return [
                node.id for node in ast.walk(statement) if isinstance(node, ast.Name) and type(node.ctx) is ast.Store
            ]
    return []


class Constants:
    """A constant is a name in capitals that is set once, in a module or in a class, to a whole number."""

    def __init__(self, modules: dict[str, list[ast.stmt]]) -> None:
        self._bindings: dict[tuple[str, str], list[ast.stmt]] = {}
        for module, body in modules.items():
            for statement in body:
                for name in defined(statement):
                    self._bindings.setdefault((module, name), []).append(statement)

    def source(self, module: str, name: str) -> tuple[str, ast.stmt | None]:
        """Where a name is defined, through any imports."""
        statements = self._bindings.get((module, name), [])
        if len(statements) != 1:
            return module, None
        if isinstance(statements[0], ast.ImportFrom) and (str(statements[0].module), name) in self._bindings:
            return self.source(str(statements[0].module), name)
        return module, statements[0]

    def value(self, module: str, name: str, owner: str | None = None) -> int | None:
        """`owner` is the class that has it, if any."""
        module, statement = self.source(module, owner or name)
        if owner:
            body = statement.body if isinstance(statement, ast.ClassDef) else []
            statement = next((one for one in body if name in defined(one)), None)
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

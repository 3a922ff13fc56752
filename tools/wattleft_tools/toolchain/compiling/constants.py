"""Put the value of each whole-number constant in its place. MicroPython does so only within a module."""

import ast
from contextlib import suppress
from functools import partial
from typing import Any

from wattleft_tools.toolchain.compiling.translating.syntax import (
    Untranslatable,
    called,
    code,
    defined,
    fold,
    names,
    number,
    rewrite,
    walk,
)


def with_names_imported(body: list[ast.stmt], modules: set[str]) -> list[ast.stmt]:
    """`from package import module as table` and `table.NAME` become `from package.module import NAME` and `NAME`."""
    for at, node in enumerate(body):
        match node:
            case ast.ImportFrom(package, [ast.alias(module, str(table))]) if f"{package}.{module}" in modules:
                uses = [one for one in walk(body) if _is_use(table, one)]
                taken = sorted({one.attr for one in uses})
                if len(uses) != names(body).count(table) or {*names(body), *names(body, ast.Store)}.intersection(taken):
                    raise Untranslatable(node, f"Use only {table}.NAME here, and no such NAME on its own.")
                body[at] = ast.copy_location(ast.ImportFrom(f"{package}.{module}", [*map(ast.alias, taken)], 0), node)
                body = rewrite(body, partial(_as_name, table))
    return body


def _is_use(table: str, node: Any) -> bool:
    return isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == table


def _as_name(table: str, node: Any) -> Any:
    return ast.copy_location(ast.Name(node.attr, node.ctx), node) if _is_use(table, node) else node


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

    def _result(self, module: str, name: str, arguments: list[Any]) -> int | None:
        """Of a function that is one formula in its arguments and in constants, such as `millivolts(4)`."""
        module, function = self.source(module, name)
        if not isinstance(function, ast.FunctionDef) or function.decorator_list:
            return None
        match code(function):
            case [ast.Return(formula)] if formula and {called(one) for one in walk(formula)} <= {None, "round"}:
                given = ", ".join(one.arg for one in function.args.args)
                source = f"lambda {given}: {ast.unparse(self.folded(module, formula))}"
                with suppress(ArithmeticError, NameError, TypeError, ValueError):  # it is then left for run time
                    result = eval(source, {"__builtins__": {"round": round}})(*arguments)
                    return result if type(result) is int else None
        return None

    def folded(self, module: str, tree: Any) -> Any:
        def change(node: Any) -> Any:
            match node:
                case ast.Name(name, ast.Load()) if name.isupper():
                    value = self.value(module, name)
                case ast.Attribute(ast.Name(owner), name, ast.Load()) if name.isupper():
                    value = self.value(module, name, owner)
                case ast.Call(ast.Name(name), given, []) if name != "const" and all(
                    type(one) is ast.Constant for one in given
                ):
                    value = self._result(module, name, [ast.literal_eval(one) for one in given])
                case _:
                    return node.args[0] if called(node) == "const" else fold(node)
            return node if value is None else ast.copy_location(ast.Constant(value), node)

        return rewrite(tree, change)

"""Where MicroPython allows more than CPython does, and drivers commonly count on it."""

import ast
import binascii
import collections
import hashlib
from collections.abc import Callable
from typing import Any


class _Text(str):
    def __radd__(self, other: Any) -> Any:
        return other + self.encode() if isinstance(other, bytes | bytearray) else NotImplemented


def _added(value: Any) -> Any:
    """Text may be added to bytes."""
    return _Text(value) if type(value) is str else value


def _stored(into: Any, value: Any) -> Any:
    """A byte drops the bits that do not fit."""
    return value & 0xFF if isinstance(into, bytearray) and isinstance(value, int) else value


def _taking_text(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *given, **named: function(*(one.encode() if type(one) is str else one for one in given), **named)


class _Deque(collections.deque):
    def __init__(self, items: Any = (), maxlen: int | None = None, flags: int = 0) -> None:
        super().__init__(items, maxlen)


BUILTINS = {"__added__": _added, "__stored__": _stored}
MODULES: dict[str, dict[str, Any]] = {
    "binascii": {
        name: _taking_text(getattr(binascii, name))
        for name in ("a2b_base64", "b2a_base64", "crc32", "hexlify", "unhexlify")
    },
    "collections": {name: getattr(collections, name) for name in collections.__all__} | {"deque": _Deque},
    "hashlib": {name: _taking_text(getattr(hashlib, name)) for name in ("md5", "sha1", "sha256")},
}


def _call(function: str, *given: ast.expr) -> ast.expr:
    return ast.copy_location(ast.Call(ast.Name(function, ast.Load()), list(given), []), given[-1])


def adapted(tree: ast.Module) -> ast.Module:
    """So that it does on CPython, with these BUILTINS, what it does on MicroPython."""
    for node in list(ast.walk(tree)):
        match node:
            case ast.BinOp(_, ast.Add(), right):
                node.right = _call("__added__", right)
            case ast.AugAssign(_, ast.Add(), value):
                node.value = _call("__added__", value)
            case ast.Assign([ast.Subscript(ast.Name() | ast.Attribute(ast.Name()) as into)], value):
                node.value = _call("__stored__", into, value)
            case ast.ClassDef():
                node.body = [one for statement in node.body for one in _with_global(statement)]
    return ast.fix_missing_locations(tree)


def _with_global(statement: ast.stmt) -> list[ast.stmt]:
    """A class's constant is also its module's."""
    match statement:
        case ast.Assign([ast.Name(name)], ast.Call(ast.Name("const"))):
            return [
                statement,
                *ast.increment_lineno(ast.parse(f"globals()[{name!r}] = {name}"), statement.lineno - 1).body,
            ]
    return [statement]

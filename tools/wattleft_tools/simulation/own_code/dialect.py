"""Where MicroPython allows more than CPython does, and drivers commonly count on it."""

import ast
import binascii
import collections
import hashlib
import re
from collections.abc import Callable
from typing import Any

from wattleft_tools.simulation.own_code.inert import Inert

_MANGLED = re.compile(r"^__(?!\w*__$)")  # within a class by CPython, and not by MicroPython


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


def _caught(kinds: Any) -> Any:
    """A stand-in's errors are never raised."""
    return tuple(kind for kind in (kinds if isinstance(kinds, tuple) else [kinds]) if not isinstance(kind, Inert))


BUILTINS = {"__added__": _added, "__stored__": _stored, "__caught__": _caught}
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
        for field in ("id", "attr", "name", "asname", "arg"):
            if name := getattr(node, field, None):
                setattr(node, field, _MANGLED.sub("_own__", name))
        match node:
            case ast.Global(names) | ast.Nonlocal(names):
                node.names = [_MANGLED.sub("_own__", name) for name in names]
            case ast.ExceptHandler(ast.expr() as kinds):
                node.type = _call("__caught__", kinds)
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

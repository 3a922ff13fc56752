"""Number the private names. A board keeps each name in flash and in RAM, and a name that is used again is free."""

import ast
from collections import Counter
from collections.abc import Callable
from itertools import count
from typing import Any

from wattleft_tools.toolchain.compiling.translating.syntax import defined, marks, rewrite, walk

# Of what merged modules define, other code uses only these. The others' members and parameters are all private.
OFFERED = (
    "Bms", "BQ76952", "FaultLog", "Gauge", "Keeper", "Results", "SerialBms", "Settings", "Status", "Storage",
    "VoltageGauge", "clear_latch", "coarse", "in_words", "run",
)  # fmt: skip
# simulation/bench.py wires a board by these, on a MicroPython too.
_WIRED = (
    "_bus _cell_thermistors _charge_pin _discharge_pin _fet_thermistor _fet_thermometer _inputs "
    "_precharge_pin _sensor _shunt_uohm _thermometers crc"
)


def _members(owner: ast.ClassDef) -> set[str]:
    found = {node.name for node in owner.body if isinstance(node, ast.FunctionDef)}
    for node in walk(owner):
        match node:
            case ast.Attribute(ast.Name("self"), name):
                found.add(name)
    return found


def _attributes(nodes: Any) -> Counter[str]:
    return Counter(node.attr for node in walk(nodes) if isinstance(node, ast.Attribute))


class Numbers:
    """For the whole library. Two private members get one number if no object can have both."""

    def __init__(self, bodies: dict[str, list[ast.stmt]], home: Callable[[str], str]) -> None:
        everything = [statement for body in bodies.values() for statement in body]
        homes = {node: home(module) for module, body in bodies.items() for node in body}
        self._classes = [node for node in everything if isinstance(node, ast.ClassDef) and "part" not in marks(node)]
        merged = {home(module) for module in bodies if home(module) != module}
        inner = [one for one in self._classes if homes[one] in merged and one.name not in OFFERED]
        self._inner = {one.name for one in inner}
        self._by_keyword = {node.arg for node in walk(everything) if isinstance(node, ast.keyword)}

        private = {name for one in self._classes for name in _members(one) if name[0] == "_" and name[1:2].islower()}
        for place in merged:  # its inner classes' other members, unless something else has or uses one of that name
            own = [one for one in inner if homes[one] == place]
            others = [_members(one) for one in self._classes if one not in own]
            used = _attributes([node for node in everything if homes[node] != place])
            built_in = (dir(kind) for kind in (bytearray, dict, list, str, Exception))
            private |= set().union(*map(_members, own)).difference(used, *others, *built_in)
        private -= {*_WIRED.split(), *(node.value for node in walk(everything) if isinstance(node, ast.Constant))}
        for owner in self._classes:  # a class's own constants
            assigned = [node for node in owner.body if not isinstance(node, ast.FunctionDef)]
            private -= {node.id for node in walk(assigned) if isinstance(node, ast.Name)}

        objects, uses = [self._inherited(one) & private for one in self._classes], _attributes(everything)
        numbers: dict[str, int] = {}
        for name in sorted(private, key=lambda name: (-uses[name], name)):
            taken = {numbers.get(other) for members in objects if name in members for other in members}
            numbers[name] = next(number for number in count() if number not in taken)
        self._new = {name: f"_{number}" for name, number in numbers.items() if not name.startswith("__")}

    def _inherited(self, owner: ast.ClassDef) -> set[str]:
        bases = [one for one in self._classes if one is not owner and one.name in map(ast.unparse, owner.bases)]
        return _members(owner).union(*map(self._inherited, bases))

    def for_members(self, statements: list[ast.stmt]) -> list[ast.stmt]:
        def change(node: Any) -> Any:
            match node:
                case ast.Attribute(value, name, context) if name in self._new:
                    return ast.Attribute(value, self._new[name], context)
                case ast.ClassDef(name):
                    node.body = [self._method(one, name in self._inner) for one in node.body]
            return node

        return rewrite(statements, change)

    def _method(self, node: Any, is_inner: bool) -> Any:
        if isinstance(node, ast.FunctionDef):
            if is_inner or node.name in self._new:
                node = _renamed(node, self._parameters(node, 1))
            node.name = self._new.get(node.name, node.name)
        return node

    def _parameters(self, function: Any, first: int) -> dict[str, str]:
        given = [one.arg for one in function.args.args[first:] if one.arg not in self._by_keyword]
        return {name: f"_{k}_" for k, name in enumerate(given)}

    def for_globals(self, statements: list[ast.stmt], kept: set[str], is_merged: bool) -> list[ast.stmt]:
        """Number those that are not `kept`, and the parameters of the functions that no other program calls."""
        own = [one for one in statements if not isinstance(one, ast.Import | ast.ImportFrom)]
        names = dict.fromkeys(name for one in own for name in defined(one) if name not in kept)
        short = {name: f"_{k}" for k, name in enumerate(names)}
        shortened = []
        for statement in statements:
            name = statement.name if isinstance(statement, ast.FunctionDef) else ""
            is_own = name in short or (name and is_merged and name not in OFFERED)
            node = _renamed(statement, short | (self._parameters(statement, 0) if is_own else {}))
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                node.name = short.get(node.name, node.name)
            shortened.append(node)
        return shortened


def _renamed(statement: ast.stmt, new: dict[str, str]) -> Any:
    """A copy, since the translator shares nodes between functions."""

    def change(node: Any) -> Any:
        match node:
            case ast.Name(name, context) if name in new:
                return ast.Name(new[name], context)
            case ast.arg(name, annotation) if name in new:
                return ast.arg(new[name], annotation)
        return node

    return rewrite([statement], change)[0]

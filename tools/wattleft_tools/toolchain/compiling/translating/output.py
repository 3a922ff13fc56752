"""Put a module together again: as bytecode, with calls into its machine code if it has any."""

import ast
import copy
from collections import Counter
from typing import Any

from wattleft_tools.toolchain.compiling.translating import syntax
from wattleft_tools.toolchain.compiling.translating.function import Function
from wattleft_tools.toolchain.compiling.translating.program import Program
from wattleft_tools.toolchain.compiling.translating.syntax import ITEM, OWN, assign, call, called, load, names, rewrite

RUN, LONG_WAY = OWN + "r", OWN + "m"  # the machine code's one function; and the method that a shortcut falls back on
MOST_ARGUMENTS = 9
# MicroPython searches all of a module's names before it tries a built-in. The linker drops those that are not used.
_IMPORTS = "from array import array\nfrom builtins import abs, bool, getattr, len, max, min, sum"
_ITEM = f"""
def {ITEM}(at, count):
    if not -count <= at < count:
        raise IndexError
    return at % count
"""
# An array grows in place, if it can: a heap that is nearly full has no room for a copy. Bytecode indexes a list faster.
_GROWN_ARRAY = f"""
def {syntax.GROWN}(words, more):
    words = words or array('i')
    for _ in range(more):
        words.append(0)
    return words
"""
_GROWN_LIST = f"def {syntax.GROWN}(words, more): return (words or []) + [0] * more"


def selector(function: Function, entry: int) -> int:
    """Machine code's first argument. From the top: a 1; two bits for each other argument, which is a number or a buffer
    of 8, 16 or 32 bits; two for the result, as MicroPython numbers None, bool and int; and eight for the entry.
    """
    given = [function.buffers.get(name, 0) for name in (function.shared or [""]) + function.parameters]
    if len(given) > MOST_ARGUMENTS or entry > 255:
        raise syntax.Untranslatable(function.node, f"Machine code has at most 256 entries of {MOST_ARGUMENTS} values.")
    result = function.returns_value and (1 if syntax.annotation(function.node.returns) == "bool" else 2)
    return int("1" + "".join(str((0, 8, 16, 32).index(bits)) for bits in given), 4) << 10 | result << 8 | entry


class Output:
    """`entries` are the functions in machine code that `statements` call. They import it from the module `native`."""

    def __init__(self, program: Program, native: str) -> None:
        self._program, self._defined = program, dict[Function, ast.FunctionDef]()
        self.shortcut = program.shortcut if program.shortcut and program.shortcut[1] in program.machine_code else None
        self.entries = [self.shortcut[1]] if self.shortcut else []
        for function in [one for one in program.functions.values() if one.is_method or one.is_pinned]:
            self._define(function)
        methods: dict[ast.stmt, Any] = {one.node: made for one, made in self._defined.items() if one.is_method}
        self.statements = ast.parse(f"{_IMPORTS}\nfrom {native} import {RUN}").body
        if ITEM in names(list(self._defined.values())):
            self.statements += ast.parse(_ITEM).body
        if program.layout.holders:
            self.statements += ast.parse(_GROWN_ARRAY if program.machine_code else _GROWN_LIST).body
        for node in program.statements:  # each function stays near its source
            own = node.body if isinstance(node, ast.ClassDef) else [node]
            self.statements += [made for one, made in self._defined.items() if one.node in own and not one.is_method]
            if isinstance(node, ast.ClassDef) and node.name not in program.layout.parts:
                self.statements.append(node := copy.copy(node))
                node.body = [methods.get(one, one) for one in own]
                if self.shortcut and (method := self.shortcut[0].node) in own:
                    methods[method].name = LONG_WAY
                    node.body.append(assign(method.name, load(RUN)))
            elif not isinstance(node, ast.ClassDef) and node not in program.sources.values():
                self.statements.append(node)

    def _handing_on(self, node: Any) -> Any:
        """A call to a flat function gets the buffers that it shares."""
        if not (callee := self._program.functions.get(called(node) or "")):
            return node
        if callee not in self._program.machine_code or len(node.args) != len(callee.parameters) or node.keywords:
            self._define(callee)
            return ast.Call(node.func, [*node.args, *map(load, callee.shared)], node.keywords)
        self.entries += [callee] * (callee not in self.entries)
        shared: Any = map(load, callee.shared) if callee.shared else [ast.Constant(0)]
        return call(RUN, ast.Constant(selector(callee, self.entries.index(callee))), *shared, *node.args)

    def _define(self, function: Function) -> None:
        if function in self._defined:
            return
        self._defined[function] = node = copy.copy(function.node)
        if function in self._program.machine_code:
            body: Any = [ast.copy_location(ast.Return(call(function.name, *map(load, function.parameters))), node)]
        else:
            body = self._program.as_bytecode(function)
        body = rewrite(body, self._handing_on)
        if function.is_method:
            body = self._from_self(body, function.shared)
        elif not self._program.layout.buffers.keys().isdisjoint(names(body, ast.Store)):
            raise syntax.Untranslatable(node, "A part with a buffer or a list needs a plain __init__, with no return.")
        elif not function.is_pinned:
            given = list(map(ast.arg, function.parameters + function.shared))
            node.args = ast.arguments([], given, None, [], [], None, [])
        node.name, node.body = function.name.rpartition(".")[2], body or [ast.Pass()]
        own = {*syntax.MARKS, "shortcut", *["property"] * (not function.is_method)}
        node.decorator_list = [one for one in node.decorator_list if (called(one) or ast.unparse(one)) not in own]

    def _from_self(self, body: list[ast.stmt], shared: list[str]) -> list[ast.stmt]:
        """A holder keeps the shared buffers as attributes."""
        made, uses = set(names(body, ast.Store)), Counter(names(body))

        def change(node: Any) -> Any:
            name = getattr(node.targets[0], "id", "") if isinstance(node, ast.Assign) else ""
            if name in self._program.layout.buffers:
                node.targets.append(ast.Attribute(load("self"), name, ast.Store()))
            elif isinstance(node, ast.Name) and node.id in shared and node.id not in made and uses[node.id] <= 2:
                return ast.Attribute(load("self"), node.id, ast.Load())
            return node

        fetched = [name for name in shared if name not in made and uses[name] > 2]
        return [assign(name, ast.Attribute(load("self"), name, ast.Load())) for name in fetched] + rewrite(body, change)

"""A whole module's translation: which functions there are, which become machine code, and which are inlined."""

import ast
import copy
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from wattleft_tools.toolchain.compiling.translating.flattening import Flattener
from wattleft_tools.toolchain.compiling.translating.function import MARKS, Function, Subset
from wattleft_tools.toolchain.compiling.translating.inlining import Inliner, can_inline
from wattleft_tools.toolchain.compiling.translating.layout import BUFFERS, Layout, Part
from wattleft_tools.toolchain.compiling.translating.llvm import assembly
from wattleft_tools.toolchain.compiling.translating.methods import lifted, mentions
from wattleft_tools.toolchain.compiling.translating.output import Output
from wattleft_tools.toolchain.compiling.translating.syntax import (
    Untranslatable,
    annotation,
    call,
    called,
    load,
    marks,
    names,
    path_of,
    rewrite,
    size,
    walk,
)
from wattleft_tools.toolchain.compiling.translating.variables import forward

# In syntax nodes. A function that is called from only one place is inlined whatever its size.
_SMALL_IN_MACHINE_CODE = 60
_SMALL_IN_BYTECODE = 12
_SMALL_IN_BUSY_BYTECODE = 16
_LARGE = 400
_ENDLESS = 1 << 20


class Program:
    """`statements` have their constants folded. `exports` are the names that other modules take from it.

    `mentioned` are the private names that other modules have in them: a method of such a name must stay a method.
    `word_bits` is 32 or 64 for viper. With None all is bytecode, which indexes a list faster than an array.
    """

    def __init__(
        self, statements: list[ast.stmt], exports: set[str], mentioned: set[str], word_bits: int | None
    ) -> None:
        self.functions: dict[str, Function] = {}
        self._layout = Layout([node for node in statements if isinstance(node, ast.ClassDef)])
        self._statements = statements = self._with_methods_lifted(statements, mentioned)
        self._word_bits = word_bits
        self._sources = {
            node.name: node for node in statements if isinstance(node, ast.FunctionDef) and marks(node) <= MARKS
        }
        aliases = (node for node in statements if isinstance(node, ast.Assign) and ast.unparse(node.value) == "int")
        self._numbers = {"int", "bool", *names(list(aliases), ast.Store)}
        self._sizes: dict[str, int] = {}

        others = [node for node in statements if node not in self._sources.values()]
        for node in others:
            if isinstance(node, ast.ClassDef) and node.name not in self._layout.parts:
                for method in node.body:
                    if isinstance(method, ast.FunctionDef):
                        self._add_method(method, node)
        self._pin(exports | set(names([one for one in others if not isinstance(one, ast.ClassDef)])))
        self._pin(names([one for node in others if isinstance(node, ast.ClassDef) for one in self._data_of(node)]))
        self._sites = Counter(callee.name for one in self.functions.values() for callee in one.calls(self.functions))
        self._find_obstacles()
        for function in [one for one in self.functions.values() if "fast" in marks(one.node) and not one.is_method]:
            self.reached([function.name])  # refuses the same for every target
            for hot in self.reached([function.name], past_rare=False) if word_bits else []:
                hot.is_machine_code = True

    def _with_methods_lifted(self, statements: list[ast.stmt], mentioned: set[str]) -> list[ast.stmt]:
        everywhere, laid_out = mentions(statements) + Counter(mentioned), self._layout.parts | self._layout.holders
        return [
            one
            for node in statements
            for one in (
                lifted(node, everywhere) if isinstance(node, ast.ClassDef) and node.name not in laid_out else [node]
            )
        ]

    def _find_obstacles(self) -> None:
        for function in self.functions.values():
            try:
                Subset(function, self.functions).check()
            except Untranslatable as obstacle:
                function.obstacle = function.obstacle or obstacle

    @staticmethod
    def _data_of(node: ast.ClassDef) -> list[ast.stmt]:
        return [one for one in node.body if not isinstance(one, ast.FunctionDef)]

    def _pin(self, wanted: Iterable[str]) -> None:
        for name in sorted(self._sources.keys() & set(wanted)):
            function = self.functions[self._request(self._sources[name], None)]
            function.is_pinned = True
            if any(annotation(one.annotation) in self._layout.parts for one in function.node.args.args):
                raise Untranslatable(function.path, function.node, f"{name} takes a part, so it can only be called.")

    def _request(self, node: ast.FunctionDef, owner: Part | None) -> str:
        name = f"_{owner.node.name}_{node.name.strip('_')}" if owner else node.name
        if name not in self.functions:
            self._add(name, node, owner, owner.node if owner else node)
        elif self.functions[name].node is not node:
            raise Untranslatable(self.functions[name].path, node, f"Two functions would both be named {name}.")
        return name

    def _add_method(self, node: ast.FunctionDef, owner: ast.ClassDef) -> None:
        """Of a class that stays one. A holder's fast method only calls a function that has its body."""
        holder, name = self._layout.holders.get(owner.name), f"{owner.name}.{node.name}"
        self._add(name, node, holder, owner)
        if "fast" in marks(node):
            if not holder:
                raise Untranslatable(path_of(owner), node, f"{owner.name} has no parts, so its methods cannot be fast.")
            method, flat = self.functions[name], self.functions[self._request(node, holder)]
            flat.parameters.remove("self")
            made = call(flat.name, *map(load, flat.parameters))
            method.body = [ast.Return(made) if flat.returns_value else ast.Expr(made)]

    def _add(self, name: str, node: ast.FunctionDef, owner: Part | None, top: ast.stmt) -> None:
        function = self.functions[name] = Function(name, node, path_of(top), is_method="." in name)
        zeros = "array('i', bytes(4 * ({})))" if self._word_bits else "[0] * ({})"
        flattener = Flattener(self._layout, self._sources, self._request, zeros, function.path)
        parameters, function.body = flattener.flatten(rewrite(node, lambda same: same), owner)
        kinds = {one.arg: annotation(one.annotation) for one in parameters}
        function.parameters = list(kinds)
        function.buffers = self._layout.buffers | {
            name: BUFFERS[kinds[name]] for name in kinds if kinds[name] in BUFFERS
        }
        strange = [name for name in kinds if kinds[name] not in {*self._numbers, *BUFFERS} and name != "self"]
        if strange or node.args.vararg or node.args.kwarg or node.args.kwonlyargs or node.args.defaults:
            why = f"{node.name} cannot be machine code: each parameter must be a whole number, a buffer or a part."
            function.obstacle = Untranslatable(function.path, node, why)
        # A function that is named without being called, or is called in a looser way, must stay as it is.
        calls = [one for one in walk(function.body) if called(one) in self._sources]
        plain = Counter(
            one.func.id
            for one in calls
            if not one.keywords and not any(isinstance(argument, ast.Starred) for argument in one.args)
        )
        self._pin((Counter(names(function.body)) - plain).keys() - set(names(function.body, ast.Store)))

    def reached(self, starts: list[str], past_rare: bool = True) -> list[Function]:
        """These and all that they call. Raises Untranslatable unless all are in the subset, with no recursion."""
        found: dict[str, Function] = {}

        def visit(function: Function, callers: tuple[str, ...]) -> None:
            if function.obstacle:
                raise function.obstacle
            if function.name in callers:
                raise Untranslatable(function.path, function.node, f"{function.node.name} calls itself.")
            if function.name not in found and (past_rare or "rare" not in marks(function.node)):
                for callee in function.calls(self.functions):
                    visit(callee, (*callers, function.name))
                found[function.name] = function

        for name in starts:
            visit(self.functions[name], ())
        return list(found.values())

    def _inlines(self, callee: Function, in_machine_code: bool) -> bool:
        if not can_inline(callee) or (in_machine_code and not callee.is_machine_code):
            return False
        if self._sites[callee.name] == 1 and not callee.is_pinned and callee.is_machine_code == in_machine_code:
            return self._size(callee) < _ENDLESS
        return not callee.obstacle and self._size(callee) <= (
            _SMALL_IN_MACHINE_CODE if in_machine_code else _SMALL_IN_BYTECODE
        )

    def _size(self, function: Function) -> int:
        """With all that is inlined in it. That of a recursive function is endless."""
        if function.name not in self._sizes:
            self._sizes[function.name] = _ENDLESS
            callees = function.calls(self.functions)
            inlined = [
                one for one in callees if self._size(one) >= _ENDLESS or self._inlines(one, function.is_machine_code)
            ]
            self._sizes[function.name] = size(function.body) + sum(map(self._size, inlined))
        return self._sizes[function.name]

    def _simplified(self, function: Function, inline: bool = True) -> Function:
        def chosen(name: str, for_busy: bool) -> Function | None:
            if not (inline and (callee := self.functions.get(name))):
                return None
            if function.obstacle and not callee.obstacle and self._size(callee) > _LARGE:
                return None  # outside the subset its locals could not be shared, and each would take a slot
            is_wanted = for_busy and function.is_machine_code and callee.is_machine_code and not callee.is_busy
            if for_busy and not (function.is_machine_code or callee.obstacle):
                is_wanted = self._size(callee) <= _SMALL_IN_BUSY_BYTECODE
            is_chosen = can_inline(callee) if is_wanted else self._inlines(callee, function.is_machine_code)
            return callee if is_chosen else None

        simple = copy.copy(function)
        simple.body = Inliner(function, chosen).run()
        if not function.obstacle:
            simple.body = forward(simple.body, simple.buffers, simple.parameters)
        return simple

    def for_host(self, driver: ast.FunctionDef) -> str:
        """LLVM's assembly language for one more function and all that it calls. It calls `Class.method()` directly."""

        def direct(node: Any) -> Any:
            match node:
                case ast.Call(ast.Attribute(ast.Name(owner), name), arguments) if part := self._layout.parts.get(owner):
                    return call(self._request(part.methods[name], part), *arguments)
                case ast.Call(ast.Attribute(ast.Name(owner), name), arguments):
                    return call(f"{owner}.{name}", ast.Constant(0), *arguments)
            return node

        self._add(driver.name, rewrite(driver, direct), None, driver)
        self._find_obstacles()
        simple = [replace(one, is_machine_code=True) for one in self.reached([driver.name])]
        return assembly([self._simplified(one, inline=False) for one in simple], list(self._layout.buffers))

    def statements(self) -> list[ast.stmt]:
        """The translated module."""
        kept: dict[str, Function] = {}
        waiting = [one for one in self.functions.values() if one.is_method or one.is_pinned]
        while waiting:
            if (function := waiting.pop()).name not in kept:
                kept[function.name] = self._simplified(function)
                waiting += kept[function.name].calls(self.functions)
        return Output(kept, self._layout, self._word_bits).module(self._statements, self._sources)

"""A whole module's translation: which functions there are, which become machine code, and which are inlined."""

import ast
import copy
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from wattleft_tools.compiling.translating.flattening import Flattener
from wattleft_tools.compiling.translating.function import Function, Subset
from wattleft_tools.compiling.translating.inlining import Inliner, can_inline
from wattleft_tools.compiling.translating.layout import BUFFERS, Layout, Part
from wattleft_tools.compiling.translating.llvm import assembly
from wattleft_tools.compiling.translating.syntax import (
    Untranslatable,
    annotation,
    call,
    called,
    marks,
    names,
    path_of,
    rewrite,
    size,
    walk,
)
from wattleft_tools.compiling.translating.variables import forward, share
from wattleft_tools.compiling.translating.viper import viper, with_arguments

# In syntax nodes. A function that is called from only one place is inlined whatever its size.
_SMALL_IN_MACHINE_CODE = 60
_SMALL_IN_BYTECODE = 16
_OWN_MARKS = {"fast", "busy", "rare"}


class Program:
    """`statements` have their constants folded. `exports` are the names that other modules take from it.

    `word_bits` is 32 or 64 for viper. With None all is bytecode, which indexes a list faster than an array.
    """

    def __init__(self, statements: list[ast.stmt], exports: set[str], word_bits: int | None) -> None:
        self.functions: dict[str, Function] = {}
        self._statements, self._word_bits = statements, word_bits
        self._layout = Layout([node for node in statements if isinstance(node, ast.ClassDef)])
        self._sources = {
            node.name: node for node in statements if isinstance(node, ast.FunctionDef) and marks(node) <= _OWN_MARKS
        }
        aliases = (node for node in statements if isinstance(node, ast.Assign) and ast.unparse(node.value) == "int")
        self._numbers = {"int", "bool", *names(list(aliases), ast.Store)}
        self._sizes: dict[str, int] = {}

        others = [node for node in statements if node not in self._sources.values()]
        for node in others:
            if isinstance(node, ast.ClassDef) and node.name not in self._layout.parts:
                for method in node.body:
                    if isinstance(method, ast.FunctionDef):
                        self._add(f"{node.name}.{method.name}", method, self._layout.holders.get(node.name), node)
        self._pin(exports | set(names([one for one in others if not isinstance(one, ast.ClassDef)])))
        self._pin(names([one for node in others if isinstance(node, ast.ClassDef) for one in self._data_of(node)]))
        self._sites = Counter(callee.name for one in self.functions.values() for callee in one.calls(self.functions))
        self._find_obstacles()
        for function in [one for one in self.functions.values() if "fast" in marks(one.node)]:
            if function.is_method:
                raise Untranslatable(function.path, function.node, "Only a function or a part's method can be fast.")
            self.reached([function.name])  # refuses the same for every target
            for hot in self.reached([function.name], past_rare=False) if word_bits else []:
                hot.is_machine_code = True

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
        self._pin(Counter(names(function.body)) - plain - Counter(names(function.body, ast.Store) * 1000))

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
            return self._size(callee) < 1 << 20
        return not callee.obstacle and self._size(callee) <= (
            _SMALL_IN_MACHINE_CODE if in_machine_code else _SMALL_IN_BYTECODE
        )

    def _size(self, function: Function) -> int:
        """With all that is inlined in it. That of a recursive function is endless."""
        if function.name not in self._sizes:
            self._sizes[function.name] = 1 << 20
            callees = function.calls(self.functions)
            inlined = [
                one for one in callees if self._size(one) >= 1 << 20 or self._inlines(one, function.is_machine_code)
            ]
            self._sizes[function.name] = size(function.body) + sum(map(self._size, inlined))
        return self._sizes[function.name]

    def _simplified(self, function: Function, inline: bool = True) -> Function:
        def chosen(name: str, for_busy: bool) -> Function | None:
            if not (inline and (callee := self.functions.get(name))):
                return None
            is_forced = for_busy and callee.is_machine_code and can_inline(callee) and not callee.is_busy
            return callee if is_forced or self._inlines(callee, function.is_machine_code) else None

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
        for _ in kept:  # until each is handed what its callees need
            before = [len(function.shared) for function in kept.values()]
            for function in kept.values():
                needs = {*names(function.body), *(name for callee in function.calls(kept) for name in callee.shared)}
                function.shared = [name for name in self._layout.buffers if name in needs]
            if before == [len(function.shared) for function in kept.values()]:
                break

        out = ast.parse("from array import array").body
        for node in self._statements:
            if isinstance(node, ast.ClassDef) and node.name in self._layout.parts:
                methods = self._layout.parts[node.name].methods.values()
                out += [self._define(one, kept) for one in kept.values() if one.node in methods]
            elif isinstance(node, ast.ClassDef):
                node = copy.copy(node)
                own = {id(one.node): one for one in kept.values() if one.is_method}
                node.body = [self._define(own[id(one)], kept) if id(one) in own else one for one in node.body]
                out.append(node)
            elif node not in self._sources.values():
                out.append(node)
            elif isinstance(node, ast.FunctionDef) and node.name in kept:
                out.append(self._define(kept[node.name], kept))
        return out

    def _define(self, function: Function, kept: dict[str, Function]) -> ast.FunctionDef:
        if function.is_machine_code:
            return viper(function, kept, self._word_bits or 32)
        body, node = function.body, copy.copy(function.node)
        if not function.obstacle:
            numbers = [name for name in function.parameters if name not in function.buffers]
            body = share(body, numbers[function.is_method :], function.buffers, eager=False)
        body = rewrite(body, lambda one: with_arguments(one, kept))
        if function.is_method:
            body = self._from_self(body, function.shared)
        elif not function.is_pinned:
            node.args = ast.arguments([], [], None, [], [], None, node.args.defaults)
            node.args.args = [ast.arg(name) for name in function.parameters + function.shared]
            node.args = function.node.args if function.node.name == function.name and not function.shared else node.args
        node.name, node.body = function.name.rpartition(".")[2], body or [ast.Pass()]
        own = _OWN_MARKS if function.is_method else {*_OWN_MARKS, "property"}
        node.decorator_list = [one for one in node.decorator_list if ast.unparse(one) not in own]
        return node

    def _from_self(self, body: list[ast.stmt], shared: list[str]) -> list[ast.stmt]:
        """A holder keeps the shared buffers as attributes."""
        made, uses = set(names(body, ast.Store)), Counter(names(body))

        def change(node: Any) -> Any:
            if isinstance(node, ast.Assign) and (name := getattr(node.targets[0], "id", "")) in self._layout.buffers:
                node.targets.append(ast.parse(f"self.{name}", mode="eval").body)
            elif isinstance(node, ast.Name) and node.id in shared and node.id not in made and uses[node.id] <= 2:
                return ast.parse(f"self.{node.id}", mode="eval").body
            return node

        fetched = "\n".join(f"{name} = self.{name}" for name in shared if name not in made and uses[name] > 2)
        return ast.parse(fetched).body + rewrite(body, change)

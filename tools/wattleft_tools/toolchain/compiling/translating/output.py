"""Put a module together again from its simplified functions, as viper and as bytecode."""

import ast
import copy
from collections import Counter
from typing import Any

from wattleft_tools.toolchain.compiling.translating.function import MARKS, Function
from wattleft_tools.toolchain.compiling.translating.layout import Layout
from wattleft_tools.toolchain.compiling.translating.syntax import load, marks, names, rewrite
from wattleft_tools.toolchain.compiling.translating.variables import share
from wattleft_tools.toolchain.compiling.translating.viper import viper, with_arguments


class Output:
    """`kept` are the functions that are still called once all inlining is done."""

    def __init__(self, kept: dict[str, Function], layout: Layout, word_bits: int | None) -> None:
        self._kept, self._layout, self._word_bits = kept, layout, word_bits
        self._spare_ram()
        self._hand_buffers_on()

    def _spare_ram(self) -> None:
        """A function that only bytecode still calls need not be machine code."""
        hot = [one for one in self._kept.values() if one.is_machine_code and "fast" in marks(one.node)]
        for function in hot:
            hot += [one for one in function.calls(self._kept) if one.is_machine_code and one not in hot]
        for function in self._kept.values():
            function.is_machine_code = function in hot

    def _hand_buffers_on(self) -> None:
        """Each function is handed what it and its callees need."""
        while True:
            before = [function.shared for function in self._kept.values()]
            for function in self._kept.values():
                needs = set(names(function.body)).union(*(callee.shared for callee in function.calls(self._kept)))
                function.shared = [name for name in self._layout.buffers if name in needs]
            if before == [function.shared for function in self._kept.values()]:
                return

    def module(self, statements: list[ast.stmt], sources: dict[str, ast.FunctionDef]) -> list[ast.stmt]:
        """Each function stays near its source: one of `sources`, or a method."""
        out = ast.parse("from array import array").body
        flat = [one for one in self._kept.values() if not one.is_method]
        methods = {id(one.node): one for one in self._kept.values() if one.is_method}
        for node in statements:
            own = node.body if isinstance(node, ast.ClassDef) else [node]
            out += [self._define(one) for one in flat if one.node in own]
            if isinstance(node, ast.ClassDef) and node.name not in self._layout.parts:
                out.append(node := copy.copy(node))
                node.body = [self._define(methods[id(one)]) if id(one) in methods else one for one in node.body]
            elif not isinstance(node, ast.ClassDef) and node not in sources.values():
                out.append(node)
        return out

    def _define(self, function: Function) -> ast.FunctionDef:
        if function.is_machine_code:
            return viper(function, self._kept, self._word_bits or 32)
        body, node = function.body, copy.copy(function.node)
        if not function.obstacle:
            numbers = [name for name in function.parameters if name not in function.buffers]
            body = share(body, numbers[function.is_method :], function.buffers, eager=False)
        body = rewrite(body, lambda one: with_arguments(one, self._kept))
        if function.is_method:
            body = self._from_self(body, function.shared)
        elif not function.is_pinned and (function.node.name != function.name or function.shared):
            given = [ast.arg(name) for name in function.parameters + function.shared]
            node.args = ast.arguments([], given, None, [], [], None, node.args.defaults)
        node.name, node.body = function.name.rpartition(".")[2], body or [ast.Pass()]
        own = MARKS if function.is_method else {*MARKS, "property"}
        node.decorator_list = [one for one in node.decorator_list if ast.unparse(one) not in own]
        # Bytecode would search the heap for a frame that can hold the call into machine code.
        if function.is_busy and self._word_bits and function.name.partition(".")[0] in self._layout.holders:
            node.decorator_list.append(ast.Attribute(load("micropython"), "native", ast.Load()))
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

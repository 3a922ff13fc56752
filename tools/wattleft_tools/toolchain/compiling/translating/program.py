"""A whole module's translation: which functions there are, which become machine code, and which are inlined."""

import ast
import copy
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from typing import Any

from wattleft_tools.toolchain.compiling.translating import inlining, llvm, syntax, variables
from wattleft_tools.toolchain.compiling.translating.flattening import Flattener
from wattleft_tools.toolchain.compiling.translating.function import MARKS, Function
from wattleft_tools.toolchain.compiling.translating.layout import BUFFERS, Layout, Part
from wattleft_tools.toolchain.compiling.translating.methods import lifted, mentions
from wattleft_tools.toolchain.compiling.translating.syntax import Untranslatable, annotation, call, marks, names

# In syntax nodes. A function that is called from only one place is inlined whatever its size.
_SMALL, _SMALL_FOR_BUSY, _LARGE, _ENDLESS = 12, 16, 400, 1 << 20


class Program:
    """`statements` have their constants folded. `exports` are the names that other modules take from it.

    `mentioned` are the private names that other modules have in them: a method of such a name must stay a method.
    `word_bits` are those of the processor; with None all is bytecode.
    """

    def __init__(
        self, statements: list[ast.stmt], exports: set[str], mentioned: set[str], word_bits: int | None
    ) -> None:
        self.functions: dict[str, Function] = {}
        self.checks: list[str] = []  # the places at which machine code can fail, by number
        self.layout = layout = Layout([node for node in statements if isinstance(node, ast.ClassDef)])
        everywhere, laid_out = mentions(statements) + Counter(mentioned), layout.parts | layout.holders
        self.statements: list[ast.stmt] = []
        for node in statements:
            is_plain = isinstance(node, ast.ClassDef) and node.name not in laid_out
            self.statements += lifted(node, everywhere) if is_plain else [node]
        defined = Counter(name for node in self.statements for name in syntax.defined(node))
        functions = [node for node in self.statements if isinstance(node, ast.FunctionDef) and marks(node) <= MARKS]
        self.sources = {node.name: node for node in functions if defined[node.name] == 1}
        aliases = [node for node in statements if isinstance(node, ast.Assign) and ast.unparse(node.value) == "int"]
        self._numbers, self._sizes = {"int", "bool", *names(aliases, ast.Store)}, dict[str, int]()
        self._word_bits = word_bits or 32
        self._is_native = native = word_bits and any(
            "fast" in marks(one) for one in syntax.walk(statements) if type(one) is ast.FunctionDef
        )

        self.shortcut: tuple[Function, Function] | None = None  # a method, and the function that stands in for it
        for node in self.statements:
            if isinstance(node, ast.ClassDef) and node.name not in layout.parts:
                for method in [one for one in node.body if isinstance(one, ast.FunctionDef)]:
                    self._add_method(method, node)
            own = node.body if isinstance(node, ast.ClassDef) else [node]
            self._pin(names([one for one in own if one not in self.sources.values() and one not in _methods(node)]))
        self._pin(exports)
        self.sites = Counter(callee.name for one in self.functions.values() for callee in one.calls(self.functions))
        self._write()
        fast = self.reached(
            one for one in self.functions.values() if "fast" in marks(one.node) and not one.is_method
        )  # refuses for any target
        self.machine_code = set(fast if native else [])
        for function in self.functions.values() if native else []:
            if syntax.WORDS in function.shared and not function.is_method:
                with suppress(Untranslatable):
                    self.machine_code.update(self.reached([function]))

    def _write(self) -> None:
        """Each function for LLVM, if it can be; and find which buffers it and its callees need."""
        shared, needs = list(self.layout.buffers), {one: set(names(one.body)) for one in self.functions.values()}
        for function in self.functions.values():
            try:
                writer = llvm.Writer(function, self._word_bits, self.functions, shared, self.checks)
                function.assembly = writer.definition(llvm.FLAT + function.name, ["%w"])
            except Untranslatable as obstacle:
                function.obstacle = function.obstacle or obstacle
        calls = [(one, callee) for one in self.functions.values() for callee in one.calls(self.functions)]
        while lacking := [(one, callee) for one, callee in calls if needs[callee].intersection(shared) - needs[one]]:
            for function, callee in lacking:
                needs[function] |= needs[callee].intersection(shared)
        for function, needed in needs.items():
            function.shared = shared[: max((at + 1 for at, name in enumerate(shared) if name in needed), default=0)]

    def _pin(self, wanted: Iterable[str]) -> None:
        for name in sorted(self.sources.keys() & set(wanted)):
            function = self.functions[self._request(self.sources[name], None)]
            function.is_pinned = True
            if any(annotation(one.annotation) in self.layout.parts for one in function.node.args.args):
                raise Untranslatable(function.node, f"{name} takes a part, so it can only be called.")

    def _request(self, node: ast.FunctionDef, owner: Part | None) -> str:
        name = f"{syntax.OWN}{owner.node.name}_{node.name}" if owner else node.name
        if name not in self.functions:
            self._add(name, node, owner)
        elif self.functions[name].node is not node:
            raise Untranslatable(node, "Two methods would become one function. Rename one.")
        return name

    def _named(self, method: Any) -> Function:
        """The flat function of `Class.method`."""
        owner = (self.layout.parts | self.layout.holders)[method.value.id]
        return self.functions[self._request(owner.methods[method.attr], owner)]

    def _add_method(self, node: ast.FunctionDef, owner: ast.ClassDef) -> None:
        """Of a class that stays one. If it is fast, or a property that reads only parts, its body becomes a function."""
        method = self._add(f"{owner.name}.{node.name}", node, holder := self.layout.holders.get(owner.name))
        for mark in node.decorator_list:
            if isinstance(mark, ast.Call) and syntax.called(mark) == "shortcut":
                self.shortcut = method, self._named(mark.args[0])
        if not holder and "fast" in marks(node):
            raise Untranslatable(node, f"{owner.name} has no parts, so its methods cannot be fast.")
        is_fast = self._is_native and "fast" in marks(node)
        if holder and (is_fast or ("property" in marks(node) and "self" not in names(method.body))):
            flat = self.functions[self._request(node, holder)]
            flat.parameters.remove("self")
            flat.body = syntax.rewrite(flat.body, partial(self._property_as_call, holder))
            method.body = [ast.copy_location(ast.Return(call(flat.name, *map(syntax.load, flat.parameters))), node)]

    def _property_as_call(self, holder: Part, node: Any) -> Any:
        is_own = isinstance(node, ast.Attribute) and ast.unparse(node.value) == "self" and node.attr in holder.methods
        return call(self._request(holder.methods[node.attr], holder)) if is_own else node

    def _add(self, name: str, node: ast.FunctionDef, owner: Part | None) -> Function:
        function = self.functions[name] = Function(name, node, is_method="." in name)
        flattener = Flattener(self.layout, self.sources, self._request)
        parameters, function.body = flattener.flatten(syntax.rewrite(node, lambda same: same), owner)
        kinds = {one.arg: annotation(one.annotation) for one in parameters}
        function.parameters = list(kinds)
        function.buffers = self.layout.buffers | {one: BUFFERS[kinds[one]] for one in kinds if kinds[one] in BUFFERS}
        strange = [name for name in kinds if kinds[name] not in {*self._numbers, *BUFFERS} and name != "self"]
        if (
            strange
            or len(syntax.bound(node.args)) > len(node.args.args)
            or ("." in name and "self" in names(function.body))
        ):
            why = f"{node.name} cannot be machine code: each parameter must be a whole number, a buffer or a part."
            function.obstacle = Untranslatable(node, why)
        # A function that is named without being called, or is called in a looser way, must stay as it is.
        calls = Counter(map(syntax.called, syntax.walk(function.body)))
        self._pin([*flattener.loosely_called, *Counter(names(function.body)) - calls])
        return function

    def reached(self, starts: Iterable[Function], callers: tuple[Function, ...] = ()) -> dict[Function, None]:
        """These and all that they call. Raises Untranslatable unless all are in the subset, with no recursion."""
        found: dict[Function, None] = {}
        for function in dict.fromkeys(starts):
            if function.obstacle or function in callers:
                raise function.obstacle or Untranslatable(function.node, f"{function.node.name} calls itself.")
            found |= {function: None, **self.reached(function.calls(self.functions), (*callers, function))}
        return found

    def driver(self, source: str) -> Function:
        """One more function, for a host. It may call `Class.method()` of a part or a property directly."""

        def direct(node: Any) -> Any:
            is_method = isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute)
            return call(self._named(node.func).name, *node.args) if is_method else node

        function = self._add("driver", syntax.rewrite(ast.parse(source).body[0], direct), None)
        self._write()
        return function

    def _inlines(self, callee: Function, most: int = _SMALL) -> bool:
        if self.sites[callee.name] == 1 and not callee.is_pinned and callee not in self.machine_code:
            return inlining.can_inline(callee) and self._size(callee) < _ENDLESS
        is_one_call = callee in self.machine_code and callee.calls(self.functions)  # which would become several
        return not (callee.obstacle or is_one_call) and self._size(callee) <= most and inlining.can_inline(callee)

    def _size(self, function: Function) -> int:
        """With all that is inlined in it. That of a recursive function is endless."""
        if function.name not in self._sizes:
            self._sizes[function.name] = _ENDLESS
            inlined = [
                one for one in function.calls(self.functions) if self._size(one) >= _ENDLESS or self._inlines(one)
            ]
            self._sizes[function.name] = syntax.size(function.body) + sum(map(self._size, inlined))
        return self._sizes[function.name]

    def as_bytecode(self, function: Function) -> list[ast.stmt]:
        def chosen(name: str, for_busy: bool) -> Function | None:
            if not (callee := self.functions.get(name)):
                return None
            if function.obstacle and not callee.obstacle and self._size(callee) > _LARGE:
                return None  # outside the subset its locals could not be shared, and each would take a slot
            return callee if self._inlines(callee, _SMALL_FOR_BUSY if for_busy else _SMALL) else None

        body = inlining.Inliner(function, chosen).run()
        if function.obstacle:
            return body
        numbers = [name for name in function.parameters[function.is_method :] if name not in function.buffers]
        return variables.share(
            variables.forward(body, function.buffers, function.parameters), numbers, function.buffers
        )


def _methods(node: ast.stmt) -> list[ast.stmt]:
    return [one for one in node.body if isinstance(one, ast.FunctionDef)] if isinstance(node, ast.ClassDef) else []

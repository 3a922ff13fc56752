"""Give each field of each part its place in one array of words. A part's `__init__` declares them."""

import ast
from dataclasses import dataclass, field
from typing import Literal

from wattleft_tools.toolchain.compiling.translating import syntax
from wattleft_tools.toolchain.compiling.translating.syntax import WORDS, Untranslatable, annotation, marks, number

BUFFERS = {"Int32s": 32, "Uint16s": 16, "Bytes": 8}  # the bits of an item, by annotation
_RESERVED_WORDS = 2  # at the array's start, where machine code keeps a pointer


@dataclass
class Field:
    """A `link` is a part that another one holds. `parts` are a list; with no `count`, its end and length are words.

    A `buffer` takes no word: each function that needs it is handed it, under the name in `part`.
    """

    kind: Literal["word", "words", "part", "parts", "link", "buffer"]
    offset: int = 0
    part: str = ""
    count: int | None = None


@dataclass
class Part:
    """A class marked `@part`, or a *holder*: any other class that has parts."""

    node: ast.ClassDef
    fields: dict[str, Field] = field(default_factory=dict)
    size: int = 0
    addresses: list[int | None] = field(default_factory=list)  # of its instances; None for those in a list

    @property
    def methods(self) -> dict[str, ast.FunctionDef]:
        return {node.name: node for node in self.node.body if isinstance(node, ast.FunctionDef)}

    @property
    def address(self) -> int | None:
        """Known only where there is one instance. Otherwise code is handed it."""
        return self.addresses[0] if len(self.addresses) == 1 else None


def assignments(statement: ast.stmt) -> list[tuple[ast.expr, ast.expr]]:
    """Its targets, each with its value."""
    match statement:
        case ast.Assign([ast.Tuple(targets)], ast.Tuple(values)) if len(targets) == len(values):
            return list(zip(targets, values, strict=True))
        case ast.Assign(targets, value):
            return [(target, value) for target in targets]
        case ast.AnnAssign(target, _, ast.expr() as value):
            return [(target, value)]
    return []


class Layout:
    def __init__(self, classes: list[ast.ClassDef]) -> None:
        self.parts = {node.name: Part(node) for node in classes if "part" in marks(node)}
        self.holders = {node.name: Part(node, size=_RESERVED_WORDS) for node in classes if node.name not in self.parts}
        self.buffers = {WORDS: 32}  # those that functions share, with the bits of an item
        self.list_start = 0  # of the one list whose length is not fixed; it comes last
        for holder in self.holders.values():
            self._declare(holder)
            self._place(holder, 0, holder)
        for holder in self.holders.values():
            for node in holder.node.body:  # a base class declares what its subclass makes
                if isinstance(node, ast.AnnAssign) and annotation(node.annotation) in self.parts:
                    holder.fields[ast.unparse(node.target)] = Field("link", part=annotation(node.annotation))
        self.holders = {name: holder for name, holder in self.holders.items() if holder.fields}
        if len(makers := [holder.node for holder in self.holders.values() if holder.size > _RESERVED_WORDS]) > 1:
            raise Untranslatable(makers[1], f"{makers[0].name} already holds this module's parts.")

    def _declare(self, part: Part) -> None:
        """A holder's other attributes stay attributes."""
        if part.fields or "__init__" not in part.methods:
            return
        init, is_part = part.methods["__init__"], part.node.name in self.parts
        if is_part and part.node.bases:
            raise Untranslatable(part.node, "A part cannot have a base class.")
        for method in part.methods.values() if is_part else []:
            for mark in sorted(marks(method) - syntax.MARKS - {"property"}):
                raise Untranslatable(method, f"A part's method cannot have the decorator {mark}.")
        kinds = {argument.arg: annotation(argument.annotation) for argument in init.args.args}
        for target, value in (pair for statement in init.body for pair in assignments(statement)):
            if isinstance(target, ast.Attribute) and ast.unparse(target.value) == "self":
                new, words = self._field(value, kinds, part)
                if target.attr not in part.fields and (is_part or new.kind == "part"):
                    part.fields[target.attr], new.offset = new, part.size
                    part.size += words

    def _field(self, value: ast.expr, kinds: dict[str, str], owner: Part) -> tuple[Field, int]:
        """What `self.x = value` makes, and the words that it takes."""
        match value:
            case ast.Call(ast.Name(made)) if made in self.parts:
                self._declare(self.parts[made])
                return Field("part", part=made), self.parts[made].size
            case ast.Call(ast.Name("integers"), [count]):
                if (length := number(count) or 0) < 1:
                    raise Untranslatable(value, "A part's array must have a constant length.")
                return Field("words", count=length), length
            case ast.ListComp(ast.Call(ast.Name(made)), loops) if made in self.parts:
                self._declare(self.parts[made])
                match loops:
                    case [ast.comprehension(_, ast.Call(ast.Name("range"), arguments), [])]:
                        bounds = [bound for bound in map(number, arguments) if bound is not None]
                        if len(arguments) == 1 and not bounds:
                            return Field("parts", part=made), 2
                        if len(bounds) == len(arguments) and (length := len(range(*bounds))):
                            return Field("parts", part=made, count=length), length * self.parts[made].size
                raise Untranslatable(value, "A list of parts needs a length of 1 or more, as in `for _ in range(n)`.")
            case ast.Name(given) if kinds.get(given) in self.parts:
                return Field("link", part=kinds[given]), 0
            case ast.Name(given) if kinds.get(given) in BUFFERS and owner.node.name in self.parts:
                self.buffers[shared := f"{WORDS}{len(self.buffers)}"] = BUFFERS[kinds[given]]
                return Field("buffer", part=shared), 0
        return Field("word"), 1

    def _place(self, part: Part, address: int | None, holder: Part) -> None:
        part.addresses.append(address)
        for name, one in part.fields.items():
            if one.kind == "buffer" and part.address is None:
                raise Untranslatable(part.node, f"Only a part made once can keep a buffer, {name}.")
            if one.kind == "parts" and one.count is None:
                if self.list_start or address is None:
                    raise Untranslatable(part.node, "Only one list may have a varying length.")
                self.list_start = holder.size
            if one.kind in ("part", "parts"):
                is_placed = one.kind == "part" and address is not None
                self._place(self.parts[one.part], (address or 0) + one.offset if is_placed else None, holder)

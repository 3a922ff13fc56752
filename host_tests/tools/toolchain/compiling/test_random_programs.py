"""Random programs in the translator's subset. None may be refused, and each must do what it does on CPython."""

from array import array
from dataclasses import dataclass, field, replace

import pytest
from hypothesis import given, note, settings
from hypothesis import strategies as st

# Like the names that a translator, LLVM or the runtime might make for itself
NAMES = ["r_0", "tau_1", "t_1", "R", "w", "_words", "_w", "end", "v", "b", "at", "frame", "item", "i32", "τ", "_t1"]
CALLS = [(0, 0), (1, -1), (-7, 64), (30_001, 2), (-1025, -30_000), (5, 5), (255, -2), (-3, 1000)]
STORED_BITS, READ_BITS, MOST_BITS = 16, 22, 29  # a variable may creep up from the first, but never past the second
MOST_COST = 150  # in calls that are made, so that no program runs long


@dataclass
class Scope:
    """What a statement can use. `parts` are each expression that stands for a part, with its class."""

    writable: list
    readable: list = field(default_factory=list)
    arrays: list = field(default_factory=list)  # each has four items
    parts: list = field(default_factory=list)
    lists: list = field(default_factory=list)  # each has three of Leaf
    turns: int = 1  # of the loops around it
    is_plain: bool = False  # it may do what machine code cannot


class Author:
    def __init__(self, chance):
        self.chance, self.pick = chance, chance.choice
        self.functions, self.methods, self.fields = [], {}, {}  # the first two hold each callable's text and cost
        self.cost = self.serial = 0

    def fresh(self):
        self.serial += 1
        return f"{self.pick(NAMES)}_{self.serial}"

    def within(self, bits, scope, depth):
        text, found = self.value(scope, depth)
        limit = 1 << bits - 1
        return text if found <= bits else self.pick([f"({text} % {limit - 3})", f"(({text} & {limit - 1}) - 99)"])

    def index(self, count, scope, depth):
        varying = f"{self.value(scope, max(depth - 1, 0))[0]} % {2 * count} - {count}"
        return self.pick([varying, varying, str(self.chance.randrange(-count, count))])

    def part(self, scope, depth):
        if scope.lists and (self.chance.random() < 0.4 or not scope.parts) and depth:
            return f"{self.pick(scope.lists)}[{self.index(3, scope, depth)}]", "Leaf"
        text, kind = self.pick(scope.parts)
        if kind == "Works" and depth and self.chance.random() < 0.4:
            return f"{text}.chosen({self.within(STORED_BITS, scope, depth - 1)})", "Leaf"
        return (f"{text}.lone", "Lone") if kind == "Leaf" and self.chance.random() < 0.2 else (text, kind)

    def call(self, scope, depth):
        owner, kind = self.part(scope, depth) if scope.parts and self.chance.random() < 0.6 else ("", None)
        leaves = [text for text, kind in scope.parts if kind == "Leaf"]
        known = [
            (text, cost)
            for text, cost in self.methods.get(kind, self.functions)
            if self.cost + cost * scope.turns < MOST_COST
            and (leaves or "{leaf}" not in text)
            and ("buffer" in scope.arrays or "buffer" not in text)
        ]
        if not known:
            return self.pick(scope.writable)
        text, cost = self.pick(known)
        self.cost += cost * scope.turns
        numbers = [self.within(STORED_BITS, scope, max(depth - 1, 0)) for _ in range(text.count("{}"))]
        return text.format(*numbers, owner=owner, leaf=self.pick(leaves or [""]))

    def value(self, scope, depth):
        """Its text, and the most bits that it has besides its sign."""
        luck = self.chance.random()
        if not depth or luck < 0.15:
            constant = self.pick(["0", "1", "(-1)", "2", "7", "(-16)", "1000", "True", "LIMIT", "(-LIMIT)"])
            return (
                (constant, 11)
                if self.chance.random() < 0.3
                else (self.pick(scope.writable + scope.readable), READ_BITS)
            )
        if luck < 0.35:
            return self.call(scope, depth), READ_BITS
        if luck < 0.43 and scope.arrays:
            return f"{self.pick(scope.arrays)}[{self.index(4, scope, depth)}]", READ_BITS
        if luck < 0.52 and scope.parts:
            text, kind = self.part(scope, depth)
            return f"{text}.{self.pick([*self.fields[kind], f'row[{self.index(4, scope, depth)}]'])}", READ_BITS
        if luck < 0.58:
            return f"({self.within(14, scope, depth - 1)} * {self.within(14, scope, depth - 1)})", 28
        if luck < 0.61:
            return f"({self.within(20, scope, depth - 1)} << ({self.value(scope, depth - 1)[0]} & 7))", 27
        form, bits = self.pick(
            [
                *((f"({{}} {op} {{}})", MOST_BITS) for op in ("+", "-", "+", "-", "&", "|", "^", "and", "or")),
                *((f"({{}} {op} {{}})", 1) for op in ("<", "<=", ">", ">=", "==", "!=", "< {} <=", "!= {} >")),
                *((f"({{}} {op} {by})", MOST_BITS) for op in ("//", "%") for by in ("({} or 3)", "8", "-4", "7")),
                *((one, MOST_BITS) for one in ("({} >> ({} & 63))", "({} >> 3)", "(-{})", "(~{})", "(not {})")),
                *((one, MOST_BITS) for one in ("({} if {} else {})", "min({}, {})", "max({}, {})", "abs({})")),
                ("({} and {} or {})", MOST_BITS),
            ]
        )
        return form.format(*(self.within(MOST_BITS - 1, scope, depth - 1) for _ in range(form.count("{}")))), bits

    def target(self, scope):
        if scope.arrays and self.chance.random() < 0.3:
            return f"{self.pick(scope.arrays)}[{self.index(4, scope, 2)}]"
        return self.pick(scope.writable)

    def block(self, scope, depth, most=3):
        scope = replace(scope, writable=list(scope.writable), parts=list(scope.parts))
        lines = [line for _ in range(self.chance.randint(1, most)) for line in self.statement(scope, depth)]
        return [f"    {line}" for line in lines]

    def statement(self, scope, depth):
        def value():
            return self.within(STORED_BITS, scope, self.pick([0, 1, 1, 2, 2, 3]))

        def looping(**more):
            return self.block(replace(scope, turns=4 * scope.turns, **more), depth - 1)

        kinds = ["set", "new", "change", "swap", "both", "limit", "call", "leave", "alias", "note"]
        name = self.fresh()
        match self.pick(kinds + ["if", "if", "count", "count", "while", "each"] * (depth > 0)):
            case "new":
                line = f"{name} = {value()}"
                scope.writable.append(name)
                return [line]
            case "change":
                change = self.pick(["^= {}", "+= {} & 7", "-= {} % 5", "//= {} or 2", "%= {} | 1", ">>= {} & 1"])
                return [f"{self.target(scope)} {change.format(value())}"]
            case "swap" if (first := self.target(scope)) != (second := self.target(scope)):  # CPython's gh-104615
                return [f"{first}, {second} = {value()}, {value()}"]
            case "both":
                return [f"{self.target(scope)} = {self.target(scope)} = {value()}"]
            case "limit":
                return ["{0} = {1}({0}, {2})".format(self.pick(scope.writable), self.pick(["min", "max"]), value())]
            case "call":
                return [self.call(scope, 2)]
            case "leave":
                ways = [f"return {value()}", *["break", "continue"] * (scope.turns > 1)]
                return [f"if {value()} & 3 == 1:", f"    {self.pick(ways)}"]
            case "alias" if scope.parts:
                text, kind = self.part(scope, 2)
                scope.parts.append((name, kind))
                return [f"{name} = {text}"]
            case "note" if scope.is_plain:
                return [f"self.notes.append({value()})"]
            case "if":
                lines = [f"if {value()} > {value()}:", *self.block(scope, depth - 1)]
                return lines + (["else:", *self.block(scope, depth - 1)] if self.chance.random() < 0.5 else [])
            case "count":
                bounds = self.pick(["0", "2", "-2, 2", "1, 9, 3", "{} & 3", "{} % 4 - 2, 2", "0, {} % 12, 3"])
                return [f"for {name} in range({bounds.format(value())}):", *looping(readable=[*scope.readable, name])]
            case "while":
                return [f"{name} = 3", f"while {name} and {value()} != 1:", f"    {name} -= 1", *looping()]
            case "each" if scope.lists:
                return [f"for {name} in {self.pick(scope.lists)}:", *looping(parts=[*scope.parts, (name, "Leaf")])]
        return [f"{self.target(scope)} = {value()}"]

    def function(self, name, scope, first=(), last=(), most=3):
        """Its lines. It takes two numbers, between the parameters `first` and `last`."""
        a, b = self.chance.sample(NAMES, 2)
        self.cost, scope = 1, replace(scope, writable=[a, b, *scope.writable])
        head = f"def {name}({', '.join([*first, f'{a}: int', f'{b}: int', *last])}) -> int:"
        body = self.block(scope, 2, most) if most else []
        result = f"({self.within(STORED_BITS, scope, 2)}) ^ {a}" if most else self.within(STORED_BITS, scope, 1)
        return [*self.pick([[], [], ["@busy"]]), head, *body, f"    return {result}"]

    def helper(self, **extra):
        name, given = f"_{self.fresh().lstrip('_')}", ", {leaf}" if extra else self.pick(["", ", buffer"])
        scope = Scope([], arrays=["buffer"] * ("buffer" in given), **extra)
        last = {"": [], ", buffer": ["buffer: Int32s"], ", {leaf}": ["leaf: Leaf"]}[given]
        lines = self.function(name, scope, last=last, most=self.pick([0, 1, 3]))
        self.functions.append((f"{name}({{}}, {{}}{given})", self.cost))
        return lines

    def part_class(self, kind, parameters, made, more=(), **extra):
        own = self.fields[kind] = self.chance.sample(NAMES, 2)
        scope = Scope([f"self.{name}" for name in own], arrays=["self.row"], **extra)
        scope.parts.append(("self", kind))
        lines = [f"def __init__(self, start: int{parameters}) -> None:", f"    self.{own[0]} = start"]
        lines += [f"    {line}" for line in (f"self.{own[1]} = 0", "self.row = integers(4)", *made)]
        lines += ["@property", "def total(self) -> int:", f"    return self.{own[0]} + self.row[-1] >> 1", *more]
        self.fields[kind], self.methods[kind] = [*own, "total"], []
        for name in (self.fresh().lstrip("_") for _ in range(2)):
            lines += self.function(name, scope, ["self"], most=self.pick([0, 2, 3]))
            self.methods[kind].append((f"{{owner}}.{name}({{}}, {{}})", self.cost))
        if kind == "Works":
            scope.arrays.append("buffer")
            lines += ["@fast", *self.function("step", scope, ["self"], ["buffer: Int32s"], most=6)]
        return ["@part", f"class {kind}:", *(f"    {line}" for line in lines)]

    def program(self):
        lines = ["LIMIT = const(1 << 10)", *self.helper(), *self.helper(), *self.part_class("Lone", "", [])]
        lines += self.part_class("Leaf", ", lone: Lone", ["self.lone = lone"], parts=[("self.lone", "Lone")])
        lines += self.helper(parts=[("leaf", "Leaf")])
        made = [
            "self.lone = Lone(start)",
            "self.one, self.other = Leaf(-5, self.lone), Leaf(9, self.lone)",
            "self.three = [Leaf(2, self.lone) for _ in range(3)]",
            "self.some = [Leaf(1, self.lone) for _ in range(start)]",
        ]
        chosen = ["def chosen(self, k: int) -> Leaf:", "    self.row[0] ^= k", "    return self.some[k % 6 - 3]"]
        parts = [("self.one", "Leaf"), ("self.other", "Leaf"), ("self.lone", "Lone")]
        lines += self.part_class("Works", "", made, chosen, parts=parts, lists=["self.three", "self.some"])
        scope = Scope([], [], ["buffer"], [("self._works", "Works")], ["self._works.some"], is_plain=True)
        holder = ["def __init__(self) -> None:", "    self._works = Works(3)", "    self.notes = []"]
        holder += self.function("run", scope, ["self"], ["buffer: Int32s"], most=4)
        holder += [
            "def step(self, a: int, b: int, buffer: Int32s) -> int:",
            "    return self._works.step(a, b, buffer)",
        ]
        holder += ["def state(self) -> list:", "    works, found = self._works, []"]
        for text, kind in [
            ("works", "Works"),
            ("works.lone", "Lone"),
            ("works.one", "Leaf"),
            ("works.some[1]", "Leaf"),
        ]:
            holder += [f"    found += [{', '.join(f'{text}.{name}' for name in self.fields[kind])}, {text}.row[0]]"]
        holder += ["    return found + self.notes"]
        return "\n".join([*lines, "class Holder:", *(f"    {line}" for line in holder), ""])


def behaviour(names):
    holder, buffer = names["Holder"](), array("i", [3, -9, 0, 77])
    return [(holder.step(a, b, buffer), holder.run(b, a, buffer), list(buffer), holder.state()) for a, b in CALLS]


@pytest.mark.parametrize("examples", [20, pytest.param(200, marks=pytest.mark.long)])
def test_each_translation_does_what_the_source_does(toy, examples):
    @settings(max_examples=examples)
    @given(st.randoms(use_true_random=True), st.sampled_from(["armv6m", "armv7m", "rv32imc"]))
    def check(chance, arch):
        note(source := Author(chance).program())
        built = toy(source)
        expected = behaviour(built.on("cpython"))
        for where in ("bytecode", "host", arch):
            assert behaviour(built.on(where)) == expected, where

    check()

"""Write a flat function in LLVM's assembly language, or refuse it. This defines the subset of machine code.

Each value is a word of the processor, and a buffer is the address of its slot in the frame. Each function is handed
`%w` first. machine_code/runtime.py explains that, and has the operations that can fail.
"""

import ast
from collections.abc import Callable
from functools import partial
from itertools import count
from typing import Any

from wattleft_tools.toolchain.compiling.translating.function import BUILT_IN, Function
from wattleft_tools.toolchain.compiling.translating.syntax import ITEM, WORDS, Untranslatable, names, number, walk

FLAT = "flat_"  # begins the symbol of each function
OPERATIONS = {
    ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.BitAnd: "and", ast.BitOr: "or", ast.BitXor: "xor",
    ast.LShift: "shl", ast.RShift: "ashr", ast.FloorDiv: "sdiv",
}  # fmt: skip
_COMPARISONS = {ast.Lt: "slt", ast.LtE: "sle", ast.Gt: "sgt", ast.GtE: "sge", ast.Eq: "eq", ast.NotEq: "ne"}
# No store to one kind of memory changes another. Told so, LLVM keeps a buffer's address and length in registers.
_FRAME, _WORDS, _BUFFERS = range(3)
METADATA = (
    "".join(f'!{k} = !{{!{k + 3}, !{k + 3}, i64 0}}\n!{k + 3} = !{{!"{k}", !6}}\n' for k in range(3)) + '!6 = !{!""}\n'
)


class Writer:
    """`shared` are the layout's buffers. Each place at which the code can fail is added to `checks`."""

    def __init__(
        self, function: Function, bits: int, functions: Any = None, shared: Any = (), checks: Any = None
    ) -> None:
        self._function, self._functions, self._shared, self._checks = function, functions, shared, checks
        self._word = f"i{bits}"
        self._lines: list[str] = []
        self._serials, self._near = count(), ast.stmt(lineno=function.node.lineno)
        self._loops: list[tuple[str, str]] = []  # the labels of `continue` and `break`
        self._set = set(function.parameters) - function.buffers.keys()  # the locals that surely have a value here

    def definition(self, symbol: str, first: list[str]) -> str:
        function = self._function
        if function.may_return_nothing:
            raise self._refuse("it may end without returning a value")
        self._lines += [
            f'%"{name}." = alloca {self._word}' for name in sorted({*self._set, *names(function.body, ast.Store)})
        ]
        for name in sorted(self._set):
            self._store(self._local(name), f'%"{name}.at"')
        self._block(function.body)
        given = [f'%"{name}.at"' for name in function.parameters]
        head = f'define internal {self._word} @"{symbol}"({self._typed(first + given)}) #{int(function.is_busy)} {{'
        return "\n  ".join([head, *self._lines, "br label %end", "end:", f"ret {self._word} 0 }}\n"])

    def _typed(self, values: list[str]) -> str:
        return ", ".join(f"{self._word} {value}" for value in values)

    def _local(self, name: str) -> tuple[str, str]:
        return self._word, f'%"{name}."'

    def _refuse(self, why: str | ast.AST) -> Untranslatable:
        if not isinstance(why, str):
            why = f"`{ast.unparse(why).splitlines()[0]}` is outside the subset that it can hold"
        return Untranslatable(self._near, f"{self._function.node.name} cannot be machine code: {why}.")

    def _new(self, instruction: str) -> str:
        self._lines.append(f"{(name := f'%v.{next(self._serials)}')} = {instruction}")
        return name

    def _labels(self, many: int) -> list[str]:
        return [f"b.{next(self._serials)}" for _ in range(many)]

    def _jump(self, to: str, following: str) -> None:
        self._lines += [f"br label %{to}", f"{following}:"]

    def _branch(self, value: str, yes: str, no: str, following: str) -> None:
        truth = self._new(f"icmp ne {self._word} {value}, 0")
        self._lines += [f"br i1 {truth}, label %{yes}, label %{no}", f"{following}:"]

    def _called(self, callee: str, values: list[str]) -> str:
        """On a board a failure never returns. On a host it does, and so must each caller."""
        result, (fine,) = self._new(f"call {self._word} {callee}({self._typed(['%w', *values])})"), self._labels(1)
        self._branch(self._new(f"call {self._word} @has_failed({self._word} %w)"), "end", fine, fine)
        return result

    def _checked(self, name: str, *values: str) -> str:
        self._checks += [self._near.lineno] * (self._near.lineno not in self._checks)
        return self._called(f"@{name}", [*values, str(self._checks.index(self._near.lineno))])

    def _block(self, statements: list[ast.stmt]) -> None:
        for node in statements:
            self._near = node if getattr(node, "lineno", 0) else self._near
            match node:
                case ast.Assign([ast.Tuple(targets)], ast.Tuple(values)) if len(targets) == len(values) <= 3:
                    for target, found in zip(targets, [self._value(one) for one in values], strict=True):
                        self._store(self._address(target), found)
                case ast.Assign(targets, value):
                    found = self._value(value)
                    for target in targets:
                        self._store(self._address(target), found)
                case ast.AugAssign(target, op, value):
                    place = self._address(target, is_read=True)
                    self._store(place, self._operation(self._load(place), op, value, node))
                case ast.If(test, body, orelse):
                    (yes, no, end), before, after = self._labels(3), self._set, []
                    self._branch(self._value(test), yes, no, yes)
                    for block, following in ((body, no), (orelse, end)):
                        self._set = set(before)
                        self._block(block)
                        self._jump(end, following)
                        if not any(isinstance(one, ast.Return | ast.Break | ast.Continue) for one in block):
                            after.append(self._set)
                    self._set = set.intersection(*after or [before])
                case ast.While(test, body, []):
                    self._loop(partial(self._value, test), body)
                case ast.For(ast.Name(name), ast.Call(ast.Name("range"), [_, *_] as bounds, []), body, []):
                    self._count(name, bounds, body)
                case ast.Break() | ast.Continue():
                    self._jump(self._loops[-1][isinstance(node, ast.Break)], *self._labels(1))
                case ast.Return(result):
                    found = self._value(result) if result else "0"
                    self._lines += [f"ret {self._word} {found}", f"{self._labels(1)[0]}:"]
                case ast.Expr(value):
                    self._value(value, is_wanted=False)
                case _ if not isinstance(node, ast.Pass):
                    raise self._refuse(node)

    def _loop(self, test: Callable[[], str], body: list[ast.stmt], step: Callable[[], None] = lambda: None) -> None:
        (top, inside, again, end), before = self._labels(4), set(self._set)
        self._jump(top, top)
        self._branch(test(), inside, end, inside)
        self._loops.append((again, end))
        self._block(body)
        self._jump(self._loops.pop()[0], again)
        step()
        self._jump(top, end)
        self._set = before

    def _count(self, name: str, bounds: list[ast.expr], body: list[ast.stmt]) -> None:
        if len(bounds) > 2 and (len(bounds) > 3 or (number(bounds[2]) or 0) < 1):
            raise self._refuse("a range's step must be a positive constant")
        start, stop, step = ["0", *map(self._value, bounds), "1"][len(bounds) > 1 :][:3]
        counters = [one.target for one in walk(self._function.body) if isinstance(one, ast.For)]
        stores = [*self._function.parameters, *names(self._function.body, ast.Store)]
        if name in self._set or stores.count(name) > names(counters, ast.Store).count(name):
            raise self._refuse(f"the counter {name} is changed, or is used outside its loop")
        self._store(at := self._local(name), start)
        self._set.add(name)
        self._loop(
            lambda: self._compare(self._load(at), "slt", stop),
            body,
            lambda: self._store(at, self._new(f"add nsw {self._word} {self._load(at)}, {step}")),
        )
        self._set.remove(name)

    def _buffer(self, node: ast.expr) -> str:
        if (name := getattr(node, "id", "")) not in self._function.buffers:
            raise self._refuse(node)
        if name not in self._shared:
            return f'%"{name}.at"'
        return self._new(f"call {self._word} @slot({self._typed(['%w', str(self._shared.index(name) + 1)])})")

    def _item(self, start: str, index: str, kind: str, memory: int = _FRAME) -> tuple[str, str]:
        """Its type; and its address, as a load or a store gives it. An address may lie among words of 32 bits."""
        first = self._new(f"inttoptr {self._word} {start} to ptr")
        address = self._new(f"getelementptr inbounds {kind}, ptr {first}, {self._word} {index}")
        return kind, f"{address}, align {min(int(kind[1:]) // 8, 4)}, !tbaa !{memory}"

    def _address(self, node: ast.expr, is_read: bool = False) -> tuple[str, str]:
        """Of a local or an item, with its type."""
        match node:
            case ast.Name(name) if name not in self._function.buffers:
                if is_read and name not in self._set:
                    is_local = name in names(self._function.body, ast.Store)
                    raise self._refuse(f"{name} may have no value here" if is_local else node)
                self._set.add(name)
                return self._local(name)
            case ast.Subscript(ast.Name(name), index) if name == WORDS:
                return self._item("%w", self._value(index), "i32", _WORDS)
            case ast.Subscript(ast.Name(name) as buffer, index):
                slot, at = self._buffer(buffer), self._value(index)
                start, length = (self._load(self._item(slot, k, self._word)) for k in "01")
                return self._item(
                    start, self._checked("item", at, length), f"i{self._function.buffers[name]}", _BUFFERS
                )
        raise self._refuse(node)

    def _load(self, place: tuple[str, str]) -> str:
        kind, item = place[0], self._new("load {}, ptr {}".format(*place))
        return item if kind == self._word else self._new(f"{'sz'[kind != 'i32']}ext {kind} {item} to {self._word}")

    def _store(self, place: tuple[str, str], value: str) -> None:
        item = value if place[0] == self._word else self._new(f"trunc {self._word} {value} to {place[0]}")
        self._lines.append(f"store {place[0]} {item}, ptr {place[1]}")

    def _compare(self, left: str, how: str, right: str) -> str:
        return self._new(f"zext i1 {self._new(f'icmp {how} {self._word} {left}, {right}')} to {self._word}")

    def _either(self, test: str, *ways: Any) -> str:
        """Each of the two ways is a function that writes its value. Only one of them runs."""
        (yes, no, end), result = self._labels(3), self._local(str(next(self._serials)))
        self._lines.insert(0, f"{result[1]} = alloca {self._word}")
        self._branch(test, yes, no, yes)
        for way, following in zip(ways, (no, end), strict=True):
            self._store(result, way())
            self._jump(end, following)
        return self._load(result)

    def _chain(self, left: str, ops: list[ast.cmpop], rest: list[ast.expr]) -> str:
        truth = self._compare(left, _COMPARISONS[type(ops[0])], right := self._value(rest[0]))
        return self._either(truth, lambda: self._chain(right, ops[1:], rest[1:]), lambda: "0") if ops[1:] else truth

    def _value(self, node: ast.expr, is_wanted: bool = True) -> str:
        match node:
            case ast.Constant(int(value)) if abs(value) < 1 << 30:
                return str(int(value))
            case ast.Name() | ast.Subscript():
                return self._load(self._address(node, is_read=True))
            case ast.UnaryOp(ast.Not(), operand):
                return self._compare(self._value(operand), "eq", "0")
            case ast.UnaryOp(ast.USub() | ast.Invert() as op, operand):
                return self._new(f"sub {self._word} {0 if isinstance(op, ast.USub) else -1}, {self._value(operand)}")
            case ast.Compare(left, ops, rest) if all(type(op) in _COMPARISONS for op in ops):
                return self._chain(self._value(left), ops, rest)
            case ast.BinOp(left, op, right):
                return self._operation(self._value(left), op, right, node)
            case ast.BoolOp(op, [first, *rest]):
                found, others = self._value(first), ast.BoolOp(op, rest) if rest[1:] else rest[0]
                ways = [lambda: self._value(others), lambda: found]
                return self._either(found, *ways[:: 1 if isinstance(op, ast.And) else -1])
            case ast.IfExp(test, body, orelse):
                return self._either(self._value(test), lambda: self._value(body), lambda: self._value(orelse))
            case ast.Call(ast.Name(name), arguments, []) if BUILT_IN.get(name) == len(arguments):
                given = self._typed([self._value(one) for one in arguments]) + ", i1 0" * (name == "abs")
                return self._new(f"call {self._word} @llvm.{'s' * (name != 'abs')}{name}.{self._word}({given})")
            case ast.Call(ast.Name(name), _, []):
                return self._call(node, name, is_wanted)
        raise self._refuse(node)

    def _call(self, node: ast.Call, name: str, is_wanted: bool) -> str:
        callee = self._functions.get(name)
        kinds = [self._function.buffers.get(getattr(one, "id", "")) for one in node.args]
        is_right = callee and kinds == list(map(callee.buffers.get, callee.parameters))
        is_right = is_right and (callee.returns_value or not is_wanted)
        if not (is_right or name == ITEM or (name == "len" and len(kinds) == 1 and kinds[0])):
            raise self._refuse(node)
        values = [self._buffer(one) if kind else self._value(one) for one, kind in zip(node.args, kinds, strict=True)]
        if name == "len":
            return self._load(self._item(values[0], "1", self._word))
        return self._called(f'@"{FLAT}{name}"', values) if is_right else self._checked("item", *values)

    def _operation(self, left: str, op: ast.operator, operand: ast.expr, whole: ast.AST) -> str:
        if type(op) not in (*OPERATIONS, ast.Mod):
            raise self._refuse(whole)
        right, constant = self._value(operand), number(operand) or 0
        if isinstance(op, ast.FloorDiv) and constant > 0 and constant.bit_count() == 1:
            op, right = ast.RShift(), str(constant.bit_length() - 1)
        elif isinstance(op, ast.FloorDiv | ast.Mod):
            quotient = self._checked("divide", left, right)
            if isinstance(op, ast.FloorDiv):
                return quotient
            op, right = ast.Sub(), self._new(f"mul {self._word} {quotient}, {right}")
        elif isinstance(op, ast.LShift | ast.RShift) and not 0 < constant < 32:
            right = self._checked("bits", right)
        return self._new(f"{OPERATIONS[type(op)]} {self._word} {left}, {right}")

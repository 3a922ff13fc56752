"""Write simplified functions as LLVM's assembly language, for a host. LLVM does the inlining and the rest.

Locals have 64 bits. Each function is handed every shared buffer. A division by zero sets the word before `_words`.
"""

import ast
from itertools import count

from wattleft_tools.toolchain.compiling.translating.function import Function
from wattleft_tools.toolchain.compiling.translating.layout import WORDS
from wattleft_tools.toolchain.compiling.translating.syntax import names

_ARITHMETIC = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.BitAnd: "and", ast.BitOr: "or", ast.BitXor: "xor"}
_SHIFTS = {ast.LShift: "shl", ast.RShift: "ashr"}
_COMPARISONS = {ast.Lt: "slt", ast.LtE: "sle", ast.Gt: "sgt", ast.GtE: "sge", ast.Eq: "eq", ast.NotEq: "ne"}

# Python rounds a quotient down, and the processor toward zero.
_DIVISION = """
define internal i64 @floor.divide(i64 %a, i64 %b, ptr %words) alwaysinline {
  %impossible = icmp eq i64 %b, 0
  br i1 %impossible, label %flag, label %divide
flag:
  %before = getelementptr i32, ptr %words, i64 -1
  store i32 1, ptr %before
  ret i64 0
divide:
  %quotient = sdiv i64 %a, %b
  %rest = srem i64 %a, %b
  %inexact = icmp ne i64 %rest, 0
  %signs = xor i64 %a, %b
  %negative = icmp slt i64 %signs, 0
  %over = and i1 %inexact, %negative
  %less = sext i1 %over to i64
  %floor = add i64 %quotient, %less
  ret i64 %floor
}
"""


class _Writer:
    def __init__(self, function: Function, shared: list[str]) -> None:
        self._function, self._shared = function, shared
        self._lines: list[str] = []
        self._serials = count()
        self._loops: list[tuple[str, str]] = []  # the labels of `continue` and `break`

    def definition(self, linkage: str) -> str:
        function = self._function
        given = function.parameters + self._shared
        numbers = [name for name in given if name not in function.buffers]
        for name in sorted({*numbers, *names(function.body, ast.Store)}):
            self._lines.append(f"%{name}.local = alloca i64")
            self._lines.append(f"store i64 {f'%{name}.given' if name in numbers else 0}, ptr %{name}.local")
        self._block(function.body)
        head = ", ".join(f"{'i64' if name in numbers else 'ptr'} %{name}.given" for name in given)
        body = "\n  ".join([*self._lines, "ret i64 0"])
        return f'define {linkage} i64 @"flat.{function.name}"({head}) nounwind "no-builtins" {{\n  {body}\n}}\n'

    def _new(self, instruction: str) -> str:
        self._lines.append(f"{(name := f'%v{next(self._serials)}')} = {instruction}")
        return name

    def _labels(self, many: int) -> list[str]:
        return [f"b{next(self._serials)}" for _ in range(many)]

    def _jump(self, to: str, following: str) -> None:
        self._lines += [f"br label %{to}", f"{following}:"]

    def _block(self, statements: list[ast.stmt]) -> None:
        for node in statements:
            match node:
                case ast.Assign([ast.Name(name)], value):
                    self._lines.append(f"store i64 {self._value(value)}, ptr %{name}.local")
                case ast.Assign([ast.Subscript() as item], value):
                    whole, (kind, address) = self._value(value), self._address(item)
                    self._lines.append(f"store {kind} {self._new(f'trunc i64 {whole} to {kind}')}, ptr {address}")
                case ast.If(test, body, orelse):
                    yes, no, end = self._labels(3)
                    self._branch(test, yes, no, yes)
                    self._block(body)
                    self._jump(end, no)
                    self._block(orelse)
                    self._jump(end, end)
                case ast.While(test, body):
                    top, inside, end = self._labels(3)
                    self._jump(top, top)
                    self._branch(test, inside, end, inside)
                    self._loops.append((top, end))
                    self._block(body)
                    self._jump(self._loops.pop()[0], end)
                case ast.Break() | ast.Continue():
                    self._jump(self._loops[-1][isinstance(node, ast.Break)], *self._labels(1))
                case ast.Return(value):
                    self._lines.append(f"ret i64 {self._value(value) if value else 0}")
                    self._lines.append(f"{self._labels(1)[0]}:")
                case ast.Expr(value):
                    self._value(value)
                case _:
                    assert isinstance(node, ast.Pass), ast.dump(node)

    def _branch(self, test: ast.expr, yes: str, no: str, following: str) -> None:
        match test:
            case ast.UnaryOp(ast.Not(), operand):
                self._branch(operand, no, yes, following)
            case ast.BoolOp(op, [first, second]):
                (rest,) = self._labels(1)
                self._branch(first, *((rest, no) if isinstance(op, ast.And) else (yes, rest)), rest)
                self._branch(second, yes, no, following)
            case _:
                truth = self._new(f"icmp ne i64 {self._value(test)}, 0")
                self._lines += [f"br i1 {truth}, label %{yes}, label %{no}", f"{following}:"]

    def _address(self, item: ast.Subscript) -> tuple[str, str]:
        buffer = ast.unparse(item.value)
        kind = f"i{self._function.buffers[buffer]}"
        return kind, self._new(f"getelementptr {kind}, ptr %{buffer}.given, i64 {self._value(item.slice)}")

    def _argument(self, node: ast.expr) -> str:
        is_buffer = isinstance(node, ast.Name) and node.id in self._function.buffers
        return f"ptr %{ast.unparse(node)}.given" if is_buffer else f"i64 {self._value(node)}"

    def _value(self, node: ast.expr) -> str:
        match node:
            case ast.Constant(int(value)):
                return str(int(value))
            case ast.Name(name):
                return self._new(f"load i64, ptr %{name}.local")
            case ast.Subscript():
                kind, address = self._address(node)
                item = self._new(f"load {kind}, ptr {address}")
                return self._new(f"{'sext' if kind == 'i32' else 'zext'} {kind} {item} to i64")
            case ast.UnaryOp(op, operand):
                return self._new(f"sub i64 {0 if isinstance(op, ast.USub) else -1}, {self._value(operand)}")
            case ast.Compare(left, [op], [right]):
                truth = self._new(f"icmp {_COMPARISONS[type(op)]} i64 {self._value(left)}, {self._value(right)}")
                return self._new(f"zext i1 {truth} to i64")
            case ast.BinOp(left, op, right):
                return self._operation(self._value(left), type(op), self._value(right))
            case ast.Call(ast.Name(name), arguments):
                given = [*map(self._argument, arguments), *(f"ptr %{buffer}.given" for buffer in self._shared)]
                return self._new(f'call i64 @"flat.{name}"({", ".join(given)})')
        raise AssertionError(ast.dump(node))

    def _operation(self, left: str, op: type, right: str) -> str:
        if op in _ARITHMETIC:
            return self._new(f"{_ARITHMETIC[op]} i64 {left}, {right}")
        if op in _SHIFTS:  # a longer shift has no defined result
            return self._new(f"{_SHIFTS[op]} i64 {left}, {self._new(f'and i64 {right}, 63')}")
        quotient = self._new(f"call i64 @floor.divide(i64 {left}, i64 {right}, ptr %{WORDS}.given)")
        if op is ast.FloorDiv:
            return quotient
        return self._new(f"sub i64 {left}, {self._new(f'mul i64 {quotient}, {right}')}")


def assembly(functions: list[Function], shared: list[str]) -> str:
    """Only the last function can be called from outside, as `flat.NAME`: its own arguments, then the `shared` ones."""
    linkages = ["internal"] * (len(functions) - 1) + [""]
    written = (_Writer(one, shared).definition(linkage) for one, linkage in zip(functions, linkages, strict=True))
    return _DIVISION + "".join(written)

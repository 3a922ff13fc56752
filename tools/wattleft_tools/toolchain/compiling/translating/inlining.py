"""Put small functions in place of their calls, fold constants, and leave only simple statements.

For machine code that is: one assignment, `if`, `while`, `break`, `continue` or `return`; a call only as a whole value;
and `and`, `or` and `not` only in a test. Outside the subset, statements keep their form.
"""

import ast
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from wattleft_tools.toolchain.compiling.translating.function import BUILT_IN, Function
from wattleft_tools.toolchain.compiling.translating.syntax import (
    INTEGER_OPERATORS,
    SCOPES,
    assign,
    called,
    fold,
    load,
    names,
    number,
    plus,
    rewrite,
    size,
    walk,
)

_UNROLLED_SIZE = 110  # syntax nodes
_BUSY_TIMES = 3
_ARITHMETIC = (ast.BinOp, ast.UnaryOp, ast.Compare, ast.BoolOp, ast.IfExp, ast.Name, ast.Constant, ast.boolop)

Block = list[ast.stmt]


def is_pure(node: Any, buffers: dict[str, int]) -> bool:
    """It only reads locals and buffers."""
    return all(
        isinstance(one, (*_ARITHMETIC, ast.Load, *INTEGER_OPERATORS))
        or (isinstance(one, ast.Subscript) and getattr(one.value, "id", "") in buffers)
        for one in walk(node)
    )


def has_effects(statements: Block) -> bool:
    """It may change more than locals."""
    return any(
        isinstance(one, ast.Call) or (isinstance(one, ast.Subscript | ast.Attribute) and isinstance(one.ctx, ast.Store))
        for one in walk(statements)
    )


def can_inline(function: Function) -> bool:
    """A `return` becomes a `break`, which cannot leave two loops."""
    nodes, arguments = list(walk(function.body)), function.node.args
    loops = [node for node in nodes if isinstance(node, ast.For | ast.While | ast.Try | ast.With)]
    return not (
        any(isinstance(node, ast.Return) for node in walk(loops))
        or any(isinstance(node, (*SCOPES, ast.Yield, ast.Global, ast.Import, ast.ImportFrom)) for node in nodes)
        or any(isinstance(node, ast.ExceptHandler) and node.name for node in nodes)
        or arguments.vararg
        or arguments.kwarg
        or arguments.kwonlyargs
    )


def _tail_returns(block: Block) -> int:
    last = block[-1] if block else None
    if isinstance(last, ast.If):
        return _tail_returns(last.body) + _tail_returns(last.orelse)
    return isinstance(last, ast.Return)


def _without_identities(node: Any) -> Any:
    match node:
        case ast.BinOp(kept, ast.Add() | ast.Sub() | ast.LShift() | ast.RShift(), ast.Constant(0)):
            return kept
        case ast.BinOp(ast.Constant(0), ast.Add(), kept) | ast.BinOp(kept, ast.Mult(), ast.Constant(1)):
            return kept
    return node


@dataclass
class _Frame:
    """One function's body, as it is being written into another's."""

    names: dict[str, ast.expr] = field(default_factory=dict)  # what each local has become
    settled: set[str] = field(default_factory=set)  # locals that are set only once
    result: str | None = None  # the local that `return` sets; None in the outermost function
    breaks: bool = False  # `return` is also a `break`
    is_busy: bool = False  # it is marked so, or is being put into one that is
    steps: list[Block] = field(default_factory=list)  # what `continue` must do first, in each loop around


class Inliner:
    """For one function. `chosen` gives the function to put in place of a call to a name, if any."""

    def __init__(self, function: Function, chosen: Callable[[str, bool], Function | None]) -> None:
        self._function, self._chosen = function, chosen
        self._is_simple, self._is_strict = function.is_machine_code, function.obstacle is None
        self._serials = count(1)
        self._own = {*function.parameters, *names(function.body, ast.Store)}

    def run(self) -> Block:
        frame = _Frame(
            settled=self._settled(self._function) if self._is_strict else set(), is_busy=self._function.is_busy
        )
        return self._block(self._function.body, frame)

    @staticmethod
    def _settled(function: Function) -> set[str]:
        stores = Counter([*function.parameters, *names(function.body, ast.Store)])
        return {name for name, times in stores.items() if times == 1} - function.buffers.keys()

    def _fresh(self, name: str = "t") -> str:
        return f"{name}_{next(self._serials)}"

    def _held(self, value: ast.expr, out: Block) -> ast.expr:
        """The value as a constant or a local."""
        return value if isinstance(value, ast.Constant | ast.Name) else self._copied(value, out)

    def _copied(self, value: ast.expr, out: Block) -> ast.Name:
        out.append(assign(name := self._fresh(), value))
        return load(name)

    def _block(self, statements: Block, frame: _Frame) -> Block:
        out: Block = []
        for statement in statements:
            self._statement(statement, frame, out)
        return out

    def _statement(self, node: ast.stmt, frame: _Frame, out: Block) -> None:
        match node:
            case ast.Pass() | ast.Expr(ast.Constant()):
                pass
            case ast.Expr(value):
                if not isinstance(value := self._value(value, frame, out, wanted=False), ast.Constant):
                    out.append(ast.Expr(value))
            case ast.Assign([ast.Tuple(targets)], ast.Tuple(values)) if self._is_strict:
                held = self._values(values, frame, out)
                held = [value if isinstance(value, ast.Constant) else self._copied(value, out) for value in held]
                for target, value in zip(targets, held, strict=True):
                    self._store(target, value, frame, out)
            case ast.Assign([ast.Name(name)], ast.Call(ast.Name(built_in), [ast.Name(first), *rest])) if (
                self._is_strict and built_in in BUILT_IN and name == first
            ):
                self._improve(built_in, self._renamed(load(name), frame), self._values(rest, frame, out), out)
            case ast.Assign([target], value):
                self._store(target, self._value(value, frame, out), frame, out)
            case ast.Assign(targets, value) if self._is_strict:
                value = self._value(value, frame, out)
                value = value if isinstance(value, ast.Constant) else self._copied(value, out)
                for target in targets:
                    self._store(target, value, frame, out)
            case ast.AugAssign(target, op, value) if self._is_strict:
                if isinstance(target, ast.Subscript):
                    index = self._value(target.slice, frame, out)
                    index = index if size(index) <= 5 and self._is_pure(index) else self._copied(index, out)
                    frame.names[place := self._fresh()] = index
                    target = ast.Subscript(target.value, load(place), ast.Store())
                old = rewrite(target, lambda one: one)
                old.ctx = ast.Load()
                self._store(target, self._value(ast.BinOp(old, op, value), frame, out), frame, out)
            case ast.If(test, body, orelse):
                test = self._test(test, frame, out)
                if number(test) is not None:
                    out += self._block(body if number(test) else orelse, frame)
                else:
                    out.append(ast.If(test, self._block(body, frame) or [ast.Pass()], self._block(orelse, frame)))
            case ast.While(test, body, []):
                test = self._test(test, frame, before := Block())
                if before:
                    before.append(ast.If(ast.UnaryOp(ast.Not(), test), [ast.Break()], []))
                out.append(ast.While(ast.Constant(True) if before else test, before + self._loop(body, [], frame), []))
            case ast.For(ast.Name(counter), ast.Call(_, bounds), body) if self._is_strict:
                self._count(counter, bounds, body, frame, out)
            case ast.For(target, items, body, []):
                items, target = self._value(items, frame, out), self._renamed(target, frame)
                out.append(ast.For(target, items, self._loop(body, [], frame), [], lineno=0))
            case ast.Continue():
                out += [*frame.steps[-1], node]
            case ast.Return(value):
                value = value and self._value(value, frame, out)
                if frame.result is None:
                    out.append(ast.Return(value))
                out += [assign(frame.result, value)] if frame.result and value else []
                out += [ast.Break()] if frame.breaks else []
            case ast.Assign(targets, value):
                out.append(ast.Assign(self._renamed(targets, frame), self._value(value, frame, out), lineno=0))
            case _:
                out.append(self._renamed(node, frame))

    def _loop(self, body: Block, step: Block, frame: _Frame) -> Block:
        frame.steps.append(step)
        body = self._block(body, frame) + frame.steps.pop()
        return body or [ast.Pass()]

    def _count(self, counter: str, bounds: list[ast.expr], body: Block, frame: _Frame, out: Block) -> None:
        given = self._values(bounds, frame, out)
        start, stop, step = [ast.Constant(0), *given, ast.Constant(1)][len(given) > 1 :][:3]
        frame.settled -= set(names(body, ast.Store))  # unrolled, they would be set many times
        if (first := number(start)) is not None and (last := number(stop)) is not None:
            values = range(first, last, number(step) or 1)
            if not any(isinstance(one, ast.Break | ast.Continue) for one in walk(body)):
                most, unrolled = _UNROLLED_SIZE * (_BUSY_TIMES if frame.is_busy and self._is_simple else 1), Block()
                for value in values:
                    frame.names[counter] = ast.Constant(value)
                    unrolled += (once := self._block(body, frame))
                    if len(values) * size(once) > most or any(map(self._is_call, walk(once))):
                        break
                else:
                    out += unrolled
                    return
        frame.names[counter] = at = self._copied(start, out)
        stop = stop if isinstance(stop, ast.Constant) else self._copied(stop, out)
        body = self._loop(body, [assign(at.id, ast.BinOp(at, ast.Add(), step))], frame)
        out.append(ast.While(ast.Compare(at, [ast.Lt()], [stop]), body, []))

    def _store(self, target: ast.expr, value: ast.expr, frame: _Frame, out: Block) -> None:
        if isinstance(target, ast.Name) and target.id in frame.settled and number(value) is not None:
            frame.names[target.id] = value
        elif isinstance(target, ast.Subscript):
            index = self._value(target.slice, frame, before := Block())
            value = self._kept(value, before, out)
            out += before
            out.append(assign(self._item(self._renamed(target.value, frame), index, ast.Store()), value))
        else:
            out.append(assign(self._renamed(target, frame), value))

    def _item(self, buffer: ast.expr, index: ast.expr, context: ast.expr_context) -> ast.Subscript:
        is_buffer = getattr(buffer, "id", "") in self._function.buffers
        return ast.Subscript(buffer, plus(index) if is_buffer else index, context)

    def _renamed(self, node: Any, frame: _Frame) -> Any:
        def rename(one: Any) -> Any:
            new = frame.names.get(one.id, one) if isinstance(one, ast.Name) else one
            return ast.Name(new.id, one.ctx) if isinstance(new, ast.Name) else fold(new)

        return rewrite(node, rename)

    def _is_pure(self, node: ast.expr) -> bool:
        return is_pure(node, self._function.buffers)

    @staticmethod
    def _is_call(node: ast.AST) -> bool:
        return isinstance(node, ast.Call) and called(node) not in BUILT_IN

    def _kept(self, value: ast.expr, later: Block, out: Block) -> ast.expr:
        """A value that was due before the statements `later`, and must not change by waiting for them."""
        reads_buffer = any(isinstance(one, ast.Subscript) for one in walk(value))
        if later and (not self._is_pure(value) or (reads_buffer and has_effects(later))):
            return self._copied(value, out)
        return value

    def _values(self, nodes: list[ast.expr], frame: _Frame, out: Block) -> list[ast.expr]:
        values: list[ast.expr] = []
        for node in nodes:
            value = self._value(node, frame, before := Block())
            values = [*(self._kept(earlier, before, out) for earlier in values), value]
            out += before
        return values

    def _value(self, node: ast.expr, frame: _Frame, out: Block, wanted: bool = True) -> Any:
        """An expression for its value, once the statements that this adds to `out` have run."""
        match node:
            case ast.BinOp(left, op, right):
                left, right = self._values([left, right], frame, out)
                folded = fold(ast.BinOp(left, op, right))
                return _without_identities(folded) if self._is_strict else folded
            case ast.UnaryOp(ast.Not()) | ast.Compare():
                test = self._test(node, frame, out)
                if self._is_simple and not isinstance(test, ast.Compare | ast.Constant):
                    return self._choice(test, ([], ast.Constant(1)), ([], ast.Constant(0)), out)
                return test
            case ast.UnaryOp(op, operand):
                return fold(ast.UnaryOp(op, self._value(operand, frame, out)))
            case ast.BoolOp(op, [first, *rest]):
                first = self._value(first, frame, out)
                second = self._value(ast.BoolOp(op, rest) if len(rest) > 1 else rest[0], frame, before := Block())
                if not (before or self._is_simple):
                    return ast.BoolOp(op, [first, second])
                either = self._copied(first, out)
                goes_on = either if isinstance(op, ast.And) else ast.UnaryOp(ast.Not(), either)
                out.append(ast.If(goes_on, [*before, assign(either.id, second)], []))
                return either
            case ast.IfExp(test, body, orelse):
                test = self._test(test, frame, out)
                if number(test) is not None:
                    return self._value(body if number(test) else orelse, frame, out)
                body, orelse = self._value(body, frame, yes := Block()), self._value(orelse, frame, no := Block())
                return self._choice(test, (yes, body), (no, orelse), out)
            case ast.Subscript(buffer, index) if not isinstance(index, ast.Slice | ast.Tuple):
                buffer, index = self._values([buffer, index], frame, out)
                return self._item(buffer, index, ast.Load())
            case ast.Tuple(items) if not any(isinstance(item, ast.Starred) for item in items):
                return ast.Tuple(self._values(items, frame, out), ast.Load())
            case ast.Call(ast.Name(name), arguments, []) if not any(isinstance(one, ast.Starred) for one in arguments):
                return self._call(name, self._values(arguments, frame, out), frame, out, wanted)
        return self._renamed(node, frame)

    def _choice(self, test: ast.expr, yes: tuple[Block, ast.expr], no: tuple[Block, ast.expr], out: Block) -> ast.expr:
        if not (yes[0] or no[0] or self._is_simple):
            return ast.IfExp(test, yes[1], no[1])
        name = self._fresh()
        out.append(ast.If(test, [*yes[0], assign(name, yes[1])], [*no[0], assign(name, no[1])]))
        return load(name)

    def _test(self, node: ast.expr, frame: _Frame, out: Block) -> Any:
        """As `_value`, where only its truth matters."""
        match node:
            case ast.UnaryOp(ast.Not(), operand):
                return fold(ast.UnaryOp(ast.Not(), self._test(operand, frame, out)))
            case ast.Compare(left, [op], [right]):
                left, right = self._values([left, right], frame, out)
                return fold(ast.Compare(left, [op], [right]))
            case ast.Compare(left, [first, *ops], [middle, *rest]) if self._is_strict:
                left, middle = self._values([left, middle], frame, out)
                left = left if self._is_pure(middle) else self._held(left, out)
                frame.names[low := self._fresh()], frame.names[between := self._fresh()] = left, self._held(middle, out)
                both = [ast.Compare(load(low), [first], [load(between)]), ast.Compare(load(between), ops, rest)]
                return self._test(ast.BoolOp(ast.And(), list(both)), frame, out)
            case ast.Compare():
                return self._renamed(node, frame)
            case ast.BoolOp(op, [first, *rest]):
                first = self._test(first, frame, out)
                second = self._test(ast.BoolOp(op, rest) if len(rest) > 1 else rest[0], frame, before := Block())
                if not before:
                    return ast.BoolOp(op, [first, second])
                if self._is_simple and not isinstance(second, ast.Compare):
                    second = self._choice(second, ([], ast.Constant(1)), ([], ast.Constant(0)), before)
                if isinstance(op, ast.And):
                    return self._choice(first, (before, second), ([], ast.Constant(False)), out)
                return self._choice(first, ([], ast.Constant(True)), (before, second), out)
        return self._value(node, frame, out)

    def _call(self, name: str, arguments: list[ast.expr], frame: _Frame, out: Block, wanted: bool) -> ast.expr:
        if BUILT_IN.get(name) == len(arguments) and (self._is_strict or frame.is_busy):
            best = self._copied(arguments[0], out)
            self._improve(name, best, arguments[1:], out)
            return best
        callee = None if name in frame.names or name in self._own else self._chosen(name, frame.is_busy)
        if callee is None or len(callee.parameters) != len(arguments):
            made = ast.Call(self._renamed(load(name), frame), arguments, [])
            return self._copied(made, out) if self._is_simple and wanted else made
        inner = _Frame(settled=self._settled(callee), is_busy=frame.is_busy or callee.is_busy)
        stored = set(names(callee.body, ast.Store)) - self._function.buffers.keys()
        inner.names = {local: load(self._fresh(local)) for local in sorted(stored)}
        for parameter, argument in zip(callee.parameters, arguments, strict=True):
            inner.names[parameter] = self._copied(argument, out) if parameter in stored else self._held(argument, out)
        was_strict, self._is_strict = self._is_strict, callee.obstacle is None
        result = self._body(callee, inner, out)
        self._is_strict = was_strict
        return result if wanted or not self._is_pure(result) else ast.Constant(None)

    def _body(self, callee: Function, frame: _Frame, out: Block) -> ast.expr:
        returns = sum(isinstance(node, ast.Return) for node in walk(callee.body))
        last = callee.body[-1] if callee.body else None
        if returns == 1 and isinstance(last, ast.Return) and last.value:
            out += self._block(callee.body[:-1], frame)
            return self._value(last.value, frame, out)
        frame.result, frame.breaks = self._fresh(), returns > _tail_returns(callee.body)
        body = self._block(callee.body, frame)
        if frame.breaks and not isinstance(body[-1], ast.Break):
            body.append(ast.Break())
        out += [ast.While(ast.Constant(True), body, [])] if frame.breaks else body
        return load(frame.result) if callee.returns_value else ast.Constant(None)

    def _improve(self, name: str, best: ast.Name, rivals: list[ast.expr], out: Block) -> None:
        """`min`, `max` or `abs`, in place."""
        if name == "abs":
            test, other = ast.Compare(best, [ast.Lt()], [ast.Constant(0)]), ast.UnaryOp(ast.USub(), best)
            out.append(ast.If(test, [assign(best.id, other)], []))
        else:
            rival = self._held(rivals[0], out)
            test = ast.Compare(best, [ast.Gt() if name == "min" else ast.Lt()], [rival])
            out.append(ast.If(test, [assign(best.id, rival)], []))

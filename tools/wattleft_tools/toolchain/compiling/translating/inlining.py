"""For bytecode: put small functions in place of their calls, and fold constants.

A function in the subset is left with single assignments, `if` and `while`. In others, statements keep their form.
"""

import ast
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from wattleft_tools.toolchain.compiling.translating import syntax
from wattleft_tools.toolchain.compiling.translating.function import BUILT_IN, Function
from wattleft_tools.toolchain.compiling.translating.syntax import ITEM, assign, fold, load, names, number, size, walk

_UNROLLED_SIZE = 110  # syntax nodes
_ARITHMETIC = (ast.BinOp, ast.UnaryOp, ast.Compare, ast.BoolOp, ast.IfExp, ast.Name, ast.Constant, ast.boolop)
_OWN_SCOPE = (*syntax.SCOPES, ast.Yield, ast.YieldFrom, ast.Global, ast.Import, ast.ImportFrom)

Block = list[ast.stmt]


def is_pure(node: Any, buffers: dict[str, int]) -> bool:
    """It only reads locals and buffers."""
    return all(
        isinstance(one, (*_ARITHMETIC, ast.Load, *syntax.INTEGER_OPERATORS))
        or (isinstance(one, ast.Subscript) and getattr(one.value, "id", "") in buffers)
        or (isinstance(one, ast.Subscript) and isinstance(one.value, ast.Constant))
        for one in walk(node)
    )


def has_effects(nodes: Any) -> bool:
    """It may change more than locals."""
    return any(
        isinstance(one, ast.Call) or (isinstance(one, ast.Subscript | ast.Attribute) and isinstance(one.ctx, ast.Store))
        for one in walk(nodes)
    )


def can_inline(function: Function) -> bool:
    """A `return` becomes a `break`, which cannot leave two loops."""
    nodes, arguments = walk(function.body), function.node.args
    loops = [node for node in nodes if isinstance(node, ast.For | ast.While | ast.Try | ast.With | ast.Match)]
    return not (
        any(isinstance(node, ast.Return) for node in walk(loops))
        or function.may_return_nothing
        or any(isinstance(node, _OWN_SCOPE) or (isinstance(node, ast.ExceptHandler) and node.name) for node in nodes)
        or len(syntax.bound(arguments)) > len(arguments.args)
    )


def _tail_returns(block: Block) -> int:
    last = block[-1] if block else None
    if isinstance(last, ast.If):
        return _tail_returns(last.body) + _tail_returns(last.orelse)
    return isinstance(last, ast.Return)


@dataclass
class _Frame:
    """One function's body, as it is being written into another's."""

    names: dict[str, ast.expr] = field(default_factory=dict)  # what each local has become
    result: str | None = None  # the local that `return` sets; None in the outermost function
    breaks: bool = False  # `return` is also a `break`
    is_busy: bool = False  # it is marked so, or is being put into one that is
    steps: list[Block] = field(default_factory=list)  # what `continue` must do first, in each loop around


class Inliner:
    """For one function. `chosen` gives the function to put in place of a call to a name, if any."""

    def __init__(self, function: Function, chosen: Callable[[str, bool], Function | None]) -> None:
        self._function, self._chosen = function, chosen
        self._is_strict, self._serials = function.obstacle is None, count(1)
        self._ranges: dict[str, range] = {}  # of the loops' counters, where they are known

    def run(self) -> Block:
        return self._block(self._function.body, _Frame(is_busy=self._function.is_busy))

    def _fresh(self) -> str:
        return f"{syntax.OWN}t{next(self._serials)}"

    def _held(self, value: ast.expr, out: Block) -> ast.expr:
        """The value as a constant or a local."""
        return value if isinstance(value, ast.Constant | ast.Name) else self._copied(value, out)

    def _copied(self, value: ast.expr, out: Block) -> ast.Name:
        out.append(assign(name := self._fresh(), value))
        return load(name)

    def _block(self, statements: Block, frame: _Frame) -> Block:
        out: Block = []
        for statement in statements:
            self._statement(statement, frame, made := Block())
            out += [one if getattr(one, "lineno", 0) else ast.copy_location(one, statement) for one in made]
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
                    index = index if size(index) <= 5 and is_pure(index, {}) else self._copied(index, out)
                    frame.names[place := self._fresh()] = index
                    target = ast.Subscript(target.value, load(place), ast.Store())
                old = syntax.copy(target)
                old.ctx = ast.Load()
                self._store(target, self._value(ast.BinOp(old, op, value), frame, out), frame, out)
            case ast.If(test, body, orelse):
                test = self._value(test, frame, out)
                if number(test) is not None:
                    out += self._block(body if number(test) else orelse, frame)
                else:
                    out.append(ast.If(test, self._block(body, frame) or [ast.Pass()], self._block(orelse, frame)))
            case ast.While(test, body, []):
                test = self._value(test, frame, before := Block())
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
        if (first := number(start)) is not None and (last := number(stop)) is not None:
            values = range(first, last, number(step) or 1)
            if not any(isinstance(one, ast.Break | ast.Continue) for one in walk(body)):
                unrolled = Block()
                for value in values:
                    frame.names[counter] = ast.Constant(value)
                    unrolled += (once := self._block(body, frame))
                    if len(values) * size(once) > _UNROLLED_SIZE or any(map(syntax.called, walk(once))):
                        break
                else:
                    out += unrolled
                    return
        frame.names[counter] = at = self._copied(start, out)
        if first is not None and number(stop) is not None:
            self._ranges[at.id] = values
        stop = stop if isinstance(stop, ast.Constant) else self._copied(stop, out)
        body = self._loop(body, [assign(at.id, ast.BinOp(at, ast.Add(), step))], frame)
        out.append(ast.While(ast.Compare(at, [ast.Lt()], [stop]), body, []))

    def _store(self, target: ast.expr, value: ast.expr, frame: _Frame, out: Block) -> None:
        if isinstance(target, ast.Subscript):
            index = self._value(target.slice, frame, before := Block())
            value = self._kept(value, before, out)
            out += before
            out.append(assign(self._item(self._renamed(target.value, frame), index, ast.Store()), value))
        else:
            out.append(assign(self._renamed(target, frame), value))

    def _item(self, buffer: ast.expr, index: ast.expr, context: ast.expr_context) -> ast.Subscript:
        is_buffer = getattr(buffer, "id", "") in self._function.buffers
        return ast.Subscript(buffer, syntax.plus(index) if is_buffer else index, context)

    def _renamed(self, node: Any, frame: _Frame) -> Any:
        def rename(one: Any) -> Any:
            new = frame.names.get(one.id, one) if isinstance(one, ast.Name) else one
            return ast.Name(new.id, one.ctx) if isinstance(new, ast.Name) else fold(new)

        return syntax.rewrite(node, rename)

    def _is_pure(self, node: ast.expr) -> bool:
        return is_pure(node, self._function.buffers)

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
                return fold(ast.BinOp(left, op, right))
            case ast.Compare(left, ops, [right, *rest]):  # the rest of a chain may never be evaluated
                left, right = self._values([left, right], frame, out)
                return fold(ast.Compare(left, ops, [right, *self._renamed(rest, frame)]))
            case ast.UnaryOp(op, operand):
                return fold(ast.UnaryOp(op, self._value(operand, frame, out)))
            case ast.BoolOp(op, [first, *rest]):
                first = self._value(first, frame, out)
                second = self._value(ast.BoolOp(op, rest) if len(rest) > 1 else rest[0], frame, before := Block())
                if not before:
                    return ast.BoolOp(op, [first, second])
                either = self._copied(first, out)
                goes_on = either if isinstance(op, ast.And) else ast.UnaryOp(ast.Not(), either)
                out.append(ast.If(goes_on, [*before, assign(either.id, second)], []))
                return either
            case ast.IfExp(test, body, orelse):
                test = self._value(test, frame, out)
                if number(test) is not None:
                    return self._value(body if number(test) else orelse, frame, out)
                body, orelse = self._value(body, frame, yes := Block()), self._value(orelse, frame, no := Block())
                if not (yes or no):
                    return ast.IfExp(test, body, orelse)
                out.append(ast.If(test, [*yes, assign(name := self._fresh(), body)], [*no, assign(name, orelse)]))
                return load(name)
            case ast.Subscript(buffer, index) if not isinstance(index, ast.Slice | ast.Tuple):
                buffer, index = self._values([buffer, index], frame, out)
                return self._item(buffer, index, ast.Load())
            case ast.Tuple(items) if not any(isinstance(item, ast.Starred) for item in items):
                return ast.Tuple(self._values(items, frame, out), ast.Load())
            case ast.Call(ast.Name(name), arguments, []) if not any(isinstance(one, ast.Starred) for one in arguments):
                return self._call(name, self._values(arguments, frame, out), frame, out, wanted)
        return self._renamed(node, frame)

    def _call(self, name: str, arguments: list[ast.expr], frame: _Frame, out: Block, wanted: bool) -> ast.expr:
        if BUILT_IN.get(name) == len(arguments) and (self._is_strict or frame.is_busy):
            best = self._copied(arguments[0], out)
            self._improve(name, best, arguments[1:], out)
            return best
        if name == ITEM and 0 < (items := number(arguments[1]) or 0) <= 256:
            if all(0 <= at < items for at in self._ranges.get(getattr(arguments[0], "id", ""), [-1])):
                return arguments[0]
            known = fold(syntax.call(name, *arguments))
            checked = ast.Subscript(ast.Constant(bytes(range(items))), arguments[0], ast.Load())
            return known if isinstance(known, ast.Constant) else checked
        callee = self._chosen(name, frame.is_busy)
        if callee is None or len(callee.parameters) != len(arguments):
            return ast.Call(self._renamed(load(name), frame), arguments, [])
        inner = _Frame(is_busy=frame.is_busy or callee.is_busy)
        stored = set(names(callee.body, ast.Store)) - self._function.buffers.keys()
        inner.names = {local: load(self._fresh()) for local in sorted(stored)}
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
        if frame.breaks and not (body and isinstance(body[-1], ast.Break)):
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

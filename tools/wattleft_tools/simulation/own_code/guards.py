"""Let the user's code go on where it waits for a stand-in's answer, or fails for want of one.

Each loop and each simple statement is rewritten for that. Any other error stays an error.
"""

import __future__

import ast
import struct
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType
from typing import Any

from wattleft_tools.simulation.bench import Bench
from wattleft_tools.simulation.own_code.inert import Inert, StandIns

GUARDS = "__guards__"
_POLLING_MS, _POLLING_TURNS = 2000, 20_000  # well inside the running watchdog's time
_WAITING_MS = 20_000  # and inside that of a boot
_ENDLESS_MS, _ENDLESS_TURNS = 600_000, 2_000_000
_OF_BAD_DATA = (ZeroDivisionError, IndexError, ValueError, struct.error)


class EndlessLoop(BaseException):
    """Not an Exception, which the user's code or the firmware would catch."""


def _has(node: ast.AST, *kinds: type) -> bool:
    return any(isinstance(one, kinds) for one in ast.walk(node))


def _names(*nodes: ast.AST) -> set[str]:
    """Of variables and attributes, but not of what is called."""
    found = [one for node in nodes for one in ast.walk(node)]
    called = {one.func for one in found if isinstance(one, ast.Call)}
    return {getattr(one, "id", None) or getattr(one, "attr", "self") for one in found if one not in called} - {"self"}


def _lines(*nodes: Any) -> set[int]:
    return {line for node in nodes for line in range(node.lineno, node.end_lineno + 1)}


def _targets(node: ast.AST) -> Iterator[ast.expr]:
    """Each single thing that a statement assigns."""
    if isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Store):
        yield node
    elif isinstance(node, ast.stmt | ast.Tuple | ast.List | ast.Starred):
        for child in ast.iter_child_nodes(node):
            yield from _targets(child)


def _at(node: ast.stmt, text: str) -> Any:
    made = ast.parse(text).body[0]
    for one in ast.walk(made):
        ast.copy_location(one, node)
    return made


class Guards:
    def __init__(self, bench: Bench, stand_ins: StandIns) -> None:
        self._bench, self._stand_ins = bench, stand_ins
        self._statements: list[tuple[str, ast.stmt, list[ast.AST]]] = []  # each with its file, and what leads to it
        self._flows: dict[str, list[tuple[set[int], set[str], set[str]]]] = {}  # by file: lines, names read, names set
        self._excused: set[int] = set()

    def compiled(self, tree: ast.Module, file: str) -> CodeType:
        """MicroPython does not evaluate annotations."""
        self._flows[file] = flows = []
        for node in ast.walk(tree):
            match node:
                case ast.Assign() | ast.AugAssign() | ast.AnnAssign():
                    flows.append((_lines(node), _names(node), _names(*_targets(node))))
                case ast.NamedExpr(target, source) | ast.For(target, source):
                    flows.append((_lines(source), _names(source), _names(target)))
                case ast.Expr(ast.Call(ast.Attribute(_, name), given)) if name.endswith("into"):
                    flows.append((_lines(node), set(), _names(*given)))
                case ast.Attribute(ast.Call(ast.Name("super")), name):
                    self._stand_ins.inherited.add(name)
        self._rewrite(tree, file, [], False)
        return compile(tree, file, "exec", __future__.annotations.compiler_flag, dont_inherit=True)

    def _rewrite(self, node: Any, file: str, tests: list[ast.AST], is_caught: bool) -> None:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            tests, is_caught = [], False
        elif isinstance(node, ast.If | ast.While):
            tests = [*tests, node.test]
        for field in ("body", "orelse", "finalbody"):
            caught = is_caught or (field == "body" and bool(getattr(node, "handlers", ())))
            block, before = [], [node] * (field == "orelse" and isinstance(node, ast.For))
            for one in getattr(node, field, ()):
                block += self._guarded(one, file, tests + before, caught)
                before = [one] * isinstance(one, ast.For | ast.While)  # a raise after a loop tells of its time-out
            if block:
                setattr(node, field, block)
        for handler in getattr(node, "handlers", ()):
            self._rewrite(handler, file, [], is_caught)

    def _guarded(self, node: ast.stmt, file: str, tests: list[ast.AST], is_caught: bool) -> list[ast.stmt]:
        if isinstance(node, ast.While) and not _has(node, ast.Yield, ast.YieldFrom, ast.Await):
            can_end = not isinstance(node.test, ast.Constant) or _has(node, ast.Break, ast.Return, ast.Raise)
            self._rewrite(node, file, tests, is_caught)
            name = f"__goes_on_{node.lineno}__"
            node.test = ast.copy_location(ast.BoolOp(ast.And(), [node.test, _at(node, f"{name}()").value]), node)
            return [_at(node, f"{name} = {GUARDS}.watch({file!r}, {node.lineno}, {can_end})"), node]
        is_simple = isinstance(node, ast.Assign | ast.AugAssign | ast.AnnAssign | ast.Return | ast.Raise | ast.Assert)
        if is_caught or not (is_simple or (isinstance(node, ast.Expr) and isinstance(node.value, ast.Call))):
            self._rewrite(node, file, tests, is_caught)
            return [node]
        self._statements.append((file, node, tests))
        excuse = f"if not {GUARDS}.excuses({len(self._statements) - 1}): raise"
        guard = _at(node, f"try: pass\nexcept BaseException:\n {excuse}")
        takers = ["return"] if isinstance(node, ast.Return) else [f"{ast.unparse(one)} =" for one in _targets(node)]
        guard.body = [node]
        guard.handlers[0].body += [_at(node, f"{taker} {GUARDS}.inert()") for taker in takers]
        return [guard]

    def inert(self) -> Inert:
        self._stand_ins.count_read()
        return Inert(self._stand_ins)

    def excuses(self, number: int) -> bool:
        """Whether the error that this statement has just raised comes of a stand-in's answer."""
        (file, node, tests), error = self._statements[number], sys.exception()
        if not isinstance(error, Exception | SystemExit) or not error.__traceback__ or error.__traceback__.tb_next:
            return False
        causes: list[ast.AST] = [node]
        if isinstance(node, ast.Raise) or isinstance(error, SystemExit):
            causes = [] if isinstance(error, NameError | StopIteration) else tests
        elif isinstance(error, TypeError | AttributeError):
            causes *= any(kind in str(error) for kind in ("NoneType", Inert.__name__))
        elif not isinstance(error, (AssertionError, *_OF_BAD_DATA)):
            causes = []
        if not causes or not (number in self._excused or self._is_fed_by_stand_in(file, causes)):
            return False
        self._excused.add(number)
        self._stand_ins.skipped[f"the {type(error).__name__} in {Path(file).name} line {node.lineno}"] = None
        return True

    def _is_fed_by_stand_in(self, file: str, nodes: list[ast.AST]) -> bool:
        """They read one, or name something that came from one. Only names are followed, and only within the file."""
        read_lines, fed, count = self._stand_ins.read_lines[file], set[str](), -1
        while count < len(fed):
            count = len(fed)
            fed = fed.union(*(sets for lines, reads, sets in self._flows[file] if lines & read_lines or reads & fed))
        return bool(_lines(*nodes) & read_lines or _names(*nodes) & fed)

    def watch(self, file: str, line: int, can_end: bool) -> Callable[[], bool]:
        """For one run of a loop: whether it may take another turn."""
        bench, stand_ins, place = self._bench, self._stand_ins, f"the wait in {Path(file).name} line {line}"
        start_ms, reads, turns = bench.elapsed_ms, stand_ins.reads, 0

        def goes_on() -> bool:
            nonlocal turns
            turns, spent_ms = turns + 1, bench.elapsed_ms - start_ms
            is_endless = spent_ms > _ENDLESS_MS or turns > _ENDLESS_TURNS
            if stand_ins.reads > reads:
                is_stuck = spent_ms >= _POLLING_MS or turns > _POLLING_TURNS
            else:  # perhaps for a flag, which an interrupt or a thread would set
                is_stuck = bool(stand_ins.names or bench.irqs) and (spent_ms >= _WAITING_MS or is_endless)
            if can_end and (is_stuck or (turns > 1 and place in stand_ins.skipped)):
                stand_ins.skipped[place] = None
                return False
            if is_endless:
                raise EndlessLoop
            return True

        return goes_on

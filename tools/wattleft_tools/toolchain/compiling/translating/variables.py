"""Use few locals: drop those that only carry a value to the next statement, and share one among values that never meet.

Viper keeps its first locals in registers, and bytecode must search the heap for a frame that has many.
"""

import ast
from collections import Counter, defaultdict
from typing import Any

from wattleft_tools.toolchain.compiling.translating.inlining import Block, has_effects, is_pure
from wattleft_tools.toolchain.compiling.translating.syntax import names, number, rewrite, walk

_LOOP_WEIGHT = 4


def _target(statement: ast.stmt) -> str | None:
    is_local = isinstance(statement, ast.Assign) and isinstance(statement.targets[0], ast.Name)
    return statement.targets[0].id if is_local else None  # type: ignore[attr-defined]


def _may_overwrite(statement: ast.Assign, value: ast.expr) -> bool:
    """Whether running `statement` may change `value`."""
    if set(names(statement, ast.Store)) & set(names(value)):
        return True
    read = [number(node.slice) for node in walk(value) if isinstance(node, ast.Subscript)]
    if not read or not has_effects([statement]):
        return False
    target = statement.targets[0]
    written = number(target.slice) if isinstance(target, ast.Subscript) and not has_effects([statement.value]) else None  # type: ignore[list-item]
    return written is None or None in read or written in read


def forward(body: Block, buffers: dict[str, int], parameters: list[str]) -> Block:
    """Move each pure value that is set once and read once to where it is read."""
    stores, loads = Counter([*parameters, *names(body, ast.Store)]), Counter(names(body))

    def move(name: str, value: ast.expr, rest: Block) -> bool:
        for statement in rest:
            where = "test" if isinstance(statement, ast.If) else "value"
            if isinstance(statement, ast.While) or not getattr(statement, where, None):
                return False
            reader = getattr(statement, where)
            if name in names(reader):
                is_one_call = isinstance(reader, ast.Call) and not has_effects(reader.args)  # type: ignore[arg-type]
                if has_effects([reader]) and not is_one_call and any(isinstance(n, ast.Subscript) for n in walk(value)):
                    return False
                setattr(statement, where, rewrite(reader, lambda n: value if getattr(n, "id", "") == name else n))
                return True
            if not isinstance(statement, ast.Assign) or name in names(statement) or _may_overwrite(statement, value):
                return False
        return False

    def tidy(block: Block) -> Block:
        kept: Block = []
        for statement in reversed(block):
            if isinstance(statement, ast.If | ast.While):
                statement.body, statement.orelse = tidy(statement.body), tidy(statement.orelse)
            name, value = _target(statement), getattr(statement, "value", None)
            is_carrier = name and stores[name] == loads[name] == 1 and value and is_pure(value, buffers)
            if not (name and value and is_carrier and move(name, value, kept)):
                kept.insert(0, statement)
        return kept

    return tidy(body)


class _Liveness:
    """Which locals hold a needed value at the same time, which are copied to each other, and how busy each is."""

    def __init__(self, body: Block, tracked: set[str]) -> None:
        self.clashes: dict[str, set[str]] = defaultdict(set)
        self.copies: dict[str, set[str]] = defaultdict(set)
        self._tracked = tracked
        self._heads: dict[int, set[str]] = defaultdict(set)  # what is live at the top of each loop
        self._found: dict[int, tuple[Any, set[str], int]] = {}  # each statement's reader, live set and weight
        self._before(body, set(), (set(), set()), 1)
        uses: Counter[str] = Counter()
        span: Counter[str] = Counter()
        for reader, live, weight in self._found.values():
            for name in names(reader) + names(reader, ast.Store):
                uses[name] += weight
            span.update(live)
        self.busy = {name: uses[name] / (span[name] + 1) for name in sorted(tracked)}

    def _before(self, block: Block, live: set[str], loop: tuple[set[str], set[str]], weight: int) -> set[str]:
        for statement in reversed(block):
            reader = getattr(statement, "test", statement)
            read = self._tracked.intersection(names(reader))
            if isinstance(statement, ast.If):
                live = self._before(statement.body, live, loop, weight) | self._before(
                    statement.orelse, live, loop, weight
                )
            elif isinstance(statement, ast.While):
                head, is_endless = self._heads[id(statement)], number(statement.test)
                head |= read if is_endless else read | live
                inner = weight if isinstance(statement.body[-1], ast.Break) else weight * _LOOP_WEIGHT
                while not (top := self._before(statement.body, set(head), (live, set(head)), inner)) <= head:
                    head |= top
                live = set(head)
            elif isinstance(statement, ast.Break | ast.Continue | ast.Return):
                live = set() if isinstance(statement, ast.Return) else loop[isinstance(statement, ast.Continue)]
            elif (name := _target(statement)) and name in self._tracked:
                source = {getattr(statement.value, "id", "")} & self._tracked  # type: ignore[attr-defined]
                live = live - {name}
                for table, others in ((self.clashes, live - source), (self.copies, source)):
                    table[name] |= others
                    for other in others:
                        table[other].add(name)
            live = live | read
            self._found[id(statement)] = reader, live, weight
        return live


def share(body: Block, parameters: list[str], buffers: dict[str, int], eager: bool) -> Block:
    """Rename the locals. If `eager`, the first of the whole-number `parameters` is taken for the busiest of them."""
    moved = {name: f"{name}_0" for name in parameters}
    body = rewrite(body, lambda node: ast.Name(moved[node.id], node.ctx) if getattr(node, "id", "") in moved else node)
    body = [*ast.parse("\n".join(f"{new} = {old}" for old, new in moved.items())).body, *body]
    found = _Liveness(body, {*parameters, *names(body, ast.Store)} - buffers.keys())

    slots = {name: name for name in parameters}
    if not eager:
        slots |= {new: old for old, new in moved.items()}
    order = [*parameters, *(f"v{k}" for k in range(len(found.busy)) if f"v{k}" not in parameters)]
    for name in sorted(found.busy, key=lambda name: -found.busy[name]):
        if name not in slots:
            taken = {slots.get(other) for other in found.clashes[name]}
            liked = [slots[other] for other in sorted(found.copies[name]) if other in slots]
            slots[name] = next(slot for slot in [*liked, *order] if slot not in taken)

    def rename(node: Any) -> Any:
        if isinstance(node, ast.Name):
            return ast.Name(slots.get(node.id, node.id), node.ctx)
        if isinstance(node, ast.If | ast.While) and not node.body:
            if not node.orelse:
                node.body = [ast.Pass()]
            else:
                node.test, node.body, node.orelse = ast.UnaryOp(ast.Not(), node.test), node.orelse, []
        return [] if isinstance(node, ast.Assign) and _target(node) == getattr(node.value, "id", "") else node

    return rewrite(body, rename)

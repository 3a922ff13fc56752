"""Use few locals: drop those that only carry a value to the next statement, and share one among values that never meet.

MicroPython must search its heap for the frame of a function that has many.
"""

import ast
from collections import Counter
from typing import Any

from wattleft_tools.toolchain.compiling.translating.inlining import Block, has_effects, is_pure
from wattleft_tools.toolchain.compiling.translating.syntax import OWN, names, number, rewrite, walk


def _target(statement: ast.stmt) -> str | None:
    return getattr(statement.targets[0], "id", None) if isinstance(statement, ast.Assign) else None


def _source(statement: Any) -> str | None:
    return getattr(statement.value, "id", None)


def _may_overwrite(statement: ast.Assign, value: ast.expr) -> bool:
    """Whether running `statement` may change `value`."""
    if set(names(statement, ast.Store)) & set(names(value)):
        return True
    read = [number(node.slice) for node in walk(value) if isinstance(node, ast.Subscript)]
    if not read or not has_effects(statement):
        return False
    target = statement.targets[0]
    written = number(target.slice) if isinstance(target, ast.Subscript) and not has_effects(statement.value) else None
    return written in read or any(at is None or at < 0 for at in (written, *read))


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
                is_one_call = isinstance(reader, ast.Call) and not has_effects(reader.args)
                if has_effects(reader) and not is_one_call and any(isinstance(n, ast.Subscript) for n in walk(value)):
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


def _note_clashes(block: Block, live: set[str], loop: tuple[set[str], set[str]], clashes: set[Any]) -> set[str]:
    """Two locals clash if one is set while the other is `live`: it holds a needed value. Returns those live before."""
    for statement in reversed(block):
        read = set(names(getattr(statement, "test", statement)))
        if isinstance(statement, ast.If):
            live = set().union(*(_note_clashes(way, live, loop, clashes) for way in (statement.body, statement.orelse)))
        elif isinstance(statement, ast.While):
            head = read if number(statement.test) else read | live
            while not (top := _note_clashes(statement.body, head, (live, head), clashes)) <= head:
                head = head | top
            live = head
        elif isinstance(statement, ast.Break | ast.Continue | ast.Return):
            live = set() if isinstance(statement, ast.Return) else loop[isinstance(statement, ast.Continue)]
        elif name := _target(statement):
            live = live - {name}
            clashes.update(frozenset((name, other)) for other in live if other != _source(statement))
        live = live | read
    return live


def share(body: Block, parameters: list[str], buffers: dict[str, int]) -> Block:
    """Rename the locals. A parameter that is no longer needed lends its place too."""
    clashes: set[frozenset[str]] = set()
    _note_clashes(body, set(), (set(), set()), clashes)
    copies = [{_target(one), _source(one)} for one in walk(body) if _target(one) and _source(one)]
    slots = {name: name for name in parameters}
    for name in dict.fromkeys(name for name in names(body, ast.Store) if name not in buffers and name not in slots):
        taken = {slot for other, slot in slots.items() if frozenset((name, other)) in clashes}
        liked = [slot for other, slot in slots.items() if {name, other} in copies]
        slots[name] = next(slot for slot in [*liked, *slots.values(), f"{OWN}v{len(slots)}"] if slot not in taken)

    def rename(node: Any) -> Any:
        if isinstance(node, ast.Name):
            return ast.Name(slots.get(node.id, node.id), node.ctx)
        if isinstance(node, ast.If | ast.While) and not node.body:
            if not node.orelse:
                node.body = [ast.Pass()]
            else:
                node.test, node.body, node.orelse = ast.UnaryOp(ast.Not(), node.test), node.orelse, []
        return [] if isinstance(node, ast.Assign) and _target(node) == (_source(node) or "") else node

    return rewrite(body, rename)

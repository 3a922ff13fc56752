"""Move the functions marked `@seldom` into a module of their own, which is in RAM only while one of them runs."""

import ast
from typing import Any

from wattleft_tools.toolchain.compiling.translating.syntax import OWN, Untranslatable, defined, load, marks, names, walk

SELDOM = "_seldom"  # ends the name of such a module
_CALL, _TABLE = OWN + "c", OWN + "f"
# It empties the module too, or any stale pointer on the stack would keep all of it in RAM.
_CALLER = f"""
from os import getcwd as {_CALL}
import wattleft as {_TABLE}
if {_TABLE}.__path__ == 'wattleft':  # a board file may change the current folder
    {_TABLE}.__path__ = {_CALL}().rstrip('/') + '/wattleft'
def {_CALL}(_0_, _1_, _2_):
    import sys
    is_held = 'wattleft.{{0}}' in sys.modules
    from wattleft.{{0}} import {_TABLE}
    try:
        return {_TABLE}[_0_](*_1_, **_2_)
    finally:
        if not is_held:
            del sys.modules['wattleft.{{0}}'], sys.modules['wattleft'].{{0}}
            {_TABLE}.pop()()
            {_TABLE}.clear()
"""


def unmark(statements: list[ast.stmt]) -> dict[Any, str]:
    """Take the marks off, since the translator does not know them. Returns each function's name, by its place."""
    marked = [node for node in walk(statements) if isinstance(node, ast.FunctionDef) and "seldom" in marks(node)]
    for node in marked:
        if len(node.decorator_list) > 1 or "super" in names(node):
            raise Untranslatable(node, "A seldom function can have no other mark, and cannot call super.")
        node.decorator_list = []
    return {node.lineno: node.name for node in marked}


def _can_move(node: ast.stmt) -> bool:
    """A lambda may outlive the call, and would then hold the whole module in RAM. A stub needs its caller."""
    is_function = isinstance(node, ast.FunctionDef) and not any(isinstance(one, ast.Lambda) for one in walk(node))
    is_function = is_function and _CALL not in names(node)
    return is_function or (isinstance(node, ast.Assign) and not names(node))


def split(left: list[Any], places: dict[Any, str], kept: set[str], home: str, side: str) -> tuple[list[Any], list[Any]]:
    """The statements that are left in `home`, and those of `side`. What only the latter use goes with them."""
    moved: list[Any] = []
    for body in [left, *(node.body for node in left if isinstance(node, ast.ClassDef))]:
        for at, node in enumerate(body):
            if isinstance(node, ast.FunctionDef) and node.lineno in places:
                stub = ast.parse(f"def {node.name}(*_0_, **_1_): return {_CALL}({len(moved)}, _0_, _1_)")
                body[at] = ast.copy_location(stub.body[0], node)
                node.name, node.decorator_list = _CALL, [load(f"{_TABLE}.append")]
                moved.append(node)
    if not moved:
        return left, []
    while going := [one for one in left if _can_move(one) and kept.union(names(left)).isdisjoint(defined(one))]:
        left, moved = [one for one in left if one not in going], going + moved
    taken = sorted({name for one in left for name in defined(one)}.intersection(names(moved))) or [_CALL]
    opening = ast.parse(f"from {home} import {', '.join(taken)}\n{_TABLE} = []")
    closing = ast.parse(f"{_TABLE}.append(globals().clear)")
    return ast.parse(_CALLER.format(side)).body + left, opening.body + moved + closing.body

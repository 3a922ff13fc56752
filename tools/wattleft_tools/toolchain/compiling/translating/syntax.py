"""Small helpers over Python's syntax tree."""

import ast
import operator
from collections.abc import Callable
from typing import Any

from wattleft_tools.errors import UserError

_OPERATORS: dict[type, Callable[..., int]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod, ast.LShift: operator.lshift, ast.RShift: operator.rshift, ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_, ast.BitXor: operator.xor, ast.USub: operator.neg, ast.Invert: operator.invert,
    ast.Not: operator.not_, ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge,
    ast.Eq: operator.eq, ast.NotEq: operator.ne,
}  # fmt: skip
INTEGER_OPERATORS = tuple(_OPERATORS)
SCOPES = (ast.Lambda, ast.FunctionDef, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
OWN = "_0"  # begins each name that the translator makes, so the source may have no such name
WORDS, ITEM = OWN + "w", OWN + "at"  # the array of the parts; and `ITEM(index, count)`, which indexes as Python does
GROWN = OWN + "grown"  # `GROWN(words, count)` gives them with so many zeros more


class Untranslatable(UserError):
    """The linker has put the file and the line in each node's `lineno`."""

    def __init__(self, node: ast.AST, why: str) -> None:
        super().__init__(f"{getattr(node, 'lineno', 0)}: {why}")


def walk(nodes: Any) -> list[Any]:
    """Every node, in a node or in a list of them. `ast.walk` would take most of a build's time."""
    found = list(nodes) if isinstance(nodes, list) else [nodes]
    for node in found:
        for field in () if type(node) is ast.Name else node._fields:
            value = getattr(node, field, None)
            if isinstance(value, ast.AST):
                found.append(value)
            elif type(value) is list:
                found += [item for item in value if isinstance(item, ast.AST)]
    return found


def names(nodes: Any, context: type = ast.Load) -> list[str]:
    return [node.id for node in walk(nodes) if isinstance(node, ast.Name) and isinstance(node.ctx, context)]


def bound(nodes: Any) -> list[str]:
    """Each name that is given a value there, once for each place."""
    fields = ast.arg, ast.alias, ast.FunctionDef, ast.ClassDef, ast.ExceptHandler, ast.MatchAs, ast.MatchStar
    found = [node for node in walk(nodes) if isinstance(node, fields)]
    named = [getattr(node, "asname", None) or getattr(node, "arg", None) or node.name for node in found]  # type: ignore
    return [*names(nodes, ast.Store), *names(nodes, ast.Del), *(name.partition(".")[0] for name in named if name)]


def defined(statement: ast.stmt) -> list[str]:
    """The names that a statement of a module or of a class binds."""
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return [statement.name]
    return bound(statement.targets if isinstance(statement, ast.Assign) else statement)


def size(nodes: Any) -> int:
    return sum(isinstance(node, ast.expr | ast.stmt) for node in walk(nodes))


def rewrite(node: Any, change: Callable[[Any], Any]) -> Any:
    """A copy with `change` applied to each node, children first. A statement may become a list of them."""
    if isinstance(node, list):
        changed = (rewrite(item, change) for item in node)
        return [one for item in changed for one in (item if isinstance(item, list) else [item])]
    if not isinstance(node, ast.AST) or not (node._fields or isinstance(node, ast.stmt)):
        return node
    copy = type(node)(*[rewrite(getattr(node, field, None), change) for field in node._fields])
    copy.lineno = getattr(node, "lineno", 0)  # type: ignore[attr-defined]
    return change(copy)


def load(name: str) -> ast.Name:
    return ast.Name(name, ast.Load())


def assign(target: str | ast.expr, value: ast.expr) -> ast.Assign:
    return ast.Assign([ast.Name(target, ast.Store()) if isinstance(target, str) else target], value, lineno=0)


def call(name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(load(name), list(arguments), [])


def called(node: ast.AST) -> str | None:
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def number(node: ast.AST) -> int | None:
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, int) else None


def annotation(node: ast.expr | None) -> str:
    """Its text, whether or not it was quoted."""
    return "" if node is None else str(node.value) if isinstance(node, ast.Constant) else ast.unparse(node)


def code(node: ast.FunctionDef) -> list[ast.stmt]:
    """Its body, without a docstring."""
    return node.body[ast.get_docstring(node) is not None :]


def marks(node: ast.FunctionDef | ast.ClassDef) -> set[str]:
    return set(map(ast.unparse, node.decorator_list))


def fold(node: Any) -> Any:
    """The value of one operation, if its operands are whole numbers."""
    match node:
        case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]):
            operands = [number(left), number(right)]
        case ast.UnaryOp(op, operand):
            operands = [number(operand)]
        case ast.Call(ast.Name(name), [ast.Constant(int(at)), ast.Constant(count)]) if name == ITEM:
            return ast.Constant(at % count) if -count <= at < count else node
        case _:
            return node
    try:
        return node if None in operands else ast.Constant(_OPERATORS[type(op)](*operands))
    except (KeyError, ArithmeticError, ValueError):  # no operation of whole numbers, or one that must fail when it runs
        return node


def _split_sum(node: ast.expr) -> tuple[ast.expr | None, int]:
    """An index as what varies, and a constant."""
    if (value := number(node)) is not None:
        return None, value
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
        (left, first), (right, second) = _split_sum(node.left), _split_sum(node.right)
        return ast.BinOp(left, ast.Add(), right) if left and right else left or right, first + second
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Sub) and (less := number(node.right)) is not None:
        left, first = _split_sum(node.left)
        return left, first - less
    return node, 0


def plus(index: ast.expr, more: ast.expr | int = 0) -> ast.expr:
    """Their sum, with its constants gathered at the end."""
    varying, constant = _split_sum(ast.BinOp(index, ast.Add(), ast.Constant(more) if isinstance(more, int) else more))
    if varying is None:
        return ast.Constant(constant)
    return ast.BinOp(varying, ast.Add(), ast.Constant(constant)) if constant else varying

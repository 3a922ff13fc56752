"""A flat function, and the subset of Python that machine code is made from."""

import ast
from dataclasses import dataclass, field

from wattleft_tools.toolchain.compiling.translating.syntax import (
    INTEGER_OPERATORS,
    Untranslatable,
    called,
    marks,
    names,
    number,
    walk,
)

MARKS = {"fast", "busy", "rare"}
BUILT_IN = {"min": 2, "max": 2, "abs": 1}  # with their numbers of arguments
_PLAIN = (
    ast.Assign, ast.AugAssign, ast.If, ast.While, ast.Break, ast.Continue, ast.Return, ast.Expr, ast.Pass, ast.BinOp,
    ast.UnaryOp, ast.BoolOp, ast.Compare, ast.IfExp, ast.boolop, ast.expr_context, *INTEGER_OPERATORS,
)  # fmt: skip


@dataclass(eq=False)
class Function:
    name: str
    node: ast.FunctionDef  # its source
    path: str
    parameters: list[str] = field(default_factory=list)
    buffers: dict[str, int] = field(default_factory=dict)  # those that it may index, with the bits of an item
    body: list[ast.stmt] = field(default_factory=list)
    is_method: bool = False  # of a class that stays a class
    is_pinned: bool = False  # other code knows its name and its parameters
    is_machine_code: bool = False
    obstacle: Untranslatable | None = None  # the first thing in it that is outside the subset
    shared: list[str] = field(default_factory=list)  # the layout's buffers that it must be handed

    @property
    def returns_value(self) -> bool:
        return any(isinstance(node, ast.Return) and node.value for node in walk(self.body))

    @property
    def is_busy(self) -> bool:
        return "busy" in marks(self.node)

    def calls(self, functions: dict[str, "Function"]) -> list["Function"]:
        return [functions[name] for node in walk(self.body) if (name := called(node)) in functions]


class Subset:
    """Whole numbers in locals and in buffers; `if`, `while` and `for` over a range; calls to other such functions."""

    def __init__(self, function: Function, functions: dict[str, Function]) -> None:
        self._function, self._functions = function, functions
        loops = [node.target for node in walk(function.body) if isinstance(node, ast.For)]
        self._counters = set(names(loops, ast.Store))
        self._locals = {*function.parameters, *names(function.body, ast.Store)} - function.buffers.keys()
        self._locals -= self._counters | ({"self"} if function.is_method else set())

    def check(self) -> None:
        """Raises Untranslatable."""
        for statement in self._function.body:
            self._check(statement, statement, set())

    def _check(self, node: ast.AST, near: ast.AST, counters: set[str]) -> None:
        """`near` is the innermost node that has a line, and `counters` are those of the loops around."""
        near = node if getattr(node, "lineno", 0) else near
        children = list(ast.iter_child_nodes(node))
        match node:
            case ast.Constant() if number(node) is not None and abs(number(node) or 0) < 1 << 30:
                pass
            case ast.Name(name, ast.Load()) if name in counters:
                pass
            case ast.Name(name) if name in self._locals:
                pass
            case ast.Name(name) if name in self._counters:
                raise self._refuse(near, f"the counter {name} is changed, or is used outside its loop")
            case ast.Subscript(ast.Name(name), index) if name in self._function.buffers:
                children = [index]
            case ast.Assign([ast.Tuple(targets)], ast.Tuple(values)) if len(targets) == len(values) <= 3:
                children = [*targets, *values]
            case ast.For(ast.Name(name), ast.Call(ast.Name("range"), bounds), body, []) if name not in counters:
                if len(bounds) == 3 and (number(bounds[2]) or 0) < 1:
                    raise self._refuse(near, "a range's step must be a positive constant")
                for bound in bounds:
                    self._check(bound, near, counters)
                children, counters = list(body), counters | {name}
            case ast.Call(ast.Name(name), arguments, []) if BUILT_IN.get(name) == len(arguments):
                children = list(arguments)
            case ast.Call(ast.Name(name), arguments, []) if self._takes(name, arguments):
                children = [one for one in arguments if getattr(one, "id", "") not in self._function.buffers]
            case _ if not isinstance(node, _PLAIN) or (isinstance(node, ast.While) and node.orelse):
                what = ast.unparse(node if isinstance(node, ast.expr | ast.stmt) else near).splitlines()[0]
                raise self._refuse(near, f"`{what}` is outside the subset that it can hold")
        for child in children:
            self._check(child, near, counters)

    def _takes(self, name: str, arguments: list[ast.expr]) -> bool:
        """Each argument is there, and a buffer goes to a buffer of its kind."""
        callee = self._functions.get(name)
        if callee is None or len(callee.parameters) != len(arguments):
            return False
        given = [self._function.buffers.get(getattr(argument, "id", "")) for argument in arguments]
        return given == [callee.buffers.get(parameter) for parameter in callee.parameters]

    def _refuse(self, node: ast.AST, why: str) -> Untranslatable:
        return Untranslatable(self._function.path, node, f"{self._function.node.name} cannot be machine code: {why}.")

"""A flat function: one that knows of no parts."""

import ast
from dataclasses import dataclass, field

from wattleft_tools.toolchain.compiling.translating.syntax import Untranslatable, called, marks, number, walk

BUILT_IN = {"min": 2, "max": 2, "abs": 1}  # with their numbers of arguments


def _ends(block: list[ast.stmt]) -> bool:
    """Whether it is sure never to run past its last statement."""
    match block[-1:]:
        case [ast.If(_, body, orelse)]:
            return _ends(body) and _ends(orelse)
        case [ast.While(test, body)]:
            return bool(number(test)) and not any(isinstance(node, ast.Break) for node in walk(body))
    return any(isinstance(node, ast.Return | ast.Raise) for node in block)


@dataclass(eq=False)
class Function:
    name: str
    node: ast.FunctionDef  # its source
    is_method: bool  # of a class that stays a class
    parameters: list[str] = field(default_factory=list)
    buffers: dict[str, int] = field(default_factory=dict)  # those that it may index, with the bits of an item
    body: list[ast.stmt] = field(default_factory=list)
    is_pinned: bool = False  # other code knows its name and its parameters
    obstacle: Untranslatable | None = None  # the first thing in it that is outside the subset
    assembly: str = ""  # for LLVM, if there is no obstacle
    shared: list[str] = field(default_factory=list)  # the layout's buffers that it must be handed

    @property
    def returns_value(self) -> bool:
        return any(isinstance(node, ast.Return) and node.value for node in walk(self.body))

    @property
    def may_return_nothing(self) -> bool:
        """On one way, though it returns a value on another."""
        is_bare = any(isinstance(node, ast.Return) and not node.value for node in walk(self.body))
        return self.returns_value and (is_bare or not _ends(self.body))

    @property
    def is_busy(self) -> bool:
        return "busy" in marks(self.node)

    def calls(self, functions: dict[str, "Function"]) -> list["Function"]:
        return [functions[name] for node in walk(self.body) if (name := called(node)) in functions]

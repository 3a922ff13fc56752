"""Write a simplified function as viper. All of viper's habits are here, and nowhere in the firmware.

- A pointer, boxed for a call, is no small integer on a chip whose RAM lies high. So a buffer is handed on as an object.
- A 64-bit host loads a word without its sign.
- Before MicroPython 1.29, `-x` could negate `x` itself.
- A comparison's result is of another type than a number.
- The first two parameters stay in registers, and an operation is cheapest with its deeper operand first.
"""

import ast
from collections import Counter
from typing import Any

from wattleft_tools.toolchain.compiling.translating.function import Function
from wattleft_tools.toolchain.compiling.translating.layout import WORDS
from wattleft_tools.toolchain.compiling.translating.syntax import (
    assign,
    call,
    called,
    load,
    names,
    rewrite,
    split_sum,
    walk,
)
from wattleft_tools.toolchain.compiling.translating.variables import share

_SPARE = "spare"  # a parameter that is only there for its register
_COMMUTING = (ast.Add, ast.Mult, ast.BitAnd, ast.BitOr, ast.BitXor)
_MIRRORED = {ast.Lt: ast.Gt, ast.Gt: ast.Lt, ast.LtE: ast.GtE, ast.GtE: ast.LtE, ast.Eq: ast.Eq, ast.NotEq: ast.NotEq}


def _items(body: list[ast.stmt]) -> list[ast.Subscript]:
    return [node for node in walk(body) if isinstance(node, ast.Subscript)]


def _indexed(function: Function) -> set[str]:
    return set(names([item.value for item in _items(function.body)]))


def _handed_on(function: Function, functions: dict[str, Function]) -> set[str]:
    given = [argument for node in walk(function.body) if called(node) in functions for argument in node.args]
    shared = {name for callee in function.calls(functions) for name in callee.shared}
    return shared | {argument.id for argument in given if getattr(argument, "id", "") in function.buffers}


def signature(function: Function, functions: dict[str, Function]) -> list[tuple[str, str]]:
    """What a caller passes, by name, each with its viper type."""
    order = function.parameters + function.shared
    if not function.is_machine_code:
        return [(name, "object") for name in order]
    objects = _handed_on(function, functions)
    types = {name: "object" if name in objects else f"ptr{bits}" for name, bits in function.buffers.items()}
    if function.is_pinned or WORDS not in _indexed(function):
        return [(name, types.get(name, "int")) for name in order]
    numbers = [(name, "int") for name in order if name not in types]
    others = [(name, types[name]) for name in order if name in types and (name != WORDS or name in objects)]
    return [(WORDS, "ptr32"), *(numbers or [(_SPARE, "int")] * bool(others)), *others]


def with_arguments(node: Any, functions: dict[str, Function], suffix: str = "") -> Any:
    """A call to a flat function, as its signature has it. `suffix` ends the name of a buffer's object."""
    callee = functions.get(called(node) or "")
    if callee is None or (callee.is_pinned and not suffix):
        return node
    given = dict(zip(callee.parameters, node.args, strict=False))
    given |= {_SPARE: ast.Constant(0), **{name: load(name) for name in callee.shared}}
    if suffix:
        given |= {name: load(ast.unparse(given[name]) + suffix) for name in given.keys() & callee.buffers.keys()}
    elif not callee.is_machine_code:
        return ast.Call(node.func, node.args + [load(name) for name in callee.shared], node.keywords)
    return call(callee.name, *(given[name] for name, _ in signature(callee, functions)))


def _with_pointers(function: Function) -> list[ast.stmt]:
    """Where many items are taken near one index, keep their address: each then costs one instruction."""

    def base(item: ast.Subscript) -> tuple[str, str]:
        varying, constant = split_sum(item.slice)
        return ast.unparse(item.value), getattr(varying, "id", "") if constant >= 0 else ""

    stores = Counter(function.parameters + names(function.body, ast.Store))
    uses = Counter(map(base, _items(function.body)))
    kept = [(buffer, index) for (buffer, index), times in uses.items() if index and times > stores[index] + 1]

    def aim(index: str) -> list[ast.stmt]:
        shifts = {buffer: f" << {function.buffers[buffer] // 16}".removesuffix(" << 0") for buffer, _ in kept}
        lines = (f"{buffer}_at_{at} = ({at}{shifts[buffer]}) + int({buffer})" for buffer, at in kept if at == index)
        return ast.parse("\n".join(lines)).body

    def change(node: Any) -> Any:
        if isinstance(node, ast.Subscript) and base(node) in kept:
            buffer, index = base(node)
            pointer = call(f"ptr{function.buffers[buffer]}", load(f"{buffer}_at_{index}"))
            return ast.Subscript(pointer, ast.Constant(split_sum(node.slice)[1]), node.ctx)
        return [node, *aim(getattr(node.targets[0], "id", ""))] if isinstance(node, ast.Assign) else node

    return [line for name in function.parameters for line in aim(name)] + rewrite(function.body, change)


def _depth(node: ast.expr) -> int:
    if isinstance(node, ast.Subscript):
        return max(_depth(node.slice), 1)
    return 2 if isinstance(node, ast.BinOp | ast.Call) else isinstance(node, ast.Name)


def _as_number(node: Any) -> Any:
    return call("int", node) if isinstance(node, ast.Compare) else node


def viper(function: Function, functions: dict[str, Function], word_bits: int) -> ast.FunctionDef:
    def spell(node: Any) -> Any:
        match node:
            case ast.Constant(bool(value)):
                return ast.Constant(int(value))
            case ast.UnaryOp(ast.USub(), operand):
                return ast.BinOp(ast.Constant(0), ast.Sub(), _as_number(operand))
            case ast.BinOp(left, op, right):
                swaps = isinstance(op, _COMMUTING) and _depth(right) > _depth(left)
                return ast.BinOp(_as_number(right if swaps else left), op, _as_number(left if swaps else right))
            case ast.Compare(left, [op], [right]) if _depth(right) > _depth(left):
                return ast.Compare(_as_number(right), [_MIRRORED[type(op)]()], [_as_number(left)])
            case ast.Compare(left, [op], [right]):
                return ast.Compare(_as_number(left), [op], [_as_number(right)])
            case ast.Subscript(buffer, index, context):
                item = ast.Subscript(buffer, _as_number(index), context)
                is_word = called(buffer) == "ptr32" or function.buffers.get(getattr(buffer, "id", "")) == 32
                if word_bits == 64 and is_word and isinstance(context, ast.Load):
                    return ast.BinOp(ast.BinOp(item, ast.LShift(), ast.Constant(32)), ast.RShift(), ast.Constant(32))
                return item
            case ast.Call(ast.Name(name), arguments) if name in functions:
                return with_arguments(call(name, *map(_as_number, arguments)), functions, "_object")
            case ast.Assign([target], value):
                return assign(target, call("int", value) if called(value) in functions else _as_number(value))
            case ast.Return(value):
                return ast.Return(_as_number(value))
        return node

    taken = signature(function, functions)
    numbers = [name for name, kind in taken if kind == "int"]
    body = rewrite(share(_with_pointers(function), numbers, function.buffers, eager=True), spell)
    casts = [
        name for name, kind in taken if kind == "object" and name in _indexed(function) and (name, "ptr32") not in taken
    ]
    head = ", ".join(f"{name}_object" if kind == "object" else f"{name}: {kind}" for name, kind in taken)
    lines = "".join(f"\n    {name} = ptr{function.buffers[name]}({name}_object)" for name in casts) or " pass"
    text = f"@micropython.viper\ndef {function.name}({head}){' -> int' * function.returns_value}:{lines}"
    definition: Any = ast.parse(text).body[0]
    definition.body = definition.body[: len(casts)] + body or [ast.Pass()]
    return definition

"""Read a Battery Parameter eXchange (BPX) file, whose formulas are checked before any library sees them.

The `bpx` package runs each formula as Python, and its own grammar lets one call any built-in function.
"""

import ast
import json
import re
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from wattleft_tools.errors import UserError
from wattleft_tools.fitting.physics.library import load_pybamm, quietly
from wattleft_tools.kinds import decoded
from wattleft_tools.profile import reason

_LARGEST_BYTES = 50_000_000
_FUNCTIONS = ("exp", "tanh", "cosh")  # all that the format has


def is_bpx(path: Path) -> bool:
    """By its content, whatever its name."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        if not decoded(start := file.read(256)).lstrip().startswith("{"):
            return False
        return bool(re.search(r'"(BPX|Parameterisation)"\s*:', decoded(start + file.read(_LARGEST_BYTES))))


def read_bpx(path: Path) -> Any:
    """As PyBaMM's `ParameterValues`."""
    if path.stat().st_size > _LARGEST_BYTES:
        raise UserError(f"{path} is over the limit of {_LARGEST_BYTES / 1e6:g} MB. Take out its Validation part.")
    failure = f"{path} is not a BPX file that PyBaMM can use"
    try:
        whole = json.loads(decoded(path.read_bytes()))
        fields = {part: whole[part] for part in ("Header", "State") if part in whole}
        fields["Parameterisation"] = _checked(whole.get("Parameterisation"), f"{path}: Parameterisation")
    except (ValueError, RecursionError) as error:
        raise UserError(f"{failure}: it is not JSON ({error}).") from error
    with quietly(failure):
        _check_whole(fields["Parameterisation"], failure)
        try:
            return load_pybamm().ParameterValues.create_from_bpx_obj(fields)
        except ValidationError as error:
            raise UserError(f"{failure}. {reason(error)}.") from error


def _check_whole(parts: Any, failure: str) -> None:
    """The format lets a file leave out what the simulation needs, or keep it under names of its own."""
    if not isinstance(parts, dict):  # PyBaMM names that
        return
    for side in ("Negative electrode", "Positive electrode"):
        if isinstance(parts.get(side), dict) and isinstance(parts[side].get("OCP [V]"), int | float):
            raise UserError(f"{failure}: its {side} / OCP [V] is a number. Put the curve there, not in User-defined.")
    if "Negative electrode" in parts and "Electrolyte" not in parts:
        raise UserError(f"{failure}: it has no Electrolyte, as a single-particle model. Use the cell's DFN file.")


def _checked(value: Any, where: str) -> Any:
    if isinstance(value, dict):
        return {
            key: _checked(part, f"{where} / {key}")
            for key, part in value.items()
            if not (key == "description" and isinstance(part, str))  # the only text that is no formula
        }
    if isinstance(value, list):
        return [_checked(part, where) for part in value]
    if not isinstance(value, str):
        return value
    try:
        return ast.unparse(_arithmetic(ast.parse(" ".join(value.split()), mode="eval").body))
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
        raise UserError(
            f"{where} is {value[:60]!r}, and a formula may hold only numbers, x, + - * / ** and "
            f"{', '.join(_FUNCTIONS)}. Nothing in the file was run."
        ) from None


def _arithmetic(node: ast.expr) -> ast.expr:
    """The same formula in floats, since a tower of whole powers would never finish."""
    match node:
        case ast.Constant(int() | float() as value):
            return ast.Constant(float(value))
        case ast.Name("x"):
            return node
        case ast.UnaryOp(ast.UAdd() | ast.USub() as sign, operand):
            return ast.UnaryOp(sign, _arithmetic(operand))
        case ast.BinOp(left, ast.Add() | ast.Sub() | ast.Mult() | ast.Div() | ast.Pow() as operator, right):
            return ast.BinOp(_arithmetic(left), operator, _arithmetic(right))
        case ast.Call(ast.Name(name) as function, [argument], []) if name in _FUNCTIONS:
            return ast.Call(function, [_arithmetic(argument)], [])
    raise ValueError(type(node).__name__)

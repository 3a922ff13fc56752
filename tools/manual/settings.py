"""What a board file may hold: the settings that the firmware reads, and the parts that it offers."""

import ast
import inspect
import pkgutil
import re
from collections.abc import Iterator
from importlib import import_module
from types import ModuleType

from accuracy.pages import markdown
from manual.docstrings import grouped, section, signature
from wattleft import drivers, links, peaks
from wattleft.bms import settings

_LIMITS = ("default", "least", "most")  # the arguments of `_take`, after the name
_NOT_PARTS = {"drivers.stm32_flash", "links.doubts", "links.status"}  # no board file makes anything of these


def _calls() -> Iterator[tuple[str, list[ast.expr], ModuleType]]:
    """Each setting that the firmware reads, with the expressions of its default and its range."""
    for module in (settings, peaks):
        for node in ast.walk(ast.parse(inspect.getsource(module))):
            if isinstance(node, ast.Call) and ast.unparse(node.func) in ("self._take", "take"):
                yield ast.literal_eval(node.args[0]), node.args[1:], module


def _stated(node: ast.expr, module: ModuleType) -> str | None:
    """A constant, or another setting with an offset. None for any other formula."""
    match node:
        case ast.Constant(None):
            return "Required"
        case ast.Attribute(ast.Name("self"), name):
            return f"`{name.removesuffix('_mv') if name.startswith('v_') else name}`"  # as the profile names it
        case ast.BinOp(ast.Attribute() as base, ast.Add() | ast.Sub() as sign, ast.Constant(int(offset))):
            return f"{_stated(base, module)} {'+' if isinstance(sign, ast.Add) else '-'} {offset}"
    try:
        return f"{eval(ast.unparse(node), dict(vars(module))):,}"
    except NameError:
        return None


def _cells(name: str, text: str, limits: list[ast.expr], module: ModuleType) -> str:
    meaning, *lines = text.splitlines()
    worded = dict(line.strip().split(": ") for line in lines)
    stated = []
    for limit, node in zip(_LIMITS, limits, strict=True):
        from_code = _stated(node, module)
        if (from_code is None) != (limit in worded):
            raise ValueError(
                f"The docstring of Settings must word the {limit} of {name} if, and only if, it is a formula."
            )
        stated.append(from_code or worded[limit])
    return "{}|{}|{} to {}".format(meaning, *stated)


def table() -> str:
    described = section(settings.Settings, "PACK")
    calls = {name: (limits, module) for name, limits, module in _calls()}
    if unmatched := described.keys() ^ calls.keys():
        raise ValueError(f"The docstring of Settings and the calls of _take differ in: {', '.join(sorted(unmatched))}.")
    rows = grouped((f"`{name}`", _cells(name, text, *calls[name])) for name, text in described.items())
    headings = "Setting", "Meaning", "Default", "Range"
    return markdown([headings, *([names, *cells.split("|")] for names, cells in rows)])


def parts() -> str:
    lines = []
    for package in (drivers, links):
        for found in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
            short = found.name.removeprefix("wattleft.")
            if "._" not in short and short not in _NOT_PARTS:
                offered = ", ".join(f"`{one}`" for one in _offered(import_module(found.name)))
                lines.append(f"- [`{short}`](../../firmware/{found.name.replace('.', '/')}.py): {offered}\n")
    return "".join(lines)


def _offered(module: ModuleType) -> Iterator[str]:
    for name, member in vars(module).items():
        if callable(member) and member.__module__ == module.__name__ and not name.startswith("_"):
            yield re.sub(r"(?<=address=)\d\d+", lambda found: hex(int(found[0])), signature(member, name))  # as on I2C

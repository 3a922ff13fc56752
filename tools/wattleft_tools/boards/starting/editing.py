"""Edits to the text of a shipped board file."""

import re
from collections.abc import Callable

from wattleft_tools.shipped import BOARDS

_TABLE = r"(?m)^(?:\|.*\n)+"
_IMPORTS = r"(?m)^(?:from wattleft.*\n)+"
Rows = list[tuple[str, str]]


def shipped(name: str) -> str:
    return (BOARDS / name / "board.py").read_text(encoding="utf-8")


def replaced(source: str, pattern: str, text: str | Callable[[re.Match[str]], str], count: int = 0) -> str:
    edited, count = re.subn(pattern, text, source, count=count)
    assert count, f"the shipped board file has no {pattern}"
    return edited


def rows_of(source: str) -> Rows:
    """The processor's wiring table, which is the first: each pin, and what it goes to. The heading is a row too."""
    return re.findall(r"(?m)^\| (.*?) *\| (.*?) *\|$", re.findall(_TABLE, source)[0])


def with_rows(source: str, rows: Rows) -> str:
    """In place of that table."""
    left, right = (max(map(len, column)) for column in zip(*rows, strict=True))
    heading, *lines = (f"| {pin:<{left}} | {to:<{right}} |\n" for pin, to in rows)
    return replaced(source, _TABLE, "".join([heading, f"|{'-' * (left + 2)}|{'-' * (right + 2)}|\n", *lines]), 1)


def with_pins(source: str, new: Rows) -> str:
    """More rows of that table, above its supply's."""
    rows = rows_of(source)
    at = next(k for k, (_, to) in enumerate(rows) if re.search("regulator|cable's 5 V", to))
    return with_rows(source, rows[:at] + new + rows[at:])


def with_import(source: str, module: str, name: str) -> str:
    line = f"from wattleft.{module} import {name}\n"
    return replaced(source, _IMPORTS, lambda found: "".join(sorted([*found[0].splitlines(True), line])))


def without_import(source: str, name: str) -> str:
    return replaced(source, rf"(?m)^from wattleft\S* import {name}\n", "")


def with_machine(source: str, name: str) -> str:
    """One more name from `machine`."""

    def line(found: re.Match[str]) -> str:
        return ", ".join(sorted({*found[0].split(", "), name}, key=lambda name: (not name.isupper(), name)))

    return replaced(source, r"(?m)(?<=^from machine import ).*", line)


def with_link(source: str, link: str, *lines: str) -> str:
    """The last of the links, and the `lines` that make it."""
    before = "".join(f"    {line}\n" for line in lines)
    return replaced(source, r"(?m)^(    return monitor, .*?),?\)$", rf"{before}\1, {link})")

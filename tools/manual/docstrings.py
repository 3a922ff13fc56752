"""Read the descriptions that the code holds."""

import inspect
import re
from collections.abc import Iterable
from typing import Any

Described = Iterable[tuple[str, str]]  # each name as Markdown, and its description


def summary(thing: Any) -> str:
    """The first paragraph of its docstring."""
    return " ".join((thing.__doc__ or "").split("\n\n")[0].split())


def section(thing: Any, title: str) -> dict[str, str]:
    """The `name: text` entries under a title of a docstring. Names may share one, and deeper lines continue it."""
    body = (inspect.getdoc(thing) or "").partition(f"\n{title}:\n")[2].partition("\n\n")[0]
    entries = re.findall(r"(?m)^    (\w[\w, ]*): (.*(?:\n {5,}.*)*)", body)
    return {name: text for names, text in entries for name in names.split(", ")}


def signature(function: Any, name: str) -> str:
    """As a caller writes it, with no types."""
    parameters = [one for one in inspect.signature(function).parameters.values() if one.name != "self"]
    return f"{name}{inspect.Signature([one.replace(annotation=one.empty) for one in parameters])}"


def members(owner: type) -> dict[str, str]:
    """The public properties and methods that a class defines, the latter with their parameters."""
    found = {}
    for name in vars(owner):
        if not name.startswith("_"):
            member = getattr(owner, name)
            found[signature(member, name) if callable(member) else name] = summary(member)
    return found


def grouped(described: Described) -> Described:
    """Names that have the same description, joined. Raises ValueError for one that has none."""
    names: dict[str, list[str]] = {}
    for name, text in described:
        if not text:
            raise ValueError(f"{name} has no description. Give it one in the code.")
        names.setdefault(" ".join(text.split()).replace("degC", "°C"), []).append(name)
    return [(", ".join(same), text) for text, same in names.items()]


def bullets(described: Described) -> str:
    return "".join(f"- {names}: {text}\n" for names, text in grouped(described))


def code_bullets(described: dict[str, str]) -> str:
    return bullets((f"`{name}`", text) for name, text in described.items())

"""The pages of docs/reference/ that come from the code, wholly or under their lines `<!-- make manual: NAME -->`."""

import inspect
from collections.abc import Callable
from pathlib import Path

import wattleft_tools
from accuracy.pages import with_block
from manual import commands, settings
from manual.docstrings import bullets, code_bullets, members, section, signature, summary
from wattleft.gauge._results import Results
from wattleft.gauge.voltage_only import VoltageGauge
from wattleft.links.status import Status

FOLDER = "docs/reference"


def _results(by_voltage: bool) -> str:
    """Those that the voltage-only gauge has too, or those that it lacks."""
    found = members(Results)
    return code_bullets({name: found[name] for name in found if (name in members(VoltageGauge)) == by_voltage})


def _public(is_wanted: Callable[[object], bool]) -> dict[str, type]:
    return {name: one for name in wattleft_tools.__all__ if is_wanted(one := getattr(wattleft_tools, name))}


def _functions() -> str:
    return code_bullets({signature(one, name): summary(one) for name, one in _public(inspect.isfunction).items()})


def _returned() -> str:
    classes = _public(lambda one: inspect.isclass(one) and not issubclass(one, Exception))
    return bullets((f"`{name}.{member}`", text) for name in classes for member, text in members(classes[name]).items())


_BLOCKS: dict[str, dict[str, Callable[[], str]]] = {
    "settings.md": {"settings": settings.table, "parts": settings.parts},
    "results.md": {
        "results": lambda: _results(by_voltage=True),
        "results-by-current": lambda: _results(by_voltage=False),
        "status": lambda: code_bullets(section(Status, "Attributes")),
    },
    "python.md": {"functions": _functions, "members": _returned},
}


def pages(root: Path) -> dict[str, str]:
    """Each page's text as it should be, by its name. Raises ValueError for whatever lacks a description or a place."""
    made = {"commands.md": commands.page()}
    for page, blocks in _BLOCKS.items():
        text = (root / FOLDER / page).read_text(encoding="utf-8")
        for name, make in blocks.items():
            text = with_block(text, name, block := make(), "manual")
            if block not in text:
                raise ValueError(f"{page} lacks the line <!-- make manual: {name} -->.")
        made[page] = text
    return made

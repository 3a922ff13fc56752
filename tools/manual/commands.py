"""The page of commands, from the texts that `--help` prints."""

import re
from collections import Counter
from typing import Any

import typer.main

from manual.docstrings import bullets
from wattleft_tools.cli import app

_HEAD = """# Commands

`make manual` writes this page from `wattleft COMMAND --help`, which adds details.
Bad input gives exit status 2.

## Shared options

"""


def _marked(text: str) -> str:
    """Options, addresses and the names of files and variables become code."""
    return re.sub(
        r"`[^`]*`|(--[a-z-]+|'time=.*'|\S+://\S*|[\w.]+[_=][\w=,]*\w|\w+\.(?:py|json|older\.csv|csv)(?::\w+)?)",
        lambda found: "`{}`".format(found[1].strip("'")) if found[1] else found[0],
        " ".join(text.split()),
    )


def _is_option(parameter: Any) -> bool:
    return parameter.param_type_name == "option"


def _entry(parameter: Any) -> tuple[str, str]:
    name, text = parameter.metavar or "", _marked((parameter.help or "").partition("\n\n")[0])  # --help alone has more
    if _is_option(parameter):
        name = f"{'/'.join(parameter.opts)} {name}".strip()
    else:
        name = (name if parameter.required else f"[{name}]") + "..." * (parameter.nargs < 0)
    if text and _is_option(parameter) and parameter.required:
        text += " Required."
    elif text and parameter.default not in (None, False):
        text += f" Default: {parameter.default}."
    return f"`{name}`", text


def page() -> str:
    commands = typer.main.get_command(app).commands  # type: ignore[attr-defined]
    uses = Counter(_entry(one) for command in commands.values() for one in command.params if _is_option(one))
    commonest = {entry[0].split()[0]: entry for entry in sorted(uses, key=uses.__getitem__)}  # one meaning for a flag
    shared = [entry for entry in commonest.values() if uses[entry] > 1]
    parts = [_HEAD + bullets(sorted(shared))]
    for name, command in commands.items():
        if not command.help:
            raise ValueError(f"The command {name} has no docstring.")
        taken = ", ".join(f"`{one.opts[0]}`" for one in command.params if _entry(one) in shared)
        parts.append(f"## {name}\n\n{_marked(command.help)}" + (f" Shared: {taken}.\n" if taken else "\n"))
        parts.append(bullets(_entry(one) for one in command.params if _entry(one) not in shared))
    return "\n".join(filter(None, parts))

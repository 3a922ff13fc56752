import re

import pytest
import typer.main

from support.command import run
from wattleft_tools.cli import app

GROUP = typer.main.get_command(app)


@pytest.mark.parametrize("name", ["", *GROUP.commands])
def test_no_flag_shows_a_type(name):
    printed = re.sub(r"\x1b\[[\d;]*m", "", run(*name.split(), "--help").out)
    command = GROUP.commands.get(name, GROUP)
    flags = ["--help", *(one.opts[0] for one in command.params if getattr(one, "is_flag", False) and not one.hidden)]
    assert all(flag in printed for flag in flags)
    assert not re.search(r"(?i)<bool|\bboolean\b", printed)

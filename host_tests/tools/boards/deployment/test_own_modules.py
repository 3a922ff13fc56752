"""Modules from beside the board file, on a real MicroPython."""

import time

import pytest

from support.command import run
from support.own_code import own_folder
from support.rig import NCA

PACKAGE = {"fan/__init__.py": "from .motor import SPEED", "fan/motor.py": "SPEED = 'slow'", "lamp.py": ""}
SAYS = "import fan\nwith open('wattleft_said', 'w') as file:\n    file.write(fan.SPEED)\n"


def deploy(board, port, status=0):
    return run("deploy", "--board", board, "--cell", NCA, "--portable", "--port", port, status=status)


def has_booted_with(flash, speed):
    for _ in range(600):
        if (flash / "wattleft_said").exists() and (flash / "wattleft_said").read_text() == speed:
            return True
        time.sleep(0.05)
    return False


def others(flash):
    names = {path.relative_to(flash).as_posix() for path in flash.rglob("*")}
    return {name for name in names if not name.startswith("wattleft")} - {"main.py", "bitten"}


@pytest.mark.parametrize("has_room", [True, pytest.param(False, marks=pytest.mark.long)])
def test_they_are_deployed_replaced_and_removed_and_no_other_file_is_lost(device, tmp_path, monkeypatch, has_room):
    port, flash = device
    monkeypatch.setattr("wattleft_tools.boards.deployment.swapping.has_room", lambda *_: has_room)
    (flash / "lamp.py").write_text("# copied by hand")
    (flash / "notes.py").write_text("")
    assert (
        "lamp.py is kept as lamp.py.old" in deploy(own_folder(tmp_path / "a", SAYS + "import lamp", PACKAGE), port).out
    )
    assert others(flash) == {"fan", "fan/__init__.mpy", "fan/motor.mpy", "lamp.mpy", "lamp.py.old", "notes.py"}
    assert has_booted_with(flash, "slow")
    deploy(own_folder(tmp_path / "b", SAYS, {"fan.py": "SPEED = 'fast'"}), port)
    assert others(flash) == {"fan.mpy", "lamp.py.old", "notes.py"}
    assert has_booted_with(flash, "fast")
    deploy(own_folder(tmp_path / "c"), port)
    assert others(flash) == {"lamp.py.old", "notes.py"} and not (flash / "wattleft_own.json").exists()


def test_an_import_that_the_board_lacks_is_refused_or_if_it_is_late_warned_of(device, tmp_path):
    port, flash = device
    board = own_folder(tmp_path / "a", "import fan\n", {"fan.py": "from ssd1306 import ssd1306\nssd1306.show()"})
    assert "needs ssd1306, which" in deploy(board, port, 2).err
    (flash / "ssd1306.py").write_text("class ssd1306:\n    show = print")
    board.write_text(board.read_text() + "def late():\n    import colling\n")
    run("build", "--board", board, "--cell", NCA, "--portable", "-o", tmp_path / "out")
    assert "lacks colling" in run("deploy", tmp_path / "out", "--port", port).out

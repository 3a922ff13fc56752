"""Someone who follows a guide: a terminal, and stand-ins for what they own. Each is set up when it is first needed."""

import os
import pty
import re
import signal
import site
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from tempfile import mkdtemp

import numpy as np
import polars as pl
import pytest

from manual.examples import Shell
from support import history
from support.broker import MOSQUITTO, PASSWORD, Mosquitto, until
from support.emulated_board import emulated_board
from support.integrations import home

WIFI_PASSWORD = "eight or more"
_SITE = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)  # a test run in the background has it ignored
"""
_USB = """
from serial.tools import list_ports, list_ports_common
board = list_ports_common.ListPortInfo({port!r})
board.vid = board.pid = 1
list_ports.comports = lambda *_: [board]
"""


class Reader(ExitStack):
    """`cell_mv` is where the cells under the board rest."""

    def __init__(self, scratch, cell_mv):
        super().__init__()
        self.shell, self.cell_mv, self._scratch = Shell(scratch), cell_mv, scratch
        self._board, self.flash = self.enter_context(ExitStack()), None
        self._keys, self._terminal = pty.openpty()
        self.callback(os.close, self._keys)
        self.callback(os.close, self._terminal)
        self._site = self._on_path("site") / "sitecustomize.py"
        self._site.write_text(_SITE + _USB.format(port=str(scratch / "unplugged")))  # never a real board
        self.shell.variables |= {"XDG_STATE_HOME": str(scratch / "state"), "PIP_NO_INDEX": "1"}
        self.shell.variables |= {"WATTLEFT_MQTT_PASSWORD": PASSWORD, "WATTLEFT_WIFI_PASSWORD": WIFI_PASSWORD}

    def _on_path(self, name):
        (folder := self._scratch / name).mkdir()
        variables = self.shell.variables
        variables["PYTHONPATH"] = os.pathsep.join(filter(None, [str(folder), variables.get("PYTHONPATH")]))
        return folder

    def plug_in(self, is_rp2=False):
        """A new emulated board, in place of the last, as the one USB port."""
        self._board.close()
        folder = Path(mkdtemp(dir=self._scratch))
        port, self.flash = self._board.enter_context(emulated_board(folder, is_rp2, self.cell_mv))
        self._site.write_text(_SITE + _USB.format(port=port))

    @cached_property
    def broker(self):
        if not MOSQUITTO:
            pytest.skip("Mosquitto is not installed: apt-get install mosquitto")
        broker = self.enter_context(Mosquitto(self._scratch))
        broker.start()
        return broker

    def borrow_packages(self):
        """From now on pip finds every dependency installed, but neither wattleft nor the checkout."""
        self.shell.variables |= {"PYTHONPATH": str(self._site.parent), "PIP_NO_BUILD_ISOLATION": "0"}  # 0: none
        borrowed = self._on_path("borrowed")
        for path in Path(site.getsitepackages()[0]).iterdir():
            if not re.search(r"wattleft|\.pth$", path.name):
                (borrowed / path.name).symlink_to(path)

    @cached_property
    def environment(self):
        """An active virtual environment of their own, so that pip leaves that of the tests alone."""
        self.borrow_packages()
        folder = self._scratch / "environment"
        self.shell.run(f"python -m venv --without-pip {folder} && source {folder}/bin/activate")
        for name in ("pip", "pytest"):  # a borrowed package brings no command
            (folder / "bin" / name).write_text(f'#!/bin/sh\nexec python -m {name} "$@"\n')
            (folder / "bin" / name).chmod(0o755)
        return folder

    def download_history(self, name):
        """Two days of a 16-cell bank of 280 Ah, as Home Assistant exports them. Returns its true SOC at the end."""
        rates_c = (-0.05, -0.2, -0.002, -0.15, -0.1, 0.15, 0.3)
        rows = home(1440, 120, rates_c=rates_c, rows_each=30, is_full=True)
        at_s, amps, cell_v, celsius, soc_pct = map(np.array, zip(*rows, strict=True))
        states = {f"cell_voltage_{n}": volts for n, volts in enumerate(cell_v.T, 1)}
        states |= {"current": amps, "total_voltage": cell_v.sum(1).round(2), "temperature_sensor_1": celsius}
        states |= {"state_of_charge": soc_pct.round()}
        parts = [history.entity(f"sensor.jk_bms_{key}", at_s - at_s[0], values) for key, values in states.items()]
        pl.concat(parts).write_csv(self.shell.folder / name)
        return soc_pct[-1]

    def run_until(self, command, has_shown, key=None):
        """Type a command that never ends, wait for its result, and then press Ctrl-C or else that key."""
        process = self.shell.start(command, self._terminal)
        try:
            until(lambda: process.poll() is not None or has_shown(), lambda: f"{command}\n{self.shell.printed}", 90)
            assert process.poll() is None, f"{command} ended by itself:\n{self.shell.printed}"
            os.write(self._keys, key) if key else os.killpg(process.pid, signal.SIGINT)
            return self.shell.finish(process, command)
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)

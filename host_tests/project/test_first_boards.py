"""Board files, monitors and telemetry readers written for the first release keep working."""

import binascii
import re
from pathlib import Path

import pytest

from support.lab import Lab
from support.released import sent_by
from support.rig import NCA
from wattleft.bms import states
from wattleft.links.status import Status
from wattleft_tools.profile import load_profile

BOARDS = sorted(Path(__file__).with_name("stored").glob("*32_*_v1.txt"))

# It has the members that the first manual listed, and no other.
PLAIN_MONITOR = """
class Plain:
    balances = False

    def __init__(self):
        self._inner = ShuntMonitor(INA228(I2C(1), 500), ntc("TS1"), out(25), out(26))
        self.alarm, self.overloads = False, 0

    def prepare(self, settings):
        assert settings.series and settings.over_mv and settings.discharge_ma and settings.charge_range_dc

    def read(self, cell_mv):
        self._inner.read(cell_mv)
        self.current_ma, self.temperature_dc = self._inner.current_ma, self._inner.temperature_dc
        self.alarm = bool(Pin("alarm")())
        self._look()

    def switch(self, charge, discharge):
        self._inner.switch(charge and not self.alarm, discharge and not self.alarm)
        self._look()

    def _look(self):
        self.charge_on, self.discharge_on = self._inner.charge_on, self._inner.discharge_on
        self.isolated = self._inner.isolated

def connect():
    return Plain(), (Telemetry(), Pylontech(MachineCan(CAN(1, 500_000))))
"""


@pytest.mark.parametrize("path", BOARDS, ids=lambda path: path.stem)
def test_a_first_board_runs_on_its_wiring_and_a_first_reader_follows_it(path, tmp_path):
    assert len(BOARDS) == 3
    lines, _ = sent_by(path, load_profile(NCA), tmp_path)
    for line in lines:
        assert line.startswith(b"$WL1,") or (line.startswith(b"#") and not re.search(rb"\$WL|\*[0-9A-F]{4}$", line))
    text, crc = next(line for line in reversed(lines) if line.startswith(b"$")).split(b"*")
    fields = [int(field) for field in text.split(b",")[1:]]
    assert binascii.crc_hqx(text, 0xFFFF) == int(crc, 16)
    assert len(fields) == 22 + int(re.search(r'"series": (\d+)', path.read_text())[1])
    assert (fields[2] & 15, fields[3], fields[6]) == (15, 0, -10_000)


def test_a_monitor_with_only_the_first_members_protects_and_reports(tmp_path):
    lab = Lab(tmp_path, NCA, lambda seconds: -20, monitor="ina228", habits={"obeys_current": False})
    with (tmp_path / "board.py").open("a") as file:
        file.write(PLAIN_MONITOR)
    lab.at(10, warmer_dc={"TS1": -270})
    lab.at(20, lambda: lab.bench.pins.update(alarm=1))
    assert lab.run(25).trips == Status.CHIP | Status.CHARGE_COLD
    assert (lab.trace(3, 20).amps == -20).all() and lab.longest_s(lab.trace().diode_a > 0) <= 1
    assert lab.states_seen()[-3:] == [states.RUNNING, states.ONE_WAY, states.OFF]
    assert lab.frames[-1].alarms == 1 << 11 | 1 << 4

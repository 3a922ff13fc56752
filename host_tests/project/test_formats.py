"""What users have stored must go on opening. The files in stored/ were written by format 1, and never change."""

import runpy
from array import array
from pathlib import Path
from types import SimpleNamespace

import pytest

from wattleft import Gauge
from wattleft.bms.fault_log import FaultLog
from wattleft.bms.keeper import Keeper
from wattleft.bms.storage import Storage
from wattleft_tools.export import cell_module
from wattleft_tools.profile import load_profile
from wattleft_tools.recordings import read_recording

STORED = Path(__file__).with_name("stored")


@pytest.mark.parametrize("source", ["profile", "module"])
def test_a_cell_and_its_saved_state_open(monkeypatch, source):
    monkeypatch.chdir(STORED)
    exported = SimpleNamespace(**runpy.run_path("cell_v1.txt"))
    gauge = Gauge(cell_module(load_profile("cell_v1.json")) if source == "profile" else exported, 2)
    Keeper(Storage(SimpleNamespace()), gauge, FaultLog(), 3600).restore()
    assert gauge.step(array("i", [3600, 3600]), 0, 250, 1000) == 0
    assert gauge.soc_bp == pytest.approx(5000, abs=100)
    assert gauge.cycles_centi == 20


def test_a_log_opens():
    recording = read_recording(STORED / "log_v1.csv")
    assert recording.cell_v.shape == (12, 10) and recording.current_a.min() < -8


def test_a_payload_of_version_2_keeps_its_latch_beside_the_state_of_version_1(monkeypatch, tmp_path):
    monkeypatch.chdir(STORED)
    first = Storage(SimpleNamespace()).load()[0]
    monkeypatch.chdir(tmp_path)
    Storage(SimpleNamespace()).write_flash(b"WLP\2" + bytes.fromhex("00 08 00 03") + first)
    gauge = Gauge(cell_module(load_profile(STORED / "cell_v1.json")), 2)
    keeper = Keeper(Storage(SimpleNamespace()), gauge, FaultLog(), 3600)
    keeper.restore()
    assert (keeper.latched, keeper.shorts) == (1 << 11, 3)

    keeper.note_latch(0, 0)  # before the gauge has had a reading: what it had learned must not be lost
    assert Storage(SimpleNamespace()).load()[0] == b"WLP\2" + bytes(4) + first

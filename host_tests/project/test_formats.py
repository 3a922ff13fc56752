"""What users have stored must go on opening. The files in stored/ were written by earlier formats, and never change."""

import json
import runpy
import shutil
from array import array
from pathlib import Path
from types import SimpleNamespace

import pytest

from wattleft import Gauge
from wattleft.bms.fault_log import FaultLog
from wattleft.bms.keeper import Keeper
from wattleft.bms.storage import Storage
from wattleft_tools.boards.monitor.listener import Listener
from wattleft_tools.boards.monitor.log import Log
from wattleft_tools.boards.monitor.telemetry import State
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


@pytest.mark.parametrize("version", [1, 2])
def test_all_that_an_earlier_version_learned_is_kept_and_saved_again(version):
    """The gauge that wrote it gave the figures beside it, after this same step."""
    cell, told = (
        cell_module(load_profile(STORED / "cell_v1.json")),
        json.loads((STORED / f"learned_v{version}.json").read_text()),
    )
    saved = bytes.fromhex(told["saved"])
    assert saved[4] == version
    for _ in range(2):
        gauge = Gauge(cell, 3, 10)
        gauge.restore(saved)
        assert gauge.step(array("i", told["cell_mv"]), told["current_ma"], 250, 10) == 0
        assert {name: getattr(gauge, name) for name in told["results"]} == pytest.approx(told["results"], rel=0.005)
        assert [gauge.cell_soc_bp(k) for k in range(3)] == pytest.approx(told["cell_soc_bp"], abs=15)
        saved = gauge.save()
    assert saved[4] == 4 and gauge.doubts == 0


def test_telemetry_is_read_and_a_log_opens_and_goes_on_in_its_own_columns(tmp_path):
    recording = read_recording(STORED / "log_v1.csv")
    assert recording.cell_v.shape == (12, 10) and recording.current_a.min() < -8
    listener, log = Listener(), Log(shutil.copy(STORED / "log_v1.csv", tmp_path / "log.csv"))
    samples = list(listener.hear((STORED / "telemetry_v1.txt").read_bytes()))
    assert [sample.soc_bp for sample in samples] == [5520, 5510, 5500] and not listener.damaged
    for sample in samples:
        log.add(sample, 2e9, State(2, 0, 0, 42_000, 250, 250, None, 1000, 0))
    assert read_recording(log.path).cell_v.shape == (15, 10)
    assert len({line.count(",") for line in log.path.read_text().splitlines()[1:]}) == 1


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
    assert Storage(SimpleNamespace()).load()[0] == b"WLP\3" + bytes(8) + first

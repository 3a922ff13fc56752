"""A file of each format that release 9203eaf wrote goes on opening. Those in stored/9203eaf never change."""

import json
import runpy
import shutil
import struct
import sys
from array import array
from pathlib import Path
from types import SimpleNamespace

import polars as pl
import pytest

from support.command import run
from support.lab import Lab
from support.links import captured_status
from support.released import sent_by
from support.rig import LFP, NCA
from wattleft import Gauge
from wattleft.bms import states
from wattleft.links import _mqtt_publisher
from wattleft.links._home_assistant import Device
from wattleft.links.mqtt import Mqtt
from wattleft.links.status import Status
from wattleft_tools.boards.building.firmware import build
from wattleft_tools.boards.monitor.listener import Listener
from wattleft_tools.boards.monitor.log import Log
from wattleft_tools.export import cell_module
from wattleft_tools.profile import load_profile
from wattleft_tools.recordings import read_recording

STORED = Path(__file__).with_name("stored") / "9203eaf"
CELL = STORED / "cell.json"


def stored(name):
    return json.loads((STORED / name).read_text())


@pytest.mark.parametrize("source", ["profile", "module"])
def test_a_cell_of_format_2_opens_with_all_that_a_state_of_version_3_had_learned(source):
    exported, told = SimpleNamespace(**runpy.run_path(str(STORED / "cell.txt"))), stored("learned.json")
    saved = bytes.fromhex(told["saved"])
    assert (stored("cell.json")["format"], exported.FORMAT, saved[4]) == (2, 2, 3)
    gauge = Gauge(cell_module(load_profile(CELL)) if source == "profile" else exported, 4)
    gauge.restore(saved)
    assert gauge.step(array("i", told["cell_mv"]), 0, 250, 10) == 0
    assert {name: getattr(gauge, name) for name in told["results"]} == pytest.approx(told["results"], rel=0.005)


# The energies and the bound are reckoned anew from what was saved, by a method that has changed.
WITHIN = {"soc_bp": 0.001, "capacity_mah": 0.015, "resistance_bp": 0.005, "time_to_empty_s": 0.015}
WITHIN |= {"energy_usable_mwh": 0.05, "energy_max_mwh": 0.1, "soc_bound_bp": 0.25}


@pytest.mark.parametrize("case", stored("in_service.json"))
def test_a_state_of_version_3_keeps_its_interval_its_doubts_and_its_load(case):
    told = stored("in_service.json")[case]
    exported, saved = SimpleNamespace(**runpy.run_path(str(STORED.parent / told["cell"]))), bytes.fromhex(told["saved"])
    assert saved[4] == 3
    for _ in range(2):  # as the release saved it, and then as this firmware does
        gauge = Gauge(exported, len(told["cell_mv"]))
        gauge.restore(saved)
        assert gauge.step(told["cell_mv"], told["current_ma"], 250, 10) == 0
        for name, then in told["results"].items():
            assert getattr(gauge, name) == pytest.approx(then, rel=WITHIN.get(name, 0)), name
        saved = gauge.save()


@pytest.mark.parametrize("place", ["flash", "ram"])
def test_a_board_boots_with_the_latch_the_log_and_the_state_of_a_payload_of_version_2(tmp_path, place):
    lab = Lab(tmp_path, LFP, settings={"parallel": 1}, soc=0.65)
    lab.profile = load_profile(CELL)
    if place == "flash":
        shutil.copy(STORED / "wattleft_state_a.bin", tmp_path)
    else:
        lab.bench.retained = (STORED / "retained.bin").read_bytes()
    last, learned = lab.run(6), stored("learned.json")["results"]
    assert (lab.state.state, lab.state.causes) == (states.LATCHED, Status.SHORT_CIRCUIT)
    assert any("short circuit at 77 s; 2900 to 3000 mV" in message for message in lab.messages)
    assert last.cycles_centi == learned["cycles_centi"]
    assert last.capacity_mah == pytest.approx(learned["capacity_mah"], rel=0.005)


def test_telemetry_with_a_state_line_is_read_and_a_log_goes_on(tmp_path):
    listener, log = Listener(), Log(shutil.copy(STORED / "log.csv", tmp_path / "log.csv"))
    samples, rows = list(listener.hear((STORED / "telemetry.txt").read_bytes())), len(read_recording(log.path).time_s)
    assert [sample.soc_bp for sample in samples] == [6873, 6873] and not listener.damaged
    assert tuple(listener.state) == (2, 0, 0, 14_436, 250, 250, 250, 171_969, 0, None, None, {}, None)
    for sample in samples:
        log.add(sample, 2e9, listener.state)
    assert read_recording(log.path).cell_v.shape == (rows + 2, 4) and rows == 14


def test_a_replay_keeps_its_columns_and_its_keys(tmp_path):
    now = json.loads(run("replay", STORED / "log.csv", "--cell", CELL, "--csv", tmp_path / "out.csv", "--json").out)
    then, old, new = stored("replay.json"), pl.read_csv(STORED / "replay.csv"), pl.read_csv(tmp_path / "out.csv")
    assert new.columns[: old.width] == old.columns and new["time_s"].equals(old["time_s"])
    assert now.keys() >= then.keys() and now["version"] == 1 and now["files"][0].keys() >= then["files"][0].keys()
    assert now["files"][0]["final"].keys() >= then["files"][0]["final"].keys()


def test_a_builds_index_is_understood_and_its_files_are_replaced(tmp_path):
    for name in ("build.json", "wattleft/drivers/jk.mpy"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(STORED / "build.json", tmp_path / name)
    run("build", "--board", "esp32_ina228", "--cell", NCA, "--portable", "-o", tmp_path)
    assert not (tmp_path / "wattleft/drivers/jk.mpy").exists()


def test_the_network_file_opens_and_the_topics_and_the_state_stay(monkeypatch):
    monkeypatch.chdir(STORED)
    monkeypatch.setitem(sys.modules, "machine", SimpleNamespace(unique_id=lambda: b"one"))
    given = []
    monkeypatch.setattr(_mqtt_publisher, "Network", given.append)
    Mqtt()
    assert (given[0]["host"], given[0]["port"], given[0]["user"]) == ("127.0.0.1", 1883, "pack")
    device, status = Device(given[0]["name"], 10), captured_status()
    status.cell_mv = status.cell_mv[:2]
    now = {topic: json.loads(text) for topic, text in [*device.entities(2), (device.state_topic, device.state(status))]}
    then = stored("mqtt.json")
    assert then.pop(device.online_topic) == "online" and len(then) > 25
    for topic, fields in then.items():
        assert now[topic].items() >= fields.items(), topic


@pytest.mark.parametrize("name", stored("sent.json"))
def test_a_board_file_of_either_release_builds_and_sends_what_it_sent(tmp_path, name):
    path, cell = next(STORED.parent.rglob(name)), str(CELL) if "init" in name else NCA
    assert build(str(path), cell, False).files
    lines, frames = sent_by(path, load_profile(cell), tmp_path)
    then = stored("sent.json")[name]
    old, new = (line.split(b"*")[0].split(b",")[3:] for line in (then["line"].encode(), lines[-1]))
    assert new[:6] == old[:6] and new[20:] == old[20:]  # the switches, the trips and the readings
    assert frames.keys() == then["frames"].keys()
    for can_id, text in then["frames"].items():
        if can_id == "351":  # the cells' limits and the SOC are the gauge's, which may get better
            was, now = (struct.unpack("<4H", bytes.fromhex(one)) for one in (text, frames[can_id]))
            lowered_dv = name == "board_esp32_jk.txt"  # to stay inside the 4.25 V that the JK tells of
            assert (now[0] + lowered_dv, now[3]) == was[::3] and now[1:3] == pytest.approx(was[1:3], rel=0.05)
        elif can_id == "355":
            assert len(frames[can_id]) == len(text) and abs(int(frames[can_id][:2], 16) - int(text[:2], 16)) <= 2
        else:
            assert frames[can_id] == text

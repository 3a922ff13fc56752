"""The bridge and `simulate --mqtt` against a real Mosquitto."""

import json
import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

from support.bridging import COMPARED, check_after_a_restart, replayed
from support.broker import Mosquitto, needs_mosquitto, until
from support.command import run
from support.home import from_ratings
from support.integrations import Batmon, EspHome, home
from wattleft.links._home_assistant import Device
from wattleft_tools.boards.broker import broker_at
from wattleft_tools.bridging import service as service_module
from wattleft_tools.bridging.options import Options
from wattleft_tools.bridging.service import Service
from wattleft_tools.profile import save_profile

pytestmark = needs_mosquitto
ROWS = list(home(48, 5, rates_c=(-0.002, -0.3, -0.1, -0.4, 0.05, -0.2), rows_each=4, is_full=True))


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        broker.start()
        yield broker


def send(broker, messages):
    for topic, payload, retain in messages:
        broker.client.publish(topic, payload, retain=retain)


def last(broker, what, name="Battery"):
    text = broker.heard.get(f"wattleft/{name}/{what}", [None])[-1]
    return json.loads(text) if text and what == "state" else text


class House:
    """The bridge in this process, on a clock that the test sets."""

    def __init__(self, broker, path):
        self.broker, self.path, self.now_s = broker, path, ROWS[0].at_s - 1

    @contextmanager
    def bridge(self):
        where = broker_at(f"127.0.0.1:{self.broker.port}", None)
        with Service(where, "Battery", Options(from_ratings()), self.path, lambda: self.now_s) as self.service:
            self.await_subscription()
            yield

    def until(self, holds, seconds=20):
        end_s = time.monotonic() + seconds
        while not holds():
            assert time.monotonic() < end_s
            self.service.wait()

    def await_subscription(self):
        self.until(self._echoes)

    def _echoes(self, seconds=0.2):
        """Whether the bridge has taken in all that was sent before."""
        mark, heard, hear = f"{time.monotonic()}", [], self.service.bank.hear
        self.service.bank.hear = lambda *message: (heard.append(message[1].decode()), hear(*message))
        self.broker.client.publish("test/status", mark)
        end_s = time.monotonic() + seconds
        while mark not in heard and time.monotonic() < end_s:
            self.service.wait()
        del self.service.bank.hear
        return mark in heard

    def live(self, rows, *sides):
        for k, row in enumerate(rows):
            self.now_s = row.at_s
            for side in sides:
                send(self.broker, [*(() if k else side.connect(row)), *side.publish(row)])
            assert self._echoes(20)
            self.now_s += 2.5
            self.service.wait()

    def state(self, row):
        self.now_s = row.at_s + 14  # until the next state is due
        self.until(lambda: [(last(self.broker, "state") or {}).get(f"cell_{n}_v") for n in range(1, 17)] == row.cell_v)
        return last(self.broker, "state")


@pytest.fixture
def house(broker, tmp_path, monkeypatch):
    monkeypatch.setattr(service_module, "_TURN_S", 0.005)
    return House(broker, tmp_path / "state/bridge.json")


@pytest.mark.parametrize("side", [EspHome("jk"), EspHome("jbd"), EspHome("daly"), Batmon(sign=-1)])
def test_it_agrees_with_a_replay_and_publishes_a_boards_entities(house, side):
    with house.bridge():
        house.live(ROWS, side)
        state = house.state(ROWS[-1])
        assert last(house.broker, "online") == "online"
    assert {key: state[key] for key in COMPARED} == pytest.approx(replayed(ROWS), abs=1e-6)
    for topic, entity in Device("Battery", 10).entities(16):
        assert house.broker.heard[topic] == [entity] and re.search(r"value_json\.(\w+)", entity)[1] in state
    until(lambda: last(house.broker, "online") == "offline", "it to say goodbye")


@pytest.mark.parametrize("side", [EspHome("jk"), Batmon(sign=-1)])
def test_it_loses_nothing_when_the_broker_and_then_the_bridge_restart(house, side):
    with house.bridge():
        house.live(ROWS[:16], side)
        house.broker.stop()
        house.broker.start()
        house.await_subscription()
        house.live(ROWS[16:32], side)
        state = house.state(ROWS[31])
        assert {key: state[key] for key in COMPARED} == pytest.approx(replayed(ROWS[:32]), abs=1e-6)
        assert all(topic in house.broker.heard for topic, _ in Device("Battery", 10).entities(16))
    with house.bridge():
        house.live(ROWS[32:], side)
        check_after_a_restart(house.state(ROWS[-1]), ROWS)
        house.now_s += 30
        house.until(lambda: last(house.broker, "online") == "offline")


def test_names_from_the_network_stay_text(house, capsys):
    odd = EspHome("daly", "[red]{{ 7*7 }}\\..", "\x1b[2J\n\u202e")
    with house.bridge():
        house.live(ROWS[:8], Batmon("%s"), odd)
        house.until(
            lambda: sum(topic.endswith("/state") and topic[:9] == "wattleft/" for topic in house.broker.heard) == 3
        )
    printed = capsys.readouterr().out
    assert "Found [red]{{ 7*7 }}\\.." in printed and all(letter.isprintable() for letter in printed.replace("\n", ""))
    assert [path.name for path in house.path.parent.iterdir()] == ["bridge.json"]
    ours = {topic: texts[-1] for topic, texts in house.broker.heard.items() if "wattleft" in topic}
    assert all(topic.replace("/", "").replace("-", "_").isidentifier() and topic.count("/") <= 4 for topic in ours)
    entities = [json.loads(text) for topic, text in ours.items() if topic.endswith("/config") and text]
    assert all("7*7" not in json.dumps(entity | {"device": 0}) for entity in entities) and len(entities) > 100
    assert "homeassistant/sensor/wattleft_Battery/cell_1_v/config" in ours  # the total has none
    assert not ours["homeassistant/sensor/wattleft_Battery/cell_1_v/config"]


@pytest.mark.long
def test_simulate_shows_a_pack_that_a_bridge_finds_and_a_signal_loses_nothing(broker, tmp_path):
    def started(*words):
        command = [sys.executable, "-m", "wattleft_tools", *words, "--mqtt", f"127.0.0.1:{broker.port}"]
        return subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True)

    save_profile(from_ratings(), tmp_path / "cell.json")
    run("init", tmp_path / "bank", "--board", "esp32_jk", "--cell", tmp_path / "cell.json", "--series", 16)
    with started("simulate", "bank") as board, started("bridge", "bank", "--state", "state.json") as bridge:
        try:
            state = until(lambda: last(broker, "state"), "the bridge's state", 90)
            assert state["voltage_v"] == pytest.approx(last(broker, "state", "Simulated_battery")["voltage_v"], abs=2)
        finally:
            board.send_signal(signal.SIGINT)
            bridge.terminate()
        assert "Found simulated_bms: 16 cells" in bridge.communicate()[0] and bridge.returncode == 0
        assert "wattleft dashboard --name 'Simulated battery'" in board.communicate()[0]
    assert json.loads((tmp_path / "state.json").read_text())["packs"]["simulated_bms"]["gauges"]
    until(lambda: last(broker, "online") == last(broker, "online", "Simulated_battery") == "offline", "both to go")


def test_a_fast_simulation_is_no_bms_and_a_bridge_that_finds_none_says_so(broker, tmp_path):
    where = f"127.0.0.1:{broker.port}"
    run("simulate", "--mqtt", where, "--minutes", 0.3, "--speed", 100, "--name", "Try")
    until(lambda: last(broker, "online", "Try") == "offline", "it to end")
    assert last(broker, "state", "Try")["soc_pct"] > 0 and not any("simulated_bms" in topic for topic in broker.heard)
    done = run("bridge", "--mqtt", where, "--cell", "a123_26650", "--state", tmp_path / "s", "--seconds", 1, status=2)
    assert "No BMS's readings have come" in done.err and not (tmp_path / "s").exists()


def test_a_bridge_that_reaches_no_broker_does_not_blame_the_bms(tmp_path):
    with Mosquitto(tmp_path) as stopped:
        words = ["--mqtt", f"127.0.0.1:{stopped.port}", "--state", tmp_path / "s", "--seconds", 1]
        said = run("bridge", "--cell", "a123_26650", *words, status=2).err
    assert f"127.0.0.1:{stopped.port}" in said and "ESPHome" not in said

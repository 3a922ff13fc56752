"""The firmware on the unix MicroPython, and `monitor --mqtt`, against a real Mosquitto on loopback."""

import json
import os
import pty
import re
import shutil
import subprocess
import sys
import threading
import time
import tty
from contextlib import ExitStack
from pathlib import Path

import pytest

import support
from support.broker import PASSWORD, USER, Mosquitto, certify, needs_mosquitto, until
from support.command import run
from support.emulation import EMULATORS
from support.ports import unix_port
from wattleft_tools.boards.broker import broker_at
from wattleft_tools.boards.building import bundle
from wattleft_tools.boards.building.firmware import build
from wattleft_tools.boards.deployment.network import FILE, settings_file
from wattleft_tools.boards.monitor.publisher import Publisher

pytestmark = needs_mosquitto
MICROPYTHON = Path(sys.executable).with_name("micropython")
SUPPORT = Path(next(iter(support.__path__)))
ODD_NAME = 'Böt #1/+ "{{x}}" 🔋'
TOPICS = {"Plain": "Plain", ODD_NAME: "B-c3-b6t_-231-2f-2b_-22-7b-7bx-7d-7d-22_-f0-9f-94-8b", "By host": "By_host"}


@pytest.fixture
def broker(tmp_path, monkeypatch):
    monkeypatch.setenv("WATTLEFT_MQTT_PASSWORD", PASSWORD)
    with Mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture
def flash(tmp_path):
    bundle.save(build("esp32_jbd", "panasonic_18650pf", False), tmp_path / "flash")
    for name, path in {**EMULATORS, "run.py": SUPPORT / "publishing_board.py"}.items():
        (tmp_path / "flash" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, tmp_path / "flash" / name)
    return tmp_path / "flash"


def started(stack, words, **options):
    process = stack.enter_context(subprocess.Popen([*map(str, words)], **options))
    stack.callback(process.kill)
    return process


def states(broker, name):
    return [json.loads(text) for text in broker.heard.get(f"wattleft/{TOPICS[name]}/state", [])]


def check_entities(broker, name):
    state = until(lambda: [one for one in states(broker, name) if one["discharge_on"] == "ON"], f"{name}'s state")[-1]
    topic = re.compile(rf"homeassistant/(binary_)?sensor/wattleft_{TOPICS[name]}/(\w+)/config")
    entities = {
        found[2]: json.loads(texts[-1]) for one, texts in [*broker.heard.items()] if (found := topic.match(one))
    }
    read = {re.search(r"value_json\.(\w+)", entity["value_template"])[1] for entity in entities.values()}
    assert read == state.keys() - {"format"} and len(entities) == 30 + 4 * 4
    assert all(entity["device"]["name"] == name for entity in entities.values())
    assert not any("command" in field for entity in entities.values() for field in entity)
    assert broker.heard[entities["soc_pct"]["availability_topic"]][-1] == "online"
    assert (state["voltage_v"], state["current_a"], state["power_w"], state["cell_4_v"]) == (14.8, -20, -296, 3.7)
    assert 40 < state["soc_pct"] < 80 and 0 < state["energy_sure_wh"] < state["energy_usable_wh"]
    assert (state["trips"], state["doubts"], state["charged_wh"]) == ("none", "none", 0)
    return state["discharged_wh"]


def test_board_and_monitor_publish_on_time_through_a_broker_that_is_stopped_frozen_and_restarted(broker, flash):
    secure = [f"mqtts://{USER}@localhost:{broker.tls_port}", "--ca", broker.authority]
    other = Path(shutil.copytree(flash, flash.with_name("other")))
    for folder, name, where in ((flash, "Plain", [f"127.0.0.1:{broker.port}"]), (other, ODD_NAME, secure)):
        with unix_port(folder) as (port, _):
            assert "First deploy" not in run("network", "--port", port, "--name", name, "--mqtt", *where).out
    with ExitStack() as stack:
        board_side, host_side = pty.openpty()
        for side in (board_side, host_side):
            stack.callback(os.close, side)
        tty.setraw(host_side)
        os.set_blocking(board_side, False)  # as a USB port drops what nobody reads
        boards = [
            started(stack, [MICROPYTHON, "run.py", 100], cwd=flash, stdout=board_side),
            started(
                stack, [MICROPYTHON, "run.py", 250], cwd=other, stdout=stack.enter_context(open(other / "said", "w"))
            ),
        ]
        words = [sys.executable, "-m", "wattleft_tools", "monitor", "--port", os.ttyname(host_side), "--mqtt", *secure]
        monitor = started(stack, [*words, "--name", "By host"], stdout=subprocess.PIPE, text=True)
        printed = []
        threading.Thread(target=lambda: printed.extend(monitor.stdout), daemon=True).start()

        def said():
            return (other / "said").read_text()

        until(lambda: "tried again" in said() and "cannot reach" in "".join(printed), printed.copy)
        broker.start()
        first_wh = {name: check_entities(broker, name) for name in TOPICS}
        broker.client.publish("homeassistant/status", "online")

        broker.freeze(True)
        until(lambda: "does not answer" in said() and "does not answer" in "".join(printed), said)
        broker.freeze(False)
        until(lambda: said().count("is published") == 2, said)
        until(lambda: len(broker.heard["homeassistant/sensor/wattleft_Plain/cell_4_v/config"]) == 2, "a new start")

        broker.stop()
        broker.start()  # it has forgotten all that was retained
        assert all(check_entities(broker, name) > first_wh[name] for name in TOPICS)

        for folder, board in zip((flash, other), boards, strict=True):
            (folder / "stop").touch()
            board.wait(20)
            passes, latest_ms, longest_ms = map(int, (folder / "timing").read_text().split())
            print(f"{passes} passes, the latest by {latest_ms} ms; the link took {longest_ms} ms at most")
            assert passes > 40 and latest_ms <= 50
            assert longest_ms <= 50 or folder == other  # the arithmetic of a TLS handshake takes longer
        monitor.send_signal(2)
        assert monitor.wait(20) == 0
        until(lambda: all(broker.heard[f"wattleft/{one}/online"][-1] == "offline" for one in TOPICS.values()), "wills")
    log = (broker.folder / "broker.log").read_text()
    assert set(re.findall(r"Received SUBSCRIBE from (\S+)", log)) == {"listener"}
    assert "sésame" not in said() + "".join(printed) + log + (other / "build.json").read_text()


LINK_ALONE = """
import socket, sys, time
from array import array
from wattleft.links import _mqtt_publisher, _network
from wattleft.links.mqtt import Mqtt
from wattleft.links.status import Status

class Nothing:
    def __getattr__(self, name):
        return 0

class Radio:  # the `network` module, and its WLAN
    STA_IF, passes = 0, 0
    def WLAN(self, kind):
        return self
    def active(self, on):
        pass
    def connect(self, *login):
        assert login == ("Home", "12345678")
    def isconnected(self):
        self.passes += 1
        return self.passes > 35

class SlowDns:
    def __getattr__(self, name):
        return getattr(socket, name)
    def getaddrinfo(self, *values):
        time.sleep_ms(300)
        _network.socket = socket
        raise OSError(-202)

class Machine:
    WDT_RESET, reset_cause, unique_id = 3, lambda: 1, lambda: b"alone"

sys.modules["network"], sys.modules["machine"] = Radio(), Machine
_network.socket = SlowDns()
status, link, longest_ms = Status(Nothing(), array("i", [3700]), 0, 0), Mqtt(), 0
status.dt_ms = 1000
said = [""]
_mqtt_publisher.say = lambda text: said.append(text) or print(text)
while not any(word in said[-1] for word in sys.argv[1:]):
    began = time.ticks_ms()
    link.report(status)
    longest_ms = max(longest_ms, time.ticks_diff(time.ticks_ms(), began))
    time.sleep_ms(10)
print(longest_ms)
"""


def test_each_trouble_on_the_way_to_the_broker_is_named_and_none_is_waited_for(broker, flash, monkeypatch):
    broker.start()
    monkeypatch.setenv("WATTLEFT_WIFI_PASSWORD", "12345678")
    (flash / "alone.py").write_text(LINK_ALONE)
    stranger, secure = certify(flash, "stranger"), f"{broker.tls_port}"
    for url, authority, password, cause in (
        (f"mqtts://{USER}@localhost:{secure}", broker.authority, PASSWORD, "is published"),
        (f"mqtt://{USER}@localhost:{broker.port}", None, "wrong", "refuses the user or password"),
        (f"mqtts://localhost:{secure}", stranger, "", "not correctly signed"),
        (f"mqtts://127.0.0.1:{secure}", broker.authority, "", "does not match"),
    ):
        monkeypatch.setenv("WATTLEFT_MQTT_PASSWORD", password)
        (flash / FILE).write_bytes(settings_file(broker_at(url, authority), "Battery", "Home"))
        words = [MICROPYTHON, "alone.py", cause, "is published"]
        *said, longest_ms = subprocess.check_output(words, cwd=flash, text=True, timeout=30).splitlines()
        assert "Wi-Fi is not joined" in said[0] and "is not found" in said[1] and cause in said[-1]
        assert int(longest_ms) <= 50 or authority


@pytest.mark.parametrize(("has_authority", "password", "cause"), [(True, "wrong", "refuses us"), (False, "", "verify")])
def test_the_monitor_names_a_wrong_password_and_a_certificate_it_cannot_trust(
    broker, monkeypatch, has_authority, password, cause
):
    broker.start()
    monkeypatch.setenv("WATTLEFT_MQTT_PASSWORD", password)
    where = broker_at(f"mqtts://{USER}@localhost:{broker.tls_port}", broker.authority if has_authority else None)
    with Publisher(where, "Battery") as publisher:
        until(lambda: cause in publisher.news, lambda: publisher.news)
        time.sleep(0.1)
        assert cause in publisher.news and not broker.heard

"""`wattleft network`, and the options that it shares with `monitor`."""

import io
import json
import sys

import pytest

from support.command import run
from support.links import captured_status
from support.ports import unix_port
from wattleft.links.telemetry import Telemetry
from wattleft_tools.boards.broker import broker_at
from wattleft_tools.boards.monitor.listener import Listener
from wattleft_tools.boards.monitor.publisher import Publisher


@pytest.fixture(autouse=True)
def _no_terminal_and_no_passwords(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "stdin", io.StringIO())
    for name in ("WATTLEFT_MQTT_PASSWORD", "WATTLEFT_WIFI_PASSWORD"):
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize("command", ["network", "monitor"])
@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--mqtt", "mqtt://me:hunter2@localhost"], "Take the password out"),
        (["--mqtt", "me:hunter2/#@x@localhost:1883"], "Take the password out"),
        (["--mqtt", "mqtt://localhost?password=hunter2"], "--mqtt takes"),
        (["--mqtt", "http://localhost"], "--mqtt takes"),
        (["--mqtt", "localhost:99999"], "--mqtt takes"),
        (["--mqtt", ""], "--mqtt takes"),
        (["--mqtt", "me@localhost"], "WATTLEFT_MQTT_PASSWORD"),
        (["--mqtt", "localhost", "--ca", __file__], "mqtts://"),
        (["--mqtt", "mqtts://localhost", "--ca", __file__], "holds no certificate"),
        (["--mqtt", "mqtts://localhost", "--ca", "absent.crt"], "absent.crt"),
        (["--mqtt", "localhost", "--name", " "], "--name must be"),
        (["--mqtt", "localhost", "--name", "two\nlines"], "--name must be"),
        (["--name", "Bank"], "--mqtt"),
    ],
)
def test_a_bad_option_is_named_before_the_board_is_touched_and_no_password_is_repeated(command, words, cause):
    done = run(command, "--port", "nowhere", *words, status=2)
    assert cause in done.err and "hunter2" not in done.err + done.out


def test_a_board_needs_its_authority_and_a_possible_wifi(monkeypatch):
    words = ["network", "--port", "nowhere", "--mqtt"]
    assert "Give --ca" in run(*words, "mqtts://localhost", status=2).err
    assert "WATTLEFT_WIFI_PASSWORD" in run(*words, "localhost", "--wifi", "Home", status=2).err
    assert "1 to 32 bytes" in run(*words, "localhost", "--wifi", "é" * 17, status=2).err
    monkeypatch.setenv("WATTLEFT_WIFI_PASSWORD", "short")
    assert "8 to 64" in run(*words, "localhost", "--wifi", "Home", status=2).err


def test_the_settings_go_to_the_board_alone_and_can_be_removed(monkeypatch, tmp_path):
    monkeypatch.setenv("WATTLEFT_WIFI_PASSWORD", "wifi secret")
    monkeypatch.setenv("WATTLEFT_MQTT_PASSWORD", "broker secret")
    (flash := tmp_path / "flash").mkdir()
    with unix_port(flash) as (port, _):
        done = run("network", "--port", port, "--wifi", "Home", "--mqtt", "mqtt://me%40home@localhost")
    assert "First deploy" in done.out and "secret" not in done.out + done.err
    assert [path.name for path in tmp_path.rglob("*.*")] == ["wattleft_network.json"]
    assert json.loads((flash / "wattleft_network.json").read_bytes()) == {
        "format": 1, "name": "Battery", "host": "localhost", "port": 1883, "user": "me@home", "tls": False,
        "password": "broker secret", "authorities": [], "wifi": "Home", "wifi_password": "wifi secret",
    }  # fmt: skip
    with unix_port(flash) as (port, _):
        run("network", "--port", port, "--forget")
    assert not any(flash.iterdir())


def test_the_monitor_publishes_an_earlier_board_counts_no_gap_and_marks_a_silent_one():
    publisher, listener, told = Publisher(broker_at("localhost", None), "Bank"), Listener(), {}
    publisher._connections, publisher._client.is_connected = 1, lambda: True
    publisher._client.publish = lambda topic, text, retain=False: told.update({topic: text})

    class Wire:
        def write(self, line):
            for sample in listener.hear(bytes(line)):
                publisher.add(sample, listener.state)

    link, status = Telemetry(Wire()), captured_status()  # with no state lines, as the first release
    for status.dt_ms in [1000] * 10 + [60_000, 1000]:
        link.report(status)
    state = json.loads(told["wattleft/Bank/state"])
    assert (state["soc_pct"], state["energy_sure_wh"], state["charge_limit_v"]) == (55.2, None, None)
    assert state["discharged_wh"] == pytest.approx(49.86 * 27 * 10 / 3600, abs=0.001)
    assert told["wattleft/Bank/online"] == "online"
    publisher.miss()
    assert told["wattleft/Bank/online"] == "offline"
    link.report(status)
    assert told["wattleft/Bank/online"] == "online"

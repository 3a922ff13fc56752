"""Publishers that share a name, against a real Mosquitto; and what keeps TLS from delaying a trip."""

import json
import socket
import sys
from types import SimpleNamespace

import pytest

from support.broker import Mosquitto, needs_mosquitto, until
from support.links import captured_status
from wattleft.links import _mqtt_publisher
from wattleft.links.mqtt import Mqtt
from wattleft.links.telemetry import Telemetry
from wattleft_tools.boards.broker import broker_at
from wattleft_tools.boards.deployment.network import FILE, settings_file, warn_of_tls
from wattleft_tools.boards.monitor.listener import Listener
from wattleft_tools.boards.monitor.publisher import Publisher

POWER_ON, WATCHDOG = 1, 3


@pytest.fixture
def board(tmp_path, monkeypatch):
    """Starts the link. `tries` counts its wishes for a connection, which it gets only if given a broker's port."""
    monkeypatch.chdir(tmp_path)

    def started(port=None, tls=False, serial=b"one", reset=POWER_ON, **options):
        def connect(dt_ms):
            made.tries += 1
            if port:
                with socket.create_connection(("127.0.0.1", port)) as stream:
                    stream.setblocking(False)
                    made.stream = stream.makefile("rwb", 0)  # it keeps the socket open
                return made.stream

        machine = SimpleNamespace(unique_id=lambda: serial, reset_cause=lambda: reset, WDT_RESET=WATCHDOG)
        monkeypatch.setitem(sys.modules, "machine", machine)
        monkeypatch.setattr(_mqtt_publisher, "Network", lambda settings: SimpleNamespace(open=connect))
        settings = json.loads(settings_file(broker_at("localhost", None), "Battery", None))
        (tmp_path / FILE).write_text(json.dumps(settings | {"tls": tls}))
        made = SimpleNamespace(report=Mqtt(**options).report, tries=0)
        return made

    return started


def monitor_link(publisher):
    listener = Listener()
    return Telemetry(
        SimpleNamespace(write=lambda line: [publisher.add(one, None) for one in listener.hear(bytes(line))])
    )


@needs_mosquitto
@pytest.mark.parametrize("stays", ["board", "monitor"])
def test_publishers_of_one_name_stay_connected_and_one_that_leaves_takes_no_other_offline(board, tmp_path, stays):
    status = captured_status()

    def heard_after_a_pass(links, topic):
        for link in links:
            link.report(status)
        return broker.heard.get(f"wattleft/Battery/{topic}", [])

    with Mosquitto(tmp_path) as broker:
        broker.start()
        where = broker_at(f"127.0.0.1:{broker.port}", None)
        boards = [board(broker.port, serial=serial, every_s=1) for serial in (b"one", b"two")]
        with Publisher(where, "Battery") as last:
            links = {"board": boards[0], "monitor": monitor_link(last)}
            with Publisher(where, "Battery") as first:
                everyone = [*links.values(), boards[1], monitor_link(first)]
                until(lambda: len(heard_after_a_pass(everyone, "state")) > 6, "states")
                assert set(broker.heard["wattleft/Battery/online"]) == {"online"}
                assert (tmp_path / "broker.log").read_text().count(" as wattleft_") == 4
            boards[1].stream.close()
            until(lambda: broker.heard["wattleft/Battery/online"].count("offline") == 2, "both to leave")
            status.dt_ms = 1000
            until(lambda: heard_after_a_pass([links[stays]], "online")[-1] == "online", "the other to say so", 5)
        boards[0].stream.close()


@pytest.mark.parametrize("tls", [False, True])
def test_no_handshake_begins_while_a_trip_is_being_timed(board, tls):
    link, status = board(tls=tls), captured_status()
    status.warnings = status.DISCHARGE_CURRENT
    link.report(status)
    assert link.tries == (not tls)
    status.warnings = 0
    link.report(status)
    assert link.tries == 1 + (not tls)


@pytest.mark.parametrize(("driver", "warns"), [("shunt_monitor", True), ("_serial_bms", False), ("bq76952", False)])
def test_tls_is_warned_of_where_nothing_else_protects_the_pack(capsys, driver, warns):
    warn_of_tls(["wattleft/links/mqtt.mpy", f"wattleft/drivers/{driver}.mpy"])
    assert ("holds this board's protection" in capsys.readouterr().out) == warns


@pytest.mark.parametrize(
    ("tls", "reset", "wait_s"), [(True, WATCHDOG, 3600), (True, POWER_ON, 1), (False, WATCHDOG, 1)]
)
def test_a_handshake_that_outlasts_the_watchdog_cannot_restart_the_board_at_every_boot(board, tls, reset, wait_s):
    link, status, waited_s = board(tls=tls, reset=reset), captured_status(), 0
    status.dt_ms = 1000
    while not link.tries and waited_s < 4000:
        link.report(status)
        waited_s += 1
    assert waited_s == wait_s

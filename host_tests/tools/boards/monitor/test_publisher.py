"""What a broker is left holding when the board and the broker come and go."""

from types import SimpleNamespace

from support.broker import Mosquitto, needs_mosquitto, until
from support.links import captured_status
from wattleft.links.telemetry import Telemetry
from wattleft_tools.boards.broker import broker_at
from wattleft_tools.boards.monitor.listener import Listener
from wattleft_tools.boards.monitor.publisher import Publisher


@needs_mosquitto
def test_a_board_that_goes_while_the_broker_is_down_is_offline_once_the_broker_is_back(tmp_path):
    def last_said(step):
        step()
        return broker.heard.get("wattleft/Bank/online", [None])[-1]

    with Mosquitto(tmp_path) as broker:
        broker.start()
        with Publisher(broker_at(f"127.0.0.1:{broker.port}", None), "Bank") as publisher:
            listener, status = Listener(), captured_status()
            wire = SimpleNamespace(write=lambda line: [publisher.add(one, None) for one in listener.hear(bytes(line))])
            link = Telemetry(wire)
            until(lambda: last_said(lambda: link.report(status)) == "online", "online")
            broker.stop()
            until(lambda: not publisher.is_connected, "the connection to end")
            publisher.miss()
            broker.start()
            until(lambda: last_said(publisher.miss) == "offline", "offline", 15)
            publisher.miss()
            until(lambda: last_said(lambda: link.report(status)) == "online", "online again")
            assert broker.heard["wattleft/Bank/online"][:2] == ["offline", "online"]

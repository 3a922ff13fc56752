"""Publishes the pack to Home Assistant, over MQTT. It subscribes to nothing, and never waits for the network.

link = Mqtt()  # `wattleft network` gives the board its Wi-Fi, its broker and their passwords
link.report(status)  # on every pass

`wattleft network` writes wattleft_network.json on the board, where it stays through later deployments. It is one JSON
object, not encrypted: "format": 1; the pack's `name`; the broker's `host`, `port`, `user` and `password`; `tls`, true
or false; `authorities`, a list of up to four DER certificates in base64; and `wifi` and `wifi_password`, which are
empty if boot.py brings the network up.

With TLS, the broker's certificate must name `host`. It is checked against the date, so a board that does not know the
date first asks pool.ntp.org. The tests use a real Mosquitto, but only emulate Wi-Fi.
"""

from wattleft._console import say
from wattleft._shim import TYPE_CHECKING, const

if TYPE_CHECKING:
    from typing import Any

    from wattleft.links.status import Status

_FILE = "wattleft_network.json"
_FORMAT = const(1)


class Mqtt:
    """Publishes every `every_s`, and within a second when a switch, a trip or a doubt changes."""

    def __init__(self, every_s: int = 10) -> None:
        if type(every_s) is not int or not 1 <= every_s <= 3600:
            raise ValueError("every_s must be a whole number from 1 to 3600.")
        self._publisher: Any = None
        self._trouble = ""
        try:  # here, before the loop: loading the code and starting the radio do take time
            with open(_FILE) as file:
                self._start(file, every_s)
        except Exception as error:  # the pack does not depend on it
            is_missing = isinstance(error, OSError) and error.errno == 2
            self._trouble = "is not set up" if is_missing else "cannot start (%r)" % error

    def _start(self, file: "Any", every_s: int) -> None:
        import json

        from wattleft.links._mqtt_publisher import Publisher

        settings = json.load(file)
        if settings["format"] != _FORMAT:
            raise ValueError("%s has a format that this firmware does not know" % _FILE)
        self._publisher = Publisher(settings, every_s)

    def report(self, status: "Status") -> None:
        if self._publisher:
            self._publisher.report(status)
        elif self._trouble:
            say("MQTT %s. For Home Assistant, run: wattleft network" % self._trouble)
            self._trouble = ""

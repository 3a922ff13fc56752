"""What is published when: the entities once for each connection, and then the state. A failure means a new start.

A TLS handshake holds the loop, once for each connection. MicroPython keeps its global lock while mbedTLS computes, so a
thread does not help, and it can neither pause the arithmetic nor choose a quicker curve. That time has not been
measured with this firmware on an ESP32, where others report 1.2 s (micropython/micropython-esp32, issue 131).

So no part of a handshake runs while a trip is being timed, and its time counts toward any trip. A fault that begins
during one still waits for its end, except that a BQ76952 keeps its own protections, and opens both switches after 3 s.
A handshake of over 4 s would let the watchdog restart the board at every try: hence the long wait after such a restart.
"""

from wattleft._console import say
from wattleft._shim import TYPE_CHECKING, const
from wattleft.links._home_assistant import OFFLINE, ONLINE, Device
from wattleft.links._mqtt_client import Client
from wattleft.links._network import Network

if TYPE_CHECKING:
    from typing import Any

    from wattleft.links.status import Status

_FIRST_RETRY_MS = const(1000)
_LAST_RETRY_MS = const(60_000)
_LASTING_MS = const(60_000)  # after a connection as long as this, the next try comes soon again
_AFTER_WATCHDOG_MS = const(3_600_000)
_ENTITIES_A_PASS = const(2)


class Publisher:
    def __init__(self, settings: dict, every_s: int) -> None:
        import machine

        self._identity = "wattleft_" + machine.unique_id().hex()  # a broker evicts a client for another of its name
        self._settings, self._device = settings, Device(settings["name"], every_s)
        self._network = Network(settings)
        self._client: Any = None
        self._untold: Any = None  # the entities that this connection has yet to announce
        self._wait_ms, self._retry_ms, self._connected_ms = 0, _FIRST_RETRY_MS, 0
        if settings["tls"] and machine.reset_cause() == machine.WDT_RESET:  # a handshake may have outlasted it
            self._wait_ms = _AFTER_WATCHDOG_MS
        self._said = ""

    def report(self, status: "Status") -> None:
        self._device.follow(status)
        # No handshake while a trip is being timed
        if status.warnings and self._settings["tls"] and (self._untold or not self._client):
            return
        try:
            if not self._client:
                self._connect(status)
            elif self._client.step(status.dt_ms):
                self._publish(status)
        except (OSError, ValueError, MemoryError) as error:  # TLS raises ValueError for a certificate that it refuses
            client, self._client = self._client, None
            self._retry_ms = _FIRST_RETRY_MS if self._connected_ms >= _LASTING_MS else self._retry_ms
            self._wait_ms, self._retry_ms = self._retry_ms, min(2 * self._retry_ms, _LAST_RETRY_MS)
            self._connected_ms = 0
            if client:
                client.close()
            self._say("is not published, and will be tried again: " + self._cause(error))

    def _cause(self, error: Exception) -> str:
        if error.args and isinstance(error.args[0], str):
            return error.args[0].strip()
        return "no connection to %s:%d (%s)" % (self._settings["host"], self._settings["port"], error)

    def _connect(self, status: "Status") -> None:
        self._wait_ms = max(self._wait_ms - status.dt_ms, 0)
        stream = None if self._wait_ms else self._network.open(status.dt_ms)
        if stream:
            device, settings = self._device, self._settings
            will = device.online_topic, OFFLINE
            self._client = Client(stream, self._identity, will, settings["user"], settings["password"])
            self._untold = device.entities(len(status.cell_mv))

    def _publish(self, status: "Status") -> None:
        client, device = self._client, self._device
        self._connected_ms = min(self._connected_ms + status.dt_ms, _LASTING_MS)
        if self._untold:
            try:
                for _ in range(_ENTITIES_A_PASS):
                    client.publish(*next(self._untold), retain=True)
                return
            except StopIteration:
                self._untold = None
            self._say("is published to %s" % self._settings["host"])
        elif not device.is_due:
            return
        client.publish(device.online_topic, ONLINE, retain=True)  # another publisher of this name may have left
        client.publish(device.state_topic, device.state(status))

    def _say(self, news: str) -> None:
        if news != self._said:
            say("MQTT: the pack " + news)
        self._said = news

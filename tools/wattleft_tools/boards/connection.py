"""A connection to a broker that mends itself. paho's thread does all the waiting."""

import secrets
import sys
from typing import Any, Self

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from wattleft_tools.boards.broker import Broker

_KEEP_ALIVE_S = 30
_LAST_RETRY_S = 4  # what is published while a bridge waits is lost to it


class Connection:
    """`news` says how it stands. `doing` is what it is for, as in "publishing to"."""

    def __init__(self, broker: Broker, doing: str) -> None:
        self.news = f"MQTT: connecting to {broker}."
        self._broker, self._doing = broker, doing
        self._connections = 0  # counted by paho's thread
        identity = "wattleft_" + secrets.token_hex(7)  # a broker evicts a client for another of its name
        self._client = client = Client(CallbackAPIVersion.VERSION2, identity)
        if broker.user:
            client.username_pw_set(broker.user, broker.password or None)
        if broker.tls:
            client.tls_set_context(broker.tls)
        client.reconnect_delay_set(1, _LAST_RETRY_S)
        client.on_connect, client.on_connect_fail, client.on_disconnect = self._answered, self._unreached, self._lost

    def __enter__(self) -> Self:
        self._client.connect_async(self._broker.host, self._broker.port, _KEEP_ALIVE_S)
        self._client.loop_start()
        return self

    def __exit__(self, *_: object) -> None:
        """paho's thread is a daemon, and is not waited for: it may be stuck on a broker that is."""
        self._client.disconnect()

    @property
    def is_connected(self) -> bool:
        return self._connections > 0 and self._client.is_connected()

    @property
    def trouble(self) -> str:
        """The news, for a command that gives up."""
        return self.news.replace("; trying again", "")

    def _answered(self, client: Client, userdata: None, flags: Any, reason: Any, properties: Any) -> None:
        if reason.is_failure:
            self.news = f"MQTT: {self._broker} refuses us ({reason}). Check the user and password."
        else:
            self._connections += 1
            self.news = f"MQTT: {self._doing} {self._broker}."

    def _unreached(self, client: Client, userdata: None) -> None:
        cause = sys.exception()  # paho calls this while it handles the error
        self.news = f"MQTT: cannot reach {self._broker} ({cause}); trying again."

    def _lost(self, client: Client, userdata: None, flags: Any, reason: Any, properties: Any) -> None:
        if "refuses" not in self.news:
            self.news = f"MQTT: no connection to {self._broker}; trying again."

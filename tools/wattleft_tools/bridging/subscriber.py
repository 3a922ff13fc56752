"""The connection on which the bridge listens."""

import queue
from collections.abc import Callable
from typing import Any, NamedTuple

from paho.mqtt.client import Client, MQTTMessage

from wattleft_tools.boards.broker import Broker
from wattleft_tools.boards.connection import Connection
from wattleft_tools.bridging.sensors import FILTERS

_MOST_WAITING = 1000
_LARGEST_BYTES = 8192  # a discovery message takes about 600


class Message(NamedTuple):
    topic: str
    payload: bytes
    is_retained: bool
    at_s: float


class Subscriber(Connection):
    """When `inbox` is full, the broker has to wait."""

    def __init__(self, broker: Broker, clock: Callable[[], float]) -> None:
        super().__init__(broker, "listening to")
        self.inbox: queue.Queue[Message] = queue.Queue(_MOST_WAITING)
        self._clock, self._subscribed_on, self._topics = clock, 0, set[str]()
        self._client.on_message, self._client.on_subscribe = self._heard, self._subscribed

    def _heard(self, client: Client, userdata: None, message: MQTTMessage) -> None:
        if len(message.payload) <= _LARGEST_BYTES:
            self.inbox.put(Message(message.topic, bytes(message.payload), message.retain, self._clock()))

    def _subscribed(self, client: Client, userdata: None, number: int, reasons: list, properties: Any) -> None:
        if any(reason.is_failure for reason in reasons):
            self.news = f"MQTT: {self._broker} refuses a subscription. Let this user read the BMS's topics."

    def listen_to(self, topics: set[str]) -> None:
        """Besides `FILTERS`. Call it often: each connection must subscribe anew."""
        if not self.is_connected:
            return
        if self._subscribed_on != self._connections:
            self._subscribed_on, self._topics = self._connections, set()
            self._client.subscribe([(one, 0) for one in FILTERS])
        if added := topics - self._topics:
            self._client.subscribe([(one, 0) for one in added])
        if dropped := self._topics - topics:
            self._client.unsubscribe(list(dropped))
        self._topics = topics

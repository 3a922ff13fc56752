"""`monitor --mqtt`: a board's telemetry, published as the board itself would. paho's thread does all the waiting."""

import secrets
import sys
from array import array
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from wattleft.links._home_assistant import OFFLINE, ONLINE, Device
from wattleft.links.status import Status
from wattleft_tools.boards.broker import Broker
from wattleft_tools.boards.monitor.telemetry import Sample, State, sure_mwh

_EVERY_S = 10
_KEEP_ALIVE_S = 30
_LAST_RETRY_S = 60
_LONGEST_STEP_MS = 5000  # over a longer gap in the telemetry, the energy is not known
_PARTING_S = 2


def _status(sample: Sample, state: State | None, dt_ms: int) -> Status:
    gauge: Any = SimpleNamespace(**sample._asdict(), ready=sample.ready, energy_sure_mwh=sure_mwh(sample, state))
    status = Status(gauge, array("i", sample.cell_mv), state.charge_mv if state else 0, 0)
    status.dt_ms, status.current_ma, status.temperature_dc = dt_ms, sample.current_ma, sample.temperature_dc
    status.measured, status.charge_on, status.discharge_on = sample.measured, sample.charge_on, sample.discharge_on
    status.charge_limit_ma, status.discharge_limit_ma = sample.charge_limit_ma, sample.discharge_limit_ma
    status.causes, status.doubts = (state.causes, state.doubts) if state else (sample.trips, 0)
    return status


class Publisher:
    """`news` says how the connection stands."""

    def __init__(self, broker: Broker, name: str) -> None:
        self.news = f"MQTT: connecting to {broker}."
        self._broker, self._device = broker, Device(name, _EVERY_S)
        self._clock_ms: int | None = None
        self._connections = 0  # counted by paho's thread
        self._announced: tuple[int, int] | None = None  # on which connection, and with how many cells
        identity = "wattleft_" + secrets.token_hex(7)  # a broker evicts a client for another of its name
        self._client = client = Client(CallbackAPIVersion.VERSION2, identity)
        client.will_set(self._device.online_topic, OFFLINE, retain=True)
        if broker.user:
            client.username_pw_set(broker.user, broker.password or None)
        if broker.tls:
            client.tls_set_context(broker.tls)
        client.reconnect_delay_set(1, _LAST_RETRY_S)
        client.on_connect, client.on_connect_fail, client.on_disconnect = self._answered, self._unreached, self._lost

    def __enter__(self) -> "Publisher":
        self._client.connect_async(self._broker.host, self._broker.port, _KEEP_ALIVE_S)
        self._client.loop_start()
        return self

    def __exit__(self, *_: object) -> None:
        """paho's thread is a daemon, and is not waited for: it may be stuck on a broker that is."""
        with suppress(RuntimeError, ValueError):  # not connected
            self._client.publish(self._device.online_topic, OFFLINE, retain=True).wait_for_publish(_PARTING_S)
        self._client.disconnect()

    def _answered(self, client: Client, userdata: None, flags: Any, reason: Any, properties: Any) -> None:
        if reason.is_failure:
            self.news = f"MQTT: {self._broker} refuses us ({reason}). Check the user and password."
        else:
            self._connections += 1
            self.news = f"MQTT: publishing to {self._broker}."

    def _unreached(self, client: Client, userdata: None) -> None:
        cause = sys.exception()  # paho calls this while it handles the error
        self.news = f"MQTT: cannot reach {self._broker} ({cause}); trying again."

    def _lost(self, client: Client, userdata: None, flags: Any, reason: Any, properties: Any) -> None:
        if "refuses" not in self.news:
            self.news = f"MQTT: no connection to {self._broker}; trying again."

    def add(self, sample: Sample, state: State | None) -> None:
        device, client = self._device, self._client
        dt_ms = 0 if self._clock_ms is None else sample.clock_ms - self._clock_ms
        self._clock_ms = sample.clock_ms
        status = _status(sample, state, dt_ms if 0 < dt_ms <= _LONGEST_STEP_MS else 0)
        device.follow(status)
        if not (self._connections and client.is_connected()):
            return
        if self._announced != (self._connections, len(sample.cell_mv)):
            self._announced = self._connections, len(sample.cell_mv)
            for topic, entity in device.entities(len(sample.cell_mv)):
                client.publish(topic, entity, retain=True)
        elif not device.is_due:
            return
        client.publish(device.online_topic, ONLINE, retain=True)  # another publisher of this name may have left
        client.publish(device.state_topic, device.state(status))

    def miss(self) -> None:
        """The board has fallen silent, so its figures must not stay on show."""
        if self._announced:
            self._announced = None
            self._client.publish(self._device.online_topic, OFFLINE, retain=True)

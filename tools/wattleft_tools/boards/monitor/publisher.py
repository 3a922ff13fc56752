"""A pack, published from this computer as a board itself would publish it."""

from array import array
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from wattleft.links._home_assistant import OFFLINE, ONLINE, Device
from wattleft.links.status import Status
from wattleft_tools.boards.broker import Broker
from wattleft_tools.boards.connection import Connection
from wattleft_tools.boards.monitor.telemetry import Sample, State, ToldGauge

EVERY_S = 10
_LONGEST_STEP_MS = 5000  # over a longer gap in the telemetry, the energy is not known
_PARTING_S = 2


def _status(sample: Sample, state: State | None, dt_ms: int) -> Status:
    gauge: Any = ToldGauge(sample, state)
    status = Status(gauge, array("i", sample.cell_mv), state.charge_mv if state else 0, 0)
    status.dt_ms, status.current_ma, status.temperature_dc = dt_ms, sample.current_ma, sample.temperature_dc
    status.measured, status.charge_on, status.discharge_on = sample.measured, sample.charge_on, sample.discharge_on
    status.charge_limit_ma, status.discharge_limit_ma = sample.charge_limit_ma, sample.discharge_limit_ma
    status.causes, status.doubts = (state.causes, state.doubts) if state else (sample.trips, 0)
    return status


class Publisher(Connection):
    """Each pack has a connection of its own, since a connection has only one last will."""

    def __init__(self, broker: Broker, name: str) -> None:
        super().__init__(broker, "publishing to")
        self._device = Device(name, EVERY_S)
        self._clock_ms: int | None = None
        self._announced: tuple[int, object] | None = None  # on which connection, and in which shape
        self._missed_on = 0  # the connection that has been told that the pack is gone
        self._client.will_set(self._device.online_topic, OFFLINE, retain=True)

    def __exit__(self, *_: object) -> None:
        with suppress(RuntimeError, ValueError):  # not connected
            self._client.publish(self._device.online_topic, OFFLINE, retain=True).wait_for_publish(_PARTING_S)
        super().__exit__()

    def add(self, sample: Sample, state: State | None) -> None:
        """Take in a pass of a board's telemetry."""
        device, series = self._device, len(sample.cell_mv)
        dt_ms = 0 if self._clock_ms is None else sample.clock_ms - self._clock_ms
        self._clock_ms = sample.clock_ms
        status = _status(sample, state, dt_ms if 0 < dt_ms <= _LONGEST_STEP_MS else 0)
        device.follow(status)
        if self.announce(series, lambda: device.entities(series)) or (device.is_due and self.is_connected):
            self.show(device.state(status))

    def announce(self, shape: object, entities: Callable[[], Iterable[tuple[str, str]]]) -> bool:
        """Describe the entities once for each connection and `shape`. Returns whether it did: a state is then due."""
        if not self.is_connected or self._announced == (self._connections, shape):
            return False
        self._announced = self._connections, shape
        for topic, entity in entities():
            self._client.publish(topic, entity, retain=True)
        return True

    def show(self, state: str) -> None:
        self._missed_on = 0
        self._client.publish(self._device.online_topic, ONLINE, retain=True)  # another of this name may have left
        self._client.publish(self._device.state_topic, state)

    def miss(self) -> None:
        """Call it for as long as the pack is silent: a broker that was down may come back with `online` retained."""
        self._announced = None
        if self.is_connected and self._missed_on != self._connections:
            self._missed_on = self._connections
            self._client.publish(self._device.online_topic, OFFLINE, retain=True)

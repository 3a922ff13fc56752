"""The sensors that have been heard of. A broker may have any number, so those heard least lately are forgotten."""

from collections import OrderedDict
from collections.abc import Callable, Collection

from wattleft_tools.bridging.sensors import DISCOVERY, Description, Sensor, by_discovery, by_shape

_MOST_SENSORS = 2048
MOST_KEPT = _MOST_SENSORS // 2


class Catalogue:
    """It holds those that `matters` accepts. `changed` has the nodes whose sensors are not as they were."""

    def __init__(self, matters: Callable[[Description], bool]) -> None:
        self.nodes: dict[str, dict[str, Sensor]] = {}
        self.changed: set[str] = set()
        self.kept: Collection[str] = ()  # the topics in use, which are never forgotten
        self._matters = matters
        self._sensors: OrderedDict[str, Sensor] = OrderedDict()
        self._announced: dict[str, str] = {}  # each discovery topic's sensor

    def sensor_at(self, topic: str, payload: bytes) -> Sensor | None:
        """Learn from a message. Returns the sensor whose value it is."""
        if topic in self._sensors:
            self._sensors.move_to_end(topic)
            return self._sensors[topic]
        if where := DISCOVERY.fullmatch(topic):
            self._discover(topic, by_discovery(where, payload))
            return None
        description = by_shape(topic)
        return self.add(description) if description and self._matters(description) else None

    def _discover(self, topic: str, description: Description | None) -> None:
        if (before := self._announced.get(topic)) and before != (description and description.topic):
            self._drop(before)  # it was removed, or has moved
        if description and self._matters(description):
            sensor = self.add(description)
            self._announced.pop(sensor.discovery_topic, None)
            sensor.discovery_topic, self._announced[topic] = topic, description.topic

    def add(self, description: Description) -> Sensor:
        topic = description.topic
        if (sensor := self._sensors.get(topic)) and sensor.description == description:
            return sensor
        if sensor:
            self._drop(topic)
        while len(self._sensors) >= _MOST_SENSORS:
            oldest = next(iter(self._sensors))
            self._sensors.move_to_end(oldest) if oldest in self.kept else self._drop(oldest)
        sensor = sensor or Sensor(description)
        sensor.description, sensor.discovery_topic = description, ""
        self._sensors[topic] = self.nodes.setdefault(description.node, {})[topic] = sensor
        self.changed.add(description.node)
        return sensor

    def _drop(self, topic: str) -> None:
        sensor = self._sensors.pop(topic)
        node = sensor.description.node
        self._announced.pop(sensor.discovery_topic, None)
        del self.nodes[node][topic]
        if not self.nodes[node]:
            del self.nodes[node]
        self.changed.add(node)

"""Every BMS that the broker's messages tell of."""

from collections.abc import Iterable
from functools import lru_cache

from paho.mqtt.client import topic_matches_sub

from wattleft_tools.bridging.catalogue import MOST_KEPT, Catalogue
from wattleft_tools.bridging.options import Options
from wattleft_tools.bridging.roles import matters, named_topics, sources_in
from wattleft_tools.bridging.sensors import FILTERS, STATUS, Description, Sensor, is_plain_topic
from wattleft_tools.bridging.source import Source


class Finder:
    """`topics` are those to subscribe to besides `FILTERS`."""

    def __init__(self, options: Options, remembered: Iterable[Description]) -> None:
        self.sources: dict[str, Source] = {}
        self.topics: set[str] = set()
        self._options = options
        self._catalogue = Catalogue(lambda description: bool(options.choices) or matters(description))
        self._named = {topic: Sensor(Description(topic, "", topic)) for topic in named_topics(options.choices)}
        self._by_node: dict[str, list[Source]] = {}
        self._by_status: dict[str, list[Sensor]] = {}
        for description in remembered:
            if description.node and is_plain_topic(description.topic):
                self._catalogue.add(description)
        self._list_topics()

    def sensor_at(self, topic: str, payload: bytes) -> Sensor | None:
        """Learn from a message. Returns the sensor whose value it is."""
        for sensor in self._by_status.get(topic, ()):
            if payload == sensor.description.offline.encode():
                sensor.value = None
        if named := self._named.get(topic):
            if not named.is_heard:
                self._catalogue.changed.update(self._catalogue.nodes)
            return named
        return self._catalogue.sensor_at(topic, payload)

    def keep(self, topics: Iterable[str]) -> None:
        self._catalogue.kept = set(list(topics)[:MOST_KEPT])

    def review(self) -> bool:
        """Returns whether `sources` has changed."""
        catalogue, options, has_changed = self._catalogue, self._options, False
        while catalogue.changed:
            node = catalogue.changed.pop()
            sensors = catalogue.nodes.get(node, {}).values()
            before = self._by_node.pop(node, [])
            found = sources_in(node, sensors, options.choices, self._named, options.timeout_s)
            if found := [source for source in found if source.roles["cells"] or source.name in options.bms]:
                self._by_node[node] = found
            has_changed = has_changed or bool(before or found)
        if has_changed:
            self.sources = {source.name: source for sources in self._by_node.values() for source in sources}
            self._list_topics()
        return has_changed

    def _list_topics(self) -> None:
        self._by_status, topics = {}, set(self._named)
        for sensor in (sensor for source in self.sources.values() for sensor in source.sensors):
            topics.add(sensor.description.topic)
            if is_plain_topic(status_topic := sensor.description.status_topic):
                self._by_status.setdefault(status_topic, []).append(sensor)
        self.topics = {topic for topic in topics.union(self._by_status) if not _is_filtered(topic)}
        # Among thousands of retained messages its status may have been dropped, and asking anew brings it again.
        doubted = (node for node, sources in self._by_node.items() if not sources[0].is_vouched)
        self.topics |= {topic for node in doubted if is_plain_topic(topic := f"{node}/{STATUS}")}


@lru_cache(4 * MOST_KEPT)
def _is_filtered(topic: str) -> bool:
    return any(topic_matches_sub(one, topic) for one in FILTERS)

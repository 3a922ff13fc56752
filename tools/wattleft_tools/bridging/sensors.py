"""A topic that carries one bare value, and how it is recognised: by its discovery message, or by its shape.

The sources are ESPHome's `components/mqtt/mqtt_component.cpp` and batmon-ha's `bmslib/mqtt_util.py`.
"""

import json
import math
import re
from collections import deque
from statistics import median_low
from typing import Any, NamedTuple

# No topic fits two of these, for which a broker may deliver it twice.
FILTERS = (
    *("+/sensor/+/config", "+/sensor/+/+/config", "+/binary_sensor/+/+/config"),
    *("+/sensor/+/state", "+/binary_sensor/+/state", "+/status"),  # ESPHome
    *("+/soc/+", "+/cell_voltages/+", "+/temperatures/+", "+/switch/+"),  # batmon-ha, which announces every 5 min
)
DISCOVERY = re.compile(r"[^/]+/(?P<platform>(?:binary_)?sensor)/(?P<node>[^/]+)(?:/[^/]+)?/config")
_ESPHOME = re.compile(r"(?P<node>.+)/(?P<platform>(?:binary_)?sensor)/(?P<label>[^/]+)/state")
STATUS = "status"
_STATUS = re.compile(r"(?!homeassistant/)(?P<node>.+)/status")
_BATMON = re.compile(r"(?P<node>.+)/(?P<label>(?:soc|cell_voltages|temperatures|switch)/\w+)")
_LONGEST = 200  # letters of a topic or a label
_LARGEST = 1e9
_SWITCHED = {b"ON": 1.0, b"OFF": 0.0}
_LEAST_PATIENCE_S = 30  # batmon-ha repeats an unchanged value at its first turn after 10 s
_FIRST_PATIENCE_S = 200  # until a second value tells the pace


class Description(NamedTuple):
    """All of it comes from the network."""

    topic: str
    node: str  # what publishes it
    label: str
    unit: str = ""
    is_switch: bool = False
    is_vouched: bool = True  # else it only has ESPHome's shape, as Home Assistant's echo of any entity has too
    status_topic: str = ""
    offline: str = "offline"  # what that says when the node is gone


def as_text(name: str) -> str:
    """With no letter that a terminal would act on."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in name)


def is_plain_topic(topic: str) -> bool:
    """One topic, with no wildcard; and neither the broker's own nor wattleft's."""
    return 0 < len(topic) <= _LONGEST and topic.isprintable() and not re.search(r"[+#]|^\$|^wattleft/", topic)


def by_shape(topic: str) -> Description | None:
    if not is_plain_topic(topic):
        return None
    if found := _STATUS.fullmatch(topic):
        return Description(topic, found["node"], STATUS, "", True)
    if found := _ESPHOME.fullmatch(topic):
        is_switch = found["platform"] != "sensor"
        return Description(topic, found["node"], found["label"], "", is_switch, False, found["node"] + "/status")
    if found := _BATMON.fullmatch(topic):
        is_switch = found["label"].startswith("switch/")
        return Description(topic, found["node"], found["label"].removeprefix("switch/"), "", is_switch)
    return None


def by_discovery(where: re.Match[str], payload: bytes) -> Description | None:
    """None for a value behind a template, which is never run. All of wattleft's own are."""
    try:
        fields = json.loads(payload)
    except (ValueError, RecursionError):
        return None
    if not isinstance(fields, dict) or fields.keys() & {"value_template", "val_tpl"}:
        return None

    def text(*keys: str) -> str:
        value: Any = next((fields[key] for key in keys if key in fields), "")
        return value[: _LONGEST + 1] if isinstance(value, str) else ""

    topic, status_topic = (
        re.sub("^~|~$", lambda _: text("~"), text(*keys))
        for keys in (("state_topic", "stat_t"), ("availability_topic", "avty_t"))
    )
    shaped = by_shape(topic)
    if not is_plain_topic(topic) or text("device_class", "dev_cla") == "battery_charging":  # no switch's state
        return None
    if shaped and shaped.is_vouched:  # batmon-ha's labels must not change when it announces them
        return shaped
    return Description(
        topic,
        shaped.node if shaped else as_text(where["node"][:_LONGEST]),
        as_text(text("name")) or (shaped.label if shaped else topic),
        as_text(text("unit_of_measurement", "unit_of_meas")),
        where["platform"] != "sensor",
        True,
        status_topic if is_plain_topic(status_topic) else "",
        as_text(text("payload_not_available", "pl_not_avail")) or "offline",
    )


class Sensor:
    """The last value of a topic, and the pace at which they come."""

    def __init__(self, description: Description) -> None:
        self.description = description
        self.discovery_topic = ""
        self.value: float | None = None
        self.first_s = self.heard_s = -math.inf
        self.intervals_s: deque[float] = deque(maxlen=8)

    def take(self, payload: bytes, now_s: float) -> None:
        """`nan`, and whatever else is no number, withdraws the value."""
        try:
            value = _SWITCHED[payload] if self.description.is_switch else float(payload[:_LONGEST])
        except (KeyError, ValueError):
            value = math.nan
        self.value = value if abs(value) < _LARGEST else None
        if self.value is None:
            return
        if self.is_heard:
            self.intervals_s.append(now_s - self.heard_s)
        else:
            self.first_s = now_s
        self.heard_s = now_s

    @property
    def is_heard(self) -> bool:
        return self.heard_s > -math.inf

    @property
    def pace_s(self) -> float:
        """0 until it is known."""
        return median_low(self.intervals_s) if self.intervals_s else 0

    def fresh(self, now_s: float, timeout_s: float | None) -> float | None:
        """The value, unless three in a row are overdue. A switch speaks only when it moves."""
        age_s = now_s - self.heard_s
        if self.description.is_switch or age_s <= (timeout_s or _LEAST_PATIENCE_S):
            return self.value
        return self.value if not timeout_s and age_s <= (3 * self.pace_s or _FIRST_PATIENCE_S) else None

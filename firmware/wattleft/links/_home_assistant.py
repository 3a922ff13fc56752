"""A pack as Home Assistant sees it: its topics, its entities and its state. `wattleft monitor` uses this too.

The source is Home Assistant's manual of MQTT discovery. docs/formats.md lists the topics and the keys.
"""

import json

from wattleft._faults import in_words
from wattleft._shim import TYPE_CHECKING, const
from wattleft.links.doubts import in_sentences

if TYPE_CHECKING:
    from collections.abc import Iterator

    from wattleft.links.status import Status

ONLINE, OFFLINE = "online", "offline"
_LONGEST_STATE = const(255)  # Home Assistant drops a longer one
_SOONEST_MS = const(1000)
_NJ_PER_MWH = 3_600_000_000  # a mV times a mA for a ms is a nJ

# A line for each entity: key | name | device class | unit | decimals shown. A key that begins with "-" is diagnostic.
# As one text it takes far less RAM than tuples would.
_ENTITIES = """\
soc_pct|State of charge|battery|%|1
soc_bound_pct|State of charge bound||%|1
display_pct|Displayed charge||%|0
energy_usable_wh|Usable energy|energy_storage|Wh|0
energy_sure_wh|Sure energy|energy_storage|Wh|0
energy_max_wh|Energy when full|energy_storage|Wh|0
time_to_empty_min|Time to empty|duration|min|0
time_to_full_min|Time to full|duration|min|0
charged_wh|Charged energy|energy|Wh|0
discharged_wh|Discharged energy|energy|Wh|0
voltage_v|Voltage|voltage|V|2
current_a|Current|current|A|2
power_w|Power|power|W|1
temperature_c|Temperature|temperature|\u00b0C|1
charge_limit_a|Charge limit|current|A|1
charge_limit_v|Charge voltage limit|voltage|V|2
discharge_limit_a|Discharge limit|current|A|1
charge_on|Charge allowed|||
discharge_on|Discharge allowed|||
problem|Problem|problem||
trips|Trips|||
doubts|Doubts|||
-soh_capacity_pct|Health||%|1
-capacity_ah|Capacity||Ah|2
-resistance_pct|Resistance||%|0
-cycles|Cycles|||1
-cell_spread_v|Cell spread|voltage|V|3
"""
_BINARY = ("charge_on", "discharge_on", "problem")


def _escaped(name: str) -> str:
    """Only what a discovery topic may hold, and never the same for two names: "Bank #1" is "Bank_-231"."""
    return "".join(
        [
            "_" if byte == 32 else chr(byte) if 48 <= byte <= 57 or 97 <= byte | 32 <= 122 else "-%02x" % byte
            for byte in name.encode()
        ]
    )


def _decimal(count: int, places: int) -> str:
    """A board's floats have too few digits for a total."""
    one = 10**places
    return ("-%d.%0*d" if count < 0 else "%d.%0*d") % (abs(count) // one, places, abs(count) % one)


def _minutes(seconds: int) -> "str | None":
    return _decimal(seconds // 6, 1) if seconds >= 0 else None


def _quoted(text: str) -> str:
    return json.dumps(text[:_LONGEST_STATE] or "none")


def _on(is_on: "bool | int") -> str:
    return '"ON"' if is_on else '"OFF"'


class Device:
    """The totals start from 0, which Home Assistant takes for a new meter: it goes on from its own sum."""

    def __init__(self, name: str, every_s: int) -> None:
        self.identity = "wattleft_" + _escaped(name)
        self.state_topic = "wattleft/%s/state" % _escaped(name)
        self.online_topic = "wattleft/%s/online" % _escaped(name)
        self.is_due = True
        self._name, self._every_ms = name, 1000 * every_s
        self._charged_nj = self._discharged_nj = self._waited_ms = self._told = 0

    def follow(self, status: "Status") -> None:
        """Take in each pass, whether or not it can be published."""
        if status.measured:
            energy_nj = sum(status.cell_mv) * status.current_ma * status.dt_ms
            if energy_nj > 0:
                self._charged_nj += energy_nj
            elif energy_nj:
                self._discharged_nj -= energy_nj
        self._waited_ms = min(self._waited_ms + status.dt_ms, self._every_ms)
        self.is_due = self._waited_ms >= (self._every_ms if self._told == self._news(status) else _SOONEST_MS)

    def _news(self, status: "Status") -> int:
        return (
            ((status.causes << 6 | status.doubts) << 3)
            + 4 * status.measured
            + 2 * status.charge_on
            + status.discharge_on
        )

    def entities(self, series: int) -> "Iterator[tuple[str, str]]":
        """Each one's topic and description, made only when it is asked for."""
        start = 0
        while start < len(_ENTITIES):
            end = _ENTITIES.index("\n", start)
            yield self._entity(*_ENTITIES[start:end].split("|"))
            start = end + 1
        for cell in range(1, series + 1):
            yield self._entity("-cell_%d_v" % cell, "Cell %d" % cell, "voltage", "V", "3")

    def _entity(self, key: str, name: str, kind: str, unit: str, decimals: str) -> "tuple[str, str]":
        category, key = "diagnostic" if key[0] == "-" else "", key.lstrip("-")
        entity: dict = {
            "name": name,
            "unique_id": "%s-_%s" % (self.identity, key),  # no escaped name holds "-_"
            "state_topic": self.state_topic,
            "value_template": "{{ value_json.%s }}" % key,
            "availability_topic": self.online_topic,
            "device": {"identifiers": [self.identity], "name": self._name, "manufacturer": "wattleft"},
            "origin": {"name": "wattleft"},
        }
        for field, value in (("device_class", kind), ("unit_of_measurement", unit), ("entity_category", category)):
            if value:
                entity[field] = value
        if decimals:
            entity["state_class"] = "total_increasing" if kind == "energy" else "measurement"
            entity["suggested_display_precision"] = int(decimals)
        platform = "binary_sensor" if key in _BINARY else "sensor"
        return "homeassistant/%s/%s/%s/config" % (platform, self.identity, key), json.dumps(entity)

    def state(self, status: "Status") -> str:
        """What is not known now is null: an old figure must not pass for a new one."""
        self._waited_ms, self._told, self.is_due = 0, self._news(status), False
        gauge, cell_mv = status.gauge, status.cell_mv
        fields = ['"format":1']

        def add(key: str, value: "str | None", is_known: bool = True) -> None:
            fields.append('"%s":%s' % (key, value if is_known and value else "null"))

        is_live = status.measured and gauge.ready
        add("soc_pct", _decimal(gauge.soc_bp, 2), is_live)
        add("soc_bound_pct", _decimal(gauge.soc_bound_bp, 2), is_live)
        add("display_pct", _decimal(gauge.display_bp, 2), is_live)
        add("energy_usable_wh", _decimal(gauge.energy_usable_mwh, 3), is_live)
        sure_mwh = gauge.energy_sure_mwh  # the monitor has none from earlier firmware
        add("energy_sure_wh", None if sure_mwh is None else _decimal(sure_mwh, 3), is_live)
        add("energy_max_wh", _decimal(gauge.energy_max_mwh, 3), is_live)
        add("time_to_empty_min", _minutes(gauge.time_to_empty_s), is_live)
        add("time_to_full_min", _minutes(gauge.time_to_full_s), is_live)
        add("soh_capacity_pct", _decimal(gauge.soh_capacity_bp, 2), gauge.ready)
        add("capacity_ah", _decimal(gauge.capacity_mah, 3), gauge.ready)
        add("resistance_pct", _decimal(gauge.resistance_bp, 2), gauge.ready)
        add("cycles", _decimal(gauge.cycles_centi, 2), gauge.ready)

        add("voltage_v", _decimal(sum(cell_mv), 3), status.measured)
        add("current_a", _decimal(status.current_ma, 3), status.measured)
        add("power_w", _decimal((sum(cell_mv) * status.current_ma + 500) // 1000, 3), status.measured)
        add("temperature_c", _decimal(status.temperature_dc, 1), status.measured)
        add("cell_spread_v", _decimal(max(cell_mv) - min(cell_mv), 3), status.measured)
        for cell in range(len(cell_mv)):
            add("cell_%d_v" % (cell + 1), _decimal(cell_mv[cell], 3), status.measured)
        add("charged_wh", _decimal(self._charged_nj // _NJ_PER_MWH, 3))
        add("discharged_wh", _decimal(self._discharged_nj // _NJ_PER_MWH, 3))

        add("charge_limit_a", _decimal(status.charge_limit_ma if status.charge_on else 0, 3))
        add("charge_limit_v", _decimal(status.charge_mv, 3), status.charge_mv > 0)
        add("discharge_limit_a", _decimal(status.discharge_limit_ma if status.discharge_on else 0, 3))
        add("charge_on", _on(status.charge_on))
        add("discharge_on", _on(status.discharge_on))
        add("problem", _on(status.causes or status.doubts))
        add("trips", _quoted(in_words(status.causes)))
        doubts = in_sentences(status.doubts)
        if len(" ".join(doubts)) > _LONGEST_STATE:  # then without their cures
            doubts = [sentence.split(":")[0] + "." for sentence in doubts]
        add("doubts", _quoted(" ".join(doubts)))
        return "{" + ",".join(fields) + "}"

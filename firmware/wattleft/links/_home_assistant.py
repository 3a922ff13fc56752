"""A pack as Home Assistant sees it: its topics, its entities and its state. `wattleft monitor` uses this too.

The source is Home Assistant's manual of MQTT discovery, and version 2026.12.4 made all the entities with no warning.
docs/reference/formats.md lists the topics. The keys in `_ENTITIES` are public, and keep their meaning:

- `soc_bound_pct` is how far off the SOC may be. `display_pct` does not jump, and is what an inverter is told.
- `energy_usable_wh` is the best guess of the energy left, and `energy_sure_wh` the least that it will be.
- Each time is unknown unless the pack is going that way. Positive current and power charge the pack.
- The totals count on while the broker is away, so only a restart during an outage loses energy.
- `problem` is on with any trip or doubt. `trips`, `doubts` and `weak_cell` are text, or "none".
- A cell's own estimates have the attribute `bound`. A board that sees only the pack, as with an INA chip, gives the
  mean for each cell's voltage, and never names a weak cell.

With no reading, the readings and estimates are unknown. With no publisher, all entities are unavailable.
"""

import json

from wattleft._faults import in_words
from wattleft._shim import TYPE_CHECKING, const
from wattleft.links.doubts import in_sentences
from wattleft.links.status import copy_cell

if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

    from wattleft.links.status import Status

ONLINE, OFFLINE = "online", "offline"
_LONGEST_STATE = const(255)  # Home Assistant drops a longer one
_SOONEST_MS = const(1000)
_NJ_PER_MWH = 3_600_000_000  # a mV times a mA for a ms is a nJ

# A line for each entity: key | name | device class | unit | decimals shown | a result of the gauge, or a place in
# the cell's list. "-" marks a diagnostic key, and "#" is each cell. As one text it takes far less RAM than tuples.
_ENTITIES = """\
soc_pct|State of charge|battery|%|1|soc_bp
soc_bound_pct|State of charge bound||%|1|soc_bound_bp
display_pct|Displayed charge||%|0|display_bp
energy_usable_wh|Usable energy|energy_storage|Wh|0|energy_usable_mwh
energy_sure_wh|Sure energy|energy_storage|Wh|0|energy_sure_mwh
energy_max_wh|Energy when full|energy_storage|Wh|0|energy_max_mwh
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
-soh_capacity_pct|Health||%|1|soh_capacity_bp
-capacity_ah|Capacity||Ah|2|capacity_mah
-resistance_pct|Resistance||%|0|resistance_bp
-cycles|Cycles|||1|cycles_centi
-cell_spread_v|Cell spread|voltage|V|3
-weak_cell|Weak cell|||
-replace_gain_wh|Gain from a new cell||Wh|0|replace_gain_mwh
-balance_gain_wh|Gain from balancing||Wh|0
-cell_#_v|Cell #|voltage|V|3
-cell_#_soc_pct|Cell # charge||%|0|0
-cell_#_capacity_ah|Cell # capacity||Ah|1|2
-cell_#_resistance_pct|Cell # resistance||%|0|4"""
_CELL = const('"cell_%d":[%de-2,%de-2,%de-3,%de-3,%de-2,%de-2]')  # with exponents, it is one allocation
_BOUND = const('{"bound":{{value_json.cell_%d[%d]|tojson}} }')
_UNKNOWN_CELL = const('"cell_%d":[null,null,null,null,null,null]')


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
    return "%s%d.%0*d" % ("-" if count < 0 else "", abs(count) // one, places, abs(count) % one)


def _quoted(text: str) -> str:
    return json.dumps(text[:_LONGEST_STATE] or "none")


def _on(is_on: "bool | int") -> str:
    return '"ON"' if is_on else '"OFF"'


class Device:
    """The totals start from 0, which Home Assistant takes for a new meter: it goes on from its own sum.

    Publishers of one name feed the same entities, but each has its own totals: every drop counts as a new meter.
    """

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
        for row in _ENTITIES.split("\n"):
            for cell in range(1, series + 1 if "#" in row else 2):
                yield self._entity(cell, *row.replace("#", str(cell)).split("|"))

    def _entity(
        self, cell: int, key: str, name: str, kind: str, unit: str, decimals: str, source: str = ""
    ) -> "tuple[str, str]":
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
        if len(source) == 1:
            entity["value_template"] = "{{ value_json.cell_%d[%s] }}" % (cell, source)
            entity["json_attr_t"] = self.state_topic  # Home Assistant's abbreviations, which take less RAM
            entity["json_attr_tpl"] = _BOUND % (cell, int(source) + 1)
        for field, value in (("device_class", kind), ("unit_of_measurement", unit), ("entity_category", category)):
            if value:
                entity[field] = value
        if decimals:
            entity["state_class"] = "total_increasing" if kind == "energy" else "measurement"
            entity["suggested_display_precision"] = int(decimals)
        platform = "binary_sensor" if kind == "problem" or "charge_on" in key else "sensor"
        return "homeassistant/%s/%s/%s/config" % (platform, self.identity, key), json.dumps(entity)

    def state(self, status: "Status") -> str:
        """What is not known now is null: an old figure must not pass for a new one."""
        self._waited_ms, self._told, self.is_due = 0, self._news(status), False
        gauge, cell_mv = status.gauge, status.cell_mv
        fields = ['"format":1']

        def add(key: str, value: "int | str | None", is_known: bool = True, places: int = 3) -> None:
            if value is None or not is_known:
                value = "null"
            fields.append('"%s":%s' % (key, value if isinstance(value, str) else _decimal(value, places)))

        is_ready, is_measured, pack_mv = gauge.ready, status.measured, sum(cell_mv)
        is_live = is_ready and is_measured
        for row in _ENTITIES.split("\n"):
            if row[-1].isalpha():  # health is known without a reading, and earlier firmware tells a monitor less
                key, *_, source = row.split("|")
                is_known = is_ready if key[0] == "-" else is_live
                add(key.lstrip("-"), getattr(gauge, source, None), is_known, 3 if source[-1] == "h" else 2)
        add("time_to_empty_min", gauge.time_to_empty_s // 6, is_live and gauge.time_to_empty_s >= 0, 1)
        add("time_to_full_min", gauge.time_to_full_s // 6, is_live and gauge.time_to_full_s >= 0, 1)
        worn = balance_mwh = getattr(gauge, "worn_cell", None)
        if worn is not None:
            worn, balance_mwh = _quoted(str(worn + 1 or "")), gauge.balance_gain_mwh * gauge.needs_balance
        add("weak_cell", worn, is_ready)
        add("balance_gain_wh", balance_mwh, is_ready)

        add("voltage_v", pack_mv, is_measured)
        add("current_a", status.current_ma, is_measured)
        add("power_w", (pack_mv * status.current_ma + 500) // 1000, is_measured)
        add("temperature_c", status.temperature_dc, is_measured, 1)
        add("cell_spread_v", max(cell_mv) - min(cell_mv), is_measured)
        for cell in range(len(cell_mv)):
            add("cell_%d_v" % (cell + 1), cell_mv[cell], is_measured)
            listed: Any = [cell + 1] + [None] * 6
            if is_live and worn:
                copy_cell(gauge, cell, listed, 1)
            fields.append(_UNKNOWN_CELL % listed[0] if listed[1] is None else _CELL % tuple(listed))
        add("charged_wh", self._charged_nj // _NJ_PER_MWH)
        add("discharged_wh", self._discharged_nj // _NJ_PER_MWH)

        add("charge_limit_a", status.charge_limit_ma * status.charge_on)
        add("charge_limit_v", status.charge_mv, status.charge_mv > 0)
        add("discharge_limit_a", status.discharge_limit_ma * status.discharge_on)
        add("charge_on", _on(status.charge_on))
        add("discharge_on", _on(status.discharge_on))
        add("problem", _on(status.causes or status.doubts))
        add("trips", _quoted(in_words(status.causes)))
        doubts = in_sentences(status.doubts)
        if len(" ".join(doubts)) > _LONGEST_STATE:  # then without their cures
            doubts = [sentence.split(":")[0] + "." for sentence in doubts]
        add("doubts", _quoted(" ".join(doubts)))
        return "{" + ",".join(fields) + "}"

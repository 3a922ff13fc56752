"""A simulated bank, published as ESPHome and batmon-ha publish a BMS. Each message is (topic, payload, retain).

They follow ESPHome's `mqtt_component.cpp` and `daly_bms`, the `esp32-example.yaml` of esphome-jk-bms and of
esphome-jbd-bms, and batmon-ha's `mqtt_util.py`. Nothing here is shared with the bridge.
"""

import json
import math
import re
from collections import namedtuple

import numpy as np

from support.solar import bank

Row = namedtuple("Row", "at_s amps cell_v celsius soc_pct")
START_S = 1_800_000_000
_HOME_C = (-0.05, -0.2, -0.002, 0.15, 0.3, -0.002, -0.1)  # the least is inside the BMS's dead band


def home(count, step_s, seed=0, series=16, rates_c=_HOME_C, rows_each=8, is_full=False):
    """What a BMS with a dead band of 1 A reads of a 280 Ah bank, and the true SOC."""
    chance = np.random.default_rng(seed)
    pack = bank(series, 280, chance)
    pack.soc[:] = 1 if is_full else pack.soc
    for row in range(count):
        amps = 280 * rates_c[row // rows_each % len(rates_c)] * chance.uniform(0.97, 1.03)
        pack.step(amps, step_s)
        cell_v = (pack.cell_v + chance.normal(0, 0.0007, series)).round(3).tolist()
        shown_a = round(amps, 1) if abs(amps) >= 1 else 0.0
        yield Row(START_S + row * step_s, shown_a, cell_v, round(pack.temperature_c), 100 * pack.soc.mean())


def _jk(row):
    cell_v, volts = row.cell_v + [0] * (24 - len(row.cell_v)), sum(row.cell_v)  # over Bluetooth, absent cells read 0
    yield from ((f"cell voltage {n}", "V", 3, v) for n, v in enumerate(cell_v, 1))
    yield from (("min cell voltage", "V", 3, min(row.cell_v)), ("max cell voltage", "V", 3, max(row.cell_v)))
    yield from (("min voltage cell", "", 0, 3), ("delta cell voltage", "V", 3, 0.004))
    yield from (("average cell voltage", "V", 3, volts / len(row.cell_v)), ("cell resistance 1", "Ω", 3, 0.05))
    yield from (("mosfet temperature", "°C", 0, 47), ("temperature sensor 1", "°C", 0, row.celsius))
    yield from (("temperature sensor 2", "°C", 0, -200), ("total voltage", "V", 2, volts))
    yield from _flows(row)
    yield from (("state of charge", "%", 0, row.soc_pct), ("balancing current", "A", 3, 0.6))
    yield from (("total voltage overvoltage protection", "V", 2, 58.4), ("current calibration", "A", 3, 1.041))
    yield from (("cell voltage overvoltage protection", "V", 3, 3.6), ("charging overcurrent protection", "A", 0, 50))
    yield from (("temperature sensors", "", 0, 2), ("charging overtemperature protection", "°C", 0, 60))


def _flows(row):
    watts = row.amps * sum(row.cell_v)
    yield from (("current", "A", 2, row.amps), ("power", "W", 2, watts))
    yield from (("charging power", "W", 2, max(watts, 0)), ("discharging power", "W", 2, max(-watts, 0)))


def _jbd(row):
    yield ("total voltage", "V", 2, sum(row.cell_v))
    yield from _flows(row)
    yield from (("state of charge", "%", 0, row.soc_pct), ("average current", "A", 2, 3))
    yield from ((f"temperature {n}", "°C", 1, row.celsius if n < 3 else None) for n in range(1, 7))
    cell_v = row.cell_v + [None] * (32 - len(row.cell_v))  # absent cells are announced, and never sent
    yield from ((f"cell voltage {n}", "V", 3, v) for n, v in enumerate(cell_v, 1))


def _daly(row):
    yield from (("Battery Voltage", "V", 1, sum(row.cell_v)), ("Battery Current", "A", 1, row.amps))
    yield from (("Battery Level", "%", 1, row.soc_pct), ("Max Cell Voltage", "V", 2, max(row.cell_v)))
    yield from (("Max Cell Voltage Number", "", 0, 4), ("Max Temperature", "°C", 0, 40), ("Cells Number", "", 0, 16))
    yield from ((f"Cell {n} Voltage", "V", 3, v) for n, v in enumerate(row.cell_v, 1))
    yield from (("Temperature 1", "°C", 0, row.celsius), ("Temperature 2", "°C", 0, row.celsius))


_SWITCHES = {"jk": ("charging", "discharging"), "jbd": ("charging", "discharging")}


class EspHome:
    """`prefix` begins each sensor's name. `sign` is a filter on the current alone."""

    def __init__(self, kind, node=None, prefix="", sign=1):
        self.kind, self.node, self.prefix, self.sign = kind, node or f"{kind}-bms", prefix, sign
        self._sensors = {"jk": _jk, "jbd": _jbd, "daly": _daly}[kind]

    def _id(self, name):
        return re.sub(r"[^\w-]", "_", (self.prefix + name).lower(), flags=re.ASCII)

    def topic(self, name, platform="sensor"):
        return f"{self.node}/{platform}/{self._id(name)}/state"

    def announce(self, name, unit="", platform="sensor", topic=None):
        fields = {"unit_of_meas": unit, "stat_cla": "measurement"} if unit else {}
        fields |= {"name": self.prefix + name, "stat_t": topic or self.topic(name, platform)}
        fields |= {"avty_t": f"{self.node}/status", "uniq_id": f"ESP{platform}{self._id(name)}"}
        fields["dev"] = {"ids": "a0b1c2d3e4f5", "name": self.node, "mdl": "esp32dev", "mf": "Espressif"}
        where = f"homeassistant/{platform}/{self.node.replace('/', '_')}/{self._id(name)}/config"
        return where, json.dumps(fields), True

    def connect(self, row):
        yield f"{self.node}/status", "online", True
        yield from (self.announce(name, unit) for name, unit, _, _ in self._sensors(row))
        for name, state in zip(
            _SWITCHES.get(self.kind, ("Charging MOS", "Discharging MOS")), ("OFF", "ON"), strict=True
        ):
            yield self.announce(name, platform="binary_sensor")
            yield self.topic(name, "binary_sensor"), state, True

    def publish(self, row):
        for name, _, decimals, value in self._sensors(row):
            if value is not None:
                value *= self.sign if name.lower() in ("current", "battery current") else 1
                yield self.topic(name), f"{value:.{decimals}f}", True

    def lose_bms(self, row):
        return [(topic, "nan", True) for topic, _, _ in self.publish(row)]

    def die(self):
        return [(f"{self.node}/status", "offline", True)]


class Batmon:
    """`sign` is 1 with its option `invert_current`. It announces every 5 min, and retains nothing."""

    def __init__(self, node="battery1", sign=1):
        self.node, self.sign, self._last, self._announced_s = node, sign, {}, None

    def connect(self, row):
        return []

    def publish(self, row):
        def digits(value):
            return value and round(value, 3 - math.floor(math.log10(abs(value))) or None)

        volts, amps = sum(row.cell_v), self.sign * row.amps or 0.0
        values = {"soc/total_voltage": digits(volts), "soc/current": digits(amps), "soc/balance_current": 0.4}
        values |= {"soc/soc_percent": round(row.soc_pct), "soc/power": digits(volts * amps), "soc/capacity": 280.0}
        values |= {"mosfet_status/temperature": 47.0, "switch/charge": "OFF", "switch/discharge": "ON"}
        values |= {f"cell_voltages/{n}": v for n, v in enumerate(row.cell_v, 1)}
        values |= {"cell_voltages/min": min(row.cell_v), "cell_voltages/min_index": 3, "cell_voltages/delta": 0.004}
        values |= {"cell_voltages/max": max(row.cell_v), "temperatures/1": float(row.celsius)}
        for path, value in values.items():
            sent_s, sent = self._last.get(path, (0, None))
            if sent != value or row.at_s - sent_s >= 10:
                self._last[path] = row.at_s, value
                yield f"{self.node}/{path}", str(value), False
        self._announced_s = self._announced_s or row.at_s
        if row.at_s - self._announced_s >= 300:
            self._announced_s = row.at_s
            for path in values:
                flat = path.replace("/", "_")
                fields = {"unique_id": f"{self.node}__{flat}", "name": flat, "state_topic": f"{self.node}/{path}"}
                fields |= {"expire_after": 20, "device": {"identifiers": [self.node], "name": self.node}}
                yield f"homeassistant/sensor/{self.node.replace('/', '_')}/_{flat}/config", json.dumps(fields), False

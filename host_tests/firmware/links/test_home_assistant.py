"""What Home Assistant is told, apart from how it gets there."""

import json
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.links import captured_status
from wattleft.links._home_assistant import Device
from wattleft.links._mqtt_client import Client
from wattleft.links.mqtt import Mqtt
from wattleft.links.status import Status


def state(status, device=None):
    return json.loads((device or Device("Bank", 10)).state(status))


def test_the_state_has_the_figures_in_whole_units():
    status = captured_status()
    status.temperature_dc, status.cell_mv[2], status.charge_on = -5, 3301, False
    assert state(status).items() >= {
        "format": 1, "soc_pct": 55.2, "soc_bound_pct": 1.5, "display_pct": 54.32, "energy_usable_wh": 2500,
        "energy_sure_wh": 2300, "energy_max_wh": 4700, "time_to_empty_min": 111.6, "time_to_full_min": None,
        "soh_capacity_pct": 97, "capacity_ah": 97, "resistance_pct": 110, "cycles": 123.45, "voltage_v": 49.837,
        "current_a": -27, "power_w": -1345.599, "temperature_c": -0.5, "cell_3_v": 3.301, "cell_spread_v": 0.023,
        "charge_limit_a": 0, "charge_limit_v": 53.2, "discharge_limit_a": 480, "charge_on": "OFF", "problem": "OFF",
    }.items()  # fmt: skip


def test_with_no_reading_no_old_figure_is_shown():
    status = captured_status()
    status.measured, status.causes = False, Status.SENSOR
    told = state(status)
    assert {told[key] for key in ("soc_pct", "energy_sure_wh", "time_to_empty_min", "power_w", "cell_1_v")} == {None}
    assert (told["problem"], told["trips"], told["discharged_wh"]) == ("ON", "sensor lost", 0)


@pytest.mark.parametrize(("causes", "doubts"), [(0, 1), ((1 << 17) - 1, 10), (1 << 29, 31)])
def test_no_text_is_longer_than_home_assistant_takes(causes, doubts):
    status = captured_status()
    status.causes, status.doubts = causes, doubts
    told = state(status)
    assert max(len(told["trips"]), len(told["doubts"])) <= 255 and told["problem"] == "ON"
    assert ("swap the shunt's sense wires" in told["doubts"]) == (doubts == 1)
    assert doubts != 10 or ("does not fit" in told["doubts"] and "abruptly" in told["doubts"])


def test_the_totals_only_rise_and_lose_no_small_current():
    status, device = captured_status(), Device("Bank", 10)  # at 49.86 V
    for status.current_ma, status.measured, passes in ((10_000, True, 14_400), (-1, True, 14_400), (-9000, False, 99)):
        for _ in range(passes):
            device.follow(status)
    told = state(status, device)
    assert (told["charged_wh"], told["discharged_wh"]) == (498.6, 0.049)
    totals = [json.loads(text) for topic, text in device.entities(1) if "charged_wh" in topic]
    kinds = [(one["device_class"], one["state_class"], one["unit_of_measurement"]) for one in totals]
    assert kinds == [("energy", "total_increasing", "Wh")] * 2


def test_news_is_due_within_a_second_and_the_rest_in_its_turn():
    status, device, due = captured_status(), Device("Bank", 10), []
    for step in range(1, 81):
        status.doubts = 2 * (step > 41)
        device.follow(status)
        if device.is_due:
            due.append(step)
            device.state(status)
    assert due == [4, 42]


@given(st.sets(st.text(min_size=1) | st.text("_- 2a", min_size=1, max_size=4), min_size=2))
def test_any_name_stays_text_and_no_two_packs_share_a_topic(names):
    told = {name: list(Device(name, 10).entities(1)) for name in names}
    for name, entities in told.items():
        for topic, text in entities:
            entity = json.loads(text)
            assert re.fullmatch(r"homeassistant/\w+/[\w-]+/\w+/config", topic, re.ASCII)
            assert re.fullmatch(r"wattleft/[\w-]+/state", entity["state_topic"], re.ASCII)
            assert re.fullmatch(r"{{ value_json\.\w+(\[\d\])? }}", entity["value_template"])
            assert entity["device"]["name"] == name
    everyone = [one for entities in told.values() for one in entities]
    assert (
        len({topic for topic, _ in everyone}) == len({json.loads(t)["unique_id"] for _, t in everyone}) == len(everyone)
    )


class Trickle:
    """A stream that takes and gives a byte at a time, and every other time none."""

    def __init__(self, coming):
        self.sent, self._coming, self._turn = b"", coming, 0

    def write(self, data):
        self._turn += 1
        self.sent += data[: self._turn % 2]
        return self._turn % 2 or None

    def read(self, count):
        data, self._coming = self._coming[:1], self._coming[1:]
        return data or None


def test_packets_are_the_standards_however_slowly_they_go_and_a_command_is_not_heard():
    stream = Trickle(b"\x20\x02\x00\x00" + b"\x30\x08\x00\x03setOFF" * 9)
    client = Client(stream, "id", ("w", "off"), "u", "pw")
    while not client.step(1):
        pass
    assert stream.sent == b"\x10\x1d\0\4MQTT\4\xe6\0\x1e\0\2id\0\1w\0\3off\0\1u\0\2pw"
    stream.sent = b""
    client.publish("a/b", "x" * 316, retain=True)
    while not client.step(1):
        pass
    assert stream.sent == b"\x31\xc1\x02\0\3a/b" + b"x" * 316  # 321 is the standard's own example of a length


@pytest.mark.parametrize(
    ("text", "cause"), [('{"format": 2}', "does not know"), ('{"password": "secret', "cannot start")]
)
def test_settings_that_cannot_be_used_are_named_once_and_stop_nothing(tmp_path, monkeypatch, capsys, text, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "wattleft_network.json").write_text(text)
    link = Mqtt()
    for _ in range(3):
        link.report(captured_status())
    (line,) = capsys.readouterr().out.splitlines()
    assert cause in line and "secret" not in line

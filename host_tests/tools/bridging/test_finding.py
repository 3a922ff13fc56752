"""Which topics a bridge takes for a BMS, and which it leaves alone."""

import json

import pytest

from support.bridging import COMPARED, Desk, metered_wh, replayed
from support.integrations import Batmon, EspHome, home
from wattleft.links._home_assistant import Device
from wattleft_tools.errors import UserError

ROWS = list(home(60, 5))
SIDES = {
    "jk": lambda: EspHome("jk"),
    "jbd": lambda: EspHome("jbd"),
    "daly": lambda: EspHome("daly"),
    "named sensors": lambda: EspHome("jk", "shed", "Shed JK-BMS "),
    "named like a load": lambda: EspHome("jbd", "esp", "House "),
    "a deep prefix": lambda: EspHome("jbd", "esphome/cellar/bms"),
    "an inverting filter": lambda: EspHome("jk", sign=-1),
    "an inverted daly": lambda: EspHome("daly", sign=-1),
    "batmon": Batmon,
    "batmon uninverted": lambda: Batmon("Solar_akku", -1),
}


@pytest.mark.parametrize("side", SIDES)
def test_each_integration_gives_what_a_replay_of_its_readings_gives(side):
    state = Desk().follow(ROWS, SIDES[side]())
    assert {key: state[key] for key in COMPARED} == pytest.approx(replayed(ROWS), abs=1e-6)
    assert (state["charged_wh"], state["discharged_wh"]) == pytest.approx(metered_wh(ROWS), abs=0.01)
    assert (state["current_a"], state["temperature_c"]) == (ROWS[-1].amps, ROWS[-1].celsius)
    assert [state[f"cell_{n}_v"] for n in range(1, 17)] == ROWS[-1].cell_v and "cell_17_v" not in state
    assert (state["charge_on"], state["discharge_on"], state["doubts"]) == ("OFF", "ON", "none")
    assert [state[key] for key in ("charge_limit_a", "charge_limit_v", "discharge_limit_a", "trips")] == [None] * 4


def test_it_says_what_it_found():
    (desk := Desk()).follow(ROWS[:3], Batmon())
    assert "Found battery1: 16 cells" in desk.text and "battery1/soc/current" in desk.text
    assert "battery1/cell_voltages/1 to battery1/cell_voltages/16" in desk.text


def test_joining_while_batmon_holds_cells_back_finds_no_smaller_pack():
    side, desk = Batmon(), Desk()
    rows = [row._replace(cell_v=row.cell_v[:8] + [3.29] * 8) for row in home(30, 1)]
    list(side.publish(rows[0]))
    assert desk.follow(rows[1:], side)["cell_16_v"] == 3.29 and desk.text.count("Found") == 1


def test_other_sensors_of_the_node_are_not_the_bmss():
    side, desk = EspHome("daly"), Desk()
    others = {"Internal Temperature": "55", "Inverter Current": "3", "Solar Voltage": "99"}
    for row in ROWS[:4]:
        own = [one for one in (*side.connect(row), *side.publish(row)) if "/temperature_" not in one[0]]
        desk.hear([*own, *((side.topic(name), value, True) for name, value in others.items())], row.at_s)
    desk.wait(2)
    assert (desk.state()["current_a"], desk.state()["temperature_c"]) == (ROWS[3].amps, None)


def test_retained_values_are_not_readings():
    side, desk = EspHome("jk"), Desk()
    desk.hear([*side.connect(ROWS[0]), *side.publish(ROWS[0])], ROWS[0].at_s, is_retained=True)
    desk.wait(70)
    assert desk.state() is None and "No BMS's readings have come. Heard of: jk-bms." in desk.text


def test_wattlefts_own_entities_and_their_echoes_are_no_bms():
    desk, device, state = Desk(), Device("Battery", 10), Desk().follow(ROWS[:4], Batmon())
    entities = {topic: json.loads(text) for topic, text in device.entities(16)}
    for row in ROWS:
        own = [(topic, json.dumps(entity), True) for topic, entity in entities.items()]
        for topic, entity in entities.items():  # as Home Assistant's mqtt_statestream repeats them
            slug = "battery_" + entity["name"].lower().replace(" ", "_")
            own.append((f"homeassistant/sensor/{slug}/state", str(state.get(topic.split("/")[3])), True))
        desk.hear(
            [*own, ("homeassistant/status", "online", False), (device.state_topic, json.dumps(state), False)], row.at_s
        )
    assert not desk.bank.followers and "homeassistant is not gauged: it has no discovery or status message" in desk.text


def test_a_status_that_was_lost_in_a_flood_is_asked_for_again():
    side, desk = EspHome("jk"), Desk()
    flood = [EspHome("daly", f"node{k // 50}").announce(f"Temperature {k}") for k in range(2100)]
    desk.hear([*side.connect(ROWS[0]), *flood, *side.publish(ROWS[0])], ROWS[0].at_s)
    assert desk.bank.finder.topics == {"jk-bms/status"}


def test_a_node_without_discovery_is_taken_by_its_status_or_when_it_is_named():
    (desk := Desk()).hear([("jk-bms/status", "online", True)], ROWS[0].at_s, is_retained=True)
    assert desk.follow(ROWS[:4], EspHome("jk"), connects=False)["current_a"] == ROWS[3].amps
    assert Desk(bms=("jk-bms",)).follow(ROWS[:4], EspHome("jk"), connects=False)["current_a"] == ROWS[3].amps


@pytest.mark.parametrize(
    ("options", "dropped", "cause"),
    [
        ({"series": 8}, "nothing", "it has 16 cells in series, not 8"),
        ({}, "cell_voltage_5/", "its 4 cells add up to 13.2 V, and its total voltage is 52."),
        ({}, "/current/", "Name one with --columns"),
    ],
)
def test_what_cannot_be_gauged_is_named_with_its_cause(options, dropped, cause):
    side, desk = EspHome("jk"), Desk(**options)
    for row in ROWS[:9]:
        desk.hear([one for one in (*side.connect(row), *side.publish(row)) if dropped not in one[0]], row.at_s)
    assert desk.state() is None and cause in desk.text


def test_columns_names_a_sensor_or_any_topic():
    side, desk = EspHome("jk"), Desk(columns="current=shunt/amps:mA,temperature=mosfet temperature")
    assert "shunt/amps" in desk.bank.finder.topics
    for row in ROWS[:4]:
        desk.hear([*side.connect(row), *side.publish(row), ("shunt/amps", "-12345", False)], row.at_s)
    desk.wait(2)
    assert (desk.state()["current_a"], desk.state()["temperature_c"]) == (-12.345, 47)


def test_units_and_topics_are_those_of_the_discovery_message():
    side, desk = EspHome("daly"), Desk(columns="cells=Zelle*", series=16)
    messages = [side.announce(f"Zelle {n}", "mV", topic=f"odd/{n}") for n in range(1, 17)]
    messages += [side.announce("Strom", "mA", topic="odd/i"), side.announce("Temperature", "°F", topic="odd/t")]
    desk.hear(messages, ROWS[0].at_s)
    assert {"odd/16", "odd/i", "odd/t"} <= desk.bank.finder.topics
    for row in ROWS[:4]:
        cells = [(f"odd/{n}", str(3280 + n), False) for n in range(1, 17)]
        desk.hear([*cells, ("odd/i", "-2500", False), ("odd/t", "68", False)], row.at_s)
    assert [desk.state()[key] for key in ("cell_2_v", "cell_10_v", "current_a", "temperature_c")] == [
        3.282,
        3.29,
        -2.5,
        20,
    ]


def test_a_bms_with_no_cells_and_no_temperature_is_gauged_when_named_and_neither_is_made_up():
    side, desk = EspHome("daly"), Desk(bms=("daly-bms",), series=16)
    for row in ROWS[:4]:
        desk.hear([one for one in (*side.connect(row), *side.publish(row)) if "/battery_" in one[0]], row.at_s)
    state = desk.state()
    assert state["voltage_v"] == pytest.approx(sum(ROWS[3].cell_v), abs=0.2) and state["soc_pct"] is not None
    assert (state["cell_1_v"], state["cell_spread_v"], state["temperature_c"], state["charge_on"]) == (None,) * 4
    assert (state["weak_cell"], state["cell_1"]) == (None, [None] * 6)


@pytest.mark.parametrize(
    "topic", ["#", "a/+/b", "$SYS/broker/uptime", "wattleft/Battery/state", "a\0b", "\ud800", "x" * 999, 7]
)
def test_a_discovery_message_cannot_make_it_subscribe_to_more_than_one_plain_topic(topic):
    side, desk = EspHome("daly"), Desk()
    where, payload, _ = side.announce("Temperature 3", "°C", topic="elsewhere/t")
    odd = [(where, json.dumps(json.loads(payload) | {key: topic}), True) for key in ("avty_t", "stat_t")]
    desk.hear([*side.connect(ROWS[0]), odd[0]], ROWS[0].at_s)
    assert desk.bank.finder.topics == {"elsewhere/t"}
    desk.hear([odd[1], *((where, text, True) for text in ("[" * 5000, "[]", "null", '{"name": {}}', ""))])
    assert desk.bank.finder.topics == set()


def test_packs_in_parallel_have_a_gauge_each_and_one_total():
    other, desk = list(home(60, 5, seed=1)), Desk()
    whole = desk.follow(ROWS, EspHome("jk", "node", "bms0 "), (EspHome("jk", "node", "bms1 "), other))
    packs = [desk.state(f"Battery node {k}") for k in (0, 1)]
    assert [pack["soc_pct"] for pack in packs] == [replayed(rows)["soc_pct"] for rows in (ROWS, other)]
    for key in ("energy_usable_wh", "energy_sure_wh", "capacity_ah", "current_a", "discharged_wh"):
        assert whole[key] == pytest.approx(packs[0][key] + packs[1][key], abs=0.002)
    charge_ah = sum(pack["soc_pct"] * pack["capacity_ah"] for pack in packs)
    assert whole["soc_pct"] == pytest.approx(charge_ah / whole["capacity_ah"], abs=0.001)
    assert whole["voltage_v"] == pytest.approx(sum(ROWS[-1].cell_v), rel=0.02) and "cell_1_v" not in whole


def test_there_is_no_total_while_a_pack_is_silent_even_after_a_restart():
    desk, one, two = Desk(), Batmon("one"), Batmon("two")
    before = desk.follow(ROWS[:30], one, two)
    assert desk.follow(ROWS[30:40], one) is None and desk.state("Battery two") is None and desk.state("Battery one")
    again = Desk(desk.bank.saved)
    assert again.follow(ROWS[40:55], one) is None and "No readings have come from two." in again.text
    alone = Desk(again.bank.saved, bms=("one",)).follow(ROWS[55:], one)
    assert alone["cell_1_v"] and alone["discharged_wh"] > before["discharged_wh"]


def test_a_group_of_batmons_is_not_counted_beside_its_members():
    class Group(Batmon):
        def publish(self, row):
            yield from (one for one in super().publish(row._replace(cell_v=2 * row.cell_v)) if "total" not in one[0])
            yield "group/soc/total_voltage", f"{sum(row.cell_v):.2f}", False

    desk = Desk()
    assert desk.follow(ROWS[:12], Group("group"), Batmon("a"), Batmon("b"))["current_a"] == 2 * ROWS[11].amps


def test_unlike_packs_need_a_choice_at_first_and_are_left_out_later():
    van = Batmon("van"), list(home(60, 5, series=4))
    with pytest.raises(UserError, match=r"van has 4 cells at 13\.. V, and jk-bms has 16 .* --bms"):
        Desk().follow(ROWS[:3], EspHome("jk"), van)
    assert "cell_5_v" not in Desk(bms=("van",)).follow(ROWS[:9], EspHome("jk"), (Batmon("van"), van[1]))
    (desk := Desk()).follow(ROWS[:9], side := EspHome("jk"))
    state = desk.follow(ROWS[9:20], side, (Batmon("van"), van[1][9:]), Batmon("simulated_bms"))
    assert state["current_a"] == ROWS[19].amps and "van is not gauged" in desk.text
    assert "simulated_bms is not gauged" in desk.text

"""The shipped dashboard names only cards that Home Assistant has, and entities that a pack has."""

import json
import re

import pytest
import yaml

from support.command import run
from wattleft.links._home_assistant import Device

BUILT_IN = {"sections", "grid", "heading", "conditional", "markdown", "gauge", "tile", "entity-filter"}
BUILT_IN |= {"history-graph", "statistics-graph"}


@pytest.mark.parametrize(
    ("name", "slug"), [("Battery", "battery"), ("Simulated battery", "simulated_battery"), ('Café: "#1"', "cafe_1")]
)
def test_each_entity_exists(name, slug):
    text = run("dashboard", "--name", name).out
    made = {
        f"{topic.split('/')[1]}.{slug}_{json.loads(entity)['name'].lower().replace(' ', '_')}"
        for topic, entity in Device(name, 10).entities(16)
    }
    named = {re.sub("_$", "_1", one) for one in re.findall(r"\w*sensor\.\w+", text)}  # a cell's number follows
    named |= {f"sensor.{slug}_cell_16{part}" for part in re.findall(r"'(_[a-z]+)'", text)}
    assert len(named) > 30 and named <= made
    parsed = yaml.safe_load(text)
    assert parsed["views"][0]["title"] == name
    assert set(re.findall(r'"type": "([^"]+)"', json.dumps(parsed))) == BUILT_IN


def test_a_name_that_home_assistant_transliterates_is_not_guessed():
    assert "as their identifiers have it" in run("dashboard", "--name", "Große Bank", status=2).err

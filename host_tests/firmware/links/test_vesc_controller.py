import struct
from types import SimpleNamespace

import pytest
from pytest import approx

from wattleft_tools.simulation.can_chips import CanBus
from wattleft_tools.simulation.vesc_controller import VescController
from wattleft_tools.simulation.vesc_setup import VescSetup

PACK = SimpleNamespace(
    series=13, discharge_ma=40_000, charge_ma=5000, discharge_mv=2550, v_max_mv=4200, discharge_range_dc=(-200, 600)
)


def told(setup=None, lowest_mv=3600, highest_mv=3700, soc=128, hottest_c=25):
    vesc = VescController(CanBus(), setup)
    vesc.hear(0, 0x2D0A, struct.pack(">hhBBbB", lowest_mv, highest_mv, soc, 255, hottest_c, 0))
    return vesc


@pytest.mark.parametrize(
    ("state", "as_it_comes", "on_cells"),
    [
        ({}, (99, 60), (99, 60)),
        ({"hottest_c": 50}, (74.25, 60), (74.25, 60)),  # both ways fall from the greater current
        ({"hottest_c": 60}, (24.75, 24.75), (24.75, 24.75)),
        ({"hottest_c": 65}, (0, 0), (0, 0)),
        ({"hottest_c": -20}, (99, 60), (99, 60)),
        ({"soc": 0}, (0, 60), (0, 60)),
        ({"lowest_mv": 2600}, (99, 60), (24.75, 60)),
        ({"highest_mv": 4250}, (99, 60), (99, 30)),
    ],
)
def test_it_derates_on_a_bmss_state_for_two_seconds(state, as_it_comes, on_cells):
    assert told(**state).allowed_a(2, 48) == approx(as_it_comes)
    assert told(VescSetup(limits_on_cells=True), **state).allowed_a(2, 48) == approx(on_cells)
    assert told(**state).allowed_a(2.01, 48) == (99, 60)


@pytest.mark.parametrize(
    ("terminal_v", "allowed_a"), [(45, (40, 5)), (37.05, (20, 5)), (35.8, (0, 5)), (53.82, (40, 2.5)), (54.4, (40, 0))]
)
def test_it_derates_on_its_own_voltage(terminal_v, allowed_a):
    assert told(VescSetup.for_pack(PACK)).allowed_a(0, terminal_v) == approx(allowed_a)


def test_new_limits_clear_the_bmss_data_and_last_until_the_power_fails():
    vesc, limits = told(soc=0), struct.pack(">ii", -7000, 150_000)
    vesc.hear(0, 0x1702, limits)
    assert vesc.allowed_a(0, 48) == (0, 60)
    for _ in range(2):
        vesc.hear(0, 0x1701, limits)
    assert (vesc.allowed_a(0, 48), vesc.reconfigurations) == ((150, 7), 1)
    assert vesc.allowed_a(3600, 48) == (150, 7)
    assert [vesc.allowed_a(3601, 0), vesc.allowed_a(3602, 48)] == [(0, 0), (99, 60)]
    assert vesc.last_heard() == "0 %, cells of 3.60 to 3.70 V and 25 degC; drive at up to 150.0 A; brake at up to 7.0 A"


def test_the_words_give_each_controller_its_share():
    words = VescSetup.for_pack(PACK, controllers=2).in_words()
    assert words[:2] == ["Battery Current Max 20 A", "Battery Current Max Regen -2.5 A"]
    assert "Battery Voltage Cutoff Start 38.35 and End 35.75 V" in words
    assert "VCell Max Limit Start 4.09 and End 4.19 V" in words

"""Each trip has a way out that real equipment can give, and reaches the inverter under its own name."""

import pytest

from support.lab import FITTED, PLAIN, Lab
from support.rig import LFP, NCA
from support.sweeps import quick_only
from wattleft.bms import states
from wattleft.links.status import Status


def emptied(tmp_path, then_a, **options):
    """An inverter that is off the grid ignores the limit, and empties the pack. From 200 s the sun is back."""
    lab = Lab(tmp_path, NCA, lambda seconds: -50 if seconds < 100 else then_a * (seconds > 200), soc=0.05, **options)
    lab.world.habits.obeys_current = False
    lab.at(100, on=lab.world.habits, obeys_current=True)
    return lab


@pytest.mark.parametrize("dialect", ["Pylontech", "Victron", "Sma"])
def test_an_inverter_that_stops_on_any_alarm_charges_an_empty_pack(tmp_path, dialect):
    lab = emptied(tmp_path, 10, dialect=dialect, habits={"stops_on_alarm": True})
    last = lab.run(260)
    assert any(sample.trips == Status.UNDER_VOLTAGE for sample in lab.samples)
    assert (last.trips, last.current_ma) == (0, 10_000)


@pytest.mark.parametrize("monitor", quick_only(["bq76952+", "ina228"], PLAIN + FITTED))
def test_a_charger_that_waits_for_a_battery_voltage_charges_an_empty_pack(tmp_path, monitor):
    lab = emptied(tmp_path, 10, monitor=monitor, habits={"waits_for_battery": True, "capacitance_f": 0.002})
    last = lab.run(400)
    assert any(sample.trips == Status.UNDER_VOLTAGE for sample in lab.samples)
    assert (last.trips, last.current_ma) == (0, pytest.approx(10_000, abs=10))
    assert lab.longest_s(lab.trace().lowest_v < 2.45) <= 2


def test_under_voltage_ends_on_a_chargers_voltage_with_hardly_any_current(tmp_path):
    lab = emptied(tmp_path, 0.1)
    lab.at(0, on=lab.world, demand_a=lambda seconds: -50 if seconds < 100 else 0.1)
    assert lab.run(125).trips == 0
    assert any(sample.trips == Status.UNDER_VOLTAGE for sample in lab.samples)


@pytest.mark.parametrize(("amps", "cause"), [(-110, Status.DISCHARGE_CURRENT), (55, Status.CHARGE_CURRENT)])
def test_the_chips_own_over_current_trip_ends_as_the_firmwares_does(tmp_path, amps, cause):
    lab = Lab(tmp_path, LFP, lambda seconds: amps if 10 < seconds < 15 else amps / 10, soc=0.5)
    lab.world.obeys = False
    last = lab.run(50)
    assert lab.longest_s(lab.trace().amps == amps) < 1  # so it was the chip's
    assert (last.trips, last.current_ma) == (0, 100 * amps)
    assert {sample.trips for sample in lab.samples} == {0, cause}


@pytest.mark.parametrize(
    ("upset", "pylontech", "victron_item", "alarm"),
    [
        ({"ambient_c": -5}, 1 << 4, 6, False),
        ({"ambient_c": 52}, 1 << 3, 5, False),
        ({"ambient_c": 67}, 1 << 3, 3, True),
        ({"ambient_c": -30}, 1 << 4, 4, True),
        ({"soc": [0.9, 1.09, 0.9, 0.9]}, 1 << 1, 1, False),
        ({"soc": [0.1, -0.005, 0.1, 0.1]}, 1 << 2, 2, False),
    ],
)
def test_each_protection_of_the_chip_is_sent_as_itself(tmp_path, upset, pylontech, victron_item, alarm):
    for dialect in ("Pylontech", "Victron"):
        lab = Lab(tmp_path / dialect, NCA, dialect=dialect, **upset)
        lab.run(12)
        assert any(lab.chip.guard.faults)
        raised, quiet = lab.frames[-1][-2:] if alarm else lab.frames[-1][:-3:-1]
        if dialect == "Pylontech":
            assert (raised, quiet) == (pylontech, 0)
        else:
            assert raised >> 2 * victron_item & 3 == 1 and raised >> 22 & 3 == 2 and not quiet & 0x55555555
        assert (lab.state.state == states.OFF) == alarm

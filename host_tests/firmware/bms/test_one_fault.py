"""No one fault of the board's own may hold a switch closed past a limit, lose a latch, or keep an empty pack awake."""

import math

import numpy as np
import pytest

from support.breaking import Broken, Parts
from support.lab import FITTED, PLAIN, RIDDEN, Lab
from support.rig import LFP, NCA
from support.sweeps import long
from wattleft.bms import states
from wattleft.links.status import Status
from wattleft_tools.simulation.bench import WatchdogReset

DEAF = {"obeys_current": False, "obeys_voltage": False}
OPTIONAL = "BQ76952(I2C(1), 500, cell_thermistors=('TS1', 'HDQ?'))"


def flowing_s(lab, since_s, holds=True):
    """In all, since then."""
    trace = lab.trace()
    return np.diff(trace.seconds, prepend=0) @ ((trace.seconds > since_s) & (abs(trace.amps) > 1) & holds)


@pytest.mark.parametrize("monitor", ["ina228", "bq76952"])
@pytest.mark.parametrize("amps", [3, 15])  # the smaller is too little for the voltage to tell
@pytest.mark.parametrize(("sign", "warmer_dc"), [(1, -400), (-1, 500)])
def test_a_reversed_shunt_holds_no_switch_closed_in_a_frost_or_a_heat(tmp_path, monitor, amps, sign, warmer_dc):
    lab = Lab(tmp_path, NCA, lambda seconds: sign * amps * (seconds > 8), monitor=monitor, habits=DEAF)
    lab.bench.shunt_sign = -1
    lab.at(20, warmer_dc={"TS1": warmer_dc})
    lab.run(50)
    assert flowing_s(lab, 8) > 3 and flowing_s(lab, 20) <= 3.01


@pytest.mark.parametrize("fault", [{"shunt_sign": -1}, {"stuck_ma": 800}, {"stuck_ma": 20_000}, {"stuck_ma": -800}])
@pytest.mark.parametrize(("amps", "soc"), [(-20, 0.02), (-3, 0.002), (3, 1.03)])
def test_nor_does_a_wrong_current_take_a_cell_past_its_voltages(tmp_path, fault, amps, soc):
    lab = Lab(tmp_path, NCA, lambda seconds: amps * (seconds > 8), monitor="ina228", habits=DEAF, soc=soc)
    lab.world._equipment._charger_v = 20
    lab.at(5, **fault)
    lab.run(200)
    trace = lab.trace()
    assert lab.longest_s((abs(trace.amps) > 1) & ((trace.lowest_v < 2.44) | (trace.highest_v > 4.24))) < 5
    assert trace.lowest_v.min() > 2 and trace.highest_v.max() < 4.26 and not trace.amps[-8:].all()


@pytest.mark.parametrize("monitor", ["ina226", "bq76952"])
@pytest.mark.parametrize(
    ("fault", "amps"),
    [({"shunt_sign": -1}, 45), ({"stuck_ma": 0}, -80), ({"stuck_ma": 0}, 45), ({"is_frozen": True}, -80)],
)
def test_an_overload_that_the_sensor_hides_is_cut_off_and_the_pack_comes_back_once_it_is_mended(
    tmp_path, monitor, fault, amps
):
    lab = Lab(tmp_path, LFP, lambda seconds: amps * (8 < seconds < 30), monitor=monitor, habits=DEAF)
    lab.at(6, **fault)
    lab.at(30, shunt_sign=1, stuck_ma=None, is_frozen=False)
    lab.run(70)
    assert lab.longest_s(lab.trace().amps == amps) <= 3 and lab.state.state == states.RUNNING
    assert any("swapped" in message or "does not measure" in message for message in lab.messages)


@pytest.mark.parametrize(
    ("name", "soc", "amps", "most_pct"), [(NCA, 0.5, 29, 2.1), (LFP, 0.6, 29, 20.3), (LFP, 0.06, -29, 6)]
)
def test_a_voltage_that_stands_still_while_charge_flows_is_not_believed_for_long(tmp_path, name, soc, amps, most_pct):
    lab = Lab(
        tmp_path, name, lambda seconds: amps, settings={"period_ms": 1000}, monitor="ina228", habits=DEAF, soc=soc
    )
    lab.world._equipment._charger_v, held = 20, []

    def stick():
        held[:] = held or [lab.bench.cell_mv[:], lab.pack.soc[0]]
        lab.bench.cell_mv[:] = held[0]

    lab.at(20, lambda: lab.world.watchers.append(stick))
    last = lab.run(50 + most_pct * 37)
    assert last.trips & Status.SENSOR and not lab.trace().amps[-40:].any()
    assert 100 * abs(lab.pack.soc[0] - held[1]) < most_pct


@pytest.mark.parametrize("monitor", ["ina228", "bq76952"])
@pytest.mark.parametrize(
    "fault",
    [{"thermistors": {}}, {"i2c_errno": 110}, {"is_frozen": True}, {"stuck_ma": 800}, {"stuck_ma": -20_000}],
    ids=str,
)
@pytest.mark.parametrize("since_s", [0, 6])
def test_no_lost_sensor_keeps_an_empty_pack_awake(tmp_path, monitor, fault, since_s):
    """To be quick, the board draws C/5 and waits a minute."""
    lab = Lab(tmp_path, NCA, settings={"shutdown_s": 60, "period_ms": 1000}, monitor=monitor, soc=0.003)
    lab.world.board_a, awake = lab.pack.capacity_ah / 5, []
    lab.world.watchers.insert(0, lambda: awake.append(lab.bench.awake))
    lab.at(since_s, **fault)
    lab.run(400)
    trace = lab.trace()
    assert trace.lowest_v[awake.index(False)] > 1.8
    assert np.diff(trace.seconds, prepend=0) @ (np.array(awake) & (trace.seconds > 220)) < 0.15 * 180


def test_nor_does_a_charger_that_may_not_charge(tmp_path):
    lab = Lab(tmp_path, NCA, lambda seconds: 5, settings={"shutdown_s": 30}, habits=DEAF, soc=-0.003, ambient_c=-5)
    lab.at(200, on=lab.pack, ambient_c=20, temperature_c=20)
    lab.run(290)
    assert sum(sample.clock_ms / 1000 > 50 for sample in lab.samples) == 0 and len(lab.samples) < 4 * 110
    assert not lab.trace(0, 200).amps.any() and lab.trace(200).amps.any()


def latching(folder, name=NCA, **options):
    """A discharge switch that does not open, from 5 to 15 s."""
    lab = Lab(folder, name, lambda seconds: -80 * (5 < seconds < 15), monitor="ina228", habits=DEAF, **options)
    lab.path.discharge_fet_shorted = True
    return lab


def is_latched_after_a_power_cut(lab):
    lab.bench.retained = b""
    lab.run(3)
    return lab.state.state == states.LATCHED


@pytest.mark.parametrize("failure", ["refuses", "tears", "forgets"])
@pytest.mark.parametrize("resets", [False, True])
def test_a_latch_that_flash_does_not_take_is_written_until_it_does(tmp_path, failure, resets):
    lab = latching(tmp_path)
    with Parts(lab) as parts:
        parts.flash = failure
        lab.at(20, on=parts, flash=None)
        for seconds in (17, 7) if resets else (24,):
            lab.run(seconds)
        assert is_latched_after_a_power_cut(lab) and parts.writes < 12
    assert 1 <= sum("Cannot save" in message for message in lab.messages) <= 2


@pytest.mark.parametrize("lost", ["a", "b"])
@pytest.mark.parametrize("when", ["before", "after"])
def test_a_latch_outlives_the_loss_of_either_slot(tmp_path, lost, when):
    lab, slot = latching(tmp_path), tmp_path / f"wattleft_state_{lost}.bin"
    if when == "before":
        slot.mkdir()
    lab.run(20)
    if when == "after":
        slot.write_bytes(slot.read_bytes()[:40])
    assert is_latched_after_a_power_cut(lab)


def test_a_state_too_large_for_the_ram_is_told_and_no_older_copy_hides_the_latch(tmp_path):
    lab = latching(tmp_path, LFP, series=23)
    lab.run(0.1)  # this leaves a short copy, of before the first reading
    before = lab.run(20)
    assert sum("a reset loses the SOC" in message for message in lab.messages) == 1
    after = lab.run(3)
    assert lab.state.state == states.LATCHED and after.cycles_centi <= before.cycles_centi


@pytest.mark.long
def test_a_trip_that_stands_does_not_keep_others_from_being_forgiven(tmp_path):
    lab = Lab(tmp_path, LFP, settings={"period_ms": 1000}, monitor="ina228", ambient_c=-5)
    lab.chip.step_ms = 250
    for seconds in (10, 25, 3700):
        lab.at(seconds, on=lab.path, short_ohm=0.02)
        lab.at(seconds + 1, on=lab.path, short_ohm=math.inf)
    lab.run(3715)
    assert sum("tripped: short circuit" in message for message in lab.messages) == 3
    assert (lab.state.state, lab.state.causes) == (states.ONE_WAY, Status.CHARGE_COLD)


@pytest.mark.parametrize("since_s", [0, 5])
def test_an_estimator_that_raises_leaves_the_gauge_to_go_on(tmp_path, since_s):
    lab = Lab(tmp_path, NCA, lambda seconds: -20, settings={"estimator": "dual-ekf"}, monitor="ina228")
    with Parts(lab) as parts:
        parts.raising = () if since_s else ("estimator",)
        lab.at(since_s, on=parts, raising=("estimator",))
        last = lab.run(10)
    assert (last.current_ma, last.trips) == (-20_000, 0) and 4000 < last.soc_bp < 6000
    assert sum("estimator has failed" in message for message in lab.messages) == 1


@pytest.mark.parametrize("monitor", [*PLAIN, RIDDEN["jk"]])
def test_the_last_frame_before_a_restart_for_an_error_allows_nothing(tmp_path, monitor, monkeypatch):
    lab = Lab(tmp_path, NCA, lambda seconds: -20, monitor=monitor)
    lab.at(10.1, lambda: monkeypatch.setattr("wattleft.bms.loop.derated_ma", None))
    with pytest.raises(TypeError):
        lab.run(20)
    assert lab.frames[-2].discharge_a == 60 and lab.frames[-1][2:5] == (0, 0, 1 << 11)


@pytest.mark.parametrize("place", ["wattleft.bms.boot.Storage", "wattleft.bms.boot.Settings", "wattleft.bms.boot.run"])
def test_one_error_early_in_the_boot_leads_to_a_restart(tmp_path, monkeypatch, place):
    def fail(*_):
        monkeypatch.undo()
        raise Broken

    lab = Lab(tmp_path, NCA, lambda seconds: -20, monitor="ina228")
    monkeypatch.setattr(place, fail)
    assert lab.run(10, Broken).current_ma < -19_000 and not lab.trace(0, 4).amps.any()


def test_so_does_a_boot_that_hangs(tmp_path, monkeypatch):
    lab = Lab(tmp_path, NCA, monitor="ina228")
    monkeypatch.setattr("wattleft.bms.boot.Storage", lambda machine: lab.bench.sleep_ms(60_000))
    with pytest.raises(WatchdogReset):
        lab.run(40)


@pytest.mark.parametrize("monitor", ["ina228", FITTED[0]])
@pytest.mark.parametrize("fault_s", np.arange(18, 34, 2.3))
def test_a_slow_link_does_not_delay_a_trip(tmp_path, monitor, fault_s):
    lab = Lab(tmp_path, NCA, lambda seconds: 10, monitor=monitor, habits=DEAF)
    with Parts(lab) as parts:
        lab.at(6, on=parts, link_ms=2500)
        lab.at(fault_s, warmer_dc={"TS1": 220})
        lab.run(fault_s + 8)
    assert 0 < flowing_s(lab, fault_s) <= 3.3 and len(lab.frames) > 0.6 * fault_s


def test_a_thermistor_that_was_there_is_missed_after_a_power_cut_too(tmp_path):
    lab = Lab(tmp_path, NCA, monitor=OPTIONAL)
    assert lab.run(6).charge_on
    del lab.bench.thermistors["HDQ"]
    lab.bench.retained = b""
    assert lab.run(4).trips == Status.SENSOR
    board = tmp_path / "board.py"
    board.write_text(board.read_text().replace("'TS1', 'HDQ?'", "'TS1',"))  # its owner has taken it out for good
    assert lab.run(6).charge_on


@pytest.mark.parametrize("late_s", [0.4, 0.7, 1])
@pytest.mark.parametrize(("monitor", "amps"), [("ina226", -50), ("bq76952", 25)])
def test_a_current_sensor_that_sticks_just_after_a_step_is_found(tmp_path, monitor, amps, late_s):
    lab = Lab(tmp_path, NCA, lambda seconds: amps * (seconds > 10), monitor=monitor, habits=DEAF)
    lab.at(10 + late_s, stuck_ma=0)
    lab.run(15)
    assert lab.state.causes == Status.SENSOR and not lab.trace(10 + late_s + 3).amps.any()


@pytest.mark.parametrize("seed", [17, 81, 465, *long(29, 51, 246, 276, *range(16))])
def test_a_motors_short_pulses_are_not_taken_for_a_stuck_sensor(tmp_path, seed):
    assert not any(state.causes & Status.SENSOR for _, state in pulsed(tmp_path, seed).states)


def pulsed(folder, seed):
    random = np.random.default_rng(seed)
    ends_s = 6 + np.cumsum(random.choice([0.1, 0.3, 0.5, 0.8, 1.1, 2, 4], 200))
    amps = [0, *random.choice([0, 0, 0, -2, -8, -15, -30, -60, -140, 8, 15, 30], 200)]
    lab = Lab(
        folder, [NCA, LFP][seed % 2], lambda seconds: amps[np.searchsorted(ends_s, seconds)], monitor=PLAIN[seed % 3],
        settings={"peak_ma": 150_000, "period_ms": int(random.choice([100, 250, 400]))}, habits=DEAF,
        soc=random.uniform(0.3, 0.8), ambient_c=random.uniform(6, 40), resistance=random.choice([0.6, 1, 2]),
    )  # fmt: skip
    lab.world.ride()
    lab.run(120)
    return lab

"""Ways in which a BMS can harm its own FETs, its cells, or what is connected to it."""

import math

import numpy as np
import pytest

from support.lab import FITTED, PLAIN, Lab
from support.rig import LFP, NCA
from support.sweeps import long
from wattleft.bms import states
from wattleft.links.status import Status
from wattleft_tools.profile import load_profile

DEAF = {"obeys_current": False, "obeys_voltage": False}
INVERTER = {"capacitance_f": 0.02, "waits_for_battery": True}


def soc_at(name, volts):
    profile = load_profile(name)
    return np.interp(volts, profile.ocv_v, profile.soc_pct) / 100


@pytest.mark.parametrize("period_ms", [250, 1000])
@pytest.mark.parametrize("monitor", PLAIN + FITTED)
def test_a_load_on_a_pack_too_cold_to_charge_is_not_left_on_a_body_diode(tmp_path, monitor, period_ms):
    def demand_a(seconds):
        return -40 if 10 < seconds < 40 else 10 if seconds >= 40 else 0

    lab = Lab(tmp_path, LFP, demand_a, monitor=monitor, settings={"period_ms": period_ms}, habits=DEAF, ambient_c=-2)
    lab.run(60)
    trace = lab.trace()
    assert trace.amps.min() == -40 and 0 < lab.longest_s(trace.diode_a > 0) <= 1
    assert trace.fet_c.max() < 5
    assert lab.longest_s(trace.amps > 0) <= 1 and not lab.trace(42).amps.any()  # it opens again for the charger
    assert lab.state.state == states.ONE_WAY


@pytest.mark.parametrize("monitor", PLAIN + FITTED)
def test_nor_is_a_charger_on_a_pack_that_may_not_discharge(tmp_path, monitor):
    def demand_a(seconds):
        return -80 if 6 < seconds < 15 else 25 if seconds > 15 else 0

    lab = Lab(tmp_path, NCA, demand_a, monitor=monitor, habits=DEAF)
    assert lab.run(30).trips == Status.DISCHARGE_CURRENT
    trace = lab.trace()
    assert trace.amps[-1] == 25 and 0 < lab.longest_s(trace.diode_a > 0) <= 1


def test_a_sensors_offset_is_not_taken_for_a_load_that_needs_the_charge_fet(tmp_path):
    lab = Lab(tmp_path, LFP, lambda seconds: 10, habits=DEAF, ambient_c=-2)
    lab.bench.offset_ma = -800
    lab.run(20)
    assert not lab.trace().amps.any()


@pytest.mark.parametrize("monitor", FITTED)
def test_hot_fets_lower_the_limits_then_trip_and_come_back_when_cool(tmp_path, monitor):
    lab = Lab(tmp_path, NCA, monitor=monitor)
    for seconds, warmer_dc in ((15, 580), (20, 670), (30, 0)):
        lab.at(seconds, warmer_dc={"TS3": warmer_dc})
    lab.run(45)
    assert 20 < lab.sent(18).discharge_a[0] < 35
    assert lab.closed_at(23) == (False, False) and lab.closed_at(44) == (True, True)
    assert any("switches too hot" in message for message in lab.messages)


@pytest.mark.parametrize("monitor", FITTED)
@pytest.mark.parametrize(("warmer_dc", "cause"), [(220, Status.CHARGE_HOT), (-270, Status.CHARGE_COLD)])
def test_the_hottest_and_the_coldest_cell_decide(tmp_path, monitor, warmer_dc, cause):
    lab = Lab(tmp_path, NCA, lambda seconds: 10, monitor=monitor, habits=DEAF)
    lab.at(10, warmer_dc={"HDQ": warmer_dc})
    assert lab.run(20).trips == cause
    assert lab.trace(8, 10).amps.all() and not lab.trace(13.3).amps.any()
    assert lab.state.hottest_dc - lab.state.coldest_dc == pytest.approx(abs(warmer_dc), abs=3)


def test_a_thermistor_that_may_be_absent_must_stay_once_it_is_there(tmp_path):
    lab = Lab(tmp_path, NCA, monitor="BQ76952(I2C(1), 500, cell_thermistors=('TS1', 'HDQ?'), fet_thermistor='TS3?')")
    del lab.bench.thermistors["TS3"]
    lab.at(10, lambda: lab.bench.thermistors.pop("HDQ"))
    assert lab.run(15).trips == Status.SENSOR
    assert lab.closed_at(9) == (True, True) and lab.closed_at(12) == (False, False)
    assert sum("no thermistor on TS3" in message for message in lab.messages) == 1


@pytest.mark.parametrize("monitor", PLAIN + FITTED)
@pytest.mark.parametrize(("name", "volts"), [(NCA, 1.4), (LFP, 0.8)])
def test_a_cell_below_its_floor_is_never_charged_again_until_a_person_says_so(tmp_path, monitor, name, volts):
    low = soc_at(name, volts)
    lab = Lab(tmp_path, name, lambda seconds: 14, monitor=monitor, soc=[0.2, low, 0.2, 0.2] if "bq" in monitor else low)
    lab.run(20)
    assert not lab.trace().amps.any()
    assert (lab.state.state, lab.state.causes & Status.DEAD_CELL) == (states.LATCHED, Status.DEAD_CELL)

    lab.pack.soc[:] = 0.2  # it has crept back up; and the power is cut
    lab.bench.retained = b""
    lab.hold_button(40)
    lab.run(50)
    assert not lab.trace(0, 43).amps.any() and lab.trace().amps[-1] > 1


def test_an_lfp_cell_stands_what_would_ruin_another(tmp_path):
    lab = Lab(tmp_path, LFP, lambda seconds: 14, soc=[0.1, soc_at(LFP, 1.4), 0.1, 0.1])
    lab.run(120)
    assert 0.5 < lab.trace().amps.max() <= lab.pack.capacity_ah / 19
    assert lab.state.state == states.RECOVERING


@pytest.mark.parametrize(("monitor", "habits"), [*long(("bq76952", {})), ("ina228", {}), ("bq76952+", DEAF)])
def test_a_cell_below_its_range_is_trickled_until_it_is_back_in_it(tmp_path, monitor, habits):
    low = soc_at(NCA, 2.2)
    soc = [0.02, low, 0.02, 0.02] if "bq" in monitor else low
    lab = Lab(tmp_path, NCA, lambda seconds: 14, monitor=monitor, habits=habits, soc=soc)
    lab.path.trickle_ohm = 2.5
    lab.run(800)
    trace = lab.trace()
    back = np.argmax(trace.lowest_v > 2.5)
    assert back > 400 and trace.amps[:back].max() < lab.pack.capacity_ah / 12
    assert trace.amps[-1] > 10
    assert lab.states_seen()[1] == states.RECOVERING and lab.state.state == states.RUNNING


@pytest.mark.parametrize("monitor", ["bq76952", "ina228"])
def test_a_charger_that_will_not_trickle_gets_pulses_whose_mean_is_one(tmp_path, monitor):
    lab = Lab(tmp_path, NCA, lambda seconds: 14, monitor=monitor, habits=DEAF, soc=soc_at(NCA, 1.8))
    before = lab.pack.soc[0]
    lab.run(300)
    assert 0.01 < (lab.pack.soc[0] - before) * 3600 / 300 <= 0.05
    assert lab.longest_s(lab.trace().amps > 0) <= 1


@pytest.mark.parametrize("monitor", ["bq76952", *long("ina228"), "ina226"])
def test_an_empty_pack_left_alone_is_no_longer_drained_and_a_charger_wakes_it(tmp_path, monitor):
    lab = Lab(tmp_path, NCA, lambda seconds: 14 * (seconds > 1500), monitor=monitor, soc=soc_at(NCA, 2.43))
    lab.world.habits.obeys_current = False  # a charger with no word from the BMS must try, or nothing can wake it
    lab.bench.can.acknowledged = False  # it is alone: an inverter would be given more time to start
    lab.world.board_a, lab.path.trickle_ohm, socs = 0.04, math.inf, []
    for seconds in (100, 500, 800, 1400):
        lab.at(seconds, lambda: socs.append(lab.pack.soc[0]))
    lab.run(1900)
    awake_ma, asleep_ma = -np.diff(socs)[::2] * lab.pack.capacity_ah * 3_600_000 / (400, 600)
    assert awake_ma > 40 and asleep_ma < (0.1 if monitor == "bq76952" else 3)
    assert not lab.trace(0, 1500).amps.any() and lab.trace(1500, 1570).amps.any()
    assert states.SHUT_DOWN in lab.states_seen() and lab.state.state == states.RUNNING


@pytest.mark.long
def test_an_empty_pack_that_has_recovered_waits_for_the_sun_first(tmp_path):
    lab = Lab(tmp_path, NCA, lambda seconds: -50 * (seconds < 200), settings={"shutdown_s": 900}, habits=DEAF, soc=0.06)
    lab.run(1200)
    down_s = next(seconds for seconds, state in lab.states if state.state == states.SHUT_DOWN)
    assert 900 < down_s < 1100 and lab.chip.is_shut_down


def test_a_charger_that_comes_as_the_chip_shuts_down_still_gets_in(tmp_path):
    lab = Lab(tmp_path, NCA, lambda seconds: 10, habits=DEAF)
    lab.at(10, lambda: lab.chip._command(0x0010))  # with LD high, the chip waits for it to fall
    assert lab.run(20).current_ma == 10_000


@pytest.mark.parametrize("monitor", ["bq76952", *FITTED])
def test_an_inverters_capacitors_are_precharged(tmp_path, monitor):
    lab = Lab(tmp_path, NCA, lambda seconds: -20, monitor=monitor, series=14, habits=INVERTER)
    assert lab.run(15).current_ma == -20_000
    assert lab.path.inrush_a < 100 and not any(sample.trips for sample in lab.samples)
    assert lab.states_seen() == [states.OFF, states.PRECHARGE, states.RUNNING]


@pytest.mark.parametrize("monitor", ["bq76952", "ina228+"])
def test_a_board_with_no_precharge_resistor_still_closes(tmp_path, monitor):
    lab = Lab(tmp_path, NCA, lambda seconds: -20, monitor=monitor)
    lab.path.precharge_ohm = math.inf
    assert lab.run(12).current_ma == -20_000


def test_a_standby_load_does_not_keep_a_precharge_from_ending(tmp_path):
    lab = Lab(tmp_path, NCA, lambda seconds: -0.2, monitor="ina228+", series=10, habits=DEAF | {"capacitance_f": 0.005})
    assert lab.run(10).discharge_on


@pytest.mark.parametrize("monitor", PLAIN + FITTED)
def test_a_lasting_short_circuit_latches_after_three_tries_until_a_person_clears_it(tmp_path, monitor):
    lab = Lab(tmp_path, LFP, monitor=monitor, soc=0.8)
    lab.at(8, on=lab.path, short_ohm=0.02)
    lab.run(200)
    assert lab.longest_s(lab.trace().amps < -100) < 0.5
    assert sum("tripped: " in message for message in lab.messages) <= 4
    cause = Status.PRECHARGE if monitor in FITTED else Status.SHORT_CIRCUIT
    assert (lab.state.state, lab.state.causes) == (states.LATCHED, cause) and lab.frames[-1].alarms == 1 << 7

    lab.path.short_ohm = math.inf
    lab.hold_button(230)
    lab.run(45)  # a restart does not clear it
    trace = lab.trace(150, 233)
    assert not (trace.discharge_closed.any() or trace.amps.any())
    assert lab.state.state == states.RUNNING


def test_short_circuits_that_reset_the_board_are_counted_all_the_same(tmp_path):
    lab = Lab(tmp_path, LFP, monitor="ina228", soc=0.8)
    lab.path.short_ohm = 0.02
    for _ in range(4):
        lab.run(4)
    assert lab.state.state == states.LATCHED and not lab.trace(12).amps.any()


def test_a_short_circuit_that_passes_is_forgotten(tmp_path):
    lab = Lab(tmp_path, LFP, lambda seconds: -10, soc=0.8)
    lab.at(8, on=lab.path, short_ohm=0.02)
    lab.at(12, on=lab.path, short_ohm=math.inf)
    assert lab.run(30).current_ma == -10_000


@pytest.mark.parametrize("monitor", ["bq76952", "ina228"])
@pytest.mark.parametrize(("fet", "amps"), [("discharge_fet_shorted", -80), ("charge_fet_shorted", 40)])
def test_a_fet_that_has_failed_shorted_is_an_alarm_and_its_charge_is_counted(tmp_path, monitor, fet, amps):
    lab = Lab(tmp_path, NCA, lambda seconds: amps, monitor=monitor, dialect="Victron", habits=DEAF)
    lab.at(20, on=lab.path, **{fet: True})  # while an over-current holds it open
    last = lab.run(320)
    assert abs(lab.pack.soc[0] - 0.5) > 0.1
    assert last.cycles_centi == pytest.approx(50 * abs(lab.pack.soc[0] - 0.5), abs=1)
    sent = lab.frames[-1]
    assert (sent.charge_a, sent.discharge_a) == (0, 0) and sent.alarms >> 18 & 3 == 1  # the contactor's item
    assert lab.longest_s(lab.trace().diode_a > 0) <= 1  # the sound FET is spared
    assert lab.state.state == states.LATCHED and lab.state.causes & Status.SWITCH_FAILED


@pytest.mark.parametrize("cell", [0, 2])
def test_an_open_cell_wire_opens_the_switches_and_is_named(tmp_path, cell):
    lab = Lab(tmp_path, LFP, lambda seconds: -10, habits=DEAF, soc=0.5)
    lab.at(10, open_wire=cell)
    lab.at(40, open_wire=-1)
    last = lab.run(70)
    assert not lab.trace(16, 40).amps.any()
    named = next(state.causes for seconds, state in lab.states if seconds > 25)
    assert named & Status.OPEN_WIRE and not named & Status.DEAD_CELL
    assert (last.trips, last.current_ma) == (0, -10_000)

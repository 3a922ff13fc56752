"""Charges of simulated packs, by chargers that obey late, in part, or only once they see a battery."""

import numpy as np
import pytest

from support.lab import Lab
from support.rig import LFP, NCA
from support.sweeps import long, quick_only
from wattleft.bms.charging import ABSORB, BULK, FLOAT

TEN_SECOND_V_PER_C = 0.033  # of the simulated LFP cell
CHARGERS = {
    "a minute late": {"lag_s": 60},
    "a minute late, current limit only": {"lag_s": 60, "obeys_voltage": False},
    "voltage limit only": {"obeys_current": False, "cable_ohm": 0.002},
    "a minute late, voltage limit only": {"lag_s": 60, "obeys_current": False, "cable_ohm": 0.002},
    "waits for a battery, and stops on an alarm": {"lag_s": 10, "waits_for_battery": True, "stops_on_alarm": True},
}


def regained(values):
    """The most that `values` rise again after their peak."""
    after = values[np.argmax(values) :]
    return (after - np.minimum.accumulate(after)).max()


@pytest.mark.parametrize("charger", quick_only(list(CHARGERS)[-1:], CHARGERS))
@pytest.mark.parametrize(("series", "amps"), [(4, 10), *long((16, 10), (8, 20))])
def test_an_unbalanced_lfp_pack_is_charged_with_no_trip_and_no_oscillation(tmp_path, charger, series, amps):
    soc = np.linspace(0.88, 0.9, series)
    soc[1] = 0.95
    lab = Lab(tmp_path, LFP, lambda seconds: amps, series=series, dialect="Victron", habits=CHARGERS[charger], soc=soc)
    lab.run(900)
    trace, sent = lab.trace(), lab.sent(10)
    assert not any(sample.trips or sample.warnings for sample in lab.samples[20:])
    assert trace.highest_v.max() < 3.63 and lab.pack.soc.max() > 0.99
    assert sent.volts[-1] < series * (lab.settings.absorb_mv / 1000 - 0.1)
    if lab.world.habits.obeys_current:
        assert regained(sent.volts) == 0 and regained(trace.amps) < 0.1 * trace.amps.max()
    else:  # the current dips at each 0.1 V step of the limit, and comes back as the other cells relax
        one_step_a = 0.1 / (series * TEN_SECOND_V_PER_C) * lab.pack.capacity_ah
        assert (np.diff(sent.volts) > 0).sum() <= 1 and regained(trace.amps) < 1.1 * one_step_a
    assert trace.amps[-1] < 0.1 * lab.pack.capacity_ah


@pytest.mark.long
def test_a_rectifier_45_s_late_brings_one_high_cell_to_the_top_with_no_warning(tmp_path):
    lab = Lab(tmp_path, LFP, lambda seconds: 10, habits={"lag_s": 45}, soc=[0.9, 0.9, 0.95, 0.9])
    lab.run(600)
    assert 3.45 < lab.trace().highest_v.max() < 3.6
    assert not (lab.sent().alarms.any() or lab.sent().warnings.any())


@pytest.mark.parametrize("habits", [{"lag_s": 60}, {"lag_s": 60, "obeys_current": False}])
@pytest.mark.long
def test_an_unbalanced_nca_pack_is_too(tmp_path, habits):
    lab = Lab(tmp_path, NCA, lambda seconds: 20, habits=habits, soc=[0.85, 0.92, 0.85, 0.85])
    lab.run(900)
    assert not any(sample.trips for sample in lab.samples)
    assert 4.16 < lab.trace().highest_v.max() < 4.21 and regained(lab.trace().amps) < 2


def test_a_restart_does_not_offer_a_full_unbalanced_pack_to_a_late_charger(tmp_path):
    habits = {"lag_s": 60, "obeys_current": False, "cable_ohm": 0.002}
    lab = Lab(tmp_path, LFP, lambda seconds: 20, habits=habits, soc=[0.9, 0.995, 0.9, 0.9])
    lab.run(300)
    assert not any(sample.trips for sample in lab.samples)


@pytest.mark.parametrize("obeys_current", [*long(True), False])
def test_a_full_pack_absorbs_then_floats_and_is_charged_anew_once_it_is_used(tmp_path, obeys_current):
    def demand_a(seconds):
        return -40 if 1700 < seconds < 1850 else -2 if 1100 < seconds <= 1700 else 10

    settings = {"absorb_s": 400, "period_ms": 1000}
    lab = Lab(tmp_path, LFP, demand_a, settings=settings, habits={"obeys_current": obeys_current}, soc=0.97)
    lab.run(2000)
    stages = [state.charge_stage for _, state in lab.states]
    assert [stage for k, stage in enumerate(stages) if stages[k - 1 : k] != [stage]] == [BULK, ABSORB, FLOAT, BULK]
    sent, trace = lab.sent(), lab.trace()
    absorbing, floating, again = np.interp([400, 1690, 1990], sent.seconds, sent.volts) / 4
    assert 3.5 < absorbing < 3.6 and 3.35 < floating < 3.42 + 0.1 / 4 and again >= absorbing
    assert max(sample.display_bp for sample in lab.samples) == 10_000
    assert lab.trace(1000, 1100).amps.max() < 0.1 and trace.amps[-1] == 10
    # The limit comes down with the pack. It leads only a charger that holds the pack up, and by little.
    float_s = next(seconds for seconds, state in lab.states if state.charge_stage == FLOAT)
    late = lab.sent(float_s)
    below_v = 4 * np.interp(late.seconds, trace.seconds, trace.highest_v) - late.volts
    assert below_v.max() < (1e-6 if obeys_current else 0.25)  # 0, for a pack that is held at the limit


def test_a_voltage_limit_that_a_false_reading_lowered_comes_back(tmp_path):
    lab = Lab(tmp_path, LFP, lambda seconds: 5, soc=0.05)
    lab.at(10, open_wire=1)
    lab.at(20, open_wire=-1)
    assert lab.run(60).current_ma == 5000
    assert lab.sent().volts.min() > lab.pack.cell_v.sum() - 0.5 and lab.frames[-1].volts > 14

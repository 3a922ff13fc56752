"""Evidence that is partial, coarse, mislabelled or mixed. The cells are simulated, except where a test takes `data`."""

import functools
from dataclasses import replace

import numpy as np
import pytest

from support.rig import LFP, NCA, cycler_test
from support.sweeps import long
from wattleft_tools.errors import UserError
from wattleft_tools.fitting import Ratings, fit_cell
from wattleft_tools.fitting.uncertainty import in_words
from wattleft_tools.profile import load_profile
from wattleft_tools.recordings import Recording, read_recording
from wattleft_tools.replaying import replay
from wattleft_tools.simulation.pack import VirtualPack

AS_NMC = Ratings(2.9, 2.5, 4.2, chemistry="nmc")
TRUE_AH = load_profile(NCA).capacity_ah


def rows_of(recording, rows):
    """As a monitor would log them: without a counter."""
    columns = recording.time_s, recording.cell_v, recording.current_a, recording.temperature_c
    return Recording(recording.name, *(column[rows] for column in columns))


def cycled(name, soc, rates, dt_s):
    """A log, and the true SOC in percent."""
    profile = load_profile(name)
    pack, rows = VirtualPack(profile, soc=soc), []
    for rate in rates:
        pack.step(rate * profile.capacity_ah, dt_s)
        rows.append((pack.cell_v[0], pack.current_a, pack.temperature_c, 100 * pack.soc[0]))
    volts, amps, celsius, soc_pct = np.array(rows).T
    return Recording(
        f"simulated {name}", dt_s * np.arange(len(rows), dtype=float), volts[:, None], amps, celsius
    ), soc_pct


def scored(log, true_pct, profile):
    """The SOC's root mean square error, and the share of samples outside the bound."""
    result = replay(log, profile)
    miss = np.abs(result.column("soc_pct") - true_pct)
    return np.sqrt(np.mean(miss**2)), np.mean(miss > result.column("soc_bound_pct"))


@functools.cache
def discharge(rate):
    return cycler_test(NCA, [(-rate, 20, 20)])


@pytest.mark.parametrize(("top", "swing"), [(0.85, 0.5), *long((0.99, 0.6), (0.6, 0.3))])
def test_partial_cycles_on_the_plateau_keep_the_rating(top, swing):
    ratings = Ratings(2.05, 2, 3.6, chemistry="lfp")
    day = np.repeat([-swing / 12, 0, swing / 6, 0], [144, 36, 72, 36])
    week, _ = cycled(LFP, top, np.tile(day, 3), 300)
    before, after = (fit_cell(evidence, ratings).profile for evidence in ([], [week]))
    later = cycled(LFP, 0.99, np.tile(day * 0.7 / swing, 2), 300)
    assert after.capacity_ah == pytest.approx(load_profile(LFP).capacity_ah, rel=0.05)
    assert after.uncertainty.curve >= before.uncertainty.curve
    error, outside = scored(*later, after)
    assert error < scored(*later, before)[0] + 0.5 and outside < 0.05


@pytest.mark.long
def test_a_home_batterys_week_is_no_worse_than_its_ratings(data):
    log = read_recording(data / "owners/pylontech_module_month.csv.gz", extra=["BMS SOC"])
    module, is_later = replace(log, cell_v=log.cell_v / 15), log.time_s >= 7 * 86_400
    ratings = Ratings(50, 2.5, 3.65, chemistry="lfp")
    before, after = (fit_cell(evidence, ratings).profile for evidence in ([], [rows_of(module, ~is_later)]))
    later = rows_of(module, is_later), log.extra["BMS SOC"][is_later]
    assert after.capacity_ah == pytest.approx(49, rel=0.05)
    assert scored(*later, after)[0] < scored(*later, before)[0] + 0.1  # at such light loads it keeps the typical model


@pytest.mark.parametrize(
    ("factor", "chemistry"), [(2, "nmc"), (3, None), *long((1.3, "nmc"), (3, "nmc"), (0.55, "nmc"), (2, None))]
)
def test_a_whole_discharge_overrules_a_wrong_rating(factor, chemistry):
    profile = fit_cell([discharge(0.5)], Ratings(factor * TRUE_AH, 2.5, 4.2, chemistry=chemistry)).profile
    assert profile.capacity_ah == pytest.approx(TRUE_AH, rel=0.04)
    assert any("--capacity-ah" in warning for warning in profile.warnings)
    assert not any("disagree" in warning for warning in profile.warnings)


def test_a_partial_discharge_that_rules_the_rating_out_is_refused():
    whole = discharge(0.2)
    with pytest.raises(UserError, match="--capacity-ah"):
        fit_cell([rows_of(whole, slice(len(whole.time_s) * 2 // 3))], replace(AS_NMC, capacity_ah=3 * TRUE_AH))


def test_the_end_of_a_discharge_is_not_taken_for_a_small_cell():
    whole = discharge(1)
    profile = fit_cell([rows_of(whole, slice(len(whole.time_s) * 2 // 3, None))], AS_NMC).profile
    assert profile.capacity_ah == pytest.approx(TRUE_AH, rel=0.1)


def test_a_count_from_glimpses_of_the_current_does_not_set_the_capacity():
    jolts = np.random.default_rng(4).normal(0, 2, (850, 5))
    jolts += np.array([-0.12, 0.03, 0.03, 0.03, 0.03]) - jolts.mean(axis=0)  # the logged ones happen to be heavier
    drive, _ = cycled(LFP, 1, [0] * 10 + list(jolts.ravel() - 0.4), 2)
    profile = fit_cell([rows_of(drive, slice(None, None, 5))], Ratings(2.1, 2, 3.6, chemistry="lfp")).profile
    assert profile.capacity_ah == pytest.approx(load_profile(LFP).capacity_ah, rel=0.07)
    assert profile.uncertainty.capacity > 0.04


@pytest.mark.parametrize(("top", "minutes"), [(0.7, 20), *long((1, 45), (0.45, 25))])
def test_the_bound_holds_after_a_fit_to_a_coarse_trip(top, minutes):
    rates = np.random.default_rng(2).normal(-0.6, 0.8, (2, 1500)).repeat(3, axis=1)
    trip, _ = cycled(NCA, top, rates[0, : 60 * minutes], 1)
    before, after = (fit_cell(logs, AS_NMC).profile for logs in ([], [rows_of(trip, slice(None, None, 5))]))
    later = cycled(NCA, 0.9, rates[1], 1)
    error, outside = scored(*later, after)
    assert outside < 0.05 and error < scored(*later, before)[0] + 0.5
    assert after.uncertainty.curve == before.uncertainty.curve


def test_one_file_does_not_disagree_with_the_rest():
    day = np.repeat([-0.5, 0, 0.5, 0], [90, 30, 90, 30])
    log, _ = cycled(NCA, 0.99, np.tile(day, 2), 60)
    miscounted = replace(log, current_a=log.current_a * np.repeat([1, 0.85], len(day)))
    assert not any("disagree" in warning for warning in fit_cell([miscounted], AS_NMC).profile.warnings)


@pytest.mark.parametrize(("share", "lower_v"), [(0.87, 0), (1, 0.08)])
def test_two_cells_files_settle_nothing(share, lower_v):
    one = discharge(0.1)
    lowered_v = lower_v * np.sin(np.linspace(0, np.pi, len(one.time_s)))[:, None] ** 0.5
    other = replace(one, name="other", current_a=share * one.current_a, cell_v=one.cell_v - lowered_v)
    profile = fit_cell([one, other], Ratings(2.9, 2.5, 4.2)).profile
    assert any("as if of different cells" in warning for warning in profile.warnings)
    assert all(line.startswith("Not settled") for line in in_words(profile.uncertainty))
    for capacity_ah in (TRUE_AH, share * TRUE_AH):
        assert abs(profile.capacity_ah / capacity_ah - 1) < 2 * profile.uncertainty.capacity


def test_cells_too_unlike_for_one_profile_are_refused():
    one = discharge(0.5)
    with pytest.raises(UserError, match="different cells"):
        fit_cell([one, replace(one, name="other", current_a=0.6 * one.current_a)], AS_NMC)

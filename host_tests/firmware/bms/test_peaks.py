"""Peak and braking currents: the heat budget, and the limits that fall before it trips."""

from types import SimpleNamespace

import numpy as np
import pytest

from support.lab import PLAIN, RIDDEN, Lab
from support.rig import NCA
from support.sweeps import long
from wattleft.bms.settings import Settings
from wattleft.links.status import Status
from wattleft_tools.export import cell_module
from wattleft_tools.profile import load_profile
from wattleft_tools.simulation.bench import WatchdogReset

BIKE = {"discharge_ma": 40_000, "peak_ma": 70_000, "charge_ma": 8000, "regen_ma": 24_000, "peak_s": 10}
DEAF = {"obeys_current": False, "obeys_voltage": False}


def settings_of(parallel=10, **pack):
    board = SimpleNamespace(FORMAT=1, PACK={"series": 4, "parallel": parallel} | pack)
    return Settings(board, cell_module(load_profile(NCA)))


def seconds_to_trip(peaks, amps, most_s=400, dt_ms=250):
    """`amps` is a function of the time."""
    return next((ms / 1000 for ms in range(dt_ms, 1000 * most_s, dt_ms) if peaks.step(amps(ms / 1000), dt_ms)), None)


def riding(folder, demand_a, settings=BIKE, **options):
    lab = Lab(folder, NCA, demand_a, settings=settings, **{"habits": DEAF, "soc": 0.6} | options)
    lab.world.ride()
    return lab


def causes(lab):
    return np.bitwise_or.reduce([state.causes for _, state in lab.states])


@pytest.mark.parametrize("dt_ms", [100, 167, 250])
@pytest.mark.parametrize("peak_s", [1, 10, 300])
@pytest.mark.parametrize("peak_ma", [55_000, 70_000, 240_000])
def test_a_peak_trips_within_three_seconds_after_its_time(peak_ma, peak_s, dt_ms):
    peaks = settings_of(**BIKE | {"peak_ma": peak_ma, "peak_s": peak_s}).peaks
    assert peak_s + 2 < seconds_to_trip(peaks, lambda _: -peak_ma, dt_ms=dt_ms) < peak_s + 2.7


def test_a_smaller_current_lasts_as_its_heat_allows():
    by_budget_s, by_grace_s = 10 * (70**2 - 40**2) / (55**2 - 40**2), 2.4 * (70**2 - 48**2) / (55**2 - 48**2)
    found_s = seconds_to_trip(settings_of(**BIKE).peaks, lambda _: -55_000)
    assert found_s == pytest.approx(by_budget_s + by_grace_s, abs=0.4)
    assert seconds_to_trip(settings_of(**BIKE).peaks, lambda _: -47_500) is None  # as without a peak


@pytest.mark.parametrize(("sign", "peak_a", "lasting_a"), [(-1, 70, 40), (1, 24, 8)])
@pytest.mark.parametrize("every_s", [1, 6, 20])
def test_pulses_trip_by_their_rms_current_however_short_each_is(sign, peak_a, lasting_a, every_s):
    def pulses(rms_a):
        return lambda seconds: sign * 1000 * peak_a * (seconds % every_s < every_s * (rms_a / peak_a) ** 2)

    assert seconds_to_trip(settings_of(**BIKE).peaks, pulses(0.95 * lasting_a), dt_ms=10) is None
    most_s = 12.4 * (peak_a**2 - lasting_a**2) / (1.35**2 - 1.2**2) / lasting_a**2
    assert seconds_to_trip(settings_of(**BIKE).peaks, pulses(1.35 * lasting_a), dt_ms=10) < most_s


def test_hard_braking_does_not_cool_the_wires():
    peaks = settings_of(**BIKE | {"charge_ma": 40_000, "regen_ma": 40_000}).peaks
    assert seconds_to_trip(peaks, lambda seconds: -70_000 if seconds % 30 < 8 else 40_000) < 40


def test_a_long_sleep_restores_the_whole_peak_and_no_more():
    peaks = settings_of(**BIKE).peaks
    seconds_to_trip(peaks, lambda _: -70_000)
    assert peaks.discharge_ma == 40_000
    peaks.step(0, 600_000)
    assert peaks.discharge_ma == 70_000 and 12 < seconds_to_trip(peaks, lambda _: -70_000) < 12.7


def test_the_cells_ratings_hold_for_peaks_too():
    settings = settings_of(2, **BIKE)
    assert (settings.peak_ma, settings.regen_ma, settings.discharge_trip_ma) == (50_000, 20_000, 60_000)


@pytest.mark.parametrize(("name", "value"), [("peak_ma", 30_000), ("regen_ma", 7000), ("peak_s", 0), ("peak_s", 2.5)])
def test_a_peak_below_the_lasting_current_or_with_no_time_is_refused(name, value):
    with pytest.raises(ValueError, match=name):
        settings_of(**BIKE | {name: value})


@pytest.mark.parametrize("monitor", PLAIN)
def test_a_short_hill_and_a_stop_are_ridden_and_a_long_hill_trips(tmp_path, monitor):
    def demand_a(seconds):
        return -68 if 8 < seconds < 17 or seconds > 45 else 23 if 17 <= seconds < 24 else 0

    lab = riding(tmp_path, demand_a, monitor=monitor)
    lab.run(65)
    assert all(amps == demand_a(seconds) for seconds, amps, *_ in lab.history if 9 < seconds < 44 and seconds % 1 > 0.5)
    assert causes(lab) == Status.DISCHARGE_CURRENT
    assert 12 < lab.longest_s(lab.trace().amps == -68) < 14.5


def test_without_the_settings_the_same_hill_trips_as_ever(tmp_path):
    lab = riding(tmp_path, lambda seconds: -50 * (8 < seconds < 13), {"discharge_ma": 40_000})
    lab.run(15)
    assert causes(lab) == Status.DISCHARGE_CURRENT and lab.settings.peaks is None


@pytest.mark.parametrize("monitor", PLAIN)
def test_a_current_over_the_peak_keeps_the_usual_delay(tmp_path, monitor):
    lab = riding(tmp_path, lambda seconds: 30 * (seconds > 8), monitor=monitor)
    lab.run(15)
    assert causes(lab) == Status.CHARGE_CURRENT and 2 < lab.longest_s(lab.trace().amps > 0) < 3


@pytest.mark.parametrize("peak_ma", [70_000, *long(45_000, 120_000)])
@pytest.mark.parametrize(("lag_s", "period_ms"), [(2, 250), *long((0, 250), (1, 1000))])
def test_equipment_that_obeys_gets_the_peak_and_is_never_cut_off(tmp_path, peak_ma, lag_s, period_ms):
    settings = BIKE | {"peak_ma": peak_ma, "period_ms": period_ms}
    lab = riding(tmp_path, lambda seconds: -500 * (8 < seconds < 40 or seconds > 44), settings, habits={"lag_s": lag_s})
    lab.pack.soc[:] = 0.9
    lab.run(60)
    amps = lab.trace().amps
    assert not causes(lab) and lab.longest_s(amps == -peak_ma / 1000) > 7.9
    assert lab.trace(36, 39).amps == pytest.approx(-40, abs=0.2)


@pytest.fixture
def limits(monkeypatch):
    """What a link is told: the time, the two limits of a motor, and a charger's."""
    told = []

    def report(link, status):
        if status.discharge_on:
            row = status.discharge_limit_ma, status.regen_limit_ma, status.charge_limit_ma
            told.append(np.array(row) / 1000)

    monkeypatch.setattr("wattleft.links.button.ClearButton.report", report)
    return told


@pytest.mark.parametrize("monitor", ["bq76952", "ina228"])
def test_both_limits_are_whole_from_boot_and_a_charger_never_gets_a_peak(tmp_path, limits, monitor):
    riding(tmp_path, lambda seconds: 0, monitor=monitor, soc=0.5).run(150)
    drive_a, brake_a, charger_a = np.array(limits).T
    assert (drive_a == 70).all() and (brake_a == 24).all() and 7.5 < charger_a.max() <= 8


@pytest.mark.parametrize(("ambient_c", "most_a"), [(-5, 0), (2, 10)])
def test_a_cold_pack_allows_little_braking_or_none(tmp_path, limits, ambient_c, most_a):
    riding(tmp_path, lambda seconds: 0, ambient_c=ambient_c).run(10)
    assert np.array(limits)[:, 1].max() <= most_a


def test_a_long_descent_on_a_full_pack_is_braked_as_far_as_the_cells_allow(tmp_path, limits):
    lab = riding(tmp_path, lambda seconds: limits[-4][1] if len(limits) > 3 else 0, soc=0.99)  # a second late
    lab.run(240)
    trace = lab.trace()
    assert not causes(lab) and trace.amps.max() > 5 and 4.18 < trace.highest_v.max() <= 4.2


def test_a_restart_by_the_watchdog_gives_no_new_peak(tmp_path):
    lab = riding(tmp_path, lambda seconds: -68 * (seconds > 8))
    lab.at(17, lambda: setattr(lab.bench, "unfed_ms", 10_000))
    lab.run(40, WatchdogReset)
    assert (
        causes(lab) == Status.DISCHARGE_CURRENT
        and 2 < lab.longest_s((lab.trace().amps < -60) & (lab.trace().seconds > 20)) < 6
    )


def test_a_ridden_bms_narrows_the_peaks_to_its_own_limits(tmp_path, limits):
    lab = riding(tmp_path, lambda seconds: 0, monitor=RIDDEN["jk"], arch="xtensawin", soc=0.5)
    lab.chip.discharge_ma, lab.chip.charge_ma = 60_000, 20_000
    lab.run(15)
    assert limits[-1][:2].tolist() == [54, 18]

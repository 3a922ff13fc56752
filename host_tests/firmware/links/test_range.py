"""The `Range` link and the wheel sensor, on simulated rides."""

import io
from pathlib import Path

import numpy as np
import pytest

from support import links
from support.emulation import EMULATORS
from support.rides import VEHICLES, ride
from wattleft import _clock
from wattleft.drivers.wheel import WheelSensor
from wattleft.links.range import Range
from wattleft.links.telemetry import Telemetry
from wattleft_tools.boards.monitor import view
from wattleft_tools.boards.monitor.listener import Listener
from wattleft_tools.boards.monitor.log import Log
from wattleft_tools.recordings import read_recording
from wattleft_tools.simulation.bench import Bench
from wattleft_tools.simulation.machine import Pin
from wattleft_tools.toolchain.runtimes import run_script


class Rider:
    """A link with its source and its status. The energy left stays as it is."""

    def __init__(self, volts=36, pack_wh=400, start=None, stream=None):
        self.status, self._owed_mm, self._step_mm = links.captured_status(), 0.0, 1
        self.status.cell_mv = [round(100 * volts)] * 10
        self.status.gauge.energy_usable_mwh, self.status.gauge.energy_sure_mwh = 1000 * pack_wh, 900 * pack_wh
        self.link = Range(self, start, stream or io.BytesIO())

    def read_mm(self):
        moved_mm = int(self._owed_mm // self._step_mm) * self._step_mm
        self._owed_mm -= moved_mm
        return moved_mm

    def go(self, seconds, m_s, watts, step_s=1, step_mm=1):
        self.status.dt_ms, self._step_mm = round(1000 * step_s), step_mm
        self.status.current_ma = round(-1e6 * watts / sum(self.status.cell_mv))
        for _ in range(round(seconds / step_s)):
            self._owed_mm += 1000 * m_s * step_s
            self.link.report(self.status)
        return self

    @property
    def results(self):
        return self.link.mwh_per_km, self.link.sure_mwh_per_km, self.link.likely_m, self.link.sure_m


def scooter():
    """After ten minutes at 8 Wh/km."""
    return Rider().go(600, 5, 144)


@pytest.mark.parametrize(
    ("volts", "pack_wh", "m_s", "watts", "step_s", "step_mm"),
    [
        (36, 400, 5, 144, 0.25, 700),
        (7.4, 15, 0.05, 2, 0.25, 200),  # a robot with a pulse every 4 s
        (400, 75_000, 30, 32_400, 10, 1),
        (400, 75_000, 20, 21_600, 1, 1_000_000),  # an odometer of whole kilometres
        (400, 75_000, 60, 120_000, 0.1, 1),
        (800, 500_000, 20, 400_000, 60, 1),
    ],
)
def test_a_steady_ride_gives_its_own_figures(volts, pack_wh, m_s, watts, step_s, step_mm):
    link = Rider(volts, pack_wh).go(600, m_s, watts, step_s, step_mm).link
    wh_per_km = watts / m_s / 3.6
    assert link.mwh_per_km == pytest.approx(1000 * wh_per_km, rel=0.01)
    assert link.likely_m == pytest.approx(1000 * pack_wh / wh_per_km, rel=0.01)
    assert link.sure_m == pytest.approx(0.9e6 * pack_wh / link.sure_mwh_per_km, rel=0.001)
    assert 1.1 < link.sure_mwh_per_km / link.mwh_per_km < 1.35
    assert link.trip_m == pytest.approx(600 * m_s, abs=1 + step_mm / 1000)


def test_nothing_is_said_before_two_minutes_under_power_and_the_margin_then_shrinks():
    rider = Rider().go(600, 0, 30).go(600, 10, -100).go(90, 5, 144)
    assert rider.results == (-1, -1, -1, -1)
    early = rider.go(60, 5, 144).link.sure_m
    assert 0 < early < 0.9 * rider.go(1800, 5, 144).link.sure_m


def test_a_starting_figure_serves_at_once_and_fades():
    rider = Rider(start=16).go(1, 0, 0)
    assert rider.results == (16_000, 25_600, 25_000, pytest.approx(14_062, abs=3))
    assert rider.go(241, 5, 144).link.mwh_per_km == pytest.approx(12_000, rel=0.01)
    assert rider.go(240, 5, 144).link.mwh_per_km == pytest.approx(8000, rel=0.01)
    rider.status.gauge.ready = False
    assert rider.go(1, 0, 0).results[2:] == (-1, -1)


def test_braking_is_taken_off_and_a_red_light_is_counted():
    rider = Rider()
    for _ in range(30):
        rider.go(50, 5, 200).go(10, 5, -100).go(30, 0, 20)
    assert rider.link.mwh_per_km == pytest.approx((10_000 - 1000 + 600) / 3.6 / 0.3, rel=0.03)


@pytest.mark.parametrize("watts", [-300, 0, 2])
def test_a_long_descent_at_most_triples_the_range_and_adds_nothing_sure(watts):
    rider = scooter().go(7200, 12, watts)
    assert 50_000 < rider.link.likely_m < 1.02 * 150_000
    assert rider.link.sure_mwh_per_km > 8000
    assert rider.go(3600, 5, 144).link.mwh_per_km > 6000


@pytest.mark.parametrize(
    ("seconds", "m_s", "watts"), [(7200, 0, -200), (100, 0, -900), (7200, 0, 20), (7200, 0.1, -200)]
)
def test_a_charger_or_the_lights_change_nothing_while_it_stands(seconds, m_s, watts):
    rider = scooter().go(seconds, m_s, watts)
    assert not rider.link.source_lost
    assert rider.go(300, 5, 144).link.mwh_per_km == pytest.approx(8000, rel=0.07 if m_s else 0.01)


def test_a_dead_source_is_told_and_not_believed():
    rider = scooter().go(3600, 0, 144)
    assert rider.link.source_lost and rider.link.mwh_per_km == pytest.approx(8000, rel=0.01)
    rider.go(1, 18_000, 144).go(100, 5, 144).go(1, 9000, 144).go(100, 5, 144)  # it catches up, and later jumps
    assert not rider.link.source_lost and rider.link.mwh_per_km == pytest.approx(8000, rel=0.01)
    assert Rider().go(3600, 0, 144).results == (-1, -1, -1, -1)


def test_distance_without_a_reading_is_left_out():
    rider = scooter()
    rider.status.measured = False
    assert rider.go(600, 5, 0).link.mwh_per_km == pytest.approx(8000, rel=0.01)


def test_a_harder_road_lowers_the_sure_range_within_minutes():
    rider = scooter().go(3600, 5, 144).go(600, 5, 288)
    assert rider.link.mwh_per_km < 12_000 and rider.link.sure_mwh_per_km > 16_000


@pytest.mark.long
@pytest.mark.parametrize("name", VEHICLES)
def test_the_sure_figure_mostly_holds_on_hilly_windy_rides(name):
    vehicle, held = VEHICLES[name], []
    for seed in range(100, 120):
        rider, (metres, watts) = Rider(vehicle.volts, vehicle.pack_wh), ride(vehicle, 9000, seed)
        sure = np.array([rider.go(1, *second).link.sure_mwh_per_km for second in zip(metres, watts, strict=True)])
        rest = (np.cumsum(watts[::-1])[::-1][:8000] / np.cumsum(metres[::-1])[::-1][:8000] / 0.0036)[sure[:8000] > 0]
        held.append(np.mean(sure[:8000][sure[:8000] > 0] >= rest))
    assert np.mean(held) > 0.88


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Range(27), "a source with read_mm"),
        (lambda: Range(Rider(), 0), "wh_per_km must be"),
        (lambda: WheelSensor(None, 2.18), "circumference_mm must be a whole number"),
        (lambda: WheelSensor(None, 2180, 0), "magnets must be"),
    ],
)
def test_a_wrong_argument_is_named(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


@pytest.mark.parametrize(("closed_ms", "open_ms"), [(1, 60), (20, 300), (900, 9000)])
def test_a_reed_switch_that_bounces_both_ways_counts_once_a_turn(monkeypatch, closed_ms, open_ms):
    for name in ("ticks_ms", "ticks_diff", "ticks_add", "sleep_ms"):
        monkeypatch.setattr(_clock, name, None)
    bench = Bench(lambda dt_ms: None, 2**30 - 500)
    bench.install()
    wheel, total_mm = WheelSensor(Pin(27, Pin.IN, Pin.PULL_UP), 2000, magnets=3), 0
    for _ in range(30):
        for levels, then_ms in (((0, 1, 0), closed_ms), ((1, 0, 1), open_ms)):
            for level in levels:
                bench.set_pin(27, level)
                bench.sleep_ms(1)
            bench.sleep_ms(then_ms)
        total_mm += wheel.read_mm()
    assert (total_mm, wheel.read_mm()) == (20_000, 0)


def test_the_monitor_shows_the_range_and_its_log_keeps_the_distance_over_a_reset(tmp_path):
    listener, log, port = Listener(), Log(tmp_path / "log.csv"), io.BytesIO()
    for boot in range(2):
        rider, telemetry = Rider(stream=port), Telemetry(port, states=True)
        rider.status.state = 2
        for second in range(200):
            telemetry.report(rider.go(1, 5, 144).status)
            for sample in listener.hear(port.getvalue()):
                log.add(sample, 1.8e9 + 205 * boot + second, listener.state)
            port.truncate(port.seek(0))
    assert "range 50.0 km, 34.5 km for sure, at 8.0 Wh/km; 1.00 km gone" in view.summary(sample, listener.state)
    assert not listener.damaged and not listener.messages
    assert read_recording(log.path).distance_m[-1] == pytest.approx(2000, abs=15)


SCRIPT = """
import known
from wattleft_tools.simulation.bench import Bench
from wattleft_tools.simulation.machine import Pin
from wattleft.drivers.wheel import WheelSensor
from wattleft.links.range import Range
from known import Last, heap_lock, heap_unlock

bench = Bench(lambda dt_ms: None, 2**30 - 5000)
bench.install()
pin = Pin(27, Pin.IN, Pin.PULL_UP)
bench.set_pin(27, 1)
turn = _ = 0  # a new global would allocate
for cell_mv, most_ma, dt_ms, pulses, start in (
    (500, 300, 250, 1, None), (26_000, 300_000, 1000, 4, 300), (65_000, 60_000_000, 900_000, 300, 10_000)
):
    last, status, seed = Last(), known.captured_status(), 1
    link = Range(WheelSensor(pin, 30 if cell_mv < 1000 else 10_000, 1, 0), start, last)
    for cell in range(15):
        status.cell_mv[cell] = cell_mv
    status.dt_ms, status.gauge.energy_usable_mwh = dt_ms, 500_000_000 if start else 9000
    link.report(status)
    heap_lock()
    try:  # the wasm32 build hangs on an error that leaves the heap locked
        for turn in range(900 if pulses < 9 else 200):
            seed = seed * 75 % 65537
            status.current_ma = most_ma // 100 * (seed % 130 - 100)
            for _ in range(pulses if seed % 7 else 0):
                bench.set_pin(27, 0)
                bench.set_pin(27, 1)
            link.report(status)
    finally:
        heap_unlock()
    print(bytes(last.line).decode().strip())
"""


@pytest.mark.parametrize(("runtime", "compiled"), [("micropython", True), ("wasm32", True), ("wasm32", False)])
def test_it_gives_the_same_lines_on_micropython_with_the_heap_locked(runtime, compiled):
    files = {**EMULATORS, "known.py": Path(links.__file__)}
    expected = run_script(SCRIPT, "cpython", files).splitlines()
    assert len(expected) == 3 and "-1" not in "".join(expected)
    assert run_script(SCRIPT, runtime, files, compiled=compiled).splitlines() == expected

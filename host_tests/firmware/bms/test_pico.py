"""The shipped Pico board, on a `machine` that has an RP2040's limits."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from support.lab import Lab
from support.rig import NCA
from wattleft.bms import boot, states
from wattleft.links.status import Status
from wattleft_tools.errors import UserError
from wattleft_tools.simulation.bench import WatchdogReset
from wattleft_tools.simulation.host import find_board

SOURCE = find_board("pico_ina226").read_text().replace('"parallel": 1', '"parallel": 10')


def pico(folder, demand_a=lambda seconds: 0, source=SOURCE, **options):
    return Lab(folder, NCA, demand_a, source=source, habits={"obeys_current": False}, **options)


def emptied(folder, charger_s=math.inf):
    """It shuts down within 30 s."""
    source = SOURCE + "PACK.update(shutdown_s=20, under_mv=2490)\n"
    lab = pico(folder, lambda seconds: 1.0 * (seconds > charger_s), source, soc=-0.003)
    lab.naps = []
    lab.world.watchers.insert(0, lambda: lab.naps.append(not lab.bench.awake))
    return lab


@pytest.mark.parametrize(("most_ms", "taken_ms"), [(32_768, 30_000), (16_777, 16_777), (8388, 8388)])
def test_a_boot_gets_the_longest_watchdog_that_the_chip_allows(most_ms, taken_ms):
    started = []

    def start(timeout):
        if timeout > most_ms:
            raise ValueError
        started.append(timeout)

    boot._guard_boot(SimpleNamespace(WDT=start))
    assert started == [taken_ms]


def test_a_boot_that_hangs_is_restarted(tmp_path, monkeypatch):
    lab = pico(tmp_path)
    monkeypatch.setattr(boot, "Storage", lambda machine: lab.bench.sleep_ms(60_000))
    with pytest.raises(WatchdogReset):
        lab.run(10)


@pytest.mark.parametrize("ambient_c", [-15, 25, 55])
def test_it_reads_its_thermistor_and_misses_it(tmp_path, ambient_c):
    lab = pico(tmp_path, lambda seconds: -1, ambient_c=ambient_c)
    last = lab.run(5)
    assert last.temperature_dc == pytest.approx(10 * ambient_c, abs=3) and last.current_ma == -1000
    lab.bench.thermistors.clear()
    assert lab.run(5).trips == Status.SENSOR


def test_a_usb_host_that_stops_reading_costs_only_the_lines(tmp_path):
    lab = pico(tmp_path, lambda seconds: -1)
    lab.at(5, on=lab.usb, host_reads=False)
    lab.at(20, on=lab.usb, host_reads=True)
    assert lab.run(35).uptime_s >= 34 and (lab.trace(4).amps == -1).all()


@pytest.mark.parametrize("interrupt_every_ms", [0, 300])
def test_it_sleeps_beside_an_empty_pack_until_a_charger_comes(tmp_path, interrupt_every_ms):
    lab = emptied(tmp_path, charger_s=200)
    lab.bench.interrupt_every_ms = interrupt_every_ms
    lab.at(50, lambda: saved.extend(path.read_bytes() for path in sorted(tmp_path.glob("*.bin"))))
    saved = []
    lab.run(270)
    trace = lab.trace()
    asleep_s = np.diff(trace.seconds, prepend=0)[np.array(lab.naps) & (trace.seconds > 60) & (trace.seconds <= 180)]
    assert 108 < asleep_s.sum() < 116
    assert saved and saved == [path.read_bytes() for path in sorted(tmp_path.glob("*.bin"))]  # waking wears no flash
    assert not lab.trace(0, 200).amps.any() and lab.trace(260).amps.all()
    assert states.SHUT_DOWN in lab.states_seen() and lab.state.state != states.SHUT_DOWN


def test_the_clock_outlasts_each_sleep_and_a_later_reset_is_not_taken_for_one(tmp_path):
    lab = emptied(tmp_path)
    lab.run(182)
    assert (lab.bench.elapsed_ms - lab.bench.midnight_ms) // 60_000 == 3
    lab.naps.clear()
    lab.run(15)
    assert lab.naps and not any(lab.naps)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [("sda=Pin(4)", "sda=Pin(6)", "bad SDA pin"), ("Pin(26)", "Pin(22)", "ADC"), ("Pin(26)", "26, atten=3", "atten")],
)
def test_wiring_that_a_pico_would_refuse_is_refused_on_the_host(tmp_path, old, new, cause):
    with pytest.raises(UserError, match=cause):
        pico(tmp_path, source=SOURCE.replace(old, new))

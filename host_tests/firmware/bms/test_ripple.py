"""A single-phase inverter draws its current at twice the mains frequency."""

import numpy as np
import pytest

from support.lab import Lab
from support.rig import NCA

TWO_THERMISTORS = "BQ76952(I2C(1), 500, fet_thermistor='TS3')"


def counted_error(lab, since_s):
    """Of the charge in the board's telemetry, which is what its gauge is given."""
    samples = [sample for sample in lab.samples if sample.clock_ms >= 1000 * since_s]
    seconds = np.array([sample.clock_ms for sample in samples]) / 1000
    counted = np.diff(seconds) @ [sample.current_ma / 1000 for sample in samples[1:]]
    trace = lab.trace()
    true = np.diff(
        np.interp(seconds[[0, -1]], trace.seconds, np.cumsum(trace.amps * np.diff(trace.seconds, prepend=0)))
    )
    return counted / true[0] - 1


@pytest.mark.parametrize("hertz", [100, 120, 99.9])
@pytest.mark.parametrize(
    ("monitor", "period_ms", "amps"),
    [
        ("bq76952", 250, -58),
        ("bq76952", 1000, 28),
        (TWO_THERMISTORS, 100, -58),
        ("ina228", 250, -58),
        ("ina226", 1000, -58),
    ],
)
def test_a_full_ripple_is_counted_within_half_a_percent_and_trips_nothing(tmp_path, hertz, monitor, period_ms, amps):
    habits = {"ripple_hz": hertz, "ripple_share": 1, "obeys_current": False}
    lab = Lab(tmp_path, NCA, lambda t: amps, monitor=monitor, settings={"period_ms": period_ms}, habits=habits, soc=0.6)
    lab.chip.step_ms = 50  # so that each scan meets its own part of the ripple
    lab.run(60)
    assert abs(counted_error(lab, 10)) < 0.005
    assert not any(sample.trips or sample.warnings for sample in lab.samples[20:])
    trace, late = lab.trace(), [sample for sample in lab.samples if sample.uptime_s > 10]
    true_mv = 1000 * np.interp([sample.clock_ms / 1000 for sample in late], trace.seconds, trace.lowest_v)
    off_mv = np.array([sample.cell_mv for sample in late]) - true_mv[:, None]
    assert np.abs(off_mv.mean(axis=0)).max() < 0.02 * abs(lab.bench.ripple_mv) + 2
    assert off_mv.std(axis=0).max() < (0.5 if period_ms < 250 else 0.2) * abs(lab.bench.ripple_mv)


@pytest.mark.parametrize("monitor", ["bq76952", "ina228"])
def test_a_load_that_pulses_in_step_with_the_reports_is_counted_too(tmp_path, monitor):
    lab = Lab(tmp_path, NCA, lambda t: -50 * (t % 1 < 0.3), monitor=monitor, settings={"period_ms": 1000}, soc=0.6)
    lab.chip.step_ms = 50
    lab.run(120)
    assert abs(counted_error(lab, 10)) < 0.015


@pytest.mark.parametrize("hertz", [100, 120])
def test_the_soc_under_a_ripple_is_what_it_is_without(tmp_path, hertz):
    socs = []
    for share in (0, 1):
        lab = Lab(
            tmp_path / str(share), NCA, lambda t: -40, habits={"ripple_hz": hertz, "ripple_share": share}, soc=0.8
        )
        socs.append(lab.run(180).soc_bp)
    assert socs[1] == pytest.approx(socs[0], abs=30)

"""Range in a replay, on a simulated scooter whose voltage is a straight line."""

import json
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from support.command import run
from support.rides import VEHICLES, ride
from wattleft_tools import plot, replay
from wattleft_tools.recordings import Recording
from wattleft_tools.replaying import native
from wattleft_tools.replaying.columns import COLUMNS, RANGE_COLUMNS
from wattleft_tools.replaying.ranging import rest_wh_per_km

CELL, PACK = "panasonic_18650pf", {"series": 10, "parallel": 4, "temperature_c": 25}


def log_of(m_s, watts):
    volts = 40.5 - np.cumsum(watts) / 3600 / 60 - watts / 400
    time_s = np.arange(len(m_s), dtype=float)
    return pl.DataFrame({"Time (s)": time_s, "Voltage / V": volts, "Current / A": -watts / volts, "Speed (m/s)": m_s})


@pytest.fixture(scope="module")
def log():
    return log_of(*ride(VEHICLES["scooter"], 900))


def test_machine_code_in_chunks_and_python_agree_and_neither_sees_the_future(log, monkeypatch):
    monkeypatch.setattr(native, "_CHUNK_WORDS", 5000)
    whole, start = replay(log, CELL, **PACK).frame, replay(log[:400], CELL, on="cpython", **PACK).frame
    assert whole.columns == ["time_s", *COLUMNS, *RANGE_COLUMNS]
    assert start.equals(whole[:400]) and start["wh_per_km"].null_count() < 300
    last = whole.row(-1, named=True)
    assert last["likely_range_km"] == pytest.approx(last["energy_usable_wh"] / last["wh_per_km"], rel=1e-3)
    assert last["sure_range_km"] == pytest.approx(last["energy_sure_wh"] / last["sure_wh_per_km"], rel=1e-3)


def test_without_a_distance_or_a_current_nothing_is_added(log):
    for without in ({"columns": "speed=none"}, {"voltage_only": True}):
        assert replay(log[:50], CELL, **PACK, **without).frame.columns == ["time_s", *COLUMNS]


def test_a_dead_speed_gets_a_note_and_a_gap_counts_for_nothing():
    log = log_of(np.repeat([5, 0, 5, 5], 300), np.full(1200, 144.0))
    result = replay(log.with_columns(pl.nth(0) + 600 * (pl.nth(0) >= 900)), CELL, **PACK)
    assert result.frame["wh_per_km"][-1] == pytest.approx(8, rel=0.01)
    assert any("At 421 s the pack works as on a ride, but no distance comes" in note for note in result.notes)


def test_the_rest_of_a_trip_has_its_red_lights_and_no_parking():
    m_s, watts = np.repeat(
        [[10, 0, 10, 0, 10, 0], [360, 36, 720, -900, 360, 50]], [101, 100, 100, 500, 100, 60], axis=1
    )
    trip = Recording("trip", np.arange(len(m_s)), np.ones((len(m_s), 1)), -watts, None)
    rest = rest_wh_per_km(replace(trip, distance_m=np.cumsum(m_s) - 10))
    # The step that ends a parking is left out with it.
    assert rest[[0, 100, 400]] == pytest.approx([40.9 / 2.99, 30.9 / 1.99, 10]) and np.isnan(rest[-70:]).all()


def test_the_command_and_the_report_show_it(log, tmp_path):
    log.write_csv(path := tmp_path / "ride.csv")
    words = ["replay", path, "--cell", CELL, "--series", 10, "--parallel", 4, "--temperature", 25]
    final = json.loads(run(*words, "--json", "--csv", tmp_path / "out.csv").out)["files"][0]["final"]
    last = pl.read_csv(tmp_path / "out.csv", infer_schema_length=None).row(-1, named=True)
    assert all(final[name] == last[name] > 0 for name in RANGE_COLUMNS)
    assert final["distance_km"] == pytest.approx(log["Speed (m/s)"].sum() / 1000, abs=0.005)
    assert f"{final['sure_range_km']:.2f}" in run(*words).out
    drawn = {trace.name for trace in plot(replay(log, CELL, **PACK)).data}
    assert {"Predicted", "The rest of the trip took", "Likely", "Sure"} <= drawn

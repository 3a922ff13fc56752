"""Home Assistant's history export, other long tables, and quantities that come at different times."""

import os
import subprocess
import sys
from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest

from support import history
from support.command import run
from support.history import START_S, entity
from wattleft_tools import read
from wattleft_tools.errors import UserError
from wattleft_tools.recordings import read_recording
from wattleft_tools.recordings.rows import history as reader

VOLTAGE, CURRENT = "sensor.shed_bms_total_voltage", "sensor.shed_bms_current"
SIGNED = f"current=+{CURRENT}"
TO_THE_HOUR_S = -START_S % 3600


@pytest.fixture(scope="module")
def log(simulate):
    """Half an hour of four cells, with a row every 3 s."""
    return simulate("drive", series=4)


@pytest.fixture
def read_text(tmp_path):
    def read_text(text, columns=None, **options):
        (tmp_path / "history.csv").write_text(text if isinstance(text, str) else pl.concat(text).write_csv())
        return read_recording(tmp_path / "history.csv", columns, **options)

    return read_text


def polled(log, **more):
    """Each entity is stamped 4 ms after the one before."""
    states = {CURRENT: log.current_a, VOLTAGE: log.pack_v} | more
    states |= {f"sensor.shed_bms_cell_voltage_{cell}": volts for cell, volts in enumerate(log.cell_v.T, 1)}
    return [entity(name, log.time_s + 0.004 * place, states[name]) for place, name in enumerate(states)]


def charge_ah(recording):
    return recording.current_a[1:] @ np.diff(recording.time_s) / 3600


def wavering(seconds, step_s=60):
    time_s = np.arange(0, seconds + 1, step_s)
    return entity(VOLTAGE, time_s, 13 + np.arange(len(time_s)) % 2 / 100)


def test_a_poll_is_one_row_which_ends_at_the_next_poll(read_text, log):
    recording = read_text(polled(log))
    assert recording.time_s[:-1] == pytest.approx(log.time_s, abs=0.03)
    assert np.array_equal(recording.current_a[1:], log.current_a)
    assert np.array_equal(recording.cell_v[1:], log.cell_v)
    assert recording.started == datetime.fromtimestamp(START_S, UTC)


def test_other_entities_and_attributes_change_nothing(read_text, log):
    others = "climate.hall,heat,2026-01-01T08:03:00.123Z,19.5,heating,,,21\n" + pl.concat(
        [
            entity("sensor.grid_voltage", log.time_s + 1.5, 230 + log.current_a),
            entity("sensor.outdoor_temperature", [1, 500], [3.5, 4.0]),
            entity("sensor.shed_bms_errors", [1, 500], ["none, so far", "unknown"]),
        ]
    ).write_csv(include_header=False)
    header = "entity_id,state,last_changed,current_temperature,hvac_action,target_temp_high,target_temp_low,temperature"
    plain = read_text(polled(log))
    found = read_text(f"{header}\n{others}{pl.concat(polled(log)).write_csv(include_header=False)}")
    assert np.array_equal(found.time_s, plain.time_s) and np.array_equal(found.current_a, plain.current_a)
    assert found.temperature_c is None


@pytest.mark.parametrize("library", ["polars", "pandas"])
def test_a_frame_is_read_as_the_file_is_in_any_order(read_text, log, library):
    rows = pl.concat(polled(log)).sample(fraction=1, shuffle=True, seed=0)
    rows = rows.with_columns(pl.col("last_changed").str.to_datetime(time_zone="UTC"))
    frame = rows if library == "polars" else pytest.importorskip("pandas").DataFrame(rows.to_dict(as_series=False))
    reading = read(frame)
    assert np.array_equal(reading.frame["Current / A"], read_text(polled(log)).current_a) and reading.rows is None


def test_columns_names_entities_and_their_units(read_text, log):
    rows = [entity("sensor.a", log.time_s, log.pack_v), entity("sensor.b", log.time_s, -1000 * log.current_a)]
    with pytest.raises(UserError, match=r"sensor\.a, sensor\.b"):
        read_text(rows)
    assert read_text(rows, "voltage=a,current=-sensor.b:mA").current_a[1:] == pytest.approx(log.current_a)


def test_a_steady_state_holds_from_its_stamp_in_steps_that_are_no_gaps(read_text):
    current = entity(CURRENT, [0, 30_000, 37_200], [0, -10, 0])
    volts = entity(VOLTAGE, [0, *range(30_000, 37_201, 1200)], [13.3, *np.linspace(13.1, 12.8, 7)])
    recording = read_text([current, volts], SIGNED)
    assert charge_ah(recording) == pytest.approx(-20)
    assert np.diff(recording.time_s).max() <= 900 and not recording.current_a[recording.time_s <= 30_000].any()


@pytest.mark.parametrize("word", ["unavailable", "unknown"])
def test_an_entity_that_is_away_leaves_a_gap(read_text, word):
    recording = read_text([entity(CURRENT, [0, 600, 7800], ["-10", word, "-2"]), wavering(9000)], SIGNED)
    assert not ((recording.time_s > 600) & (recording.time_s <= 7800)).any()
    assert set(recording.current_a[recording.time_s > 600]) == {-2}
    assert f"left out 2 h in which an entity had no value, most often '{CURRENT}'" in recording.notes


def test_the_charge_counts_while_only_the_voltage_is_away(read_text):
    volts = entity(VOLTAGE, [0, 60, 900, 960], ["13.1", "unavailable", "13.2", "13.1"])
    recording = read_text([entity(CURRENT, [0, 300, 660], [0, -10, 0]), volts], SIGNED)
    assert charge_ah(recording) == pytest.approx(-1)


def test_a_load_does_not_hold_while_nothing_is_recorded(read_text):
    time_s = np.append(np.arange(0, 600, 10), np.arange(20_000, 20_600, 10))
    ripple = np.arange(len(time_s)) % 2 / 100
    recording = read_text([entity(CURRENT, time_s, ripple - 10), entity(VOLTAGE, time_s, 13 + ripple)], SIGNED)
    assert np.diff(recording.time_s).max() > 19_400 and any("nothing at all" in note for note in recording.notes)


def test_an_hourly_mean_holds_for_the_hour_before_its_stamp(read_text):
    hours_s = TO_THE_HOUR_S + 3600 * np.array([1, 2, 3, 7, 8])  # three hours are missing
    time_s = np.append(hours_s, hours_s[-1] + [0.5, 360.5])
    rows = [
        entity(CURRENT, time_s, [-1, -2, -3, 4, 5, -10, 0]),
        entity(VOLTAGE, time_s, [13.3, 13.2, 13.1, 13.3, 13.4, 13.0, 13.2]),
    ]
    recording = read_text(rows, SIGNED)
    assert recording.started.timestamp() == START_S + TO_THE_HOUR_S
    assert list(recording.time_s[:8] / 3600) == [0, 0.5, 1, 1.5, 2, 2.5, 3, 6.5]
    assert list(recording.current_a[:11]) == [-1, -1, -1, -2, -2, -3, -3, 4, 4, 5, 5]
    assert recording.cell_v[:4, 0] == pytest.approx([13.35, 13.3, 13.25, 13.2])
    assert any("first 8 h are hourly means" in note for note in recording.notes)
    assert recording.means_until_s == 8 * 3600


def test_the_means_of_a_current_with_no_sign_are_left_out(read_text, log):
    hours_s = TO_THE_HOUR_S - 3600 * np.array([3, 2, 1])
    rows = [
        entity(CURRENT, [*hours_s, *log.time_s], [1.0, 2.0, 3.0, *np.abs(log.current_a)]),
        entity(VOLTAGE, [*hours_s, *log.time_s], [15.1, 15.2, 15.3, *log.pack_v]),
        entity("sensor.shed_bms_charging_state", log.time_s, np.where(log.current_a > 0, "Charging", "Discharging")),
    ]
    assert np.array_equal(read_text(rows).current_a, log.current_a)


def test_an_empty_export_says_so(read_text):
    with pytest.raises(UserError, match="history with no rows"):
        read_text("entity_id,state,last_changed\n")


def test_an_export_that_starts_on_the_hour_has_no_means(read_text):
    rows = [entity(VOLTAGE, TO_THE_HOUR_S + np.array([0, 0.464, 58.2]), [13.27, 13.26, 13.27])]
    recording = read_text(rows, with_current=False)
    assert recording.started.timestamp() == START_S + TO_THE_HOUR_S and not recording.notes


def test_a_temperature_in_fahrenheit_is_known_by_its_size(read_text, log):
    recording = read_text(polled(log, **{"sensor.shed_bms_temperature": np.full(len(log.time_s), 77)}))
    assert set(recording.temperature_c) == {25}


def test_too_many_stamps_give_fewer_rows_and_the_same_charge(read_text, log, monkeypatch):
    rows = [entity(CURRENT, log.time_s, log.current_a), entity(VOLTAGE, log.time_s + 1.4, log.pack_v)]
    whole = read_text(rows, SIGNED)
    monkeypatch.setattr(reader, "_MOST_ROWS", 100)
    fewer = read_text(rows, SIGNED)
    assert len(fewer.time_s) < 150 < len(whole.time_s)
    # Each starts with its first row that has a voltage.
    start_s = (fewer.started - whole.started).total_seconds()
    later = whole.time_s[1:] > start_s + 1e-3
    assert charge_ah(fewer) == pytest.approx((whole.current_a[1:] * np.diff(whole.time_s))[later].sum() / 3600, 1e-4)


def test_a_last_row_that_is_cut_short_is_dropped(read_text, log):
    recording = read_text(pl.concat(polled(log)).write_csv()[:-15])
    assert recording.started.timestamp() == START_S and "dropped 1 row: cut short" in recording.notes


def influx(log, hosts=("pi",)):
    series = [("current", "", log.current_a), *(("voltage", cell, v) for cell, v in enumerate(log.cell_v.T, 1))]
    lines = []
    for host in hosts:
        for number, (field, cell, values) in enumerate(series):
            lines += ["#group,false,false,true,true,false,false,true,true,true,true", "#default,_result,,,,,,,,,"]
            lines += [",result,table,_start,_stop,_time,_value,_field,_measurement,cell,host"]
            span = "2026-01-01T00:00:00Z,2026-01-02T00:00:00Z"
            rows = entity("", log.time_s, values, changes_only=False).iter_rows()
            lines += [*(f",,{number},{span},{at},{value},{field},bms,{cell},{host}" for _, value, at in rows), ""]
    return "\r\n".join(lines)


def samples(log, form):
    series = {"voltage": ("mV", (1000 * log.pack_v).round()), "current": ("A", log.current_a)}
    return "".join(
        form.format(name=name, unit=unit, value=values[row], s=seconds, ns=int(START_S + seconds) * 10**9) + "\n"
        for row, seconds in enumerate(log.time_s)
        for name, (unit, values) in series.items()
    )


@pytest.mark.parametrize(
    ("written", "columns"),
    [
        (influx, None),
        (lambda log: influx(log, ("shed", "barn")), "rows=host:barn"),
        (lambda log: "time,name,value\n" + samples(log, "{s},{name},{value}"), None),
        (lambda log: "Sensor;Timestamp;Reading;Unit\n" + samples(log, "{name};{ns};{value};{unit}"), None),
        (lambda log: "time,name,value\n" + samples(log, "{s},{name},{value}").replace("volt", "Volt", 1), None),
    ],
)
def test_a_long_table_of_samples_is_read_as_the_wide_one(read_text, log, written, columns):
    recording = read_text(written(log), columns)
    assert recording.time_s == pytest.approx(log.time_s) and np.array_equal(recording.current_a, log.current_a)
    assert recording.cell_v.sum(axis=1) == pytest.approx(log.pack_v)


def test_two_devices_under_one_name_are_refused(read_text, log):
    other = log._replace(current_a=log.current_a / 2)
    rows = samples(log, "{s},{name},{value},shed") + samples(other, "{s},{name},{value},barn")
    with pytest.raises(UserError, match=r"rows=COLUMN:VALUE"):
        read_text("time,name,value,place\n" + rows)
    assert np.array_equal(read_text("time,name,value,place\n" + rows, "rows=place:barn").current_a, other.current_a)


def test_two_cells_with_a_current_each_are_no_pack(read_text, simulate):
    logs = {cell: simulate("drive", seed=cell) for cell in (1, 2)}
    rows = "time,name,value,cell\n" + "".join(samples(logs[cell], f"{{s}},{{name}},{{value}},{cell}") for cell in logs)
    with pytest.raises(UserError, match="'rows=cell:1'"):
        read_text(rows)
    assert np.array_equal(read_text(rows, "rows=cell:2").current_a, logs[2].current_a)


def blanked(values, kept):
    return np.where(kept, values.astype(str), "")


@pytest.mark.parametrize("order", [1, -1])
def test_a_slower_voltage_holds_until_the_next_within_a_limit(read_table, log, order):
    rows = np.arange(len(log.time_s))
    volts = blanked(log.pack_v, (rows % 10 == 0) & ~((rows > 200) & (rows < 300)))
    recording = read_table({"time_s": log.time_s[::order], "U (V)": volts[::order], "I (A)": log.current_a[::order]})
    kept = np.searchsorted(log.time_s, recording.time_s)
    assert np.array_equal(recording.current_a, log.current_a[kept])
    assert np.array_equal(recording.cell_v[:200, 0], np.repeat(log.pack_v[:200:10], 10))
    assert list(np.setdiff1d(rows, kept)) == list(range(250, 300))
    assert any("'U (V)' for up to 150 s" in note for note in recording.notes)


@pytest.mark.parametrize("apart_s", [0, 0.005])
def test_alternate_rows_of_one_poll_are_joined(read_table, log, apart_s):
    is_first = np.arange(2 * len(log.time_s)) % 2 == 0
    columns = {
        "time_s": np.repeat(log.time_s, 2) + apart_s * ~is_first,
        "current_a": blanked(np.repeat(log.current_a, 2), is_first),
        "voltage_v": blanked(np.repeat(log.pack_v, 2), ~is_first),
    }
    recording = read_table(columns)
    assert np.array_equal(recording.current_a, log.current_a) and np.array_equal(recording.cell_v[:, 0], log.pack_v)


def test_a_column_of_changes_holds_for_any_time(read_table, simulate):
    log = simulate("cycle")
    current_a = log.current_a.round()
    changes = blanked(current_a, np.diff(current_a, prepend=9) != 0)
    recording = read_table({"time_s": log.time_s, "voltage_v": log.pack_v, "current_a": changes})
    assert np.array_equal(recording.current_a, current_a)


@pytest.mark.parametrize(("label", "names"), [("cell", "AB"), ("Cell ID", (1, 2)), ("Channel", (7, 8))])
@pytest.mark.parametrize("is_interleaved", [False, True])
def test_the_rows_of_two_cells_are_refused_until_one_is_chosen(read_table, simulate, label, names, is_interleaved):
    logs = simulate("drive"), simulate("drive", seed=1)
    parts = {
        "time_s": [log.time_s for log in logs],
        label: [[name] * len(logs[0].time_s) for name in names],
        "voltage_v": [log.pack_v for log in logs],
        "current_a": [log.current_a for log in logs],
    }
    columns = {key: np.ravel(pair, "F" if is_interleaved else "C") for key, pair in parts.items()}
    with pytest.raises(UserError, match=f"told apart by '{label}'.*--columns 'rows={label}:{names[0]}'"):
        read_table(columns)
    for name, log in zip(names, logs, strict=True):
        assert np.array_equal(read_table(columns, f"rows={label}:{name}").current_a, log.current_a)
    with pytest.raises(UserError, match=f"found: {names[0]}, {names[1]}"):
        read_table(columns, f"rows={label}:C")


def test_a_column_that_is_the_same_or_counts_down_tells_no_cells_apart(read_table, log):
    rows = len(log.time_s)
    others = {"cell": ["A"] * rows, "battery": 90 - np.arange(rows) // 60, "channel": 1 + np.arange(rows) // 300}
    assert len(read_table({"time_s": log.time_s, "U (V)": log.pack_v, "I (A)": log.current_a} | others).time_s) == rows


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="it reads Linux's count of memory")
@pytest.mark.parametrize("stamps", ["polls", "apart", "current"])
def test_a_year_of_five_million_rows_replays_within_a_minute_and_2_gb(tmp_path, stamps):
    """The minute is of the processor's time, which other tests beside this one hardly change."""
    path, cell, results = tmp_path / "year.csv", tmp_path / "cell.json", tmp_path / "out.csv"
    subprocess.run([sys.executable, history.__file__, path, stamps], check=True)
    run("fit", "--chemistry", "lfp", "--capacity-ah", history.CAPACITY_AH, "--v-min", 2.5, "--v-max", 3.65, "-o", cell)
    words = "replay", path, "--cell", cell, "--report", tmp_path / "year.html", "--csv", results
    _, status, used = os.wait4(subprocess.Popen([sys.executable, "-m", "wattleft_tools", *words]).pid, 0)
    path.unlink()
    assert status == 0 and used.ru_utime + used.ru_stime < 60 and used.ru_maxrss * 1024 < 2e9
    out, (time_s, *_, true_pct) = pl.read_csv(results, columns=["time_s", "soc_pct"]), history.year()
    assert out["time_s"][-1] == pytest.approx(history.YEAR_S, abs=1000)
    assert np.sqrt(np.mean((out["soc_pct"].to_numpy() - np.interp(out["time_s"], time_s, true_pct)) ** 2)) < 5

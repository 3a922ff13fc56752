"""Clocks in their many spellings, and the date that a recording keeps."""

import re
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest

from wattleft_tools import read
from wattleft_tools.errors import UserError
from wattleft_tools.recordings import NamedFrame, read_recording
from wattleft_tools.recordings.rows.streams import lasting

START = datetime(2024, 3, 14, 23, 25, 20)
INDIA = timezone(timedelta(hours=5, minutes=30))


@pytest.fixture(scope="module")
def log(simulate):
    """Half an hour, with a row every 3 s."""
    return simulate("drive")


def dates(log, start=START):
    return [start + timedelta(seconds=seconds) for seconds in log.time_s]


def battery(log):
    return {"Voltage (V)": log.pack_v, "Current (A)": log.current_a}


@pytest.mark.parametrize(
    ("label", "written", "started"),
    [
        ("Date", lambda date: f"{date:%d.%m.%Y %H:%M:%S}", START),
        ("Date", lambda date: f"{date:%Y-%m-%dT%H:%M:%SZ}", START.replace(tzinfo=UTC)),
        ("Date", lambda date: f"{date:%Y-%m-%d %H:%M:%S+05:30}", START.replace(tzinfo=INDIA)),
        ("Date", lambda date: (date - datetime(1899, 12, 30)) / timedelta(days=1), START),
        ("Timestamp", lambda date: date.replace(tzinfo=UTC).timestamp(), START.replace(tzinfo=UTC)),
        ("Timestamp", lambda date: f"{date:%Y%m%d%H%M%S}", START),
        ("Timestamp", lambda date: (date - datetime(1899, 12, 30)) / timedelta(days=1), START),
        ("Time", lambda date: f"{date:%a %b %d %H:%M:%S %Y}", START),
        ("Time", lambda date: f"{date:%a %b %d %H:%M:%S} CET {date:%Y}", START),
        ("Time", lambda date: f"{date:%m/%d/%Y %I:%M:%S}\u202fPM", START),
        ("Time", lambda date: f"{date:%I:%M:%S}\xa0PM", None),
        ("ms_today", lambda date: 1000 * (date - START.replace(hour=0)).seconds, None),
        ("Time", lambda date: f"{date:%H:%M:%S}", None),
        ("Date", lambda date: f"{date:01/02/%Y %H:%M:%S}", None),  # January or February
    ],
)
def test_a_clock_gives_the_seconds_and_the_first_date(read_table, log, label, written, started):
    recording = read_table({label: list(map(written, dates(log))), **battery(log)})
    assert recording.time_s - recording.time_s[0] == pytest.approx(log.time_s, abs=0.002)
    assert recording.started == started
    assert not started or recording.started.utcoffset() == started.utcoffset()


def test_the_date_is_that_of_the_first_row_that_is_kept(read_table, log):
    volts = np.where(log.time_s < 90, 0, log.pack_v)
    columns = {"Time (s)": log.time_s, "Date": dates(log), **battery(log), "Voltage (V)": volts}
    assert read_table({label: values[::-1] for label, values in columns.items()}).started == dates(log)[30]


def test_a_frame_keeps_its_zone(log):
    frame = pd.DataFrame(battery(log), pd.DatetimeIndex(dates(log)).tz_localize("Asia/Kolkata"))
    assert read_recording(NamedFrame(frame, "frame")).started.isoformat() == "2024-03-14T23:25:20+05:30"


def test_seconds_of_the_day_are_no_spreadsheet_days(read_table, log):
    seconds = 45_355.99 + np.arange(len(log.time_s))
    assert np.ptp(read_table({"Timestamp": seconds, **battery(log)}).time_s) == pytest.approx(len(seconds) - 1)


@pytest.mark.parametrize("start", [START, START.replace(hour=0, minute=0), START.replace(hour=14)])
@pytest.mark.parametrize(
    "columns",
    [
        lambda dates: {"Time": [f"{date:%H:%M}" for date in dates]},
        lambda dates: {"Timestamp": [f"{date.hour}:{date.minute}" for date in dates]},
        lambda dates: {"Date": [date.date() for date in dates], "Time": [f"{date:%H:%M}" for date in dates]},
        lambda dates: {
            "Timestamp": [f"{25_569 + date.replace(tzinfo=UTC).timestamp() / 86_400:.4f}" for date in dates]
        },
    ],
)
def test_a_coarse_clock_gives_the_hours_and_the_charge(read_table, simulate, columns, start):
    log = simulate("cycle")  # four rows a minute
    recording = read_table({**columns(dates(log, start)), **battery(log)})
    assert recording.time_s - recording.time_s[0] == pytest.approx(log.time_s, abs=60)
    assert np.abs(recording.current_a[1:]) @ np.diff(recording.time_s) == pytest.approx(
        15 * np.abs(log.current_a).sum(), 0.01
    )


def test_a_stopwatch_is_in_minutes_and_seconds(read_table, log):
    faces = [f"{seconds // 60:.0f}:{seconds % 60:02.0f}" for seconds in log.time_s[:400]]
    recording = read_table({"Time": faces, **{label: values[:400] for label, values in battery(log).items()}})
    assert np.array_equal(recording.time_s, log.time_s[:400])


@pytest.mark.parametrize("use", ["cycle", "discharge"])
@pytest.mark.parametrize("unit_s", [60, 3600, 86_400, 1e-6])
def test_a_refusal_offers_a_unit_only_if_it_is_right_or_says_what_each_would_mean(read_table, simulate, use, unit_s):
    log = simulate(use)
    columns = {"Time": log.time_s / unit_s, **battery(log)}
    with pytest.raises(UserError) as refusal:
        read_table(columns)
    for hint in re.findall(r"'(time=Time:[a-z]+)'", str(refusal.value)):
        assert read_table(columns, hint).time_s == pytest.approx(log.time_s)
    for unit, size, of in re.findall(r"(\w+) if it lasts ([\d.,]+) (\w+)", str(refusal.value)):
        lasts_s = float(size.replace(",", "")) * {"s": 1, "min": 60, "h": 3600}[of]
        assert read_table(columns, f"time=Time:{unit}").time_s[-1] == pytest.approx(lasts_s, 0.01)
    assert f"it lasts {lasting(log.time_s[-1])}" in str(refusal.value)


@pytest.mark.parametrize("written", ["{:.5E}", "{:.2E}"])
@pytest.mark.parametrize("columns", [None, "time=Timestamp:ms"])
def test_a_unix_time_that_a_spreadsheet_rounded_is_refused(read_table, log, written, columns):
    rounded = {"Timestamp": [written.format(1_709_594_000_000 + 1000 * seconds) for seconds in log.time_s]}
    with pytest.raises(UserError, match="'Timestamp' has lost its digits"):
        read_table(rounded | battery(log), columns)
    assert np.array_equal(read_table(rounded | {"Time (s)": log.time_s} | battery(log)).time_s, log.time_s)


@pytest.mark.parametrize(
    ("start", "leap_h", "note", "left_s"),
    [
        (datetime(2024, 3, 31, 1, 45), 1, "forward by an hour on 2024-03-31", 0),
        (datetime(2024, 10, 27, 2, 45), -1, "back by an hour", 0),
        (datetime(2024, 6, 5, 13, 45), 1, "took it for a gap", 3600),
    ],
)
def test_a_clock_change_gets_a_note(read_table, log, start, leap_h, note, left_s):
    local = [date + timedelta(hours=leap_h * (date.hour != start.hour)) for date in dates(log, start)]
    recording = read_table({"Date": local, **battery(log)})
    assert recording.time_s[-1] == log.time_s[-1] + left_s and any(note in one for one in recording.notes)


@pytest.mark.parametrize("has_timer", [False, True])
@pytest.mark.parametrize(
    "parts",
    [[(300, 600), (0, 300)], [(0, 200), (400, 600), (200, 400)], [(500, 600), (0, 505)], [(400, 600), (0, 300)]],
)
def test_dated_parts_in_the_wrong_order_are_sorted(read_table, log, parts, has_timer):
    rows = np.concatenate([np.arange(*part) for part in parts])
    columns = {"Date": dates(log), **battery(log)} | ({"Time (s)": log.time_s} if has_timer else {})
    recording = read_table({label: np.array(values)[rows] for label, values in columns.items()})
    assert np.array_equal(np.unique(recording.time_s), log.time_s[np.unique(rows)]) and recording.started == START
    assert np.array_equal(recording.current_a, log.current_a[np.searchsorted(log.time_s, recording.time_s)])


def test_dates_cannot_start_again_but_a_clock_that_lost_its_setting_can(read_table, log):
    twice = {label: np.tile(values, 2) for label, values in battery(log).items()}
    with pytest.raises(UserError, match="not in time order"):
        read_table({"Date": dates(log) * 2, **twice})
    recording = read_table({"Date": dates(log) + dates(log, datetime(2000, 1, 1, 0, 0, 3)), **twice})
    assert recording.time_s[-1] == pytest.approx(2 * log.time_s[-1], abs=3)


def test_rows_line_a_result_up_with_a_frame_whose_index_repeats(log):
    drive = pd.DataFrame({"time_s": log.time_s, **battery(log)}, np.arange(len(log.time_s)) % 300)[::-1]
    drive.iloc[5, 1] = np.nan
    reading = read(drive)
    both = drive.iloc[reading.rows].assign(**reading.frame)
    assert len(both) == len(drive) - 1 and both["Current (A)"].equals(both["Current / A"])
    assert any("index repeats" in note for note in reading.notes)

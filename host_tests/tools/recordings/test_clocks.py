"""Clocks in their many spellings, and the date that a recording keeps."""

from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest

from wattleft_tools.recordings import NamedFrame, read_recording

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

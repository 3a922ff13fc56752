"""A frame is read as its file would be."""

import importlib.util
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest

from wattleft_tools import UserError, read
from wattleft_tools.demo import RECORDING

DRIVE = pd.read_csv(RECORDING, nrows=400).iloc[:, :4].set_axis(["time_s", "voltage_v", "current_a", "temp_c"], axis=1)
POLARS = pl.DataFrame({name: column.to_numpy() for name, column in DRIVE.items()})
ELAPSED = pd.to_timedelta(DRIVE.time_s.to_numpy(), unit="s")
CLOCK = pd.Timestamp("2025-03-30 00:55", tz="UTC") + ELAPSED  # Berlin's clocks go forward during it
UNTIMED = DRIVE.drop(columns="time_s")

FRAMES = {
    "plain": DRIVE,
    "dates": UNTIMED.assign(timestamp=CLOCK.tz_localize(None)),
    "dates in a zone": UNTIMED.assign(time=CLOCK.tz_convert("Europe/Berlin")),
    "durations": UNTIMED.assign(time=ELAPSED),
    "durations under another unit": UNTIMED.assign(**{"Time (min)": ELAPSED}),
    "index of dates": UNTIMED.set_index(CLOCK.tz_convert("Europe/Berlin")),
    "index of durations": UNTIMED.set_index(ELAPSED),
    "named index": DRIVE.set_index("time_s"),
    "two indexes": DRIVE.assign(cycle=1).set_index(["cycle", "time_s"]),
    "nullable": DRIVE.convert_dtypes(),
    "float32": DRIVE.astype("float32"),
    "sparse": DRIVE.astype(pd.SparseDtype(float)),
    "text": DRIVE.astype(str),
    "objects": DRIVE.astype(object),
    "categories": DRIVE.astype("category"),
    "two headers": DRIVE.set_axis(
        pd.MultiIndex.from_arrays([["Time", "U", "I", "Temp"], ["s", "V", "A", "C"]]), axis=1
    ),
    "repeated label": pd.concat([DRIVE, DRIVE[["temp_c"]]], axis=1),
    "clutter": DRIVE.assign(ok=True, parts=[[1]] * 400, **{"a\tb\n": 'one " \t\n', "z": 1j}),
    "millivolts": DRIVE.assign(voltage_v=(1000 * DRIVE.voltage_v).round().astype(int)).rename(
        columns={"voltage_v": "U_mV"}
    ),
    "discharge positive": DRIVE.assign(current_a=-DRIVE.current_a),
    "newest first": DRIVE[::-1],
    "polars": POLARS,
    "lazy": POLARS.lazy(),
    "polars dates": POLARS.with_columns(
        time_s=pl.Series(CLOCK.tz_localize(None).to_numpy())
        .dt.replace_time_zone("UTC")
        .dt.convert_time_zone("Europe/Berlin")
    ).rename({"time_s": "time"}),
    "polars durations": POLARS.with_columns(time_s=pl.Series(ELAPSED.to_numpy())),
    "polars clutter": POLARS.with_columns(
        pl.col("voltage_v").cast(pl.Decimal(10, 3)), ok=True, parts=[1, 2], none=None
    ),
}


@pytest.fixture(autouse=True)
def without_pyarrow(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)


@pytest.mark.parametrize("name", FRAMES)
def test_every_kind_of_frame_gives_the_same_rows_in_its_own_library_and_stays_as_it_was(name):
    given = FRAMES[name]
    is_pandas = isinstance(given, pd.DataFrame)
    before = given.copy() if is_pandas else given.lazy().collect()
    frame = read(given).frame
    assert type(frame) is (pd.DataFrame if is_pandas else pl.DataFrame)
    assert frame.to_numpy() == pytest.approx(DRIVE.to_numpy(), abs=1e-6)
    assert before.equals(given if is_pandas else given.lazy().collect())


def test_a_frame_gets_the_notes_and_numbers_of_its_file(tmp_path):
    given = DRIVE.assign(current_a=-DRIVE.current_a).rename(columns={"time_s": "t", "current_a": "I"})
    given.to_csv(tmp_path / "log.csv", index=False)
    of_file, of_frame = read(tmp_path / "log.csv", library="pandas"), read(given)
    assert of_frame.frame.equals(of_file.frame) and of_frame.notes == of_file.notes and len(of_file.notes) == 3
    assert "columns='time=NAME:UNIT'" in repr(of_frame) and "--" not in repr(of_frame)


@pytest.mark.parametrize("dtype", ["float64", "Float64", "object"])
def test_blank_rows_are_counted_and_the_rest_keep_their_index(dtype):
    given = DRIVE[100:].astype(dtype)
    given.loc[[105, 300], "current_a"] = given.loc[200] = None
    reading = read(given[::-1])
    assert list(reading.frame.index) == [row for row in range(100, 400) if row not in (105, 200, 300)]
    assert reading.frame["Voltage / V"].equals(DRIVE.voltage_v[reading.frame.index])
    assert "dropped 2 rows: no value in 'current_a' (first in row 99)" in reading.notes
    assert "dropped 1 row: no value in 'time_s' (in row 199)" in reading.notes


def test_columns_are_named_or_counted_as_in_a_file():
    bare = pd.DataFrame(DRIVE.to_numpy()[:, :3])
    for given, columns in (
        (bare, "time=1:s,voltage=2:V,current=3:A"),
        (
            POLARS.select(pl.lit(True), a="time_s", b="voltage_v", c="current_a"),
            {"time": 2, "voltage": "b", "current": "+c"},
        ),
    ):
        frame = read(given, columns=columns, temperature_c=20).frame
        assert np.array_equal(frame.to_numpy()[:, :3], bare.to_numpy()) and set(frame.to_numpy()[:, 3]) == {20}


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        (
            DRIVE.drop(columns="current_a"),
            {},
            r"the frame has no current column .* with columns='current=NAME'\. A log .*`voltage_only=True`\.$",
        ),
        (UNTIMED, {}, "no time column"),
        (pd.DataFrame(DRIVE.to_numpy()), {}, "has no header"),
        (DRIVE[:0], {}, "no rows"),
        (pl.DataFrame(), {}, "is empty"),
        (DRIVE.assign(current_a=np.nan), {}, "current"),
        (POLARS.lazy().select("nothing"), {}, "cannot be collected"),
        (DRIVE.voltage_v, {}, "`source` must be a path, .* Series"),
        (DRIVE.to_numpy(), {}, "ndarray"),
        (None, {}, "it is None"),
        ("nothing.csv", {}, "does not exist"),
        ("x" * 5000, {}, "name too long"),
        (DRIVE, {"columns": ["time_s"]}, "`columns` must be"),
        (DRIVE, {"columns": {"volts": "U"}}, "The roles are"),
        (DRIVE, {"temperature_c": "25"}, "`temperature_c` must be a number"),
        (DRIVE, {"temperature_c": 298}, "`temperature_c` is in degC"),
        (DRIVE, {"library": "numpy"}, "'pandas' or 'polars'"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_bad_input_is_a_user_error_that_names_the_cause(source, options, cause):
    with pytest.raises(UserError, match=cause):
        read(source, **options)


def test_asking_for_pandas_without_it_says_so(monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(UserError, match="pip install pandas"):
        read(RECORDING, library="pandas")

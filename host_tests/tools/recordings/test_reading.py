"""One small test, written in each of the ways that cyclers and spreadsheets write it."""

import datetime
import gzip
import io
import struct
import sys
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from wattleft_tools.errors import UserError
from wattleft_tools.recordings import decoding, read_recording
from wattleft_tools.recordings.common import refusals

ROWS = 240
TIME_S = 5.0 * np.arange(ROWS)
AMPS = np.tile(np.repeat([0, -2.5, 0, 1.25], 10), ROWS // 40)
AH = np.cumsum(AMPS) * 5 / 3600
VOLTS = (3.9 + 0.04 * AMPS + 0.3 * AH).round(4)
CELSIUS = (25 + TIME_S / 1000).round(1)
CLOCK = [datetime.datetime(2024, 3, 25, 23, 50) + datetime.timedelta(seconds=s) for s in TIME_S]
STEP = np.arange(ROWS) // 10
STEP_S = 5.0 * (np.arange(ROWS) % 10 + 1)
STATE = ["R" if a == 0 else "C" if a > 0 else "D" for a in AMPS]
CLEAN = {"Test Time / s": TIME_S, "Voltage / V": VOLTS, "Current / A": AMPS, "Ambient Temperature / degC": CELSIUS}
REST = {"Voltage(V)": VOLTS, "Current(A)": AMPS, "Temperature(°C)": CELSIUS}


def text(columns, separator=",", header=True, units=None):
    lines = [list(columns)] * header + [units] * bool(units) + list(zip(*columns.values(), strict=True))
    return "".join(separator.join(map(str, line)) + "\n" for line in lines)


def dial(seconds, days=""):
    return [f"{days}{int(s // 3600):02}:{int(s // 60 % 60):02}:{s % 60:06.3f}" for s in seconds]


def dated(form):
    return text({"Date Time": [moment.strftime(form) for moment in CLOCK], **REST})


def workbook():
    file = io.BytesIO()
    with xlsxwriter.Workbook(file) as book:
        book.add_worksheet("Info").write_row(0, 0, ["Test report", "channel 8"])
        sheet = book.add_worksheet("Channel_1-008")
        for place, (label, values) in enumerate({"Test_Time(s)": TIME_S, **REST}.items()):
            sheet.write_column(0, place, [label, *values])
    return file.getvalue()


def parquet():
    file = io.BytesIO()
    pl.DataFrame(CLEAN).write_parquet(file)
    return file.getvalue()


NOVONIX = "[Data]\n" + text(
    {"Run Time (h)": TIME_S / 3600, "Potential (V)": VOLTS, "Current (A)": AMPS, "Temperature (°C)": CELSIUS}
)
HABITS = {
    "clean": text(CLEAN),
    "machine names": text(
        dict(
            zip(
                ("test_time_second", "voltage_volt", "current_ampere", "ambient_temperature_celsius"),
                CLEAN.values(),
                strict=True,
            )
        )
    ),
    "gzip": gzip.compress(text(CLEAN).encode()),
    "byte-order mark": text(CLEAN).encode("utf-8-sig"),
    "utf-16 with tabs": text({"Time(s)": TIME_S, **REST}, "\t").encode("utf-16"),
    "windows code page and line ends": text({"Time(s)": TIME_S, **REST}).replace("\n", "\r\n").encode("cp1252"),
    "decimal commas": text(CLEAN, ";").replace(".", ","),
    "lines wrapped in quotes": "".join(f'"{line}"\r\n' for line in text(CLEAN).splitlines()),
    "only the header wrapped": '"{}",,,\n{}'.format(*text(CLEAN).split("\n", 1)),
    "capitals": text(CLEAN).upper(),
    "title rows": "Cell 7, formation\nOperator:,lab\n\n" + text(CLEAN),
    "blank rows": text(CLEAN).replace("\n50.0,", "\n\n,,,\n50.0,"),
    "last line cut short": text(CLEAN) + "1200.0,3.",
    "arbin, with step time": text({"Step_Time(s)": STEP_S, "Test_Time(s)": TIME_S, "Step_Index": STEP, **REST}),
    "arbin workbook": workbook(),
    "parquet": parquet(),
    "maccor, unsigned": "Today's Date\t03/25/2024\n"
    + text(
        {
            "Rec#": range(ROWS),
            "TestTime": dial(TIME_S, "0d "),
            "Amps": abs(AMPS),
            "Volts": VOLTS,
            "State": STATE,
            "Temp 1": CELSIUS,
        },
        "\t",
    ),
    "neware": text(
        {
            "Time": dial(STEP_S),
            "Total Time": dial(TIME_S),
            "Current(mA)": 1000 * AMPS,
            "Voltage(mV)": (1000 * VOLTS).round(1),
            "T1": CELSIUS,
        }
    ),
    "biologic": "EC-Lab ASCII FILE\nNb header lines : 4\n\n"
    + text({"time/s": TIME_S, "Ecell/V": VOLTS, "I/mA": 1000 * AMPS, "Temperature/°C": CELSIUS}, "\t"),
    "digatron, with a row of units": "Measurement ID,551\n\0\n"
    + text(
        {"Prog Time": dial(TIME_S), "Voltage": VOLTS, "Current": 1000 * AMPS, "Temperature": CELSIUS},
        units=["", "[V]", "[mA]", "[C]"],
    ),
    "a row that repeats the labels' units": text(
        {"step_time_s": STEP_S, "test_time_s": TIME_S, "voltage_V": VOLTS, "current_A": AMPS, "temp_C": CELSIUS},
        units=["s", "s", "V", "A", "C"],
    ),
    "basytec": "~Resultfile\n~\n"
    + text({"~Time[h]": TIME_S / 3600, "U[V]": VOLTS, "I[A]": AMPS, "T1[°C]": CELSIUS}, " "),
    "novonix, restarted": "[Summary]\nCell: 3\n" + NOVONIX[:700].rpartition("\n")[0] + "\n" + NOVONIX,
    "landt": text({"test_time_s": TIME_S, "current_A": AMPS, "voltage_V": VOLTS, "temperature_1_C": CELSIUS}),
    "kelvin": text({"t (s)": TIME_S, "U (V)": VOLTS, "I (A)": AMPS, "Temperature (K)": CELSIUS + 273.15}),
    "iso dates": dated("%Y-%m-%dT%H:%M:%S"),
    "day first": dated("%d.%m.%Y %H:%M:%S"),
    "month first, 12 hours": dated("%m/%d/%Y %I:%M:%S %p"),
    "a spreadsheet's day, and the time": text(
        {"Date": [45376 + moment.day - 25 for moment in CLOCK], "Time": [moment.time() for moment in CLOCK], **REST}
    ),
    "blanks between thousands": text({"Time (us)": [f"{1e6 * s:,.0f}".replace(",", "\xa0") for s in TIME_S], **REST}),
    "labels of several words": text(
        {"Run Time": TIME_S, "Set Volts": STEP, "Hv Voltage": VOLTS, "Hv Current": AMPS, "Temp": CELSIUS}, "\t"
    ),
    "a terminal's colours": text(CLEAN).replace("\n", "\x1b[0m\n\x1b[32m"),
    "minutes, unlabelled": text({"Time": TIME_S / 60, "Date Time": [moment.isoformat() for moment in CLOCK], **REST}),
}


@pytest.fixture
def read(tmp_path):
    def read(content, *arguments):
        path = tmp_path / "test.dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_recording(path, *arguments)

    return read


def assert_clean(recording):
    assert recording.time_s - recording.time_s[0] == pytest.approx(TIME_S, abs=0.001)
    assert recording.cell_v[:, 0] == pytest.approx(VOLTS)
    assert recording.current_a == pytest.approx(AMPS)
    assert recording.temperature_c == pytest.approx(CELSIUS)


@pytest.mark.parametrize("habit", HABITS)
def test_every_habit_reads_like_the_clean_file(read, habit):
    assert_clean(read(HABITS[habit]))


def test_bitrode_has_no_header(read):
    modes = [{"R": "REST", "C": "CHRG", "D": "DCHG"}[state] for state in STATE]
    ones = [1] * ROWS
    fields = [["No"] * ROWS, TIME_S, ones, ones, ones, ones, STEP, STEP_S, AMPS, VOLTS, AMPS * VOLTS, AH, AH * 4, modes]
    assert_clean(replace(read(text(dict(enumerate(fields)), header=False)), temperature_c=CELSIUS))


def mpr(columns):
    """BioLogic's binary file, with these columns by their number and type."""

    def module(name, version, content):
        return b"MODULE" + struct.pack("<10s25sII8s", name.ljust(10), b"", len(content), version, b"03/25/24") + content

    rows = np.rec.fromarrays(list(columns.values()), formats=[kind for _, kind in columns])
    head = struct.pack(f"<IB{len(columns)}H", ROWS, len(columns), *(number for number, _ in columns))
    modules = module(b"VMP Set", 0, b"") + module(b"VMP data", 2, head.ljust(405, b"\0") + rows.tobytes())
    return b"BIO-LOGIC MODULAR FILE\x1a".ljust(48) + bytes(4) + modules


@pytest.mark.parametrize(
    "flow",
    [{(8, "<f4"): 1000 * AMPS}, {(7, "<f8"): AMPS * 5 / 3.6}, {(13, "<f8"): 1000 * AH}],
    ids=["current", "charge in each row", "net charge"],
)
def test_biologic_mpr(read, flow):
    pytest.importorskip("galvani")
    content = mpr({(4, "<f8"): TIME_S, (5, "<f4"): np.full(ROWS, 4.2), (6, "<f4"): VOLTS, **flow})
    recording = read(content)
    assert recording.time_s == pytest.approx(TIME_S) and recording.cell_v[:, 0] == pytest.approx(VOLTS)
    assert recording.current_a[1:] == pytest.approx(AMPS[1:])
    with pytest.raises(UserError, match="not a readable BioLogic file"):
        read(content[:-9])


def test_mpr_without_its_library_names_the_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "galvani.BioLogic", None)
    with pytest.raises(UserError, match=r"pip install .*\[biologic\]"):
        read(mpr({(4, "<f8"): TIME_S}))


def test_a_logger_has_a_column_for_each_cell(read):
    cells = {f"cell{k}_mV": (1000 * VOLTS).round() + k for k in (1, 2, 3)}
    recording = read(text({"millis": 1000 * TIME_S, "current_mA": 1000 * AMPS, **cells}), None, 20)
    assert recording.cell_v == pytest.approx(np.column_stack(list(cells.values())) / 1000)
    assert recording.time_s == pytest.approx(TIME_S)
    assert set(recording.temperature_c) == {20}


def said(read, content):
    """What the user is told: a misread is only allowed to be loud."""
    try:
        recording = read(content)
    except UserError as error:
        return str(error)
    assert_clean(recording)
    return " ".join(recording.notes)


def test_a_current_that_is_positive_in_discharge_is_caught_against_the_voltage(read):
    flipped = text({"Time(s)": TIME_S, **REST, "Current(A)": -AMPS})
    assert "current" in said(read, flipped)
    assert_clean(read(flipped, "current=-Current(A)"))


def test_a_current_with_no_sign_is_caught_against_the_voltage(read):
    assert "current" in said(read, text({"Time(s)": TIME_S, **REST, "Current(A)": abs(AMPS)}))


@pytest.mark.parametrize(
    "witness", [{"Date Time": [moment.isoformat() for moment in CLOCK]}, {"Net Capacity / Ah": AH}]
)
def test_seconds_that_are_not_seconds_are_caught(read, witness):
    assert "time" in said(read, text({"Test Time / s": TIME_S / 3600, **REST, **witness})).lower()


def test_dropped_rows_are_counted(read):
    recording = read(text(CLEAN).replace(f"\n50.0,{VOLTS[10]},", "\n50.0,#N/A,"))
    assert len(recording.time_s) == ROWS - 1
    assert any("dropped 1 row" in note for note in recording.notes)


def test_a_short_row_before_a_last_line_with_no_end_is_read(tmp_path):
    (tmp_path / "log.csv").write_text("time_s,voltage_v,current_a,temp_c\n0,4,-1,25\n1,4,-1,25\n2,3.9,-1\n3,3.8,-1,25")
    assert read_recording(tmp_path / "log.csv").cell_v[:, 0].tolist() == [4, 4, 3.9, 3.8]


def test_unknown_labels_are_settled_by_columns(read):
    content = text({"p": TIME_S / 60, "q": 1000 * VOLTS, "r": -1000 * AMPS, "s": CELSIUS})
    with pytest.raises(UserError, match="--columns"):
        read(content)
    assert_clean(read(content, "time=p:min,voltage=2:mV,current=-r:mA,temperature=s"))


def test_a_missing_temperature_names_its_option(read):
    with pytest.raises(UserError, match="--temperature"):
        read(text(dict(list(CLEAN.items())[:3]))).require_temperature()


@pytest.mark.parametrize(
    ("habit", "module", "limit"),
    [
        ("clean", refusals, "MAX_BYTES"),
        ("gzip", refusals, "MAX_BYTES"),
        ("arbin workbook", decoding, "MAX_WORKBOOK_BYTES"),
    ],
)
def test_a_file_that_unpacks_past_the_limit_is_refused(read, monkeypatch, habit, module, limit):
    monkeypatch.setattr(module, limit, len(HABITS[habit]) + (100 if habit != "clean" else -1))
    with pytest.raises(UserError, match=r"limit|most"):
        read(HABITS[habit])


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged") / "file.csv"


@settings(max_examples=400)
@given(
    st.sampled_from(sorted(HABITS)),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 60), st.binary(max_size=6) | st.sampled_from(
        [b"\n", b'"', b",", b";", b"1e999", b"nan", b"-", b"\r", b"99999999999999999999"]
    )), max_size=4),
)  # fmt: skip
def test_a_damaged_file_is_read_or_refused_and_nothing_else(scratch, habit, edits):
    content = bytearray(HABITS[habit].encode() if isinstance(HABITS[habit], str) else HABITS[habit])
    for place, length, junk in edits:
        at = int(place**4 * len(content))  # mostly near the header
        content[at : at + length] = junk
    scratch.write_bytes(content)
    try:
        recording = read_recording(scratch)
    except UserError:
        return
    assert np.isfinite(recording.cell_v).all() and np.isfinite(recording.current_a).all()
    assert np.all(np.diff(recording.time_s) >= 0)

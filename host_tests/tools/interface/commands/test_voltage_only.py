"""`--voltage-only` in each command, and the board that it starts."""

import re

import numpy as np
import polars as pl
import pytest

import wattleft_tools
from support.command import run
from support.rig import NCA
from wattleft_tools.boards.building.firmware import build
from wattleft_tools.boards.building.heap import heap_need
from wattleft_tools.boards.building.mpy_file import IMPORT_NAME, MpyFile
from wattleft_tools.export import cell_module
from wattleft_tools.files import write_all
from wattleft_tools.profile import load_profile
from wattleft_tools.simulation.host import find_board
from wattleft_tools.simulation.pack import VirtualPack
from wattleft_tools.simulation.sleeping_board import run_sleeper
from wattleft_tools.toolchain.runtimes import open_runtime

REPLAY = "--cell", NCA, "--temperature", 25
LIPO = "--chemistry", "lipo", "--capacity-ah", 0.5


@pytest.fixture(scope="module")
def rows():
    """A simulated cell at 1C: seconds, volts, amperes and the true SOC."""
    pack, found = VirtualPack(load_profile(NCA), soc=1), []
    for seconds in range(0, 2400, 20):
        pack.step(-3.0 * bool(seconds), 20)
        found.append((seconds, round(pack.cell_v[0], 3), pack.current_a, round(100 * pack.soc[0], 2)))
    return found


def log(folder, rows, header, form):
    (folder / "log.csv").write_text(
        header + "".join(form.format(*row, ms=1000 * row[0], day=45_000 + row[0] / 86_400) + "\n" for row in rows)
    )
    return folder / "log.csv"


def replayed(path, *words):
    run("replay", path, *REPLAY, "--voltage-only", "--csv", path.with_name("out.csv"), *words)
    return pl.read_csv(path.with_name("out.csv"))


PLAIN = "Time (s),Voltage (V)\n", "{0},{1}"


@pytest.mark.parametrize(
    ("header", "form", "words"),
    [
        ("time,vbat\n", "{0},{1}", ()),
        ("timestamp,voltage\n", "{day},{1}", ()),
        ("My logger\nTime (ms);Battery voltage\n", "{ms};{1}", ()),
        ("", "{0} 7 {1}", ("--columns", "time=1:s,voltage=3:V")),
        ("Time (s),Voltage (V),Current (A)\n", "{0},{1},{2}", ()),
        ("Time (s),Voltage (V),Current\n", "{0},{1},99999", ()),
        ("Time (s),Voltage (V),Current (A)\n", "{0},{1},", ()),
        (*PLAIN, ("--on", "cpython")),
        (*PLAIN, ("--on", "micropython")),
        (*PLAIN, ("--on", "wasm32")),
    ],
)
def test_a_log_needs_no_current_and_every_form_and_runtime_gives_the_same(tmp_path, rows, header, form, words):
    plain = replayed(log(tmp_path, rows, *PLAIN))
    assert np.abs(plain["soc_pct"].to_numpy() - np.array(rows)[:, 3]).max() < 3
    assert plain["capacity_ah"].null_count() == plain["discharge_limit_a"].null_count() == len(rows)
    assert replayed(log(tmp_path, rows, header, form), *words).equals(plain)


@pytest.mark.parametrize(
    ("header", "form", "words"), [(*PLAIN, ()), ("", "{0},{1}", ()), ("", "{0},{1}", ("--columns", "time=1,voltage=2"))]
)
def test_without_the_flag_the_refusal_names_it(tmp_path, rows, header, form, words):
    assert "--voltage-only" in run("replay", log(tmp_path, rows, header, form), *REPLAY, *words, status=2).err


@pytest.mark.parametrize(
    ("header", "form", "words", "why"),
    [
        ("time,voltage\n", "{ms},{1}", (), "time=time:ms"),
        ("Time (s),left volts,right volts\n", "{0},{1},3.3", (), "--columns voltage=NAME"),
        (*PLAIN, ("--reference",), "no current that the truth"),
        (*PLAIN, ("--estimator", "dual-ekf"), "needs a current"),
        (*PLAIN, ("--cell", "a123_26650"), "another chemistry"),
    ],
)
def test_what_cannot_be_known_without_a_current_is_refused(tmp_path, rows, header, form, words, why):
    assert why in run("replay", log(tmp_path, rows, header, form), *REPLAY, "--voltage-only", *words, status=2).err


def test_the_truth_comes_from_a_logged_current_or_from_a_column(tmp_path, rows):
    words = *REPLAY, "--voltage-only", "--max-error", "soc_max=3", "--report", tmp_path / "page.html"
    counted = run("replay", log(tmp_path, rows, "Time (s),Voltage (V),Current (A)\n", "{0},{1},{2}"), *words)
    given = run(
        "replay", log(tmp_path, rows, "Time (s),Voltage (V),S\n", "{0},{1},{3}"), *words, "--reference-soc", "S"
    )
    assert "held" in counted.out and "held" in given.out
    assert "by the voltage alone" in (tmp_path / "page.html").read_text()


def test_the_function_takes_a_frame_with_no_current(tmp_path, rows):
    frame = pl.read_csv(path := log(tmp_path, rows, *PLAIN))
    result = wattleft_tools.replay(frame, NCA, temperature_c=25, voltage_only=True)
    assert result.frame["soc_pct"].equals(replayed(path)["soc_pct"])
    with pytest.raises(wattleft_tools.UserError, match="voltage_only=True"):
        wattleft_tools.replay(frame, NCA, temperature_c=25)


@pytest.mark.parametrize(
    ("amps", "words", "is_noted"), [(-0.1, (), True), (0, (), False), (-0.1, ("--voltage-only",), False)]
)
def test_long_steps_under_load_are_noted(tmp_path, amps, words, is_noted):
    hourly = [(3600 * hour, 4 - 0.03 * hour, amps) for hour in range(12)]
    said = run(
        "replay", log(tmp_path, hourly, "Time (s),Voltage (V),Current (A)\n", "{0},{1},{2}"), *REPLAY, *words
    ).err
    assert ("11 step(s) under load are longer than 30 min" in said) == ("leans on the voltage" in said) == is_noted


def test_a_board_with_a_current_sensor_gets_only_the_argument():
    files = (built := build("stm32_bq76952", NCA, False)).files
    assert [name for name in files if re.search("voltage_only|sleeper|divider", name)] == []
    file = MpyFile(files["wattleft/gauge/__init__.mpy"])
    (new,) = [
        one for one in file.top.family() if any("voltage_only" in file.names[at] for at in one.arguments(IMPORT_NAME))
    ]
    assert len(bytes(new.body)) < 64  # Gauge.__new__
    assert b"_chain.py" in bytes(built.source_map) and b"voltage_only/" not in bytes(built.source_map)


@pytest.fixture
def folder(tmp_path):
    run("init", tmp_path / "watch", "--voltage-only", *LIPO)
    return tmp_path / "watch"


def test_the_board_file_runs_through_two_days_of_deep_sleeps(folder, capsys):
    profile = load_profile(folder / "cell.json")
    pack = VirtualPack(profile, soc=0.9)
    run_sleeper(folder / "board.py", cell_module(profile), pack, lambda: -0.005, 48 * 3600, bias_mv=-20)
    lines = capsys.readouterr().out.splitlines()
    soc, bound, hours = map(float, re.search(r"SOC (\d+) \+- (\d+) %.* ([\d.]+) h left", lines[-1]).groups())
    assert len(lines) == 48 * 6 + 1 and 5 < 100 * pack.soc[0] - soc < bound
    assert hours == pytest.approx(100 * pack.soc[0], rel=0.6)  # 40 mV low, on the flat of the curve


def test_work_that_fails_does_not_keep_the_board_awake(folder, capsys):
    with (folder / "board.py").open("a") as file:
        file.write("def work(gauge, pack_mv):\n    raise OSError(113)\n")
    assert run("simulate", folder, "--minutes", 25).out.count("work failed: OSError(113)") == 3


MACHINE = """
DEEPSLEEP_RESET, cause, kept, uv = 4, 1, b"", 2_000_000
Pin = int
class ADC:
    ATTN_11DB = 3
    def __init__(self, pin, atten): pass
    def read_uv(self): return uv
class RTC:
    def memory(self, data=None):
        global kept
        kept = data or kept
        return kept
def reset_cause(): return cause
def deepsleep(ms):
    global cause, uv
    cause, uv = DEEPSLEEP_RESET, uv - 4000
    print("asleep for", ms)
"""
WAKES = """
import os, sys, stand_in
sys.modules["machine"] = stand_in
sys.path.insert(0, {0!r})
os.chdir({0!r})
from wattleft import _clock
_clock.sleep_ms = lambda ms: print("awake for", ms)
for _ in range(20):
    exec(open("main.py").read(), {{}})
"""


def test_the_build_wakes_on_micropython(folder, tmp_path):
    built = build(str(folder), str(folder / "cell.json"), True)
    assert "wattleft/bms/boot.mpy" not in built.files and 40_000 < heap_need(built.files, 1).kept < 65_000
    write_all(tmp_path / "flash", built.files)
    with open_runtime("micropython", {"stand_in.py": MACHINE}) as runtime:
        printed = runtime.run(WAKES.format(str(tmp_path / "flash")))
        assert runtime.evaluate("sys.modules['wattleft.sleeper'].__file__").endswith("flash/wattleft/sleeper.mpy")
    assert printed.startswith("4000 mV") and printed.count("awake for 30000") == 1 and "h left" in printed
    assert [599_000 < int(ms) <= 600_000 for ms in re.findall(r"asleep for (\d+)", printed)] == [True] * 20


@pytest.mark.parametrize(("series", "top_ohm"), [(1, "100_000"), (2, "330_000"), (16, "3_300_000")])
def test_init_chooses_a_divider_that_suits_the_adc(tmp_path, series, top_ohm):
    said = run("init", tmp_path, "--board", "esp32_divider", *LIPO, "--series", series).out
    assert f"top_ohm={top_ohm}," in (tmp_path / "board.py").read_text()
    assert 1.8 < float(re.search(r"([\d.]+) V at the pin", said)[1]) < 2.35
    assert "SOC" in run("simulate", tmp_path, "--minutes", 1).out


@pytest.mark.parametrize("words", [("--inverter", "victron"), ("--board", "esp32_jk"), ("--series", 17)])
def test_init_refuses_what_is_for_a_bms(tmp_path, words):
    assert words[0] in run("init", tmp_path / "out", "--voltage-only", *LIPO, *words, status=2).err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("chemistry", ["lipo", "Li-Ion"])
def test_init_takes_a_chemistry_as_it_is_sold(tmp_path, chemistry):
    run("init", tmp_path, "--chemistry", chemistry, "--capacity-ah", 2, "--series", 4)
    assert load_profile(tmp_path / "cell.json").v_max == 4.2


@pytest.mark.parametrize(
    ("old", "new", "why"),
    [
        ('"series": 1', '"series": 2', "4.20 V on the pin"),
        ('"period_s": 600', '"period_s": 0.5', "period_s"),
        ('"error_mv"', '"eror_mv"', "error_mv"),
        ("def work", "def job", "work"),
    ],
)
def test_build_refuses_a_board_file_that_cannot_work(tmp_path, old, new, why):
    (tmp_path / "mine.py").write_text(find_board("esp32_divider").read_text().replace(old, new))
    assert why in run("build", "--board", tmp_path / "mine.py", "--cell", NCA, "-o", tmp_path / "out", status=2).err


def test_a_log_with_no_temperature_is_taken_to_be_warm_with_a_note(rows, tmp_path):
    path = log(tmp_path, rows, *PLAIN)
    taken, told = (wattleft_tools.replay(path, NCA, temperature_c=given, voltage_only=True) for given in (None, 25))
    assert taken.frame.equals(told.frame) and "took 25 degC" in " ".join(set(taken.notes) - set(told.notes))

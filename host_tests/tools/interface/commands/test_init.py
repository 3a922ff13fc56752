"""From a datasheet to a running board, as a new user goes."""

import itertools
import re
import shlex
import subprocess
import sys

import pytest

from support.command import on_a_terminal, run
from wattleft_tools.boards.building import bundle
from wattleft_tools.boards.building.firmware import checked
from wattleft_tools.boards.starting.hardware import BOARDS, BRANDS, CLASSES, INVERTERS
from wattleft_tools.fitting import CHEMISTRIES
from wattleft_tools.interface.commands import init
from wattleft_tools.profile import load_profile
from wattleft_tools.simulation.host import board_names

BANK = ["--chemistry", "lfp", "--capacity-ah", 280, "--series", 16]
FOR_INVERTERS = [name for name, board in BOARDS.items() if not board.link]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def settings(folder):
    return checked(folder / "board.py", load_profile(folder / "cell.json")).settings


def test_two_commands_lead_from_a_banks_ratings_to_a_board_that_talks_to_a_victron_inverter(wattleft):
    written = wattleft("init", "bank", *BANK, "--inverter", "victron", stdin=subprocess.DEVNULL).stdout
    assert "16 x 1 cells, 280 Ah" in written and "wattleft simulate bank\n" in written
    printed = wattleft("simulate", "bank", "--minutes", 1.5).stdout
    assert "charge on  discharge on  running" in printed and "tripped" not in printed and "doubt" not in printed
    heard = re.search(r"Victron .* (\d+) %; charge at up to (\S+) A to (\S+) V; .* (\S+) A to (\S+) V", printed)
    soc_pct, charge_a, most_v, discharge_a, least_v = map(float, heard.groups())
    assert 50 <= soc_pct <= 70 and 28 <= charge_a <= 140 and 56 <= discharge_a <= 280
    assert 16 * 3.45 <= most_v <= 16 * 3.65 and 16 * 2.5 <= least_v <= 16 * 3


def test_the_next_steps_that_it_prints_can_be_pasted(tmp_path):
    options = ["--chemistry", "NMC", "--capacity-ah", 3, "--series", 4, "--parallel", 2, "--resistance-mohm", 30]
    steps = [shlex.split(line) for line in re.findall(r"(?m)^  wattleft (.*)", run("init", "my pack", *options).out)]
    simulate, deploy, _, fit = steps
    run(*simulate, "--minutes", 1.5, "--log", "log.csv")
    before = load_profile("my pack/cell.json")
    assert "--resistance-mohm 30" in " ".join(fit) and "log.csv" in run(*fit).out
    assert load_profile("my pack/cell.json").capacity_ah == pytest.approx(before.capacity_ah, rel=0.05)
    run("build", *deploy[1:], "-o", "out")
    assert bundle.load(tmp_path / "out").board == "my pack"


@pytest.mark.parametrize(("board", "inverter"), [*itertools.product(FOR_INVERTERS, [*CLASSES, "deye", "none"])])
def test_every_board_runs_with_every_kind_of_link(tmp_path, board, inverter):
    series = {"esp32_ina226": 8, "esp32c3_ina219": 4, "pico_ina226": 4, "pico_ina219": 4}.get(board, 16)
    words = ["init", "pack", *BANK[:4], "--series", series, "--board", board, "--inverter", inverter]
    if (inverter == "sma" and series == 8) or (inverter != "none" and series == 4):
        assert ("41 to 63 V" if series == 8 else "no pins") in run(*words, status=2).err
        return
    run(*words)
    source, printed = (tmp_path / "pack/board.py").read_text(), run("simulate", "pack", "--minutes", 0.15).out
    judged = printed.split(" % ", 1)[1] if BOARDS[board].rides else printed  # another BMS takes a while to answer
    assert "running" in printed and "tripped" not in judged
    assert ("last heard" in printed) == ("transceiver" in source) == (inverter != "none")
    assert inverter not in CLASSES or (inverter in printed.lower() and f"inverter = {CLASSES[inverter]}(" in source)
    assert set(re.findall(r"BQ76952|INA2\d\d|J[A-Z ]+ BMS", source)) == {BOARDS[board].chip}
    assert ("| PDSG" in source) == ("bq76952" in board)  # the chip's wiring is in the file itself
    assert ("VBUS" in source) == (BOARDS[board].chip in ("INA226", "INA228"))


@pytest.mark.parametrize("board", ["esp32_bq76952", "esp32c3_ina219", "esp32_jbd"])
def test_an_esp32_can_be_given_the_link_to_home_assistant(board):
    told = run("init", "pack", *BANK[:4], "--series", 4, "--board", board, "--home-assistant").out
    assert "wattleft network --wifi" in told
    assert run("simulate", "pack", "--minutes", 0.05).out.count("MQTT is not set up") == 1


@pytest.mark.parametrize("brand", [*BRANDS.values(), "SolArk", "LuxPower"])
def test_a_brand_is_taken_as_it_is_written_on_the_box(tmp_path, brand):
    assert "names no brand" not in run("init", "pack", *BANK, "--board", "esp32_jk", "--inverter", brand).out
    assert "charge at up to" in run("simulate", "pack", "--minutes", 0.05).out


def test_a_link_with_no_brand_is_written_only_on_request_and_is_warned_of(tmp_path):
    run("init", "pack", *BANK, "--board", "esp32_jk")
    assert "inverter" not in (tmp_path / "pack/board.py").read_text().split("def connect")[1]
    for board in ("esp32_jk", "esp32_jbd"):
        assert "A Victron system may take it" in run("build", "--board", board, "--cell", "a123_26650", "-o", board).out


def test_the_owner_chooses_whether_the_grid_may_charge(tmp_path):
    run("init", "pack", *BANK, "--inverter", "deye", "--grid-charge", "no")
    assert '"Deye", grid_charge=False)' in (tmp_path / "pack/board.py").read_text()


def test_a_jbds_own_limits_are_asked_for_and_each_limit_is_traced_to_its_source(tmp_path):
    answers = ["280", *[""] * 7, "3.6", "2.8", "60", "", "", ""]
    told = on_a_terminal(
        "\n".join([*answers, ""]), "pack", "--series", "16", "--chemistry", "lfp", "--board", "esp32_jbd"
    ).stdout
    for line in ("full at 3.500 V, from the BMS's own 3.600 V", "empty at 2.850 V, from the BMS's own 2.800 V"):
        assert line in told
    assert "charge at 54 A, from the BMS's own 60 A" in told and "discharge at 100 A, from the board file" in told
    assert "may trip first" in told and "may trip first" in run("init", "b", *BANK, "--board", "esp32_jbd").out


@pytest.mark.parametrize(
    ("words", "note", "is_told"),
    [
        (["--board", "stm32_bq76952"], "Set precharge_ms", True),
        (["--board", "esp32_ina228"], "Set precharge_ms", False),
        (["--board", "esp32_jk", "--series", 24], "only 22 cells", True),
        (["--board", "esp32_jk", "--series", 22], "only 22 cells", False),
    ],
)
def test_what_a_board_will_not_do_is_noted(words, note, is_told):
    assert (note in run("init", "pack", *BANK, *words).out) == is_told


def test_a_pack_that_outreaches_a_sunny_island_is_pointed_out():
    assert "cannot use all" not in run("init", "a", *BANK, "--inverter", "sma").out
    assert "cannot use all" in run("init", "b", *BANK, "--chemistry", "sodium-ion", "--inverter", "sma").out


def test_it_offers_every_shipped_board_and_its_help_names_every_choice():
    assert set(board_names()) <= BOARDS.keys()
    told = " ".join(hint.__metadata__[0].help for hint in init.command.__annotations__.values() if hint)
    assert all(name in told for name in (*BOARDS, *INVERTERS, *CHEMISTRIES, "lipo", "li-ion", "esp32_divider"))


@pytest.mark.parametrize(
    ("chemistry", "capacity_ah", "series", "more"),
    [
        ("lco", 0.1, 1, []),
        ("lco", 0.1, 6, []),
        ("lco", 5, 6, ["--i-discharge-max", 150, "--pack-discharge-a", 150]),
        ("nmc", 0.3, 20, []),
        ("nca", 3.4, 13, ["--parallel", 5, "--i-discharge-max", 10, "--v-min", 3]),
        ("lmo", 60, 2, []),
        ("sodium-ion", 210, 15, []),
        ("lfp", 314, 16, ["--parallel", 2, "--pack-discharge-a", 250]),
    ],
)
def test_any_chemistry_at_any_size_gets_limits_within_its_ratings_and_runs(
    tmp_path, chemistry, capacity_ah, series, more
):
    run("init", "pack", "--chemistry", chemistry, "--capacity-ah", capacity_ah, "--series", series, *more)
    found, cell = settings(tmp_path / "pack"), load_profile("pack/cell.json")
    for limit_ma, rated_a in ((found.charge_ma, cell.charge_max_a), (found.discharge_ma, cell.discharge_max_a)):
        assert min(rated_a * found.parallel, 100) - 0.001 <= limit_ma / 1000 <= rated_a * found.parallel + 0.001
    printed = run("simulate", "--board", "pack", "--minutes", 0.5).out
    assert cell.name in printed and "running" in printed and "tripped" not in printed


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (BANK[:2], "no terminal to ask on, so give --capacity-ah and --series"),
        ([*BANK, "--chemistry", "lead"], "--chemistry takes one of: lfp"),
        ([*BANK, "--capacity-ah", 280_000], "--capacity-ah must be"),
        ([*BANK, "--capacity-ah", "nan"], "--capacity-ah takes a number"),
        ([*BANK, "--v-max", 4.2], "--v-max is 4.2 V"),
        ([*BANK, "--v-max", 58.4], "one cell's"),
        ([*BANK, "--series", 0], "--series takes a whole number"),
        ([*BANK, "--series", 96], "--series 96 reaches 350"),
        ([*BANK, "--parallel", 16], "4480 Ah"),
        ([*BANK, "--series", 20, "--board", "stm32_bq76952"], "Use --board esp32_ina228 or esp32_jbd or esp32_jk or"),
        ([*BANK, "--board", "esp32_ina226"], "INA226 takes 36 V"),
        ([*BANK, "--series", 8, "--board", "pico_ina219"], "INA219 takes 26 V"),
        ([*BANK, "--inverter", "must"], "deye"),
        ([*BANK, "--inverter", "victron", "--grid-charge", "no"], "for these inverters: deye"),
        ([*BANK, "--board", "esp32_jk", "--bms-over-v", 3.6], "read from it"),
        ([*BANK, "--board", "esp32_jbd", "--bms-over-v", 58.4], "one cell's"),
        ([*BANK, "--board", "esp32_jbd", "--bms-under-v", 3.6], "--bms-under-v"),
        ([*BANK, "--board", "esp32_jbd", "--bms-charge-a", 50_000], "1 to 1000 A"),
        ([*BANK, "--capacity-ah", 0.1, "--inverter", "victron"], "steps of 0.1 A"),
        ([*BANK, "--capacity-ah", 2, "--pack-discharge-a", 200], "rated 1 x 2 A"),
        ([*BANK, "--pack-discharge-a", 280], "up to 250 A"),
        ([*BANK, "--board", "esp32_jk", "--shunt-uohm", 500], "measures the current itself"),
        ([*BANK, "--board", "stm32_bq76952", "--home-assistant"], "monitor --mqtt"),
        ([*BANK, "--shunt-uohm", 5000], "500 would suit"),
        ([*BANK, "--shunt-uohm", 1500], "smaller shunt"),
    ],
)
def test_a_bad_answer_is_named_and_nothing_is_written(tmp_path, words, cause):
    assert cause in run("init", "pack", *words, status=2).err
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["board.py", "cell.json", "build.json"])
def test_no_file_is_replaced(tmp_path, name):
    (tmp_path / name).write_text("mine")
    assert "another folder" in run("init", ".", *BANK, status=2).err
    assert "not a folder" in run("init", f"{name}/pack", *BANK, status=2).err
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "mine"}


def test_a_folder_names_the_cell_only_for_its_own_board(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    run("init", ".", *BANK)
    (tmp_path / "other.py").write_bytes((tmp_path / "board.py").read_bytes())
    for words, name in (
        (["--board", "board.py"], "lfp 280 Ah"),
        ([".", "--cell", "nissan_leaf_2013"], "Nissan"),
        ([], "Panasonic"),
    ):
        assert name in run("simulate", *words, "--minutes", 0).out
    assert "Give --cell" in run("build", "--board", "other.py", "-o", "out", status=2).err
    assert "not both" in run("simulate", ".", "--board", "other.py", status=2).err
    assert "wattleft init" in run("deploy", "nowhere", status=2).err
    (tmp_path / "cell.json").unlink()
    assert "cell.json" in run("simulate", ".", status=2).err


def test_on_a_terminal_it_asks_and_asks_again_after_a_mistake(tmp_path):
    answers = ["lead", "lfp", "", "280", "", "58.4", "3.6", "", "", "", "", "", "victron", "200", "80", "", ""]
    done = on_a_terminal("\n".join([*answers, ""]), "asked", "--series", "16")
    assert done.returncode == 0 and "Cells in series" not in done.stdout, done.stderr
    assert all(cause in done.stdout for cause in ("takes one of: lfp", "one cell's limits", "rated 1 x 140 A"))
    run("init", "told", *BANK, "--v-max", 3.6, "--inverter", "victron", "--pack-charge-a", 80)
    for name in ("board.py", "cell.json"):
        assert (tmp_path / "asked" / name).read_text() == (tmp_path / "told" / name).read_text()


def test_questions_that_are_cut_off_leave_nothing(tmp_path):
    done = on_a_terminal("lfp\n\x04", "pack")
    assert done.returncode == 2 and "nothing was written" in done.stderr and not any(tmp_path.iterdir())


@pytest.mark.parametrize("board", [name for name, board in BOARDS.items() if board.rides])
def test_with_no_terminal_parallel_on_another_bms_is_cells_and_that_is_said(tmp_path, monkeypatch, board):
    monkeypatch.setattr(sys, "stdin", None)
    told = run("init", "pack", *BANK, "--board", board, "--parallel", 2).out
    assert "2 packs with a BMS each" in told and "wattleft bridge" in told
    assert settings(tmp_path / "pack").parallel == 2


def test_on_a_terminal_it_asks_whether_cells_or_packs_are_in_parallel(tmp_path):
    words = [*map(str, BANK), "--board", "esp32_jk", "--parallel", "2"]
    done = on_a_terminal("both\npacks\n", "asked", *words)
    assert done.stdout.count("packs with a BMS each (cells, packs)") == 2 and "wattleft bridge" in done.stdout
    assert settings(tmp_path / "asked").parallel == 1
    assert "BMS each" not in run("init", "told", *words, "--parallel-of", "cells").out
    assert settings(tmp_path / "told").parallel == 2
    assert "BMS each" not in run("init", "own", *BANK, "--parallel", 2).out
    assert "on another BMS" in run("init", "no", *BANK, "--parallel-of", "packs", status=2).err


@pytest.mark.parametrize("more", [["--series", 4], ["--voltage-only"]])
def test_a_profile_takes_the_place_of_the_ratings_and_no_step_replaces_it(more):
    told = run("init", "pack", "--cell", "lg_m50", *more).out
    run("init", "copy", "--cell", "pack", *more)
    assert load_profile("copy/cell.json") == load_profile("lg_m50") and "wattleft fit" not in told
    assert "leave --v-max out" in run("init", "no", "--cell", "lg_m50", "--v-max", 4.1, *more, status=2).err


def test_a_profile_that_was_fitted_into_the_folder_stays_as_it_is(tmp_path):
    run("fit", *BANK[:4], "--v-min", 2.5, "--v-max", 3.65, "-o", "bank/cell.json")
    (path := tmp_path / "bank/cell.json").write_text(edited := path.read_text() + "\n\n")
    assert "already has cell.json" in run("init", "bank", "--cell", "a123_26650", "--series", 16, status=2).err
    assert "Wrote bank/board.py: " in run("init", "bank", "--cell", "bank/cell.json", "--series", 16).out
    assert path.read_text() == edited and settings(tmp_path / "bank").series == 16

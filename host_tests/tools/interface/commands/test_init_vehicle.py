"""`init` for a vehicle: its link, its peaks and its wheel."""

import re
import subprocess
import sys

import pytest

from support.command import on_a_terminal, run
from wattleft_tools.boards.building.firmware import checked
from wattleft_tools.boards.starting.editing import rows_of
from wattleft_tools.boards.starting.hardware import BOARDS
from wattleft_tools.profile import load_profile

PACK = ["--cell", "panasonic_18650pf", "--series", 4, "--parallel", 4]
RATED = [*PACK, "--pack-discharge-a", 20, "--pack-charge-a", 5]
LINKED = [
    (name, link)
    for name, board in BOARDS.items()
    for link in ("vesc", "dronecan")
    if board.link in (None, link) and not (board.rides and link == "dronecan")
]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def settings(folder):
    return checked(folder / "board.py", load_profile(folder / "cell.json")).settings


@pytest.mark.parametrize(("board", "link"), LINKED)
def test_every_board_is_heard_and_its_table_has_each_pin_that_it_uses_once(tmp_path, board, link):
    run("init", "pack", *RATED, "--board", board, "--link", link, "--pack-peak-a", 35, "--wheel-mm", 2000)
    source, printed = (tmp_path / "pack/board.py").read_text(), run("simulate", "pack", "--minutes", 0.15).out
    assert "running" in printed and "inverter" not in source.split("\n", 1)[1] + printed
    assert {"vesc": "VESC last heard 5", "dronecan": "it would arm"}[link] in printed.splitlines()[-1]
    pins = [pin for pin, _ in rows_of(source)]
    used = re.findall(r'Pin\("?([A-Z]?\d+)', source)
    assert len(set(pins)) == len(pins) and len(set(used)) == len(used)
    assert set(used) <= {re.sub("^(GPIO |GP|P)", "", pin) for pin in pins}
    switching = re.findall(r"switch's|switches\b(?!:)|FET_PIN|PDSG|precharge|latch|protection board", source)
    assert BOARDS[board].rides or bool(switching) == (link == "vesc")
    assert ("KeySwitch" in source) == (board == "esp32_ebike")
    subprocess.run([sys.executable, "-m", "ruff", "check", "-q", "--isolated", "--select=F", "pack"], check=True)


def test_a_vesc_is_sent_current_limits_only_if_its_id_is_given():
    assert "Sending current limits to the VESC is off" in run("init", "off", *PACK, "--link", "vesc").out
    assert "drive at up to" not in run("simulate", "off", "--minutes", 0.15).out
    assert "currents of VESC 0 in place of your own" in run("init", "on", *RATED, "--link", "vesc", "--vesc-id", 0).out
    assert "drive at up to 20.0 A; brake at up to 5.0 A" in run("simulate", "on", "--minutes", 0.15).out


@pytest.mark.parametrize("series", [2, 4])
def test_a_pack_too_low_for_a_vesc_is_pointed_out(series):
    assert ("stops under 8 V" in run("init", "pack", *PACK, "--link", "vesc", "--series", series).out) == (series == 2)


def test_no_peak_is_written_that_was_not_given(tmp_path):
    run("init", "none", *PACK, "--link", "vesc")
    assert not re.search("peak_|regen_", (tmp_path / "none/board.py").read_text())
    assert "is a guess" in run("init", "one", *RATED, "--pack-regen-a", 15).out
    found = settings(tmp_path / "one")
    assert (found.discharge_ma, found.peak_ma, found.charge_ma, found.regen_ma) == (20_000, 20_000, 5000, 15_000)


@pytest.mark.parametrize("board", ["esp32_bq76952", "esp32_ina226"])
def test_the_shunt_suits_the_peak(tmp_path, board):
    words = [*PACK, "--board", board, "--pack-charge-a", 2, "--pack-discharge-a", 5, "--pack-peak-a", 70]
    told = run("init", "pack", *words, "--pack-peak-s", 3).out
    assert "up to 70 A for 3 s" in told and "short circuit is 140 A" in told
    assert "would suit" in run("init", "no", *words, "--shunt-uohm", 5000, status=2).err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--link", "victron"], "name an inverter with --inverter"),
        (["--link", "vesc", "--inverter", "victron"], "Leave --inverter out"),
        (["--board", "esp32_ebike", "--inverter", "deye"], "Leave --inverter out"),
        (["--board", "esp32_aircraft", "--link", "vesc"], "use --board esp32_bq76952"),
        (["--link", "dronecan", "--board", "esp32_jk"], "would cut an aircraft off"),
        (["--link", "vesc", "--voltage-only"], "--link is for a BMS"),
        (["--link", "vesc", "--grid-charge", "no"], "for these inverters"),
        (["--link", "dronecan", "--vesc-id", 1], "is for --link vesc"),
        (["--link", "vesc", "--vesc-id", 255], "from 0 to 254"),
        (["--link", "vesc", "--vesc-id", 1], "Give --pack-discharge-a"),
        (["--link", "vesc", "--vesc-id", 1, "--pack-discharge-a", 20], "Give --pack-charge-a"),
        (["--pack-peak-a", 30], "give a lower --pack-discharge-a"),
        (["--pack-charge-a", 10, "--pack-regen-a", 5], "under the lasting limit of 10 A"),
        (["--pack-peak-a", 200], "the cells are rated 4 x"),
        (["--pack-peak-a", "nan"], "takes a number"),
        (["--pack-peak-s", 5], "Give one of them too"),
        (["--pack-discharge-a", 20, "--pack-peak-a", 30, "--pack-peak-s", 601], "from 1 to 600"),
        (["--wheel-mm", 28], "circumference"),
    ],
)
def test_a_contradiction_is_named_and_nothing_is_written(tmp_path, words, cause):
    assert cause in run("init", "pack", *PACK, *words, status=2).err
    assert not any(tmp_path.iterdir())


def test_on_a_terminal_a_vehicles_link_brings_its_questions(tmp_path):
    answers = ["4", "4", "", "vesc", "5", "20", "10", "35", "", "4", "7", "2180", ""]
    done = on_a_terminal("\n".join([*answers, ""]), "asked", *PACK[:2])
    assert done.returncode == 0 and "under the lasting limit" in done.stdout, done.stderr
    more = ["--pack-peak-a", 35, "--pack-peak-s", 4, "--vesc-id", 7, "--wheel-mm", 2180]
    run("init", "told", *RATED, "--link", "vesc", *more)
    assert (tmp_path / "asked/board.py").read_text() == (tmp_path / "told/board.py").read_text()


@pytest.mark.parametrize("ids", [["--vesc-id", 10, "--vesc-id", 11], ["--vesc-id", "10,11"]], ids=["twice", "a list"])
def test_both_halves_of_a_dual_vesc_get_their_share(tmp_path, ids):
    told = run("init", "pack", *RATED, "--link", "vesc", *ids).out
    assert "LIMIT_IDS = (10, 11)" in (tmp_path / "pack/board.py").read_text() and "each must bear 10 A" in told
    assert re.search(r"each of the 2 controllers:\s+Battery Current Max 10 A", told)


@pytest.mark.parametrize(("series", "is_large"), [(13, False), (20, True)])
def test_a_large_pack_is_told_of_a_vescs_voltage_and_of_its_unseen_cells(series, is_large):
    told = run("init", "pack", *PACK[:2], "--series", series, "--link", "vesc").out
    assert ("Most VESCs take up to 57 V" in told, "Mean cell" in told, "Each cell" not in told) == (is_large,) * 3

"""Board files as editors save them, and limits that the cell contradicts, in every command that takes a board."""

import codecs

import pytest

from support.command import run
from support.rig import LFP, NCA
from wattleft_tools.boards.building.firmware import build, checked
from wattleft_tools.profile import built_in_names, load_profile, save_profile
from wattleft_tools.simulation.host import board_names, board_source, find_board

SOURCE = find_board("esp32_bq76952").read_text() + "# Geprüft bei 25 °C\n"
SAVED = {
    "utf-8 with a mark": codecs.BOM_UTF8 + SOURCE.replace("\n", "\r\n").encode(),
    "utf-16": SOURCE.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + SOURCE.encode("utf-16-be"),
    "ansi": SOURCE.replace("\n", "\r\n").encode("cp1252"),
}


def test_a_board_file_builds_and_simulates_the_same_however_it_was_saved(tmp_path):
    (path := tmp_path / "mine.py").write_text(SOURCE, encoding="utf-8")
    plain = build(str(path), NCA, True)
    path.write_bytes(SAVED["utf-16"])
    assert build(str(path), NCA, True) == plain
    for how, content in SAVED.items():
        path.write_bytes(content)
        assert board_source(path) == SOURCE, how
        assert "discharge on" in run("simulate", "--board", path, "--minutes", 0.1).out, how


@pytest.mark.parametrize(
    ("cell", "edits", "pack", "cause"),
    [
        ("lg_m50", {"v_max": 5.0}, "", "v_max 5 V"),
        ("lg_m50", {"v_max": 4.35}, "", "v_max 4.35 V"),
        ("lg_m50", {"v_max": 3.65}, "", "v_max 3.65 V"),
        ("lg_m50", {"v_min": 1.8}, "", "v_min 1.8 V"),
        (LFP, {"v_max": 4.2}, "", "v_max 4.2 V"),
        (LFP, {"v_min": 3.4}, "", "v_min 3.4 V"),
        ("lg_m50", {"v_max": 4.3}, "over_mv=4400", "PACK['over_mv'] is 4400"),
        (LFP, {}, "parallel=1, discharge_ma=200_000", "200 A, or 98C"),
        (LFP, {}, "parallel=1, charge_ma=200_000", "PACK['charge_ma'] is 200 A"),
        ("lg_m50", {"discharge_max_a": 145}, "parallel=1, discharge_ma=145_000", "discharge at 145 A"),
    ],
)
@pytest.mark.parametrize("command", [["build", "-o", "out"], ["deploy", "--port", "none"], ["simulate"]], ids=str)
def test_limits_that_the_cell_contradicts_are_refused(tmp_path, monkeypatch, command, cell, edits, pack, cause):
    monkeypatch.chdir(tmp_path)
    save_profile(load_profile(cell).model_copy(update=edits), tmp_path / "cell.json")
    (tmp_path / "board.py").write_text(f"{SOURCE}PACK.update({pack})\n", encoding="utf-8")
    assert cause in run(*command, "--board", "board.py", "--cell", "cell.json", status=2).err
    assert len(list(tmp_path.iterdir())) == 2


def test_a_generous_current_is_held_to_the_cells_rating(tmp_path):
    (tmp_path / "mine.py").write_text(find_board("stm32_bq76952").read_text() + "PACK.update(parallel=1)\n")
    summary = "\n".join(checked(tmp_path / "mine.py", load_profile("lg_m50")).summary)
    assert "up to 15 A (the cells' rating; the board file allows 100 A), trips over 18 A" in summary


@pytest.mark.parametrize("cell", built_in_names())
def test_every_shipped_board_takes_every_built_in_cell(cell):
    for name in board_names():
        assert "Ah" in checked(find_board(name), load_profile(cell)).summary[0]


def test_a_charge_below_freezing_is_pointed_out():
    board, cell = find_board("esp32_bq76952"), load_profile(LFP)
    assert "below 0 C" not in "".join(checked(board, cell).summary)
    assert "below 0 C" in "".join(checked(board, cell.model_copy(update={"charge_c": (-20, 45)})).summary)


def test_a_folder_from_init_deploys_with_no_cell_named(device, tmp_path):
    run("init", tmp_path / "bank", "--chemistry", "lfp", "--capacity-ah", 280, "--series", 16, "--inverter", "victron")
    printed = run("deploy", tmp_path / "bank", "--portable", "--port", device[0]).out
    assert "16 x 1 cells, 280 Ah" in printed and "bank with lfp 280 Ah" in printed and "all verified" in printed
    assert (device[1] / "wattleft/links/inverter.mpy").is_file()


def test_a_voltage_only_folder_deploys_and_deploys_again(device, tmp_path):
    (tmp_path / "rom/machine.py").write_text((tmp_path / "rom/machine.py").read_text() + "def reset(): pass\n")
    run("init", tmp_path / "watch", "--voltage-only", "--chemistry", "lipo", "--capacity-ah", 0.5)
    first, second = (run("deploy", tmp_path / "watch", "--portable", "--port", device[0]).out for _ in range(2))
    assert "all verified" in first and "mpremote repl" in first and " 0 files changed" in second
    assert (device[1] / "wattleft/sleeper.mpy").is_file() and not (device[1] / "main.py.old").exists()

"""A real crash on MicroPython leads back to the source."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from support.command import run
from support.rig import NCA
from wattleft_tools.boards.building import bundle, source_map
from wattleft_tools.boards.building.line_tables import _lines, without_lines
from wattleft_tools.boards.building.mpy_file import STORE_NAME, MpyFile
from wattleft_tools.boards.tracing import traced
from wattleft_tools.shipped import LIBRARY
from wattleft_tools.simulation.host import find_board
from wattleft_tools.toolchain.compiling.mpy import to_mpy

BAD_SETTING = """
import wattleft_cell
from wattleft.bms.boot import Settings
class board:
    FORMAT, PACK = 1, {"series": 999}
Settings(board, wattleft_cell)
"""
# With its model cut short, the gauge reads past the end of a table.
SHORT_MODEL = """
import wattleft_cell as cell
from wattleft import Gauge
gauge = Gauge(cell, 1)
for name, value in gauge.__dict__.items():
    if value is cell._MODEL:
        setattr(gauge, name, value[:4])
gauge.step([3700], 0, 250, 1000)
"""


@pytest.fixture(scope="module")
def builds(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trace")
    (folder / "board.py").write_text(find_board("esp32_ina228").read_text().replace('"xtensawin"', '"x64"'))
    for name, options in {"native": [], "lines": ["--portable", "--lines"]}.items():
        run("build", "--board", folder / "board.py", "--cell", NCA, "-o", folder / name, *options)
    return folder


def crash(folder, code):
    done = subprocess.run([Path(sys.executable).with_name("micropython"), "-c", code], cwd=folder, capture_output=True)
    assert done.returncode == 1
    (folder / "crash.txt").write_bytes(done.stdout + done.stderr)
    return folder / "crash.txt"


def source_line(file, line):
    return (LIBRARY.parent / file).read_text().splitlines()[int(line) - 1]


def last_frame(printed):
    return re.findall(r'File "(wattleft/.*)", line (\d+), in ([\w.]+)', printed)[-1]


def test_a_build_tells_the_function_and_with_lines_the_line(builds):
    printed = run("trace", builds / "native", crash(builds / "native", BAD_SETTING)).out
    frames = re.findall(r'File "(.*)", in (\S+) \(line (\d+)\)', printed)
    assert [name for _, name, _ in frames[-2:]] == ["Settings.__init__", "Settings._take"] and "--lines" in printed
    assert all(f"def {name.partition('.')[2]}(" in source_line(file, line) for file, name, line in frames)
    assert 'File "<stdin>", line 6' in printed and "ValueError: " in printed

    printed = run("trace", builds / "lines", crash(builds / "lines", BAD_SETTING)).out
    file, line, function = last_frame(printed)
    assert function == "Settings._take" and "raise ValueError" in source_line(file, line) and "--lines" not in printed


def test_machine_code_gives_the_line_of_the_check_that_failed(builds):
    printed = run("trace", builds / "native", crash(builds / "native", SHORT_MODEL)).out
    file, line, function = last_frame(printed)
    assert f"in {function}, as machine code\nIndexError" in printed
    assert function.startswith("Tables.") and "[" in source_line(file, line)


def test_a_deployment_with_no_build_folder_is_traced_from_standard_input(builds):
    pasted = crash(builds / "native", BAD_SETTING)
    as_monitor_shows_it = "".join(f"> {line}\r\n" for line in pasted.read_text().splitlines())
    done = subprocess.run(
        [sys.executable, "-m", "wattleft_tools", "trace", "--board", builds / "board.py", "--cell", NCA],
        input=as_monitor_shows_it, capture_output=True, text=True, check=True,
    )  # fmt: skip
    assert done.stdout.replace("> ", "") == run("trace", builds / "native", pasted).out.replace("> ", "")


def test_functions_of_one_name_are_told_apart_far_into_a_file(tmp_path):
    body = "    def same(self):\n        assert self\n        assert not self\n"
    source = f"class A:\n{body}" + "x = 0\n" * 4200 + f"class B:\n{body}def only():\n    B().same()\n    B()\n"
    whole = to_mpy("far.py", source, None)
    assert bytes(MpyFile(whole)) == whole
    (tmp_path / "far.mpy").write_bytes(without_lines(whole))
    for call, frames in {"A().same()": ["2, in same"], "only()": ["1, in only", "4206, in same"]}.items():
        text = crash(tmp_path, f"import far\nfar.{call}").read_text()
        assert re.findall(r'"far.py", line (.*)', text) == frames and "AssertionError" in text


def test_every_function_of_a_build_is_traced_to_itself(builds):
    found, count = source_map.load(builds / "lines"), 0
    for name, module in found.modules.items():
        whole = (builds / "lines" / module.path).read_bytes()
        exact, short = MpyFile(whole), MpyFile(without_lines(whole))
        for before, after in zip(exact.top.family(), short.top.family(), strict=True):
            function = exact.names[before.body.names[0]]
            if function and _lines(before.body.line_table) and not before.arguments(STORE_NAME):
                line = max([1, *_lines(after.body.line_table)])
                told = traced(f'File "{name}", line {line}, in {function}', found)
                inside = _lines(before.body.line_table)[-1]
                scope = [one for one in module.scopes if one.name == function and one.first <= inside <= one.last][-1]
                places = filter(None, (module.places[scope.first], module.places[inside]))
                assert any(f"in {one.function}" in told for one in places) or "compiler added" in told
                count += 1
    assert count > 200


def test_the_map_is_no_file_of_the_board(builds):
    assert (builds / "native" / source_map.FILE).is_file() and source_map.FILE not in bundle.load(
        builds / "native"
    ).files


def _newer(folder):
    path = folder / source_map.FILE
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format": 2}))


FRAME = 'File "wattleft.bms.boot", line 1, in run'
SPOILED = {
    "no traceback": (None, "all is well", "no traceback"),
    "another function": (None, FRAME.replace("run", "walk"), "the board runs another"),
    "another line": (None, FRAME.replace("1", "99999"), "the board runs another"),
    "another check": (None, "IndexError: ('wattleft._gauge_native', 99999)", "the board runs another"),
    "no map": (lambda folder: (folder / source_map.FILE).unlink(), FRAME, "kept no map"),
    "damaged": (lambda folder: (folder / source_map.FILE).write_text("{"), FRAME, "not as wattleft wrote it"),
    "newer": (_newer, FRAME, "format 2. Upgrade"),
    "stale": (lambda folder: (folder / "wattleft/bms/boot.mpy").write_bytes(b"M"), FRAME, "of another build"),
}


@pytest.mark.parametrize(("spoil", "text", "cause"), SPOILED.values(), ids=SPOILED)
def test_what_cannot_be_traced_is_refused(builds, tmp_path, spoil, text, cause):
    folder = shutil.copytree(builds / "native", tmp_path / "build")
    (spoil or str)(folder)
    (tmp_path / "crash.txt").write_text(text)
    assert cause in run("trace", folder, tmp_path / "crash.txt", status=2).err


def test_a_file_of_the_users_is_not_taken_for_a_map(builds, tmp_path):
    folder = shutil.copytree(builds / "native", tmp_path / "build")
    (folder / source_map.FILE).write_text("notes")
    assert (
        "other than a source map" in run("build", "--board", "esp32_ina228", "--cell", NCA, "-o", folder, status=2).err
    )
    assert (folder / source_map.FILE).read_text() == "notes"

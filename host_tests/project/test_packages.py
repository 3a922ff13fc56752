"""Each way of getting the library into one's own firmware: mip from source, `wattleft package`, and manifest.py."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from support.command import run
from support.ports import unix_port
from support.rig import NCA
from support.sweeps import long
from wattleft_tools.export import module_source
from wattleft_tools.profile import load_profile
from wattleft_tools.toolchain.compiling.mpy_format import Abi

ROOT = Path(__file__).resolve().parents[2]
BIN = Path(sys.executable).parent
USE = """
import cell
from array import array
from wattleft import Gauge
gauge = Gauge(cell, 2)
for _ in range(60):
    gauge.step(array("i", [3700, 3710]), -2000, 250, 1000)
print(gauge.energy_usable_mwh, gauge.discharge_limit_cw)
"""
# What MicroPython's build does with a manifest.
BUILD = """
import os, shutil, sys
class Options:
    def defaults(self, **values):
        vars(self).update({**values, **eval(sys.argv[2])})
def package(name, base_path, opt=None):
    shutil.copytree(os.path.join(base_path, name), os.path.join(sys.argv[1], name))
def freeze(folder):
    shutil.copytree(folder, sys.argv[1], dirs_exist_ok=True)
exec(open("manifest.py").read(), {"options": Options(), "package": package, "freeze": freeze})
"""


def used(folder, python=BIN / "micropython"):
    (folder / "cell.py").write_text(module_source(load_profile(NCA)))
    return subprocess.run([python, "-c", USE], cwd=folder, check=True, capture_output=True, text=True).stdout


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return used(tmp_path_factory.mktemp("host"), sys.executable)


def installed(index, tmp_path):
    (flash := tmp_path / "flash").mkdir()
    with unix_port(flash) as (port, _):
        words = [BIN / "mpremote", "connect", port, "resume", "mip", "install", "--target", flash, index]
        subprocess.run(words, check=True, capture_output=True, timeout=100)
    return flash


def test_the_source_packages_list_every_file():
    def listed(index):
        urls = json.loads((ROOT / index).read_text())["urls"]
        assert all(url == f"firmware/{target}" for target, url in urls)
        return {ROOT / url for _, url in urls}

    library = ROOT / "firmware/wattleft"
    assert listed("package.json") == set(library.rglob("*.py"))
    assert listed("package-gauge.json") == {
        library / "__init__.py",
        library / "_shim.py",
        *library.glob("gauge/**/*.py"),
    }


@pytest.mark.parametrize("index", ["package.json", "package-gauge.json"])
def test_mip_installs_the_plain_source(tmp_path, expected, index):
    flash = installed(ROOT / index, tmp_path)
    assert len(list(flash.rglob("*.py"))) == len(json.loads((ROOT / index).read_text())["urls"])
    assert used(flash) == expected


def test_mip_installs_the_tuned_gauge_alone(tmp_path, expected):
    run("package", "--arch", "portable", "-o", tmp_path / "out")
    assert (tmp_path / "out/wattleft/drivers/ina228.mpy").is_file()
    run("package", "--arch", "x64", "--gauge-only", "-o", tmp_path / "out")
    flash = installed(tmp_path / "out/package.json", tmp_path)
    assert [path.suffix for path in flash.rglob("*.*")] == [".mpy"] * 6  # two are the voltage-only gauge's
    assert used(flash) == expected


@pytest.mark.parametrize("arch", ["armv6m", "rv32imc"])
def test_the_whole_library_compiles_for_processors_that_no_shipped_board_has(tmp_path, arch):
    run("package", "--arch", arch, "-o", tmp_path)
    assert Abi.of_file((tmp_path / "wattleft/_gauge_native.mpy").read_bytes()).arch == arch


def test_a_package_is_not_written_over_other_files(tmp_path):
    (tmp_path / "package.json").write_text(before := (ROOT / "package.json").read_text())
    assert "neither an empty" in run("package", "--arch", "x64", "-o", tmp_path, status=2).err
    assert "--arch must be" in run("package", "--arch", "z80", "-o", tmp_path / "new", status=2).err
    assert [path.read_text() for path in tmp_path.iterdir()] == [before]


@pytest.mark.parametrize(
    ("flags", "options", "is_bare"),  # a bare Python has only its standard library
    [
        ("-f-march=x64", {"gauge_only": True}, False),
        *long(("-f-march=x64", {"gauge_only": True}, True), ("-f", {}, True)),
    ],
)
def test_the_manifest_freezes_the_translation_that_suits_the_image(tmp_path, expected, flags, options, is_bare):
    words = [sys.executable, "-I", *["-S"] * is_bare, "-c", BUILD, tmp_path, repr(options), flags]
    said = subprocess.run(words, cwd=ROOT, check=True, capture_output=True, text=True).stderr
    assert (tmp_path / "wattleft/_gauge_native.mpy").exists() != is_bare
    assert ("the library is bytecode" in said) == (is_bare and "march" in flags)
    assert (tmp_path / "wattleft/bms").exists() != bool(options)
    assert used(tmp_path) == expected

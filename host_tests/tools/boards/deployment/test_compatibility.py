"""A board that could not start a build is refused while it still has its old firmware."""

import dataclasses
import json
import subprocess

import mpy_cross
import pytest

from support.command import run, watched
from support.ports import unix_port
from wattleft_tools.boards.building import bundle
from wattleft_tools.boards.deployment.deploying import deploy
from wattleft_tools.boards.deployment.imports import imports
from wattleft_tools.errors import UserError
from wattleft_tools.simulation.host import find_board
from wattleft_tools.toolchain.compiling.mpy import to_mpy
from wattleft_tools.toolchain.compiling.mpy_format import Abi
from wattleft_tools.toolchain.runtimes import ScriptError, open_runtime, run_script

NCA = "panasonic_18650pf"
X64, RV32 = 2 << 10, 11 << 10
KERNEL = "@micropython.viper\ndef shifted(bits: int) -> int:\n    return int(1) << bits\n"

# The unix port, saying of itself what another MicroPython would.
DISGUISE = """
import sys as real
class sys:
    platform, modules, path = {platform!r}, real.modules, real.path
    stdin, stdout = real.stdin, real.stdout
    class implementation:
        name, version, _mpy = "micropython", {version}, {mpy}
class _Modules:
    clear = staticmethod(lambda: None)
    __contains__ = lambda self, name: False
real.modules["sys"], sys.modules = sys, _Modules()
"""


def disguised(folder, platform="linux", version=(1, 29, 0), mpy=X64 | 0x306):
    return unix_port(folder, "-i", "-c", DISGUISE.format(platform=platform, version=version, mpy=mpy))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and "state" not in path.name}


def with_header(code, at, value):
    return code[:at] + bytes([value]) + code[at + 1 :]


# As another mpy-cross would have written the header, and what the refusal must say.
CHANGES = {
    "version": (lambda code: with_header(code, 1, 7), r"version 6, and the code is version 7\. Flash"),
    "sub-version": (lambda code: with_header(code, 2, code[2] ^ 1), r"6\.3, and the code is version 6\.2.*--portable"),
    "small integers": (lambda code: with_header(code, 3, 64), "63-bit small integers"),
    "processor": (lambda code: with_header(code, 2, 0x2B), "for xtensawin.*--portable"),
    "extensions": (lambda code: code[:2] + bytes([code[2] | 0x40, code[3], 2]) + code[4:], "flags 0x2.*--portable"),
}


@pytest.mark.parametrize(("change", "cause"), CHANGES.values(), ids=CHANGES)
def test_a_header_that_the_board_would_reject_touches_nothing(built, device, change, cause):
    port, flash = device
    build = bundle.load(built)
    gauge = build.files["wattleft/_gauge_native.mpy"] = change(build.files["wattleft/_gauge_native.mpy"])
    with pytest.raises(ScriptError, match=r"incompatible \.mpy"):
        run_script(f"open('changed.mpy', 'wb').write({gauge[:16]!r})\nimport changed", "micropython")
    (flash / "main.py").write_text("print('old')")
    with pytest.raises(UserError, match=cause):
        deploy(build, port)
    assert contents(flash) == {flash / "main.py": b"print('old')"}


def test_the_bms_runs_on_after_a_refusal(built, device, tmp_path):
    port, flash = device
    run("deploy", built, "--port", port)
    assert "discharge on" in watched(port)
    before, build = contents(flash), bundle.load(built)
    newer = {name: with_header(code, 1, 7) if name.endswith(".mpy") else code for name, code in build.files.items()}
    bundle.save(dataclasses.replace(build, files=newer), tmp_path / "newer")
    done = run("deploy", tmp_path / "newer", "--port", port, status=2)
    assert "version 7" in done.err
    assert "discharge on" in watched(port)
    assert contents(flash) == before  # a bite of the watchdog would have left a file


def test_a_micropython_that_is_too_old_is_restarted(built, tmp_path):
    with disguised(tmp_path, "pyboard", (1, 24, 1)) as (port, process):
        with pytest.raises(UserError, match=r"1\.24\.1.*Update it to 1\.28"):
            deploy(bundle.load(built), port)
        assert process.wait(5) == 0  # a soft reset ends the unix port


def test_portable_cures_machine_code_of_another_sub_version(built, device, tmp_path):
    (flash := tmp_path / "other").mkdir()
    with disguised(flash, mpy=X64 | 0x206) as (port, _):
        command = ("deploy", "--board", built.parent / "board.py", "--cell", NCA, "--port", port)
        done = run(*command, status=2)
        assert "--portable" in done.err and not contents(flash)
        run(*command, "--portable")


@pytest.mark.parametrize(
    "edits",
    [{}, {"from machine import CAN, ": "import machine\nfrom machine import ", "lambda: CAN(": "machine.CAN("}],
    ids=["imported", "called"],
)
def test_a_board_that_lacks_a_class_is_refused(device, tmp_path, edits):
    port, flash = device
    with open(tmp_path / "rom/machine.py", "a") as file:
        file.write("del CAN\n")
    source = find_board("stm32_bq76952").read_text()
    for old, new in edits.items():
        source = source.replace(old, new)
    (tmp_path / "mine.py").write_text(source)
    done = run("deploy", "--board", tmp_path / "mine.py", "--cell", NCA, "--portable", "--port", port, status=2)
    assert "needs machine.CAN, which" in done.err
    assert not contents(flash)


def test_only_imports_that_always_run_count_as_needs():
    source = """
import machine
from network import LAN, WLAN
TABLE = (1.5, b"", "a string too long to be a name", 1 << 70, (None, ...))
try:
    import optional
except ImportError:
    pass
def unused(bus):
    return lambda: machine.I2S(bus)
def connect():
    bus = machine.CAN(1)
    if bus:
        machine.DAC(2)
"""
    needs = {".".join(filter(None, need)) for need in imports(to_mpy("board.py", source, None), "connect")}
    assert needs == {"machine", "machine.CAN", "network", "network.LAN", "network.WLAN"}


def test_extensions_and_smaller_cores_are_judged_as_the_loader_does(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL)
    mpy_cross.run("-march=rv32imc", "-march-flags=zba", tmp_path / "kernel.py", stderr=subprocess.STDOUT).wait()
    with_zba = Abi.of_file((tmp_path / "kernel.mpy").read_bytes())
    assert "extensions" in Abi.of_runtime(2 << 16 | RV32 | 0x306, 31).native_obstacle(with_zba)
    assert Abi.of_runtime(3 << 16 | RV32 | 0x306, 31).native_obstacle(with_zba) is None
    cortex_m4f = Abi.of_runtime(7 << 10 | 0x306, 31)
    loads = {
        arch: not cortex_m4f.native_obstacle(Abi.of_file(to_mpy("kernel.py", KERNEL, arch)))
        for arch in ("armv6", "armv6m", "armv7emsp", "armv7emdp")
    }
    assert loads == {"armv6": False, "armv6m": True, "armv7emsp": True, "armv7emdp": False}


def test_the_width_of_small_integers_is_measured():
    with open_runtime("wasm32") as runtime:
        assert runtime.abi.small_int_bits == 31


@pytest.mark.parametrize("command", ["replay", "bench"])
@pytest.mark.parametrize(("mpy", "cause"), [(X64 | 0x307, "loads .mpy version 7"), (0, "loads no .mpy")])
def test_replay_and_bench_refuse_a_port_that_loads_other_bytecode(tmp_path, command, mpy, cause):
    (tmp_path / "log.csv").write_text("time_s,current_a,voltage_v\n0,-1,3.8\n1,-1,3.79\n2,-1,3.78\n")
    words = [tmp_path / "log.csv", "--cell", NCA, "--temperature", 25] * (command == "replay")
    with disguised(tmp_path, mpy=mpy) as (port, _):
        done = run(command, *words, "--on", port, status=2)
    assert cause in done.err


def test_a_port_that_loads_other_machine_code_runs_bytecode(tmp_path, capsys):
    with disguised(tmp_path, mpy=X64 | 0x206) as (port, _):
        printed = run_script("import kernel\nprint(kernel.shifted(64))", port, {"kernel.py": KERNEL})
    assert json.loads(printed) == 1 << 64  # a machine word would have wrapped
    assert "Running bytecode instead" in capsys.readouterr().err

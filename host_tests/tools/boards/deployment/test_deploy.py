"""The real mpremote, to a real MicroPython over a pty."""

import json
import re
from types import SimpleNamespace

import pytest

from support.command import run, watched
from wattleft import Gauge
from wattleft.bms.fault_log import FaultLog
from wattleft.bms.keeper import Keeper
from wattleft.bms.storage import Storage
from wattleft.links.status import Status
from wattleft_tools.boards.building import bundle
from wattleft_tools.boards.deployment import deploying, swapping, transfer
from wattleft_tools.errors import UserError
from wattleft_tools.export import cell_module
from wattleft_tools.profile import load_profile
from wattleft_tools.simulation.host import board_names, find_board
from wattleft_tools.toolchain.runtimes.port import Port

NCA = "panasonic_18650pf"


def files(flash):
    return {path.relative_to(flash).as_posix(): path.read_bytes() for path in flash.rglob("*") if path.is_file()}


def test_a_deployed_board_boots_is_watched_and_is_deployed_again_under_its_watchdog(wattleft, built, device, tmp_path):
    port, flash = device
    (flash / "main.py").write_text("print('mine')")
    (flash / "wattleft").mkdir()
    (flash / "wattleft/__init__.py").write_text("an old release")
    assert "kept as main.py.old" in wattleft("deploy", built, "--port", port).stdout
    assert files(flash) == bundle.load(built).files | {"main.py.old": b"print('mine')"}

    printed = wattleft("monitor", "--port", port, "--seconds", 3, "--log", tmp_path / "log.csv").stdout
    assert re.search(r"51\.24 V +-4\.00 A .* Wh usable +charge on +discharge on", printed)
    replayed = json.loads(run("replay", tmp_path / "log.csv", "--cell", NCA, "--parallel", 4, "--json").out)
    assert replayed["files"][0]["rows"] > 8 and 40 < replayed["files"][0]["final"]["soc_pct"] < 70

    for path in (flash / "wattleft").rglob("*.mpy"):  # all must be copied again, while the watchdog runs
        path.write_bytes(b"damaged")
    wattleft("deploy", built, "--port", port)
    assert "discharge on" in watched(port)
    assert files(flash).keys() - bundle.load(built).files.keys() == {
        "main.py.old",
        "wattleft_state_a.bin",
        "wattleft_state_b.bin",
    }


@pytest.mark.parametrize("is_rp2", [True])
def test_a_pico_is_deployed_boots_and_is_deployed_again_within_its_watchdogs_limit(device, monkeypatch):
    port, flash = device
    command = ("deploy", "--board", "pico_ina226", "--cell", NCA, "--portable", "--port", port)
    run(*command)
    assert re.search(r"14\.76 V +-1\.00 A .* charge on +discharge on", watched(port))
    timeouts_ms, restart = [], Port.restart
    monkeypatch.setattr(
        Port, "restart", lambda board: (timeouts_ms.append(board.evaluate("machine.WDT.asked_ms")), restart(board))
    )
    run(*command)
    assert timeouts_ms == [8388] and "bitten" not in files(flash)


def test_a_pico_build_is_refused_by_a_micropython_without_its_scratch_registers(device):
    done = run("deploy", "--board", "pico_ina226", "--cell", NCA, "--portable", "--port", device[0], status=2)
    assert "machine.mem_backup" in done.err and files(device[1]) == {}


def test_a_deployment_that_is_cut_off_leaves_the_old_firmware_and_can_be_repeated(built, device, monkeypatch):
    port, flash = device
    (flash / "main.py").write_bytes(b"# an old wattleft.bms.boot")
    (flash / "wattleft_state_a.bin").write_bytes(b"kept")
    copy, names = transfer.write_file, []

    def failing(board, name, content):
        names.append(name)
        copy(board, name, content[: len(content) // 2] if len(names) == 9 else content)
        if len(names) == 9:
            raise KeyboardInterrupt

    monkeypatch.setattr(swapping, "write_file", failing)
    with pytest.raises(KeyboardInterrupt):
        deploying.deploy(bundle.load(built), port)
    assert files(flash)["main.py"] == b"# an old wattleft.bms.boot" and not (flash / "wattleft").exists()
    run("deploy", built, "--port", port)
    assert files(flash).items() >= (bundle.load(built).files | {"wattleft_state_a.bin": b"kept"}).items()


def test_a_file_that_does_not_read_back_stops_the_deployment(built, device, monkeypatch):
    monkeypatch.setattr(transfer, "digest", lambda content: "other")
    with pytest.raises(UserError, match="does not read back"):
        deploying.deploy(bundle.load(built), device[0])
    assert "main.py" not in files(device[1])


def test_a_build_for_another_processor_touches_nothing(device):
    done = run("deploy", "--board", "stm32_bq76952", "--cell", NCA, "--port", device[0], status=2)
    assert "armv7emsp" in done.err
    assert files(device[1]) == {}


@pytest.mark.parametrize("name", board_names())
@pytest.mark.parametrize("portable", [False, True])
def test_every_board_builds_for_its_architecture(tmp_path, name, portable):
    run("build", "--board", name, "--cell", "a123_26650", "-o", tmp_path, *["--portable"] * portable)
    archs, rides = {path.read_bytes()[2] >> 2 for path in tmp_path.rglob("*.mpy")}, name.startswith("esp32_j")
    arch = {"pico": 4, "stm32": 7, "esp32": 0, "esp32c3": 11}[name.split("_")[0]]
    assert archs == {0, 0 if portable else arch}
    assert (tmp_path / "wattleft/drivers/rp2.mpy").exists() == name.startswith("pico")
    optional = [path for path in tmp_path.rglob("*.mpy") if re.search("mqtt|network|home|serial|jbd|jk", path.name)]
    assert len(optional) == (6 if rides else 0)


def refusal(folder, board, old, new):
    """What `build` says of a shipped board file with one edit. It must write nothing."""
    (folder / "mine.py").write_text(find_board(board).read_text().replace(old, new))
    said = run("build", "--board", folder / "mine.py", "--cell", NCA, "-o", folder / "out", status=2).err
    assert not (folder / "out").exists()
    return said


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"series": 14', '"series": 17', "3 to 16"),
        ('"series": 14', '"series": 14, "seres": 3', "'seres'"),
        ('"series": 14', '"series": 14, "over_mv": 4500', "over_mv"),
        ('"charge_ma": 20_000,', "", "charge_ma"),
        ("shunt_uohm=1000", "shunt_uohm=9000", "smaller shunt"),
        ("shunt_uohm=1000", "shunt_uohm=0.001", "shunt_uohm from 50"),
        ("shunt_uohm=1000", "shunt_uohm=1000, inputs=0xFF", "each of the 14 cells"),
        ("FORMAT = 1", "FORMAT = 2", "FORMAT"),
        ("def connect", "def conect", "connect"),
        ('"xtensawin"', '"z80"', "ARCH"),
        ('"parallel": 4', '"parallel": 1, "trickle_ma": 3000', "trickle_ma"),
        ('"series": 14', '"series": 14, "float_mv": 4300', "float_mv"),
        ('"series": 14', '"series": 14, "floor_mv": 500', "floor_mv"),
        ('"HDQ?"', '"TS2"', "own pin"),
        ('"HDQ?"', '"TS3"', "own pin"),
        ('("TS1", "HDQ?")', '"TS1"', "own pin"),
        ('"TS1", ', "", "own pin"),
    ],
)
def test_bad_settings_are_named_and_nothing_is_built(tmp_path, old, new, cause):
    assert cause in refusal(tmp_path, "esp32_bq76952", old, new)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("shunt_uohm=2000", "shunt_uohm=0.002", "whole number"),
        ("shunt_uohm=2000", "shunt_uohm=20_000", "smaller shunt"),
        ('"series": 10', '"series": 21', "85 V"),
        ("CELL_PINS = (34,)", "CELL_PINS = ()", "at least one thermometer"),
        (", precharge_ohm=22", "", "A precharge needs all"),
    ],
)
def test_a_shunt_monitor_that_could_not_protect_the_pack_is_not_built(tmp_path, old, new, cause):
    assert cause in refusal(tmp_path, "esp32_ina228", old, new)


def test_build_and_deploy_say_what_the_pack_is_and_where_it_trips(device, tmp_path):
    built = run("build", "--board", "esp32_bq76952", "--cell", NCA, "--portable", "-o", tmp_path / "out").out
    for printed in (built, run("deploy", tmp_path / "out", "--port", device[0]).out):
        for figures in ("14 x 4 cells, 11.75 Ah", "up to 20 A, trips over 24 A", "over 4.230 V and under 2.450 V"):
            assert figures in printed


def test_a_build_from_before_summaries_still_deploys(built, device, tmp_path):
    bundle.save(bundle.load(built), tmp_path / "old")
    index = json.loads((tmp_path / "old/build.json").read_text())
    del index["summary"]
    (tmp_path / "old/build.json").write_text(json.dumps(index))
    assert "all verified" in run("deploy", tmp_path / "old", "--port", device[0]).out


def test_a_latch_is_shown_outlives_a_deployment_and_is_cleared_from_the_host(built, device, monkeypatch):
    port, flash = device
    monkeypatch.chdir(flash)
    gauge = Gauge(cell_module(load_profile(NCA)), 14, 4)
    Keeper(Storage(SimpleNamespace()), gauge, FaultLog(), 3600).note_latch(Status.SHORT_CIRCUIT, 3)
    run("deploy", built, "--port", port)
    printed = watched(port)
    assert "latched, until `wattleft clear`  tripped: short circuit" in printed and "discharge on" not in printed
    assert "short circuit" in run("clear", "--port", port).out
    assert "discharge on  running" in watched(port)
    assert "Nothing was latched" in run("clear", "--port", port).out
    assert len(Storage(SimpleNamespace()).load()[0]) > 204
    run("clear", "--port", port, "--forget")
    assert len(Storage(SimpleNamespace()).load()[0]) == 204  # the latch's word, the pins seen and the fault log


def test_clear_says_so_where_there_is_no_firmware(device):
    done = run("clear", "--port", device[0], status=2)
    assert "Deploy this wattleft" in done.err


def test_a_build_that_was_changed_is_not_deployed(built, tmp_path):
    bundle.save(bundle.load(built), tmp_path)
    (tmp_path / "wattleft_cell.mpy").write_bytes(b"")
    with pytest.raises(UserError, match="has changed"):
        bundle.load(tmp_path)

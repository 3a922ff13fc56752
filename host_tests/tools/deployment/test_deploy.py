"""The real mpremote, to a real MicroPython over a pty."""

import json
import re
import subprocess
import sys
import time
from pathlib import Path

import pytest

from wattleft_tools.deployment import bundle, deploying
from wattleft_tools.errors import UserError
from wattleft_tools.shipped import LIBRARY
from wattleft_tools.simulation.host import board_names, find_board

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

    watched = wattleft("monitor", "--port", port, "--seconds", 4, "--log", tmp_path / "log.csv").stdout
    assert re.search(r"51\.80 V +-4\.00 A .* Wh usable +charge on +discharge on", watched)
    replayed = json.loads(wattleft("replay", tmp_path / "log.csv", "--cell", NCA, "--parallel", 4, "--json").stdout)
    assert replayed["files"][0]["rows"] > 8 and 40 < replayed["files"][0]["final"]["soc_pct"] < 70

    for path in (flash / "wattleft").rglob("*.mpy"):  # all must be copied again, while the watchdog runs
        path.write_bytes(b"damaged")
    wattleft("deploy", built, "--port", port)
    assert "discharge on" in wattleft("monitor", "--port", port, "--seconds", 3).stdout
    assert files(flash).keys() - bundle.load(built).files.keys() == {"main.py.old", "wattleft_state_a.bin"}


def test_a_deployment_that_is_cut_off_leaves_a_board_that_starts_nothing_and_can_be_deployed(
    wattleft, built, device, monkeypatch
):
    port, flash = device
    (flash / "main.py").write_bytes(bundle.load(built).files["main.py"])
    (flash / "wattleft_state_a.bin").write_bytes(b"kept")
    copy, names = deploying._copy, []

    def failing(board, name, content):
        names.append(name)
        copy(board, name, content[: len(content) // 2] if len(names) == 9 else content)
        if len(names) == 9:
            raise KeyboardInterrupt

    monkeypatch.setattr(deploying, "_copy", failing)
    with pytest.raises(KeyboardInterrupt):
        deploying.deploy(bundle.load(built), port)
    assert "main.py" not in files(flash)
    wattleft("deploy", built, "--port", port)
    assert files(flash).items() >= (bundle.load(built).files | {"wattleft_state_a.bin": b"kept"}).items()


def test_a_file_that_does_not_read_back_stops_the_deployment(built, device, monkeypatch):
    monkeypatch.setattr(deploying, "digest", lambda content: "other")
    with pytest.raises(UserError, match="does not read back"):
        deploying.deploy(bundle.load(built), device[0])
    assert "main.py" not in files(device[1])


def test_a_build_for_another_processor_touches_nothing(wattleft, device):
    done = wattleft("deploy", "--board", "stm32_bq76952", "--cell", NCA, "--port", device[0], check=False)
    assert done.returncode == 2 and "armv7emsp" in done.stderr
    assert files(device[1]) == {}


@pytest.mark.parametrize("name", board_names())
@pytest.mark.parametrize("portable", [False, True])
def test_every_board_builds_for_its_architecture(wattleft, tmp_path, name, portable):
    wattleft("build", "--board", name, "--cell", "a123_26650", "-o", tmp_path, *["--portable"] * portable)
    header = (tmp_path / "wattleft/gauge/__init__.mpy").read_bytes()[:3]
    assert header[2] >> 2 == (0 if portable else 7 if name.startswith("stm32") else 10)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"series": 14', '"series": 17', "3 to 16"),
        ('"series": 14', '"series": 14, "seres": 3', "'seres'"),
        ('"series": 14', '"series": 14, "over_mv": 4500', "over_mv"),
        ('"charge_ma": 20_000,', "", "charge_ma"),
        ("shunt_uohm=1000", "shunt_uohm=9000", "smaller shunt"),
        ("FORMAT = 1", "FORMAT = 2", "FORMAT"),
        ("def connect", "def conect", "connect"),
        ('"xtensawin"', '"z80"', "ARCH"),
    ],
)
def test_bad_settings_are_named_and_nothing_is_built(wattleft, tmp_path, old, new, cause):
    (tmp_path / "mine.py").write_text(find_board("esp32_bq76952").read_text().replace(old, new))
    done = wattleft("build", "--board", "mine.py", "--cell", NCA, "-o", "out", check=False, cwd=tmp_path)
    assert done.returncode == 2 and cause in done.stderr
    assert not (tmp_path / "out").exists()


def test_a_build_that_was_changed_is_not_deployed(built, tmp_path):
    bundle.save(bundle.load(built), tmp_path)
    (tmp_path / "wattleft_cell.mpy").write_bytes(b"")
    with pytest.raises(UserError, match="has changed"):
        bundle.load(tmp_path)


def test_mip_installs_the_whole_library(device):
    port, flash = device
    root = Path(__file__).resolve().parents[3]
    listed = {target for target, _ in json.loads((root / "package.json").read_text())["urls"]}
    assert listed == {path.relative_to(LIBRARY.parent).as_posix() for path in LIBRARY.rglob("*.py")}
    mpremote = [sys.executable, "-m", "mpremote", "connect", port, "resume"]
    subprocess.run([*mpremote, "mip", "--target", str(flash), "install", root / "package.json"], check=True)
    time.sleep(0.2)
    assert files(flash).keys() == listed

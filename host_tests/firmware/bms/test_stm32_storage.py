"""The real deploy, FAT driver and firmware, on the unix MicroPython over an emulated STM32 flash."""

import ast
import shutil
import subprocess
import sys
from itertools import groupby
from pathlib import Path
from unittest.mock import patch

import platformdirs
import pytest

import support.ports
from support.ports import unix_port
from wattleft_tools.boards.building.bundle import Bundle
from wattleft_tools.boards.building.firmware import build
from wattleft_tools.boards.deployment.deploying import deploy

SUPPORT = Path(support.ports.__file__).parent
RELEASED_STATE = (SUPPORT.parent / "project/stored/wattleft_state_a.bin").read_bytes()
NOT_SAVED, ONE_SECTOR = "# State is not saved to flash", "# State has one flash sector"

START = "import sys\nsys.path[:] = '', {support!r}\nfrom stm32_board import *\nflash = start({chip!r})\n"
FIRMWARE = """
from wattleft.bms.boot import Keeper, Storage
def booted():
    storage = Storage(None)
    return storage, storage.load()[0]
def payload(number):
    return bytes([number]) * (1600 + number)
def saving(number):
    storage = booted()[0]
    return lambda: storage.write_flash(payload(number))
def saved():
    found = booted()[1] or None
    assert found is None or found == payload(found[0])
    return found and found[0]
"""
# A BQ76952's driver leaves an STM32F405 neither the heap nor a free sector.
SMALL_BOARD = """
from machine import ADC, I2C, Pin
from wattleft.drivers.ina226 import INA226
from wattleft.drivers.shunt_monitor import ShuntMonitor
from wattleft.drivers.thermistor import Thermistor
from wattleft.links.telemetry import Telemetry
FORMAT = 1
PACK = {"series": 1, "charge_ma": 1000, "discharge_ma": 2000}
def connect():
    sensor, switches = INA226(I2C(1), shunt_uohm=10_000), [Pin(pin, Pin.OUT, value=0) for pin in (4, 5)]
    return ShuntMonitor(sensor, Thermistor(ADC(Pin(6))), *switches), (Telemetry(),)
"""


class Board:
    def __init__(self, folder, chip):
        self.folder, self._start = folder, START.format(support=str(SUPPORT), chip=chip)

    def run(self, code):
        """Switch on, and return the `result` that `code` leaves."""
        script = f"{self._start}result = None\n{code}\nprint(repr(result))\nswitch_off()"
        command = [Path(sys.executable).with_name("micropython"), "-X", "heapsize=8M", "-c", script]
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        *self.printed, result = done.stdout.splitlines()
        return ast.literal_eval(result)

    def deploy(self, bundle):
        with unix_port(self.folder, "-X", "heapsize=8M", "-i", "-c", self._start) as (port, process):
            with patch.object(platformdirs, "user_data_dir", return_value=self.folder / "data"):
                deploy(bundle, port)
            process.wait(10)

    def copy_by_hand(self, files):
        for name, content in files.items():
            (self.folder / name.replace("/", "+")).write_bytes(content)
        self.run(f"""
for name in {list(files)!r}:
    for depth in range(1, name.count("/") + 1):
        try:
            os.mkdir("/".join(name.split("/")[:depth]))
        except OSError:
            pass
    with open(name, "wb") as file:
        file.write(open({str(self.folder)!r} + "/" + name.replace("/", "+"), "rb").read())
""")

    def cuts(self, number):
        """The distinct outcomes of a cut during a save, from the earliest cut to none."""
        outcomes = self.run(f"{FIRMWARE}result = cut_everywhere(lambda: saving({number}), saved)")
        return [outcome for outcome, _ in groupby(outcomes)]


@pytest.fixture(scope="module")
def firmware():
    return build("stm32_bq76952", "panasonic_18650pf", portable=True)


@pytest.fixture(scope="module")
def deployed_image(firmware, tmp_path_factory):
    board = Board(tmp_path_factory.mktemp("nucleo"), "STM32F439")
    board.deploy(firmware)
    return board.folder / "flash.bin"


@pytest.fixture
def nucleo(deployed_image, tmp_path):
    shutil.copy(deployed_image, tmp_path)
    return Board(tmp_path, "STM32F439")


def test_a_cut_at_any_point_of_a_save_leaves_the_firmware_and_the_old_state_or_the_new(nucleo):
    for number in range(1, 5):
        assert nucleo.cuts(number) == [(True, number - 1 or None), (True, number)]
        assert not nucleo.printed


def test_saves_take_turns_in_two_small_sectors_and_stall_under_a_second(nucleo):
    erased_kb, stall_ms = nucleo.run(f"""{FIRMWARE}
storage = booted()[0]
for number in range(4):
    storage.write_flash(payload(number))
result = flash.erased, flash.stall_ms / 4
""")
    assert erased_kb == [32, 48, 32, 48] and stall_ms < 1000


def test_what_the_gauge_learned_outlives_a_cut_in_the_next_save(nucleo):
    outcomes = nucleo.run(f"""{FIRMWARE}
from array import array
import wattleft_cell
from wattleft import Gauge
from wattleft.bms.boot import FaultLog
def restored(steps):
    gauge = Gauge(wattleft_cell, 16)
    keeper = Keeper(Storage(None), gauge, FaultLog(), 3600)
    keeper.restore()
    for _ in range(steps):
        gauge.step(array("i", [3700] * 16), -2900, 250, 10_000)
    return gauge, lambda: keeper.save(True)
restored(30)[1]()
result = cut_everywhere(lambda: restored(30)[1], lambda: restored(1)[0].cycles_centi)
""")
    (old, new) = (outcome for outcome, _ in groupby(outcomes))
    assert old[0] and new[0] and 0 < old[1] < new[1]


def test_an_upgrade_keeps_the_released_state_and_the_users_files_that_lay_in_the_sectors(firmware, tmp_path):
    board = Board(tmp_path, "STM32F439")
    own = {"notes.txt": bytes(range(256)) * 80, "wattleft_state_a.bin": RELEASED_STATE}
    board.copy_by_hand(own | firmware.files)
    assert 32 * 1024 < (tmp_path / "flash.bin").read_bytes().index(RELEASED_STATE) < 48 * 1024
    board.deploy(firmware)
    found = board.run("result = files()")
    assert all(found[f"./{name}"] == content for name, content in firmware.files.items())
    assert found["./notes.txt"] == own["notes.txt"] and len(found) == len(firmware.files) + 4
    outcomes = board.run(f"{FIRMWARE}result = cut_everywhere(lambda: saving(1), lambda: booted()[1][:300])")
    assert [outcome for outcome, _ in groupby(outcomes)] == [(True, RELEASED_STATE[16:316]), (True, b"\x01" * 300)]
    assert not board.printed


def test_the_state_outlives_a_deployment_and_a_full_volume_but_not_a_format(nucleo, firmware):
    nucleo.run(f"{FIRMWARE}saving(1)()\nsaving(2)()")
    nucleo.deploy(firmware)
    fill = "with open('filler', 'wb') as file:\n try:\n  file.write(bytes(300_000))\n except OSError:\n  pass"
    nucleo.run(fill)
    assert nucleo.cuts(3) == [(True, 2), (True, 3)]
    nucleo.run("flash.image[:512] = bytes(512)")
    nucleo.deploy(firmware)
    assert nucleo.run(f"{FIRMWARE}result = saved()") is None


def test_a_volume_that_was_formatted_since_boot_is_not_written(nucleo):
    assert nucleo.run(f"""{FIRMWARE}
import vfs
save = saving(1)
vfs.VfsFat.mkfs(flash)
image = bytes(flash.image)
try:
    save()
except OSError:
    result = flash.image == image
""")


def test_flash_beyond_the_end_of_a_small_volume_is_left_to_its_owner(tmp_path):
    board = Board(tmp_path, "STM32F439")
    board.run("flash.image[19:21] = bytes([90, 0])")  # the boot block's count of blocks
    board.deploy(Bundle("", "", None, [], {"main.py": b""}))
    assert board.run("result = set(flash.image[90 * 512 :])") == {0xFF}


def test_a_chip_with_one_small_sector_risks_only_the_state(tmp_path):
    (tmp_path / "small.py").write_text(SMALL_BOARD)
    board = Board(tmp_path, "STM32F405")
    board.run("os.remove('pybcdc.inf')\nos.remove('README.txt')")  # as the manual says
    board.deploy(build(str(tmp_path / "small.py"), "panasonic_18650pf", portable=True))
    board.run(f"{FIRMWARE}saving(1)()")
    assert len(board.printed) == 1 and board.printed[0].startswith(ONE_SECTOR)
    assert board.cuts(2) == [(True, 1), (True, None), (True, 2)]


@pytest.mark.parametrize("why", ["copied by hand", "littlefs", "unknown chip", "no room", "folders in the way"])
def test_without_a_sector_the_flash_is_never_written_and_the_boot_says_so(firmware, tmp_path, capsys, why):
    board = Board(tmp_path, {"unknown chip": "STM32H743", "no room": "STM32F405"}.get(why, "STM32F439"))
    if why == "littlefs":
        board.run("import vfs\nvfs.VfsLfs2.mkfs(flash)")
    if why == "folders in the way":
        board.copy_by_hand({f"folder{number}/file": bytes(15_000) for number in range(3)})
    board.copy_by_hand({"wattleft_state_b.bin": RELEASED_STATE})
    if why == "no room":
        free_bytes = 512 * board.run("result = os.statvfs('/flash')[4]")
        padding = bytes(free_bytes - sum(len(content) + 512 for content in firmware.files.values()) - 4096)
        firmware = Bundle("", "", None, [], firmware.files | {"wattleft/padding.py": padding})
    board.copy_by_hand(firmware.files) if why == "copied by hand" else board.deploy(firmware)
    assert ("no free 16 KB sector" in capsys.readouterr().out) == (why in ("no room", "folders in the way"))
    loaded, erased = board.run(f"""{FIRMWARE}
storage, loaded = booted()
storage.write_flash(payload(1))
storage.write_flash(payload(2))
result = loaded, flash.erased
""")
    assert loaded == RELEASED_STATE[16:-4] and erased == []
    assert len(board.printed) == 1 and board.printed[0].startswith(NOT_SAVED)


@pytest.mark.parametrize("filesystem", ["VfsFat", "VfsLfs2"])
def test_a_cut_while_any_file_is_written_can_destroy_the_others(firmware, tmp_path, filesystem):
    """The reason for the sectors, and for not trusting littlefs on this flash."""
    board = Board(tmp_path, "STM32F439")
    board.run(f"import vfs\nvfs.{filesystem}.mkfs(flash)")
    board.copy_by_hand(firmware.files)
    outcomes = board.run("""
def save():
    with open("wattleft_state_a.bin", "wb") as file:
        file.write(bytes(1600))
result = cut_everywhere(lambda: save, lambda: None)
""")
    assert (False, None) in outcomes and outcomes[-1] == (True, None)


def test_littlefs_on_4_kb_sectors_keeps_its_files_and_loads_no_stm32_code(firmware, tmp_path):
    """As on an ESP32."""
    board = Board(tmp_path, "STM32F439")
    board.copy_by_hand(firmware.files)
    assert board.run(f"""{FIRMWARE}
import vfs
class Partition:
    data = bytearray(16 * 4096)
    def readblocks(self, block, into, offset):
        into[:] = self.data[block * 4096 + offset :][: len(into)]
    def writeblocks(self, block, data, offset):
        self.data[block * 4096 + offset : block * 4096 + offset + len(data)] = data
    def ioctl(self, request, _):
        return {{4: 16, 5: 4096}}.get(request, 0)
vfs.VfsLfs2.mkfs(Partition())
vfs.umount("/")
vfs.mount(Partition(), "/")
os.chdir("/")
saving(1)()
result = saved(), "wattleft_state_a.bin" in os.listdir(), "wattleft.drivers.stm32_flash" in sys.modules
vfs.umount("/")
vfs.mount(vfs.VfsPosix(), "/")
""") == (1, True, False)

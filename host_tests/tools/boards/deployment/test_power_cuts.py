"""The real deployment on MicroPython's real littlefs and FAT, with the power cut at each write to the flash."""

import json
import struct
import subprocess
import sys
from binascii import crc32
from contextlib import nullcontext
from itertools import count, groupby
from pathlib import Path
from types import SimpleNamespace

import platformdirs
import pytest

import support.ports
from support.sweeps import long
from wattleft_tools.boards.building.bundle import Bundle
from wattleft_tools.boards.deployment import deploying, swapping
from wattleft_tools.errors import UserError
from wattleft_tools.shipped import LIBRARY
from wattleft_tools.toolchain.runtimes.runtime import Runtime, ScriptError

SUPPORT = Path(support.ports.__file__).parent
AGENT = Path(deploying.__file__).with_name("agent.py").read_text()
NETWORK = b'{"password": "hunter2", "tls": true}'

SERVER = """
import json, os, sys, vfs
sys.path[:] = {paths!r}
import stm32_board, stm32_flash
from wattleft.bms.storage import Storage
from wattleft.drivers import stm32_flash as _loaded_before_the_drive_changes
from stm32_board import files
is_esp32 = {chip!r} == "ESP32"
flash = stm32_board.start("STM32F405" if is_esp32 else {chip!r})
machine = sys.modules["machine"]
machine.reset = lambda: None

class Partition:  # an ESP32's: a cut leaves half of an erase or of a write
    image, cut_after = bytearray(b"\\xff" * 4096 * 48), None
    def readblocks(self, block, into, offset):
        into[:] = memoryview(self.image)[block * 4096 + offset :][: len(into)]
    def writeblocks(self, block, data, offset):
        if self.cut_after is not None:
            self.cut_after -= 1
            data = data if self.cut_after >= 0 else data[: len(data) // 2 * (self.cut_after == -1)]
        self.image[block * 4096 + offset : block * 4096 + offset + len(data)] = data
        if self.cut_after is not None and self.cut_after < 0:
            raise stm32_flash.PowerCut
    def ioctl(self, request, block):
        if request == 6:
            self.writeblocks(block, b"\\xff" * 4096, 0)
        return {{4: 48, 5: 4096}}.get(request, 0)

left_open = []

def boot():
    left_open.append(globals().get("file"))  # or the collector would close it, into the drive of a later boot
    if not is_esp32:
        return stm32_flash.boot(flash)
    flash.cut_after = None
    vfs.umount("/flash")
    vfs.mount(vfs.VfsLfs2(flash, mtime=False), "/flash")
    os.chdir("/flash")

if is_esp32:
    flash, sys.modules["sys"].implementation._machine = Partition(), "ESP32"
    vfs.VfsLfs2.mkfs(flash)
    boot()
for line in sys.stdin:
    try:
        exec(json.loads(line))
        print("\\0")
    except BaseException as error:
        print("\\0" + repr(error))
"""


class Board(Runtime):
    """Over pipes, which are far quicker than a REPL, and in one process for all its power cuts."""

    hold_watchdog = restart = attach = close = lambda self: None

    def __init__(self, process):
        super().__init__("board")
        self._process = process
        self.identify()
        self.run(AGENT)

    def run(self, code):
        print(json.dumps(code), file=self._process.stdin, flush=True)
        printed = ""
        while not (line := self._process.stdout.readline()).startswith("\0"):
            assert line, printed
            printed += line
        if line[1:].strip():
            raise ScriptError(line[1:])
        return printed

    def put(self, files):
        for name, content in files.items():
            self.run(f"with create({name!r}) as file: file.write({content!r})\nsync()")

    def files(self):
        return {name[2:]: content for name, content in self.evaluate("files()").items()}

    def deploy(self, files):
        deploying._deploy(Bundle("", "", None, [], files), self)

    def is_cut(self, files, step):
        """Deploy, with the power lasting for so many steps; then switch on again."""
        self.run(f"flash.cut_after = {step}")
        try:
            self.deploy(files)
        except ScriptError as error:
            assert "PowerCut" in str(error)
            return True
        finally:
            self.run("boot()")
        return False

    def cuts(self, files, steps):
        """Yields after each cut, from the same start."""
        self.run("start = bytes(flash.image)")
        for step in steps:
            self.run("flash.image[:] = start\nboot()")
            if not self.is_cut(files, step):
                return
            yield step

    def start_main(self):
        self.run("with open('main.py') as main: code = main.read()\nexec(code, {'__name__': '__main__'})")

    def save(self, *payloads):
        self.run(f"storage = Storage(None)\nstorage.load()\nfor one in {payloads!r}: storage.write_flash(one)")

    def saved(self):
        return self.evaluate("Storage(None).load()[0]")

    def wipe(self):
        self.run("flash.image[:512] = bytes(512)\nboot()")


@pytest.fixture
def copies(tmp_path, monkeypatch):
    monkeypatch.setattr(platformdirs, "user_data_dir", lambda *_, **__: tmp_path / "data")
    return lambda: list((tmp_path / "data").rglob("*.json"))


@pytest.fixture
def connect(tmp_path, copies, monkeypatch):
    processes = []
    for module in (deploying, swapping):  # a bar takes longer to draw than these deployments take
        monkeypatch.setattr(module, "new_progress", lambda: nullcontext(SimpleNamespace(track=lambda all, **_: all)))

    def started(chip):
        (folder := tmp_path / str(len(processes))).mkdir()
        script = SERVER.format(paths=[str(SUPPORT), str(LIBRARY.parent)], chip=chip)
        command = [Path(sys.executable).with_name("micropython"), "-X", "heapsize=8M", "-c", script]
        processes.append(
            subprocess.Popen(command, cwd=folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        )
        return Board(processes[-1])

    yield started
    for process in processes:
        process.kill()
        process.communicate()


def firmware(age, *names):
    files = {name: f"{age} {name} ".encode() * 30 for name in ("wattleft_cell.py", "wattleft/bms/boot.py", *names)}
    return files | {"wattleft/same.py": b"same", "main.py": f"# {age} wattleft.bms.boot".encode()}


OLD, NEW = firmware("old", "wattleft/gone.py"), firmware("new", "wattleft/links/added.py")
BESIDE = {"wattleft_probes.bin": b"fitted", "wattleft_network.json": NETWORK}
OLDER, LATCHED = b"older" * 120, b"WLP\2\0\x08\0\0" + bytes(600)


def which(board):
    ours = {name: data for name, data in board.files().items() if not name.startswith("wattleft_staged/")}
    ours.pop("wattleft_main.new", None)
    return {True: "mixed", ours == OLD | BESIDE: "old", ours == NEW | BESIDE: "new"}[True]


@pytest.fixture
def esp32(connect):
    board = connect("ESP32")
    board.put(OLD | BESIDE)
    return board


def test_littlefs_starts_the_old_firmware_or_the_new_after_a_cut_at_any_write(esp32, copies):
    started = []
    for _ in esp32.cuts(NEW, count()):
        esp32.start_main()
        started.append(which(esp32))
    assert [one for one, _ in groupby(started)] == ["old", "new"] and len(started) > 30
    assert esp32.files() == NEW | BESIDE and not copies()


def test_a_swap_that_is_cut_again_at_every_boot_still_ends(esp32):
    next(step for step in esp32.cuts(NEW, count()) if b"swap(" in esp32.files()["main.py"])
    for step in range(40):
        try:
            esp32.run(f"flash.cut_after = {step}")
            esp32.start_main()
            break
        except ScriptError as error:
            assert "PowerCut" in str(error)
            esp32.run("boot()")
    assert step > 2 and which(esp32) == "new"


def test_another_build_can_follow_a_cut_before_the_board_has_started(esp32):
    third = firmware("third")
    for _ in esp32.cuts(NEW, count(0, 3)):
        esp32.deploy(third)
        assert esp32.files() == third | BESIDE


def test_a_main_py_of_the_users_runs_until_the_new_one_does(connect):
    board = connect("ESP32")
    board.put({"main.py": b"mine = 1"})
    for _ in board.cuts(NEW, count()):
        board.start_main()
        found = board.files()
        assert found["main.py"] == b"mine = 1" or found == NEW | {"main.py.old": b"mine = 1"}


def test_with_no_room_for_both_it_says_so_and_starts_no_mix(esp32, capsys):
    esp32.run("with open('filler', 'wb') as file: file.write(bytes(4096 * (room()[1] - 12)))")
    started = []
    for _ in esp32.cuts(NEW, count(0, 3)):
        esp32.run("os.remove('filler')")
        started.append(which(esp32) if "main.py" in esp32.files() else "nothing")
    assert [one for one, _ in groupby(started)][:2] == ["old", "nothing"] and "mixed" not in started
    assert "no room for the new firmware beside the old" in capsys.readouterr().out
    assert esp32.files().items() > NEW.items()


@pytest.mark.parametrize(("driver", "is_warned"), [("shunt_monitor", True), ("bq76952", False), ("_serial_bms", False)])
def test_a_board_that_will_refuse_its_tls_settings_is_named(esp32, capsys, driver, is_warned):
    esp32.deploy(firmware("new", "wattleft/links/mqtt.py", f"wattleft/drivers/{driver}.py"))
    assert ("TLS handshake" in capsys.readouterr().out) == is_warned


def running_stm32(connect, chip="STM32F439"):
    board = connect(chip)
    board.deploy(OLD)
    board.put(BESIDE)
    board.save(OLDER, LATCHED)
    return board


def released_stm32(connect, chip):
    """Its state is in a file, which lies where the sectors will be."""
    board = connect(chip)
    record = struct.pack("<4sHHII", b"WLBS", 1, len(LATCHED), 7, 0) + LATCHED
    board.put({"notes.txt": bytes(12_000), "wattleft_state_b.bin": record + struct.pack("<I", crc32(record))})
    board.put(OLD | BESIDE)
    return board


@pytest.mark.parametrize(
    ("prepare", "chip", "stride"),
    [*long((running_stm32, "STM32F439", 17)), (running_stm32, "STM32F405", 29), (released_stm32, "STM32F439", 97)],
)
def test_deploying_again_mends_an_stm32_and_puts_its_latch_back(connect, copies, capsys, prepare, chip, stride):
    """Each stride lands on other steps of each erase. A stride of 1 takes minutes."""
    board, said = prepare(connect, chip), ""
    for step in board.cuts(NEW, count(1, stride)):
        (copy,) = copies()
        assert b"hunter2" not in copy.read_bytes() and b"hunter2".hex() not in copy.read_text()
        capsys.readouterr()
        board.deploy(NEW)
        board.run("boot()")
        found, printed = board.files(), capsys.readouterr().out
        assert found.items() >= (NEW | {"wattleft_probes.bin": b"fitted"}).items(), step
        assert board.saved() == LATCHED and not copies(), step
        assert ("wattleft network" in printed) == (found.get("wattleft_network.json") != NETWORK), step
        said += printed
    assert "put back" in said and "is mended" in said


def cut_and_wiped(connect):
    board = running_stm32(connect)
    assert board.is_cut(NEW, 0)
    board.wipe()
    return board


def test_the_copy_outlives_cuts_while_the_board_is_mended(connect):
    board = cut_and_wiped(connect)
    cuts = next(index for index, step in enumerate(count(0, 37)) if not board.is_cut(NEW, step))
    assert cuts > 5 and board.saved() == LATCHED


def test_a_state_that_was_saved_since_is_kept_though_its_serial_number_is_lower(connect, copies):
    board = cut_and_wiped(connect)
    (copy,) = copies()
    aside = copy.rename(copy.with_suffix(".aside"))  # as if another computer mends the board
    board.deploy(OLD)
    board.save(b"newer")
    board.put({"wattleft_probes.bin": b"newer"})
    aside.rename(copy)
    board.deploy(NEW)
    assert board.saved() == b"newer" and board.files()["wattleft_probes.bin"] == b"newer" and not copies()


def test_the_newer_of_two_records_comes_back(connect):
    board = running_stm32(connect)
    assert board.is_cut(NEW, 0)
    board.run("flash.image[48 * 1024] = 0\nboot()")
    assert board.saved() == OLDER
    board.deploy(NEW)
    assert board.saved() == LATCHED


def test_the_copy_goes_to_no_other_board(connect, copies):
    board, other = cut_and_wiped(connect), connect("STM32F439")
    other.deploy(NEW)
    assert other.saved() == b""
    (copy,) = copies()
    copy.with_stem(other.evaluate("unique_id()")).write_bytes(copy.read_bytes())
    with pytest.raises(UserError, match="another board"):
        other.deploy(NEW)
    board.deploy(NEW)
    assert board.saved() == LATCHED


def test_mending_leaves_the_users_sound_files(connect):
    board = running_stm32(connect)
    own = {"logs/A long name.csv": b"1,2\n" * 400, "empty": b"", "boot.py": b"#"}
    board.put(own)
    assert board.is_cut(NEW, 0)
    board.deploy(NEW)
    assert board.files().items() > (own | BESIDE).items()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [('"format": 1', '"format": 2', "format 2"), ("]", "", "damaged"), ("wattleft_probes.bin", "main.py", "damaged")],
)
def test_a_copy_that_cannot_be_used_is_named_and_the_board_is_left_alone(connect, copies, old, new, cause):
    board = cut_and_wiped(connect)
    (copy,) = copies()
    copy.write_text(copy.read_text().replace(old, new))
    with pytest.raises(UserError, match=cause):
        board.deploy(NEW)
    assert board.evaluate("'wattleft' not in os.listdir()") and copy.exists()


def test_with_nowhere_to_keep_the_copy_nothing_is_written(connect, tmp_path):
    board = connect("STM32F439")
    (tmp_path / "data").write_text("in the way")
    board.run("boot()")
    with pytest.raises(UserError, match="Cannot copy the board's saved state"):
        board.deploy(NEW)
    assert board.evaluate("flash.erased") == []


def test_a_cut_in_wattleft_network_is_mended_too(connect, monkeypatch):
    board = running_stm32(connect)
    monkeypatch.setattr(deploying, "_with_agent", lambda *_: nullcontext((board, None)))
    board.run("flash.cut_after = 2")
    with pytest.raises(ScriptError, match="PowerCut"):
        deploying.put_beside("board", "wattleft_network.json", b"{}")
    board.wipe()
    with pytest.raises(UserError, match="Run `wattleft deploy` first"):
        deploying.put_beside("board", "wattleft_network.json", b"{}")
    board.deploy(NEW)
    assert board.saved() == LATCHED

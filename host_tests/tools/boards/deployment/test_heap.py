"""The heap that a build needs: the estimate, the warning of `build`, and the refusal of `deploy`."""

import dataclasses
import re
from contextlib import closing

import pytest

from support.command import run
from support.ports import unix_port
from support.rig import NCA
from wattleft_tools.boards.building import bundle
from wattleft_tools.boards.building.firmware import build
from wattleft_tools.boards.building.heap import heap_need
from wattleft_tools.boards.building.heap_advice import heap_report
from wattleft_tools.boards.deployment.heap_check import Heap, HeapCheck, measure
from wattleft_tools.errors import UserError
from wattleft_tools.files import write_all
from wattleft_tools.toolchain.runtimes import local

# A board whose monitor chip is silent, so that no emulator takes any heap. It stops after its first pass.
BOOT = """
import gc, sys
class Anything:
    IN = OUT = PULL_UP = PULL_DOWN = ATTN_11DB = 0
    def __init__(self, *values, **options): pass
    def __call__(self, *values, **options): return 0
    def __getattr__(self, name): return self
class I2C(Anything):
    def writeto_mem(self, *values): raise OSError(5)
    readfrom_mem_into = writeto_mem
class WDT(Anything):
    def feed(self):
        raise KeyboardInterrupt
class machine:
    WDT, I2C = WDT, I2C
    Pin = CAN = UART = SPI = ADC = Anything
sys.modules["machine"] = machine
held = []
def holding(make):  # this runtime collects garbage only between scripts, so the BMS must outlive its own
    return lambda *values: held.append(make(*values)) or held[-1]
"""
RUN = """
from wattleft.bms import boot
boot.Bms, boot.Keeper = holding(boot.Bms), holding(boot.Keeper)
try:
    exec(open("main.py").read())
except KeyboardInterrupt:
    pass
"""
# An ESP32 whose system has three free blocks. Its mem_free counts the heap's own 50 KB, and the largest of them.
ESP32 = """
class esp32:
    HEAP_DATA = 4
    idf_heap_info = lambda kind: [(120_000, size, size, size) for size in (30_000, 40_000, 20_000)]
class gc:
    collect, mem_free = lambda: None, lambda: 50_000 + 40_000
sys.modules.update(esp32=esp32, gc=gc)
"""


@pytest.fixture(scope="module")
def portable():
    return build("stm32_bq76952", NCA, True)


def allocated(runtime):
    runtime.run("gc.collect()")
    return runtime.evaluate("gc.mem_alloc()")


def test_the_estimate_is_near_what_32_bits_measure(portable, tmp_path):
    write_all(tmp_path, portable.files)
    with closing(local.wasm32(tmp_path, ulab=False)) as runtime:
        runtime.identify()
        runtime.attach()
        runtime.run(BOOT)
        before = allocated(runtime)
        assert "16 x 10" in runtime.run(RUN)
        measured, loaded = allocated(runtime) - before, runtime.evaluate("list(sys.modules)")
    assert "wattleft.drivers.stm32_flash" not in loaded
    need = heap_need(portable.files, portable.series, is_certain=True)
    assert need.kept == pytest.approx(measured, rel=0.03)
    assert need.kept < heap_need(portable.files, portable.series).kept  # with that driver


def test_build_warns_of_a_stock_image_that_is_too_small(portable):
    assert re.fullmatch(r" +Heap +about \d+ KB, and \d+ KB while it loads.*", heap_report(portable)[0])
    long_string = "\n".join(heap_report(dataclasses.replace(portable, series=96)))
    assert "stock NUCLEO_F439ZI has only about 105 KB" in long_string and "ESP32" not in long_string
    assert "drop a link from the board file (inverter, telemetry, button)" in long_string
    assert "--portable" not in long_string


def test_a_build_for_xtensa_says_that_it_is_bytecode_and_fits(tmp_path):
    printed = run("build", "--board", "esp32_ina228", "--cell", NCA, "-o", tmp_path).out
    assert "(bytecode for xtensawin, " in printed and "  Heap  " in printed and "Warning" not in printed
    assert bundle.load(tmp_path).series == 10


def test_a_board_with_too_little_heap_is_refused_untouched(built, device, tmp_path):
    (flash := tmp_path / "small").mkdir()
    (flash / "main.py").write_text("print('old')")
    with unix_port(flash, "-X", "heapsize=70K") as (port, _):
        done = run("deploy", built, "--port", port, status=2)
    assert re.search(r"has 6\d KB of free heap, and the build needs about \d+ KB.*--portable, which saves", done.err)
    assert {path.name: path.read_text() for path in flash.iterdir()} == {"main.py": "print('old')"}


def test_a_build_that_may_run_is_not_refused(built, capsys):
    native = bundle.load(built)
    need = heap_need(native.files, native.series, is_certain=True)
    check = HeapCheck(native)
    check.report(Heap(need.to_load + 20_000, False), "board")
    assert capsys.readouterr().out == ""
    for heap in (Heap(need.kept, False), Heap(need.kept - need.machine_code, True)):
        check.report(heap, "board")
        assert check.allows(heap) and "may stop with a MemoryError" in capsys.readouterr().out
        with pytest.raises(UserError, match="freeze the library"):
            check.report(heap._replace(free=heap.free - 1), "board")


def test_an_esp32s_heap_is_measured_with_all_that_it_can_grow_into(tmp_path):
    with closing(local.micropython(tmp_path)) as runtime:
        runtime.identify()
        assert not measure(runtime).is_esp32
        runtime.run(ESP32)
        assert measure(runtime) == Heap(140_000, True)

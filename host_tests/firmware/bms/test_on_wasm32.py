import pytest

from support.emulation import EMULATORS
from support.sweeps import quick_only
from wattleft_tools.boards.monitor.listener import Listener
from wattleft_tools.export import module_source
from wattleft_tools.profile import load_profile
from wattleft_tools.shipped import MAIN
from wattleft_tools.simulation.host import board_names, find_board
from wattleft_tools.toolchain.runtimes import run_script

SCRIPT = """
import micropython, sys
from wattleft_tools.simulation import machine, rp2_machine
from wattleft_tools.simulation.bench import Bench
sys.modules["machine"] = rp2_machine if is_rp2 else machine
locked = False

class Done(Exception):
    pass

class Port:  # this build has no working sys.stdout.buffer
    said, end = bytearray(200_000), 0
    def write(self, line):
        for byte in line:
            self.said[self.end] = byte
            self.end += 1

from wattleft.links import telemetry
port = Port()
port.stdout = port.buffer = telemetry.sys = port

from wattleft.bms.keeper import Keeper
save = Keeper.save

def save_unlocked(keeper, to_flash):  # only a save may allocate
    if locked:
        micropython.heap_unlock()
    save(keeper, to_flash)
    if locked:
        micropython.heap_lock()

Keeper.save = save_unlocked

def world(dt_ms):
    global locked
    passes = bench.elapsed_ms // 250
    bench.current_ma = 0 if passes < 40 else 900 if passes % 40 < 20 else -900
    for k in range(len(bench.cell_mv)):
        bench.cell_mv[k] = 4100 + 20 * (k == 1) + bench.current_ma // 25 // wattleft_board.PACK["parallel"]
    if passes >= 100 and not locked:  # by now every frame has been sent
        locked = True
        micropython.heap_lock()
    elif passes >= 400:
        micropython.heap_unlock()
        locked = False
        raise Done

bench = Bench(world, 2**30 - 50_000)
bench.install()
bench.is_rp2 = is_rp2
import wattleft_board
bench.wire(wattleft_board)
for link in bench.links:
    if hasattr(link, "wants_sleep"):  # a key
        bench.set_pin(link.pin.id, link.on)
try:
    import main
except Done:
    print(port.said[: port.end].decode().replace("\\r", ""), "ticks", bench._ticks_ms, sep="")
except MemoryError:
    micropython.heap_unlock()
    raise MemoryError("at %d ms" % bench.elapsed_ms)
"""


@pytest.mark.parametrize("name", quick_only(["stm32_bq76952", "esp32_ina228", "esp32_jk_pb"], board_names()))
def test_the_loop_allocates_nothing_on_32_bits_across_a_tick_wrap(name):
    cell = module_source(load_profile("panasonic_18650pf"))
    files = {**EMULATORS, "main.py": MAIN, "wattleft_board.py": find_board(name), "wattleft_cell.py": cell}
    script = f"is_rp2 = {name.startswith('pico')}\n{SCRIPT}"
    plain, translated = (run_script(script, "wasm32", files, compiled=compiled) for compiled in (False, True))
    assert translated == plain
    heard = list(Listener().hear(plain.encode()))
    samples = [one for one in heard if not isinstance(one, str)]
    assert not any("Cannot save" in one for one in heard if isinstance(one, str))
    assert 45_000 < int(heard[-1].removeprefix("ticks")) < 55_000
    assert len(samples) > 385 and samples[-2].charge_on and samples[-2].discharge_on
    assert not (samples[-1].charge_on or samples[-1].discharge_on)  # the error that ends the run is reported
    assert {-900, 900} <= {sample.current_ma for sample in samples}
    assert any(sample.balancing for sample in samples) == ("BQ76952(" in find_board(name).read_text())

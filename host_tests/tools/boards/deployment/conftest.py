import pytest

from support.command import run
from support.emulation import EMULATORS
from support.ports import unix_port
from wattleft_tools.simulation.host import find_board

# The board around the interpreter: emulated chips in real time, a watchdog that notes a bite, and a reset.
MACHINE = """
import select, sys, time
Pin = I2C = SPI = CAN = ADC = None  # emulated from the first reset on
if IS_RP2:
    mem_backup = None
_fed = []
_keys = select.poll()
_keys.register(sys.stdin, select.POLLIN)

def _check():
    if _fed and time.ticks_diff(time.ticks_ms(), _fed[0]) > _fed[1]:
        open("bitten", "w").close()

class WDT:
    most_ms = 1500  # shorter than a deployment takes
    def __init__(self, timeout):
        if IS_RP2 and timeout > 8388:
            raise ValueError("timeout exceeds 8388")
        WDT.asked_ms = timeout
        _check()
        _fed[:] = time.ticks_ms(), min(timeout, WDT.most_ms)
    def feed(self):
        _check()
        _fed[0] = time.ticks_ms()
        WDT.most_ms = 1500
        _fed[1] = min(_fed[1], 1500)

def _world(dt_ms):
    time.sleep_ms(dt_ms if _bench.elapsed_ms > 6000 else dt_ms // 5)  # no test need wait out a boot
    _bench.current_ma = (-1000 if IS_RP2 else -4000) if _bench.chip.discharge_closed else 0
    for k in range(len(_bench.cell_mv)):
        _bench.cell_mv[k] = 3700 + _bench.current_ma // 100
    while _keys.poll(0):  # on a board, the port's interrupt does this
        if sys.stdin.read(1) == chr(3):
            raise KeyboardInterrupt

def reset():
    global _bench
    _check()
    _fed.clear()
    WDT.most_ms = 30_000  # the boot gets what it asks for
    me = getattr(sys.modules["machine"], "_machine", sys.modules["machine"])  # a Pico's board file wraps it
    sys.modules.clear()
    sys.modules["machine"] = me
    from wattleft_tools.simulation import machine
    from wattleft_tools.simulation.bench import Bench
    if IS_RP2:
        from wattleft_tools.simulation import rp2_machine as machine
    for name in ("Pin", "I2C", "SPI", "ADC") + (("mem_backup", "reset_cause") if IS_RP2 else ("CAN",)):
        setattr(me, name, getattr(machine, name))
    bench = _bench = Bench(_world)
    bench.install()
    import wattleft_board
    bench.wire(wattleft_board)
    exec(open("main.py").read(), {})
"""


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """A shipped board, as machine code for the host."""
    folder = tmp_path_factory.mktemp("build")
    (folder / "board.py").write_text(find_board("esp32_bq76952").read_text().replace('"xtensawin"', '"x64"'))
    run("build", "--board", folder / "board.py", "--cell", "panasonic_18650pf", "-o", folder / "out")
    return folder / "out"


@pytest.fixture
def is_rp2():
    return False


@pytest.fixture
def device(tmp_path, monkeypatch, is_rp2):
    (flash := tmp_path / "flash").mkdir()
    for name, source in EMULATORS.items():
        (tmp_path / "rom" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "rom" / name).write_bytes(source.read_bytes())
    (tmp_path / "rom/machine.py").write_text(f"IS_RP2 = {is_rp2}{MACHINE}")
    monkeypatch.setenv("MICROPYPATH", f".frozen:{tmp_path / 'rom'}")
    with unix_port(flash) as (port, _):
        yield port, flash

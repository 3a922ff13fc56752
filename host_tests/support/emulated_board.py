"""A board on a pty: the unix MicroPython, with a `machine` and a `network` that lead to emulated chips."""

import os
from contextlib import contextmanager
from unittest.mock import patch

from support.emulation import EMULATORS
from support.ports import unix_port

# The board around the interpreter: emulated chips in real time, a watchdog that notes a bite, and a reset.
MACHINE = """
import select, sys, time
Pin = I2C = SPI = CAN = ADC = UART = RTC = None  # emulated from the first reset on
WDT_RESET, DEEPSLEEP_RESET = 3, 4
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
        _bench.cell_mv[k] = CELL_MV + _bench.current_ma // 100
    _hear_keys()

def _hear_keys():
    while _keys.poll(0):  # on a board, the port's interrupt does this
        if sys.stdin.read(1) == chr(3):
            raise KeyboardInterrupt

def unique_id():
    return b"board1"

def deepsleep(time_ms):
    time.sleep_ms(300)
    _hear_keys()
    raise _Wake

class _Wake(BaseException):
    pass

def reset():
    global _bench
    _check()
    _fed.clear()
    WDT.most_ms = 30_000  # the boot gets what it asks for
    me = getattr(sys.modules["machine"], "_machine", sys.modules["machine"])  # a Pico's board file wraps it
    sys.modules.clear()
    sys.modules["machine"] = me
    from wattleft_tools.simulation import machine
    from wattleft_tools.simulation.bench import Bench, adc_pin
    if IS_RP2:
        from wattleft_tools.simulation import rp2_machine as machine
    for name in ("Pin", "I2C", "SPI", "ADC", "reset_cause") + (("mem_backup",) if IS_RP2 else ("CAN", "UART", "RTC")):
        setattr(me, name, getattr(machine, name))
    bench = _bench = Bench(_world)
    bench.install()
    import wattleft_board
    if wattleft_board.PACK.get("voltage_only"):
        divider = wattleft_board.connect()[0]
        pin_uv = wattleft_board.PACK["series"] * CELL_MV * 1_000_000 // divider.ratio_milli
        bench.divided_uv[adc_pin(divider)] = lambda: pin_uv
    else:
        bench.wire(wattleft_board)
        for key in [link for link in bench.links if hasattr(link, "wants_sleep")]:
            bench.set_pin(key.pin.id, key.on)
    while True:
        try:
            return exec(open("main.py").read(), {})
        except _Wake:
            bench.restart(DEEPSLEEP_RESET)
"""
NETWORK = """
STA_IF = 0
class WLAN:
    def __init__(self, kind):
        self._ssid = None
    def active(self, is_on):
        pass
    def connect(self, ssid, password):
        self._ssid = ssid
    def isconnected(self):
        return bool(self._ssid)
"""


@contextmanager
def emulated_board(folder, is_rp2=False, cell_mv=3700):
    """Yield its port's name, and the folder that is its flash. Its cells rest at `cell_mv`."""
    (flash := folder / "flash").mkdir()
    rom = folder / "rom"
    for name, source in EMULATORS.items():
        (rom / name).parent.mkdir(parents=True, exist_ok=True)
        (rom / name).write_bytes(source.read_bytes())
    (rom / "machine.py").write_text(f"IS_RP2, CELL_MV = {is_rp2}, {cell_mv}{MACHINE}")
    (rom / "network.py").write_text(NETWORK)
    with patch.dict(os.environ, MICROPYPATH=f".frozen:{rom}:{flash / 'lib'}"), unix_port(flash) as (port, _):
        yield port, flash

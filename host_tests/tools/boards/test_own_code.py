"""Board files with the user's own hardware and code, in `build` and `simulate`."""

import sys
import time

import pytest

from support.command import run
from support.own_code import own_folder
from support.rig import NCA
from wattleft_tools.boards.building.firmware import build, checked
from wattleft_tools.boards.building.heap import heap_need
from wattleft_tools.export import cell_module
from wattleft_tools.profile import load_profile
from wattleft_tools.simulation.bench import Bench
from wattleft_tools.simulation.host import on_bench
from wattleft_tools.toolchain.compiling.mpy import to_mpy

DISPLAY = """
    import framebuf
    from micropython import const

    class Display(framebuf.FrameBuffer):
        _ON = const(0xAF)

        def __init__(self, i2c):
            self.i2c, self.buffer = i2c, bytearray(1024)
            super().__init__(self.buffer, 128, 64, framebuf.MONO_VLSB)
            i2c.writeto(0x3C, bytes([0x80, _ON]))

        def report(self, status):
            super().fill(0)
            self.text("%d" % status.current_ma, 0, 0)
            self.i2c.writevto(0x3C, [b"@", self.buffer])
            self.i2c.writeto_mem(0x3C, 0x3E, b"\\x12\\0")  # to a BQ76952, that is a reset
"""
BAROMETER = """
    import struct, time

    class Barometer:
        def __init__(self, i2c):
            self.id = i2c.readfrom_mem(0x76, 0xD0, 1)[0]
            if self.id != 0x60:
                raise RuntimeError("no sensor")
            self.scale, = struct.unpack("<h", i2c.readfrom_mem(0x76, 0x88, 2))
            while not i2c.readfrom_mem(0x76, 0xF3, 1)[0] & 8:
                time.sleep_ms(10)

        def pressure(self):
            return 100_000 // self.scale
"""
# Each with words of its note.
VALID = {
    "wifi": ("""
        import network, ntptime, utime as time, ubinascii, machine
        from umqtt.simple import MQTTClient
        def extras():
            wlan = network.WLAN(network.STA_IF)
            wlan.active(True)
            wlan.connect("home", "secret")
            while not wlan.isconnected():
                time.sleep(1)
            if wlan.status() != 3:
                raise RuntimeError("no network")
            ntptime.settime()
            year, month, day, hour, minute, second, weekday, _ = time.localtime()
            machine.RTC().datetime((year, month, day, weekday, hour, minute, second, 0))
            MQTTClient(ubinascii.hexlify(machine.unique_id()), "at " + wlan.ifconfig()[0]).connect()
        """, "network, ntptime, umqtt"),
    "bluetooth": ("""
        import bluetooth, struct
        def extras():
            ble, payload = bluetooth.BLE(), bytearray(1)
            payload[0] = ~1
            payload += struct.pack("B", 9) + "pack"
            if payload != b"\\xfe\\x09pack":
                raise TypeError
            ((level, power),) = ble.gatts_register_services([(bluetooth.UUID(0x180F), bluetooth.FLAG_READ | 16)])
            ble.gatts_write(level, struct.pack("<h", power))
            while not ble.active():
                pass
        """, "bluetooth"),
    "one wire": ("""
        import dht, ds18x20, onewire, neopixel, esp32
        def extras():
            bus = ds18x20.DS18X20(onewire.OneWire(Pin(13)))
            roms = bus.scan()
            assert roms, "no probe"
            pixels = neopixel.NeoPixel(Pin(12), 8)
            pixels[0] = (1, 2, 3)
            print(f"{bus.read_temp(roms[0]):.1f}", round(dht.DHT22(Pin(14)).humidity() / 2), esp32.ULP() > 9)
        """, "dht, ds18x20, onewire, neopixel, esp32"),
    "threads": ("""
        import _thread, uasyncio as asyncio, time
        ready = []
        async def blink():
            while True:
                await asyncio.sleep_ms(5)
        def extras():
            asyncio.create_task(blink())
            with _thread.allocate_lock():
                _thread.start_new_thread(ready.append, (1,))
            while not ready:
                time.sleep_ms(100)
        """, "the wait in board.py"),
    "pio": ("""
        import rp2
        @rp2.asm_pio(set_init=rp2.PIO.OUT_LOW)
        def square():
            set(pins, 1) [31]
        rp2.StateMachine(0, square, freq=2000, set_base=Pin(2)).active(1)
        """, "rp2"),
    "machine": ("""
        from machine import *
        import gc, os, sys, machine
        def extras():
            knob = ADC(Pin(36))
            knob.atten(ADC.ATTN_11DB)
            PWM(Pin(2), freq=machine.freq() // 8000).duty_u16(knob.read_u16())
            lamp = Signal(Pin(15, Pin.OUT), invert=True)
            lamp.on()
            assert (lamp.value(), Pin(15).value(), sys.implementation.name) == (1, 0, "micropython")
            assert gc.mem_free() > 0 and os.uname().sysname == "esp32"
            sys.print_exception(ValueError())
            machine.mem32[0x3FF44004] |= 1
        """, "PWM"),
    "modem": ("""
        from machine import UART
        def extras():
            uart = UART(2, 9600, 8, None, 1)
            uart.write("AT\\r\\n")
            while True:
                if line := uart.readline():
                    break
            words = line.decode().split(",")
            print(words[3])
        """, "UART 2"),
    "dialect": ("""
        import radio
        __CHANNEL = const(3)
        class Sender:
            def __init__(self):
                Pin.board.D7.value(__CHANNEL)
                try:
                    int("x")
                except (radio.Error, ValueError):
                    pass
        Sender()
        """, "radio"),
    "busy pin": ("""
        def extras():
            while not Pin(35, Pin.IN).value():
                pass
        """, "the wait in board.py"),
    "sensor": ("""
        from barometer import Barometer
        def extras():
            print(Barometer(I2C(0)).pressure())
        """, "0x76"),
    "misspelt": ("""
        import machine
        from barometr import Barometer
        def late():
            machine.Tmer(0)
        Pin(2).valeu(1)
        """, "barometr, machine.Tmer, machine.Pin.valeu"),
}  # fmt: skip
REFUSED = {
    "from wattleft.links.telemetri import Telemetry": "telemetri",
    "def late():\n    from wattleft.links.telemetry import Telemetri": "has no Telemetri",
    "def late():\n    import broken": "broken.py, line 2: SyntaxError",
    "x = (": "SyntaxError",
    "import oled\nscreen = oled.Screen()\nscreen.show(nmae)": "NameError: name 'nmae' is not defined (board.py, line",
    "import oled\ndef extras():\n    oled.Screen().show()\n    share = 1 / 0": "ZeroDivisionError",
    "import oled\ndef extras():\n    oled.Screen().show()\n    raise ValueError('to do')": "to do",
    "import time\ntime.monotonic()": "has no attribute 'monotonic'",
    "import time\nwhile True:\n    Pin(2).toggle()\n    time.sleep(1)": "never ends",
    "import random": "random.py is imported, and `random` is the name of a module that MicroPython has built in",
    "import main": "`main` is the name of a file that starts the firmware",
    "import junk": "junk.mpy is not a .mpy file",
    "__import__('plug' + 'in')": "cannot tell that plugin is imported",
    "from . import plugin": "relative import",
}


def simulated(board, minutes=0.1):
    return run("simulate", "--board", board, "--minutes", minutes).out


@pytest.mark.parametrize("name", VALID)
def test_what_is_not_emulated_is_stood_in_for_and_named(tmp_path, name):
    added, named = VALID[name]
    board = own_folder(tmp_path, added, {"barometer.py": BAROMETER})
    assert named in checked(board, load_profile(NCA)).summary[-1]
    printed = simulated(board)
    assert "discharge on" in printed and printed.count("Note:") == 1 and named in printed


@pytest.mark.parametrize("added", REFUSED)
def test_a_mistake_is_refused_with_its_cause(tmp_path, added):
    files = {"broken.py": "\nif", "random.py": "", "main.py": "", "junk.mpy": b"M\6", "plugin.py": ""}
    board = own_folder(tmp_path, added + "\n", files)
    assert REFUSED[added] in run("build", "--board", board, "--cell", NCA, "-o", tmp_path / "out", status=2).err


def test_other_devices_on_its_buses_change_nothing_for_the_bms(tmp_path):
    added = """
        from display import Display
        from machine import UART
        class Noise:
            def __init__(self):
                self.spi, self.cs, self.gps = SPI(2), Pin(15, Pin.OUT, value=1), UART(2, 9600)
            def report(self, status):
                self.cs.off()
                self.spi.write(b"\\xae")
                self.spi.write(b"\\xc0")
                self.cs.on()
                I2C(1).writeto_mem(0x08, 0x3E, b"\\x12\\0")
                self.gps.write(b"\\xdd\\x5a\\xe1\\x02\\x00\\x03\\xff\\x1a\\x77")  # to a JBD: open both switches
                assert self.gps.read() is None
        def extras():
            from machine import I2C as bus
            globals()["I2C"] = bus
            return Display(bus(0)), Noise()
    """
    for shipped in ("esp32_bq76952", "esp32_jbd"):
        plain = simulated(own_folder(tmp_path, shipped=shipped), 0.3).splitlines()
        busy = simulated(own_folder(tmp_path, added, {"display.py": DISPLAY}, shipped), 0.3).splitlines()
        (note,) = set(busy) - set(plain)
        assert len(busy) == len(plain) + 1 and "last heard" in plain[-1]
        assert all(name in note for name in ("framebuf", "0x3C", "0x08", "SPI device", "UART 2"))


def test_a_link_may_hold_its_can_controller_under_any_name(tmp_path):
    added = """
        class Wrapped:
            def __init__(self, inner):
                self.inner = inner
            def __getattr__(self, name):
                return getattr(self.inner, name)
        def connect():
            can = MCP2515(SPI(1), Pin(27, Pin.OUT, value=1), crystal_hz=16_000_000)
            return Wrapped(BQ76952(I2C(1), 1000, address=0x10)), (Telemetry(), Wrapped(Pylontech(can)))
    """
    printed = simulated(own_folder(tmp_path, added), 0.2)
    assert "last heard" in printed and "discharge on" in printed and "Note" not in printed


def test_a_monitor_of_the_users_own_runs_and_is_noted(tmp_path):
    added = """
        class Mine:
            balances = alarm = charge_on = discharge_on = False
            current_ma, overloads, temperature_dc, isolated = 0, 0, 250, True
            def prepare(self, settings): pass
            def read(self, cell_mv):
                for k in range(len(cell_mv)):
                    cell_mv[k] = 3700
            def switch(self, charge, discharge):
                self.charge_on, self.discharge_on, self.isolated = charge, discharge, not (charge or discharge)
        def connect():
            return Mine(), (Telemetry(),)
    """
    board = own_folder(tmp_path, added)
    assert "chip is not emulated" in checked(board, load_profile(NCA)).summary[-1]
    printed = simulated(board)
    assert "discharge on" in printed and "chip is not emulated" in printed


def test_time_and_timers_follow_the_bench_and_each_boot_starts_afresh(tmp_path):
    added = """
        import time
        from machine import Timer
        time.sleep(10)
        calls = []
        def extras():
            began = time.ticks_ms()
            def tick(timer):
                calls.append(time.ticks_diff(time.ticks_ms(), began))
                if len(calls) == 3:
                    print("# Ticks at", calls)
            Timer(period=700, callback=tick)
            while time.ticks_diff(time.ticks_ms(), began) < 50:
                pass
    """
    began_s, sleep = time.monotonic(), time.sleep
    assert simulated(own_folder(tmp_path, added), 0.4).count("Ticks at [700, 1400, 2100]") == 1
    assert time.monotonic() - began_s < 20 and time.sleep is sleep and not hasattr(time, "ticks_ms")


def test_an_edge_calls_its_handler_and_an_input_outlives_a_reset(tmp_path):
    added = "edges = []\nPin(13, Pin.IN, Pin.PULL_UP).irq(lambda pin: edges.append(pin.value()), Pin.IRQ_FALLING)\n"
    with on_bench(bench := Bench(), own_folder(tmp_path, added), cell_module(load_profile(NCA))) as (board, _):
        for level in (1, 0, 0, 1, 0):
            bench.set_pin(13, level)
        bench.restart(0)
        assert board.edges == [0, 0] and bench.level(13) == 0


def test_a_link_that_blocks_is_named(tmp_path):
    added = "import time\nclass Slow:\n    def report(self, status):\n        time.sleep(5)\n"
    board = own_folder(tmp_path, added + "def extras():\n    return [Slow()]\n")
    assert "watchdog restarts the board. (board.py, line" in run("simulate", "--board", board, status=2).err


def test_its_files_stay_off_this_computer(tmp_path, monkeypatch):
    added = """
        import json, os
        PACK.update(json.load(open("/pack.json")))
        with open("pack.json", "w") as file:
            file.write('{"series": 12}')
        os.rename("pack.json", "old.json")
        assert os.listdir() == ["old.json"]
    """
    monkeypatch.chdir(tmp_path)
    board = own_folder(tmp_path, added, {"pack.json": '{"series": 12}'})
    summary = checked(board, load_profile(NCA)).summary
    assert "12 x 4" in summary[0] and "pack.json" in summary[-1]
    assert {path.name for path in tmp_path.iterdir()} == {"board.py", "pack.json"}


def test_viper_runs_here_and_builds_with_or_without_machine_code(tmp_path):
    added = """
        @micropython.viper
        def bump(data: ptr8) -> uint:
            view = ptr8(data)
            view[0] = view[0] + 1
            return uint(view[0])
        @micropython.native
        def twice(data):
            return bump(data) + bump(data)
        assert twice(bytearray(1)) == 3
    """
    board = own_folder(tmp_path, added)
    assert all("wattleft_board.mpy" in build(str(board), NCA, portable).files for portable in (False, True))
    board = own_folder(tmp_path, added.replace("ptr8(data)", "ptr16(data + data)").replace("== 3", "== 2"))
    assert "needs machine code" in run("build", tmp_path, "--cell", NCA, "--portable", "-o", "out", status=2).err


def test_a_build_has_each_neighbour_that_is_imported_and_no_other(tmp_path):
    added = """
        import calendar, ready
        from parts import fan
        def late():
            __import__("plugin")
            import stored
        print("# Says", calendar.WORD, fan.WORD, fan.board.PACK["series"])
    """
    files = {
        "calendar.py": "WORD = 'mine'\nTABLE = %r" % (bytes(range(256)) * 16),
        "parts/__init__.py": "",
        "parts/fan.py": "from .words import WORD\nimport board",
        "parts/words.py": "WORD = 'too'",
        "parts/unused.py": "",
        "plugin.py": "from wattleft.drivers.ina219 import INA219",
        "lib/stored.py": "",
        "ready.mpy": to_mpy("ready.py", "import helper, wattleft.drivers.ina226", None),
        "helper.py": "",
        "unused.py": "not even Python",
    }
    plain = build("esp32_bq76952", NCA, True)
    built = build(str(board := own_folder(tmp_path, added, files)), NCA, True)
    stems = "board calendar helper parts/__init__ parts/fan parts/words plugin ready stored"
    stems += " wattleft/drivers/ina219 wattleft/drivers/ina226"
    assert built.files.keys() - plain.files.keys() == {f"{stem}.mpy" for stem in stems.split()}
    assert heap_need(built.files, 14).kept > heap_need(plain.files, 14).kept + 4096
    assert "Says mine too 14" in simulated(board)
    assert "parts" not in sys.modules and not hasattr(sys.modules["calendar"], "WORD")


def test_a_voltage_only_board_has_the_same(tmp_path):
    added = "def work(gauge, pack_mv):\n    import radio\n    radio.send(pack_mv)\n"
    radio = "import espnow, time\ndef send(mv):\n    time.sleep_ms(5)\n    espnow.ESPNow().send(mv)\n    print('sent')"
    radio += "\n    __import__('machine').I2C(0).readfrom_mem(0x76, 0, 1)"
    board = own_folder(tmp_path, added, {"radio.py": radio}, "esp32_divider")
    built = build(str(board), NCA, True)
    assert "radio.mpy" in built.files and "espnow" in built.summary[-1]
    printed = simulated(board, 25)
    assert printed.count("sent") == 3 and printed.count("espnow, the I2C device at 0x76") == 1

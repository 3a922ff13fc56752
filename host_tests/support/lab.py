"""The real main.py and drivers, on emulated chips and a simulated pack."""

import contextlib
import struct
from collections import namedtuple

import numpy as np

from support.rig import fitted
from wattleft_tools.boards.monitor.listener import Listener
from wattleft_tools.export import cell_module
from wattleft_tools.profile import load_profile
from wattleft_tools.simulation import machine
from wattleft_tools.simulation.bench import Bench, WatchdogReset
from wattleft_tools.simulation.host import boot, on_bench, plugged_in
from wattleft_tools.simulation.pack import VirtualPack
from wattleft_tools.simulation.usb import UsbPort
from wattleft_tools.simulation.world import World

BOARD = """
from machine import ADC, CAN, I2C, UART, Pin
from wattleft.drivers.bq76952 import BQ76952
from wattleft.drivers.ina226 import INA226
from wattleft.drivers.ina228 import INA228
from wattleft.drivers.jbd import JBD
from wattleft.drivers.jk import JK
from wattleft.drivers.jk_pb import JKPB
from wattleft.drivers.machine_can import MachineCan
from wattleft.drivers.shunt_monitor import ShuntMonitor
from wattleft.drivers.thermistor import Thermistor
from wattleft.links.brands import inverter_link
from wattleft.links.button import ClearButton
from wattleft.links.inverter import Pylontech, Sma, Victron
from wattleft.links.key import KeySwitch
from wattleft.links.telemetry import Telemetry

FORMAT = 1
ARCH = {arch!r}
PACK = {{"series": {series}, "parallel": 10, "charge_ma": 30_000, "discharge_ma": 60_000, **{settings}}}

def ntc(pin):
    return Thermistor(ADC(Pin(pin)))

def out(pin):
    return Pin(pin, Pin.OUT, value=0)

def connect():
    return {monitor}, (Telemetry(), {link}, ClearButton(Pin(0, Pin.IN, Pin.PULL_UP)))
"""
# The plain ones have only what the first board files had.
MONITORS = {
    "bq76952": "BQ76952(I2C(1), 500, crc=True)",
    "ina228": "ShuntMonitor(INA228(I2C(1), 500), ntc('TS1'), out(25), out(26))",
    "ina226": "ShuntMonitor(INA226(I2C(1), 400), ntc('TS1'), out(25), out(26))",
    "bq76952+": "BQ76952(I2C(1), 500, True, cell_thermistors=('TS1', 'HDQ'), fet_thermistor='TS3', trickle=True)",
    "ina228+": "ShuntMonitor(INA228(I2C(1), 500), (ntc('TS1'), ntc('HDQ')), out(25), out(26), ntc('TS3'), out(27), 22)",
}
RIDDEN = {
    "jbd": "JBD(UART(1, 9600), 500)",
    "jk": "JK(UART(1, 115_200, rxbuf=512), 500)",
    "jk_pb": "JKPB(UART(1, 115_200), 500)",
}
KEY_PIN = 14
DIALECTS = ("Pylontech", "Victron", "Sma")  # any other is a brand
PLAIN, FITTED = ("bq76952", "ina228", "ina226"), ("bq76952+", "ina228+")

Row = namedtuple("Row", "seconds amps lowest_v highest_v charge_closed discharge_closed diode_a fet_c")
Frames = namedtuple("Frames", "seconds volts charge_a discharge_a alarms warnings")


class PowerCut(BaseException):
    """The firmware gets no chance to tidy up."""


class Lab:
    """`samples`, `states` and `messages` are what the board has said, and `frames` what it told the inverter.

    With `key`, the board has a KeySwitch with these arguments. It is off until `turn_key`.
    """

    def __init__(
        self, folder, name, demand_a=lambda seconds: 0, ticks_ms=0, settings=None, monitor="bq76952", series=4,
        dialect="Pylontech", arch="armv7emsp", habits=None, profile=None, cells=None, source=None, key=None, **pack,
    ):  # fmt: skip
        self.folder, self.profile = folder, profile or fitted(name)
        self.samples, self.states, self.messages, self.frames = [], [], [], []
        self.bench, self._listener = Bench(ticks_ms=ticks_ms), Listener()
        self.usb = UsbPort(self.bench, self._read)
        settings = ({"precharge_ms": 3000} if monitor in FITTED else {}) | (settings or {})
        folder.mkdir(exist_ok=True)
        can = "MachineCan(CAN(1, 500_000))"
        link = f"{dialect}({can})" if dialect in DIALECTS else f"inverter_link({can}, {dialect!r})"
        link += "" if key is None else f", KeySwitch(Pin({KEY_PIN}, Pin.IN, Pin.PULL_UP), **{key})"
        text = BOARD.format(
            settings=settings, monitor=MONITORS.get(monitor, monitor), series=series, link=link, arch=arch
        )
        (folder / "board.py").write_text(source or text)
        self._cell = (None, None)
        with self._board() as (board, self.settings):
            self.bench.wire(board)
        self.chip, self.pack = self.bench.chip, cells or VirtualPack(load_profile(name), series, 10, **pack)
        self.world = World(self.bench, self.pack, demand_a, series * self.profile.v_max)
        self.path = self.world.path
        vars(self.world.habits).update(habits or {})
        self.history, self.events = [], {}
        self.world.watchers.append(self._watch)
        self._equipment_hears, self.bench.can.listener = self.bench.can.listener, self._hear

    def _board(self):
        if self._cell[0] is not self.profile:
            self._cell = self.profile, cell_module(self.profile)
        return on_bench(self.bench, self.folder / "board.py", self._cell[1])

    def _read(self, data):
        for heard in self._listener.hear(data):
            (self.messages if isinstance(heard, str) else self.samples).append(heard)
        if self._listener.state and self._listener.state is not self.state:
            self.states.append((self.world.seconds, self._listener.state))

    def _hear(self, can_id, data):
        self._equipment_hears(can_id, data)
        if can_id in (0x359, 0x35A) and 0x351 in self.bench.can.frames:
            limits = (count / 10 for count in struct.unpack_from("<Hhh", self.bench.can.frames[0x351]))
            flags = struct.unpack_from("<HH" if can_id == 0x359 else "<II", data)
            self.frames.append(Frames(self.world.seconds, *limits, *flags))

    def _watch(self):
        seconds, volts = self.world.seconds, self.pack.cell_v.tolist()
        closed, path = (self.chip.charge_closed, self.chip.discharge_closed), self.path
        self.history.append(
            Row(seconds, self.pack.current_a, min(volts), max(volts), *closed, path.diode_a, path.fet_c)
        )
        for due in sorted(due for due in self.events if due <= seconds):
            self.events.pop(due)()

    @property
    def state(self):
        return self.states[-1][1] if self.states else None

    def states_seen(self):
        seen = [state.state for _, state in self.states]
        return [state for k, state in enumerate(seen) if not k or state != seen[k - 1]]

    def at(self, seconds, action=None, on=None, **changes):
        """When the time comes, call `action`, or set these on the bench or on `on`."""
        while seconds in self.events:
            seconds += 1e-6
        self.events[seconds] = action or (lambda: vars(on or self.bench).update(changes))

    def hold_button(self, seconds):
        self.at(seconds, lambda: self.bench.pins.update({0: 0}))
        self.at(seconds + 4.5, lambda: self.bench.pins.pop(0, None))

    def turn_key(self, seconds, is_on):
        self.at(seconds, lambda: self.bench.set_pin(KEY_PIN, not is_on))

    def run(self, seconds, outlives=()):
        """Boot, and run for this long; then reset, with no chance to save.

        After an error of a kind in `outlives`, the board waits for its watchdog.
        """

        def stop():
            self._frozen = self.bench.retained
            raise PowerCut

        self.at(self.world.seconds + seconds, stop)
        self.bench.restart(machine.HARD_RESET)
        try:
            while self._boot(outlives):
                self.bench.restart(machine.WDT_RESET)
        except PowerCut:
            self.bench.retained = self._frozen
        return self.samples[-1] if self.samples else None

    def _boot(self, outlives):
        jammed, self.bench.can.jammed = self.bench.can.jammed, False  # the host's check of the file has no bus
        with self._board(), contextlib.chdir(self.folder), plugged_in(self.usb):
            self.bench.can.jammed = jammed
            try:
                boot()
            except outlives:
                with contextlib.suppress(WatchdogReset):
                    self.bench.sleep_ms(3_600_000)
                return True

    def trace(self, since_s=0, until_s=np.inf):
        """The history, as an array for each column."""
        return Row(*np.array([row for row in self.history if since_s <= row.seconds <= until_s]).T)

    def sent(self, since_s=0):
        return Frames(*np.array([row for row in self.frames if row.seconds >= since_s]).T)

    def closed_at(self, seconds):
        return next(row[4:6] for row in self.history if row[0] >= seconds)

    def longest_s(self, holds):
        """The longest unbroken time for which `holds`, an array beside the whole trace, was true."""
        longest = running = 0
        for dt_s, true in zip(np.diff(self.trace().seconds, prepend=0), holds, strict=True):
            running = running + dt_s if true else 0
            longest = max(longest, running)
        return longest

"""A board on a bench: its clock, its emulated chips, and the pack as they sense it. Plain MicroPython."""

from array import array
from math import pi, sin

from wattleft import _clock
from wattleft_tools.simulation.bq_chip import Bq76952Chip
from wattleft_tools.simulation.can_chips import CanBus
from wattleft_tools.simulation.ina_chip import InaChip
from wattleft_tools.simulation.jbd_chip import JbdChip
from wattleft_tools.simulation.jk_chip import JkChip
from wattleft_tools.simulation.jk_pb_chip import JkPbChip

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_TICKS = (1 << 30) - 1
_SHORT_SLEEP_MS = 10  # a driver's wait, too short to step the world for
_LONGEST_STEP_MS = 1000
_INA_BY_MOST_MV = {26_000: 219, 36_000: 226, 85_000: 228}
NOWHERE = (None, -1)
RISING, FALLING = 1, 2


class WatchdogReset(BaseException):
    """The board went too long without feeding its watchdog."""


class DeepSleepReset(BaseException):
    """The board's deep sleep is over."""


class _Registers(array):
    itemsize = 4  # a MicroPython without `mem_backup` may not tell it


class NoChip:
    """Under a monitor that has no emulator. The pack rests, since nothing would protect it."""

    step_ms = 100
    charge_closed = discharge_closed = trickle_closed = precharge_closed = False
    bleeding = supply_ua = 0

    def tick(self, dt_ms: int) -> None:
        pass


class Bench:
    """`world(dt_ms)` is called as time passes, to set the pack's readings. `machine` uses the `current` one."""

    current: "Any" = None

    def __init__(self, world: "Any" = None, ticks_ms: int = 0) -> None:
        # Means, and the peaks of a ripple on top of them
        self.cell_mv = array("i")
        self.current_ma = self.ripple_hz = self.ripple_ma = self.ripple_mv = 0
        self.terminal_mv: int | None = None  # outside the switches; None: as the pack's
        self.temperature_dc = self.fet_dc = 250
        self.thermistors: dict[Any, bool] = {}  # by pin: whether it lies on the FETs rather than on a cell
        self.divided_uv: dict[Any, Any] = {}  # by a divider's pin: what gives each reading there
        # Faults
        self.offset_ma = 0
        self.shunt_sign = 1  # -1: its sense wires are swapped
        self.stuck_ma: int | None = None  # what is sensed, whatever flows
        self.stuck_dc: dict[Any, int] = {}  # the same, by thermistor pin
        self.is_frozen = False  # the monitor chip answers, but converts no more
        self.warmer_dc: dict[Any, int] = {}  # by thermistor pin
        self.open_wire = -1  # the cell, from 0, whose plus wire is broken
        self.i2c_errno = 0  # raised by every transfer while it is set
        self.refused_writes = 0  # so many of the next I2C writes have a data byte that is not acknowledged
        self.unplugged, self.reply_ms = False, 40  # the line to another maker's BMS, and how soon that answers
        self.spoil: Any = None  # is handed that BMS, with each of its replies
        # The board
        self.chip: Any = None
        self.can = CanBus()
        self.can.hang = lambda: self.sleep_ms(100)
        self.monitor: Any = None  # as `connect` gave them
        self.links: Any = ()
        self.i2c_place: Any = None  # the chip's bus and address; None: it answers everywhere
        self.is_probing = False  # the next I2C transfer tells that place, and fails
        self.requests: Any = None  # the UART that sends one of these leads to the chip; None: every UART does
        self.spi_chip: Any = None  # the first MCP2515
        self.selects: dict[Any, Any] = {}  # by a chip-select pin: its MCP2515, or None for another device
        self.last_fallen: Any = None  # the output that went low last, while it stays low
        self.pins: dict[Any, int] = {}
        self.pulls: dict[Any, int] = {}  # the level of a pin that nothing drives
        self.irqs: dict[Any, tuple] = {}  # by pin: its object, the handler and the trigger
        self._driven: dict[Any, int] = {}
        self.timers: list = []  # each has `due_ms`, on the scale of `elapsed_ms`, and `fire()`
        self.retained = b""
        self.is_stm32 = self.awake = True
        self.is_rp2, self.scratch = False, _Registers("I", [0] * 4)  # its watchdog's registers, which outlive a reset
        self.midnight_ms = self.interrupt_every_ms = 0  # when its clock read 0, and how often a USB host wakes it
        self.reset_cause = self.watchdog_ms = self.unfed_ms = self.elapsed_ms = 0
        self.world, self._ticks_ms, self._owed_ms = world, ticks_ms, 0

    def install(self) -> None:
        Bench.current = self
        _clock.ticks_ms, _clock.sleep_ms = self._now, self.sleep_ms
        _clock.ticks_add, _clock.ticks_diff = _ticks_add, _ticks_diff

    def wire(self, board: "Any") -> None:
        """Put the chips and thermistors where the board's drivers look for them."""
        self.monitor, self.links = board.connect()
        series = board.PACK["series"]
        self.cell_mv = array("i", [3700] * series)
        self.is_stm32 = not self.is_rp2 and (getattr(board, "ARCH", None) or "arm").startswith("arm")
        for link in self.links:
            if peer := held(link, "BITRATE"):
                self.can.bitrate = peer.BITRATE
        cells, fets = [], None
        self.chip, self.i2c_place, self.requests = NoChip(), NOWHERE, ()
        if monitor := held(self.monitor, "_EXCHANGES"):  # a board file allows for a wider dead band than the BMS has
            kind = {"JK": JkChip, "JK PB": JkPbChip, "JBD": JbdChip}[monitor.MAKER]
            self.chip = kind(self, monitor.dead_band_ma * 7 // 10)
            self.chip.address = monitor._EXCHANGES[0][0][0]
            self.requests = [monitor._WAKE] + [one[0] for one in monitor._EXCHANGES]
        elif monitor := held(self.monitor, "_cell_thermistors"):
            inputs = monitor._inputs or (1 << series - 1) - 1 | 0x8000
            self.chip = Bq76952Chip(self, monitor._shunt_uohm, monitor._bus.crc, inputs)
            cells = [pin.rstrip("?") for pin in monitor._cell_thermistors]
            fets = monitor._fet_thermistor and monitor._fet_thermistor.rstrip("?")
            self._find_i2c_place(lambda: monitor.switch(False, False))
        elif monitor := held(self.monitor, "_fet_thermometer"):
            sensor, pins = monitor._sensor, (monitor._charge_pin, monitor._discharge_pin, monitor._precharge_pin)
            cells = [adc_pin(thermometer) for thermometer in monitor._thermometers]
            fets = adc_pin(monitor._fet_thermometer)
            if sensor.MOST_MV in _INA_BY_MOST_MV:
                self.chip = InaChip(self, _INA_BY_MOST_MV[sensor.MOST_MV], sensor.shunt_uohm, pins)
                self._find_i2c_place(sensor.read)
        self.thermistors = {pin: pin == fets for pin in cells + [fets] if pin is not None}  # noqa: RUF005

    def _find_i2c_place(self, transfer: "Any") -> None:
        """The chip is where its driver's first transfer goes."""
        self.is_probing = True
        try:
            transfer()
        except OSError:
            pass
        finally:
            self.is_probing = False

    def set_pin(self, id: "Any", level: int) -> None:
        """Drive an input from outside, also through a reset. An edge calls the handler of its `irq`."""
        before = self.level(id)
        self.pins[id] = self._driven[id] = level = 1 if level else 0
        if level != before and id in self.irqs:
            pin, handler, trigger = self.irqs[id]
            if handler and trigger & (RISING if level else FALLING):
                handler(pin)

    def level(self, id: "Any") -> int:
        return self.pins.get(id, self.pulls.get(id, 0))

    def unemulated(self, what: str, is_read: bool = False) -> None:
        """Told of each use of hardware that has no emulator. A host puts its own listener here."""

    def sensed_ma(self, current_ma: int) -> int:
        """What the shunt's sense wires tell of this current."""
        return self.shunt_sign * current_ma if self.stuck_ma is None else self.stuck_ma

    def thermistor_dc(self, pin: "Any") -> "int | None":
        """None where none is fitted."""
        if pin not in self.thermistors:
            return None
        true_dc = (self.fet_dc if self.thermistors[pin] else self.temperature_dc) + self.warmer_dc.get(pin, 0)
        return self.stuck_dc.get(pin, true_dc)

    def ripple(self, peak: int, start_ms: float, end_ms: float) -> int:
        """The mean, between two times, of a ripple with this peak."""
        if not (peak and self.ripple_hz):
            return 0
        per_ms = 2 * pi * self.ripple_hz / 1000
        return round(peak * (sin(per_ms * end_ms) - sin(per_ms * start_ms)) / (per_ms * (end_ms - start_ms)))

    def _now(self) -> int:
        return self._ticks_ms

    def sleep_ms(self, dt_ms: int) -> None:
        while dt_ms > 0:
            part_ms = min(dt_ms, _LONGEST_STEP_MS)
            if self.timers and self.awake:
                part_ms = min(part_ms, max(min([timer.due_ms for timer in self.timers]) - self.elapsed_ms, 1))
            dt_ms -= part_ms
            self._ticks_ms = _ticks_add(self._ticks_ms, part_ms)
            self.elapsed_ms += part_ms
            self.unfed_ms += part_ms
            if self.chip:  # else the board file is only being read
                self._owed_ms += part_ms
                if self._owed_ms >= self.chip.step_ms:
                    self.catch_up()
            if 0 < self.watchdog_ms < self.unfed_ms:
                raise WatchdogReset
            if self.timers and self.awake:
                for timer in self.timers[:]:
                    if timer.due_ms <= self.elapsed_ms:
                        timer.fire()

    def catch_up(self) -> None:
        """Step the world to the present. A chip calls this before the host moves a switch."""
        if self._owed_ms >= _SHORT_SLEEP_MS:
            dt_ms, self._owed_ms = self._owed_ms, 0
            if self.world:
                self.world(dt_ms)
            self.chip.tick(dt_ms)

    def restart(self, cause: int) -> None:
        """The microcontroller resets: its pins let go, and its watchdog stops."""
        self.pins.clear()
        self.pins.update(self._driven)
        self.reset_cause, self.watchdog_ms, self.awake = cause, 0, True
        self.midnight_ms = self.elapsed_ms


def held(holder: "Any", name: str, depth: int = 3) -> "Any":
    """`holder` if it has that member; or else an object with one that it wraps, under whatever name; or None."""
    if isinstance(holder, int) or not hasattr(holder, "__dict__"):  # a stand-in is an int, and has every member
        return None
    if name in holder.__dict__ or hasattr(type(holder), name):  # a wrapper's `__getattr__` must not answer
        return holder
    for part in holder.__dict__.values() if depth else ():
        if found := held(part, name, depth - 1):
            return found
    return None


def adc_pin(sensor: "Any") -> "Any":
    """Where it reads an emulated ADC, or None."""
    return getattr(held(sensor, "read_u16"), "pin", None)


def _ticks_add(ticks: int, delta: int) -> int:
    return ticks + delta if ticks <= _TICKS - delta else delta - (_TICKS - ticks) - 1


def _ticks_diff(later: int, earlier: int) -> int:
    ahead = (later - earlier) & _TICKS
    return ahead if ahead <= _TICKS >> 1 else ahead - _TICKS - 1

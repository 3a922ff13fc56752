"""Texas Instruments BQ76952: 3 to 16 cells, the current, thermistors, the FETs, and balancing.

monitor = BQ76952(I2C(0, freq=400_000), shunt_uohm=500, cell_thermistors=("TS1", "HDQ"), fet_thermistor="TS3")
"""

from array import array

from wattleft import _clock
from wattleft._faults import Fault
from wattleft._shim import TYPE_CHECKING, Bytes, Int32s, const, fast
from wattleft.drivers._bq_bus import BqBus
from wattleft.drivers._bq_memory import measuring, protecting, switching
from wattleft.drivers._bq_thermistors import Thermistors

if TYPE_CHECKING:
    from typing import Any

    from wattleft.interfaces import PackSettings

# Direct commands
_SAFETY = const(0x02)  # alert and status A, B and C in turn
_BATTERY_STATUS = const(0x12)
_CELLS = const(0x14)
_STACK = const(0x34)
_LD_PIN = const(0x38)
_CC2 = const(0x3A)  # the current of the last 3 ms
_ALARMS = const(0x62)  # each stays set until a 1 is written to it
_FET_STATUS = const(0x7F)
_CONFIGURING = const(0x0001)  # battery status
_MAY_SLEEP = const(0x0004)
_WAS_RESET = const(0x0008)
_PERMANENT_FAIL = const(0x1000)
_SHUTTING_DOWN = const(0x2000)
_SCANNED = const(0x0002)  # alarms: a scan of the voltages has ended
_CHARGE_FETS = const(0x03)  # FET status
_DISCHARGE_FET = const(0x04)
_PREDISCHARGE_FET = const(0x08)

# Subcommands
_SHUTDOWN = const(0x0010)
_RESET = const(0x0012)
_TOGGLE_FET_ENABLE = const(0x0022)
_MANUFACTURING_STATUS = const(0x0057)
_MEANS = const(0x0075)
_BALANCE = const(0x0083)
_BEGIN_CONFIG = const(0x0090)
_END_CONFIG = const(0x0092)
_ALL_FETS_ON = const(0x0096)
_FET_CONTROL = const(0x0097)
_FORBID_SLEEP = const(0x009A)
_FET_ENABLED = const(0x10)
_CC1 = const(22)  # in _MEANS: the current of the last 250 ms, which hold whole periods of both 100 and 120 Hz
_DISCHARGE_OFF = const(0x03)  # in _FET_CONTROL, whose order and polarity are not _FET_STATUS's
_CHARGE_OFF = const(0x0C)
_BOTH_OFF = const(0x0F)

# What each bit of safety status A, and then of B, is in the firmware's terms
_FAULTS = (
    0, 0, Fault.UNDER_VOLTAGE, Fault.OVER_VOLTAGE,
    Fault.CHARGE_CURRENT, Fault.DISCHARGE_CURRENT, Fault.DISCHARGE_CURRENT, Fault.SHORT_CIRCUIT,
    Fault.CHARGE_COLD, Fault.DISCHARGE_COLD, Fault.CHIP, 0,
    Fault.CHARGE_HOT, Fault.DISCHARGE_HOT, Fault.SWITCH_HOT, Fault.SWITCH_HOT,
)  # fmt: skip

_FULL_SCAN_MS = const(250)
_MS_A_SETTING = const(50)  # a subcommand any sooner after they change can make the chip reset itself
_SWING_MV = const(1500)  # of a cell, from rest to a heavy load
_WAKE_MV = const(1000)  # on the LD pin, less a margin
_MOST_IGNORED = const(4)  # orders to open, in a row
_SILENCE_MS = const(60_000)


@fast
def _add_cells(data: Bytes, sum_mv: Int32s, inputs: int, times: int) -> int:
    """Add each connected input so many times; return their total. A negative voltage counts as 0."""
    total = cell = 0
    for k in range(16):
        if inputs >> k & 1:
            mv = data[2 * k] | data[2 * k + 1] << 8
            if mv < 0x8000:
                sum_mv[cell] += times * mv
                total += mv
            cell += 1
    return total


def _signed(data: bytearray, at: int) -> int:
    return ((data[at] | data[at + 1] << 8) ^ 0x8000) - 0x8000


class BQ76952:
    """`inputs` has a bit for each input that has a cell. Without it they are the lowest, and the 16th.

    Thermistors are 10 kOhm, and named by their pins, with a "?" if they may be absent. `trickle` says that a FET and
    a resistor are fitted to PCHG.
    """

    balances = True

    def __init__(
        self,
        i2c: "Any",
        shunt_uohm: int,
        crc: bool = False,
        inputs: int = 0,
        address: int = 0x08,
        cell_thermistors: tuple = ("TS1",),
        fet_thermistor: "str | None" = None,
        trickle: bool = False,
    ) -> None:
        self.current_ma = self.recent_ma = self.terminal_mv = self.overloads = self.faults = self.seen_pins = 0
        self.temperature_dc = self.coldest_dc = self.hottest_dc = 0
        self.fet_dc: int | None = None
        self.alarm = self.charge_on = self.discharge_on = self.isolated = self.precharging = self.stayed_on = False
        self._bus = BqBus(i2c, address, crc)
        self._shunt_uohm, self._inputs, self._trickle = shunt_uohm, inputs, trickle
        self._cell_thermistors, self._fet_thermistor = cell_thermistors, fet_thermistor
        self._sum_mv = array("i", [0] * 16)
        self._samples = self._cc2_ma = self._ignored = 0
        self._unit_ma, self._off = 1, _BOTH_OFF
        self._silent_until: int | None = None
        self._configured = self._is_stale = False

    def prepare(self, settings: "PackSettings") -> None:
        """Raises ValueError."""
        series, most_ma = settings.series, max(settings.charge_ma, settings.discharge_ma)
        if not 3 <= series <= 16:
            raise ValueError("A BQ76952 takes 3 to 16 cells in series, not %d." % series)
        self._inputs = self._inputs or (1 << series - 1) - 1 | 0x8000
        if self._inputs >> 16 or bin(self._inputs).count("1") != series:
            raise ValueError("inputs must have one of its 16 bits set for each of the %d cells." % series)
        if type(self._shunt_uohm) is not int or not 50 <= self._shunt_uohm <= 100_000 or most_ma > 250_000:
            raise ValueError("A BQ76952 needs shunt_uohm from 50 to 100000, and measures packs of up to 250 A.")
        self._thermistors = Thermistors(self._cell_thermistors, self._fet_thermistor)
        self._unit_ma, self._settings = 1 if most_ma < 16_000 else 10, settings
        self._memory()  # it refuses a shunt that does not suit

    def _memory(self) -> list:
        """Made anew when it is needed, which saves a board 2 KB."""
        memory = measuring(self._inputs, self._shunt_uohm, self._unit_ma) + self._thermistors.memory()
        memory += protecting(self._settings, self._shunt_uohm, self._thermistors.guards_fets())
        return memory + switching(self._settings, self._trickle)

    def _configure(self, state: int) -> None:
        """This takes up to 3 s, with the FETs open. Only what differs is written, since each setting lengthens it."""
        bus = self._bus
        if state & _SHUTTING_DOWN:  # a charger came before it was down, and it would wait for that to go
            bus.send(_RESET)
            _clock.sleep_ms(_FULL_SCAN_MS)
            raise OSError("it is restarting")
        bus.send(_FET_CONTROL, _BOTH_OFF, 1)
        self._enable_fets(0)
        changes = [entry for entry in self._memory() if bus.ask(entry[0], entry[2]) != entry[1]]
        if changes or state & (_WAS_RESET | _CONFIGURING):
            self._begin_config()
            for address, value, size in changes:
                bus.send(address, value, size)
                if bus.ask(address, size) != value:
                    raise OSError("setting 0x%04X was not taken" % address)
            try:
                bus.send(_END_CONFIG)
            finally:  # it may have been heard even so
                _clock.sleep_ms(_FULL_SCAN_MS + _MS_A_SETTING * len(changes))
            if bus.word(_BATTERY_STATUS) & (_WAS_RESET | _CONFIGURING):
                raise OSError("it has not kept its settings")
            self._enable_fets(0)
        # Swap the power-up block for the one that `switch` lifts, while the FETs are disabled.
        bus.send(_ALL_FETS_ON)
        bus.send(_FET_CONTROL, _BOTH_OFF, 1)
        self._enable_fets(_FET_ENABLED)
        self._configured, self._off = True, _BOTH_OFF

    def _begin_config(self) -> None:
        self._bus.send(_BEGIN_CONFIG)
        for _ in range(20):
            if self._bus.word(_BATTERY_STATUS) & _CONFIGURING:
                return
            _clock.sleep_ms(2)
        raise OSError("the chip does not change its mode")

    def _enable_fets(self, wanted: int) -> None:
        for _ in range(2):
            if self._bus.ask(_MANUFACTURING_STATUS, 2) & _FET_ENABLED == wanted:
                return
            self._bus.send(_TOGGLE_FET_ENABLE)
        raise OSError("the FETs cannot be enabled")

    def _talking(self) -> BqBus:
        if self._silent_until is not None:
            if _clock.ticks_diff(self._silent_until, _clock.ticks_ms()) > 0:
                raise OSError("it keeps its FETs closed, until its watchdog acts")
            self._silent_until = None
        return self._bus

    def sample(self) -> None:
        """One scan of the voltages. Each is 3 ms of a ripple, so `read` gives the mean of several."""
        if not self._configured:
            return
        data = self._talking().read(_CELLS, 40)
        cc2_ma = self._unit_ma * _signed(data, _CC2 - _CELLS)
        self.recent_ma, self._cc2_ma = cc2_ma + self._cc2_ma >> 1, cc2_ma  # one alone may lie in a ripple's trough
        total_mv = _add_cells(data, self._sum_mv, self._inputs, 0)
        # The stack is measured at another moment than the cells, which matters under a heavy load.
        heavy = max(abs(self.recent_ma), abs(self.current_ma)) > self._settings.capacity_mah
        slack_mv = 500 + (total_mv >> 3) + heavy * _SWING_MV * self._settings.series
        if abs(10 * _signed(data, _STACK - _CELLS) - total_mv) > slack_mv:
            raise OSError("the cells do not add up to the stack")
        _add_cells(data, self._sum_mv, self._inputs, 1)
        self._samples += 1
        self.terminal_mv = 10 * _signed(data, _LD_PIN - _CELLS)

    def read(self, cell_mv: array) -> None:
        """Raises OSError. A chip that has lost its settings gets them first."""
        try:
            state = self._talking().word(_BATTERY_STATUS)
            if state & (_WAS_RESET | _CONFIGURING | _SHUTTING_DOWN) or not self._configured:
                self._configured = False
                self._forget_samples()
                self._configure(state)
            self.sample()
            for cell in range(len(cell_mv)):
                cell_mv[cell] = (self._sum_mv[cell] + (self._samples >> 1)) // self._samples
        finally:
            self._forget_samples()
        bus = self._bus
        if state & _MAY_SLEEP:  # asleep, it measures only every few seconds
            bus.send(_FORBID_SLEEP)
        was_stale, self._is_stale = self._is_stale, not bus.word(_ALARMS) & _SCANNED
        if was_stale and self._is_stale:
            raise OSError("it does not measure")
        bus.write_word(_ALARMS, _SCANNED)
        self.current_ma = self._unit_ma * _signed(bus.fetch(_MEANS, _CC1 + 2), _CC1)
        thermistors = self._thermistors
        self.seen_pins = thermistors.read(bus, self.seen_pins)
        self.temperature_dc, self.fet_dc = thermistors.mean_dc, thermistors.fet_dc
        self.coldest_dc, self.hottest_dc = thermistors.coldest_dc, thermistors.hottest_dc
        self._read_faults(state)
        fets = bus.read(_FET_STATUS, 1)[0]
        self.charge_on, self.discharge_on = bool(fets & _CHARGE_FETS), bool(fets & _DISCHARGE_FET)
        self.precharging, self.isolated = bool(fets & _PREDISCHARGE_FET), not fets & 15

    def _forget_samples(self) -> None:
        self._samples = 0
        for cell in range(16):
            self._sum_mv[cell] = 0

    def _read_faults(self, state: int) -> None:
        data = self._bus.read(_SAFETY, 6)
        bits = data[1] | data[3] << 8
        self.faults = Fault.CHIP if state & _PERMANENT_FAIL or data[5] & ~0x02 else 0  # this read ends the watchdog's
        for bit in range(16 if bits else 0):
            self.faults |= _FAULTS[bit] if bits >> bit & 1 else 0
        self.alarm = bool(self.faults)
        self.overloads = self.faults & (Fault.CHARGE_CURRENT | Fault.DISCHARGE_CURRENT)

    def switch(self, charge: bool, discharge: bool) -> None:
        """An unconfigured chip protects nothing, so it is only ever told to open.

        A write can be lost unseen. If the FETs stay closed, fall silent: any read would keep the chip's watchdog fed.
        """
        bus, last_off = self._talking(), self._off
        off = (0 if charge else _CHARGE_OFF) | (0 if discharge else _DISCHARGE_OFF)
        self._off = off if self._configured else _BOTH_OFF
        try:
            bus.send(_FET_CONTROL, self._off, 1)
        finally:
            off = self._off & last_off
            ignored = off and bus.read(_FET_STATUS, 1)[0] & (off >> 2 | off << 2) & 15
            self._ignored = min(self._ignored + 1, _MOST_IGNORED) if ignored else 0
            if self._ignored == _MOST_IGNORED:
                self._silent_until = _clock.ticks_add(_clock.ticks_ms(), _SILENCE_MS)

    def balance(self, cells: int) -> None:
        """`cells` has a bit for each cell of the pack. Repeat it within 20 s."""
        inputs = 0
        for k in range(16):
            if self._inputs >> k & 1:
                inputs |= (cells & 1) << k
                cells >>= 1
        self._talking().send(_BALANCE, inputs, 2)

    def shut_down(self) -> bool:
        """A voltage at the terminals, or a button on TS2, wakes the chip again. The board's next waking checks it."""
        if self.terminal_mv < _WAKE_MV:  # only a rise of LD would wake it
            try:
                self._bus.send(_SHUTDOWN)
                self._bus.send(_SHUTDOWN)  # the second cancels its delays
            except OSError:
                pass
        return True

    def is_shut_down(self) -> bool:
        """If it is not, `stayed_on` tells whether it has been since it was set up."""
        try:
            self.stayed_on = not self._bus.word(_BATTERY_STATUS) & _WAS_RESET
        except OSError:
            return True
        return False

"""Texas Instruments BQ76952: 3 to 16 cells, the current, thermistors, the FETs, and balancing.

monitor = BQ76952(I2C(0, freq=400_000), shunt_uohm=500, cell_thermistors=("TS1", "HDQ"), fet_thermistor="TS3")

This uses the chip's I2C port. A plain BQ76952 starts without checksums, and a BQ7695202 with them, so that one needs
`crc=True`. The variants that end in 01, 03 and 04 start in SPI, and do not work here.

The chip's temperatures assume a Semitec 103-AT thermistor: another 10 kOhm type reads wrongly away from 25 degC.
Check its current against a meter, since the published values of its gain constant differ by 1.2 %.

Its own trips are reported under the firmware's names, and end as those do. Against an inverter's ripple, the current
is the chip's integral over 250 ms, and each voltage the mean of four scans.
"""

from array import array

from wattleft import _clock
from wattleft._faults import Fault
from wattleft._shim import TYPE_CHECKING, Bytes, Int32s, const, fast, seldom
from wattleft.drivers._bq_bus import BqBus
from wattleft.drivers._bq_commands import (
    ALARMS,
    BALANCE,
    BATTERY_STATUS,
    BOTH_OFF,
    CC1,
    CC2,
    CELLS,
    CHARGE_FETS,
    CHARGE_OFF,
    CONFIGURING,
    DISCHARGE_FET,
    DISCHARGE_OFF,
    FET_CONTROL,
    FET_STATUS,
    FORBID_SLEEP,
    LD_PIN,
    MAY_SLEEP,
    MEANS,
    PERMANENT_FAIL,
    PREDISCHARGE_FET,
    SAFETY,
    SCANNED,
    SHUTDOWN,
    SHUTTING_DOWN,
    STACK,
    WAS_RESET,
)
from wattleft.drivers._bq_setup import checked, configure, data_memory, thermistors_on

if TYPE_CHECKING:
    from typing import Any

    from wattleft.interfaces import PackSettings

# What each bit of safety status A, and then of B, is in the firmware's terms
_FAULTS = (
    0, 0, Fault.UNDER_VOLTAGE, Fault.OVER_VOLTAGE,
    Fault.CHARGE_CURRENT, Fault.DISCHARGE_CURRENT, Fault.DISCHARGE_CURRENT, Fault.SHORT_CIRCUIT,
    Fault.CHARGE_COLD, Fault.DISCHARGE_COLD, Fault.CHIP, 0,
    Fault.CHARGE_HOT, Fault.DISCHARGE_HOT, Fault.SWITCH_HOT, Fault.SWITCH_HOT,
)  # fmt: skip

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

    @seldom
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
        self._unit_ma, self._off = 1, BOTH_OFF
        self._silent_until: int | None = None
        self._configured = self._is_stale = False

    @seldom
    def prepare(self, settings: "PackSettings") -> None:
        """Raises ValueError."""
        self._inputs, self._unit_ma = checked(settings, self._inputs, self._shunt_uohm)
        self._thermistors, self._settings = thermistors_on(self._cell_thermistors, self._fet_thermistor), settings
        self._memory()  # it refuses a shunt that does not suit

    @seldom
    def _memory(self) -> list:
        return data_memory(
            self._settings, self._inputs, self._shunt_uohm, self._unit_ma, self._thermistors, self._trickle
        )

    @seldom
    def _configure(self, state: int) -> None:
        configure(self._bus, self._memory(), state)
        self._configured, self._off = True, BOTH_OFF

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
        data = self._talking().read(CELLS, 40)
        cc2_ma = self._unit_ma * _signed(data, CC2 - CELLS)
        self.recent_ma, self._cc2_ma = cc2_ma + self._cc2_ma >> 1, cc2_ma  # one alone may lie in a ripple's trough
        total_mv = _add_cells(data, self._sum_mv, self._inputs, 0)
        # The stack is measured at another moment than the cells, which matters under a heavy load.
        heavy = max(abs(self.recent_ma), abs(self.current_ma)) > self._settings.capacity_mah
        slack_mv = 500 + (total_mv >> 3) + heavy * _SWING_MV * self._settings.series
        if abs(10 * _signed(data, STACK - CELLS) - total_mv) > slack_mv:
            raise OSError("the cells do not add up to the stack")
        _add_cells(data, self._sum_mv, self._inputs, 1)
        self._samples += 1
        self.terminal_mv = 10 * _signed(data, LD_PIN - CELLS)

    def read(self, cell_mv: array) -> None:
        """Raises OSError. A chip that has lost its settings gets them first."""
        try:
            state = self._talking().word(BATTERY_STATUS)
            if state & (WAS_RESET | CONFIGURING | SHUTTING_DOWN) or not self._configured:
                self._configured = False
                self._forget_samples()
                self._configure(state)
            self.sample()
            for cell in range(len(cell_mv)):
                cell_mv[cell] = (self._sum_mv[cell] + (self._samples >> 1)) // self._samples
        finally:
            self._forget_samples()
        bus = self._bus
        if state & MAY_SLEEP:  # asleep, it measures only every few seconds
            bus.send(FORBID_SLEEP)
        was_stale, self._is_stale = self._is_stale, not bus.word(ALARMS) & SCANNED
        if was_stale and self._is_stale:
            raise OSError("it does not measure")
        bus.write_word(ALARMS, SCANNED)
        self.current_ma = self._unit_ma * _signed(bus.fetch(MEANS, CC1 + 2), CC1)
        thermistors = self._thermistors
        self.seen_pins = thermistors.read(bus, self.seen_pins)
        self.temperature_dc, self.fet_dc = thermistors.mean_dc, thermistors.fet_dc
        self.coldest_dc, self.hottest_dc = thermistors.coldest_dc, thermistors.hottest_dc
        self._read_faults(state)
        fets = bus.read(FET_STATUS, 1)[0]
        self.charge_on, self.discharge_on = bool(fets & CHARGE_FETS), bool(fets & DISCHARGE_FET)
        self.precharging, self.isolated = bool(fets & PREDISCHARGE_FET), not fets & 15

    def _forget_samples(self) -> None:
        self._samples = 0
        for cell in range(16):
            self._sum_mv[cell] = 0

    def _read_faults(self, state: int) -> None:
        data = self._bus.read(SAFETY, 6)
        bits = data[1] | data[3] << 8
        self.faults = Fault.CHIP if state & PERMANENT_FAIL or data[5] & ~0x02 else 0  # this read ends the watchdog's
        for bit in range(16 if bits else 0):
            self.faults |= _FAULTS[bit] if bits >> bit & 1 else 0
        self.alarm = bool(self.faults)
        self.overloads = self.faults & (Fault.CHARGE_CURRENT | Fault.DISCHARGE_CURRENT)

    def switch(self, charge: bool, discharge: bool) -> None:
        """An unconfigured chip protects nothing, so it is only ever told to open.

        A write can be lost unseen. If the FETs stay closed, fall silent: any read would keep the chip's watchdog fed.
        """
        bus, last_off = self._talking(), self._off
        off = (0 if charge else CHARGE_OFF) | (0 if discharge else DISCHARGE_OFF)
        self._off = off if self._configured else BOTH_OFF
        try:
            bus.send(FET_CONTROL, self._off, 1)
        finally:
            off = self._off & last_off
            ignored = off and bus.read(FET_STATUS, 1)[0] & (off >> 2 | off << 2) & 15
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
        self._talking().send(BALANCE, inputs, 2)

    def shut_down(self) -> bool:
        """A voltage at the terminals, or a button on TS2, wakes the chip again. The board's next waking checks it."""
        if self.terminal_mv < _WAKE_MV:  # only a rise of LD would wake it
            try:
                self._bus.send(SHUTDOWN)
                self._bus.send(SHUTDOWN)  # the second cancels its delays
            except OSError:
                pass
        return True

    @seldom
    def is_shut_down(self) -> bool:
        """If it is not, `stayed_on` tells whether it has been since it was set up."""
        try:
            self.stayed_on = not self._bus.word(BATTERY_STATUS) & WAS_RESET
        except OSError:
            return True
        return False

"""What the BMS asks of a link, a monitor and its sensors.

A link reports to other equipment. A monitor is the driver that measures the pack and moves its switches. A board
file's `connect()` returns one monitor and a tuple of links. A name ends in its unit, and `dc` is 0.1 degC.

Only a type checker reads this: import it under `TYPE_CHECKING`. No class needs to inherit from these.
"""

from array import array
from typing import Protocol

from wattleft.links.status import Status

class Link(Protocol):
    def report(self, status: Status, /) -> None:
        """Called every `period_ms`. If it raises an error, the BMS prints the first and goes on.

        It must not wait, since protection runs in the same loop: a link that takes over 0.4 s misses reports, and after
        4 s the watchdog restarts the board. It only reads `status`, but may set `clear_asked` to clear a latch.
        A line that it prints should begin with "# ", which readers of the telemetry skip and `wattleft monitor` shows.
        """

class CurrentSensor(Protocol):
    """What a ShuntMonitor asks of its chip. It may also have `power_down()`, which is called at a shutdown."""

    MOST_MV: int  # the highest voltage of a pack that it can measure
    MOST_SHUNT_UV: int  # and across the shunt
    shunt_uohm: int
    pack_mv: int
    current_ma: int  # positive current charges

    def read(self) -> bool | None:
        """Sets `pack_mv` and `current_ma`, or raises OSError. It may return False if the result is not new."""

class Thermometer(Protocol):
    def read_dc(self) -> int:
        """Raises OSError if the sensor is lost."""

class PackSettings(Protocol):
    """What a monitor is told of its pack, and may narrow. Voltages are one cell's, and currents the pack's."""

    series: int
    capacity_mah: int
    v_min_mv: int
    v_max_mv: int
    under_mv: int  # the levels at which the BMS trips
    over_mv: int
    absorb_mv: int  # the voltages that an inverter is told
    float_mv: int
    discharge_mv: int
    charge_ma: int
    discharge_ma: int
    peak_ma: int  # the most that may flow for a while; without peaks, the two above
    regen_ma: int
    short_ma: int
    flowing_ma: int  # over this, a current has a direction
    leak_ma: int  # over this, it is real
    charge_range_dc: tuple[int, int]
    discharge_range_dc: tuple[int, int]
    fet_max_dc: int
    precharge_ms: int
    latches: bool  # a monitor that has no switches of its own clears this

class Monitor(Protocol):
    """No member should allocate once the loop runs, since a garbage collection would pause it."""

    current_ma: int  # the mean since the last `read`; positive current charges
    temperature_dc: int  # likewise, or as near as it can
    charge_on: bool  # the switch is closed
    discharge_on: bool
    isolated: bool  # both are open
    alarm: bool  # its own protection has tripped
    overloads: int  # Status.CHARGE_CURRENT (4) and DISCHARGE_CURRENT (8), for what that protection has cut off; or 0
    balances: bool  # it can bleed cells, and so has `balance`

    def prepare(self, settings: PackSettings, /) -> None:
        """Raises ValueError if it cannot serve the pack."""

    def read(self, cell_mv: array[int], /) -> None:
        """Fills the array and sets the attributes, or raises OSError."""

    def switch(self, charge: bool, discharge: bool, /) -> None:
        """True closes that switch. Called on every pass of the control loop, at least every 250 ms."""

class FullMonitor(Monitor, Protocol):
    """The optional members that the BMS looks for, each by its name. A monitor may have any of them.

    It may also have `range_ma`, the most that it can measure, which `build` compares with the pack's limits; and
    `sees_cells = False`, if each of `cell_mv` is only its share of the pack's voltage.
    """

    # A quicker, rougher current, which tells its direction. With it, the current and the voltage check each other,
    # so they must be read within 0.25 s of each other.
    recent_ma: int
    coldest_dc: int  # of several thermistors on the cells
    hottest_dc: int
    fet_dc: int | None
    terminal_mv: int  # outside the switches, which shows a charger
    faults: int  # what its own protection has cut off, as Status's bits; it stands in for `alarm`
    precharging: bool  # the discharge switch is wanted, and waits for the terminals to come up

    def sample(self) -> None:
        """Called about every 62 ms between passes, for the means."""

    def balance(self, cells: int, /) -> None:
        """`cells` has a bit for each one to bleed."""

    def shut_down(self) -> bool:
        """Repeated until it returns True; the board then sleeps. Without it, the board never does."""

    def is_shut_down(self) -> bool:
        """Whether it still is. Only for a chip that a charger wakes by itself."""

"""What the BMS asks of a monitor and of a link. Only a type checker reads this: import it under `TYPE_CHECKING`."""

from array import array
from typing import Protocol

from wattleft.links.status import Status

class Link(Protocol):
    def report(self, status: Status, /) -> None:
        """Called once a period. It must not wait."""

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
    """Measures the pack and moves its switches. No member should allocate once the loop runs."""

    current_ma: int  # the mean since the last `read`; positive current charges
    temperature_dc: int
    charge_on: bool  # the switch is closed
    discharge_on: bool
    isolated: bool  # both are open
    alarm: bool  # its own protection has tripped
    overloads: int  # Status.CHARGE_CURRENT and Status.DISCHARGE_CURRENT, for what that protection has cut off
    balances: bool  # it can bleed cells, and so has `balance`

    def prepare(self, settings: PackSettings, /) -> None:
        """Raises ValueError if it cannot serve the pack."""

    def read(self, cell_mv: array[int], /) -> None:
        """Fills the array and sets the attributes, or raises OSError."""

    def switch(self, charge: bool, discharge: bool, /) -> None:
        """Called on every pass."""

class FullMonitor(Monitor, Protocol):
    """The optional members that the BMS looks for, each by its name. A monitor may have any of them."""

    recent_ma: int  # a quicker, rougher current, which tells its direction
    coldest_dc: int
    hottest_dc: int
    fet_dc: int | None
    terminal_mv: int  # outside the switches
    faults: int  # as Status's bits; it stands in for `alarm`
    precharging: bool

    def sample(self) -> None:
        """Called between passes, for the means."""

    def balance(self, cells: int, /) -> None:
        """`cells` has a bit for each one to bleed."""

    def shut_down(self) -> bool:
        """Repeated until it returns True."""

    def is_shut_down(self) -> bool:
        """Only for a chip that a charger wakes by itself."""

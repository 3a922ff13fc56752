"""What the control loop knows after each of its steps."""

from wattleft._faults import STOPS_CHARGE, STOPS_DISCHARGE, Fault, coarse, in_words
from wattleft._shim import TYPE_CHECKING

if TYPE_CHECKING:
    from array import array
    from typing import Any

    from wattleft import Gauge

__all__ = ["STOPS_CHARGE", "STOPS_DISCHARGE", "Status", "coarse", "in_words"]


def copy_cell(gauge: "Gauge", cell: int, into: "Any", at: int) -> None:
    """A cell's results, in the order in which the links send them."""
    into[at], into[at + 1] = gauge.cell_soc_bp(cell), gauge.cell_soc_bound_bp(cell)
    into[at + 2], into[at + 3] = gauge.cell_capacity_mah(cell), gauge.cell_capacity_bound_mah(cell)
    into[at + 4], into[at + 5] = gauge.cell_resistance_bp(cell), gauge.cell_resistance_bound_bp(cell)


class Status(Fault):
    """Made once, filled in by the loop, and read by each link. It also offers the faults' bits, as `Status.SENSOR`.

    Attributes:
        gauge: The gauge.
        measured: Whether the readings are trustworthy.
        cell_mv, current_ma: The readings. Positive current charges.
        sees_cells: False if `cell_mv` is only the pack's voltage, divided equally.
        temperature_dc, coldest_dc, hottest_dc, fet_dc: The cells' mean and extremes, and the FETs' temperature or None.
        charge_on, discharge_on: That direction is allowed, and its switch is closed.
        charge_limit_ma, regen_limit_ma, discharge_limit_ma: For a charger, a braking motor and a load. Each holds only
            while its direction is on.
        charge_mv, discharge_mv: The pack's voltage limits.
        causes, warnings, doubts: Bits for the trips, those about to happen, and the gauge's doubts. This module's
            `in_words` names the first two.
        dt_ms: The time since the last report.
        clear_asked: Set it to clear a latch. Write no other attribute.
    """

    def __init__(self, gauge: "Gauge", cell_mv: "array[int]", charge_mv: int, discharge_mv: int) -> None:
        self.gauge = gauge
        self.cell_mv = cell_mv
        self.sees_cells = True
        self.charge_mv = charge_mv
        self.discharge_mv = discharge_mv
        self.most_charge_mv = charge_mv  # before a high cell or the float lowers it
        self.dt_ms = 0
        self.current_ma = 0
        self.temperature_dc = self.coldest_dc = self.hottest_dc = 0
        self.dead_band_ma = 0  # a smaller current may read as 0
        self.fet_dc: int | None = None
        self.measured = False
        self.charge_on = False
        self.discharge_on = False
        self.charge_limit_ma = 0
        self.discharge_limit_ma = 0
        self.regen_limit_ma = 0
        self.state: int | None = None  # of bms/states.py
        self.charge_stage = 0  # of bms/charging.py
        self.trips = 0
        self.warnings = 0
        self.causes = 0
        self.doubts = 0
        self.balancing = 0  # bit 0 is the first cell
        self.inverter_heard: bool | None = None  # set by an inverter link: its frames are being acknowledged
        self.clear_asked = False
        self.key: Any = None  # set by a KeySwitch

"""What the loop knows after a pass."""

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
    """Made once, filled in by the loop, and read by each link. It also offers the faults' bits, as `Status.SENSOR`."""

    def __init__(self, gauge: "Gauge", cell_mv: "array[int]", charge_mv: int, discharge_mv: int) -> None:
        self.gauge = gauge
        self.cell_mv = cell_mv
        self.sees_cells = True  # or else each of `cell_mv` is only its share of the pack's voltage
        self.charge_mv = charge_mv  # the pack voltages between which an inverter may work now
        self.discharge_mv = discharge_mv
        self.most_charge_mv = charge_mv  # before a high cell or the float lowers it
        self.dt_ms = 0  # since the previous report
        self.current_ma = 0
        self.temperature_dc = self.coldest_dc = self.hottest_dc = 0  # of the cells; the first is their mean
        self.dead_band_ma = 0  # a smaller current may read as 0
        self.fet_dc: int | None = None
        self.measured = False  # this pass's readings can be trusted
        self.charge_on = False  # it is allowed, and its switch is closed
        self.discharge_on = False
        self.charge_limit_ma = 0
        self.discharge_limit_ma = 0
        self.regen_limit_ma = 0  # for braking in the next seconds; `charge_limit_ma` is for a charger
        self.state: int | None = None  # of bms/states.py
        self.charge_stage = 0  # of bms/charging.py
        self.trips = 0
        self.warnings = 0
        self.causes = 0  # exactly what has tripped
        self.doubts = 0  # the gauge's
        self.balancing = 0  # bit 0 is the first cell
        self.inverter_heard: bool | None = None  # set by an inverter link: its frames are being acknowledged
        self.clear_asked = False  # set by a link, for a person who wants a latch cleared
        self.key: Any = None  # set by a KeySwitch

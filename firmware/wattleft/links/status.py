"""What the loop knows after a pass."""

from wattleft._faults import STOPS_CHARGE, STOPS_DISCHARGE, Fault, coarse, in_words
from wattleft._shim import TYPE_CHECKING

if TYPE_CHECKING:
    from array import array

    from wattleft import Gauge

__all__ = ["STOPS_CHARGE", "STOPS_DISCHARGE", "Status", "coarse", "in_words"]


class Status(Fault):
    """Made once, filled in by the loop, and read by each link. It also offers the faults' bits, as `Status.SENSOR`."""

    def __init__(self, gauge: "Gauge", cell_mv: "array[int]", charge_mv: int, discharge_mv: int) -> None:
        self.gauge = gauge
        self.cell_mv = cell_mv
        self.charge_mv = charge_mv  # the pack voltages between which an inverter may work now
        self.discharge_mv = discharge_mv
        self.most_charge_mv = charge_mv  # before a high cell or the float lowers it
        self.dt_ms = 0  # since the previous report
        self.current_ma = 0
        self.temperature_dc = self.coldest_dc = self.hottest_dc = 0  # of the cells; the first is their mean
        self.fet_dc: int | None = None
        self.measured = False  # this pass's readings can be trusted
        self.charge_on = False  # it is allowed, and its switch is closed
        self.discharge_on = False
        self.charge_limit_ma = 0
        self.discharge_limit_ma = 0
        self.state: int | None = None  # of bms/states.py
        self.charge_stage = 0  # of bms/charging.py
        self.trips = 0
        self.warnings = 0
        self.causes = 0  # exactly what has tripped
        self.doubts = 0  # the gauge's
        self.balancing = 0  # bit 0 is the first cell
        self.inverter_heard: bool | None = None  # set by an inverter link: its frames are being acknowledged
        self.clear_asked = False  # set by a link, for a person who wants a latch cleared

"""The series cells, and what they make together."""

from wattleft._shim import busy, const, part
from wattleft.gauge._cell import Cell
from wattleft.gauge._fixed import LARGE, clamp, ratio
from wattleft.gauge._meter import Odometer
from wattleft.gauge._polarisation import Polarisation
from wattleft.gauge._uncertainty import Uncertainty
from wattleft.gauge._units import Q10, Q13, Q14, Charge, FineCharge, Soc, Volts

_LOWEST_SOC = const(-3277)  # -5 %
_HIGHEST_SOC = const(66_846)  # 102 %


@part
class Pack:
    def __init__(self, series: int, uncertainty: Uncertainty, polarisation: Polarisation, odometer: Odometer) -> None:
        self.series, self.uncertainty = series, uncertainty
        self.weakest_index = self.fullest_index = 0  # the cells that end the discharge and the charge
        self.weakest_soc: Soc = 0
        self.fullest_soc: Soc = 0
        self.charge: Charge = 0  # in the emptiest cell
        self.available: Charge = 0  # before the weakest reaches the cut-off
        self.room: Charge = 0  # before the fullest is full
        self.available_soc: Q14 = 0  # between the cut-off and full: the SOE map's input
        self.mean_soc: Soc = 0
        self.mean_capacity: Q13 = 0
        self.least_capacity: Q13 = 0
        self.most_resistance: Q10 = 0
        self.worst_resistance: Q10 = 0  # allowing for what is not yet known of it
        self.most_contact: Volts = 0  # at 1C
        self.cells = [Cell(uncertainty, polarisation, odometer) for _ in range(series)]

    @property
    def weakest(self) -> Cell:
        return self.cells[self.weakest_index]

    @property
    def fullest(self) -> Cell:
        return self.cells[self.fullest_index]

    def count(self, moved: FineCharge, dt_ms: int) -> None:
        for cell in self.cells:
            cell.count(moved, dt_ms)

    def shift(self, moved: FineCharge, variance: int) -> None:
        for cell in self.cells:
            cell.shift(moved, variance)

    def show(self) -> None:
        for cell in self.cells:
            cell.show()

    def forget(self) -> None:
        """What was learned of the cells' age and joints."""
        for cell in self.cells:
            cell.filter.restart(self.uncertainty.growth)
            cell.shift(0, 0)

    @busy
    def survey(self, cutoff: Soc, full: Soc) -> None:
        charge = available = room = least_capacity = LARGE
        total_soc = total_capacity = most_resistance = worst_resistance = index = 0
        most_contact = -LARGE
        for cell in self.cells:
            soc, capacity = clamp(cell.soc, _LOWEST_SOC, _HIGHEST_SOC), cell.capacity
            charge = min(charge, soc * capacity >> 13)
            above = (soc - cutoff) * capacity >> 13
            if above < available:
                available, self.weakest_index, self.weakest_soc = above, index, soc
            below = (full - soc) * capacity >> 13
            if below < room:
                room, self.fullest_index, self.fullest_soc = below, index, soc
            least_capacity = min(least_capacity, capacity)
            most_resistance = max(most_resistance, cell.resistance)
            worst_resistance = max(worst_resistance, cell.worst_resistance)
            most_contact = max(most_contact, cell.contact)
            total_soc += soc
            total_capacity += capacity
            index += 1  # noqa: SIM113 (`enumerate` allocates)
        self.charge, self.available, self.room = charge, available, room
        self.available_soc = ratio(available, available + room) >> 14 if available > 0 else 0
        self.mean_soc, self.mean_capacity = total_soc // self.series, total_capacity // self.series
        self.least_capacity, self.most_contact = least_capacity, most_contact
        self.most_resistance, self.worst_resistance = most_resistance, worst_resistance

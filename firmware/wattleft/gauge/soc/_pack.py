"""The series cells, and what they make together: a pack ends when its weakest cell does (Quade et al. 2023)."""

from wattleft._shim import busy, part
from wattleft.gauge._fixed import LARGE, by_capacity, clamp, ratio, root
from wattleft.gauge._units import Charge, FineCharge, FineRate, Share, Soc
from wattleft.gauge.model._model import Model
from wattleft.gauge.model._tables import HIGHEST_SOC, LOWEST_SOC
from wattleft.gauge.soc._cell import Cell
from wattleft.gauge.soc._counter import Counter
from wattleft.gauge.soc._filter import FINE_RATES, OFFSET


@part
class Pack:
    def __init__(self, model: Model, counter: Counter) -> None:
        self._model = model
        self.weakest_index = self.fullest_index = 0  # the cells that end the discharge and the charge
        self.weakest_soc = self.fullest_soc = self.mean_soc = 0
        self.charge: Charge = 0  # in the emptiest cell
        self.available: Charge = 0  # before the weakest reaches the cut-off
        self.room: Charge = 0  # before the fullest is full
        self.available_soc: Share = 0  # between the cut-off and full: the SOE map's input
        self.mean_capacity = self.least_capacity = 0
        self.most_resistance = self.worst_resistance = self.most_contact = 0  # the highest of each, in any cell
        self.cells = [Cell(model, counter) for _ in range(model.series)]

    @property
    def weakest(self) -> Cell:
        return self.cells[self.weakest_index]

    @property
    def fullest(self) -> Cell:
        return self.cells[self.fullest_index]

    @property
    def offset_deviation(self) -> FineRate:
        return root(self.cells[0].filter.variance(OFFSET)) * FINE_RATES

    def count(self, moved: FineCharge, dt_ms: int) -> None:
        for cell in self.cells:
            cell.count(moved, dt_ms)

    def forget(self) -> None:
        """What was learned of the cells' age and joints."""
        for cell in self.cells:
            cell.filter.restart(self._model.growth_error)
            cell.shift(0)

    @busy
    def survey(self, cutoff: Soc, full: Soc) -> None:
        charge = available = room = least_capacity = LARGE
        total_soc = total_capacity = most_resistance = worst_resistance = index = 0
        most_contact = -LARGE
        for cell in self.cells:
            soc, capacity = clamp(cell.soc, LOWEST_SOC, HIGHEST_SOC), cell.capacity
            charge = min(charge, by_capacity(soc, capacity))
            above, below = by_capacity(soc - cutoff, capacity), by_capacity(full - soc, capacity)
            if above < available:
                available, self.weakest_index, self.weakest_soc = above, index, soc
            if below < room:
                room, self.fullest_index, self.fullest_soc = below, index, soc
            least_capacity = min(least_capacity, capacity)
            most_resistance = max(most_resistance, cell.resistance)
            worst_resistance = max(worst_resistance, cell.worst_resistance)
            most_contact = max(most_contact, cell.contact)
            total_soc, total_capacity = total_soc + soc, total_capacity + capacity
            index += 1  # `enumerate` would allocate
        self.charge, self.available, self.room = charge, available, room
        self.available_soc = ratio(available, available + room) if available > 0 else 0
        self.mean_soc, self.mean_capacity = total_soc // index, total_capacity // index
        self.least_capacity, self.most_contact = least_capacity, most_contact
        self.most_resistance, self.worst_resistance = most_resistance, worst_resistance

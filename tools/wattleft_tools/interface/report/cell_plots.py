"""Each cell in series at the last row, and which is weak."""

import numpy as np

from wattleft_tools.cells import Cells
from wattleft_tools.interface.report.page import BLUE, GREY, RED, Line, Plot
from wattleft_tools.interface.report.units import amount

_CAPTION = (
    "At the last row. A bar is the bound of the value itself. Much of that error is the same in every cell, so a cell "
    "can be known to be weak while its bar overlaps the others."
)


def cell_plots(cells: Cells) -> list[Plot]:
    soc, soc_bound, capacity, capacity_bound, resistance, resistance_bound = np.array(cells.states).T
    numbers = np.arange(1, len(soc) + 1)
    is_weak = numbers == cells.verdict.worn_cell

    def lines(values: np.ndarray, bounds: np.ndarray) -> list[Line]:
        groups = ("Cells", ~is_weak, BLUE, "circle"), (f"Cell {cells.verdict.worn_cell}: weak", is_weak, RED, "diamond")
        median = Line("Median", numbers[[0, -1]], np.full(2, np.median(values)), GREY, dashed=True)
        return [
            median,
            *(Line(name, numbers[own], values[own], colour, spread=bounds[own], marker=marker)
              for name, own, colour, marker in groups if own.any()),
        ]  # fmt: skip

    table = [["Cell", "Capacity, Ah", "SOC %", "Resistance %"]]
    table += [
        [
            f"{number}: weak" if weak else str(number),
            " ± ".join(amount(value_ah, capacity.max()) for value_ah in (one.capacity_ah, one.capacity_bound_ah)),
            f"{one.soc_pct:.1f} ± {one.soc_bound_pct:.1f}",
            f"{one.resistance_pct:.0f} ± {one.resistance_bound_pct:.0f}",
        ]
        for number, weak, one in zip(numbers, is_weak, cells.states, strict=True)
    ]
    return [
        Plot("Each cell's capacity", "Ah", "Cell", lines(capacity, capacity_bound), "cell", caption=_CAPTION),
        Plot("Each cell's SOC", "%", "Cell", lines(soc, soc_bound), "cell"),
        Plot(
            "Each cell's resistance, with its joint", "% of the profile's", "Cell",
            lines(resistance, resistance_bound), "cell", table=table,
        ),
    ]  # fmt: skip

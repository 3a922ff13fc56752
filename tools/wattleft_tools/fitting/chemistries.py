"""What is typical of each chemistry, and how far its cells stray from that.

`typical_cells.json` holds the OCV of the cells that the chemistries rest on, at 25 degC and between the two hysteresis
branches, with each one's credit. One that is named after a paper comes from that paper's parameter set in PyBaMM.
A chemistry's curve is the mean of the cells that `CHEMISTRIES` lists for it. It was also tried on these:

    lfp         an 18650, a 21 Ah cell, a 90 Ah battery and a home bank; `lfp_electrodes` is raised by 10 mV, which was
                chosen on them
    nmc         Samsung INR18650-20R, Molicel P42A, Panasonic 18650PF, a drone's pack and a fleet car
    nca         only its own two real cells, each with a curve made without it
    lco         CALCE CS2 and NASA B0005
    lmo         two trips of a BMW i3
    sodium-ion  no other cell
"""

import functools
import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from wattleft_tools.profile import OCV_SOC

_BOTTOM_SLOPE_V = 40  # past the end of a known curve, for the whole capacity
UNDER_FULL_V = 0.035  # a cell rests at least this far below its charger; a curve from a paper does not
_OVER_EMPTY_V = 0.02  # the OCV above the cut-off, at the end of a slow discharge
_POWER_CELL_C = 10


@functools.cache
def _typical_cells() -> dict[str, Any]:
    return json.loads(Path(__file__).with_name("typical_cells.json").read_text(encoding="utf-8"))


@dataclass(frozen=True)
class Chemistry:
    """Errors are standard deviations, over the cells that are sold under this name."""

    name: str
    cells: tuple[str, ...]
    v_min: float  # as most datasheets have them
    v_max: float
    nominal_v: float
    v_min_range: tuple[float, float]  # outside these, the ratings are of another chemistry
    v_max_range: tuple[float, float]
    hysteresis_v: float
    top_slope_v: float = 1.2  # of the OCV above the usual charge voltage, for the whole capacity
    curve_error: float = 0.045  # of the capacity
    capacity_error: float = 0.03
    resistance: float = 1.0  # after a second, over that of most cells of its size
    # Ohmic, charge transfer, then the branches, over the resistance after a second
    shares: tuple[float, ...] = (0.8, 0.16, 0.07, 0.2, 0.32, 0.13)
    shifts: tuple[float, ...] = (0.004, 0.01, 0.012)  # of the surface's SOC at 1C

    @property
    def credit(self) -> str:
        return "; ".join(_typical_cells()["cells"][cell]["credit"] for cell in self.cells)

    def has_limits(self, v_min: float, v_max: float) -> bool:
        return (
            self.v_min_range[0] <= v_min <= self.v_min_range[1] and self.v_max_range[0] <= v_max <= self.v_max_range[1]
        )

    def ocv_v(self, v_min: float, v_max: float) -> np.ndarray:
        """The mean of its cells, each from empty at `v_min` to full at `v_max`."""
        curves = []
        for cell in self.cells:
            soc, volts, empty, full = self._window(cell, v_min, v_max)
            curves.append(np.interp(empty + OCV_SOC * (full - empty), soc, volts))
        return np.mean(curves, axis=0).clip(0.2, 5.5)

    def share_between(self, v_min: float, v_max: float) -> float:
        """Of the capacity that the usual limits give."""
        spans = [
            [np.diff(self._window(cell, *limits)[2:])[0] for cell in self.cells]
            for limits in ((v_min, v_max), (self.v_min, self.v_max))
        ]
        return float(np.mean(np.divide(spans[0], spans[1])))

    def _window(self, cell: str, v_min: float, v_max: float) -> tuple[np.ndarray, np.ndarray, float, float]:
        """A cell's curve, carried on past both ends, and where on it these limits lie."""
        known = _typical_cells()["cells"][cell]
        volts = np.array(known["ocv_mv"]) / 1000
        rested_v = v_max - max(known["v_max"] - volts[-1], UNDER_FULL_V)
        soc = np.array([-1, *np.divide(_typical_cells()["soc_pct"], 100), 2])
        volts = np.array([volts[0] - _BOTTOM_SLOPE_V, *volts, volts[-1] + self.top_slope_v])
        empty, full = np.interp([v_min + _OVER_EMPTY_V, rested_v], volts, soc)
        return soc, volts, empty, full


_LITHIUM_ION = (2.0, 3.5), (3.9, 4.55)  # the ranges of v_min and v_max
CHEMISTRIES = {
    chemistry.name: chemistry
    for chemistry in (
        Chemistry(
            "lfp",
            ("a123_26650", "lfp_electrodes"),
            2.5,
            3.65,
            3.2,
            (1.8, 3.1),
            (3.42, 3.9),
            0.012,
            12,
            curve_error=0.035,
            capacity_error=0.04,
            resistance=0.5,
            shares=(0.8, 0.2, 0.08, 0.4, 0.7, 0.6),
            shifts=(0.003, 0.007, 0.03),
        ),
        Chemistry("nmc", ("lg_m50", "samsung_30q", "mohtat_2020"), 2.75, 4.2, 3.65, *_LITHIUM_ION, 0.01),
        Chemistry("nca", ("panasonic_18650pf", "samsung_30q", "kim_2011"), 2.5, 4.2, 3.6, *_LITHIUM_ION, 0.01),
        Chemistry("lco", ("melasta_slpba842124hv", "ai_2019"), 3.0, 4.2, 3.7, *_LITHIUM_ION, 0.006),
        Chemistry("lmo", ("nissan_leaf_2013",), 3.0, 4.2, 3.75, *_LITHIUM_ION, 0.006, curve_error=0.06),
        Chemistry("sodium-ion", ("hakadi_18650",), 1.5, 4.0, 3.0, (1.0, 2.6), (3.6, 4.35), 0.05, curve_error=0.05),
    )
}
# What shops call them. Most small pouches are LCO, and of the others NMC lies in the middle.
SOLD_AS = {"lipo": "lco", "li-ion": "nmc"}


def typical_of(name: str, rated_c: float) -> Chemistry:
    """An LFP cell that is made for power has a higher and steeper curve than others, and the A123's is near it."""
    if name == "lfp" and rated_c >= _POWER_CELL_C:
        return replace(CHEMISTRIES[name], cells=("a123_26650",), curve_error=0.015, capacity_error=0.08)
    return CHEMISTRIES[name]

"""The gauge: integers only, with no I/O and no clock. docs/reference/gauge.md is its manual.

gauge = Gauge(my_cell, series=16)
gauge.step(cell_mv, current_ma, temperature_dc, dt_ms)
gauge.energy_usable_mwh
"""

from wattleft.gauge._gauge import Gauge
from wattleft.gauge.checks._doubts import (
    DOUBT_CAPACITY,
    DOUBT_CHEMISTRY,
    DOUBT_REPLACED,
    DOUBT_REVERSED,
    DOUBT_UNCOUNTED,
)
from wattleft.gauge.checks._readings import BAD_CURRENT, BAD_TEMPERATURE, BAD_TIME, BAD_VOLTAGE

__all__ = [
    "BAD_CURRENT",
    "BAD_TEMPERATURE",
    "BAD_TIME",
    "BAD_VOLTAGE",
    "DOUBT_CAPACITY",
    "DOUBT_CHEMISTRY",
    "DOUBT_REPLACED",
    "DOUBT_REVERSED",
    "DOUBT_UNCOUNTED",
    "Gauge",
]

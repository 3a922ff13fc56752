"""The gauge for a device with no current sensor. docs/reference/gauge.md is its manual.

`Gauge(cell, voltage_only=True)` loads it, and nothing else does.
"""

from wattleft.gauge.voltage_only._gauge import VoltageGauge

__all__ = ["VoltageGauge"]

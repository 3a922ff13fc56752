"""The voltage-only gauge's stages, and the order in which a step passes through them."""

from wattleft._shim import Anything, Bytes, Int32s, const, fast, part
from wattleft.gauge._fixed import clamp
from wattleft.gauge._units import Soc
from wattleft.gauge.checks._readings import BAD_TEMPERATURE, Readings
from wattleft.gauge.model._model import Model
from wattleft.gauge.voltage_only._bound import Bound
from wattleft.gauge.voltage_only._load import Usage
from wattleft.gauge.voltage_only._outlook import Outlook
from wattleft.gauge.voltage_only._shown import Shown
from wattleft.gauge.voltage_only._tracker import Tracker

_LONGEST_MS = const(1_000_000_000)  # of a step: 11 days


@part
class Stages:
    def __init__(self, cell: Anything, series: int, parallel: int, told: Soc) -> None:
        self.model = Model(cell, series, parallel)
        self._readings = Readings(self.model)
        self.tracker = Tracker(self.model)
        self.bound = Bound(self.model, self.tracker)
        self.usage = Usage(self.model)
        self.outlook = Outlook(self.model, self.tracker, self.usage)
        self.shown = Shown(self.model, self.tracker, self.bound, self.usage, self.outlook)
        self.is_ready = self.has_past = False
        self.faults = 0
        self._told = told  # the SOC to start from; negative if none was given
        self._lost_ms = 0  # to bad readings

    @fast
    def step(self, cell_mv: Int32s, ignored_ma: int, temperature_dc: int, dt_ms: int) -> int:
        """Returns the BAD_ bits; or -1, having done nothing, if there is not one voltage for each cell."""
        if len(cell_mv) != self.model.series:
            return -1
        self.faults = faults = self._readings.take(cell_mv, 0, temperature_dc, dt_ms)
        self._lost_ms += clamp(dt_ms, 0, _LONGEST_MS - self._lost_ms)
        if faults & ~BAD_TEMPERATURE:  # without a temperature, the last good one serves
            return faults
        if self.has_past:
            self._advance(self._lost_ms)
        else:
            self._start()
        self.is_ready, self.has_past, self._lost_ms = True, True, 0
        return faults

    def _advance(self, dt_ms: int) -> None:
        moved = self.tracker.follow(dt_ms)
        self.bound.follow(moved, dt_ms)
        self.usage.follow(moved, dt_ms)
        self.outlook.follow(dt_ms)
        self.shown.follow(moved, dt_ms)

    def _start(self) -> None:
        """From the voltage, as if at rest. An SOC that was told is taken if some load could explain the difference."""
        self.tracker.start(self.model.tables.soc_at(self.model.lowest))
        self.bound.open()
        if self._told >= 0 and -self.bound.below() <= self._told - self.tracker.soc <= self.bound.above():
            self.bound.move_by(self._told - self.tracker.soc)
            self.tracker.start(self._told)
        self.outlook.predict()
        self.shown.start()

    def keep(self, record: Bytes) -> None:
        """Saved state has the fields in this order."""
        self.tracker.keep(record)
        self.bound.keep(record)
        self.usage.keep(record)
        self.outlook.keep(record)
        self.shown.keep(record)

    def set_past(self, has_past: bool) -> None:
        self.has_past, self._told = has_past, -1

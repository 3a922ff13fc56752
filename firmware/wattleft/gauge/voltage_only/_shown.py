"""The percentage to show a person. It does not jump, and an ADC's noise does not make it rise."""

from wattleft._shim import Bytes, part
from wattleft.gauge._fixed import clamp, fine, ratio
from wattleft.gauge._record import kept
from wattleft.gauge._units import ONE, WHOLE, FineCharge, Share
from wattleft.gauge.model._model import Model
from wattleft.gauge.voltage_only import _table as table
from wattleft.gauge.voltage_only._bound import Bound
from wattleft.gauge.voltage_only._load import Usage
from wattleft.gauge.voltage_only._outlook import Outlook
from wattleft.gauge.voltage_only._tracker import Tracker

_ONE_PERCENT = ONE // 100 + 1


@part
class Shown:
    def __init__(self, model: Model, tracker: Tracker, bound: Bound, usage: Usage, outlook: Outlook) -> None:
        self._model, self._tracker, self._bound, self._usage, self._outlook = model, tracker, bound, usage, outlook
        self.share: Share = 0
        self._is_rising = False

    def _goal(self) -> Share:
        """A full cell shows 100 % even if the sensor reads low, and only the cut-off voltage shows 0."""
        model, cutoff = self._model, self._outlook.cutoff
        if model.lowest <= model.v_min:
            return 0
        top = model.tables.soc_at(model.tables.ocv(WHOLE) - self._bound.sensor_error)
        top = clamp(top, WHOLE - table.SHOWN_RISE, WHOLE - table.CURVE_ERROR)
        return max(ratio(self._tracker.soc - cutoff, max(top - cutoff, 1)), _ONE_PERCENT)

    def start(self) -> None:
        self.share, self._is_rising = self._goal(), False

    def follow(self, moved: FineCharge, dt_ms: int) -> None:
        gap = self._goal() - self.share
        is_far_too_low = gap > fine(table.SHOWN_RISE) or (gap > _ONE_PERCENT and not self.share)
        self._is_rising = gap >= 0 and (self._is_rising or is_far_too_low or self._usage.is_charging())
        reach = min(2 * abs(moved), ONE) + ratio(dt_ms, 100 * table.SHOWN_MS)
        self.share += clamp(gap, -reach, reach if self._is_rising else 0)

    def keep(self, record: Bytes) -> None:
        self.share, self._is_rising = kept(record, self.share), kept(record, self._is_rising, 1) > 0

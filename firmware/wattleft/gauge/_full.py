"""When the pack is full: a charger has held it at the top, and the current has tapered."""

from wattleft._shim import Bytes, const, part
from wattleft.gauge._fixed import clamp
from wattleft.gauge._model import LAG_2_MIN, LAG_16_S, Load
from wattleft.gauge._readings import Readings
from wattleft.gauge._record import kept
from wattleft.gauge._tables import Tables
from wattleft.gauge._units import Soc

FULL_VARIANCE = const(80 * 80)  # of an SOC that is known to be full
TOP_SOC = const(60_948)  # 93 %

_BRIM_SOC = const(65_208)  # 99.5 %
_OVER_BRIM_MV = const(40)
_UNDER_MAX_MV = const(20)
_HOLD_MS = const(60_000)
_TAPER = const(72)  # 0.07C
_LEAKING = const(-10)  # 0.01C
_DRAWING = const(-20)


@part
class FullCharge:
    def __init__(self, tables: Tables, readings: Readings, v_max_mv: int) -> None:
        self._tables, self._readings = tables, readings
        self.soc: Soc = 1 << 16  # at which the last charge ended
        self.is_reached = False
        # Over this, a charger is holding the cell.
        self.top_mv = min(v_max_mv - _UNDER_MAX_MV, (tables.ocv(_BRIM_SOC) >> 4) + _OVER_BRIM_MV)
        self._held_ms = 0
        self._soc_is_known = False

    def watch(self, load: Load, dt_ms: int) -> None:
        if self._readings.highest_mv > self.top_mv or self._held_ms:
            self._watch_taper(load, dt_ms)

    def _watch_taper(self, load: Load, dt_ms: int) -> None:
        tapered = _LEAKING < load.rates[LAG_2_MIN] < _TAPER and load.rates[LAG_16_S] < 2 * _TAPER
        held = tapered and self._readings.highest_mv > self.top_mv
        # A charger may hover about the top, so spells below it only count down.
        self._held_ms = clamp(self._held_ms + (dt_ms if held else -dt_ms >> 2), 0, 2 * _HOLD_MS)
        if held and self._held_ms >= _HOLD_MS and not self.is_reached:
            self.soc, self.is_reached = self._tables.full_soc(self._readings.temperature_dc), True
        elif not self._held_ms or load.rates[LAG_16_S] < _DRAWING:
            self.leave()

    def leave(self) -> None:
        self._held_ms, self.is_reached = 0, False

    def guess_soc(self) -> None:
        """At a first boot, the last charge is taken to have ended at the present temperature."""
        if not self._soc_is_known:
            self.restore(self._tables.full_soc(self._readings.temperature_dc))

    def restore(self, soc: Soc) -> None:
        self.soc, self._soc_is_known = soc, True

    def keep(self, record: Bytes) -> None:
        self._held_ms = kept(record, self._held_ms, 3)
        self.is_reached = kept(record, self.is_reached, 1) > 0

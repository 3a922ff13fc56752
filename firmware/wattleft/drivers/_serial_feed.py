"""Hands the gauge each reading of another BMS once, and tells it how much charge that BMS may have missed."""

from wattleft._shim import TYPE_CHECKING, const

if TYPE_CHECKING:
    from array import array
    from typing import Any

    from wattleft import Gauge
    from wattleft.interfaces import PackSettings

_LONGEST_MS = const(1 << 29)
_RESTART_LOTS = const(10)  # the pack stays in use while the board restarts, or is deployed to
_MAS_PER_MAH = const(3600)
_MOST_MAS = const(1 << 29)
_WHOLE = const(64)
_LEAST_SHARE = const(6)  # of the discharge limit: the pack must still get to its trip level


class Feed:
    """Stands in for the gauge's `step` and limits. In over `gap_ms` without a reading, any current may have flowed."""

    def __init__(self, gauge: "Gauge", bms: "Any", settings: "PackSettings", gap_ms: int) -> None:
        self._gauge, self._bms, self._gap_ms, self._settings = gauge, bms, gap_ms, settings
        self._most_ma = max(settings.charge_ma, settings.discharge_ma)
        self._lot_mah = settings.capacity_mah // 1000 + 1  # 0.1 %: much less would be lost to rounding
        self._serial_number = self._waited_ms = self.charge_limit_ma = self.discharge_limit_ma = 0
        self._missed_mas = _RESTART_LOTS * self._lot_mah * _MAS_PER_MAH

    def step(self, held_mv: "array", held_ma: int, held_dc: int, dt_ms: int) -> None:
        """The loop's own readings are not used: they repeat the last one until the next comes."""
        bms = self._bms
        self._waited_ms = dt_ms = min(self._waited_ms + dt_ms, _LONGEST_MS)
        if bms.serial_number == self._serial_number:
            return
        self._serial_number, self._waited_ms = bms.serial_number, 0
        if dt_ms > self._gap_ms:
            most_ma = self._most_ma + abs(bms.current_ma)  # the gauge counts the new current for all that time
            self._missed_mas += most_ma * min(dt_ms // 1000, _MOST_MAS // most_ma)
        elif not (bms.current_ma or bms.isolated):
            self._missed_mas += (bms.dead_band_ma * dt_ms + 999) // 1000
        if self._missed_mas // _MAS_PER_MAH >= self._lot_mah:
            self._gauge.allow_for(self._missed_mas // _MAS_PER_MAH)
            self._missed_mas %= _MAS_PER_MAH
        self._gauge.step(bms.cell_mv, bms.current_ma, bms.temperature_dc, dt_ms)
        self.charge_limit_ma, self.discharge_limit_ma = self._gauge.charge_limit_ma, self._gauge.discharge_limit_ma
        if bms.limits[1]:  # a late inverter must stop before that BMS trips
            settings = self._settings
            share = 3 * _WHOLE * (min(bms.cell_mv) - settings.under_mv) // max(settings.float_mv - settings.under_mv, 1)
            if share < _WHOLE:
                most_ma = settings.discharge_ma // _WHOLE * max(share, _LEAST_SHARE)
                self.discharge_limit_ma = min(self.discharge_limit_ma, most_ma)

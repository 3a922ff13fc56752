"""The two switches in series: which to close for what a state allows, and whether they do as they are told."""

from wattleft._faults import Fault
from wattleft._shim import TYPE_CHECKING, busy, const, seldom

if TYPE_CHECKING:
    from wattleft.bms.readings import Readings
    from wattleft.bms.settings import Settings
    from wattleft.interfaces import Monitor

_SETTLED_MS = const(1000)  # after a switch opens, no reading is older than that
_PROOF_MS = const(400)  # nor is the quick current older than this
_FIRST_OFFER_MS = const(30_000)
_LAST_OFFER_MS = const(960_000)
_RESTED_MV = const(20)  # over the trip level
_LOADED_MS = const(2000)  # a precharge that still draws after this has a load behind it
_LOADED_MA = const(20)


class Switches:
    @seldom
    def __init__(self, settings: "Settings", monitor: "Monitor") -> None:
        self.precharging = False
        self.isolated = True  # no current can flow, so what the sensor reads is its own offset
        self._settings, self._monitor = settings, monitor
        # The first second of a boot tests the switches, unless the monitor is too simple to vouch for it.
        self._charge_open_ms = self._discharge_open_ms = _SETTLED_MS if hasattr(monitor, "faults") else 0
        self._precharge_ms = self._idle_ms = self._direction = 0
        self._offering, self._offer_after_ms = False, _FIRST_OFFER_MS
        self._spares_charge = self._spares_discharge = False

    @busy
    def check(self, readings: "Readings", dt_ms: int) -> int:
        """Status's bits for a switch that has failed and for a precharge that takes too long."""
        monitor, leak_ma = self._monitor, self._settings.leak_ma
        if not readings.answered:
            return 0
        self.precharging = getattr(monitor, "precharging", False)
        self._precharge_ms = self._precharge_ms + dt_ms if self.precharging else 0
        self._charge_open_ms = 0 if monitor.charge_on else min(self._charge_open_ms + dt_ms, _SETTLED_MS)
        closed = monitor.discharge_on or self.precharging
        self._discharge_open_ms = 0 if closed else min(self._discharge_open_ms + dt_ms, _SETTLED_MS)
        charge_open, discharge_open = self._charge_open_ms == _SETTLED_MS, self._discharge_open_ms == _SETTLED_MS

        self.isolated = monitor.isolated and abs(readings.current_ma) <= leak_ma
        if self.isolated and charge_open and discharge_open:
            readings.zero_ma += readings.current_ma - readings.zero_ma + 1 >> 1
        if (charge_open and readings.current_ma > leak_ma) or (discharge_open and readings.current_ma < -leak_ma):
            return Fault.SWITCH_FAILED
        return Fault.PRECHARGE if 0 < self._settings.precharge_ms < self._precharge_ms and not self._offering else 0

    @busy
    def set(self, readings: "Readings", may_charge: bool, may_discharge: bool) -> None:
        """Raises OSError. An open FET conducts the other way through its body diode, which a load would overheat.

        So a FET that blocks one way is closed for as long as current flows the other way. It is opened first: a
        reading may have the wrong sign, but only a current through the diode goes on.
        """
        flowing_ma = self._settings.flowing_ma
        if abs(readings.flow_ma) > flowing_ma:
            self._direction = 1 if readings.flow_ma > 0 else -1
        elif readings.flow_ma * self._direction < flowing_ma >> 1:
            self._direction = 0
        # With both ways stopped, only a failed switch lets a current flow, and only a trusted reading can show that.
        charge = not may_charge and self._direction < 0 and (may_discharge or readings.trusted)
        discharge = not may_discharge and self._direction > 0 and (may_charge or readings.trusted)
        self._spares_charge = charge = charge and (self._spares_charge or self._charge_open_ms >= _PROOF_MS)
        self._spares_discharge = discharge = discharge and (
            self._spares_discharge or self._discharge_open_ms >= _PROOF_MS
        )
        self._monitor.switch(may_charge or charge, may_discharge or discharge or self._offering)

    def offer(self, readings: "Readings", only_empty: bool, dt_ms: int) -> None:
        """Many chargers wait for a battery's voltage. So an empty pack shows it, for as long as no load takes it up.

        `only_empty`: under-voltage is all that stops a discharge, and a charge is allowed.
        """
        settings = self._settings
        if not (only_empty and readings.trusted):
            self._offering, self._idle_ms = False, 0
        elif self._offering:
            if self.precharging:
                limit_ms = settings.precharge_ms
                loaded = self._precharge_ms > (limit_ms or _LOADED_MS) and (limit_ms or readings.flow_ma < -_LOADED_MA)
            else:
                loaded = readings.flow_ma < -max(settings.capacity_mah // 50, settings.flowing_ma)
            if loaded or readings.lowest_mv < settings.under_mv:
                self._offering, self._idle_ms = False, 0
                self._offer_after_ms = min(2 * self._offer_after_ms, _LAST_OFFER_MS)
        else:
            self._idle_ms = min(self._idle_ms + dt_ms, _LAST_OFFER_MS)
            rested = readings.lowest_mv >= settings.under_mv + _RESTED_MV
            self._offering = rested and not readings.sees_charger and self._idle_ms >= self._offer_after_ms
        if readings.sees_charger:
            self._offer_after_ms = _FIRST_OFFER_MS

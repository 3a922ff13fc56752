"""One pass of the BMS: read, estimate, protect, switch, report."""

from array import array

from wattleft import Gauge
from wattleft._console import say
from wattleft._faults import STOPS_CHARGE, STOPS_DISCHARGE, Fault, coarse
from wattleft._shim import TYPE_CHECKING, busy, const, seldom
from wattleft.bms._reporting import Reporter
from wattleft.bms.balancing import Balancer
from wattleft.bms.charging import Charging
from wattleft.bms.fault_log import FaultLog
from wattleft.bms.limits import derated_ma
from wattleft.bms.protection import Protection
from wattleft.bms.readings import Means, Readings
from wattleft.bms.shutdown import Shutdown
from wattleft.bms.states import (
    ABANDONED,
    DEEP,
    HAS_LATCH,
    KEY_OFF,
    NO_CHARGE,
    NO_DISCHARGE,
    OFF,
    ONE_WAY,
    PARKED,
    PRECHARGING,
    RUNNING,
    state_for,
)
from wattleft.bms.switches import Switches
from wattleft.links.status import Status

if TYPE_CHECKING:
    from collections.abc import Iterable
    from typing import Any

    from wattleft.bms.settings import Settings
    from wattleft.interfaces import Link, Monitor

_LONGEST_MS = const(1 << 29)
_BY_OPEN_SWITCHES = (RUNNING, ONE_WAY, OFF)


def _go_on_without_estimator(error: Exception) -> None:
    say("The estimator has failed, and the gauge takes over: %r" % error)


class Bms:
    """A pass comes every `settings.pass_ms`. The gauge steps, and the links report, every `settings.period_ms`."""

    @seldom
    def __init__(self, cell: "Any", settings: "Settings", monitor: "Monitor", links: "Iterable[Link]") -> None:
        self.gauge = Gauge(cell, settings.series, settings.parallel)
        self._fed = monitor.gauge_feed(self.gauge) if hasattr(monitor, "gauge_feed") else self.gauge
        self._overlay: Any = None
        if settings.estimator is not None:
            try:
                from wattleft.estimators.overlay import Overlay

                self._overlay = Overlay(self.gauge, cell, settings)
            except Exception as error:
                _go_on_without_estimator(error)
        self._charging = Charging(cell, settings, self.gauge)
        cell_mv, discharge_mv = array("i", [0] * settings.series), settings.discharge_mv * settings.series
        self.status = Status(self._overlay or self.gauge, cell_mv, self._charging.charger.limit_mv, discharge_mv)
        self.status.state, self.status.dead_band_ma = OFF, getattr(monitor, "dead_band_ma", 0)
        self.status.sees_cells = getattr(monitor, "sees_cells", True)
        self.protection, self.log = Protection(settings, self.gauge), FaultLog()
        self.shutdown = Shutdown(settings, monitor)
        self.uptime_s = 0
        self._settings, self._monitor, self._reporter = settings, monitor, Reporter(links)
        self.readings, self._means = Readings(settings, monitor, self.gauge), Means(settings.series)
        if settings.passes_a_period == 1:  # the mean of one reading needs no copy
            self.readings.cell_mv = cell_mv
        self._switches, self._balancer = Switches(settings, monitor), Balancer(settings, monitor)
        self._uptime_ms = self._unread_ms = self._unreported_ms = self._passes = 0
        self._starting = True

    @busy
    def step(self, dt_ms: int) -> int:
        """Returns the bits that have just tripped."""
        status, readings, settings = self.status, self.readings, self._settings
        self.uptime_s += (self._uptime_ms + dt_ms) // 1000
        self._uptime_ms = (self._uptime_ms + dt_ms) % 1000
        self._unread_ms = min(self._unread_ms + dt_ms, _LONGEST_MS)
        self._unreported_ms += dt_ms
        self._passes = (self._passes + 1) % settings.passes_a_period

        late_ms, dt_ms = dt_ms, min(dt_ms, 2 * settings.pass_ms)
        readings.take(dt_ms)
        cut_off = readings.faults | self._switches.check(readings, dt_ms)
        if settings.peaks and readings.answered:
            cut_off |= settings.peaks.step(readings.current_ma, late_ms)
        tripped = self.protection.step(readings, cut_off & ~Fault.CHIP, late_ms, self.uptime_s)
        self._switch(dt_ms)
        tripped |= cut_off & Fault.CHIP & ~status.causes
        self._name_causes(cut_off & Fault.CHIP)
        if tripped:
            self.log.add(self.uptime_s, tripped, readings)
        if not self._passes:
            self._estimate()
            self._reporter.report(status)
            if status.clear_asked:
                status.clear_asked = False
                self.protection.clear()
        elif readings.trusted:
            self._means.add(readings)
        return tripped

    def sign_off(self) -> None:
        """After an error. An inverter would go on with the last limits that it heard."""
        status = self.status
        status.charge_on = status.discharge_on = False
        status.causes = status.trips = Fault.INTERNAL
        status.state, status.dt_ms = OFF, 1000  # so that every link's turn has come
        self._reporter.report(status)

    def _switch(self, dt_ms: int) -> None:
        status, readings, protection = self.status, self.readings, self.protection
        switches, trips = self._switches, protection.trips
        findings = 0
        if trips:
            findings = (NO_CHARGE if trips & STOPS_CHARGE else 0) | (NO_DISCHARGE if trips & STOPS_DISCHARGE else 0)
        findings |= (HAS_LATCH if protection.latched else 0) | (DEEP if protection.deep else 0)
        findings |= 0 if self._monitor.discharge_on or readings.faults & Fault.CHIP else PRECHARGING
        findings |= ABANDONED if self.shutdown.is_due(readings, protection.is_empty, status, dt_ms) else 0
        if status.key and status.key.is_off:
            findings |= KEY_OFF | NO_CHARGE * status.key.wants_sleep
        _, status.state, may_charge, may_discharge = state_for(findings)
        status.charge_on = may_charge and self._monitor.charge_on
        status.discharge_on = may_discharge and self._monitor.discharge_on
        if not may_charge:
            status.charge_limit_ma = status.regen_limit_ma = 0
        if readings.faults & Fault.CHIP and status.state in _BY_OPEN_SWITCHES:  # the chip may have opened them itself
            status.state = _BY_OPEN_SWITCHES[2 - status.charge_on - status.discharge_on]
        may_offer = may_charge and status.state != PARKED
        switches.offer(readings, may_offer and trips & STOPS_DISCHARGE == Fault.UNDER_VOLTAGE, dt_ms)
        try:
            switches.set(readings, may_charge, may_discharge)
            status.balancing = self._balancer.step(readings, trips, dt_ms)
        except OSError as error:
            readings.complain(error)

    def _name_causes(self, chip: int) -> None:
        status, protection = self.status, self.protection
        causes = protection.trips | chip
        self._starting = self._starting and causes & ~self.readings.faults & Fault.SENSOR != 0
        # Waiting for a second of good readings is no fault, and a known cause is no lost sensor.
        if (self._starting and self.readings.trusted) or causes & (Fault.OPEN_WIRE | Fault.DEAD_CELL):
            causes &= ~Fault.SENSOR
        status.causes, status.trips = causes, causes and coarse(causes)
        status.warnings = protection.warnings and coarse(protection.warnings)

    def _estimate(self) -> None:
        status, readings = self.status, self.readings
        settings, gauge = self._settings, self.gauge
        status.dt_ms, self._unreported_ms = self._unreported_ms, 0
        self._means.move_to(status, readings)
        status.temperature_dc, status.fet_dc = readings.temperature_dc, readings.fet_dc
        status.coldest_dc, status.hottest_dc = readings.coldest_dc, readings.hottest_dc
        status.measured = readings.trusted
        if readings.trusted:
            gauge.set_isolated(self._switches.isolated and abs(status.current_ma) <= settings.leak_ma)
            self._fed.step(status.cell_mv, status.current_ma, status.temperature_dc, self._unread_ms)
            if self._overlay:
                try:
                    self._overlay.step(status.cell_mv, status.current_ma, status.temperature_dc, self._unread_ms)
                except Exception as error:
                    self._overlay, status.gauge = None, gauge
                    _go_on_without_estimator(error)
            self._unread_ms, status.doubts = 0, gauge.doubts
            self._set_limits()
        elif not status.charge_on:  # to about the pack's last voltage
            status.charge_mv = self._charging.charger.ask(0, 0, 0, True)

    @busy
    def _set_limits(self) -> None:
        status, readings = self.status, self.readings
        settings, fed = self._settings, self._fed
        wiring, charging = settings.peaks or settings, self._charging
        most_ma = settings.trickle_ma if self.protection.deep else wiring.charge_ma
        most_ma = derated_ma(most_ma, settings.charge_range_dc, settings.fet_max_dc, readings)
        status.regen_limit_ma = most_ma = min(most_ma, fed.charge_limit_ma) if status.charge_on else 0
        if settings.peaks:  # a charger gets none
            lasting_ma = derated_ma(settings.charge_ma, settings.charge_range_dc, settings.fet_max_dc, readings)
            most_ma = min(most_ma, lasting_ma)
        charging.step(status, most_ma)
        status.charge_limit_ma, status.charge_mv = charging.limit_ma, charging.charger.limit_mv
        status.charge_stage, status.most_charge_mv = charging.stage, settings.absorb_mv * settings.series
        status.discharge_mv = settings.discharge_mv * settings.series
        most_ma = derated_ma(wiring.discharge_ma, settings.discharge_range_dc, settings.fet_max_dc, readings)
        status.discharge_limit_ma = min(most_ma, fed.discharge_limit_ma)

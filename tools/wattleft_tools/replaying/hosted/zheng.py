"""Zheng, Zhu, Wang, He and Wei (2016), as published: an observer, an SOE map, and a plain mean of 200 s windows.

It learns no capacity or resistance, weighs no window, and knows nothing of the cut-off or the load to come. So one
window in which the SOE hardly falls can spoil a cycle's mean. It is written as a user's own estimator is, and follows
the lowest cell.

What the paper leaves open:
- It lists several observers, with no model or gain. This one has the SOC alone, on the gauge's own circuit.
- It does not say how the observer knows the present capacity. This one has the profile's, so its SOE is too high where
  a hard load ends a run early, and its maximum energy is far off on an aged cell.
- Its tests are single discharges. Here a window counts only if it draws over C/5, and a charge starts a new mean. Until
  a window counts, the maximum energy is the profile's.

_OBSERVER_S and _DISCHARGING_C were chosen on five recordings that the fits use, and that no table of accuracy scores.
"""

import math
from collections import deque
from typing import NamedTuple

from wattleft.gauge._units import FINE, MV, ONE, UNITY, WHOLE
from wattleft.gauge.checks._readings import GAP_MS
from wattleft.gauge.model._model import Model
from wattleft_tools.export import cell_module
from wattleft_tools.replaying.hosted.battery import Battery

_CORRECTION_S = 500  # the paper's: left to the observer, before the first window
_WINDOW_S = 200  # the paper's
_OBSERVER_S = 70  # its time constant at the OCV's mean slope: a wrong start must not outlast the correction
_DISCHARGING_C = 0.2  # the least mean current of a window that counts. The paper's discharges are from C/3 up
_RECHARGED_PCT = 10  # after such a charge, the next discharge has an average of its own
_VOLT = 1000 * MV


class _Observer:
    """A Luenberger observer on the profile's circuit: dSOC/dt = I / C + L (V - V_model), with a constant gain L."""

    def __init__(self, battery: Battery) -> None:
        self.soc = battery.initial_soc_pct / 100
        self._model = Model(cell_module(battery.profile), 1, 1)
        self._slope_v = max((battery.ocv_v(90) - battery.ocv_v(10)) / 0.8, 1 / _VOLT)

    def step(self, volts: float, rate_c: float, temperature_c: float, dt_s: float) -> None:
        model, moved = self._model, rate_c * dt_s / 3600
        self.soc += moved  # eq. 1
        model.temperature_dc = round(10 * temperature_c)
        model.branches.set_step(round(1000 * dt_s))
        model.branches.follow(round(rate_c * UNITY * FINE), round(moved * ONE))
        residual = round(volts * _VOLT) - model.voltage(round(self.soc * WHOLE), UNITY, 0)
        correction = -math.expm1(-dt_s / _OBSERVER_S) / self._slope_v * residual / _VOLT
        # In continuous time the observer stops where the residual is 0. A long step on a steep curve would pass that.
        most = abs(model.soc_for(residual) / WHOLE - self.soc)
        self.soc = min(max(self.soc + math.copysign(min(abs(correction), most), correction), 0), 1)


class _Sample(NamedTuple):
    time_s: float
    charge_ah: float
    energy_wh: float
    soe_pct: float


class Zheng:
    def __init__(self, battery: Battery) -> None:
        self._battery, self._observer = battery, _Observer(battery)
        self._time_s = self._charge_ah = self._energy_wh = self._least_ah = 0.0
        self._window: deque[_Sample] = deque()
        self._sum_wh, self._windows = 0.0, 0
        self.energy_max_wh = battery.energy_wh  # until the first window

    def step(self, cell_v: list[float], current_a: float, temperature_c: float, dt_s: float) -> None:
        if dt_s > GAP_MS / 1000:  # nothing is known of the gap, so a new run starts
            dt_s, self._time_s = 0.01, 0
            self._window.clear()
        battery = self._battery
        self._observer.step(min(cell_v), current_a / battery.capacity_ah, temperature_c, dt_s)
        self.soc_pct = 100 * self._observer.soc
        self.soe_pct = battery.profile.soe_map.soe_pct(self.soc_pct)  # eq. 3

        self._time_s += dt_s
        self._charge_ah += current_a * dt_s / 3600
        self._energy_wh += sum(cell_v) * current_a * dt_s / 3600
        self._least_ah = min(self._least_ah, self._charge_ah)
        if self._charge_ah - self._least_ah > battery.capacity_ah * _RECHARGED_PCT / 100:
            self._sum_wh, self._windows, self._least_ah = 0, 0, self._charge_ah
        if self._time_s >= _CORRECTION_S:
            self._move_window(_Sample(self._time_s, self._charge_ah, self._energy_wh, self.soe_pct))
        self.energy_usable_wh = self.soe_pct / 100 * self.energy_max_wh

    def _move_window(self, last: _Sample) -> None:
        window = self._window
        window.append(last)
        while len(window) > 1 and last.time_s - window[1].time_s >= _WINDOW_S:
            window.popleft()
        span_s, charge_ah, energy_wh, soe_pct = (end - start for start, end in zip(window[0], last, strict=True))
        is_discharge = -charge_ah > _DISCHARGING_C * self._battery.capacity_ah * span_s / 3600
        if span_s >= _WINDOW_S and is_discharge and soe_pct < 0:
            self._sum_wh += energy_wh / (soe_pct / 100)  # eq. 4
            self._windows += 1
            self.energy_max_wh = self._sum_wh / self._windows  # eq. 5

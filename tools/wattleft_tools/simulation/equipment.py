"""Simulated chargers, inverters, motors and loads: what they ask of the pack's terminals."""

import math
import struct
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

_LIMITS_ID, _STATE_ID, _PYLONTECH_FLAGS_ID, _VICTRON_FLAGS_ID = 0x351, 0x355, 0x359, 0x35A
_REQUESTS_ID, _CHARGE_REQUESTS = 0x35C, 0x30
_SILENCE_S = 5  # after which frames no longer count as arriving
_ACTIVE_ITEMS = 0x55555555
_START_S = 2  # of voltage at the terminals, before equipment that needs it starts
_BRAKING_RISE = 1.1  # over a full pack: where a motor controller stops braking into an open switch


@dataclass
class Habits:
    """How one piece of equipment behaves. A report that shows the habit is named with it."""

    lag_s: float = 2  # before it acts on a frame; up to a minute in a rectifier (esphome-jk-bms-can issue 75)
    obeys_voltage: bool = True
    obeys_current: bool = True  # Victron's solar chargers may not (victronenergy/venus issue 1358)
    stops_on_alarm: bool = False  # both ways, as a Sunny Island does (SMA's FSS-ConnectingBat-TI-en-10)
    waits_for_battery: bool = False  # it neither charges nor draws until its terminals have a voltage
    # A Victron system that feeds solar into the grid ignores the charge current limit, and adds this to the voltage
    # limit (victronenergy/dbus-systemcalc-py, delegates/dvcc.py).
    feed_in_v: float = 0
    # It discharges the pack into the grid, at up to this, to reach a lower voltage limit: a Deye (Sleeper85/
    # esphome-yambms, "Auto Float Voltage"), or a Sunny Island (FSS-ConnectingBat-TI-en-10).
    follows_a: float = 0
    ignores_zeros: bool = False  # it keeps the limit before, as a Sofar may (diyBMSv4ESP32, pylon_canbus.cpp)
    # It works only once frames have arrived for this long. A Sunny Island goes to standby without them (as above).
    needs_frames_s: float = 0
    grid_charge_a: float = 0  # while the battery asks for a charge, as a Deye does (esphome-yambms, yambms_canbus.yaml)
    brakes: bool = False  # it is a motor, which pushes its current whatever the voltage, and is no CC-CV charger
    ripple_hz: int = 0  # twice the mains frequency, in a single-phase inverter
    ripple_share: float = 0  # its peak over the mean current
    capacitance_f: float = 0
    cable_ohm: float = 0


class Demand(NamedTuple):
    """Up to `amps`, positive to charge. A charger holds `volts` while no current flows; a load has 0."""

    amps: float
    volts: float
    ceiling_v: float = math.inf  # over this, the equipment discharges the pack
    is_forced: bool = False  # `volts` does not limit the current


class Equipment:
    """With no BMS frames it is a plain load, and a CC-CV charger set to `charger_v`."""

    def __init__(self, habits: Habits, charger_v: float) -> None:
        self.habits, self._charger_v = habits, charger_v
        self._limits = (charger_v, math.inf, math.inf)
        self._heard: deque[tuple[float, tuple[float, float, float]]] = deque()
        self._alarmed = self._is_asked = False
        self._powered_s, self._first_s, self._last_s = 0.0, 0.0, -math.inf

    def hear(self, seconds: float, can_id: int, data: bytearray) -> None:
        if can_id == _LIMITS_ID:
            volts, charge_a, discharge_a = (count / 10 for count in struct.unpack_from("<Hhh", data))
            if self._limits[1] == math.inf:  # one that has a BMS waits for its word
                self._limits = (0, 0, 0)
            self._first_s = self._first_s if seconds - self._last_s < _SILENCE_S else seconds
            self._last_s = seconds
            self._heard.append((seconds + self.habits.lag_s, (volts, charge_a, discharge_a)))
        elif can_id == _REQUESTS_ID:
            self._is_asked = bool(data[0] & _CHARGE_REQUESTS)
        elif can_id == _PYLONTECH_FLAGS_ID:
            self._alarmed = any(data[:2])
        elif can_id == _VICTRON_FLAGS_ID:
            self._alarmed = bool(struct.unpack_from("<I", data)[0] & _ACTIVE_ITEMS)

    def demand(self, seconds: float, dt_s: float, wanted_a: float, terminal_v: float) -> Demand:
        habits = self.habits
        while self._heard and self._heard[0][0] <= seconds:
            new, old = self._heard.popleft()[1], self._limits
            self._limits = (new[0], new[1] or old[1], new[2] or old[2]) if habits.ignores_zeros else new
        volts, charge_a, discharge_a = self._limits
        self._powered_s = self._powered_s + dt_s if terminal_v > 0.4 * self._charger_v else 0
        if habits.brakes and wanted_a > 0 and charge_a == math.inf:
            return Demand(wanted_a, _BRAKING_RISE * self._charger_v, is_forced=True)
        if (habits.stops_on_alarm and self._alarmed) or (habits.waits_for_battery and self._powered_s < _START_S):
            return Demand(0, 0)
        is_hearing = seconds - self._last_s < _SILENCE_S
        if habits.needs_frames_s and not (is_hearing and seconds - self._first_s >= habits.needs_frames_s):
            return Demand(0, 0)
        if self._is_asked and is_hearing and habits.grid_charge_a:
            wanted_a = max(wanted_a, habits.grid_charge_a)
        ceiling_v = volts if habits.follows_a and volts else math.inf
        if wanted_a > 0:
            amps = min(wanted_a, charge_a) if habits.obeys_current and not habits.feed_in_v else wanted_a
            return Demand(
                amps, volts and volts + habits.feed_in_v if habits.obeys_voltage else self._charger_v, ceiling_v
            )
        return Demand(max(wanted_a, -discharge_a) if habits.obeys_current else wanted_a, 0, ceiling_v)


def last_heard(frames: dict[int, bytearray]) -> str | None:
    """The latest frame of each kind on a bus, in words; None if no whole set has come."""
    dialects = {_PYLONTECH_FLAGS_ID: "Pylontech", _VICTRON_FLAGS_ID: "Victron and SMA"}
    dialect = next((name for can_id, name in dialects.items() if can_id in frames), None)
    if not (dialect and _LIMITS_ID in frames and _STATE_ID in frames):
        return None
    most_v, charge_a, discharge_a, least_v = (count / 10 for count in struct.unpack_from("<HhhH", frames[_LIMITS_ID]))
    return (
        f"in {dialect} frames: {struct.unpack_from('<H', frames[_STATE_ID])[0]} %; charge at up to {charge_a:g} A "
        f"to {most_v:g} V; discharge at up to {discharge_a:g} A to {least_v:g} V"
    )

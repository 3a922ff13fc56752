"""VESC motor controllers on a CAN bus, as far as their battery sees them.

It follows vedderb/bldc at b9d287b3: bms.c for a BMS's frames and the derating on them, comm/comm_can.c for commands and
Status 5, and update_override_limits in motor/mc_interface.c. The motor, its current control and faults are left out.
"""

import math
import struct
from collections.abc import Iterable
from typing import NamedTuple, Self

from wattleft.bms.settings import Settings
from wattleft.links.vesc import Vesc
from wattleft_tools.simulation.can_chips import CanBus
from wattleft_tools.simulation.vesc_setup import VescSetup

_LIMITS_IN, _STORE_LIMITS_IN, _STATUS_5, _BMS_STATE = 23, 24, 27, 45
_EVERY_NODE = 255
_MOST_AGE_S = 2
_LEAST_V = 8  # its lowest input voltage. The emulation also takes it for where the supply fails


class Wheel(NamedTuple):
    """What one VESC drives, and how often it tells its tachometer."""

    vesc_id: int
    diameter_m: float = 0.083
    poles: int = 14
    gearing: float = 3
    status_hz: float = 5


class BmsState(NamedTuple):
    seconds: float
    lowest_v: float
    highest_v: float
    soc: float
    hottest_c: int


class _Motor:
    """What one controller holds in its RAM."""

    def __init__(self, setup: VescSetup) -> None:
        self.drive_a, self.brake_a = setup.drive_a, setup.brake_a
        self.bms: BmsState | None = None


class VescController:
    """One VESC for each of `ids`, all with `setup`. They hear one BMS, and share the load.

    `reconfigurations` counts the times that one applied its whole configuration again, which stops a BLDC or DC motor.
    """

    def __init__(
        self, bus: CanBus, setup: VescSetup | None = None, ids: Iterable[int] = (1,), wheel: Wheel | None = None
    ) -> None:
        self.setup, self._bus, self._ids, self._wheel = setup or VescSetup(), bus, tuple(ids), wheel
        self.reconfigurations = self.flash_writes = 0
        self._state: BmsState | None = None
        self._told_a: dict[int, tuple[float, float]] = {}
        self._terminal_v, self._status_s = math.inf, -math.inf
        self.restart()

    @classmethod
    def for_link(cls, bus: CanBus, link: Vesc, settings: Settings) -> Self:
        """The controllers that a board's link names, set up as its user is told to."""
        wheel = None
        if meter := link.tachometer:
            wheel = Wheel(meter.vesc_id, meter.circumference_mm / 1000 / math.pi, meter.poles, meter.gearing)
        ids = link.limit_ids or (wheel.vesc_id if wheel else 1,)
        return cls(bus, VescSetup.for_pack(settings, len(ids)), ids, wheel)

    def restart(self) -> None:
        self._motors = {vesc_id: _Motor(self.setup) for vesc_id in self._ids}
        self.steps = 0.0  # the tachometer

    def hear(self, seconds: float, can_id: int, data: bytearray) -> None:
        if self._terminal_v < _LEAST_V:
            return
        command, node = can_id >> 8, can_id & 0xFF
        if command == _BMS_STATE:
            lowest_mv, highest_mv, soc, _, hottest_c, _ = struct.unpack(">hhBBbB", data)
            self._state = BmsState(seconds, lowest_mv / 1000, highest_mv / 1000, soc / 255, hottest_c)
            for motor in self._motors.values():
                motor.bms = self._state
        elif command in (_LIMITS_IN, _STORE_LIMITS_IN):
            least_ma, most_ma = struct.unpack(">ii", data)
            for vesc_id in self._ids:
                if node in (vesc_id, _EVERY_NODE):
                    self._set_currents(vesc_id, most_ma / 1000, -least_ma / 1000, command == _STORE_LIMITS_IN)

    def _set_currents(self, vesc_id: int, drive_a: float, brake_a: float, stores: bool) -> None:
        """Nothing holds them to the user's or the hardware's limits. A change also clears the BMS's data."""
        motor, self._told_a[vesc_id] = self._motors[vesc_id], (drive_a, brake_a)
        if (motor.drive_a, motor.brake_a) != (drive_a, brake_a):
            motor.drive_a, motor.brake_a, motor.bms = drive_a, brake_a, None
            self.reconfigurations += 1
            self.flash_writes += stores

    def allowed_a(self, seconds: float, terminal_v: float, change_v: float = 0) -> tuple[float, float]:
        """The battery currents for driving and for braking, of all of them together, were the voltage to change so."""
        self._terminal_v = terminal_v
        if terminal_v < _LEAST_V:
            self.restart()
            return 0, 0
        each_a = [self._allowed_a(motor, seconds, terminal_v + change_v) for motor in self._motors.values()]
        drive_a, brake_a = zip(*each_a, strict=True)
        return sum(drive_a), sum(brake_a)

    def _allowed_a(self, motor: _Motor, seconds: float, input_v: float) -> tuple[float, float]:
        setup, bms = self.setup, motor.bms
        drive = setup.cutoff_v.share(input_v, 0.1)
        brake, by_heat_a = setup.regen_cutoff_v.share(input_v, 0.1), math.inf
        if bms and seconds - bms.seconds <= _MOST_AGE_S:
            by_heat_a = max(motor.drive_a, motor.brake_a) * setup.hottest_c.share(bms.hottest_c, 0.1)
            drive = min(drive, setup.soc.share(bms.soc, 0.001))
            if setup.limits_on_cells:
                drive = min(drive, setup.lowest_v.share(bms.lowest_v, 0.001))
                brake = min(brake, setup.highest_v.share(bms.highest_v, 0.001))
        return min(motor.drive_a * drive, by_heat_a), min(motor.brake_a * brake, by_heat_a)

    def travel(self, seconds: float, metres: float) -> None:
        """Turn the wheel by so much more, and send Status 5 if it is due."""
        wheel = self._wheel
        if not wheel or self._terminal_v < _LEAST_V:
            return
        self.steps += metres * 3 * wheel.poles * wheel.gearing / (math.pi * wheel.diameter_m)
        if seconds - self._status_s >= 1 / wheel.status_hz:
            input_dv = int(10 * self._terminal_v) if self._terminal_v < math.inf else 0
            self._bus.put(_STATUS_5 << 8 | wheel.vesc_id, struct.pack(">Ihh", int(self.steps) % 2**32, input_dv, 0))
            self._status_s = seconds

    def last_heard(self) -> str | None:
        state, parts = self._state, []
        if state:
            parts.append(
                f"{100 * state.soc:.0f} %, cells of {state.lowest_v:.2f} to {state.highest_v:.2f} V "
                f"and {state.hottest_c} degC"
            )
        if self._told_a:
            drive_a, brake_a = map(sum, zip(*self._told_a.values(), strict=True))
            parts.append(f"drive at up to {drive_a:.1f} A; brake at up to {brake_a:.1f} A")
        return "; ".join(parts) or None

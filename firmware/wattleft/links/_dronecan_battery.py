"""The fields of DroneCAN's BatteryInfo and BatteryInfoAux, chosen by what ArduPilot and PX4 do with them."""

from array import array

from wattleft._faults import Fault
from wattleft._shim import TYPE_CHECKING, const
from wattleft.gauge import DOUBT_CAPACITY, DOUBT_CHEMISTRY, DOUBT_REVERSED, DOUBT_UNCOUNTED

if TYPE_CHECKING:
    from wattleft.links._dronecan_wire import Wire
    from wattleft.links.status import Status

_CHARGE_LOST = DOUBT_REVERSED | DOUBT_CHEMISTRY | DOUBT_UNCOUNTED
SET_UP_WRONG = _CHARGE_LOST | DOUBT_CAPACITY
OVER_CURRENT = Fault.CHARGE_CURRENT | Fault.DISCHARGE_CURRENT | Fault.SHORT_CIRCUIT
ONLY_CHARGING = Fault.CHARGE_HOT | Fault.CHARGE_COLD  # no reason not to fly

_IN_USE = const(1)
_CHARGING = const(2)
_NEED_SERVICE = const(128)
_BMS_ERROR = const(256)
_FLAGS = (
    (8, Fault.CHARGE_HOT | Fault.DISCHARGE_HOT | Fault.SWITCH_HOT),  # TEMP_HOT
    (16, Fault.CHARGE_COLD | Fault.DISCHARGE_COLD),  # TEMP_COLD
    (32, Fault.OVER_VOLTAGE | Fault.UNDER_VOLTAGE | OVER_CURRENT),  # OVERLOAD
    (64, Fault.DEAD_CELL),  # BAD_BATTERY
    (_BMS_ERROR, Fault.SENSOR | Fault.CHIP | Fault.PRECHARGE | Fault.SWITCH_FAILED | Fault.OPEN_WIRE),
)
_UNKNOWN_PCT = const(127)  # for the SOC, ArduPilot then counts the charge itself
# Neither flight controller reads the SOC's deviation, so the link heeds the bound for them.
_GUESS_BP = const(6000)  # a start under load leaves up to about 53 points; near empty, under a heavy one, far more
_FOUND_BP = const(2500)  # what a guess, or a doubt, must narrow to
# Once PX4 has heard CHARGING in flight, it raises no low-battery warning until it lands. So braking must not set it.
_CHARGER_MS = const(60_000)
_MEAN_S = const(10)
_MOST_MW = const(1 << 26)  # over what a float16 holds


def _pct(bp: int) -> int:
    return min((bp + 50) // 100, 100)


def _nominal_mv(energy_mwh: int, capacity_mah: int) -> int:
    """By which a flight controller turns the Wh into Ah."""
    while energy_mwh > 1_000_000:
        energy_mwh, capacity_mah = energy_mwh >> 1, capacity_mah >> 1
    return 1000 * energy_mwh // max(capacity_mah, 1)


class Battery:
    """`follow` each status that is to be sent, and then put the two messages."""

    def __init__(self, battery_id: int) -> None:
        self.drawn_ma = 0  # DroneCAN's sign: positive discharges
        self.is_known = False  # the gauge has had a good SOC, and has counted on from it
        self._battery_id, self._known_within_bp = battery_id, _GUESS_BP
        self._pack_mv = self._charged_ms = 0
        self._second_mw = array("i", [0] * _MEAN_S)  # the mean power of each of the last seconds
        self._second = self._seconds = self._in_second = 0
        self._told_energy = False  # the last BatteryInfo did

    @property
    def has_charger(self) -> bool:
        return self._charged_ms == _CHARGER_MS

    def follow(self, status: "Status", uptime_s: int) -> None:
        self._pack_mv = sum(status.cell_mv)
        is_found = self.is_known or status.gauge.soc_bound_bp < self._known_within_bp
        self.is_known, self._known_within_bp = is_found and not status.doubts & _CHARGE_LOST, _FOUND_BP
        self.drawn_ma = status.current_ma if status.doubts & DOUBT_REVERSED else -status.current_ma
        is_charged = -self.drawn_ma > status.gauge.capacity_mah // 20
        self._charged_ms = min(self._charged_ms + status.dt_ms, _CHARGER_MS) if is_charged else 0

        if uptime_s != self._second or not self._seconds:
            self._seconds = self._seconds + 1 if uptime_s == self._second + 1 else 1  # in a row
            self._second, self._in_second = uptime_s, 0
        pack_dv = max((self._pack_mv + 50) // 100, 1)
        most_ca, slot = _MOST_MW // pack_dv, (self._seconds - 1) % _MEAN_S
        power_mw = pack_dv * max(-most_ca, min((self.drawn_ma + 5) // 10, most_ca))
        self._in_second += 1
        self._second_mw[slot] += (power_mw - self._second_mw[slot]) // self._in_second

    def put_aux(self, wire: "Wire", status: "Status") -> None:
        gauge, cell_mv = status.gauge, status.cell_mv
        cells = len(cell_mv) if status.sees_cells or len(cell_mv) == 1 else 0
        wire.put(0, 56)  # no timestamp
        wire.put(cells, 8)
        for cell in range(cells):
            wire.put_milli(cell_mv[cell])
        wire.put(min(gauge.cycles_centi // 100, 0xFFFF), 16)
        wire.put(0, 16)  # over-discharges are not counted
        wire.put_milli(None)  # the highest instantaneous current: only means are measured
        # ArduPilot divides the Wh of the last BatteryInfo by this voltage, even a NaN, unless it is 0.
        converts = self._told_energy and self.is_known
        wire.put_milli(_nominal_mv(gauge.energy_max_mwh, gauge.capacity_mah) if converts else 0)
        wire.put(0, 1)  # it is not powering off
        wire.put(self._battery_id, 8)

    def put_info(self, wire: "Wire", status: "Status") -> None:
        gauge, seconds, total_mw = status.gauge, min(self._seconds, _MEAN_S), 0
        self._told_energy = is_known = self.is_known
        # PX4's failsafes go by the SOC alone. What is displayed is 0 at the cut-off, but follows a correction slowly.
        soc_pct = _pct(min(gauge.display_bp, gauge.soc_bp)) if is_known else _UNKNOWN_PCT
        left_mwh = gauge.energy_usable_mwh if is_known else None
        if status.causes & Fault.UNDER_VOLTAGE and not (is_known and status.measured):
            soc_pct = left_mwh = 0  # the voltage says more than the gauge
        for slot in range(seconds):
            total_mw += self._second_mw[slot]
        wire.put_milli(None if status.causes & Fault.SENSOR else 100 * status.temperature_dc + 273_150)
        wire.put_milli(self._pack_mv)
        wire.put_milli(self.drawn_ma)
        wire.put_milli(total_mw // seconds)
        wire.put_milli(left_mwh)
        wire.put_milli(gauge.energy_max_mwh if is_known else None)
        to_full_s = gauge.time_to_full_s if self.has_charger else 0
        wire.put_milli(to_full_s * 5 // 18 if to_full_s == 0 or (to_full_s > 0 and is_known) else None)
        wire.put(self._flags(status), 11)
        wire.put(_UNKNOWN_PCT if status.doubts & SET_UP_WRONG else _pct(gauge.soh_capacity_bp), 7)
        wire.put(soc_pct, 7)
        wire.put((gauge.soc_bound_bp + 199) // 200, 7)  # the bound is two standard deviations
        wire.put(self._battery_id, 8)
        wire.put(0, 32)  # no serial number; and no model's name, which would take another frame

    def _flags(self, status: "Status") -> int:
        flags = _CHARGING if self.has_charger else _IN_USE if status.discharge_on or self.drawn_ma > 0 else 0
        causes = (status.causes | status.warnings) & ~(0 if self.has_charger else ONLY_CHARGING)
        for k in range(len(_FLAGS) if causes else 0):
            flags |= _FLAGS[k][0] if causes & _FLAGS[k][1] else 0
        if status.doubts & SET_UP_WRONG:
            return flags | _BMS_ERROR
        return flags | (_NEED_SERVICE if status.gauge.needs_balance else 0)

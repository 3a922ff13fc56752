"""Limits and state for a low-voltage inverter, over CAN at 500 kbit/s.

link = Pylontech(MCP2515(spi, cs))
link.report(status)  # on every pass

A set of frames goes out each second, from when the gauge is ready. The SOC in them is the display value.
pylontech.dbc and victron.dbc lay out the two dialects, and sol-ark.dbc, goodwe.dbc, solis.dbc and luxpower.dbc the
brands of brands.py whose frames differ. The tests decode every brand's frames with those files and cantools.
"""

from struct import pack_into

from wattleft._faults import STOPS_CHARGE, STOPS_DISCHARGE, Fault
from wattleft._shim import TYPE_CHECKING, const
from wattleft.links.status import Status

if TYPE_CHECKING:
    from typing import Any, Protocol

    class Can(Protocol):
        def send(self, can_id: int, data: bytearray) -> bool:
            """Queue a frame; False if there is no room."""

        def check(self) -> bool:
            """Recover the controller and drop what is still queued; True if there was nothing to do."""


_PERIOD_MS = const(1000)
_S16_MAX = const(32767)
_FLOAT = const(2)  # the charge stage
_REFILL_BP = const(300)  # an empty pack asks for this much

_HOT = Fault.CHARGE_HOT | Fault.DISCHARGE_HOT
_COLD = Fault.CHARGE_COLD | Fault.DISCHARGE_COLD
_BROKEN = Fault.SENSOR | Fault.CHIP | Fault.INTERNAL


def _s16(value: int) -> int:
    return max(-_S16_MAX, min(value, _S16_MAX))


def _limit_da(limit_ma: int, switch_on: bool) -> int:
    return _s16(limit_ma // 100) if switch_on and limit_ma > 0 else 0


def _stops_both_ways(status: Status) -> bool:
    """Many inverters shut down on any alarm. So a trip that stops one way is only a warning, beside its 0 A limit."""
    bits = status.trips | status.causes
    if bits & Fault.CHIP and not (status.charge_on or status.discharge_on):
        return True
    return bits & STOPS_CHARGE != 0 and bits & STOPS_DISCHARGE != 0


class _Inverter:
    """The frames that all dialects share, and their pacing. `errors` counts failures of the bus."""

    def __init__(self, can: "Can", ids: tuple[int, ...], data: list[bytearray]) -> None:
        self.errors = 0
        self._can = can
        self._ids = (0x351, 0x355, 0x356) + ids
        self._data = data
        self._amend: Any = None  # a brand's own changes to the frames
        self._wait_ms = self._next = self._unsent = self._asked_bp = 0
        self._started = False

    def report(self, status: Status) -> None:
        """Send one set of frames a second, spread over passes where the controller's queue is short."""
        if not (self._started or (status.measured and status.gauge.ready)):
            return  # a placeholder 0 % would shut an inverter down
        self._wait_ms -= status.dt_ms
        try:
            if self._wait_ms <= 0:
                late_ms = -self._wait_ms
                self._wait_ms = _PERIOD_MS - (late_ms if self._started and late_ms < _PERIOD_MS // 2 else 0)
                self._fill(status)
                if self._amend:
                    self._amend(status)
                self._unsent = len(self._ids)
                heard = self._can.check()
                if self._started:
                    status.inverter_heard = heard
                self._started = True
            # The turn carries over from set to set, so a short queue starves no frame.
            while self._unsent and self._can.send(self._ids[self._next], self._data[self._next]):
                self._next = (self._next + 1) % len(self._ids)
                self._unsent -= 1
        except OSError:
            self.errors += 1
            status.inverter_heard = False

    def _fill(self, status: Status) -> None:
        data = self._data
        charge_da = _limit_da(status.charge_limit_ma, status.charge_on)
        discharge_da = _limit_da(status.discharge_limit_ma, status.discharge_on)
        pack_into("<HhhH", data[0], 0, status.charge_mv // 100, charge_da, discharge_da, -(-status.discharge_mv // 100))
        # Some inverters stop charging at 100 %, which must wait for the end of the absorption.
        soc_bp = min(status.gauge.display_bp, 10_000 if status.charge_stage == _FLOAT else 9900)
        soc_pct = max(1, min((soc_bp + 50) // 100, 99)) if 0 < soc_bp < 10000 else soc_bp // 100  # inverters act on 0
        pack_into("<HH", data[1], 0, soc_pct, min((status.gauge.soh_capacity_bp + 50) // 100, 100))
        if status.measured:
            pack_cv = _s16((sum(status.cell_mv) + 5) // 10)
            pack_into("<hhh", data[2], 0, pack_cv, _s16((status.current_ma + 50) // 100), status.temperature_dc)
        self._fill_dialect(status, soc_bp, charge_da > 0, discharge_da > 0)

    def _fill_dialect(self, status: Status, soc_bp: int, may_charge: bool, may_discharge: bool) -> None:
        raise NotImplementedError


def _pylontech_flags(bits: int) -> int:
    return (
        bool(bits & Fault.OVER_VOLTAGE) << 1
        | bool(bits & Fault.UNDER_VOLTAGE) << 2
        | bool(bits & _HOT) << 3
        | bool(bits & _COLD) << 4
        | bool(bits & Fault.DISCHARGE_CURRENT) << 7
        | bool(bits & Fault.CHARGE_CURRENT) << 8
        | bool(bits & _BROKEN) << 11
    )


class Pylontech(_Inverter):
    """The dialect that most hybrid inverters accept: Pylontech's protocol V1.2, checked against captures of a US5000.

    It is not for a Victron system. One that takes the board for a Pylontech battery raises a charge limit of 0 A to C/4
    and changes the voltage limit: for 8 cells always, and for 16 whenever the voltage limit is under 54 or 55 V.
    """

    def __init__(self, can: "Can") -> None:
        shared = [bytearray(8), bytearray(4), bytearray(6)]
        own = [bytearray(b"\0\0\0\0\1PN"), bytearray(2), bytearray(b"PYLON   ")]
        super().__init__(can, (0x359, 0x35C, 0x35E), shared + own)

    def _fill_dialect(self, status: Status, soc_bp: int, may_charge: bool, may_discharge: bool) -> None:
        alarms = status.trips if _stops_both_ways(status) else 0
        # The internal warning says that the battery's communication has failed, or to a Sol-Ark, its whole system.
        warnings = (status.warnings | status.trips & ~alarms) & ~_BROKEN
        pack_into("<HH", self._data[3], 0, _pylontech_flags(alarms), _pylontech_flags(warnings))
        if status.trips & Fault.UNDER_VOLTAGE:
            self._asked_bp = min(self._asked_bp or soc_bp + _REFILL_BP, 5 * _REFILL_BP)
        elif soc_bp >= self._asked_bp:
            self._asked_bp = 0
        self._data[4][0] = may_charge << 7 | may_discharge << 6 | (0x30 if may_charge and self._asked_bp else 0)


# The causes behind each item of frame 0x35A, in its order
_ITEMS = (
    -1,
    Fault.OVER_VOLTAGE,
    Fault.UNDER_VOLTAGE,
    Fault.DISCHARGE_HOT,
    Fault.DISCHARGE_COLD,
    Fault.CHARGE_HOT,
    Fault.CHARGE_COLD,
    Fault.DISCHARGE_CURRENT,
    Fault.CHARGE_CURRENT,
    Fault.SWITCH_FAILED | Fault.PRECHARGE,
    Fault.SHORT_CIRCUIT,
    _BROKEN,
)
_RARE = Fault.SWITCH_FAILED | Fault.PRECHARGE | Fault.SHORT_CIRCUIT


def _victron_flags(bits: int, reported: int) -> int:
    flags = 0
    for item in range(len(_ITEMS)):
        if _ITEMS[item] & reported:
            flags |= (1 if bits & _ITEMS[item] else 2) << 2 * item
    return flags


class Victron(_Inverter):
    """The Victron and SMA dialect."""

    _doubt = Fault.INTERNAL  # the warning for a doubt of the gauge's: those two only show it

    def __init__(self, can: "Can") -> None:
        shared = [bytearray(8), bytearray(6), bytearray(6)]
        super().__init__(can, (0x35A, 0x35E), shared + [bytearray(8), bytearray(b"WATTLEFT")])
        self._reported = ~_RARE  # those are "not reported" until they happen, since not every board can see them
        self._all_clear = _victron_flags(0, self._reported)

    def _fill_dialect(self, status: Status, soc_bp: int, may_charge: bool, may_discharge: bool) -> None:
        pack_into("<H", self._data[1], 4, soc_bp)
        trips = status.trips | status.causes
        if not (trips or status.warnings or status.doubts):
            pack_into("<II", self._data[3], 0, self._all_clear, self._all_clear)
            return
        self._reported |= trips
        self._all_clear = _victron_flags(0, self._reported)
        alarms = trips if _stops_both_ways(status) else 0
        warnings = status.warnings | trips & ~alarms | (self._doubt if status.doubts else 0)
        pack_into(
            "<II", self._data[3], 0, _victron_flags(alarms, self._reported), _victron_flags(warnings, self._reported)
        )


def _above_pack_mv(status: Status) -> int:
    """For an inverter that obeys the current limit, and would discharge the pack to reach a lower voltage limit."""
    return max(status.charge_mv, min(sum(status.cell_mv) + 199, status.most_charge_mv))


class Sma(Victron):
    """The same frames, kept to what a Sunny Island accepts."""

    def _fill_dialect(self, status: Status, soc_bp: int, may_charge: bool, may_discharge: bool) -> None:
        Victron._fill_dialect(self, status, soc_bp, may_charge, may_discharge)  # super() allocates with so many
        # It ignores a charge voltage over 63 V or a cut-off outside 41 to 48 V, and silently keeps its previous one.
        pack_into("<H", self._data[0], 0, min(_above_pack_mv(status) // 100, 630))
        pack_into("<H", self._data[0], 6, max(410, min(-(-status.discharge_mv // 100), 480)))

"""What the loop knows after a pass."""

from wattleft._shim import TYPE_CHECKING

if TYPE_CHECKING:
    from array import array

    from wattleft import Gauge


class Status:
    """Made once, filled in by the loop, and read by each link."""

    # Bits of `trips`, `warnings` and `causes`. Telemetry sends them as they are, so they never change.
    OVER_VOLTAGE = 1
    UNDER_VOLTAGE = 2
    CHARGE_CURRENT = 4
    DISCHARGE_CURRENT = 8
    CHARGE_HOT = 16
    CHARGE_COLD = 32
    DISCHARGE_HOT = 64
    DISCHARGE_COLD = 128
    SENSOR = 256
    CHIP = 512  # a protection of the monitor chip that has no other name
    INTERNAL = 1024
    # Only `causes` has these. In `trips` and `warnings` each is the nearest of the bits above.
    SHORT_CIRCUIT = 1 << 11
    PRECHARGE = 1 << 12
    SWITCH_HOT = 1 << 13
    SWITCH_FAILED = 1 << 14
    OPEN_WIRE = 1 << 15
    DEAD_CELL = 1 << 16

    def __init__(self, gauge: "Gauge", cell_mv: "array[int]", charge_mv: int, discharge_mv: int) -> None:
        self.gauge = gauge
        self.cell_mv = cell_mv
        self.charge_mv = charge_mv  # the pack voltages between which an inverter may work now
        self.discharge_mv = discharge_mv
        self.most_charge_mv = charge_mv  # before a high cell or the float lowers it
        self.dt_ms = 0  # since the previous report
        self.current_ma = 0
        self.temperature_dc = self.coldest_dc = self.hottest_dc = 0  # of the cells; the first is their mean
        self.fet_dc: int | None = None
        self.measured = False  # this pass's readings can be trusted
        self.charge_on = False  # it is allowed, and its switch is closed
        self.discharge_on = False
        self.charge_limit_ma = 0
        self.discharge_limit_ma = 0
        self.state: int | None = None  # of bms/states.py
        self.charge_stage = 0  # of bms/charging.py
        self.trips = 0
        self.warnings = 0
        self.causes = 0  # exactly what has tripped
        self.doubts = 0  # the gauge's
        self.balancing = 0  # bit 0 is the first cell
        self.inverter_heard: bool | None = None  # set by an inverter link: its frames are being acknowledged
        self.clear_asked = False  # set by a link, for a person who wants a latch cleared


_STOPS_BOTH = Status.SENSOR | Status.INTERNAL | Status.SHORT_CIRCUIT | Status.PRECHARGE
_STOPS_BOTH |= Status.SWITCH_HOT | Status.SWITCH_FAILED | Status.OPEN_WIRE | Status.DEAD_CELL
STOPS_CHARGE = _STOPS_BOTH | Status.OVER_VOLTAGE | Status.CHARGE_CURRENT | Status.CHARGE_HOT | Status.CHARGE_COLD
STOPS_DISCHARGE = _STOPS_BOTH | Status.UNDER_VOLTAGE | Status.DISCHARGE_CURRENT
STOPS_DISCHARGE |= Status.DISCHARGE_HOT | Status.DISCHARGE_COLD

# In the order of the bits. As one text they take half the RAM of a tuple.
_NAMES = (
    "cell over-voltage,cell under-voltage,charge over-current,discharge over-current,too hot to charge,"
    "too cold to charge,too hot to discharge,too cold to discharge,sensor lost,monitor chip,internal error,"
    "short circuit,precharge timed out,switches too hot,a switch does not open,open cell wire,a cell below its floor"
)
_FINER = 11  # the first bit that only `causes` has
_NEAREST = (
    Status.DISCHARGE_CURRENT, Status.DISCHARGE_CURRENT, Status.CHARGE_HOT | Status.DISCHARGE_HOT, Status.INTERNAL,
    Status.SENSOR, Status.UNDER_VOLTAGE,
)  # fmt: skip


def coarse(causes: int) -> int:
    """`causes` as the bits of `trips`."""
    bits = causes & (1 << _FINER) - 1
    if causes != bits:
        for k in range(len(_NEAREST)):
            if causes >> _FINER + k & 1:
                bits |= _NEAREST[k]
    return bits


def in_words(causes: int) -> str:
    names = _NAMES.split(",")
    return ", ".join([names[k] if k < len(names) else "cause %d" % (1 << k) for k in range(30) if causes >> k & 1])

"""What can go wrong with a pack, as bits: what each one stops, and its name."""


class Fault:
    """Bits of a status's `trips`, `warnings` and `causes`. Telemetry sends them as they are, so they never change."""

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


_SWITCHES = Fault.SHORT_CIRCUIT | Fault.PRECHARGE | Fault.SWITCH_HOT | Fault.SWITCH_FAILED
_STOPS_BOTH = _SWITCHES | Fault.SENSOR | Fault.INTERNAL | Fault.OPEN_WIRE | Fault.DEAD_CELL
STOPS_CHARGE = _STOPS_BOTH | Fault.OVER_VOLTAGE | Fault.CHARGE_CURRENT | Fault.CHARGE_HOT | Fault.CHARGE_COLD
STOPS_DISCHARGE = (
    _STOPS_BOTH | Fault.UNDER_VOLTAGE | Fault.DISCHARGE_CURRENT | Fault.DISCHARGE_HOT | Fault.DISCHARGE_COLD
)

# In the order of the bits. As one text they take half the RAM of a tuple.
_NAMES = (
    "cell over-voltage,cell under-voltage,charge over-current,discharge over-current,too hot to charge,"
    "too cold to charge,too hot to discharge,too cold to discharge,sensor lost,monitor chip,internal error,"
    "short circuit,precharge timed out,switches too hot,a switch does not open,open cell wire,a cell below its floor"
)
_FINER = 11  # the first bit that only `causes` has
_NEAREST = (
    Fault.DISCHARGE_CURRENT, Fault.DISCHARGE_CURRENT, Fault.CHARGE_HOT | Fault.DISCHARGE_HOT, Fault.INTERNAL,
    Fault.SENSOR, Fault.UNDER_VOLTAGE,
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

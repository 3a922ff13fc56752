"""Check what a BQ76952 is asked to do, and set it up."""

from wattleft import _clock
from wattleft._shim import TYPE_CHECKING, const
from wattleft.drivers._bq_commands import (
    ALL_FETS_ON,
    BATTERY_STATUS,
    BEGIN_CONFIG,
    BOTH_OFF,
    CONFIGURING,
    END_CONFIG,
    FET_CONTROL,
    FET_ENABLED,
    FULL_SCAN_MS,
    MANUFACTURING_STATUS,
    RESET,
    SHUTTING_DOWN,
    TOGGLE_FET_ENABLE,
    WAS_RESET,
)
from wattleft.drivers._bq_memory import measuring, protecting, sensing, switching
from wattleft.drivers._bq_thermistors import PINS, Thermistors

if TYPE_CHECKING:
    from wattleft.drivers._bq_bus import BqBus
    from wattleft.interfaces import PackSettings

_MS_A_SETTING = const(50)  # a subcommand any sooner after they change can make the chip reset itself


def checked(settings: "PackSettings", inputs: int, shunt_uohm: int) -> "tuple[int, int]":
    """The inputs that have a cell, and the mA in a count of the current. Raises ValueError."""
    series, most_ma = settings.series, max(settings.regen_ma, settings.peak_ma)
    if not 3 <= series <= 16:
        raise ValueError("A BQ76952 takes 3 to 16 cells in series, not %d." % series)
    inputs = inputs or (1 << series - 1) - 1 | 0x8000
    if inputs >> 16 or bin(inputs).count("1") != series:
        raise ValueError("inputs must have one of its 16 bits set for each of the %d cells." % series)
    if type(shunt_uohm) is not int or not 50 <= shunt_uohm <= 100_000 or most_ma > 250_000:
        raise ValueError("A BQ76952 needs shunt_uohm from 50 to 100000, and measures packs of up to 250 A.")
    return inputs, 1 if most_ma < 16_000 else 10


def thermistors_on(cell_pins: tuple, fet_pin: "str | None") -> Thermistors:
    """Raises ValueError."""
    names = list(cell_pins) + ([] if fet_pin is None else [fet_pin])
    pins = [PINS.index(name) for name in [str(name).rstrip("?") for name in names] if name in PINS]
    if len(set(pins)) != len(names) or all(name.endswith("?") for name in cell_pins):
        known = ", ".join([name for name in PINS if name])
        raise ValueError("Give each thermistor its own pin of %s, and one of the cells' no '?'." % known)
    optional = sum([1 << pins[k] for k in range(len(pins)) if names[k].endswith("?")])
    return Thermistors(pins[: len(cell_pins)], -1 if fet_pin is None else pins[-1], optional)


def data_memory(
    settings: "PackSettings", inputs: int, shunt_uohm: int, unit_ma: int, thermistors: Thermistors, trickle: bool
) -> list:
    """Raises ValueError."""
    memory = measuring(inputs, shunt_uohm, unit_ma) + sensing(thermistors)
    return memory + protecting(settings, shunt_uohm, thermistors) + switching(settings, trickle)


def configure(bus: "BqBus", memory: list, state: int) -> None:
    """This takes up to 3 s, with the FETs open. Only what differs is written, since each setting lengthens it."""
    if state & SHUTTING_DOWN:  # a charger came before it was down, and it would wait for that to go
        bus.send(RESET)
        _clock.sleep_ms(FULL_SCAN_MS)
        raise OSError("it is restarting")
    bus.send(FET_CONTROL, BOTH_OFF, 1)
    _enable_fets(bus, 0)
    changes = [entry for entry in memory if bus.ask(entry[0], entry[2]) != entry[1]]
    if changes or state & (WAS_RESET | CONFIGURING):
        _begin_config(bus)
        for address, value, size in changes:
            bus.send(address, value, size)
            if bus.ask(address, size) != value:
                raise OSError("setting 0x%04X was not taken" % address)
        try:
            bus.send(END_CONFIG)
        finally:  # it may have been heard even so
            _clock.sleep_ms(FULL_SCAN_MS + _MS_A_SETTING * len(changes))
        if bus.word(BATTERY_STATUS) & (WAS_RESET | CONFIGURING):
            raise OSError("it has not kept its settings")
        _enable_fets(bus, 0)
    # Swap the power-up block for the one that `switch` lifts, while the FETs are disabled.
    bus.send(ALL_FETS_ON)
    bus.send(FET_CONTROL, BOTH_OFF, 1)
    _enable_fets(bus, FET_ENABLED)


def _begin_config(bus: "BqBus") -> None:
    bus.send(BEGIN_CONFIG)
    for _ in range(20):
        if bus.word(BATTERY_STATUS) & CONFIGURING:
            return
        _clock.sleep_ms(2)
    raise OSError("the chip does not change its mode")


def _enable_fets(bus: "BqBus", wanted: int) -> None:
    for _ in range(2):
        if bus.ask(MANUFACTURING_STATUS, 2) & FET_ENABLED == wanted:
            return
        bus.send(TOGGLE_FET_ENABLE)
    raise OSError("the FETs cannot be enabled")

"""What a BQ76952's data memory is set to: each entry is an address, a value and a size."""

import struct

from wattleft._shim import TYPE_CHECKING, const

if TYPE_CHECKING:
    from wattleft.drivers._bq_thermistors import Thermistors
    from wattleft.interfaces import PackSettings

_SHORT_MV = (10, 20, 40, 60, 80, 100, 125, 150, 175, 200, 250, 300, 350, 400, 450, 500)
_TS1 = const(3)
_TS3 = const(5)
_HDQ = const(6)
_PIN_SETTINGS = const(0x92FA)
_GUARDS_CELLS = const(0x07)
_ONLY_REPORTS = const(0x0B)
_GUARDS_FETS = const(0x0F)
_PLAIN_INPUT = const(0xB3)


def _float_bits(value: float) -> int:
    return int.from_bytes(struct.pack("<f", value), "little")


def measuring(inputs: int, shunt_uohm: int, unit_ma: int) -> list:
    gain = 7568.4 / shunt_uohm
    return [
        (0x9303, 0x05 if unit_ma == 1 else 0x06, 1),
        (0x9304, inputs, 2),
        (0x91A8, _float_bits(gain), 4),
        (0x91AC, _float_bits(gain * 298261.6178), 4),
        (0x926D, 0xF802, 2),  # the end of each scan joins the usual alarms
        (0x9314, 1, 1),  # each second, drain a pin whose wire is open
        (0x9335, 0x00, 1),  # only the host balances...
        (0x9339, 20, 1),  # ...its request lapses after 20 s...
        (0x933A, 4, 1),  # ...and names up to 4 cells
    ]


def sensing(thermistors: "Thermistors") -> list:
    uses = {pin: _GUARDS_CELLS for pin in thermistors.cell_pins}  # noqa: C420 (MicroPython may lack fromkeys)
    if thermistors.fet_pin >= 0:
        uses[thermistors.fet_pin] = _GUARDS_FETS
    # With three pins a scan takes 63 ms. With two it takes 60, and would meet a 100 Hz ripple at the same phase.
    for pin in (_TS1, _TS3, _HDQ):
        if pin not in uses and (len(uses) < 3 or pin == _TS1):  # TS1 guards the cells until it is told otherwise
            uses[pin] = _PLAIN_INPUT
    return [(_PIN_SETTINGS + pin, _ONLY_REPORTS if thermistors.optional >> pin & 1 else uses[pin], 1) for pin in uses]


def switching(settings: "PackSettings", trickle: bool) -> list:
    return [
        (0x9308, 0x3D, 1),  # FETs wait for the host, and the pre-discharge FET closes before the discharge FET
        # At the chip's timeout the discharge FET closes all the same. With `precharge_ms` the firmware trips instead.
        (0x930E, 0 if settings.precharge_ms else 250, 1),
        (0x930F, min(settings.series * settings.v_max_mv // 240, 255), 1),  # it is done 4 % short, in 10 mV
        (0x930A, settings.v_min_mv if trickle else 0, 2),  # the trickle FET stands in for the charge FET below this...
        (0x930C, settings.v_min_mv + 100 if trickle else 0, 2),  # ...until every cell is over this
        (0x9273, settings.flowing_ma >> 1, 2),  # over this, it spares the body diode of a FET that it has opened itself
    ]


def protecting(settings: "PackSettings", shunt_uohm: int, thermistors: "Thermistors") -> list:
    """The chip's own protections, a little outside the firmware's. Raises ValueError."""
    short_mv, idle_ma = settings.short_ma * shunt_uohm // 1_000_000, settings.leak_ma
    has_fet_thermistor = thermistors.fet_pin >= 0 and not thermistors.optional >> thermistors.fet_pin & 1
    memory = [
        (0x9261, 0xBC, 1),  # protections on: short circuit, both currents, both voltages
        (0x9262, 0xF3 if has_fet_thermistor else 0x73, 1),  # cell heat and cold each way; the die's and the FETs' heat
        (0x9263, 0x02, 1),  # the host's silence
        (0x9266, 0xD1, 1),  # which of those last two sets open the charge FET...
        (0x9267, 0x02, 1),
        (0x926A, 0xE2, 1),  # ...and which the discharge FET
        (0x926B, 0x02, 1),
        (0x92B2, 3, 2),  # seconds of silence: longer than a flash erase
        (0x9275, max((settings.under_mv - 50) * 10 // 506, 20), 1),  # steps of 50.6 mV
        (0x9276, 1000, 2),  # steps of 3.3 ms
        (0x9278, min((settings.over_mv + 20) * 10 // 506 + 1, 110), 1),
        (0x9279, 600, 2),
        (0x9280, _current_steps("charge_ma or regen_ma", settings.regen_ma, shunt_uohm, 62), 1),
        (0x9281, 127, 1),
        (0x9288, idle_ma, 2),  # an over-current ends when it stops; by default it waits for a current the other way
        (0x9282, _current_steps("discharge_ma or peak_ma", settings.peak_ma, shunt_uohm, 100), 1),
        (0x9283, 127, 1),
        (0x928D, -idle_ma & 0xFFFF, 2),
        (0x9286, min(sum(mv < short_mv for mv in _SHORT_MV), 15), 1),
        (0x9287, 8, 1),  # 105 us
    ]
    charge, discharge = settings.charge_range_dc, settings.discharge_range_dc
    for address, celsius, back in (
        (0x929A, charge[1] // 10 + 5, -5),
        (0x929D, discharge[1] // 10 + 5, -5),
        (0x92A0, settings.fet_max_dc // 10 + 5, -10),
        (0x92A6, max(charge[0] // 10 - 3, -40), 3),
        (0x92A9, max(discharge[0] // 10 - 3, -40), 3),
    ):  # each temperature's threshold, and where it recovers
        memory += [(address, celsius & 0xFF, 1), (address + 2, (celsius + back) & 0xFF, 1)]
    return memory


def _current_steps(name: str, current_ma: int, shunt_uohm: int, most: int) -> int:
    """Half again the current, in steps of 2 mV across the shunt."""
    if current_ma * shunt_uohm * 6 // 10_000_000 > most:
        raise ValueError("%s puts over %d mV on the shunt. Use a smaller shunt." % (name, 2 * most * 5 // 6))
    return min(max(current_ma * shunt_uohm * 3 // 4_000_000 + 1, 2), most)

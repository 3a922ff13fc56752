"""The frames in which a BMS tells a VESC of its pack, as bms.c of the VESC's firmware reads them."""

from struct import pack_into

from wattleft._shim import TYPE_CHECKING, const

if TYPE_CHECKING:
    from wattleft.links.status import Status

_VOLTAGE = const(38)
_CURRENT = const(39)
_DRAWN = const(40)
_CELLS = const(41)
_BALANCING = const(42)
_TEMPERATURES = const(43)
_FIRST_CELLS = const(6)  # their place in the list of details

_MOST_CELLS = const(50)  # a VESC told of more would read past its arrays
_SENSORS = const(5)  # the chip, the coldest cell, the hottest, the switches and the air
_SENSORS_IN_THAT_ORDER = const(1 << 4)  # "data version" 1
_NO_SENSOR_DC = const(-3000)
_CHARGING_SHARE = const(50)  # of 1C
_ONE = const(1000 << 19)  # a float's mantissa of 1, in thousandths, as high as a small integer allows
_EXPONENT_OF_ONE = const(127 + 19)


def _put_float(data: bytearray, at: int, thousandths: int) -> None:
    """IEEE 754 single precision, made of integers, since a float would allocate."""
    size, exponent = min(abs(thousandths), 2 * _ONE - 1), _EXPONENT_OF_ONE if thousandths else 0
    while 0 < size < _ONE:
        size, exponent = size << 1, exponent - 1
    mantissa = size // 1000 << 4 | (size % 1000 << 4) // 1000
    pack_into(">HH", data, at, (thousandths < 0) << 15 | exponent << 7 | mantissa >> 16 & 0x7F, mantissa & 0xFFFF)


def _of_255(share_bp: int) -> int:
    """At 0 a VESC stops driving, so nothing else is rounded to it."""
    return max(1, min((share_bp * 255 + 5000) // 10_000, 255)) if share_bp > 0 else 0


def _centi(temperature_dc: int) -> int:
    return 10 * max(_NO_SENSOR_DC, min(temperature_dc, 3000))


def fill_state(data: bytearray, status: "Status") -> None:
    """All that a VESC derates on."""
    gauge = status.gauge
    pack_into(">hh", data, 0, min(status.cell_mv), max(status.cell_mv))
    data[4], data[5] = _of_255(gauge.display_bp), _of_255(gauge.soh_capacity_bp)
    data[6] = max(-128, min((status.hottest_dc + 5) // 10, 127)) & 0xFF
    is_charging = status.current_ma > gauge.capacity_mah // _CHARGING_SHARE
    data[7] = _SENSORS_IN_THAT_ORDER | bool(status.charge_on) << 2 | (status.balancing != 0) << 1 | is_charging


def make_details(status: "Status") -> "list[tuple[int, bytearray]]":
    """The commands and the data of what a VESC only shows."""
    commands = [_VOLTAGE, _CURRENT, _DRAWN, _TEMPERATURES, _TEMPERATURES]
    if status.sees_cells:
        commands += [_BALANCING] + [_CELLS] * ((min(len(status.cell_mv), _MOST_CELLS) + 2) // 3)
    return [(command, bytearray(8)) for command in commands]


def fill_details(details: "list[tuple[int, bytearray]]", status: "Status") -> None:
    gauge, cell_mv = status.gauge, status.cell_mv
    _put_float(details[0][1], 0, sum(cell_mv))  # the charger's voltage, which follows, is not measured
    _put_float(details[1][1], 0, -status.current_ma)  # a VESC's BMS has two sensors, and counts a discharge positive
    _put_float(details[1][1], 4, -status.current_ma)
    drawn_bp, capacity_mah = 10_000 - gauge.soc_bp, gauge.capacity_mah
    _put_float(details[2][1], 0, capacity_mah // 10_000 * drawn_bp + capacity_mah % 10_000 * drawn_bp // 10_000)
    _put_float(details[2][1], 4, gauge.energy_max_mwh - gauge.energy_usable_mwh)
    none = _centi(_NO_SENSOR_DC)
    pack_into(">BBhhh", details[3][1], 0, 0, _SENSORS, none, _centi(status.coldest_dc), _centi(status.hottest_dc))
    fet = none if status.fet_dc is None else _centi(status.fet_dc)
    pack_into(">BBhhh", details[4][1], 0, 3, _SENSORS, fet, none, none)
    if len(details) < _FIRST_CELLS:
        return
    cells = min(len(cell_mv), _MOST_CELLS)
    pack_into(">BBHI", details[5][1], 0, cells, 0, 0, status.balancing)
    for frame in range(len(details) - _FIRST_CELLS):
        data = details[_FIRST_CELLS + frame][1]
        first = max(0, min(3 * frame, cells - 3))  # the last frame overlaps the one before, and so is full
        data[0], data[1] = first, cells
        for k in range(min(cells, 3)):
            pack_into(">h", data, 2 + 2 * k, cell_mv[first + k])

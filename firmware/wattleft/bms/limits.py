"""The currents that an inverter is told it may use: the least of what the cells, the wiring and the heat allow."""

from wattleft._shim import TYPE_CHECKING, const

if TYPE_CHECKING:
    from wattleft.bms.readings import Readings

_FADE_DC = const(50)  # a limit fades over this much, inside each end of the cells' temperature range
_FET_FADE_DC = const(150)
_WHOLE = const(16)


def derated_ma(rated_ma: int, range_dc: tuple, fet_max_dc: int, readings: "Readings") -> int:
    """The gauge knows the cells' mean temperature. The hottest, the coldest and the FETs may allow less."""
    share = min(readings.coldest_dc - range_dc[0], range_dc[1] - readings.hottest_dc) * _WHOLE // _FADE_DC
    if readings.fet_dc is not None:
        share = min(share, (fet_max_dc - readings.fet_dc) * _WHOLE // _FET_FADE_DC)
    return rated_ma if share >= _WHOLE else rated_ma * max(share, 0) // _WHOLE

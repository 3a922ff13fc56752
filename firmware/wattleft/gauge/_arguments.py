"""A step's arguments, as the whole numbers that machine code can take."""

from array import array

from wattleft._shim import TYPE_CHECKING, Anything, const
from wattleft.gauge.checks._readings import check_series

if TYPE_CHECKING:
    from collections.abc import Sequence

HUGE = const((1 << 30) - 1)


def as_whole(name: str, value: Anything) -> int:
    """Machine code would wrap a huge reading, perhaps into a possible one."""
    if type(value) is not int:
        try:
            value = int(value | 0)
        except TypeError:
            raise TypeError("%s must be a whole number, not %r." % (name, value))
    return value if -HUGE < value < HUGE else HUGE if value > 0 else -HUGE


def copy_voltages(cell_mv: "Sequence[int]", into: array) -> None:
    check_series(cell_mv, len(into))
    try:
        for cell in range(len(into)):
            mv = cell_mv[cell]
            into[cell] = mv if 0 < mv < HUGE else as_whole("Each of cell_mv", mv)
    except TypeError:
        as_whole("Each of cell_mv", cell_mv[cell])
        raise

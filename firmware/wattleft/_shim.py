"""What lets the firmware be plain Python, and the marks that `wattleft build` reads. None changes what code does."""

from array import array

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any, TypeVar

    _T = TypeVar("_T")

try:
    from micropython import const
except ImportError:

    def const(value: int) -> int:
        return value


# Buffers from outside that machine code may index.
Int32s = array
Uint16s = array
if TYPE_CHECKING:
    Bytes = Any  # bytes, or a bytearray
    Anything = Any  # such as an exported cell's module, or an argument that is yet to be checked
else:
    Bytes, Anything = bytearray, object


def integers(count: int) -> Int32s:
    """A fixed array, all 0."""
    return array("i", bytes(4 * count))


def part(cls: "_T") -> "_T":
    """A class that is made once, in an `__init__`. The build turns its fields into words of one array.

    They are integers, fixed arrays or other parts, and only its own methods write them.
    """
    return cls


def fast(function: "_T") -> "_T":
    """The build turns this function, and all that it calls, into machine code. The translator says what it may use."""
    return function


def busy(function: "_T") -> "_T":
    """It runs very often, so the build spends some RAM on its speed. All others are compiled for size."""
    return function


def seldom(function: "_T") -> "_T":
    """It runs at a boot, or as rarely. So a board reads it from its file for each call, and spends no RAM on it."""
    return function


def shortcut(function: object) -> "Callable[[_T], _T]":
    """For a method that only checks its arguments, and hands them to this fast one.

    Where they are small integers and the right kind of array, machine code goes straight there. After a negative result
    it calls the method all the same.
    """
    return fast

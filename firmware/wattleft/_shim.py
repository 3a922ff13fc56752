"""The names that MicroPython's compiler knows, so that firmware is also plain Python."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

try:
    import micropython
    from micropython import const
except ImportError:

    class micropython:  # type: ignore[no-redef]
        viper = staticmethod(lambda function: function)

    def const(value: int) -> int:
        return value


def _itself(buffer: "Any") -> "Any":
    return buffer


# Viper's pointer types, and its casts to them. Anywhere else an array is indexed as it is.
ptr8: "Any" = _itself
ptr16: "Any" = _itself
ptr32: "Any" = _itself

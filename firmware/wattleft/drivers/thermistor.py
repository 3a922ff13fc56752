"""An NTC thermistor from an ADC pin to ground, under a resistor to the supply.

thermometer = Thermistor(ADC(Pin(34), atten=ADC.ATTN_11DB))
"""

from array import array
from math import exp

from wattleft._shim import TYPE_CHECKING, const

if TYPE_CHECKING:
    from typing import Any

_COLDEST_DC = const(-400)
_STEP_DC = const(50)
_NODES = const(35)  # to 130 degC, for a FET


class Thermistor:
    """A pull-up of several times `ohm` keeps the cold end in the range of `adc`.

    Only an ADC with `read_uv`, as an ESP32's has, needs `supply_mv`. With any other, the pull-up goes to its reference.
    """

    def __init__(
        self, adc: "Any", ohm: int = 10_000, beta: int = 3435, pull_up_ohm: int = 47_000, supply_mv: int = 3300
    ) -> None:
        self._adc = adc
        self._read, full = (adc.read_uv, 1000 * supply_mv) if hasattr(adc, "read_uv") else (adc.read_u16, 0xFFFF)
        ohms = (ohm * exp(beta / (233.15 + 5 * node) - beta / 298.15) for node in range(_NODES))
        self._levels = array("i", [round(full * one / (one + pull_up_ohm)) for one in ohms])

    def read_dc(self) -> int:
        """Raises OSError if it reads as open or shorted."""
        level, table = self._read(), self._levels
        for node in range(_NODES - 1):
            if table[node] >= level > table[node + 1]:
                span = table[node] - table[node + 1]
                return _COLDEST_DC + _STEP_DC * node + _STEP_DC * (table[node] - level) // span
        raise OSError("the thermistor is open or shorted")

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
    """`adc` needs `read_uv`, as an ESP32's has. A pull-up of several times `ohm` keeps the cold end in its range."""

    def __init__(
        self, adc: "Any", ohm: int = 10_000, beta: int = 3435, pull_up_ohm: int = 47_000, supply_mv: int = 3300
    ) -> None:
        self._adc = adc
        ohms = (ohm * exp(beta / (233.15 + 5 * node) - beta / 298.15) for node in range(_NODES))
        self._uv = array("i", [round(1000 * supply_mv * one / (one + pull_up_ohm)) for one in ohms])

    def read_dc(self) -> int:
        """Raises OSError if it reads as open or shorted."""
        uv, table = self._adc.read_uv(), self._uv
        for node in range(_NODES - 1):
            if table[node] >= uv > table[node + 1]:
                return _COLDEST_DC + _STEP_DC * node + _STEP_DC * (table[node] - uv) // (table[node] - table[node + 1])
        raise OSError("the thermistor is open or shorted")

"""Texas Instruments INA226: the voltage of a pack of up to 36 V, and its current through a shunt.

sensor = INA226(I2C(0), shunt_uohm=2000)
"""

from wattleft import _clock
from wattleft._shim import TYPE_CHECKING, const

if TYPE_CHECKING:
    from typing import Any

_CONFIG = const(0x00)
_SHUNT = const(0x01)
_BUS = const(0x02)
_FLAGS = const(0x06)
_DIE = const(0xFF)
_AVERAGED = const(0x4727)  # bus and shunt without end, 1100 us each, 64 at a time: a result every 141 ms
_MODE = const(0x0007)
_READY = const(0x0008)  # a read of the flags clears it
_FIRST_MS = const(160)


class INA226:
    MOST_MV = 36_000
    MOST_SHUNT_UV = 81_920

    def __init__(self, i2c: "Any", shunt_uohm: int, address: int = 0x40) -> None:
        self.shunt_uohm = shunt_uohm
        self.pack_mv = self.current_ma = 0
        self._i2c, self._address = i2c, address
        self._two = bytearray(2)

    def _word(self, register: int) -> int:
        self._i2c.readfrom_mem_into(self._address, register, self._two)
        return self._two[0] << 8 | self._two[1]

    def read(self) -> bool:
        """Whether the result is new. Raises OSError.

        The shunt's voltage is scaled here: the chip's own current reads 0 after a reset.
        """
        if self._word(_CONFIG) != _AVERAGED:
            if self._word(_DIE) >> 4 != 0x226:
                raise OSError("not an INA226")
            self._i2c.writeto_mem(self._address, _CONFIG, _AVERAGED.to_bytes(2, "big"))
            if self._word(_CONFIG) != _AVERAGED:  # an STM32 does not report a data byte that is not acknowledged
                raise OSError("the INA226 did not take its settings")
            _clock.sleep_ms(_FIRST_MS)
        self.pack_mv = self._word(_BUS) * 5 + 2 >> 2
        counts = (self._word(_SHUNT) ^ 0x8000) - 0x8000  # 2.5 uV
        self.current_ma = (counts * 2500 + (self.shunt_uohm >> 1)) // self.shunt_uohm
        return self._word(_FLAGS) & _READY != 0

    def power_down(self) -> None:
        """Until the next `read`."""
        self._i2c.writeto_mem(self._address, _CONFIG, (_AVERAGED & ~_MODE).to_bytes(2, "big"))

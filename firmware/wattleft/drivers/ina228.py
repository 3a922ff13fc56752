"""Texas Instruments INA228: the voltage of a pack of up to 85 V, and its current through a shunt.

sensor = INA228(I2C(0), shunt_uohm=500)
"""

from wattleft import _clock
from wattleft._shim import TYPE_CHECKING, const

if TYPE_CHECKING:
    from typing import Any

_CONFIG = const(0x00)
_ADC_CONFIG = const(0x01)
_SHUNT = const(0x04)
_BUS = const(0x05)
_FLAGS = const(0x0B)
_DEVICE = const(0x3F)
_AVERAGED = const(0xBB6B)  # bus and shunt without end, 1052 us each, 64 at a time: a result every 135 ms
_MODE = const(0xF000)
_READY = const(0x0002)  # a read of the flags clears it, once they are set to latch
_FIRST_MS = const(150)


class INA228:
    MOST_MV = 85_000
    MOST_SHUNT_UV = 163_840

    def __init__(self, i2c: "Any", shunt_uohm: int, address: int = 0x40) -> None:
        self.shunt_uohm = shunt_uohm
        self.pack_mv = self.current_ma = 0
        self._i2c, self._address = i2c, address
        self._two, self._three = bytearray(2), bytearray(3)

    def _word(self, register: int) -> int:
        self._i2c.readfrom_mem_into(self._address, register, self._two)
        return self._two[0] << 8 | self._two[1]

    def _twenty_bits(self, register: int) -> int:
        data = self._three
        self._i2c.readfrom_mem_into(self._address, register, data)
        return ((data[0] << 12 | data[1] << 4 | data[2] >> 4) ^ 0x80000) - 0x80000

    def read(self) -> bool:
        """Whether the result is new. Raises OSError.

        The shunt's voltage is scaled here: the chip's own current reads 0 after a reset.
        """
        if self._word(_ADC_CONFIG) != _AVERAGED:
            if self._word(_DEVICE) >> 4 != 0x228:
                raise OSError("not an INA228")
            self._i2c.writeto_mem(self._address, _CONFIG, b"\0\0")  # the wide range
            if self._word(_CONFIG):  # an STM32 does not report a data byte that is not acknowledged
                raise OSError("the INA228 did not take its range")
            self._i2c.writeto_mem(self._address, _FLAGS, b"\x80\0")  # latch
            self._i2c.writeto_mem(self._address, _ADC_CONFIG, _AVERAGED.to_bytes(2, "big"))
            if self._word(_ADC_CONFIG) != _AVERAGED:
                raise OSError("the INA228 did not take its settings")
            _clock.sleep_ms(_FIRST_MS)
        self.pack_mv = self._twenty_bits(_BUS) * 25 + 64 >> 7
        self.current_ma = (self._twenty_bits(_SHUNT) * 625 + self.shunt_uohm) // (2 * self.shunt_uohm)  # 312.5 nV
        return self._word(_FLAGS) & _READY != 0

    def power_down(self) -> None:
        """Until the next `read`."""
        self._i2c.writeto_mem(self._address, _ADC_CONFIG, (_AVERAGED & ~_MODE).to_bytes(2, "big"))

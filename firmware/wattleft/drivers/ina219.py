"""Texas Instruments INA219: the voltage of a pack of up to 26 V, and its current through a shunt.

sensor = INA219(I2C(0), shunt_uohm=100_000)  # the shunt of the common breakout board, for 3.2 A
"""

from wattleft import _clock
from wattleft._shim import TYPE_CHECKING, const

if TYPE_CHECKING:
    from typing import Any

_CONFIG = const(0x00)
_SHUNT = const(0x01)
_BUS = const(0x02)
_POWER = const(0x03)
_READY = const(0x0002)  # beside the bus voltage; a read of the power clears it
# 32 V and 320 mV; without end, the mean of 128 shunt readings and then of 16 bus readings: a result every 77 ms.
# The shunt is not watched while the bus is, so the bus gets little of the time.
_AVERAGED = const(0x3E7F)
_MODE = const(0x0007)
_RESERVED = const(0x4000)  # reads 0. The chip has no identity register, and an INA226 at this address reads 1 here
_FIRST_MS = const(100)


class INA219:
    MOST_MV = 26_000
    MOST_SHUNT_UV = 320_000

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
        config = self._word(_CONFIG)
        if config != _AVERAGED:
            if config & _RESERVED or not config & ~_MODE:  # an INA228 reads 0
                raise OSError("not an INA219")
            self._i2c.writeto_mem(self._address, _CONFIG, _AVERAGED.to_bytes(2, "big"))
            if self._word(_CONFIG) != _AVERAGED:  # an STM32 does not report a data byte that is not acknowledged
                raise OSError("the INA219 did not take its settings")
            _clock.sleep_ms(_FIRST_MS)
        bus = self._word(_BUS)
        self.pack_mv = bus >> 3 << 2  # 4 mV, over three bits of flags
        counts = (self._word(_SHUNT) ^ 0x8000) - 0x8000  # 10 uV
        self.current_ma = (counts * 10_000 + (self.shunt_uohm >> 1)) // self.shunt_uohm
        self._word(_POWER)
        return bus & _READY != 0

    def power_down(self) -> None:
        """Until the next `read`."""
        self._i2c.writeto_mem(self._address, _CONFIG, (_AVERAGED & ~_MODE).to_bytes(2, "big"))

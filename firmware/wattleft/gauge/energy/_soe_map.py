"""The SOE map of Zheng et al. (2016): SOE = a SOC^2 + b SOC + c. Both run from 0 at the cut-off to 1 at full."""

from wattleft._shim import Anything, const, part
from wattleft.gauge._fixed import clamp, of, times
from wattleft.gauge._units import ONE, UNITY, Ratio, Share

_MAP_ONE = const(1 << 14)  # as a, b and c


@part
class SoeMap:
    def __init__(self, cell: Anything) -> None:
        self._a, self._b, self._c = cell._SOE_MAP[0], cell._SOE_MAP[1], cell._SOE_MAP[2]

    def soe(self, soc: Share) -> Share:
        return clamp(times(times(self._a, soc) + self._b, soc) + self._c, 0, _MAP_ONE) * (ONE // _MAP_ONE)

    def slope(self, soc: Share) -> Ratio:
        """dSOE/dSOC = 2 a SOC + b"""
        return (of(soc // (ONE // UNITY), 2 * self._a) + self._b + 8) // (_MAP_ONE // UNITY)

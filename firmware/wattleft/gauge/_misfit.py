"""One cell's signs that its filter is wrong by more than its covariance admits. They widen the bound."""

from wattleft._shim import Bytes, const, part
from wattleft.gauge._fixed import ONE, clamp, times
from wattleft.gauge._record import kept
from wattleft.gauge._units import Q24, FineCharge, Soc

_MOST_PULLED = const(1 << 22)  # 25 %
_MOST_STRAIN = const(13_000)  # 20 %


@part
class Misfit:
    def __init__(self) -> None:
        self.pulled: Q24 = 0  # how far the voltage has had to move a known SOC on, in the way that the charge went
        self.strain: Soc = 0  # how far it would still move it
        self.strikes = 0  # a miss came with the current: 1, or 2 if at a stroke; negative for less resistance

    @property
    def deviation(self) -> Soc:
        return (abs(self.strain) >> 1) + (abs(self.pulled) * 3 >> 11)

    def fade(self, moved: FineCharge, waited_ms: int) -> None:
        """What was pulled is forgotten over half the capacity, or two days."""
        self.pulled -= times(self.pulled, min(abs(moved) + waited_ms, ONE >> 1) << 1)

    def note_pull(self, by: FineCharge) -> None:
        self.pulled = clamp(self.pulled + (by + 8 >> 4), -_MOST_PULLED, _MOST_PULLED)

    def note_strain(self, off: Soc, waited_ms: int) -> None:
        """Smoothed over 4 min."""
        self.strain += (clamp(off, -_MOST_STRAIN, _MOST_STRAIN) - self.strain) * min(waited_ms >> 8, 1024) + 512 >> 10

    def set_strikes(self, strikes: int) -> None:
        self.strikes = strikes

    def clear(self) -> None:
        self.pulled = self.strain = 0

    def keep(self, record: Bytes) -> None:
        self.pulled = kept(record, self.pulled, 2, 8)

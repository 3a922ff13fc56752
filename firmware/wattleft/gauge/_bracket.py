"""Close in on the largest current that is safe, by false position (its Illinois variant)."""

from wattleft._shim import const, part
from wattleft.gauge._units import Rate, Volts

_NONE_YET = const(-1)


@part
class Bracket:
    """The highest rate found safe, and the lowest found unsafe. Each end pulls the next guess by how near it came."""

    def __init__(self) -> None:
        self.safe: Rate = 0
        self._unsafe: Rate = 0
        self._under: Volts = 0
        self._over: Volts = 0
        self._last_side = 0  # 1 for safe, -1 for unsafe

    def clear(self) -> None:
        self.safe = self._unsafe = self._last_side = 0
        self._under = _NONE_YET

    def note_safe(self, rate: Rate, under: Volts) -> None:
        if self._last_side > 0:  # the other end has stayed twice, and would hold every guess back
            self._over = self._over + 1 >> 1
        self.safe, self._under, self._last_side = rate, under, 1

    def note_unsafe(self, rate: Rate, over: Volts) -> None:
        if self._last_side < 0 and self._under > 0:
            self._under = self._under + 1 >> 1
        self._unsafe, self._over, self._last_side = rate, over, -1

    @property
    def width(self) -> Rate:
        """0 until it has both ends."""
        return self._unsafe - self.safe if self._unsafe and self._under >= 0 else 0

    def between(self) -> Rate:
        share = (self._under << 10) // (self._under + self._over)
        return self.safe + 1 + (share * (self._unsafe - self.safe - 1) >> 10)

"""From the current sensor to counted charge, less the sensor's own offset."""

from wattleft._shim import Bytes, const, part
from wattleft.gauge._fixed import LARGE, ONE, clamp, times
from wattleft.gauge._model import LAG_2_MIN, LAG_16_S
from wattleft.gauge._polarisation import Polarisation
from wattleft.gauge._record import kept
from wattleft.gauge._units import Charge, FineCharge, FineRate, Share

FINE_MS = const(225_000)  # a FineRate times ms that moves one count of FineCharge
_MOST_OFFSET = const(503_316)  # 0.03C
_NOISE = const(25_166)  # 0.0015C


def fine_rate(current_ma: int, capacity_mah: int) -> FineRate:
    """Long division, a byte at a time."""
    rate = current_ma // capacity_mah
    rest = current_ma - rate * capacity_mah
    for _ in range(3):
        rest <<= 8
        digit = rest // capacity_mah
        rest -= digit * capacity_mah
        rate = (rate << 8) + digit
    return rate + 1 if rest * 2 >= capacity_mah else rate


@part
class CoulombCounter:
    """Exact: what is too small for a count waits for the next step."""

    def __init__(self) -> None:
        self._remainder = 0

    def count(self, rate: FineRate, dt_ms: int) -> FineCharge:
        """At most the whole capacity. Rate and time are each cut in two, so that no product overflows."""
        whole = rate // FINE_MS
        fraction, long_ms = rate - whole * FINE_MS, dt_ms >> 11
        if long_ms and abs(whole) * (dt_ms >> 3) > ONE >> 3:
            return ONE if rate > 0 else -ONE
        moved, rest = whole * dt_ms, (dt_ms & 2047) * fraction + self._remainder
        if long_ms:
            moved += fraction * long_ms // FINE_MS << 11
            rest += fraction * long_ms % FINE_MS << 11
        self._remainder = rest % FINE_MS
        return clamp(moved + rest // FINE_MS, -ONE, ONE)


@part
class Meter:
    def __init__(self, polarisation: Polarisation) -> None:
        self._polarisation = polarisation
        self._counter, self._withholder = CoulombCounter(), CoulombCounter()
        self.offset: FineRate = 0  # what the sensor reads at no current
        self.assumed: FineRate = 0  # the part of it that may yet prove to be a load
        self.withheld: FineCharge = 0  # read in the last step, and not counted
        self.isolated = False  # the switches are open
        self.is_still = False  # hardly any current was read and the voltage held, so nothing seems to flow
        self.counting = False  # in neither of those cases

    def count(self, measured: FineRate, dt_ms: int) -> FineCharge:
        """Take a step at the rate that was measured, and return the charge moved."""
        polarisation = self._polarisation
        polarisation.set_step(dt_ms)
        if self.isolated and abs(measured) < _MOST_OFFSET:
            self.offset += times(measured - self.offset, polarisation.lag(LAG_16_S).share)
            self.assumed = 0
        rate = self.true_rate(measured)
        moved = self._counter.count(rate, dt_ms)
        polarisation.follow(rate, moved)
        self.counting = not (self.isolated or (self.is_still and abs(polarisation.lag(LAG_2_MIN).rate) < _NOISE))
        self.withheld = self._withholder.count(self.assumed, dt_ms) if self.assumed and not self.isolated else 0
        if self.counting:
            return moved
        self.withheld += moved
        return 0

    def true_rate(self, measured: FineRate) -> FineRate:
        return 0 if self.isolated else measured - self.offset

    def correct_offset(self, change: FineRate) -> None:
        self.offset = clamp(self.offset + change, -_MOST_OFFSET, _MOST_OFFSET)

    def assume_offset(self, change: FineRate) -> None:
        self.correct_offset(change)
        self.assumed = clamp(self.assumed + change, min(self.offset, 0), max(self.offset, 0))  # no more than is read

    def settle_offset(self, real: Share) -> None:
        """This share of what was assumed has proved to be a load, and the rest to be offset."""
        self.correct_offset(-times(self.assumed, real))
        self.assumed = 0

    def set_isolated(self, isolated: bool) -> None:
        self.isolated = isolated

    def set_still(self, is_still: bool) -> None:
        self.is_still = is_still

    def restore(self, offset: FineRate) -> None:
        self.offset = offset

    def keep(self, record: Bytes) -> None:
        self.assumed = kept(record, self.assumed, 3)
        self.is_still = kept(record, self.is_still, 1) > 0


@part
class Odometer:
    """Counts equivalent full cycles: the capacity drawn and put back."""

    def __init__(self) -> None:
        self.cycles_centi = 0
        self.flowed = 0  # toward the next of those, as Charge times 100

    def add(self, charge: Charge) -> None:
        flowed = self.flowed + abs(charge) * 100
        self.flowed = flowed & (1 << 17) - 1
        if self.cycles_centi < LARGE:
            self.cycles_centi += flowed >> 17

    def keep(self, record: Bytes) -> None:
        self.cycles_centi = kept(record, self.cycles_centi)
        self.flowed = kept(record, self.flowed)

"""From the current sensor to counted charge: SOC += (I - offset) dt / capacity."""

from wattleft._shim import Bytes, const, part
from wattleft.gauge import _tuning as tuning
from wattleft.gauge._fixed import LARGE, clamp, times
from wattleft.gauge._record import kept
from wattleft.gauge._units import CHARGE_MS, FINE, ONE, WHOLE, Charge, FineCharge, FineRate, Share
from wattleft.gauge.model._branches import Branches
from wattleft.gauge.model._circuit import RC_2_MIN, RC_16_S

FINE_CHARGE_MS = 4 * CHARGE_MS  # in which one count of FineRate moves one of FineCharge
_SHORT_BITS = const(11)  # of a time that can be multiplied by FINE_CHARGE_MS


def fine_rate(current_ma: int, capacity_mah: int) -> FineRate:
    """Long division, a byte at a time."""
    rate, rest = 0, current_ma
    for byte in range(4):
        rest <<= 8 if byte else 0
        digit = rest // capacity_mah
        rate, rest = (rate << 8) + digit, rest - digit * capacity_mah
    return rate + 1 if rest * 2 >= capacity_mah else rate


@part
class Integrator:
    """Exact: what is too small for a count waits for the next step."""

    def __init__(self) -> None:
        self._remainder = 0

    def charge(self, rate: FineRate, dt_ms: int) -> FineCharge:
        """I dt, up to the whole capacity. Rate and time are each cut in two, so that no product overflows."""
        whole, long_ms = rate // FINE_CHARGE_MS, dt_ms >> _SHORT_BITS
        if long_ms and abs(whole) > ONE // dt_ms:
            return ONE if rate > 0 else -ONE
        fraction = rate - whole * FINE_CHARGE_MS
        moved, rest = whole * dt_ms, (dt_ms & (1 << _SHORT_BITS) - 1) * fraction + self._remainder
        if long_ms:
            moved += fraction * long_ms // FINE_CHARGE_MS << _SHORT_BITS
            rest += fraction * long_ms % FINE_CHARGE_MS << _SHORT_BITS
        self._remainder = rest % FINE_CHARGE_MS
        return clamp(moved + rest // FINE_CHARGE_MS, -ONE, ONE)


@part
class Counter:
    def __init__(self, branches: Branches) -> None:
        self._branches = branches
        self._counted, self._withheld = Integrator(), Integrator()
        self.offset: FineRate = 0  # what the sensor reads at no current
        self.assumed: FineRate = 0  # the part of it that may yet prove to be a standby load
        self.withheld: FineCharge = 0  # read in the last step, and not counted
        self.is_isolated = self.was_isolated = False  # the switches are open; and were in the last step
        self.is_still = False  # hardly any current was read and the voltage held, so nothing seems to flow
        self._reads_zero = False  # at the last long quiet, so its offset is small
        self.is_counting = False  # in neither of those cases
        self.cycles_centi = 0  # equivalent full cycles: the capacity drawn and put back
        self._flowed = 0  # toward the next of those, as Charge times 100

    def count(self, measured: FineRate, dt_ms: int) -> FineCharge:
        """Take a step at the rate that was measured, and return the charge moved."""
        branches = self._branches
        branches.set_step(dt_ms)
        if self.is_isolated and abs(measured) < tuning.MOST_OFFSET:
            self.offset, self.assumed = branches.lagged(RC_16_S, self.offset, measured), 0
        rate = 0 if self.is_isolated else measured - self.offset
        moved = self._counted.charge(rate, dt_ms)
        branches.follow(rate, moved)
        is_noise = self.is_still and abs(branches.fine_rates[RC_2_MIN]) < tuning.CURRENT_NOISE
        self.was_isolated, self.is_counting = self.is_isolated, not (self.is_isolated or is_noise)
        self.withheld = self._withheld.charge(self.assumed, dt_ms) if self.assumed and not self.is_isolated else 0
        if self.is_counting:
            return moved
        self.withheld += moved
        return 0

    def add_to_cycles(self, charge: Charge) -> None:
        flowed = self._flowed + abs(charge) * 100
        self.cycles_centi, self._flowed = min(self.cycles_centi + flowed // (2 * WHOLE), LARGE), flowed & 2 * WHOLE - 1

    def correct_offset(self, change: FineRate) -> None:
        most = tuning.IDLE * FINE if self._reads_zero else tuning.MOST_OFFSET
        self.offset = clamp(self.offset + change, -most, most)

    def check_zero(self) -> bool:
        """After a long quiet: drop an offset that the sensor does not show. A heater inside the shunt teaches one."""
        rate = self._branches.fine_rates[RC_2_MIN]
        self._reads_zero = abs(self.offset + rate) < tuning.CURRENT_NOISE
        is_false = self._reads_zero and abs(rate) > tuning.CURRENT_NOISE
        if is_false:
            self.offset, self.assumed = self.offset + rate, 0
        return is_false

    def assume_offset(self, change: FineRate) -> None:
        self.correct_offset(change)
        self.assumed = clamp(self.assumed + change, min(self.offset, 0), max(self.offset, 0))  # no more than is read
        self.is_still = True

    def settle_offset(self, real: Share) -> None:
        """This share of what was assumed has proved to be a load, and the rest to be offset."""
        self.correct_offset(-times(self.assumed, real))
        self.assumed, self.is_still = 0, not real

    def set_isolated(self, is_isolated: bool) -> None:
        self.is_isolated = is_isolated

    def stir(self) -> None:
        self.is_still = False

    def keep(self, record: Bytes) -> None:
        self.cycles_centi, self._flowed = kept(record, self.cycles_centi), kept(record, self._flowed)
        self.offset = kept(record, self.offset)
        flags = kept(record, self.was_isolated + 2 * self._reads_zero, 1)
        self.was_isolated, self._reads_zero = flags & 1 > 0, flags > 1
        self.assumed = kept(record, self.assumed, 3)
        self.is_still = kept(record, self.is_still, 1) > 0

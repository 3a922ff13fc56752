"""From the current sensor to counted charge, less the sensor's own offset."""

from wattleft._shim import const, part, rare
from wattleft.gauge._fixed import LARGE, ONE, clamp, times
from wattleft.gauge._model import LAG_2_MIN, LAG_16_S
from wattleft.gauge._polarisation import Polarisation
from wattleft.gauge._units import Charge, FineCharge, FineRate, Volts

_FINE_MS = const(225_000)  # a FineRate times ms that moves one count of FineCharge
_MOST_OFFSET = const(503_316)  # 0.03C

_QUIET = const(125_829)  # 0.0075C
_QUIET_PEAK = const(335_544)  # 0.02C
_NOISE = const(25_166)  # 0.0015C
_STILL_MS = const(1_800_000)
_STILL_DRIFT = const(16)  # 1 mV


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
        whole = rate // _FINE_MS
        fraction, long_ms = rate - whole * _FINE_MS, dt_ms >> 11
        if long_ms and abs(whole) * (dt_ms >> 3) > ONE >> 3:
            return ONE if rate > 0 else -ONE
        moved, rest = whole * dt_ms, (dt_ms & 2047) * fraction + self._remainder
        if long_ms:
            moved += fraction * long_ms // _FINE_MS << 11
            rest += fraction * long_ms % _FINE_MS << 11
        self._remainder = rest % _FINE_MS
        return clamp(moved + rest // _FINE_MS, -ONE, ONE)


@part
class Meter:
    def __init__(self, polarisation: Polarisation) -> None:
        self._polarisation = polarisation
        self._counter = CoulombCounter()
        self.offset: FineRate = 0  # what the sensor reads at no current
        self.isolated = False  # the switches are open
        self.counting = False  # not while isolated, or once an idle pack is found to draw nothing
        self._is_still = False  # hardly any current was read and the voltage held, so nothing flows
        self._quiet_ms = 0
        self._mean_volts = 0  # of the quiet spell, times 256
        self._judged_volts: Volts = 0  # when it was last looked at

    def count(self, measured: FineRate, dt_ms: int) -> FineCharge:
        """Take a step at the rate that was measured, and return the charge moved."""
        polarisation = self._polarisation
        polarisation.set_step(dt_ms)
        if self.isolated and abs(measured) < _MOST_OFFSET:
            self.offset += times(measured - self.offset, polarisation.lag(LAG_16_S).share)
        rate = self.true_rate(measured)
        moved = self._counter.count(rate, dt_ms)
        polarisation.follow(rate, moved)
        self.counting = not (self.isolated or (self._is_still and abs(polarisation.lag(LAG_2_MIN).rate) < _NOISE))
        return moved if self.counting else 0

    def true_rate(self, measured: FineRate) -> FineRate:
        return 0 if self.isolated else measured - self.offset

    def correct_offset(self, change: FineRate) -> None:
        self.offset = clamp(self.offset + change, -_MOST_OFFSET, _MOST_OFFSET)

    def set_isolated(self, isolated: bool) -> None:
        self.isolated = isolated

    def restore(self, offset: FineRate) -> None:
        self.offset = offset

    def restart(self, loaded: bool) -> None:
        self._polarisation.restart(loaded)
        self._quiet_ms, self._is_still = 0, False

    def watch_idle(self, measured: FineRate, total_mv: int, series: int, offset_variance: int, dt_ms: int) -> None:
        """If hardly any current is read and the voltage holds for 30 min, that current is offset."""
        if abs(measured) >= _QUIET_PEAK:
            self._quiet_ms, self._is_still = 0, False
        elif not self._is_still:
            self._wait_idle((total_mv << 4) // series, offset_variance, dt_ms)

    @rare
    def _wait_idle(self, volts: Volts, offset_variance: int, dt_ms: int) -> None:
        mean = self._polarisation.lag(LAG_2_MIN)
        if not self._quiet_ms:
            self._mean_volts, self._judged_volts = volts << 8, volts
        self._mean_volts += times((volts << 8) - self._mean_volts, mean.share)
        self._quiet_ms += dt_ms
        if self._quiet_ms < _STILL_MS:
            return
        drift = (self._mean_volts >> 8) - self._judged_volts
        self._judged_volts += drift
        self._quiet_ms = 1  # the same spell goes on
        if abs(drift) <= _STILL_DRIFT and abs(self.offset + mean.rate) < _QUIET:
            self._is_still = True
            counts = min(abs(mean.rate) >> 4, 1 << 14)  # half of it, in the filter's counts
            if counts * counts <= offset_variance:  # unless it is known better: within 2 deviations
                self.correct_offset(mean.rate)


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

    def restore(self, cycles_centi: int, flowed: int) -> None:
        self.cycles_centi, self.flowed = cycles_centi, flowed

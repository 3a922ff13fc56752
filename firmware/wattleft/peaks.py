"""Currents over the lasting ones, for as long as the wiring bears their heat. Only a board that sets one loads this.

Heat goes with the square of the current. What exceeds the square of the lasting current is spent from a budget that
one peak just uses up, and what falls short of it is paid back. So the RMS current stays within the lasting one.
"""

from wattleft._faults import Fault
from wattleft._shim import TYPE_CHECKING, const
from wattleft.gauge._fixed import scaled

if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

PEAK_S = const(10)  # unless the board file gives it

# A *square* is (current / peak)^2 in 1/16384, and a *heat* is a square times 16 ms.
_PEAK = const(1024)
_PEAK_SQUARE = const(16_384)
_MOST = const(3 * _PEAK)  # far past the trip of any peak
_LONGEST_MS = const(100_000)  # of one step, so that its heat fits a small integer
_AHEAD_MS = const(2000)  # a limit can be held for this long
_GRACE_MS = const(2400)  # of a peak past the budget, as a lasting current has before its trip


def _square(current_ma: int, peak_ma: int) -> int:
    share = min(scaled(_PEAK, abs(current_ma), peak_ma), _MOST)
    return share * share + 32 >> 6


def _heat(square: int, dt_ms: int) -> int:
    return square * (dt_ms >> 4) + (square * (dt_ms & 15) >> 4)


class _Budget:
    """Of one direction. Once it is used up, only a current over the lasting trip level adds to `_spent`."""

    def __init__(self, lasting_ma: int, trip_ma: int, peak_ma: int, peak_ms: int) -> None:
        self._lasting_ma, self._peak_ma, self._spent = lasting_ma, peak_ma, 0
        self._lasting, self._tripping = max(_square(lasting_ma, peak_ma), 1), max(_square(trip_ma, peak_ma), 2)
        self._whole = _heat(_PEAK_SQUARE - self._lasting, peak_ms)
        self._last_part = max(_heat(_PEAK_SQUARE - self._lasting, min(_AHEAD_MS, peak_ms >> 1)), 1)
        self._most = self._whole + _heat(max(_PEAK_SQUARE - self._tripping, self._lasting >> 3), _GRACE_MS)

    def spend(self, current_ma: int, dt_ms: int) -> bool:
        """Whether it is overdrawn, and by this current."""
        square, spent = _square(current_ma, self._peak_ma), self._spent
        to_whole = min(_heat(square - self._lasting, dt_ms), self._whole - spent)
        past_whole = min(_heat(square - self._tripping, dt_ms), self._most - spent)
        self._spent = max(spent + max(to_whole, past_whole), 0)
        return self._spent == self._most and past_whole >= 0

    def use_up(self) -> None:
        self._spent = self._whole

    def allowed_ma(self) -> int:
        """It falls in a straight line over the last part of the budget, which is on the safe side of the root."""
        left = min(max(self._whole - self._spent, 0), self._last_part)
        return self._lasting_ma + scaled(self._peak_ma - self._lasting_ma, left, self._last_part)


class Peaks:
    """`charge_ma` and `discharge_ma` are what the wiring bears for the next seconds.

    It raises the trip levels in `settings` to those of the peaks. `take` reads one setting of the board file.
    """

    def __init__(self, settings: "Any", take: "Callable[..., int]", cell_in_ma: int, cell_out_ma: int) -> None:
        self._settings, self.charge_ma, self.discharge_ma = settings, settings.charge_ma, settings.discharge_ma
        peak_ms = 1000 * take("peak_s", PEAK_S, 1, 600)
        settings.regen_ma = min(take("regen_ma", self.charge_ma, self.charge_ma, 60_000_000), cell_in_ma)
        settings.peak_ma = min(take("peak_ma", self.discharge_ma, self.discharge_ma, 60_000_000), cell_out_ma)
        # A direction with no peak keeps its timer alone.
        self._braking = self._driving = None
        if settings.regen_ma > self.charge_ma:
            self._braking = _Budget(self.charge_ma, settings.charge_trip_ma, settings.regen_ma, peak_ms)
        if settings.peak_ma > self.discharge_ma:
            self._driving = _Budget(self.discharge_ma, settings.discharge_trip_ma, settings.peak_ma, peak_ms)
        settings.charge_trip_ma, settings.discharge_trip_ma = settings.regen_ma * 6 // 5, settings.peak_ma * 6 // 5
        settings.short_ma = max(settings.short_ma, 2 * settings.peak_ma)

    def use_up(self) -> None:
        """After a restart by the watchdog, which may have come in a peak, and may come again."""
        for budget in (self._braking, self._driving):
            if budget:
                budget.use_up()

    def step(self, current_ma: int, dt_ms: int) -> int:
        """Fault's bit for a budget that is overdrawn. A ridden BMS may have lowered the peaks in the settings."""
        overdrawn, dt_ms = 0, min(dt_ms, _LONGEST_MS)
        if self._braking:
            overdrawn |= Fault.CHARGE_CURRENT * self._braking.spend(max(current_ma, 0), dt_ms)
            self.charge_ma = self._braking.allowed_ma()
        if self._driving:  # braking heats the same wires
            overdrawn |= Fault.DISCHARGE_CURRENT * (self._driving.spend(current_ma, dt_ms) and current_ma < 0)
            self.discharge_ma = self._driving.allowed_ma()
        self.charge_ma = min(self.charge_ma, self._settings.regen_ma)
        self.discharge_ma = min(self.discharge_ma, self._settings.peak_ma)
        return overdrawn

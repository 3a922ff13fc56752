"""The charge that may have flowed while a BMS showed no current. drivers/_serial_feed.py does so on a board."""

import numpy as np
from numpy.typing import ArrayLike

from wattleft_tools.errors import UserError

MOST_DEAD_BAND_A = 20
_MAS_PER_MAH = 3600
_MOST_MAH = 1 << 29


def checked_dead_band(dead_band_a: float | None) -> float | None:
    if dead_band_a is not None and not 0 <= dead_band_a <= MOST_DEAD_BAND_A:
        raise UserError(f"--dead-band is in A and must be from 0 to {MOST_DEAD_BAND_A}, not {dead_band_a:g}.")
    return dead_band_a


class DeadBand:
    """`missed_mas` is what has not yet filled a lot of 0.1 % of the capacity: much less would be lost to rounding."""

    def __init__(self, dead_band_a: float, capacity_ah: float) -> None:
        self._dead_band_ma, self._lot_mas = round(1000 * dead_band_a), (int(capacity_ah) + 1) * _MAS_PER_MAH
        self.missed_mas = 0

    def uncounted_mah(self, current_ma: ArrayLike, dt_ms: ArrayLike) -> np.ndarray:
        """For each of the next readings, what `Gauge.allow_for` is to be given before its step; mostly 0."""
        hidden_ms = np.where(np.asarray(current_ma) == 0, np.asarray(dt_ms, np.int64).clip(0), 0)
        missed_mas = self.missed_mas + np.cumsum((self._dead_band_ma * hidden_ms + 999) // 1000)
        lots_mah, given_mas = np.zeros(len(missed_mas), np.int32), 0
        while (row := missed_mas.searchsorted(given_mas + self._lot_mas)) < len(missed_mas):
            lot_mah = (int(missed_mas[row]) - given_mas) // _MAS_PER_MAH
            lots_mah[row], given_mas = min(lot_mah, _MOST_MAH), given_mas + lot_mah * _MAS_PER_MAH
        self.missed_mas = int(missed_mas[-1]) - given_mas
        return lots_mah

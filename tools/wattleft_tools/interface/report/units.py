"""Amounts and times, as a reader expects them: never with an exponent."""

from datetime import datetime

import numpy as np


def energy_unit(largest_wh: float) -> tuple[str, float]:
    """The unit's name, and the Wh in it."""
    return ("kWh", 1000) if largest_wh >= 1000 else ("Wh", 1)


def amount(value: float, largest: float) -> str:
    """To the place of the fourth digit of `largest`, so that amounts beside each other line up."""
    decimals = 3 - int(np.floor(np.log10(largest))) if largest > 0 else 0
    return f"{value:z,.{min(max(decimals, 0), 3)}f}"


def energy(value_wh: float, largest_wh: float) -> str:
    unit, unit_wh = energy_unit(largest_wh)
    return f"{amount(value_wh / unit_wh, largest_wh / unit_wh)} {unit}"


class TimeAxis:
    """Dates where the log has them, else the time since its first row.

    Dates keep to the first row's clock across a change to summer time.
    """

    def __init__(self, time_s: np.ndarray, started: datetime | None = None) -> None:
        self._first_s, self._started = time_s[0], started
        span_s = time_s[-1] - time_s[0]
        self._unit_s, self.title = (
            (60, "Minutes") if span_s < 5 * 3600 else (3600, "Hours") if span_s < 5 * 86400 else (86400, "Days")
        )
        if started:
            self.title = f"Date, in {started.tzname()}" if started.tzinfo else "Date"

    def at(self, time_s: np.ndarray) -> np.ndarray:
        since_s = time_s - self._first_s
        if not self._started:
            return since_s / self._unit_s
        return np.datetime64(self._started.replace(tzinfo=None), "ms") + np.rint(1000 * since_s).astype("m8[ms]")

    def words(self, time_s: np.ndarray) -> list[str]:
        if self._started:
            return [date.replace("T", " ") for date in np.datetime_as_string(self.at(time_s), "m")]
        return [f"{value:,.2f}" for value in self.at(time_s)]

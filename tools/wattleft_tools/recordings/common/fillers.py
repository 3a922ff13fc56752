"""Missing readings: the numbers that loggers write in their place, and the NaN that the reader does."""

import numpy as np

_FULL_REGISTERS = (32767, 32768, 65534, 65535, 2**31 - 1, 2**31, 2**32 - 1)
_NINES = (999, 999.9, 999.99, 9999, 9999.9, 99999, 999999)
_NO_SENSOR_C = (-50, -40, 0, 85, 127)  # a raw zero under the usual offsets; a DS18B20 at power-on; a full byte
_LOWEST_BATTERY_V = 0.5  # below this it may be a half cell, which does pass through zero


def held(values: np.ndarray) -> np.ndarray:
    """Fill each NaN with the last value before it, or at the start with the first value."""
    if (known := ~np.isnan(values)).all():
        return values
    return values[np.maximum.accumulate(np.where(known, np.arange(len(values)), np.argmax(known)))]


def median_of_known(values: np.ndarray) -> float:
    """NaN if there is no number."""
    return float(np.nanmedian(values)) if np.isfinite(values).any() else np.nan


def _is_marker(values: np.ndarray, scale: float) -> np.ndarray:
    """Loggers write a full register, with the decimal point anywhere, or a row of nines for "no reading".

    Each is also a possible reading, so to be a filler it must stand apart too.
    """
    registers = np.outer(_FULL_REGISTERS, 10.0 ** np.arange(-4, 1)).ravel()
    markers = np.concatenate([registers, registers / 1000, _NINES, np.multiply(_NINES, scale)])
    return np.isin(np.abs(values).round(7), markers.round(7))


def in_voltage(volts: np.ndarray, scale: float = 1) -> np.ndarray:
    """Which are fillers: a marker beyond all the other readings, or a value that this battery cannot have."""
    ends = np.array([volts.min(initial=np.inf), volts.max(initial=0)])
    if ends[1] < 3 * ends[0] and not _is_marker(ends, scale)[1]:  # spares a long, sound log the rest
        return np.zeros(len(volts), bool)
    marked = _is_marker(volts, scale)
    others = volts[~marked & (volts > 0)]
    if not len(others):
        return marked & (np.abs(volts) > 5)
    low_v, usual_v = np.quantile(others, (0.01, 0.5))
    if low_v < _LOWEST_BATTERY_V:
        return marked & (np.abs(volts) > 5 * others.max())
    top_v = others[others <= 3 * usual_v].max()
    if others[others > top_v].min(initial=np.inf) < 1.5 * top_v:  # they are reached by degrees
        top_v = others.max()
    return (volts <= 0) | (volts > np.where(marked, 1.1 * top_v, top_v))


def in_current(current: np.ndarray, scale: float = 1) -> np.ndarray:
    """Which are fillers: a marker far beyond all the other readings."""
    sizes = np.abs(current)
    if not _is_marker(np.nanmax(sizes, initial=0, keepdims=True), scale).any():
        return np.zeros(len(current), bool)
    marked = _is_marker(current, scale)
    return marked & (sizes > max(1.5 * np.nanmax(sizes[~marked], initial=0), 10 * scale))


def in_temperature(values_c: np.ndarray) -> np.ndarray:
    """Which are fillers: a marker that the sensor never comes near otherwise."""
    marked = np.isin(values_c, _NO_SENSOR_C)
    others_c = values_c[~marked & ~np.isnan(values_c)]
    if 2 * len(others_c) < len(values_c) or len(np.unique(others_c)) < 2:  # as a chamber's settings, typed in
        marked &= values_c != 0
        others_c = values_c[~marked & ~np.isnan(values_c)]
    low_c, high_c = (others_c.min(), others_c.max()) if len(others_c) else (-np.inf, np.inf)
    return marked & ((values_c < low_c - 15) | (values_c > high_c + 15))


def unflagged(volts: np.ndarray) -> np.ndarray:
    """A cell's voltages without the minus sign by which some loggers mark a cell that is being balanced."""
    sizes = np.abs(volts)
    known = sizes[(sizes > 0) & ~_is_marker(sizes, 1e-3) & (sizes != 1)]
    if not (volts < 0).any() or not len(known) or (usual := np.median(known)) < 1.5:
        return volts
    return np.where((sizes > 0.5 * usual) & (sizes < 1.5 * usual) & (sizes != 1), sizes, volts)

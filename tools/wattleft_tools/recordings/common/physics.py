"""What a voltage and a current show of the battery between them: its resistance, and the charge that it holds."""

import numpy as np

TEMPERATURE_RANGE_C = (-80, 200)
_MOST_ROWS = 200_000  # more tell nothing new
_SPANS = (1, 2, 4, 8, 16, 32)  # in rows: telemetry repeats its values, and one can lag the other
_MOST_AH = 50_000
_LARGE_AH, _SLOW_H = 1000, 300  # a bank may be either, but is not both
# Resistance times capacity, over voltage, is alike at any size: about 0.03 h, and ten times that in deep cold.
_MOST_RESISTIVE_H = 10
_USUAL_RESISTIVE_H = (0.0008, 1)
_FULL_SWING, _FLAT_SWING = 0.25, 0.02  # of the voltage, from empty to full
_MOMENT_S = 5
_WIDE_SWING, _FASTEST_S = 0.12, 90  # of the voltage: most of a discharge, which at 40C takes this long


def rises(counter_ah: np.ndarray) -> np.ndarray:
    """The steps of a counter that only rises, except when it is reset to nothing."""
    size_ah = np.abs(counter_ah)
    steps_ah = np.diff(size_ah, prepend=size_ah[0])
    return np.where(steps_ah < -0.5 * size_ah, size_ah, np.maximum(steps_ah, 0))


class Response:
    """How the voltage answers changes of the current, from the bends in both, which a steady drift does not have."""

    resistance_ohm = correlation = 0.0  # negative if the voltage falls as the current rises
    clear = False  # more than chance gives

    def __init__(self, volts: np.ndarray, current_a: np.ndarray) -> None:
        self._volts, self._current_a = volts, current_a
        volts, current_a = volts[:_MOST_ROWS], current_a[:_MOST_ROWS]
        found, peak_a = [], np.abs(current_a).max(initial=0)  # of each span: its merit, and what it shows
        for span in (span for span in _SPANS if len(volts) >= (3 if span == 1 else 20 * span)):
            bends_v, bends_a = (x[2 * span :] - 2 * x[span:-span] + x[: -2 * span] for x in (volts, current_a))
            power_a, power_v, shared = bends_a @ bends_a, bends_v @ bends_v, bends_a @ bends_v
            if not power_v or np.abs(bends_a).max() <= 0.02 * peak_a:
                continue
            resistance_ohm, correlation = shared / power_a, shared / np.sqrt(power_a * power_v)
            clear = abs(correlation) > max(0.3, min(6 * np.sqrt(span / len(bends_a)), 0.9))
            # Through a resistor or at a set power it is the current that follows the voltage, and in full proportion.
            if abs(resistance_ohm) * peak_a <= 0.6 * abs(np.median(volts)):
                found.append(((clear, abs(correlation)), correlation, resistance_ohm))
        # One column a row behind the other turns the shortest span's sign, so the spans must mostly agree.
        total = sum(correlation for _, correlation, _ in found)
        if abs(total) > 0.3 * sum(abs(correlation) for _, correlation, _ in found):
            agreeing = [(merit, correlation, ohm) for merit, correlation, ohm in found if correlation * total > 0]
            (clear, _), self.correlation, self.resistance_ohm = max(agreeing, key=lambda answer: answer[0])
            # The steps themselves must bear their bends out.
            span = max(min(len(volts) // 20, 8), 1)
            self.clear = clear and (volts[span:] - volts[:-span]) @ (current_a[span:] - current_a[:-span]) * total > 0

    def swing(self, charge: np.ndarray) -> float:
        """The share by which the rested voltage rises from the least charge to the most; 0 if lost in the scatter."""
        volts, stride = self._volts, len(charge) // _MOST_ROWS + 1
        rested_v = volts[::stride] - self.clear * self.resistance_ohm * self._current_a[::stride]
        charge = charge[::stride]
        if len(charge) < 3 or not np.ptp(charge) or not np.ptp(volts) or not (level_v := abs(np.median(volts))):
            return 0.0
        filled = (charge - charge.mean()) / np.ptp(charge)
        rise_v = filled @ rested_v / (filled @ filled)
        return float(rise_v / level_v) if abs(rise_v) > 2 * np.std(rested_v - rise_v * filled) else 0.0


class Run:
    """A log's longest flow in one direction, and whether a battery can move that charge in that time."""

    charge_ah = hours = loaded_s = 0.0  # the last is of the whole log
    resistive_h = 0.0  # stays 0 where no step of the current shows the resistance
    swing = 0.0  # the share by which the charge moves the voltage

    def __init__(self, time_s: np.ndarray, volts: np.ndarray, current_a: np.ndarray) -> None:
        """Gaps in the log count for nothing, and neither does the trickle that a sensor's offset adds."""
        steps_s = np.maximum(np.diff(time_s, prepend=time_s[0]), 0)
        sizes_a = np.abs(current_a)
        loaded = (sizes_a > 0.05 * np.quantile(sizes_a, 0.99)) & (steps_s > 0)
        if not loaded.any():
            return
        np.minimum(steps_s, 3 * np.quantile(steps_s[loaded], 0.9), out=steps_s)
        steps_s *= loaded
        moved_ah = current_a * steps_s / 3600
        charge_ah = np.cumsum(moved_ah)
        answer, level_v = Response(volts, current_a), abs(np.median(volts))
        self.swing, self.loaded_s = abs(answer.swing(charge_ah)), steps_s.sum()
        turns = np.flatnonzero(np.diff(np.sign(moved_ah), prepend=2))
        runs_ah = np.abs(np.add.reduceat(moved_ah, turns))
        longest = int(np.argmax(runs_ah))
        self.charge_ah, self.hours = runs_ah[longest], np.add.reduceat(steps_s, turns)[longest] / 3600
        spanned_ah = min(np.ptp(charge_ah), 20 * self.charge_ah)  # over a long log, an offset adds up without bound
        capacity_ah = spanned_ah * max(_FULL_SWING / max(self.swing, _FLAT_SWING), 1)
        self.resistive_h = abs(answer.resistance_ohm) * capacity_ah / level_v if answer.clear else 0

    def too_long(self) -> bool:
        """No battery holds this much."""
        too_large = self.charge_ah > _LARGE_AH or self.resistive_h > _MOST_RESISTIVE_H
        far_too_large = self.charge_ah > _MOST_AH or self.resistive_h > 3 * _MOST_RESISTIVE_H
        return far_too_large or (too_large and self.hours > _SLOW_H)

    def unusually_long(self, unit_s: float = 1) -> bool:
        """Possible, but not to be assumed."""
        limits = (self.resistive_h, _USUAL_RESISTIVE_H[1]), (self.hours, _SLOW_H), (self.charge_ah, _LARGE_AH)
        return any(size * unit_s > most for size, most in limits)

    def unusually_short(self) -> bool:
        """It empties faster than a cell of such a resistance could, or than most can, or is over in a moment."""
        hasty = self.swing > _FLAT_SWING and 0 < self.resistive_h < _USUAL_RESISTIVE_H[0]
        hasty |= self.swing > 2 * _FLAT_SWING and self.loaded_s < 1.5 * _FASTEST_S
        return hasty or 0 < self.loaded_s < _MOMENT_S

    def too_short(self, unit_s: float = 1) -> bool:
        """No battery empties this fast."""
        return self.swing > _WIDE_SWING and self.loaded_s * unit_s < _FASTEST_S

"""The gauge as the host's machine code, for tests that take many steps; and real recordings to feed it."""

import numpy as np

from wattleft_tools.recordings import read_recording
from wattleft_tools.replaying import native
from wattleft_tools.replaying.columns import COLUMNS, in_units


class FastGauge(native.NativeGauge):
    def __init__(self, profile, series=1, parallel=1, saved=None, recent=True, soc_bp=None):
        super().__init__(profile, series, parallel, soc_bp)
        if saved:
            self.as_python(lambda gauge: gauge.restore(saved, recent))

    def step(self, cell_mv, *readings):
        """As `Gauge.step`, with the results as attributes."""
        for name, counts in self.run(np.array([[*readings, *cell_mv]]), [], "").items():
            setattr(self, COLUMNS[name].result, int(counts[0]))
        return self.faults

    def save(self):
        return self.as_python(lambda gauge: gauge.save())

    def live(self, rows):
        """Rows of `current_ma, temperature_dc, dt_ms, *cell_mv` give the columns of a replay."""
        return {name: in_units(name, counts) for name, counts in self.run(np.rint(rows), [], "").items()}


def recorded(data, name):
    return read_recording(data / "recordings" / f"{name}.csv.gz")


def rows_of(recording):
    steps_ms = 1000 * np.diff(recording.time_s, prepend=recording.time_s[0] - 1)
    return np.column_stack(
        [1000 * recording.current_a, 10 * recording.temperature_c, steps_ms, 1000 * recording.cell_v]
    )


def discharge(data, name, capacity_ah):
    """The rows of a recording that starts full, down to its emptiest; and the counted SOC at each."""
    recording = recorded(data, name)
    rows = rows_of(recording)
    counted_ah = np.cumsum(rows[:, 0] * rows[:, 2]) / 3.6e9
    end = np.argmin(counted_ah) + 1
    return rows[:end], 100 + 100 * counted_ah[:end] / capacity_ah


def held_pct(out, true_pct):
    return 100 * np.mean(np.abs(out["soc_pct"] - true_pct) <= out["soc_bound_pct"])


class Diary:
    """Writes down what happens to a simulated pack, as rows for a FastGauge."""

    def __init__(self, pack, offset_c=0.0):
        self.pack, self.offset_c, self._rows, self._true_pct = pack, offset_c, [], []
        self._noise = np.random.default_rng(2)
        self.run(0, 1, 1)

    def run(self, rate, seconds, dt_s, until=lambda pack: False):
        """`rate` is in C, or a function of the pack."""
        pack = self.pack
        for _ in range(round(seconds / dt_s)):
            pack.step((rate(pack) if callable(rate) else rate) * pack.capacity_ah, dt_s)
            cell_mv = 1000 * pack.cell_v + self._noise.normal(0, 0.5, len(pack.soc))
            current_ma = 1000 * (pack.current_a + self.offset_c * pack.capacity_ah)
            self._rows.append([current_ma, 10 * pack.temperature_c, 1000 * dt_s, *cell_mv])
            self._true_pct.append(100 * pack.soc.mean())
            if until(pack):
                break

    def drain(self, rate, soc, dt_s=30):
        self.run(-rate, 1e8, dt_s, lambda pack: pack.soc.min() < soc)

    def charge(self, volts, rate=0.4, tail=0.02, dt_s=20):
        """A charger that holds `volts` a cell, and stops at the rate `tail`."""
        self.run(
            lambda pack: pack.current_for(volts * len(pack.soc), rate * pack.capacity_ah) / pack.capacity_ah,
            1e6,
            dt_s,
            lambda pack: pack.current_a < tail * pack.capacity_ah,
        )

    def take(self):
        """The rows since the last call, and the true SOC at each."""
        taken = np.array(self._rows), np.array(self._true_pct)
        self._rows, self._true_pct = [], []
        return taken

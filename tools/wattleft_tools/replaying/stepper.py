"""Steps a gauge through rows of readings. Runs on the runtime under test, so it is MicroPython too.

Rows are hex of 32-bit integers: `current_ma, temperature_dc, dt_ms, *cell_mv` in, `faults` and the results out.
"""

from array import array

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

BLANK = -(1 << 30)  # a result that the estimator does not give


def cell_counts(gauge: "Any", series: int, results: "tuple[str, ...]", methods: "tuple[str, ...]") -> list:
    cells = [[getattr(gauge, name)(cell) for name in methods] for cell in range(series)]
    return [[int(getattr(gauge, name)) for name in results], cells]


class Stepper:
    def __init__(self, gauge: "Any", series: int, names: "tuple[str, ...]") -> None:
        self._gauge = gauge
        self._cell_mv = array("i", bytes(4 * series))
        self._names = names

    def run(self, text: str, lock_heap: bool, uncounted_mah: "dict[int, int]") -> None:
        """`uncounted_mah` is by row, for the few that have any."""
        readings = array("i", bytes.fromhex(text))
        results = array("i", bytes(4 * (1 + len(self._names)) * (len(readings) // (3 + len(self._cell_mv)))))
        if lock_heap:
            import micropython

            micropython.heap_lock()
        try:
            self._step_all(readings, results, uncounted_mah)
        finally:
            if lock_heap:
                micropython.heap_unlock()
        print(bytes(results).hex())

    def _step_all(self, readings: array, results: array, uncounted_mah: "dict[int, int]") -> None:
        gauge, cell_mv = self._gauge, self._cell_mv
        series = len(cell_mv)
        row, at, end = 0, 0, len(readings)
        while row < end:
            for cell in range(series):  # a slice would allocate
                cell_mv[cell] = readings[row + 3 + cell]
            if row // (3 + series) in uncounted_mah:
                gauge.allow_for(uncounted_mah[row // (3 + series)])
            results[at] = gauge.step(cell_mv, readings[row], readings[row + 1], readings[row + 2])
            for name in self._names:
                at += 1
                results[at] = getattr(gauge, name, BLANK)
            row += 3 + series
            at += 1

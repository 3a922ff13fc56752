"""Wh a kilometre and range beside a replay, from the code that a board's `Range` runs."""

import functools
import threading
from collections.abc import Callable, Mapping

import numpy as np

from wattleft.gauge.checks._readings import BAD_TEMPERATURE, HUGE
from wattleft.links._consumption import PARKED_MS, UNKNOWN, Consumption
from wattleft_tools.caching import cached
from wattleft_tools.recordings import Recording, logging_gaps
from wattleft_tools.replaying.columns import RANGE_COLUMNS
from wattleft_tools.toolchain.compiling.linking import Linker
from wattleft_tools.toolchain.compiling.machine_code import host
from wattleft_tools.toolchain.compiling.machine_code.assembling import HOST, object_file

RANGE_NEEDS = ("faults", "energy_usable_wh", "energy_sure_wh")
_RESULTS = 5  # of a row
_LEAST_REST = 0.1  # of the distance; the last bit of a trip is no measure
_LOADING = threading.Lock()

# As `Range.report`. It runs as machine code, or as it stands, with an instance under the class's name.
_DRIVER = """
def replay(given: Int32s, results: Int32s, rows: int) -> None:
    for row in range(rows):
        at = 6 * row
        Consumption.travel(given[at], given[at + 1], given[at + 2], given[at + 3], given[at + 4])
        results[row] = Consumption.likely_per_km()
        results[rows + row] = Consumption.sure_per_km()
        results[2 * rows + row] = Consumption.likely_reach_m(given[at + 4])
        results[3 * rows + row] = Consumption.sure_reach_m(min(given[at + 4], given[at + 5]))
        results[4 * rows + row] = Consumption.has_lost_source()
"""
_Driver = Callable[[np.ndarray, np.ndarray, int], object]


def _compile() -> bytes:
    """The object file, and then a line with the number of its words."""
    program = Linker().program("wattleft.links.range", HOST.bits)
    return object_file(program, [program.driver(_DRIVER)], HOST) + b"\n%d" % program.layout.holders["Range"].size


def _as_machine_code() -> _Driver:
    with _LOADING:
        code, _, words = cached(f"Range {host.processor()}", _compile).rpartition(b"\n")
        return functools.partial(host.loaded(code), np.zeros(int(words), np.int32))


def _as_python() -> _Driver:
    names: dict = {"Consumption": Consumption(0), "Int32s": list}
    exec(_DRIVER, names)
    return lambda given, results, rows: names["replay"](given.tolist(), results, rows)


class Ranging:
    """Takes a recording's rows in order, a chunk at a time."""

    def __init__(self, recording: Recording, is_native: bool) -> None:
        assert recording.distance_m is not None
        self._recording, self._gaps = recording, logging_gaps(recording.time_s)
        self._clock_mm = np.rint(1000 * (recording.distance_m - recording.distance_m[0]))
        self._driver = _as_machine_code() if is_native else _as_python()
        self.notes: tuple[str, ...] = ()

    def run(self, readings: np.ndarray, counts: Mapping[str, np.ndarray], rows: slice) -> dict[str, np.ndarray]:
        """`RANGE_COLUMNS`, from what the gauge was given in these rows and from its `RANGE_NEEDS`."""
        total_mm = self._clock_mm[rows]
        is_unknown = self._gaps[rows] | (counts["faults"] & ~BAD_TEMPERATURE != 0)
        given = np.column_stack(
            [
                np.diff(total_mm, prepend=self._clock_mm[max(rows.start - 1, 0)]),
                readings[:, 3:].sum(axis=1, dtype=np.int64),
                readings[:, 0],
                np.where(is_unknown, 0, readings[:, 2]),
                np.maximum(counts["energy_usable_wh"], UNKNOWN),
                np.maximum(counts["energy_sure_wh"], UNKNOWN),
            ]
        )
        results = np.empty((_RESULTS, len(given)), np.int32)
        self._driver(given.clip(-HUGE, HUGE).astype(np.int32).ravel(), results.ravel(), len(given))
        *found, is_lost = results
        if is_lost.any() and not self.notes:
            when = self._recording.moment(self._recording.time_s[rows][is_lost.argmax()])
            self.notes = (
                f"At {when} the pack works as on a ride, but no distance comes. The range ignores such times.",
            )
        return dict(zip(RANGE_COLUMNS, [np.rint(total_mm / 1000).clip(0, HUGE).astype(np.int32), *found], strict=True))


def rest_wh_per_km(recording: Recording) -> np.ndarray:
    """What a recording takes from each row on, net of braking. NaN near its end.

    Gaps in the log are left out, as are stops long enough to be parking, and all that follows the last movement.
    """
    assert recording.distance_m is not None
    time_s, steps_m = recording.time_s, np.diff(recording.distance_m, prepend=recording.distance_m[0])
    steps_s, moves = np.diff(time_s, prepend=time_s[0]), steps_m > 0
    stop: np.ndarray = np.cumsum(moves) - moves  # each stop has the number of the movement that ends it
    is_riding = np.bincount(stop, steps_s * ~moves)[stop] <= PARKED_MS / 1000
    is_riding &= ~logging_gaps(time_s) & (stop < moves.sum())
    drawn_wh = -recording.cell_v.sum(axis=1) * recording.current_a * steps_s / 3600
    left_wh, left_m = (steps @ is_riding - np.cumsum(steps * is_riding) for steps in (drawn_wh, steps_m))
    return 1000 * left_wh / np.where(left_m > _LEAST_REST * left_m[0], left_m, np.nan)

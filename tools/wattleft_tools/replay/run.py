"""Feed a recording to the firmware on a runtime, a chunk at a time."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from wattleft_tools.errors import UserError
from wattleft_tools.export import module_source
from wattleft_tools.profile import Profile
from wattleft_tools.recordings import Recording
from wattleft_tools.replay import stepper
from wattleft_tools.replay.columns import COLUMNS, in_units, write_header, write_rows
from wattleft_tools.replay.readings import Pack, find_pack, readings
from wattleft_tools.runtimes import Files, Runtime, ScriptError, open_runtime

_ESTIMATOR_ROWS = 100  # they allocate, and wasm32 collects garbage only between chunks


@dataclass(frozen=True)
class Setup:
    on: str = "cpython"
    estimator: str | None = None  # None: the gauge
    initial_soc_pct: float | None = None
    series: int | None = None  # None: a cell for each voltage column
    parallel: int = 1


@dataclass(frozen=True)
class Replay:
    recording: Recording
    profile: Profile
    setup: Setup
    pack: Pack
    runtime: str  # what ran it, in words
    counts: dict[str, np.ndarray]  # the columns that were kept, as the firmware's integers
    final: dict[str, float | None]  # every column of the last row
    seconds: float  # that the runtime took to step and to read the results

    @property
    def series(self) -> int:
        return self.pack.series

    @property
    def notes(self) -> tuple[str, ...]:
        return self.pack.notes

    @property
    def cell_v_mean(self) -> np.ndarray:
        return self.recording.cell_v.mean(axis=1) / self.pack.cells_per_column

    def column(self, name: str) -> np.ndarray | None:
        """A column in its units, NaN where blank; None if the estimator does not give it."""
        counts = self.counts[name]
        return None if np.all(counts == stepper.BLANK) else in_units(name, counts)


def replay(
    recording: Recording,
    profile: Profile,
    setup: Setup = Setup(),
    advance: Callable[[int], None] | None = None,
    *,
    keep: Iterable[str] = COLUMNS,
    csv: BinaryIO | None = None,
) -> Replay:
    """Every column goes to `csv` as it comes; only those in `keep` stay in memory. `advance` is told the rows done.

    Without `csv` the others are read only near the end: to read them all costs half a step.
    """
    pack = find_pack(recording, profile, setup.series)
    recording.require_temperature()
    kept = {name: np.empty(len(recording.time_s), np.int32) for name in keep}
    if csv:
        write_header(csv)
    with open_runtime(setup.on, _files(profile, setup), ulab=bool(setup.estimator)) as runtime:
        _start(runtime, pack, setup)
        seconds = 0.0
        for rows, counts, spent_s in _chunks(runtime, recording, pack, setup, COLUMNS if csv else kept):
            seconds += spent_s
            for name, column in kept.items():
                column[rows] = counts[name]
            if csv:
                write_rows(csv, recording.time_s[rows], counts)
            if advance:
                advance(rows.stop - rows.start)
    last = {name: in_units(name, column[-1:]).item() for name, column in counts.items()}
    final = {name: None if np.isnan(value) else value for name, value in last.items()}
    return Replay(recording, profile, setup, pack, runtime.description, kept, final, seconds)


def _files(profile: Profile, setup: Setup) -> Files:
    cell = module_source(profile, [setup.estimator] if setup.estimator else [])
    return {"replay_cell.py": cell, "replay_stepper.py": Path(stepper.__file__)}


def _start(runtime: Runtime, pack: Pack, setup: Setup) -> None:
    """Build the gauge on the runtime."""
    soc_bp = None if setup.initial_soc_pct is None else round(setup.initial_soc_pct * 100)
    arguments = f"replay_cell, series={pack.series}, parallel={setup.parallel}, soc_bp={soc_bp}"
    if setup.estimator:
        build = f"from wattleft.estimators import load\ngauge = load({setup.estimator!r})({arguments})"
    else:
        build = f"from wattleft import Gauge\ngauge = Gauge({arguments})"
    try:
        runtime.run(f"import replay_cell, replay_stepper\n{build}")
    except ScriptError as error:
        kind, _, message = error.reason.partition(": ")
        worded = kind in ("ValueError", "ImportError")
        raise UserError(message if worded else f"Cannot start on {runtime.name}: {error.reason}.") from error


def _chunks(
    runtime: Runtime, recording: Recording, pack: Pack, setup: Setup, wanted: Iterable[str]
) -> Iterator[tuple[slice, dict[str, np.ndarray], float]]:
    """The `wanted` columns of each chunk, and the time that it took. The last chunk has every column."""
    size = max(runtime.chunk_bytes // (4 * (3 + pack.series + len(COLUMNS))), 1)
    if setup.estimator:
        size = min(size, _ESTIMATOR_ROWS)
    lock_heap = setup.on == "wasm32" and not setup.estimator  # there, a float or an overflow then raises
    layout: list[str] = []
    for start in range(0, len(recording.time_s), size):
        stop = min(start + size, len(recording.time_s))
        columns = COLUMNS if stop == len(recording.time_s) else wanted
        names = ["faults", *(name for name in columns if name != "faults")]
        request = readings(recording, pack, start, stop).tobytes().hex()
        where = f"in rows {start + 1} to {stop} of {recording.name}"
        try:
            if names != layout:
                layout, results = names, tuple(COLUMNS[name].result for name in names[1:])
                runtime.run(f"stepper = replay_stepper.Stepper(gauge, {pack.series}, {results})")
            started_s = time.perf_counter()
            answer = runtime.run(f"stepper.run('{request}', {lock_heap})")
            spent_s = time.perf_counter() - started_s
            table = np.frombuffer(bytes.fromhex(answer), "<i4").reshape(stop - start, len(layout))
        except ScriptError as error:
            raise UserError(f"The firmware failed on {runtime.name} {where}: {error.reason}.") from error
        except ValueError as error:
            raise UserError(f"The answer from {runtime.name} was garbled {where}.") from error
        yield slice(start, stop), dict(zip(layout, table.T, strict=True)), spent_s

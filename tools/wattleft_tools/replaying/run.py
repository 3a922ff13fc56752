"""Feed a recording to the firmware on a runtime, a chunk at a time."""

import time
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from wattleft.gauge.checks._readings import GAP_MS
from wattleft.links.doubts import in_sentences
from wattleft_tools.cells import Cells
from wattleft_tools.errors import UserError
from wattleft_tools.profile import Profile
from wattleft_tools.recordings import Recording
from wattleft_tools.replaying import stepper
from wattleft_tools.replaying.columns import COLUMNS, RANGE_COLUMNS, in_units, write_header, write_rows
from wattleft_tools.replaying.dead_band import DeadBand, checked_dead_band
from wattleft_tools.replaying.hosted import HOSTED, HostedEstimator, Method
from wattleft_tools.replaying.interpreted import InterpretedGauge, interpreted_gauge
from wattleft_tools.replaying.native import NativeGauge
from wattleft_tools.replaying.ranging import RANGE_NEEDS, Ranging
from wattleft_tools.replaying.readings import Pack, find_pack, readings
from wattleft_tools.toolchain.compiling.machine_code import assembling

NATIVE = "native"
_REAL_LOAD_C = 0.005  # less may be the sensor's offset


@dataclass(frozen=True)
class Setup:
    on: str | None = None  # None: the fastest that can run it
    estimator: str | None = None  # None: the gauge
    initial_soc_pct: float | None = None
    series: int | None = None  # None: a cell for each voltage column
    parallel: int = 1
    voltage_only: bool = False  # the current is not used
    dead_band_a: float | None = None  # a smaller current may be logged as 0. None: as the log states
    own: Method | None = None  # the user's class, which `estimator` then only names

    def __post_init__(self) -> None:
        checked_dead_band(self.dead_band_a)
        if self.voltage_only and self.estimator:
            raise UserError(f"{self.estimator} needs a current. Leave out --estimator or --voltage-only.")

    @property
    def hosted(self) -> Method | None:
        return self.own or HOSTED.get(self.estimator or "")

    @property
    def runtime(self) -> str:
        """`on`, with its default settled."""
        if self.hosted and self.on not in (None, "cpython"):
            raise UserError(f"{self.estimator} runs only on this computer's own Python. Leave out --on.")
        if self.on not in (None, NATIVE):
            return str(self.on)
        obstacle = "only the gauge is compiled" if self.estimator else assembling.obstacle(assembling.HOST)
        if obstacle and self.on:
            raise UserError(f"--on native cannot be used: {obstacle}. Use --on cpython.")
        return "cpython" if obstacle else NATIVE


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
    cells: Cells | None = None  # at the last row, from the gauge, where each cell has a column
    range_notes: tuple[str, ...] = ()

    @property
    def series(self) -> int:
        return self.pack.series

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self.pack.notes, *self._gap_notes(), *self.range_notes)

    def _gap_notes(self) -> list[str]:
        """A long step at rest is a sleep, and hides little. One with a load at both ends hides charge."""
        recording, steps_s = self.recording, np.diff(self.recording.time_s)
        rows = np.flatnonzero(1000 * steps_s > GAP_MS)
        amps = np.minimum(np.abs(recording.current_a[rows]), np.abs(recording.current_a[rows + 1]))
        rows = rows[amps > _REAL_LOAD_C * self.profile.capacity_ah * self.setup.parallel]
        if self.setup.voltage_only or not len(rows):
            return []
        return [
            f"{len(rows):,} step(s) under load are longer than {GAP_MS // 60_000} min, the first from "
            f"{recording.moment(recording.time_s[rows[0]])}. The charge over them is not measured, so the SOC there "
            "leans on the voltage."
        ]

    @property
    def doubt_notes(self) -> list[str]:
        """Each doubt that was raised, and when."""
        doubts = self.counts["doubts"].clip(0)  # blank from an estimator that has none
        notes = []
        for bit in range(int(doubts.max()).bit_length()):
            times_s = self.recording.time_s[doubts >> bit & 1 > 0]
            if len(times_s):
                first, last = map(self.recording.moment, times_s[[0, -1]])
                notes.append(f"Doubt from {first.removesuffix(' s')} to {last}. {in_sentences(1 << bit)[0]}")
        return notes

    @property
    def cell_v_mean(self) -> np.ndarray:
        return self.recording.cell_v.mean(axis=1) / self.pack.cells_per_column

    @property
    def has_range(self) -> bool:
        return "distance_km" in self.counts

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
    ranging = (
        None if recording.distance_m is None or setup.voltage_only else Ranging(recording, setup.runtime == NATIVE)
    )
    keep = [*keep, *(RANGE_NEEDS if ranging else ())]
    kept = {name: np.empty(len(recording.time_s), np.int32) for name in [*keep, *(RANGE_COLUMNS if ranging else ())]}
    dead_band = DeadBand(_dead_band_a(recording, setup), profile.capacity_ah * setup.parallel)
    if csv:
        write_header(csv, bool(ranging))
    with _started(profile, setup, pack.series) as gauge:
        seconds, total = 0.0, len(recording.time_s)
        for start in range(0, total, gauge.rows_a_chunk):
            stop = min(start + gauge.rows_a_chunk, total)
            given, wanted = (
                readings(recording, pack, start, stop),
                COLUMNS if csv or stop == total else dict.fromkeys(keep),
            )
            uncounted_mah = dead_band.uncounted_mah(given[:, 0], given[:, 2])
            started_s = time.perf_counter()
            counts = gauge.run(given, list(wanted), f"in rows {start + 1} to {stop} of {recording.name}", uncounted_mah)
            seconds += time.perf_counter() - started_s
            if ranging:
                counts = counts | ranging.run(given, counts, slice(start, stop))
            for name, column in kept.items():
                column[start:stop] = counts[name]
            if csv:
                write_rows(csv, recording.time_s[start:stop], counts)
            if advance:
                advance(stop - start)
        has_cells = recording.cell_v.shape[1] > 1 and not (setup.estimator or setup.voltage_only)
        cells = gauge.cells() if has_cells and not isinstance(gauge, HostedEstimator) else None
    last = {name: in_units(name, column[-1:]).item() for name, column in counts.items()}
    final = {name: None if np.isnan(value) else value for name, value in last.items()}
    return Replay(
        recording,
        profile,
        setup,
        pack,
        gauge.description,
        kept,
        final,
        seconds,
        cells,
        ranging.notes if ranging else (),
    )


def _dead_band_a(recording: Recording, setup: Setup) -> float:
    """Only the gauge with a current allows for one."""
    if setup.voltage_only or setup.estimator:
        return 0
    return recording.dead_band_a if setup.dead_band_a is None else setup.dead_band_a


def _started(
    profile: Profile, setup: Setup, series: int
) -> AbstractContextManager[NativeGauge | InterpretedGauge | HostedEstimator]:
    soc_bp = None if setup.initial_soc_pct is None else round(setup.initial_soc_pct * 100)
    if setup.runtime == NATIVE:
        return nullcontext(NativeGauge(profile, series, setup.parallel, soc_bp, setup.voltage_only))
    if setup.hosted:
        return nullcontext(HostedEstimator(setup.hosted, profile, series, setup.parallel, soc_bp))
    return interpreted_gauge(
        setup.runtime, profile, setup.estimator, series, setup.parallel, soc_bp, setup.voltage_only
    )

"""Step the gauge, or another estimator, on an interpreter: CPython, a MicroPython or a board."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from wattleft_tools.cells import METHODS, RESULTS, Cells
from wattleft_tools.errors import UserError
from wattleft_tools.export import module_source
from wattleft_tools.profile import Profile
from wattleft_tools.replaying import stepper
from wattleft_tools.replaying.columns import COLUMNS
from wattleft_tools.toolchain.runtimes import Files, Runtime, ScriptError, open_runtime

_ESTIMATOR_ROWS = 100  # they allocate, and wasm32 collects garbage only between chunks


class InterpretedGauge:
    def __init__(
        self,
        runtime: Runtime,
        estimator: str | None,
        series: int,
        parallel: int,
        soc_bp: int | None,
        voltage_only: bool = False,
    ) -> None:
        self.description = runtime.description
        self.rows_a_chunk = max(runtime.chunk_bytes // (4 * (3 + series + len(COLUMNS))), 1)
        self._runtime, self._series = runtime, series
        self._locks_heap = runtime.name == "wasm32" and not estimator  # there, a float or an overflow then raises
        self._layout: list[str] = []
        arguments = f"replay_cell, series={series}, parallel={parallel}, soc_bp={soc_bp}"
        if estimator:
            self.rows_a_chunk = min(self.rows_a_chunk, _ESTIMATOR_ROWS)
            build = f"from wattleft.estimators import load\ngauge = load({estimator!r})({arguments})"
        else:
            build = f"from wattleft import Gauge\ngauge = Gauge({arguments}, voltage_only={voltage_only})"
        try:
            runtime.run(f"import replay_cell, replay_stepper\n{build}")
        except ScriptError as error:
            kind, _, message = error.reason.partition(": ")
            worded = kind in ("ValueError", "ImportError")
            raise UserError(message if worded else f"Cannot start on {runtime.name}: {error.reason}.") from error

    def run(
        self, readings: np.ndarray, wanted: Sequence[str], where: str, uncounted_mah: np.ndarray | None = None
    ) -> dict[str, np.ndarray]:
        lots = {} if uncounted_mah is None else {row: mah for row, mah in enumerate(uncounted_mah.tolist()) if mah}
        runtime, names = self._runtime, ["faults", *(name for name in wanted if name != "faults")]
        try:
            if names != self._layout:
                self._layout, results = names, tuple(COLUMNS[name].result for name in names[1:])
                runtime.run(f"stepper = replay_stepper.Stepper(gauge, {self._series}, {results})")
            answer = runtime.run(f"stepper.run('{readings.tobytes().hex()}', {self._locks_heap}, {lots})")
            table = np.frombuffer(bytes.fromhex(answer), "<i4").reshape(len(readings), len(names))
        except ScriptError as error:
            raise UserError(f"The firmware failed on {runtime.name} {where}: {error.reason}.") from error
        except ValueError as error:
            raise UserError(f"The answer from {runtime.name} was garbled {where}.") from error
        return dict(zip(names, table.T, strict=True))

    def cells(self) -> Cells:
        counts = f"replay_stepper.cell_counts(gauge, {self._series}, {RESULTS}, {METHODS})"
        try:
            return Cells.from_counts(*json.loads(self._runtime.run(f"print({counts})")))
        except (ScriptError, ValueError) as error:
            raise UserError(f"The cells' results did not come from {self._runtime.name}: {error}.") from error


@contextmanager
def interpreted_gauge(
    on: str,
    profile: Profile,
    estimator: str | None,
    series: int,
    parallel: int,
    soc_bp: int | None,
    voltage_only: bool = False,
) -> Iterator[InterpretedGauge]:
    """A MicroPython gets the gauge as a board does."""
    cell = module_source(profile, [estimator] if estimator else [])
    files: Files = {"replay_cell.py": cell, "replay_stepper.py": Path(stepper.__file__)}
    with open_runtime(on, files, ulab=bool(estimator), compiled=True) as runtime:
        yield InterpretedGauge(runtime, estimator, series, parallel, soc_bp, voltage_only)

"""Step the gauge as this computer's machine code, made from the same source as a board's."""

import functools
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from wattleft_tools.caching import cached
from wattleft_tools.cells import METHODS, RESULTS, Cells
from wattleft_tools.errors import UserError
from wattleft_tools.export import cell_module
from wattleft_tools.profile import Profile
from wattleft_tools.replaying.columns import COLUMNS
from wattleft_tools.replaying.stepper import BLANK, cell_counts
from wattleft_tools.toolchain.compiling.library import translated
from wattleft_tools.toolchain.compiling.linking import GAUGE, VOLTAGE_ONLY, Linker
from wattleft_tools.toolchain.compiling.machine_code import host
from wattleft_tools.toolchain.compiling.machine_code.assembling import HOST, object_file
from wattleft_tools.toolchain.compiling.translating.syntax import WORDS

_CHUNK_WORDS = 1 << 19
_LOADING = threading.Lock()

# As stepper.py, but a column at a time.
_DRIVER = """
def replay(readings: Int32s, uncounted_mah: Int32s, results: Int32s, cell_mv: Int32s, rows: int, series: int) -> None:
    for row in range(rows):
        {1}
        at = row * (3 + series)
        for cell in range(series):
            cell_mv[cell] = readings[at + 3 + cell]
        results[row] = {0}.step(cell_mv, readings[at], readings[at + 1], readings[at + 2])
"""


class _Kind(NamedTuple):
    """A gauge's module, and the names of its classes."""

    module: str
    public: str
    stepping: str
    giving: str
    allowing: str = "pass"


_WITH_CURRENT = _Kind(GAUGE, "Gauge", "Chain", "Results", "if uncounted_mah[row]: Chain.allow_for(uncounted_mah[row])")
_WITHOUT = _Kind(VOLTAGE_ONLY, "VoltageGauge", "Stages", "VoltageGauge")


def _given(kind: _Kind) -> list[str]:
    """The columns that it has, after the faults."""
    return [name for name in COLUMNS if name != "faults" and hasattr(_translated_class(kind), COLUMNS[name].result)]


def _compile(kind: _Kind) -> bytes:
    """The object file, and then a line with the places of its checks."""
    program = Linker().program(kind.module, HOST.bits)
    driver = _DRIVER.format(kind.stepping, kind.allowing) + "".join(
        f"        results[{k} * rows + row] = {kind.giving}.{COLUMNS[name].result}()\n"
        for k, name in enumerate(_given(kind), 1)
    )
    made = object_file(program, [program.driver(driver)], HOST)
    return made + b"\n" + " ".join(map(str, program.checks)).encode()


def _portable(kind: _Kind) -> bytes:
    linker = Linker(sets_aside=False)
    return translated(linker, None, kind.module).sources[linker.paths[kind.module]].encode()


@functools.cache
def _translated_class(kind: _Kind = _WITH_CURRENT) -> Any:
    module: dict[str, Any] = {}
    exec(cached(f"portable {kind.public}", functools.partial(_portable, kind)), module)
    return module[kind.public]


class NativeGauge:
    """The translated gauge sets its words up in Python. From then on only machine code touches them."""

    description = "this computer, as machine code"

    def __init__(
        self, profile: Profile, series: int, parallel: int, soc_bp: int | None, voltage_only: bool = False
    ) -> None:
        kind = _WITHOUT if voltage_only else _WITH_CURRENT
        try:
            self._twin = _translated_class(kind)(cell := cell_module(profile), series, parallel, soc_bp)
        except ValueError as error:
            raise UserError(str(error)) from error
        self._words = np.array(getattr(self._twin, WORDS), np.int32)
        self._table, self._cell_mv = np.array(cell._MODEL, np.uint16), np.zeros(series, np.int32)
        with _LOADING:
            made = cached(f"{kind.public} {host.processor()}", functools.partial(_compile, kind))
            code, _, places = made.rpartition(b"\n")
            self._replay, self._places = host.loaded(code), places.decode().split()
        self._names = ["faults", *_given(kind)]
        self.rows_a_chunk = _CHUNK_WORDS // (3 + series + len(COLUMNS))

    def run(
        self, readings: np.ndarray, wanted: Sequence[str], where: str, uncounted_mah: np.ndarray | None = None
    ) -> dict[str, np.ndarray]:
        """Gives every column, since they cost little here."""
        readings = np.ascontiguousarray(readings, np.int32)
        results = np.empty((len(self._names), len(readings)), np.int32)
        uncounted_mah = np.zeros(len(readings), np.int32) if uncounted_mah is None else uncounted_mah
        arrays = self._words, self._table, readings, uncounted_mah, results, self._cell_mv
        try:
            self._replay(*arrays, len(readings), len(self._cell_mv))
        except (ArithmeticError, IndexError, ValueError) as error:
            failure = f"{type(error).__name__} at {self._places[error.args[0]]}"
            raise UserError(f"The firmware failed {where}: {failure}. Please report it.") from error
        blank = np.full(len(readings), BLANK, np.int32)
        return dict.fromkeys(COLUMNS, blank) | dict(zip(self._names, results, strict=True))

    def as_python(self, call: Callable[[Any], Any]) -> Any:
        """For the gauge's methods other than `step`."""
        getattr(self._twin, WORDS)[:] = self._words.tolist()
        result = call(self._twin)
        self._words[:] = getattr(self._twin, WORDS)
        return result

    def cells(self) -> Cells:
        series = len(self._cell_mv)
        return Cells.from_counts(*self.as_python(lambda gauge: cell_counts(gauge, series, RESULTS, METHODS)))

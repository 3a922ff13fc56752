"""Step the gauge as this computer's machine code, made from the same source as a board's."""

import functools
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from wattleft_tools.caching import cached
from wattleft_tools.errors import UserError
from wattleft_tools.export import cell_module
from wattleft_tools.profile import Profile
from wattleft_tools.replaying.columns import COLUMNS
from wattleft_tools.toolchain.compiling.library import translated
from wattleft_tools.toolchain.compiling.linking import GAUGE, Linker
from wattleft_tools.toolchain.compiling.machine_code import host
from wattleft_tools.toolchain.compiling.machine_code.assembling import HOST, object_file
from wattleft_tools.toolchain.compiling.translating.syntax import WORDS

_PATH = "wattleft/gauge/__init__.py"
_RESULTS = [name for name in COLUMNS if name != "faults"]
_CHUNK_WORDS = 1 << 19
_LOADING = threading.Lock()

# As stepper.py, but a column at a time.
_DRIVER = """
def replay(readings: Int32s, results: Int32s, cell_mv: Int32s, rows: int, series: int) -> None:
    for row in range(rows):
        at = row * (3 + series)
        for cell in range(series):
            cell_mv[cell] = readings[at + 3 + cell]
        results[row] = Chain.step(cell_mv, readings[at], readings[at + 1], readings[at + 2])
""" + "".join(
    f"        results[{k + 1} * rows + row] = Results.{COLUMNS[name].result}()\n" for k, name in enumerate(_RESULTS)
)


def _compile() -> bytes:
    """The object file, and then a line with the places of its checks."""
    program = Linker().program(GAUGE, HOST.bits)
    made = object_file(program, [program.driver(_DRIVER)], HOST)
    return made + b"\n" + " ".join(map(str, program.checks)).encode()


def _portable() -> bytes:
    return translated(Linker(sets_aside=False), None, GAUGE).sources[_PATH].encode()


@functools.cache
def _translated_class() -> Any:
    module: dict[str, Any] = {}
    exec(cached("portable gauge", _portable), module)
    return module["Gauge"]


class NativeGauge:
    """The translated gauge sets its words up in Python. From then on only machine code touches them."""

    description = "this computer, as machine code"

    def __init__(self, profile: Profile, series: int, parallel: int, soc_bp: int | None) -> None:
        try:
            gauge = _translated_class()(cell := cell_module(profile), series, parallel, soc_bp)
        except ValueError as error:
            raise UserError(str(error)) from error
        self._words = np.array(getattr(gauge, WORDS), np.int32)
        self._table, self._cell_mv = np.array(cell._MODEL, np.uint16), np.zeros(series, np.int32)
        with _LOADING:
            code, _, places = cached(f"gauge {host.processor()}", _compile).rpartition(b"\n")
            self._replay, self._places = host.loaded(code), places.decode().split()
        self.rows_a_chunk = _CHUNK_WORDS // (3 + series + len(COLUMNS))

    def run(self, readings: np.ndarray, wanted: Sequence[str], where: str) -> dict[str, np.ndarray]:
        """Gives every column, since they cost little here."""
        readings = np.ascontiguousarray(readings, np.int32)
        results = np.empty((len(COLUMNS), len(readings)), np.int32)
        try:
            self._replay(self._words, self._table, readings, results, self._cell_mv, len(readings), len(self._cell_mv))
        except (ArithmeticError, IndexError, ValueError) as error:
            failure = f"{type(error).__name__} at {self._places[error.args[0]]}"
            raise UserError(f"The firmware failed {where}: {failure}. Please report it.") from error
        return dict(zip(["faults", *_RESULTS], results, strict=True))

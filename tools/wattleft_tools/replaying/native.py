"""Step the gauge as this computer's machine code, made from the same source as a board's."""

import ast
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
from wattleft_tools.toolchain.compiling import host_code
from wattleft_tools.toolchain.compiling.linking import Linker

_GAUGE = "wattleft.gauge"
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
    driver: Any = ast.parse(_DRIVER).body[0]
    return host_code.compiled(Linker().program(_GAUGE, None).for_host(driver))


@functools.cache
def _translated_class() -> Any:
    module: dict[str, Any] = {}
    exec(cached("portable gauge", lambda: Linker().source(_GAUGE, None).encode()), module)
    return module["Gauge"]


class NativeGauge:
    """The translated gauge sets its words up in Python. From then on only machine code touches them."""

    description = "this computer, as machine code"

    def __init__(self, profile: Profile, series: int, parallel: int, soc_bp: int | None) -> None:
        try:
            gauge = _translated_class()(cell_module(profile), series, parallel, soc_bp)
        except ValueError as error:
            raise UserError(str(error)) from error
        self._words = np.array([0, *gauge._words], np.int32)  # the first is set by a division by zero
        self._table, self._cell_mv = np.array(gauge._table, np.uint16), np.zeros(series, np.int32)
        with _LOADING:
            self._replay = host_code.loaded(cached(f"gauge {host_code.processor()}", _compile), "replay", 7)
        self.rows_a_chunk = _CHUNK_WORDS // (3 + series + len(COLUMNS))

    def run(self, readings: np.ndarray, wanted: Sequence[str], where: str) -> dict[str, np.ndarray]:
        """Gives every column, since they cost little here."""
        readings = np.ascontiguousarray(readings, np.int32)
        results = np.empty((len(COLUMNS), len(readings)), np.int32)
        own = (buffer.ctypes.data for buffer in (readings, results, self._cell_mv))
        self._replay(*own, len(readings), len(self._cell_mv), self._words[1:].ctypes.data, self._table.ctypes.data)
        if self._words[0]:
            raise UserError(f"The firmware divided by zero {where}. Please report it.")
        return dict(zip(["faults", *_RESULTS], results, strict=True))

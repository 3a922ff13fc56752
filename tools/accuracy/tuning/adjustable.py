"""The gauge as this computer's machine code, with tuning entries that can be changed and parts that can be taken out.

Compiling takes as long as many replays. So those entries, and a switch for each part, become words of its state.
"""

import ast
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

from accuracy.scores import Results
from wattleft.gauge import _tuning
from wattleft_tools.export import cell_module
from wattleft_tools.profile import Profile
from wattleft_tools.recordings import Recording
from wattleft_tools.replaying.columns import COLUMNS, in_units
from wattleft_tools.replaying.readings import Pack, readings
from wattleft_tools.toolchain.compiling import linking
from wattleft_tools.toolchain.compiling.constants import Constants
from wattleft_tools.toolchain.compiling.library import translated
from wattleft_tools.toolchain.compiling.machine_code import host
from wattleft_tools.toolchain.compiling.machine_code.assembling import HOST, object_file
from wattleft_tools.toolchain.compiling.translating import layout, output, syntax

Changes = Mapping[
    str, int
]  # an entry's name and its value; or `Class.method` or a function's name, and 1 to take it out

_FIRST = layout._RESERVED_WORDS
_GROWN = f"def {syntax.GROWN}(words, more): return words + [0] * more if words else (FIRST + [0] * more)[:more]"
_READ = (
    *("soc_pct", "soc_bound_pct", "soe_pct", "display_pct", "doubts"),
    *("energy_usable_wh", "energy_sure_wh", "energy_max_wh", "discharge_limit_a"),
)
_DRIVER = """
def replay(readings: Int32s, results: Int32s, cell_mv: Int32s, rows: int) -> None:
    for row in range(rows):
        cell_mv[0] = readings[4 * row + 3]
        Chain.step(cell_mv, readings[4 * row], readings[4 * row + 1], readings[4 * row + 2])
""" + "".join(f"        results[{k} * rows + row] = Results.{COLUMNS[name].result}()\n" for k, name in enumerate(_READ))


class _WithWords(Constants):
    def __init__(self, names: Sequence[str], modules: dict[str, list[ast.stmt]]) -> None:
        super().__init__(modules)
        self._words = {name: f"{syntax.WORDS}[{_FIRST + at}]" for at, name in enumerate(names)}
        statements = [one for module, body in modules.items() if module.startswith(linking.GAUGE) for one in body]
        functions = {one.name: one for one in statements if isinstance(one, ast.FunctionDef)}
        for owner in (one for one in statements if isinstance(one, ast.ClassDef)):
            functions |= {f"{owner.name}.{one.name}": one for one in owner.body if isinstance(one, ast.FunctionDef)}
        for name in (name for name in names if not name.isupper()):
            result = "" if syntax.annotation(functions[name].returns) == "None" else "0"
            functions[name].body = ast.parse(f"if {self._words[name]}: return {result}").body + syntax.code(
                functions[name]
            )

    def folded(self, module: str, tree: Any) -> Any:
        return super().folded(module, syntax.rewrite(tree, partial(self._as_word, module)))

    def _as_word(self, module: str, node: Any) -> Any:
        """A constant that follows from such an entry becomes its formula."""
        match node:
            case ast.Name(name, ast.Load()) if name in self._words and name.isupper():
                return ast.copy_location(ast.parse(self._words[name], mode="eval").body, node)
            case ast.Name(name, ast.Load()) if name.isupper():
                home, statement = self.source(module, name)
                formula = self.folded(home, statement.value) if isinstance(statement, ast.Assign) else node
                return formula if syntax.WORDS in syntax.names(formula) else node
        return node


class AdjustableGauge:
    """Of one cell. `names` are all that a replay may change."""

    def __init__(self, names: Sequence[str]) -> None:
        self._usual = {name: getattr(_tuning, name) if name.isupper() else 0 for name in names}
        with (
            mock.patch.object(linking, "Constants", partial(_WithWords, list(self._usual))),
            mock.patch.object(layout, "_RESERVED_WORDS", _FIRST + len(self._usual)),
            mock.patch.object(output, "_GROWN_LIST", _GROWN),
        ):
            linker = linking.Linker(sets_aside=False)
            program = linker.program(linking.GAUGE, HOST.bits)
            self._replay = host.loaded(object_file(program, [program.driver(_DRIVER)], HOST))
            self._module: dict[str, Any] = {}
            exec(translated(linker, None, linking.GAUGE).sources[linker.paths[linking.GAUGE]], self._module)
        self._cells: dict[int, tuple[Profile, Any]] = {}

    def replay(self, changes: Changes, sensed: Recording, profile: Profile, told_pct: float | None = None) -> Results:
        if unknown := changes.keys() - self._usual.keys():
            raise ValueError(f"This gauge was not compiled to change {min(unknown)}.")
        if id(profile) not in self._cells:
            self._cells[id(profile)] = profile, cell_module(profile)
        cell, rows = self._cells[id(profile)][1], readings(sensed, Pack(1), 0, len(sensed.time_s))
        self._module["FIRST"] = [0] * _FIRST + list((self._usual | dict(changes)).values())
        gauge = self._module["Gauge"](cell, 1, 1, None if told_pct is None else round(100 * told_pct))
        words, counts = np.array(getattr(gauge, syntax.WORDS), np.int32), np.empty((len(_READ), len(rows)), np.int32)
        self._replay(words, np.array(cell._MODEL, np.uint16), rows, counts, np.zeros(1, np.int32), len(rows))
        results = {name: in_units(name, column) for name, column in zip(_READ, counts, strict=True)}
        return results | {"model_v": np.full(len(rows), np.nan)}

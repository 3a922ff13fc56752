"""Speed and size, measured on a runtime.

The gauge steps once a second under a varying load. On wasm32 garbage counts as RAM, since that runtime collects none
while a script runs.
"""

import json
from pathlib import Path
from typing import Any

from wattleft_tools.boards.building.firmware import compile_with_library
from wattleft_tools.errors import UserError
from wattleft_tools.export import module_source
from wattleft_tools.profile import load_profile
from wattleft_tools.shipped import LIBRARY
from wattleft_tools.toolchain.runtimes import Runtime, ScriptError, open_runtime

VERSION = 1
_HERE = Path(__file__).parent
_ROUNDS = 3
_WHOLE_FIGURES = ("allocated_bytes", "ram_bytes", "first_us", "woken_us", "save_us")
_MACHINE_CODE = "viper"  # the key that releases have given it


def _timed(runtime: Runtime, call: str) -> dict[str, Any]:
    """Each round is a request of its own: a slow board would seem dead before all had run."""
    try:
        runtime.run(f"import timing\nrounds = None\nrounds = timing.{call}")
        printed = [runtime.run("timing.report(rounds)") for _ in range(_ROUNDS)]
    except ScriptError as error:
        raise UserError(f"The benchmark failed on {runtime.name}: {error.reason}.") from error
    return json.loads(printed[-1].splitlines()[-1])


def measure(on: str) -> dict[str, Any]:
    """Each part gets a fresh interpreter, since a board's RAM holds only one at a time."""
    files: dict[str, str | Path] = {name: _HERE / name for name in ("float_ekf.py", "timing.py")}
    files["heap.py"] = LIBRARY / "_heap.py"  # the built library has no such module
    files["bench_cell.py"] = module_source(load_profile("panasonic_18650pf"))
    found: dict[str, Any] = {"version": VERSION}
    for part in ("ekf", _MACHINE_CODE, "bytecode", "bms", "bms_bytecode"):
        with open_runtime(on, files, viper="bytecode" not in part, compiled=True) as runtime:
            found["on"] = runtime.description
            if part not in (_MACHINE_CODE, "bytecode"):
                found[part] = _timed(runtime, part.removesuffix("_bytecode") + "()")
            elif part == "bytecode" or runtime.has_machine_code:
                found[part] = {str(series): _timed(runtime, f"gauge({series})") for series in (1, 16, 96)}
    for key, arch in (("gauge_mpy_bytes", "armv7emsp"), ("gauge_bytecode_mpy_bytes", None)):
        library = compile_with_library({"uses.py": "import wattleft.gauge"}, arch).files
        found[key] = sum(len(code) for name, code in library.items() if name.startswith("wattleft/"))
    return found


def table(found: dict[str, Any]) -> list[list[str]]:
    runs = {"Float EKF, 1 cell, SOC only": found["ekf"]}
    for kind, words in ((_MACHINE_CODE, "machine code"), ("bytecode", "bytecode")):
        runs |= {f"Gauge as {words}, {series} cell(s)": run for series, run in found.get(kind, {}).items()}
    runs["Whole BMS pass, 16 cells"] = found["bms"]
    runs["Whole BMS pass as bytecode"] = found["bms_bytecode"]
    rows = [["", "Mean us", "Worst us", "Over the EKF", "Bytes a step", "RAM bytes", "First us", "Woken us", "Save us"]]
    for name, run in runs.items():
        sizes = ("-" if run.get(key) is None else str(run[key]) for key in _WHOLE_FIGURES)
        over = run["mean_us"] / found["ekf"]["mean_us"]
        rows.append([name, f"{run['mean_us']:.1f}", f"{run['worst_us']:.0f}", f"{over:.2f}", *sizes])
    return rows

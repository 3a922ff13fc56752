"""Speed and size, measured on a runtime."""

import json
from pathlib import Path
from typing import Any

from wattleft_tools.boards.building.firmware import compile_with_library
from wattleft_tools.errors import UserError
from wattleft_tools.export import module_source
from wattleft_tools.profile import load_profile
from wattleft_tools.toolchain.runtimes import ScriptError, open_runtime

VERSION = 1
_HERE = Path(__file__).parent


def measure(on: str) -> dict[str, Any]:
    """Each part gets a fresh interpreter, since a board's RAM holds only one at a time."""
    files: dict[str, str | Path] = {name: _HERE / name for name in ("float_ekf.py", "timing.py")}
    files["bench_cell.py"] = module_source(load_profile("panasonic_18650pf"))
    found: dict[str, Any] = {"version": VERSION}
    for part, viper in (("ekf", True), ("viper", True), ("bytecode", False), ("bms", True), ("bms_bytecode", False)):
        with open_runtime(on, files, viper=viper, compiled=True) as runtime:
            found["on"] = runtime.description
            if part == "viper" and not runtime.has_machine_code:
                continue
            try:
                call = "gauge" if part in ("viper", "bytecode") else part.removesuffix("_bytecode")
                found[part] = json.loads(runtime.run(f"import timing\ntiming.report(timing.{call})").splitlines()[-1])
            except ScriptError as error:
                raise UserError(f"The benchmark failed on {on}: {error.reason}.") from error
    for key, arch in (("gauge_mpy_bytes", "armv7emsp"), ("gauge_bytecode_mpy_bytes", None)):
        library = compile_with_library({"uses.py": "import wattleft.gauge"}, arch).files
        found[key] = sum(len(code) for name, code in library.items() if name.startswith("wattleft/"))
    return found


def table(found: dict[str, Any]) -> list[list[str]]:
    runs = {"Float EKF, 1 cell, SOC only": found["ekf"]}
    for kind, words in (("viper", "machine code"), ("bytecode", "bytecode")):  # the first key is that of a release
        runs |= {f"Gauge as {words}, {series} cell(s)": run for series, run in found.get(kind, {}).items()}
    runs["Whole BMS pass, 16 cells"] = found["bms"]
    runs["Whole BMS pass as bytecode"] = found["bms_bytecode"]
    rows = [["", "Mean us", "Worst us", "Over the EKF", "Bytes a step", "RAM bytes"]]
    for name, run in runs.items():
        sizes = ("-" if run.get(key) is None else str(run[key]) for key in ("allocated_bytes", "ram_bytes"))
        over = run["mean_us"] / found["ekf"]["mean_us"]
        rows.append([name, f"{run['mean_us']:.1f}", f"{run['worst_us']:.0f}", f"{over:.2f}", *sizes])
    return rows

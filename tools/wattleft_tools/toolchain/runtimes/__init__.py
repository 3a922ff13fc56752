"""Run code beside the firmware on CPython, MicroPython, wasm32 or a board, all in the same way."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from wattleft_tools.errors import UserError
from wattleft_tools.files import scratch_folder
from wattleft_tools.toolchain.runtimes import local
from wattleft_tools.toolchain.runtimes.runtime import Runtime, ScriptError
from wattleft_tools.toolchain.runtimes.staging import Files, stage

__all__ = ["LOCAL", "Files", "Runtime", "ScriptError", "open_runtime", "run_script"]

LOCAL = ("cpython", "micropython", "wasm32")


@contextmanager
def open_runtime(
    on: str, files: Files | None = None, *, viper: bool = True, ulab: bool = False, compiled: bool = False
) -> Iterator[Runtime]:
    """A fresh interpreter that can import `wattleft` and `files`. `on` is one of LOCAL, or a port.

    `compiled` gives a MicroPython the translated library as `.mpy`, as a port always gets it; otherwise it is the
    plain source. `viper=False` keeps to bytecode, as a runtime with no native emitter does anyway.
    `ulab` chooses the wasm32 build that has it.
    """
    with scratch_folder() as folder:
        runtime: Runtime
        if on == "cpython":
            runtime = local.cpython(folder)
        elif on == "micropython":
            runtime = local.micropython(folder)
        elif on == "wasm32":
            runtime = local.wasm32(folder, ulab)
        else:
            from wattleft_tools.toolchain.runtimes.port import Port

            try:
                runtime = Port(on, folder)
            except UserError as error:
                raise UserError(f"{error} --on takes {', '.join(LOCAL)} or a serial port.") from error
        try:
            runtime.identify()
            stage(folder, files or {}, runtime, viper, compiled or on not in LOCAL)
            runtime.attach()
            yield runtime
        finally:
            runtime.close()


def run_script(source: str, on: str, files: Files | None = None, **options: Any) -> str:
    """What `source` prints on a fresh runtime; ScriptError if it raises."""
    with open_runtime(on, files, **options) as runtime:
        return runtime.run(source)

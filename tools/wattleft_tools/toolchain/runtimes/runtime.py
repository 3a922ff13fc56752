"""What every runtime offers."""

import ast
from abc import ABC, abstractmethod
from typing import Any

from wattleft_tools.toolchain.compiling.mpy_format import Abi

# Equal integers are one object only while they are small. The sign takes a bit too.
_SMALL_INT_BITS = "1 + sum((1 << bit) is (1 << bit) for bit in range(64))"


class ScriptError(Exception):
    """The code raised. The message is the runtime's traceback."""

    def __init__(self, traceback: str, printed: str = "") -> None:
        super().__init__(traceback)
        self.printed = printed

    @property
    def reason(self) -> str:
        """The traceback's last line: the exception's type and message."""
        return str(self).strip().splitlines()[-1]


class Runtime(ABC):
    """An interpreter whose globals last from one `run` to the next."""

    chunk_bytes = 1 << 17  # how much data one `run` should carry, in and out together
    description = ""
    is_micropython = True
    abi = Abi.of_runtime(0, 0)
    arch: str | None = None  # None where machine code cannot run
    has_machine_code = False  # in the library that it was given

    def __init__(self, name: str) -> None:
        self.name = name

    @abstractmethod
    def run(self, code: str) -> str:
        """Execute `code` and return what it printed."""

    def evaluate(self, expression: str) -> Any:
        """The value of an expression that gives a literal."""
        return ast.literal_eval(self.run(f"print(repr({expression}))").splitlines()[-1])

    def identify(self) -> None:
        """Ask the interpreter what it is."""
        self.run("import sys")
        name, version, machine, mpy = self.evaluate(
            "(sys.implementation.name, sys.implementation.version[:3],"
            " getattr(sys.implementation, '_machine', sys.platform), getattr(sys.implementation, '_mpy', 0))"
        )
        self.is_micropython = name == "micropython"
        if mpy:
            self.abi = Abi.of_runtime(mpy, self.evaluate(_SMALL_INT_BITS))
        self.arch = self.abi.arch
        self.description = f"{'MicroPython' if self.is_micropython else 'CPython'} {'.'.join(map(str, version))}"
        self.description += f" on {machine}"

    @abstractmethod
    def attach(self) -> None:
        """Put the staged folder first on the import path."""

    @abstractmethod
    def close(self) -> None: ...

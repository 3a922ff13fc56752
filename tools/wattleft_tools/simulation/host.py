"""Run a board's firmware inside this process."""

import io
import re
import runpy
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, redirect_stdout
from pathlib import Path
from types import ModuleType
from typing import TypeVar

from wattleft import _clock
from wattleft.bms.settings import Settings
from wattleft.estimators import NAMES
from wattleft_tools.errors import UserError
from wattleft_tools.kinds import decoded
from wattleft_tools.shipped import BOARDS, MAIN
from wattleft_tools.simulation import machine, rp2_machine
from wattleft_tools.simulation.bench import Bench, DeepSleepReset
from wattleft_tools.simulation.usb import UsbPort

BOARD_FILE = "board.py"  # in a pack's folder
_VOLTAGE_ONLY = r"""(?m)^[^#\n]*(["']voltage_only["']\s*:|\bvoltage_only\s*=)\s*True\b"""
_Found = TypeVar("_Found")
_FOR_RP2 = r"(?m)^(from|import) wattleft\.drivers\b.*\brp2\b"  # ARCH cannot tell: a Pico 2's is an STM32's


def _shipped() -> dict[str, Path]:
    return {path.parent.name: path for path in sorted(BOARDS.glob(f"*/{BOARD_FILE}"))}


def board_names() -> list[str]:
    """The shipped boards that run the BMS."""
    return [name for name, path in _shipped().items() if not is_voltage_only(path)]


def is_voltage_only(path: Path) -> bool:
    """By its text, since it can be run only once its kind is known."""
    return bool(re.search(_VOLTAGE_ONLY, board_source(path)))


def find_board(board: str) -> Path:
    """`board` is a file, a folder with a board.py, or the name of a shipped board."""
    for path in (Path(board), Path(board, BOARD_FILE), *([BOARDS / board / BOARD_FILE] * (board in _shipped()))):
        if path.is_file():
            return path
    raise UserError(f"There is no board {board}. Name a board file, or one of: {', '.join(_shipped())}.")


def board_source(path: Path) -> str:
    """A board file's text, however an editor saved it."""
    return io.StringIO(decoded(path.read_bytes()), newline=None).read()


def _settings(board: ModuleType, cell: ModuleType) -> Settings:
    settings = Settings(board, cell)
    board.connect()[0].prepare(settings)
    if settings.estimator not in (None, *NAMES):
        raise ValueError(f"PACK['estimator'] must be one of: {', '.join(NAMES)}.")
    return settings


def on_bench(bench: Bench, path: Path, cell: ModuleType) -> AbstractContextManager[tuple[ModuleType, Settings]]:
    """The board at `path`, checked as it checks itself at boot, and wired to `bench`."""
    return loaded_board(bench, path, cell, _settings)


@contextmanager
def loaded_board(
    bench: Bench, path: Path, cell: ModuleType, check: Callable[[ModuleType, ModuleType], _Found]
) -> Iterator[tuple[ModuleType, _Found]]:
    """The board at `path`, and what `check` makes of it and the cell."""
    board = ModuleType("wattleft_board")
    modules = {"machine": machine, "wattleft_board": board, "wattleft_cell": cell}
    clock = dict(vars(_clock))
    sys.modules.update(modules)
    bench.install()
    try:
        try:
            source = board_source(path)
            bench.is_rp2 = bool(re.search(_FOR_RP2, source))
            if bench.is_rp2:
                sys.modules["machine"] = rp2_machine
            exec(compile(source, path, "exec"), vars(board))
            found = check(board, cell)
        except Exception as error:  # it is the user's code
            kind = "" if isinstance(error, ValueError) else f"{type(error).__name__}: "
            raise UserError(f"{path} cannot run {cell.NAME}. {kind}{error}") from error
        yield board, found
    finally:
        vars(_clock).update(clock)
        for name in modules:
            sys.modules.pop(name, None)


@contextmanager
def plugged_in(port: UsbPort) -> Iterator[None]:
    """What the board prints goes to `port`."""
    text = io.TextIOWrapper(port, write_through=True)  # type: ignore[type-var]
    if Bench.current.is_stm32:
        sys.modules["pyb"] = port  # type: ignore[assignment]
    try:
        with redirect_stdout(text):
            yield
    finally:
        sys.modules.pop("pyb", None)
        text.detach()


def boot() -> None:
    """Run the real main.py, and again after each deep sleep, until the bench's world raises."""
    cell = sys.modules["wattleft_cell"]
    while True:
        try:
            runpy.run_path(str(MAIN))
            return
        except DeepSleepReset:
            pass
        finally:
            sys.modules["wattleft_cell"] = cell  # main.py drops it, and there is no file for the next boot to import

"""Run a board's firmware inside this process."""

import io
import re
import runpy
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from types import ModuleType

from wattleft import _clock
from wattleft.bms.settings import Settings
from wattleft.estimators import NAMES
from wattleft_tools.errors import UserError
from wattleft_tools.kinds import decoded
from wattleft_tools.shipped import BOARDS, MAIN
from wattleft_tools.simulation import machine, rp2_machine
from wattleft_tools.simulation.bench import Bench, DeepSleepReset
from wattleft_tools.simulation.usb import UsbPort

BOARD_FILE, CELL_FILE = "board.py", "cell.json"  # in a pack's folder
_FOR_RP2 = r"(?m)^(from|import) wattleft\.drivers\b.*\brp2\b"  # ARCH cannot tell: a Pico 2's is an STM32's


def board_names() -> list[str]:
    return sorted(path.parent.name for path in BOARDS.glob(f"*/{BOARD_FILE}"))


def find_board(board: str) -> Path:
    """`board` is a file, a folder with a board.py, or the name of a shipped board."""
    for path in (Path(board), Path(board, BOARD_FILE), *([BOARDS / board / BOARD_FILE] * (board in board_names()))):
        if path.is_file():
            return path
    raise UserError(f"There is no board {board}. Name a board file, or one of: {', '.join(board_names())}.")


def board_source(path: Path) -> str:
    """A board file's text, however an editor saved it."""
    return io.StringIO(decoded(path.read_bytes()), newline=None).read()


@contextmanager
def on_bench(bench: Bench, path: Path, cell: ModuleType) -> Iterator[tuple[ModuleType, Settings]]:
    """The board at `path`, checked as it checks itself at boot, and wired to `bench`."""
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
            settings = Settings(board, cell)
            board.connect()[0].prepare(settings)
            if settings.estimator not in (None, *NAMES):
                raise ValueError(f"PACK['estimator'] must be one of: {', '.join(NAMES)}.")
        except Exception as error:  # it is the user's code
            kind = "" if isinstance(error, ValueError) else f"{type(error).__name__}: "
            raise UserError(f"{path} cannot run {cell.NAME}. {kind}{error}") from error
        yield board, settings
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

"""Run a board's firmware inside this process."""

import io
import re
import runpy
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, redirect_stdout
from pathlib import Path
from types import ModuleType
from typing import TypeVar

from wattleft import _clock
from wattleft.bms.settings import Settings
from wattleft.estimators import NAMES
from wattleft_tools.errors import UserError
from wattleft_tools.shipped import BOARDS, MAIN
from wattleft_tools.simulation import machine, rp2_machine
from wattleft_tools.simulation.bench import Bench, DeepSleepReset, NoChip, WatchdogReset
from wattleft_tools.simulation.own_code.guards import EndlessLoop
from wattleft_tools.simulation.own_code.importing import OwnCode
from wattleft_tools.simulation.own_code.inert import is_own
from wattleft_tools.simulation.own_code.neighbours import Neighbours
from wattleft_tools.simulation.own_code.neighbours import board_source as board_source
from wattleft_tools.simulation.usb import UsbPort

BOARD_FILE = "board.py"  # in a pack's folder
_VOLTAGE_ONLY = r"""(?m)^[^#\n]*(["']voltage_only["']\s*:|\bvoltage_only\s*=)\s*True\b"""
_STOPS = {
    DeepSleepReset: "It puts the board to sleep, or resets it, before the firmware can run.",
    EndlessLoop: "A loop never ends, and the firmware cannot run meanwhile.",
    SystemExit: "It calls sys.exit, which ends the firmware too.",
    WatchdogReset: "It takes so long that the watchdog restarts the board.",
}
_Found = TypeVar("_Found")
_FOR_RP2 = r"(?m)^(from|import) wattleft\.drivers\b.*\brp2\b"  # ARCH cannot tell: a Pico 2's is an STM32's


def _shipped() -> dict[str, Path]:
    return {path.parent.name: path for path in sorted(BOARDS.glob(f"*/{BOARD_FILE}"))}


def board_names() -> list[str]:
    """The shipped boards that run the BMS."""
    return [name for name, path in _shipped().items() if not is_voltage_only(path)]


def is_voltage_only(path: Path) -> bool:
    """By its text, since it can be run only once its kind is known."""
    return bool(re.search(_VOLTAGE_ONLY, Neighbours(path).text))


def find_board(board: str) -> Path:
    """`board` is a file, a folder with a board.py, or the name of a shipped board."""
    for path in (Path(board), Path(board, BOARD_FILE), *([BOARDS / board / BOARD_FILE] * (board in _shipped()))):
        if path.is_file():
            return path
    raise UserError(f"There is no board {board}. Name a board file, or one of: {', '.join(_shipped())}.")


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
    files, clock = Neighbours(path), dict(vars(_clock))
    bench.install()
    bench.is_rp2 = bool(re.search(_FOR_RP2, files.text))
    own = OwnCode(bench, files, rp2_machine if bench.is_rp2 else machine)
    modules = {"machine": machine, "wattleft_board": own.board, "wattleft_cell": cell}
    sys.modules.update(modules)
    try:
        own.survey()
        try:
            own.start(is_trial=True)
            found = check(own.board, cell)
        except (Exception, *_STOPS) as error:  # it is the user's code
            raise UserError(f"{path} cannot run {cell.NAME}. {_explained(error, own.board)}") from error
        yield own.board, found
    finally:
        own.close()
        vars(_clock).update(clock)
        for name in modules:
            sys.modules.pop(name, None)


def own_code(board: ModuleType) -> OwnCode:
    return vars(board)["__loader__"]


def _place(error: BaseException) -> str:
    """Where in the user's code it came up, if it did."""
    places = [(frame.f_code, line) for frame, line in traceback.walk_tb(error.__traceback__) if is_own(frame)]
    if places:
        return f"{Path(places[-1][0].co_filename).name}, line {places[-1][1]}"
    return _place(error.__context__) if error.__context__ else ""  # the firmware's tidying up may raise anew


def _explained(error: BaseException, board: ModuleType) -> str:
    text = _STOPS.get(type(error)) or (f"{type(error).__name__}: " * (not isinstance(error, ValueError)) + str(error))
    return " ".join(filter(None, [text, _place(error) and f"({_place(error)})", stand_in_note(board)]))


def stand_in_note(board: ModuleType) -> str | None:
    """What has been stood in for so far. A monitor with no emulator shows only once the bench is wired."""
    own, bench = own_code(board), Bench.current
    lacks = "The monitor's chip is not emulated, so the simulated pack stays at rest."
    return " ".join(filter(None, [own.stand_ins.note(), lacks * isinstance(bench.chip, NoChip)])) or None


@contextmanager
def running(board: ModuleType) -> Iterator[None]:
    """Around a simulation for the user: it says where their code stopped the board, or else what was stood in for."""
    try:
        yield
    except (Exception, *_STOPS) as error:
        if isinstance(error, UserError) or not (_place(error) or type(error) in _STOPS):
            raise
        raise UserError(f"The simulated board stopped. {_explained(error, board)}") from error
    if note := stand_in_note(board):
        print(f"Note: {note}")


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
            own_code(sys.modules["wattleft_board"]).start()
            runpy.run_path(str(MAIN))
            return
        except DeepSleepReset:
            pass
        finally:
            sys.modules["wattleft_cell"] = cell  # main.py drops it, and there is no file for the next boot to import

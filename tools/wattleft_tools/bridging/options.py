"""What the user says of the packs."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

from wattleft import Gauge
from wattleft_tools.errors import UserError
from wattleft_tools.export import cell_module
from wattleft_tools.profile import Profile, load_profile
from wattleft_tools.recordings.layout.labels import Choices
from wattleft_tools.simulation.bench import Bench
from wattleft_tools.simulation.host import BOARD_FILE, on_bench

_USUAL_DEAD_BAND_A = 1.0  # as a board's drivers


@dataclass(frozen=True)
class Options:
    """Packs in parallel share it."""

    profile: Profile
    series: int | None = None  # None: as many as the BMS has
    parallel: int = 1
    dead_band_a: float = _USUAL_DEAD_BAND_A
    most_a: float | None = None  # that can flow unseen; None: the cells' limit
    sign: int = 0  # of a charging current; 0: by the evidence
    bms: tuple[str, ...] = ()  # the names of those to gauge; none: all that are in parallel
    choices: Choices = field(default_factory=dict)
    timeout_s: float | None = None  # None: by the pace of the readings

    @cached_property
    def cell(self) -> ModuleType:
        return cell_module(self.profile)

    @property
    def capacity_ah(self) -> float:
        return self.profile.capacity_ah * self.parallel

    @property
    def most_ma(self) -> float:
        cells_ma = max(self.cell.CHARGE_MAX_MA, self.cell.DISCHARGE_MAX_MA) * self.parallel
        return cells_ma if self.most_a is None else 1000 * self.most_a

    def new_gauge(self, series: int) -> Gauge:
        try:
            return Gauge(self.cell, series, self.parallel)
        except ValueError as error:
            raise UserError(str(error)) from error


def _of_board(board_file: Path, profile: Profile) -> Options:
    with on_bench(Bench(), board_file, cell_module(profile)) as (board, settings):
        dead_band_a = getattr(board.connect()[0], "dead_band_ma", 1000 * _USUAL_DEAD_BAND_A) / 1000
    most_a = max(settings.charge_ma, settings.discharge_ma) / 1000
    return Options(profile, settings.series, settings.parallel, dead_band_a, most_a)


def checked_options(folder: Path | None, cell: str | None, **given: Any) -> Options:
    """A folder from `init`, in either place, gives the pack too. What is `given`, but for None, overrides it."""
    if cell and not folder and Path(cell, BOARD_FILE).is_file():
        folder, cell = Path(cell), None
    if folder and not (folder / BOARD_FILE).is_file():
        raise UserError(f"{folder} is not a folder with a {BOARD_FILE}. Make one with wattleft init, or give --cell.")
    if folder:
        options = _of_board(folder / BOARD_FILE, load_profile(cell or folder))
    elif cell:
        options = Options(load_profile(cell))
    else:
        raise UserError("Give --cell, or a folder from `wattleft init`.")
    options = replace(options, **{key: value for key, value in given.items() if value is not None})
    options.new_gauge(options.series or 1)  # refuses a pack that no gauge takes
    return options

"""What `init --voltage-only` writes in place of a BMS: a board that reads its cell through a divider."""

import math
import re
from functools import partial

from wattleft_tools.boards.building.voltage_only import ADC_ERROR_MV, ADC_MOST_MV
from wattleft_tools.boards.starting.board_file import ORIGIN
from wattleft_tools.boards.starting.editing import replaced, shipped
from wattleft_tools.boards.starting.hardware import check_parallel
from wattleft_tools.boards.starting.questions import Questions, whole
from wattleft_tools.errors import UserError
from wattleft_tools.profile import Profile

DIVIDER_BOARD = "esp32_divider"
_BOTTOM_KOHM = 100
_TOPS_KOHM = (100, 150, 220, 330, 470, 680, 1000, 1500, 2200, 3300)
_MOST_SERIES = 16
_HEADROOM = 1.05  # for the resistors, the ADC's error and a charger's
_RESISTORS_ERROR = 0.01
_FOR_A_BMS = r"--(parallel-of|inverter|link|vesc-id|wheel-mm|grid-charge|pack-.*|shunt-uohm|bms-.*|home-assistant)"


def check_options(given: dict[str, object]) -> None:
    for option, value in given.items():
        if re.fullmatch(_FOR_A_BMS, option) and value is not None and value is not False:
            raise UserError(f"{option} is for a BMS, and a voltage-only board is none. Leave it out.")
    if given["--board"] not in (None, DIVIDER_BOARD):
        raise UserError(f"--voltage-only is for the board {DIVIDER_BOARD}. Leave --board out.")


def _check_series(series: int) -> None:
    if series > _MOST_SERIES:
        raise UserError(f"--series is {series}, and {DIVIDER_BOARD} takes up to {_MOST_SERIES} cells.")


def divider_board_file(ask: Questions, profile: Profile) -> str:
    """The shipped one, with the least divider that keeps a full pack within the ADC's range."""
    series = ask.answer("--series", "Cells in series", whole, 1, _check_series)
    parallel = ask.answer("--parallel", "Cells in parallel", whole, 1, partial(check_parallel, profile=profile))
    least_ratio = _HEADROOM * 1000 * series * profile.v_max / ADC_MOST_MV
    top_kohm = next((kohm for kohm in _TOPS_KOHM if 1 + kohm / _BOTTOM_KOHM >= least_ratio), _TOPS_KOHM[-1])
    error_mv = math.hypot(
        ADC_ERROR_MV * (1 + top_kohm / _BOTTOM_KOHM) / series, _RESISTORS_ERROR * 1000 * profile.v_max
    )
    title, source = shipped(DIVIDER_BOARD).split("\n", 1)
    for name, value in {"series": series, "parallel": parallel, "error_mv": round(error_mv)}.items():
        source = replaced(source, rf'(?<="{name}": )\d+', str(value))
    source = replaced(source, r"(?<=top_ohm=)[\d_]+", f"{1000 * top_kohm:_}")
    source = replaced(source, r"\d+(?= kOhm to the cell's plus)", str(top_kohm))
    return f"{title}\n\n{ORIGIN}\n{source}"

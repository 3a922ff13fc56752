"""Check a board that has no current sensor, and say in words what it will do."""

import math
from pathlib import Path
from types import ModuleType

from wattleft_tools.errors import UserError
from wattleft_tools.export import cell_module
from wattleft_tools.profile import Profile
from wattleft_tools.simulation.bench import Bench
from wattleft_tools.simulation.host import stand_in_note
from wattleft_tools.simulation.sleeping_board import sleeper_on_bench

# An ESP32's, at 11 dB and with its factory calibration: "ADC Calibration Results" in its datasheet
ADC_MOST_MV, ADC_ERROR_MV = 2450, 60
SLEEPER = "wattleft.sleeper"


def checked_sleeper(path: Path, profile: Profile) -> tuple[ModuleType, tuple[str, ...]]:
    """The board file's module, and its summary."""
    with sleeper_on_bench(Bench(), path, cell_module(profile)) as board:
        pack, (divider, thermometer) = board.PACK, board.connect()
        note = stand_in_note(board)
    series, parallel = pack["series"], pack["parallel"]
    pin_v = 1000 * series * profile.v_max / getattr(divider, "ratio_milli", math.inf)  # it may be the user's own
    if 1000 * pin_v > ADC_MOST_MV:
        raise UserError(
            f"{path}: a full pack puts {pin_v:.2f} V on the pin, and the ADC reads up to {ADC_MOST_MV / 1000:g} V. "
            "Fit a larger top resistor, and set top_ohm."
        )
    size = f"{parallel * profile.capacity_ah:.4g} Ah, {series * parallel * profile.energy_wh:.3g} Wh"
    rows = [
        ("Pack", f"{series} x {parallel} cells, {size}"),
        ("Voltage", f"read every {pack['period_s']} s, to within {pack['error_mv']} mV a cell"),
        *[("", f"{pin_v:.2f} V at the pin when full")] * bool(pin_v),
        ("Note", "The board only gauges. The cell needs its own protection circuit and charger."),
        *[("Note", "With no thermistor the cell is taken to be at 25 C. In the cold the SOC reads low.")]
        * (not thermometer),
        ("Note", "Asleep, the board hears nothing. To deploy again, reset it: it then stays awake for 30 s."),
        *([("Note", note)] if note else []),
    ]
    return board, tuple(f"  {label:<10} {text}" for label, text in rows)

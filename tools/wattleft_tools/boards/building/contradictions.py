"""Limits that the cell's own curve, resistance or ratings contradict. Ratings may be edited; the curve tells."""

from pathlib import Path
from typing import Any

import numpy as np

from wattleft.bms.settings import Settings
from wattleft_tools.errors import UserError
from wattleft_tools.profile import Profile

_MOST_RATE_C = 30
_FLAT_V = 0.1  # a cell that rises less from 50 to 90 % has a plateau
_OVER_FULL_V = 0.15  # a charge ends this little over the rested voltage at 100 %; twice that off a plateau
_TRIP_V = 0.05  # and a trip level lies this little over that
_LEAST_SHARE = 0.55  # of the rested voltage at 5 %
_FOUR_VOLT_MIDDLE_V, _FOUR_VOLT_LEAST_V = 3.5, 2.0  # no lithium-ion cell of that class is rated any lower


def _ocv_v(profile: Profile, soc_pct: float) -> float:
    return float(np.interp(soc_pct, profile.soc_pct, profile.ocv_v))


def _most_v(profile: Profile) -> float:
    has_plateau = _ocv_v(profile, 90) - _ocv_v(profile, 50) < _FLAT_V
    return _ocv_v(profile, 100) + _OVER_FULL_V * (2 if has_plateau else 1)


def _least_v(profile: Profile) -> float:
    is_four_volt = _ocv_v(profile, 50) > _FOUR_VOLT_MIDDLE_V
    usual_v = _FOUR_VOLT_LEAST_V if is_four_volt else _LEAST_SHARE * _ocv_v(profile, 5)
    return min(usual_v, _ocv_v(profile, 0) - _OVER_FULL_V)  # a curve that goes lower was measured there


def _curve(profile: Profile) -> str:
    return f"curve runs from {_ocv_v(profile, 5):.2f} V at 5 % to {_ocv_v(profile, 100):.2f} V when full"


def check_voltages(profile: Profile) -> None:
    for name, volts, least_v, most_v in (
        ("v_max", profile.v_max, _ocv_v(profile, 50), _most_v(profile)),
        ("v_min", profile.v_min, _least_v(profile), _ocv_v(profile, 50)),
    ):
        if not least_v <= volts <= most_v:
            raise UserError(
                f"{profile.name} has {name} {volts:g} V, but its {_curve(profile)}. "
                f"Set {name} from its datasheet, between {least_v:.2f} and {most_v:.2f} V."
            )


def check_settings(path: Path, pack: dict[str, Any], settings: Settings, profile: Profile) -> None:
    """`pack` is what the board file asks for; `settings` hold its currents to the cells' ratings."""
    if settings.over_mv / 1000 > _most_v(profile) + _TRIP_V:
        raise UserError(
            f"{path}: PACK['over_mv'] is {settings.over_mv}, but {profile.name}'s {_curve(profile)}. "
            "Lower it, and check v_max against the datasheet."
        )
    # What acts within seconds, where it is least
    ohms = np.median(np.add(profile.ohmic_ohm, profile.branch_ohm[0]), axis=1).min()
    for way, peak, rated_a, room_v in (
        ("charge", "regen_ma", profile.charge_max_a, profile.v_max / 2),
        ("discharge", "peak_ma", profile.discharge_max_a, _ocv_v(profile, 100) / 2),  # its peak power
    ):
        name = peak if pack.get(peak, 0) > pack[f"{way}_ma"] else f"{way}_ma"
        asked_ma, cell_a = pack[name], getattr(settings, peak) / settings.parallel / 1000
        if asked_ma > _MOST_RATE_C * settings.capacity_mah:
            raise UserError(
                f"{path}: PACK['{name}'] is {asked_ma / 1000:.4g} A, or {asked_ma / settings.capacity_mah:.0f}C for "
                f"{settings.parallel} x {profile.name}, rated {rated_a:g} A each. Check it, 'parallel' and --cell."
            )
        if cell_a * ohms > room_v:
            raise UserError(
                f"{path} lets each cell {way} at {cell_a:.4g} A, but {profile.name} has {1000 * ohms:.3g} mOhm, and "
                f"would drop {cell_a * ohms:.1f} V. Set {way}_max_a from its datasheet, and check PACK['{name}']."
            )

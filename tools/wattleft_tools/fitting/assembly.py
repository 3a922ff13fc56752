"""A profile, put together from a solved model and what the recordings showed beside it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import ValidationError

from wattleft_tools.errors import UserError
from wattleft_tools.fitting.model import BRANCH, HYSTERESIS, OHMIC, TRANSFER
from wattleft_tools.fitting.ratings import USUAL_CHARGE_C, Ratings
from wattleft_tools.fitting.solver import Solution
from wattleft_tools.profile import OCV_SOC, TABLE_C, TABLE_SOC, Profile, SoeMap, Uncertainty, reason

TYPICAL_CREDIT = "Typical curve: "
SIMULATED_CREDIT = "Simulated with PyBaMM, from "

# The model misses what the fit did not see by more than what it saw.
_ERROR_V_BY_CURVE = 0.3
_ERROR_SHARE_BY_RESISTANCE = 0.2


@dataclass(frozen=True)
class Findings:
    """The defaults are those of no recordings."""

    ocv_v: np.ndarray
    soe_map: SoeMap
    uncertainty: Uncertainty | None
    warnings: tuple[str, ...]
    full_soc: np.ndarray | float = 1.0
    warming: tuple[float, float] = (0.0, 600.0)  # kelvin per watt, and seconds
    error_v: float = 0.003
    error_share: float = 0.03
    discharge_a: float = 0.0  # the most that was recorded
    charge_a: float = 0.0
    credit: str = ""  # in place of the chemistry's


def assemble(name: str, ratings: Ratings, solution: Solution, found: Findings) -> Profile:
    capacity_ah = _rounded(solution.capacity_ah)
    error_v, error_share = float(np.hypot(found.error_v, solution.assumed_v)), found.error_share
    if found.uncertainty:
        error_v = min(np.hypot(error_v, _ERROR_V_BY_CURVE * found.uncertainty.curve), 0.25)
        error_share = min(np.hypot(error_share, _ERROR_SHARE_BY_RESISTANCE * found.uncertainty.resistance), 0.5)
    discharge_a = max(found.discharge_a, ratings.usual_discharge_c * capacity_ah)
    charge_a = max(found.charge_a, USUAL_CHARGE_C * capacity_ah)
    try:
        return Profile(
            name=_storable(name),
            credit=found.credit or (TYPICAL_CREDIT + ratings.typical.credit if ratings.typical else ""),
            capacity_ah=capacity_ah,
            energy_wh=_rounded(capacity_ah * np.interp(np.linspace(0, 1, 1001), OCV_SOC, found.ocv_v).mean()),
            v_min=ratings.v_min,
            v_max=ratings.v_max,
            discharge_max_a=_rating_a(ratings.discharge_max_a, discharge_a, capacity_ah),
            charge_max_a=_rating_a(ratings.charge_max_a, charge_a, capacity_ah),
            soe_map=found.soe_map,
            ocv_v=found.ocv_v.round(4).tolist(),
            full_pct=(np.full(len(TABLE_C), 100) * found.full_soc).clip(75, 100).round(2).tolist(),
            warming_k_per_w=_rounded(min(found.warming[0], 900 / capacity_ah)),
            warming_s=round(found.warming[1]),
            error_v=round(error_v, 5),
            error_share=round(error_share, 4),
            tested_a=_rounded(max(found.discharge_a, found.charge_a)),
            uncertainty=found.uncertainty,
            warnings=tuple(map(_storable, found.warnings)),
            **_tables(solution),
        )
    except ValidationError as error:
        raise UserError(f"The fitted cell is outside what the gauge can hold. {reason(error)}.") from error


def _rating_a(given_a: float | None, otherwise_a: float, capacity_ah: float) -> float:
    return min(given_a or _rounded(otherwise_a), _rounded(29.98 * capacity_ah))


def _rounded(values: Any) -> Any:
    return [_rounded(value) for value in values] if np.ndim(values) else float(f"{values:.4g}")


def _tables(solution: Solution) -> dict[str, Any]:
    tables = np.exp(solution.model.tables)
    ohms = tables.clip(0, 1.99) / solution.capacity_ah  # only far colder than any recording do they get so high
    return {
        "soc_pct": (100 * OCV_SOC).tolist(),
        "temperatures_c": TABLE_C.round(1).tolist(),
        "table_soc_pct": (100 * TABLE_SOC).tolist(),
        "hysteresis_v": _rounded(tables[HYSTERESIS].clip(0, 0.5)),
        "ohmic_ohm": _rounded(ohms[OHMIC]),
        "transfer_ohm": _rounded(ohms[TRANSFER]),
        "branch_ohm": _rounded(ohms[BRANCH:]),
        "transfer_v": _rounded(np.exp(solution.model.bend[0]).clip(0.01, 1)),
        "diffusion_s": _rounded(3600 * np.exp(solution.model.shifts.T).clip(0, 1)),
    }


def _storable(text: str) -> str:
    """A file's name may hold bytes that are no text."""
    return text.encode(errors="replace").decode()

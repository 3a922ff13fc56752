"""A replay's errors against the truth, and the limits that a user sets on them."""

import numpy as np

from wattleft_tools.errors import UserError
from wattleft_tools.replaying.power_limits import POWER_COLUMNS, POWER_FIGURES, judge_power
from wattleft_tools.replaying.run import Replay
from wattleft_tools.replaying.truth import Truth

SCORED = {"soc": "soc_pct", "soe": "soe_pct", "usable": "energy_usable_wh", "maximum": "energy_max_wh"}
TITLES = {"soc": "SOC", "soe": "SOE", "usable": "Usable", "maximum": "Maximum"}
ERRORS = tuple(f"{name}_{kind}" for name in SCORED for kind in ("rmse", "max"))
FIGURES = (*ERRORS, "outside_bound_pct", "bound_median", "overpromised_pct", "held_back", *POWER_FIGURES)
SCORED_COLUMNS = (*SCORED.values(), "soc_bound_pct", "energy_sure_wh", *POWER_COLUMNS)
PROMISE_SLACK_PCT = 0.25  # a run ends within a row of its last peak, so its energy is known no better
_EVIDENCE = {
    "maximum": "a truth to score, which takes a discharge from full to the cut-off",
    "unsafe": "a current that takes a cell to its voltage limit within 10 s of it, as in a pulse test",
    "timid": "a current that is then held for 10 s, well clear of the voltage limit",
}
_JUDGED = {  # by a part of a figure's name; the first that fits
    **SCORED,
    **dict.fromkeys(("overpromised", "held_back"), "energy_sure_wh"),
    **{"bound": "soc_bound_pct", "discharge": "discharge_limit_a", "charge": "charge_limit_a"},
}


def score(result: Replay, truth: Truth) -> dict[str, float]:
    """Those of FIGURES that both sides allow. A point of energy is 1 % of what its discharge gave."""
    figures = {}
    for name, column in SCORED.items():
        if len(error := _errors(result, truth, column)):
            figures[f"{name}_rmse"] = np.sqrt(np.mean(error**2))
            figures[f"{name}_max"] = np.abs(error).max()
    soc_pct, bound_pct = result.column("soc_pct"), result.column("soc_bound_pct")
    if soc_pct is not None and bound_pct is not None:
        excess = _scored(np.abs(soc_pct - truth.columns["soc_pct"]) - bound_pct, truth)
        if len(excess):
            figures["outside_bound_pct"] = 100 * np.mean(excess > 0)
            figures["bound_median"] = np.median(_scored(bound_pct, truth))
    if len(excess := _errors(result, truth, "energy_sure_wh")):
        figures["overpromised_pct"] = 100 * np.mean(excess > PROMISE_SLACK_PCT)
        figures["held_back"] = np.maximum(-excess, 0).mean()
    return {name: float(value) for name, value in figures.items()} | judge_power(result)


def _errors(result: Replay, truth: Truth, column: str) -> np.ndarray:
    """In points: one for each scored row, or for maximum energy one for each full discharge."""
    estimate = result.column(column)
    true = truth.columns.get("energy_usable_wh" if column == "energy_sure_wh" else column)
    if estimate is None or true is None:
        return np.empty(0)
    if column == "energy_max_wh":
        errors = np.array([one.error_pct(estimate) for one in truth.full_discharges if truth.scored[one.halfway]])
        return errors[np.isfinite(errors)]
    return _scored((estimate - true) * (100 / truth.run_wh if column.endswith("_wh") else 1), truth)


def _scored(values: np.ndarray, truth: Truth) -> np.ndarray:
    return values[truth.scored & np.isfinite(values)]


def parse_limits(words: list[str]) -> dict[str, float]:
    """Limits from words such as `soc_rmse=1.5`, alone or joined by commas."""
    limits = {}
    for word in (part for joined in words for part in joined.split(",")):
        name, _, number = word.partition("=")
        try:
            limit = float(number)
        except ValueError:
            limit = np.nan
        if name.strip() not in FIGURES or not 0 <= limit < np.inf:
            raise UserError(f"--max-error takes FIGURE=LIMIT, not {word!r}. Figures: {', '.join(FIGURES)}.")
        limits[name.strip()] = limit
    return limits


def missed(errors: dict[str, float], limits: dict[str, float]) -> list[str]:
    """The limits that do not hold. One that cannot be checked does not."""
    return [name for name, limit in limits.items() if errors.get(name, np.inf) > limit]


def why_missed(name: str, errors: dict[str, float], limit: float) -> str:
    if name in errors:
        digits = 4 if float(f"{errors[name]:.4g}") > limit else 8
        return f"{name} is {errors[name]:.{digits}g}, over the limit of {limit:g}."
    lacking = next((what for part, what in _EVIDENCE.items() if part in name), "a truth to score")
    column = next(column for part, column in _JUDGED.items() if part in name)
    return f"{name} has a limit, but no row has both an estimate and {lacking}. The estimate that it needs is {column}."

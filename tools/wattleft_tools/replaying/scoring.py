"""A replay's errors against the truth, and the limits that a user sets on them."""

import numpy as np

from wattleft_tools.errors import UserError
from wattleft_tools.replaying.run import Replay
from wattleft_tools.replaying.truth import Truth

SCORED = {"soc": "soc_pct", "soe": "soe_pct", "usable": "energy_usable_wh"}
FIGURES = tuple(f"{name}_{kind}" for name in SCORED for kind in ("rmse", "max"))


def score(result: Replay, truth: Truth) -> dict[str, float]:
    """Those of FIGURES that both sides allow, in points. For usable energy a point is 1 % of the discharge's energy."""
    figures = {}
    for name, column in SCORED.items():
        estimate = result.column(column)
        if estimate is None or column not in truth.columns:
            continue
        error = estimate - truth.columns[column]
        if name == "usable":
            error *= 100 / truth.run_wh
        error = error[truth.scored & np.isfinite(error)]
        if len(error):
            figures[f"{name}_rmse"] = float(np.sqrt(np.mean(error**2)))
            figures[f"{name}_max"] = float(np.abs(error).max())
    return figures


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
            raise UserError(f"--max-error takes FIGURE=POINTS, not {word!r}. Figures: {', '.join(FIGURES)}.")
        limits[name.strip()] = limit
    return limits


def missed(errors: dict[str, float], limits: dict[str, float]) -> list[str]:
    """The limits that do not hold. One that cannot be checked does not."""
    return [name for name, limit in limits.items() if errors.get(name, np.inf) > limit]

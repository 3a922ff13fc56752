"""Search for the tuned entries that best meet the goals of some cells, and write them into the tuning table."""

import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path

from accuracy.tuning.adjustable import AdjustableGauge
from accuracy.tuning.goals import LIMITER, Figure, figures
from wattleft.gauge import _tuning, _units
from wattleft_tools.files import write_all

Values = Mapping[str, float]  # in the table's own units
Measure = Callable[[Sequence[Values]], list[list[Figure]]]

TABLE = Path(_tuning.__file__)
# Every search starts here, so that none depends on what an earlier one wrote. With each is the most that it can be.
START: dict[str, tuple[float, float]] = {
    "AGEING_CORRELATION": (85, 95),
    "AGED_ODDS": (9, 100),
    "HIDDEN_AGE": (800, 2000),
    "CURVE_FADE": (66, 100),
    "SOC_DRIFT": (0.25, 2),
    "FADE_DRIFT": (0.8, 4),
    "BIAS_AT_REST": (0.8, 5),
    "BIAS_OF_HYSTERESIS": (28, 100),
    "BIAS_OF_FADE": (24, 100),
    "BIAS_SOC": (7, 50),
    "COLD_ERROR": (270, 600),
    "DROP_NOISE": (4.3, 15),
    "SHIFT_NOISE": (28, 100),
    "SOC_NOISE": (0.15, 1),
    "NOISE_MS": (20_000, 60_000),
    "HUBER": (59, 300),
    "LASTING_ERROR": (360, 600),
    "UNSEEN_MS": (45_000, 200_000),
    "HIGH_PEAK_WEIGHT": (41, 100),
    "PEAK_WAIT": (6, 25),
    "POWER_SHARE": (37, 100),
    "UNSEEN_PEAK": (37, 100),
    "COLD_KNEE": (3, 10),
    "SURE_FADE": (300, 600),
}
_FACTORS = 0.5, 0.75, 1.33, 2
_LEAST_GAIN = 0.02  # of the cost. A smaller one is as likely chance. Several are near it, so a result can tip
_MISS_COST = 2
_WRONG_AND_SURE = "outside_pct", "overpromised_pct", "allowed"
_SURE_COST = 5  # times as much: a promise that fails is worse than a cautious one
_ENTRY = re.compile(r"(?m)^(\w+) = (?:(\w+)\([\d.]+\)|[\d_]+)(?=  # tuned)")


def as_counts(values: Values) -> dict[str, int]:
    units = dict(_ENTRY.findall(TABLE.read_text(encoding="utf-8")))
    return {
        name: getattr(_units, units[name])(value) if units[name] else round(value) for name, value in values.items()
    }


@cache
def _gauge() -> AdjustableGauge:
    return AdjustableGauge([LIMITER, *START])


def figures_with(data: Path, values: Values) -> list[Figure]:
    return figures(data, _gauge(), as_counts(values))


def write_entries(values: Values, table: Path = TABLE) -> None:
    def entry(found: re.Match[str]) -> str:
        name, unit = found.groups()
        return f"{name} = {unit}({values[name]:g})" if unit else f"{name} = {round(values[name]):_}"

    write_all(table.parent, {table.name: _ENTRY.sub(entry, table.read_text(encoding="utf-8")).encode()})


def cost(found: Iterable[Figure]) -> float:
    """A figure costs its square, as a share of its goal. A miss costs more, but no one miss outweighs the rest."""
    costs = ((one, one.share**2 if one.share <= 1 else 1 + _MISS_COST + 2 * math.log(one.share)) for one in found)
    return sum(each * (_SURE_COST if one.name in _WRONG_AND_SURE else 1) for one, each in costs)


def search(measure: Measure, left_out: Collection[str] = ()) -> dict[str, float]:
    """Try each entry alone at several sizes. Then take up those changes that still gain, the best first.

    The figures of the cells in the folders `left_out` play no part.
    """

    def costs(tries: Sequence[Values]) -> list[float]:
        return [cost(one for one in found if one.goal.cell.folder not in left_out) for found in measure(tries)]

    values = {name: first for name, (first, _) in START.items()}
    changes = [
        {name: min(float(f"{first * by:.2g}"), most)} for name, (first, most) in START.items() for by in _FACTORS
    ]
    first_cost, *alone = costs([values, *(values | change for change in changes)])
    least, changed = first_cost, set[str]()
    for found, change in sorted(zip(alone, changes, strict=True), key=lambda pair: pair[0]):
        is_worth_trying = found < (1 - _LEAST_GAIN) * first_cost and changed.isdisjoint(change)
        if is_worth_trying and (found := costs([values | change])[0]) < (1 - _LEAST_GAIN) * least:
            least, values, changed = found, values | change, changed | set(change)
    return values

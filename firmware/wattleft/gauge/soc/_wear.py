"""Which cell has lost clearly more capacity than the others.

The cells share a current sensor and a profile, and so most of their error. They are compared by FADE as the filter has
it: the hypothesis of a new cell would take some of them for new, and their neighbours not.
"""

from wattleft.gauge import _tuning as tuning
from wattleft.gauge._fixed import LARGE, of, root
from wattleft.gauge._units import AS_RATED, WHOLE, Charge
from wattleft.gauge.soc._filter import FADE
from wattleft.gauge.soc._pack import Pack


def worn_cell(pack: Pack, series: int) -> int:
    """Of two or more: its index, or -1. It must stand out from the filter's error and the others' scatter."""
    total = variance = index = found = 0
    worst = -LARGE
    for cell in pack.cells:
        fade = cell.filter.counts(FADE)
        if fade > worst:
            worst, found = fade, index
        total, variance, index = total + fade, variance + cell.filter.variance(FADE) // series, index + 1
    others = series - 1
    usual = (total - worst) // others
    scatter = usual - worst
    for cell in pack.cells:
        scatter += abs(cell.filter.counts(FADE) - usual)
    margin = of(tuning.WORN, WHOLE + worst) + root(variance) + tuning.SIGMAS * scatter // others
    # Cells that seem far better than their profile do not follow its curve, and then an imbalance passes for wear.
    return found if worst - usual > margin and usual > -tuning.FADE_PRIOR else -1


def lost_to_wear(pack: Pack) -> Charge:
    """What a balanced pack would hold more, were its worst cell no worse than the next."""
    worst = next_worst = -LARGE
    for cell in pack.cells:
        fade = cell.filter.counts(FADE)
        worst, next_worst = max(worst, fade), max(next_worst, min(worst, fade))
    return (worst - next_worst) * (pack.least_capacity // 2) // (WHOLE + next_worst) * (2 * WHOLE // AS_RATED)
